"""Lone returns far above all around them: birds, haze and errors that nobody classified as noise."""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from ...core.feedback import Feedback
from ...core.window import cover
from .cells import BLOCK, Plane

_RADIUS_M, _RADII = 3.0, (2, 12)  # of the square around a cell, and its limits in cells
_FEW, _FEW_SHARE = 3, 0.15  # of that square's cells may be spikes; a building's corner fills over a quarter
_FAR = 4  # times the least height of a spike: there, even two returns in a cell are no treetop
_AT_ONCE = 2**22  # heights


def remove_spikes(
    highest: Plane, second: Plane, cleaned: Plane, least_m: float, cell_m: float, feedback: Feedback
) -> int:
    """A cell with a spike takes its `second` highest return, or becomes a hole. Returns how many did."""
    radius = int(np.clip(math.ceil(_RADIUS_M / cell_m), *_RADII))
    least_m = max(least_m, cell_m)  # between coarse cells, a mountain rises as much
    blocks, count = [block for block in cover(highest.shape, BLOCK, BLOCK) if highest.holds(block)], 0
    for done, block in enumerate(blocks):
        feedback.progress(done / len(blocks))
        around = block.grown(radius, highest.shape)
        inner, heights, lower = block.within(around).slices, highest.read(around), second.read(around)
        is_alone = ~(heights - lower <= least_m)
        limit = np.where(is_alone, least_m, _FAR * least_m)
        lowest = ndimage.minimum_filter(np.where(np.isnan(heights), np.inf, heights), 2 * radius + 1)
        suspects = np.zeros(heights.shape, bool)
        suspects[inner] = (heights - lowest > limit)[inner]
        level = np.full(heights.shape, np.nan, np.float32)
        level[suspects] = _level_around(heights, suspects, radius)
        spikes = heights - level > limit
        heights[spikes] = np.where(lower - level <= least_m, lower, np.nan)[spikes]
        cleaned.put(block, heights[inner])
        count += int(spikes.sum())
    return count


def _level_around(heights: np.ndarray, cells: np.ndarray, radius: int) -> np.ndarray:
    """The greatest height around each of these cells, but for a few."""
    side, (rows, columns) = 2 * radius + 1, np.nonzero(cells)
    squares = sliding_window_view(np.pad(heights, radius, constant_values=np.nan), (side, side))
    levels, step = np.empty(len(rows)), _AT_ONCE // side**2
    for start in range(0, len(rows), step):
        part = slice(start, start + step)
        ordered = np.sort(squares[rows[part], columns[part]].reshape(-1, side**2))  # NaN sorts last
        known = np.count_nonzero(~np.isnan(ordered), axis=1)
        rank = known - 1 - np.maximum(_FEW, (_FEW_SHARE * known).astype(int))
        levels[part] = ordered[np.arange(len(ordered)), rank.clip(0)]
    return levels
