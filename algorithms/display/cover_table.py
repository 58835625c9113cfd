"""The first section of the report of “Unmix”: how much of the map each material covers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...core.cover.intervals import SCENE_WIDE, with_interval
from ...core.feedback import Feedback
from ...geodata.maps.means import means_without_shade, stored_statistics
from ...geodata.rasters.geometries import pixel_areas
from ..framework.translation import tr
from .markup import Markup, percent, table, tag
from .unmixed import lit_materials

if TYPE_CHECKING:
    from ...geodata.run import Summary


def cover_section(
    files: Mapping[str, str], summary: Summary, labels: Sequence[Markup], feedback: Feedback
) -> list[Markup]:
    lit = lit_materials(summary)
    shade = summary.shade if len(lit) < len(labels) else None
    shares = (
        summary.mean_fractions if shade is None else means_without_shade(files["OUTPUT"], shade, feedback)
    )
    columns: dict[str, Sequence[object]] = {
        tr("Material"): [labels[index] for index in lit],
        tr("Cover"): [percent(share) for share in shares],
        **(_errors(files["UNCERTAINTY"], shares, summary.pixels) if files["UNCERTAINTY"] else {}),
        **_areas(summary, shares * summary.pixels),
    }
    sureness = tr("For an interval around each cover, ask for the output “Uncertainty” (UNCERTAINTY).")
    if files["UNCERTAINTY"]:
        sureness = tr(
            "The intervals are estimates, made without ground truth. They stay wide because pixels share "
            "their errors; reference data in “Cover per zone” can correct the cover."
        )
    how = tr("A pixel that is half grass adds half its area to grass. Every pixel with data counts.")
    parts = [table(list(columns), zip(*columns.values())), tag("p", how, " ", sureness)]
    if shade is not None:
        apart = tr(
            "Shade is no land cover, so it is divided out of each pixel above. Before that, the fractions "
            "have these means:"
        )
        means = zip(labels, map(percent, summary.mean_fractions))
        parts += [tag("p", apart), table([tr("With shade"), tr("Mean fraction")], means)]
    return parts


def _errors(uncertainty: str, shares: np.ndarray, pixels: int) -> dict[str, list[str]]:
    errors = np.hypot(*stored_statistics(uncertainty))  # each band's root mean square
    _, lows, highs = with_interval(shares, errors, np.array(pixels), SCENE_WIDE)
    span = tr("{low:.1%} to {high:.1%}")
    return {
        tr("95% interval"): [span.format(low=low, high=high) for low, high in zip(lows, highs)],
        tr("Error of a pixel (RMS)"): [f"± {error:.2f}" for error in errors],
    }


def _areas(summary: Summary, pixels: np.ndarray) -> dict[str, list[str]]:
    grid = summary.cube.grid
    (pixel_area,), in_m2 = pixel_areas(grid, np.array([grid.rows / 2]), np.array([grid.columns / 2]))
    columns = {tr("Pixels"): [f"{count:,.0f}" for count in pixels]}
    if in_m2 and pixel_area > 0:
        columns[tr("Area (m²)")] = [f"{count * pixel_area:,.0f}" for count in pixels]
        columns[tr("Area (ha)")] = [f"{count * pixel_area / 1e4:,.3f}" for count in pixels]
    return columns
