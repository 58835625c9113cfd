"""The cover of each material in each zone, from a raster of fractions."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace

import numpy as np

from ..core.cover.correction import FEWEST_PLACES, Sample, corrected
from ..core.cover.intervals import Estimate, with_interval
from ..core.cover.outlines import Outlines
from ..core.errors import ImageError, ParameterError
from ..core.extraction.reservoir import Reservoir, lottery
from ..core.feedback import Feedback
from .maps.fractions import Fractions, check_sum, quoted
from .maps.uncertainty import Uncertainty
from .maps.zonal import Means, zonal_means
from .rasters.geometries import outlines, pixel_areas
from .rasters.grid import Grid, describe
from .truth.comparison import Comparison
from .truth.reference import Reference

_MOST_REFERENCE_PLACES = 200_000  # beyond this, a random choice of them tells as much
_FEW_REFERENCE_PLACES = 30
_MOSTLY_SHADE = 0.8
_UNTYPICAL = 0.15  # a smaller difference in a material's share is one that the regression bridges


@dataclass(frozen=True)
class Cover:
    """The last axis is the zones. Shares are of the part with data, and NaN where there is none."""

    materials: list[str]
    shares: np.ndarray
    data_share: np.ndarray
    data_area: np.ndarray
    in_m2: bool  # if not, areas are in the map's unknown units
    shade: np.ndarray | None
    interval: Estimate | None
    corrected: Estimate | None
    together: Cover | None = None  # all zones as one, in which overlaps count twice


def measure_cover(
    fractions: Fractions,
    polygons: Sequence[bytes],
    *,
    uncertainty: str = "",
    scene_wide: float | None = None,
    reference: Reference | None = None,
    feedback: Feedback,
) -> Cover:
    """`polygons` are valid WKB in the CRS of `fractions`."""
    grid = fractions.grid
    zones = outlines(polygons, grid)
    _check_zones(zones, grid, feedback)
    fractions.tell_shade(feedback)
    with ExitStack() as files:
        errors = None
        if uncertainty:
            errors = files.enter_context(closing(Uncertainty(uncertainty, fractions, feedback)))
        sample, start = None, 0.5 if reference else 0
        if reference:
            sample = _sample(fractions, reference, files, feedback.part(0, start, "Reading the reference"))
        means = zonal_means(fractions, zones, feedback.part(start, 1, "Adding up the zones"), errors)
    _check_means(means, feedback)
    if sample is not None:
        _check_typical(sample, means, fractions.materials, feedback)

    centres = np.nan_to_num(zones.centres).clip(0, np.array(grid.shape)[:, None])
    pixel_area, in_m2 = pixel_areas(grid, *centres)
    if not in_m2:
        feedback.note("INPUT has no CRS, so areas are in its own units, squared.")

    def cover_of(means: Means, zone_pixels: np.ndarray, data_area: np.ndarray) -> Cover:
        shares, pixels, errors = means.shares.round(12), means.pixels, means.errors
        return Cover(
            materials=fractions.materials,
            shares=shares,
            data_share=(pixels / np.where(pixels > 0, zone_pixels, 1)).round(9).clip(0, 1),
            data_area=data_area,
            in_m2=in_m2,
            shade=means.shade,
            interval=None
            if errors is None
            else with_interval(shares, errors, pixels, float(pixel_area.mean()), scene_wide),
            corrected=None if sample is None else corrected(shares, pixels, means.map_pixels, sample),
        )

    areas = means.pixels * pixel_area
    together = cover_of(means.pooled(areas), zones.areas.sum(keepdims=True), areas.sum(keepdims=True))
    return replace(cover_of(means, zones.areas, areas), together=together)


def _check_zones(zones: Outlines, grid: Grid, feedback: Feedback) -> None:
    drawn = zones.areas > 0
    if not drawn.any():
        raise ParameterError(
            "ZONES has no polygon with a place in the CRS of INPUT; check its CRS and any selection, buffer "
            "points or lines into polygons, or leave it empty for the whole map."
        )
    if zones.outside(grid.shape).all():
        x, y = grid.to_map(*np.hstack([zones.boxes[:2, drawn], zones.boxes[2:, drawn]]))
        raise ParameterError(
            f"The zones ({describe((x.min(), y.min(), x.max(), y.max()))}) lie outside the map "
            f"({describe(grid.extent)}); check the CRS of both layers."
        )


def _check_means(means: Means, feedback: Feedback) -> None:
    filled = means.pixels > 0
    if not filled.any():
        raise ImageError("INPUT has no data in any zone; check that ZONES lies on the part that was unmixed.")
    check_sum("INPUT", means.total, len(means.shares), feedback)
    if not filled.all():
        feedback.warn(
            f"{np.sum(~filled):,} of {filled.size:,} zones have no data in the map, so their cover is left "
            "empty; if the map should reach them, check the CRS of the zones."
        )
    if means.shade is not None and (dark := np.sum(means.shade[filled] > _MOSTLY_SHADE)):
        feedback.warn(
            f"{dark:,} of {filled.size:,} zones are over {_MOSTLY_SHADE:.0%} shade, so their cover is "
            "unreliable; sort the table by shade to find them, and check them against a photograph."
        )


def _check_typical(sample: Sample, means: Means, materials: list[str], feedback: Feedback) -> None:
    """The map itself can show that the reference lies in other cover than the zones."""
    in_zones = np.nansum(means.shares * means.pixels, axis=1) / means.pixels.sum()
    at_places = sample.estimate.mean(axis=1, dtype=float)
    by_chance = 3 * np.sqrt((in_zones * (1 - in_zones)).clip(0) / sample.rows.size)
    excess = abs(at_places - in_zones) - np.maximum(by_chance, _UNTYPICAL)
    if excess.max() > 0:
        worst = excess.argmax()
        feedback.warn(
            f"The map has {in_zones[worst]:.0%} “{materials[worst]}” in the zones but {at_places[worst]:.0%} "
            "at the reference's places, so the correction may not hold; use places spread over the zones."
        )


def _sample(fractions: Fractions, reference: Reference, files: ExitStack, feedback: Feedback) -> Sample:
    """The estimate and the truth at the reference's places, or at a random choice of very many."""
    comparison = Comparison(fractions, reference, files, feedback)
    count, seen = len(fractions.materials), 0
    kept = Reservoir(_MOST_REFERENCE_PLACES, 2 * count)
    for window, rows, columns, estimate, known in comparison.batches(feedback):
        truth = np.full(estimate.shape, np.nan)
        truth[comparison.bands] = known
        positions = (window.row + rows) * fractions.grid.columns + window.column + columns
        kept.offer(lottery(seen + np.arange(rows.size), 0), positions, np.vstack([estimate, truth]).T)
        seen += rows.size
    if not seen:
        raise comparison.nothing_in_common()
    positions, values = kept.contents()
    sample = Sample(*np.divmod(positions, fractions.grid.columns), *np.split(values.T, 2))

    counts = np.isfinite(sample.truth).sum(axis=1)
    if counts.max() < FEWEST_PLACES:
        raise ParameterError(
            f"Only {counts.max()} reference {comparison.unit} lie on the map, too few to correct it; give at "
            f"least {FEWEST_PLACES}, and better {_FEW_REFERENCE_PLACES} or more."
        )
    if lacking := [name for name, places in zip(fractions.materials, counts) if places < FEWEST_PLACES]:
        feedback.warn(
            f"The cover of {quoted(lacking)} is not corrected; measure it at {FEWEST_PLACES} places or more."
        )
    if seen < _FEW_REFERENCE_PLACES:
        feedback.warn(
            f"With only {seen} reference {comparison.unit}, the corrected cover is rough; give "
            f"{_FEW_REFERENCE_PLACES} or more."
        )
    feedback.note(
        f"The correction rests on {seen:,} reference {comparison.unit}, and holds if they are typical of the "
        "map; places picked for being pure or easy are not."
    )
    return sample
