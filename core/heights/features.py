"""Heights as a few numbers for each pixel. Each is a mean over the pixel's cells, so it mixes linearly."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..window import Window
from .survey import Survey, per_pixel, sums

RAISED, TALL, ROUGH = range(3)
_RAISED_M = 3.5  # where `RAISED` is three quarters of the way to 1
_ROUGH_M = 0.6  # a roof bends by centimetres from cell to cell, a crown by a metre


def of_heights(height_m: np.ndarray) -> np.ndarray:
    """`RAISED` and `TALL`. The second parts a tall kind of tree from a short one."""
    height_m = np.maximum(height_m, 0)
    return np.array([np.tanh(height_m * (1 / _RAISED_M)), np.log1p(height_m) * 0.25])


def height_features(survey: Survey, window: Window) -> np.ndarray:
    """(3, rows, columns), NaN in voids."""
    step = max(round(1 / survey.fineness), 1)  # from one height of a coarse layer to the next

    def features(above: np.ndarray) -> Sequence[np.ndarray]:
        height_m = above * np.float32(survey.metres)
        raised, tall = of_heights(height_m[step:-step, step:-step])
        rough = raised * np.tanh(_roughness(height_m, step) * (1 / _ROUGH_M))
        return [per_pixel(plane, survey.cells) for plane in (raised, tall, rough)]

    return _in_parts(survey, window, step, 3, features)


def shares_outside(survey: Survey, ranges: Sequence[tuple[float, float]], window: Window) -> np.ndarray:
    """The share of each pixel that is known to lie outside each range of heights."""

    def shares(above: np.ndarray) -> Sequence[np.ndarray]:
        above, cells = np.maximum(above, 0), survey.cells
        return [sums((above < low) | (above > high), cells) / cells**2 for low, high in ranges]

    return np.nan_to_num(_in_parts(survey, window, 0, len(ranges), shares))


def _in_parts(
    survey: Survey, window: Window, margin: int, count: int, of: Callable[[np.ndarray], Sequence[np.ndarray]]
) -> np.ndarray:
    planes = np.full((count, window.rows, window.columns), np.nan, np.float32)
    for part in survey.parts(window):
        above = survey.read(part, margin)[1]
        if not np.isnan(above).all():
            planes[(..., *part.within(window).slices)] = of(above)
    return planes


def _roughness(heights: np.ndarray, step: int) -> np.ndarray:
    """The least bend in any direction, as eaves and ridges are straight along one; a step less a side."""
    rows, columns = (length - 2 * step for length in heights.shape)

    def moved(down: int, right: int) -> np.ndarray:
        return heights[(1 + down) * step :, (1 + right) * step :][:rows, :columns]

    twice = 2 * moved(0, 0)
    least = np.full_like(twice, np.nan)
    for down, right in ((0, 1), (1, 0), (1, 1), (1, -1)):
        np.fmin(least, np.abs(moved(down, right) + moved(-down, -right) - twice), out=least)
    return np.fmax(least, 0)
