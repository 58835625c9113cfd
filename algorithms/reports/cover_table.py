"""How much of a map each material covers, and how far to trust that."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core.cover.intervals import Estimate
from ...geodata.cover import Cover
from ..display.rounding import area_text, areas_of, percent, percent_range
from ..framework.translation import tr
from .figures import labelled
from .markup import Markup, table


def cover_table(cover: Cover, colours: Sequence[str]) -> Markup:
    """Of a single zone. It is the map's legend too."""
    (whole,) = areas_of(cover)

    def columns(heading: str, shares: np.ndarray, interval: Estimate | None) -> list[list[str]]:
        result = [[heading, *map(percent, shares[:, 0]), ""]]
        if interval:
            result.append(
                [tr("95% interval"), *map(percent_range, interval.low[:, 0], interval.high[:, 0]), ""]
            )
        areas = (area_text(area, whole) for area in [*shares[:, 0] * whole, whole])
        return [*result, [area_heading(cover), *areas]]

    if cover.corrected:
        mapped = [tr("As mapped"), *map(percent, cover.shares[:, 0]), ""]
        figures = [mapped, *columns(tr("Corrected"), cover.corrected.shares, cover.corrected)]
    else:
        figures = columns(tr("Cover"), cover.shares, cover.interval)
    names = [tr("Material"), *map(labelled, cover.materials, colours), tr("Total")]
    headings, *rows = zip(names, *figures)
    return table(headings, rows, class_="totalled")


def area_heading(cover: Cover) -> str:
    return tr("Area (ha)") if cover.in_m2 else tr("Area (map units²)")


def trust_in(cover: Cover) -> str:
    """One sentence about the shares of a single zone."""
    if cover.corrected:
        sentence = tr(
            "The corrected shares are probably within {points} of the truth, if the reference data are "
            "typical of the area."
        )
        return sentence.format(points=_widest_margin(cover.corrected))
    if cover.interval:
        sentence = tr(
            "These shares are probably within {points} of the truth; that is an estimate from the data, "
            "and has not been checked on the ground."
        )
        return sentence.format(points=_widest_margin(cover.interval))
    # The median and the largest error of a material's share over whole labelled scenes, rounded up.
    return tr(
        "These shares have not been checked on the ground; in such maps, they are often off by 5 percentage "
        "points, and at times by 20."
    )


def _widest_margin(estimate: Estimate) -> str:
    margin = np.nanmax(np.maximum(estimate.high - estimate.shares, estimate.shares - estimate.low))
    points = int(np.ceil(100 * margin))
    return tr("{} percentage points").format(points) if points > 1 else tr("1 percentage point")
