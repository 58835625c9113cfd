"""A height raster on the image's grid."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence

import numpy as np

from ...core.errors import HeightError
from ...core.feedback import Feedback
from ...core.window import cover
from ..rasters.grid import Grid, describe
from ..readers.aligned import AlignedBand
from ..readers.blocks import spread_order
from ..readers.gaps import Range
from .raster_unit import raster_unit
from .units import HeightUnit, Origin, given_unit, metres_in, unit_of

_PROBE_SIDE = 128
_PROBES = 64


class Heights(AlignedBand):
    """A band whose `gain` and `offset` lead to metres."""

    stored_unit: HeightUnit

    @property
    def in_metres(self) -> bool:
        """False where nothing tells the unit, so that the values may be on any scale."""
        return self.stored_unit.origin != Origin.UNKNOWN


def open_heights(
    source: str | os.PathLike,
    grid: Grid,
    *,
    band: int = 1,
    nodata: Sequence[Range] = (),
    unit: str = "",
    label: str = "DSM",
    feedback: Feedback,
) -> Heights:
    """Heights from any CRS, resolution and extent, in metres.

    `unit`, such as "foot", replaces the file's. `label` is the parameter that messages name.
    """
    given = given_unit(unit, "HEIGHT_UNIT")
    heights = Heights(
        source, grid, band=band, nodata=nodata, label=label, error=HeightError, feedback=feedback
    )
    heights.voids += _customary_voids(heights)
    title = heights.title
    if heights.band_count > 1:
        feedback.note(f"{title} has {heights.band_count} bands; band {band} is taken as height.")
    try:
        heights.stored_unit = stored = given or _found_unit(heights, os.fspath(source), band, grid, feedback)
        stored.tell(title, "HEIGHT_UNIT", feedback)
        heights.gain, heights.offset = heights.gain * stored.metres, heights.offset * stored.metres
        coverage = _coverage(heights, grid, feedback)
    finally:
        heights.close()
    if coverage == 0:
        raise HeightError(
            f"{title} ({describe(heights.source_grid.extent)}) does not overlap the image "
            f"({describe(grid.extent)}), or has only nodata there; check both layers' CRS, or choose heights "
            "of the same place."
        )
    share = f"{math.floor(coverage * 100)}%" if coverage >= 0.01 else "under 1%"
    if coverage < 0.5:
        feedback.warn(f"{title} covers only {share} of the image; heights play no part in the rest.")
    elif coverage < 1:
        feedback.note(f"{title} covers {share} of the image.")
    return heights


def _found_unit(heights: Heights, source: str, band: int, grid: Grid, feedback: Feedback) -> HeightUnit:
    if heights.unit and metres_in(heights.unit) is None:
        feedback.warn(
            f"{heights.title} declares the unit '{heights.unit}', which is not known as a length and is "
            "ignored; check that the band holds heights, and set HEIGHT_UNIT."
        )
    unit = raster_unit(source, band, heights.unit, heights.source_grid.crs_wkt)
    if unit.origin == Origin.UNKNOWN and heights.source_grid.transform:  # its coordinates are the image's
        return unit_of(None, grid.crs_wkt)
    return unit


def _customary_voids(heights: Heights) -> list[Range]:
    """Values that mark voids in files that forget to declare them."""
    values = [-9999.0, -99999.0, -999999.0, -32767.0, -32768.0, -999.0]
    if heights.dtype.kind in "iu" and heights.dtype.itemsize > 1:
        values += [float(np.iinfo(heights.dtype).max), float(np.iinfo(heights.dtype).min or -9999)]
    return [(-np.inf, -1e9), (1e9, np.inf), *((value, value) for value in values)]


def _coverage(heights: Heights, grid: Grid, feedback: Feedback) -> float:
    """The share of pixels that have a height; on a large image, from windows spread over it."""
    windows = cover(grid.shape, _PROBE_SIDE, _PROBE_SIDE)
    known = seen = 0
    for visited, index in enumerate(spread_order(len(windows))):
        if visited >= _PROBES and known:
            break
        feedback.check()
        values = heights.read(windows[index])
        known, seen = known + np.count_nonzero(~np.isnan(values)), seen + values.size
    return known / seen
