"""The layers that a dialog opens with. QGIS would take the active one, which after a run is a result."""

from __future__ import annotations

from qgis.core import QgsMapLayer

from ..framework.likely import Likely


def likely_input(algorithm: str, likely: Likely) -> QgsMapLayer | None:
    if algorithm in ("simulatescene", "pointcloudtodsm", "buildlibrary"):
        return None
    if algorithm in ("assessaccuracy", "coverperzone", "sharpen"):
        return likely.fractions(unmixed_first=algorithm == "sharpen")
    return likely.image(results=algorithm != "removeshadows")


def likely_others(algorithm: str, likely: Likely, main: QgsMapLayer | None) -> dict[str, QgsMapLayer | None]:
    """What goes with `main` as INPUT, by parameter. An algorithm need not have them all."""
    if algorithm == "simulatescene":
        return {}
    if algorithm in ("pointcloudtodsm", "buildlibrary"):
        return {"REFERENCE": likely.image()}
    if algorithm == "assessaccuracy":
        return {"REFERENCE": likely.true_fractions(main)}
    if algorithm == "coverperzone":
        return {"ZONES": likely.zones(main), "UNCERTAINTY": likely.uncertainty(main)}
    heights = likely.heights(main)
    if heights is None and algorithm in ("maplandcover", "sharpen", "removeshadows"):
        heights = likely.single_band(main)
    return {"DSM": heights, "GUIDE": likely.guide(main), "SAMPLES": likely.samples(main)}
