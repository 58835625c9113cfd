"""The layers that a dialog opens with. QGIS would take the active one, which after a run is a result."""

from __future__ import annotations

from qgis.core import QgsMapLayer

from ..framework.likely import Likely


def likely_layers(algorithm: str, likely: Likely) -> dict[str, QgsMapLayer | None]:
    """By parameter. An algorithm need not have them all. The library has a picker of its own."""
    if algorithm == "simulatescene":
        return {}
    if algorithm in ("pointcloudtodsm", "buildlibrary"):
        return {"REFERENCE": likely.image()}
    if algorithm == "assessaccuracy":
        fractions = likely.fractions()
        return {"INPUT": fractions, "REFERENCE": likely.true_fractions(fractions)}
    if algorithm == "coverperzone":
        fractions = likely.fractions()
        return {
            "INPUT": fractions,
            "ZONES": likely.zones(fractions),
            "UNCERTAINTY": likely.uncertainty(fractions),
        }
    if algorithm == "sharpen":
        main = likely.fractions(coarsest=True)
    else:
        main = likely.image(results=algorithm != "removeshadows")
    return {
        "INPUT": main,
        "DSM": likely.heights(main),
        "GUIDE": likely.guide(main),
        "SAMPLES": likely.samples(main),
    }
