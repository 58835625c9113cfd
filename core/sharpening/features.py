"""What is measured at each fine cell: its heights, and the colours of any guide. NaN where unknown."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

HEIGHT_FEATURES = 3
_SMOOTH_M = 0.03  # roughness below this is noise
_SURROUNDINGS_M = 7.0  # about a crown's or a house's radius
_LONGEST_STEP, _WIDEST_RADIUS = 16, 48  # cells


class Scales(NamedTuple):
    """In cells."""

    step: int  # from one height to the next; above 1 where the cells are finer than the heights
    radius: int  # of a cell's surroundings

    @classmethod
    def of(cls, cell_m: float, heights_per_cell: float) -> Scales:
        step = int(np.clip(round(1 / heights_per_cell), 1, _LONGEST_STEP))
        return cls(step, int(np.clip(round(_SURROUNDINGS_M / cell_m), step, _WIDEST_RADIUS)))

    @property
    def margin(self) -> int:
        return 2 * self.radius


def height_features(above_ground_m: np.ndarray, scales: Scales) -> np.ndarray:
    """Log height, log roughness, and relief: the rise above the surroundings. The margin is cut off."""
    height = above_ground_m.astype(np.float32).clip(0)
    level, known = np.log1p(height), np.isfinite(height)
    surroundings = _blurred(np.where(known, level, 0), scales.radius)
    if not known.all():
        surroundings /= _blurred(known.astype(np.float32), scales.radius).clip(1e-6)
    level = _moved(level, 0, 0, scales.margin)
    roughness = _roughness(_moved(height, 0, 0, scales.margin - 2 * scales.step), scales.step)
    # Open ground gets no relief, or it would form a ring around each building for stray cover to settle in.
    relief = np.maximum(level - _moved(surroundings, 0, 0, scales.margin), -level)
    return np.stack([level, roughness, relief])


def colour_features(guide: np.ndarray, dark: np.ndarray) -> np.ndarray:
    """Log brightness, then each band's log ratio to it. Below `dark`, a band's scale turns linear."""
    logs = np.arcsinh((guide / dark[:, None, None]).astype(np.float32))
    brightness = logs.mean(axis=0, keepdims=True)
    return np.concatenate([brightness, logs - brightness])


def _roughness(height: np.ndarray, step: int) -> np.ndarray:
    """The mean log curvature in the straightest direction. So eaves and ridges are smooth, unlike crowns."""
    twice = 2 * _moved(height, 0, 0, step)
    curvature = np.full(twice.shape, np.nan, np.float32)
    for down, right in ((0, 1), (1, 0), (1, 1), (1, -1)):
        ends = _moved(height, down, right, step) + _moved(height, -down, -right, step)
        np.fmin(curvature, np.abs(ends - twice), out=curvature)
    known = np.isfinite(curvature)
    logs = np.log1p(np.where(known, curvature, 0) / np.float32(_SMOOTH_M))
    return _sum_of_nine(logs, step) / _sum_of_nine(known.astype(np.float32), step).clip(1)


def _blurred(values: np.ndarray, radius: int) -> np.ndarray:
    return ndimage.uniform_filter(ndimage.uniform_filter(values, 2 * radius + 1), 2 * radius + 1)


def _moved(values: np.ndarray, down: int, right: int, step: int) -> np.ndarray:
    """Each inner cell's neighbour in one direction."""
    top, left = step * (1 + down), step * (1 + right)
    return values[top : top + len(values) - 2 * step, left : left + values.shape[1] - 2 * step]


def _sum_of_nine(values: np.ndarray, step: int) -> np.ndarray:
    rows = values[: -2 * step] + values[step:-step] + values[2 * step :]
    return rows[:, : -2 * step] + rows[:, step:-step] + rows[:, 2 * step :]
