"""What is measured at each fine cell: height, roughness, and the colours of any guide. NaN where unknown."""

from __future__ import annotations

import numpy as np

HEIGHT_FEATURES = 2
MARGIN = 2  # steps that heights must reach beyond the cells on every side
_SMOOTH_M = 0.03  # roughness below this is noise


def height_features(above_ground_m: np.ndarray, step: int = 1) -> np.ndarray:
    """Log height and log roughness, less the margin. `step` is the cells from one height to the next.

    Roughness is the curvature in the straightest direction. So eaves and ridges are smooth, unlike crowns.
    """
    height = above_ground_m.astype(np.float32).clip(0)
    twice = 2 * _moved(height, 0, 0, step)
    curvature = np.full(twice.shape, np.nan, np.float32)
    for down, right in ((0, 1), (1, 0), (1, 1), (1, -1)):
        ends = _moved(height, down, right, step) + _moved(height, -down, -right, step)
        np.fmin(curvature, np.abs(ends - twice), out=curvature)
    known = np.isfinite(curvature)
    logs = np.log1p(np.where(known, curvature, 0) / np.float32(_SMOOTH_M))
    roughness = _sum_of_nine(logs, step) / _sum_of_nine(known.astype(np.float32), step).clip(1)
    return np.stack([np.log1p(_moved(height, 0, 0, MARGIN * step)), roughness])


def colour_features(guide: np.ndarray, dark: np.ndarray) -> np.ndarray:
    """Log brightness, then each band's log ratio to it. Below `dark`, a band's scale turns linear."""
    logs = np.arcsinh((guide / dark[:, None, None]).astype(np.float32))
    brightness = logs.mean(axis=0, keepdims=True)
    return np.concatenate([brightness, logs - brightness])


def _moved(values: np.ndarray, down: int, right: int, step: int) -> np.ndarray:
    """Each inner cell's neighbour in one direction."""
    top, left = step * (1 + down), step * (1 + right)
    return values[top : top + len(values) - 2 * step, left : left + values.shape[1] - 2 * step]


def _sum_of_nine(values: np.ndarray, step: int) -> np.ndarray:
    rows = values[: -2 * step] + values[step:-step] + values[2 * step :]
    return rows[:, : -2 * step] + rows[:, step:-step] + rows[:, 2 * step :]
