"""How much of each pixel is ground, raised and smooth, or raised and rough."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import expit

from ..heights.survey import Survey, per_pixel
from ..window import Window

GROUND, SMOOTH, ROUGH = range(3)
RAISED_M = 1.8  # above a car, and below the eaves of a shed
EDGE_SHARE = 0.4  # where heights are blurred, a wall stands this far up the slope, not at its foot
_BLUR_M, _BEND_SPAN_M = 3.0, 0.7
_LEVEL_BEND_M, _ROUGH_BEND_M = 0.15, 0.5  # from cell to cell: at most of ground or roof, and of a crown
_CANOPY_M, _MOST_LEVEL = 10.0, 0.1  # within this distance, a closed canopy has so few level cells


class Structure(NamedTuple):
    """NaN in voids."""

    strata: np.ndarray  # (3, ...): the shares of GROUND, SMOOTH and ROUGH
    heights: np.ndarray  # (2, ...): the mean height of the ground's share and of the rest, in the DSM's unit
    ground_m: np.ndarray  # above the datum


def read_structure(survey: Survey, window: Window) -> Structure:
    planes = np.full((6, window.rows, window.columns), np.nan, np.float32)
    cell_m = survey.pixel_m / survey.cells
    step, blur = max(round(1 / survey.fineness), round(_BEND_SPAN_M / cell_m), 1), round(_BLUR_M / cell_m)
    canopy = (
        round(_CANOPY_M / cell_m)
        if survey.terrain is None and survey.floor is None and step * cell_m <= _BLUR_M
        else 0
    )
    margin = max(blur, canopy) + 2 * step
    for part in survey.parts(window):
        surface, above = survey.read(part, margin)
        metres = np.maximum(above * np.float32(survey.metres), 0)
        nearby = ndimage.maximum_filter(np.nan_to_num(metres), 2 * blur + 1)
        raised = expit(3 * (metres - np.maximum(RAISED_M, EDGE_SHARE * nearby)))
        bends = _least_bend(surface * survey.metres, step)
        if canopy:
            # Under a closed forest, the lowest crowns are taken for the ground; but no ground is so rough.
            known = np.isfinite(above)
            level, seen = (
                ndimage.uniform_filter(cells.astype(np.float32), 2 * canopy + 1)
                for cells in (known & (bends < _LEVEL_BEND_M), known)
            )
            raised = np.maximum(raised, level < _MOST_LEVEL * seen)
        rough = np.minimum(bends / _ROUGH_BEND_M, 1)
        strata = 1 - raised, raised * (1 - rough), raised * rough
        layers = *strata, (1 - raised) * above, raised * above, (surface - above) * survey.metres
        planes[(..., *part.within(window).slices)] = [
            per_pixel(layer[margin:-margin, margin:-margin], survey.cells) for layer in layers
        ]
    heights = planes[3:5] / np.maximum([planes[GROUND], 1 - planes[GROUND]], 1e-6)
    return Structure(planes[:3], heights, planes[5])


def _least_bend(heights: np.ndarray, step: int) -> np.ndarray:
    """In any direction, as eaves and ridges are straight along one. Two steps at each border are wrong."""
    least = np.full(heights.shape, np.nan, np.float32)
    for way in step * np.array([(0, 1), (1, 0), (1, 1), (1, -1)]):
        bend = np.roll(heights, way, (0, 1)) + np.roll(heights, -way, (0, 1)) - 2 * heights
        np.fmin(least, np.abs(bend), out=least, casting="same_kind")
    return ndimage.uniform_filter(np.nan_to_num(least), 2 * step + 1)
