"""Heights for the cells that no point fell in."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from osgeo import gdal, gdal_array
from scipy import ndimage

from ...core.errors import HeightError
from ...core.feedback import Feedback
from ...core.window import Window, cover
from ..rasters.datasets import gdal_errors
from .cells import BLOCK, Plane, overlap

_GROUND_SEARCH_CELLS = 300
_GROUND_SMOOTHING_PASSES = 10
_TERRAIN_SIDE = 4 * BLOCK  # large, as the search goes far beyond it


def fill_holes(highest: Plane, surface: Plane, width: int, feedback: Feedback) -> tuple[int, Window]:
    """Holes up to `width` wide take the nearest height, which keeps steps sharp and adds no fringe.

    Returns how many cells of `surface` have a height, and the window that holds them.
    """
    blocks, count, corners = cover(highest.shape, BLOCK, BLOCK), 0, []
    for done, block in enumerate(blocks):
        feedback.progress(done / len(blocks))
        around = block.grown(2 * width, highest.shape)
        if not highest.holds(around):
            continue
        values = highest.read(around)
        void = np.isnan(values)
        if width and void.any() and not void.all():
            holes = ~ndimage.binary_opening(void, np.ones((width + 1, width + 1), bool))
            nearest = ndimage.distance_transform_edt(void, return_distances=False, return_indices=True)
            values = np.where(holes, values[tuple(nearest)], np.nan)
        values = values[block.within(around).slices]
        surface.put(block, values)
        known = ~np.isnan(values)
        count += np.count_nonzero(known)
        for rows, columns in ndimage.find_objects(known.view(np.uint8)):
            corners.append(np.add(block[:2] * 2, (rows.start, columns.start, rows.stop, columns.stop)))
    start, stop = np.min(corners, axis=0)[:2], np.max(corners, axis=0)[2:]
    return count, Window(*start.tolist(), *(stop - start).tolist())


def terrain(
    ground: Plane, surface: Plane, covered: Window, feedback: Feedback
) -> Iterator[tuple[Window, np.ndarray]]:
    """The ground, interpolated beneath roofs and canopy; never above the surface."""
    windows = [
        window for window in cover(surface.shape, _TERRAIN_SIDE, _TERRAIN_SIDE) if surface.holds(window)
    ]
    for done, window in enumerate(windows):
        part = overlap(window, covered)
        around = overlap(
            part.grown(_GROUND_SEARCH_CELLS + 2 * _GROUND_SMOOTHING_PASSES, surface.shape), covered
        )
        filled = _interpolated(ground.read(around), feedback)
        feedback.progress((done + 1) / len(windows))
        heights, inner = surface.read(window), part.within(window).slices
        heights[inner] = np.minimum(heights[inner], filled[part.within(around).slices])
        yield window, heights


def _interpolated(ground: np.ndarray, feedback: Feedback) -> np.ndarray:
    is_known = ~np.isnan(ground)
    if is_known.all() or not is_known.any():
        return ground
    target = gdal_array.OpenArray(ground)
    # Not a mask of our own: with one, GDAL 3.3 smooths the inside of a hole back to NaN.
    target.GetRasterBand(1).SetNoDataValue(np.nan)
    try:
        with gdal_errors(HeightError, "the ground returns"):
            gdal.FillNodata(
                target.GetRasterBand(1),
                None,
                _GROUND_SEARCH_CELLS,
                _GROUND_SMOOTHING_PASSES,
                ["TEMP_FILE_DRIVER=MEM"],
                callback=lambda *_: not feedback.is_cancelled(),
            )
            target.FlushCache()
    finally:
        feedback.check()  # GDAL takes being cancelled for a failure
    return ground
