"""The Gaussian kernel between two sets of points."""

from __future__ import annotations

import numpy as np

from .edges import squared_norm
from .matmul import product

_FARTHEST = -30  # keeps clear of subnormal numbers, which are slow


def gaussian_kernel(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """exp(−distance²) for each row of `points` and each of `centres`, through one matrix product."""
    left = np.column_stack([2 * points, -squared_norm(points.T), np.ones(len(points), points.dtype)])
    right = np.column_stack([centres, np.ones(len(centres), points.dtype), -squared_norm(centres.T)])
    logarithms = product(left, right.T)
    return np.exp(np.maximum(logarithms, _FARTHEST, out=logarithms), out=logarithms)
