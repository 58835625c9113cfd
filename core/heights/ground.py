"""The ground under a surface model, found on blocks of a few metres."""

from __future__ import annotations

import numpy as np

BLOCK_M = 5.0  # wide enough to catch a gap between crowns, narrow enough to follow a bank
_WIDEST = 10  # blocks from an object's middle to its edge: what holds a square of 105 m is terrain
MARGIN = 2 * _WIDEST + 2  # how many blocks away a height can change the result


def low_points(surface: np.ndarray, points: int) -> np.ndarray:
    """Of each block of `points` a side, the second lowest height, as the lowest may be a stray return."""
    lowest, second = np.full((2, len(surface) // points, surface.shape[1] // points), np.inf)
    for row, column in np.ndindex(points, points):
        heights = surface[row::points, column::points]
        np.fmin(second, np.maximum(heights, lowest), out=second)
        np.fmin(lowest, heights, out=lowest)
    return np.where(np.isfinite(second), second, np.where(np.isfinite(lowest), lowest, np.nan))


def bare_ground(low: np.ndarray, least_drop: float) -> np.ndarray:
    """Opens the surface with ever wider squares, as in Pingel et al. (2013).

    A hill wears down a little with each, whereas a building or a wood drops all at once; only drops of
    `least_drop` more than the terrain's slope explains are taken off. Voids take the ground beside them.
    """
    void = np.isnan(low)
    if void.all():
        return low
    datum = np.nanmin(low)  # above it, float32 is exact enough, and twice as quick
    low = (low - datum).astype(np.float32)
    erosions = [np.where(void, np.inf, low)]
    for _ in range(_WIDEST):
        erosions.append(_around(np.minimum, erosions[-1], 1))
    abrupt = least_drop + sum(_slopes(erosions[-1]))
    ground = opened = low
    barred = np.where(void, -np.inf, np.inf).astype(np.float32)  # no square is centred on a void
    for radius, eroded in enumerate(erosions[1:], 1):
        before, opened = opened, _around(np.maximum, np.minimum(eroded, barred), radius)
        with np.errstate(invalid="ignore"):
            ground = np.where(before - opened > abrupt, opened, ground)
    beside = _around(np.minimum, np.where(void, np.inf, ground), 1)
    return np.where(void, np.where(np.isfinite(beside), beside, np.nan), ground).astype(np.float64) + datum


def at_centres(ground: np.ndarray, points: int) -> np.ndarray:
    """On a slope, a block's low point lies downhill of its centre."""
    return ground + np.maximum(*_slopes(ground)) * (points - 1) / (2 * points)


def _around(pick: np.ufunc, values: np.ndarray, radius: int) -> np.ndarray:
    """The extreme of each square. Doubling the span is several times quicker than scipy's filters."""
    values, span = np.pad(values, radius, mode="edge"), 1
    while (step := min(span, 2 * radius + 1 - span)) > 0:
        values = pick(values[step:], values[:-step])
        values = pick(values[:, step:], values[:, :-step])
        span += step
    return values


def _slopes(values: np.ndarray) -> list[np.ndarray]:
    """Down and across, the gentler of the steps to either side, so that a cliff is no slope."""
    padded = np.pad(np.where(np.isfinite(values), values, np.nan), 1, mode="constant", constant_values=np.nan)
    down, across = np.abs(np.diff(padded[:, 1:-1], axis=0)), np.abs(np.diff(padded[1:-1], axis=1))
    return [
        np.nan_to_num(np.fmin(down[1:], down[:-1])),
        np.nan_to_num(np.fmin(across[:, 1:], across[:, :-1])),
    ]
