"""A height raster on the image's grid."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence

import numpy as np

from ...core.errors import HeightError
from ...core.feedback import Feedback
from ...core.window import cover
from ..images.aligned import AlignedBand as Heights
from ..images.blocks import spread_order
from ..images.gaps import Range
from ..rasters.grid import Grid, describe

_FOOT_M = 0.3048
_METRES_PER_UNIT = {"cm": 0.01, "centimetre": 0.01, "mm": 0.001, "millimetre": 0.001}
_METRES_PER_UNIT.update(dict.fromkeys(("ft", "foot", "feet"), _FOOT_M))
_METRES_PER_UNIT.update(dict.fromkeys(("us survey foot", "ftus", "us-ft", "foot_us"), 1200 / 3937))
_PROBE_SIDE = 128
_PROBES = 64


def open_heights(
    source: str | os.PathLike,
    grid: Grid,
    *,
    band: int = 1,
    nodata: Sequence[Range] = (),
    label: str = "DSM",
    feedback: Feedback,
) -> Heights:
    """Heights from any CRS, resolution and extent. `label` is the parameter that messages name."""
    heights = Heights(
        source, grid, band=band, nodata=nodata, label=label, error=HeightError, feedback=feedback
    )
    heights.voids += _customary_voids(heights)
    title = heights.title
    if heights.band_count > 1:
        feedback.note(f"{title} has {heights.band_count} bands; band {band} is taken as height.")
    if factor := _METRES_PER_UNIT.get(heights.unit.lower()):
        feedback.note(f"{title} is in {heights.unit}, and is converted to metres.")
        heights.gain, heights.offset = heights.gain * factor, heights.offset * factor
    try:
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
    else:
        feedback.note(f"{title} covers {share} of the image.")
    return heights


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
