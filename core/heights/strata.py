"""How much of each pixel lies at each height above ground, and how rough it is there."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..bins import tents
from ..window import Window
from .survey import Survey, per_pixel, sums

LEVELS = 4
TEXTURES = 3
# Levels go by the root of the height, since a metre matters more on the ground than in the canopy.
_LOWEST, _HIGHEST = 0.2, 0.45  # below is the ground's own unevenness; above, a young tree is a tree too
_SMOOTHEST, _ROUGHEST = 0.006, 0.08  # of `top`: a roof bends by centimetres, a crown by a metre


class Strata:
    """Named planes of a window. Shares count only known cells, and the rest is NaN in voids."""

    def __init__(self, planes: np.ndarray) -> None:
        self.surface = planes[0]
        self.level = planes[1].astype(np.float32)  # from 0 on the ground to 1 from a fifth of the top up
        shares = np.nan_to_num(planes[2:].astype(np.float32))
        self.shares = shares[: LEVELS * TEXTURES]  # of the pixel, in each stratum
        self.outside = shares[LEVELS * TEXTURES :]  # of the pixel, beyond each range of heights


def level_of(above_ground: np.ndarray, top: float) -> np.ndarray:
    root = np.sqrt(np.maximum(above_ground, 0) * np.float32(1 / top))
    return np.minimum(np.maximum(root - _LOWEST, 0) * (1 / (_HIGHEST - _LOWEST)), 1)


def in_levels(above_ground: np.ndarray, top: float) -> np.ndarray:
    """Each height's share in the levels: ground, low, raised, and as tall as `top`.

    The last parts a tall kind of tree from a short one.
    """
    raised = _HIGHEST**2 * top
    tall = np.clip((above_ground - raised) * np.float32(1 / (top - raised)), 0, 1)
    return tents((2 * level_of(above_ground, top) + tall) / (LEVELS - 1), LEVELS)


def read_strata(
    survey: Survey, ranges: Sequence[tuple[float, float]], check: Callable[[], None], window: Window
) -> np.ndarray:
    """The planes of `Strata`."""
    cells = survey.cells
    planes = np.full((2 + LEVELS * TEXTURES + len(ranges), window.rows, window.columns), np.nan)
    step = max(round(1 / survey.fineness), 1)  # from one height of a coarse layer to the next
    inner = np.s_[2 * step : -2 * step, 2 * step : -2 * step]
    for part in survey.parts(window):
        check()
        surface, above = survey.read(part, 2 * step)
        if np.isnan(above[inner]).all():
            continue
        bends = np.maximum(_roughness(above, step) * np.float32(1 / (_SMOOTHEST * survey.top)), 1)
        textures = tents(np.log(bends) * np.float32(1 / np.log(_ROUGHEST / _SMOOTHEST)), TEXTURES)
        above = np.maximum(above[inner], 0)
        levels = in_levels(above, survey.top)
        planes[(..., *part.within(window).slices)] = [
            per_pixel(surface[inner], cells),
            per_pixel(level_of(above, survey.top), cells),
            *(sums(high * rough, cells) / cells**2 for high in levels for rough in textures),
            *(sums((above < low) | (above > high), cells) / cells**2 for low, high in ranges),
        ]
    return planes


def _roughness(heights: np.ndarray, step: int) -> np.ndarray:
    """The least bend in any direction, as eaves and ridges are straight along one; 2 steps less a side."""

    def moved(values: np.ndarray, down: int, right: int) -> np.ndarray:
        rows, columns = (length - 2 * step for length in values.shape)
        return values[(1 + down) * step :, (1 + right) * step :][:rows, :columns]

    twice = 2 * moved(heights, 0, 0)
    least = np.full_like(twice, np.nan)
    for down, right in ((0, 1), (1, 0), (1, 1), (1, -1)):
        np.fmin(least, np.abs(moved(heights, down, right) + moved(heights, -down, -right) - twice), out=least)
    least = np.fmax(least, 0)
    ways = (0, 0), (0, 1), (1, 0), (0, -1), (-1, 0)
    return np.mean([moved(least, *way) for way in ways], axis=0)
