"""How much of each pixel is ground, raised and smooth, or raised and rough."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import expit

from ..heights.survey import Survey, per_pixel
from ..window import Window

RAISED_M = 2.0  # above a car or a crop, and below the eaves of a shed
_BLUR_M, _EDGE_SHARE = 3.0, 0.4
_ROUGH_M = 0.25  # a roof bends by centimetres from cell to cell, and a crown by more


class Structure(NamedTuple):
    """NaN in voids."""

    strata: np.ndarray  # (3, ...): the shares of ground, smooth and rough
    heights: np.ndarray  # (2, ...): the mean height of the ground's share, and of the rest


def read_structure(survey: Survey, metres_per_unit: float, window: Window) -> Structure:
    planes = np.full((5, window.rows, window.columns), np.nan, np.float32)
    step = max(round(1 / survey.fineness), round(0.7 * survey.cells / survey.pixel_m), 1)
    blur = round(_BLUR_M * survey.cells / survey.pixel_m)
    margin = max(blur, 3 * step)
    for part in survey.parts(window):
        above = survey.read(part, margin)[1]
        metres = np.maximum(above * np.float32(metres_per_unit), 0)
        # Where heights are blurred, a wall stands part of the way up the slope, not at its foot.
        nearby = ndimage.maximum_filter(np.nan_to_num(metres), 2 * blur + 1)
        raised = expit(3 * (metres - np.maximum(RAISED_M, _EDGE_SHARE * nearby)))
        rough = np.minimum(_roughness(metres, step) / (2 * _ROUGH_M), 1)
        layers = 1 - raised, raised * (1 - rough), raised * rough, (1 - raised) * above, raised * above
        planes[(..., *part.within(window).slices)] = [
            per_pixel(layer[margin:-margin, margin:-margin], survey.cells) for layer in layers
        ]
    return Structure(planes[:3], planes[3:] / np.maximum([planes[0], 1 - planes[0]], 1e-6))


def _roughness(heights: np.ndarray, step: int) -> np.ndarray:
    """The least bend in any direction, as eaves and ridges are straight along one."""
    least = np.full_like(heights, np.nan)
    for way in step * np.array([(0, 1), (1, 0), (1, 1), (1, -1)]):
        bend = np.roll(heights, way, (0, 1)) + np.roll(heights, -way, (0, 1)) - 2 * heights
        np.fmin(least, np.abs(bend), out=least)
    return ndimage.uniform_filter(np.nan_to_num(least), 2 * step + 1)
