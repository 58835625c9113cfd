"""The Gaussian kernel, exp(−distance²), between points and centres. Both are (dimensions, count)."""

from __future__ import annotations

import numpy as np

from .edges import squared_norm
from .matmul import product

_FARTHEST = 60  # squared distance; beyond it lie subnormal numbers, which are slow
# OpenBLAS spreads a product of more multiplications over threads, which then fight the tiles' own.
_ONE_THREAD = 2**18 - 1
_FEWEST_POINTS = 128  # in a chunk


def gaussian_kernel(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """(points, centres)."""
    return _exp(product(*_factors(points, centres)), bounded=False)


def kernel_sums(points: np.ndarray, centres: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The kernel times `weights` (centres, outputs), as (outputs, points), without ever holding all of it."""
    left, right = _factors(points, centres)
    # By the triangle inequality, most chunks need no pass to limit their distances.
    near = -left[:, -2] < max(_FARTHEST**0.5 - np.sqrt(-right[-1].min()), 0) ** 2
    sums = np.empty((len(left), weights.shape[1]), left.dtype)
    size = max(_ONE_THREAD // max(right.size, weights.size), _FEWEST_POINTS)
    for start in range(0, len(left), size):
        part = np.s_[start : start + size]
        sums[part] = product(_exp(product(left[part], right), near[part].all()), weights)
    return np.ascontiguousarray(sums.T)


def _factors(points: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two matrices whose product is minus the squared distances."""
    left = np.ones((points.shape[1], len(points) + 2), points.dtype)
    left[:, :-2], left[:, -2] = points.T, -squared_norm(points)
    right = np.vstack([2 * centres, np.ones(centres.shape[1]), -squared_norm(centres)])
    return left, right.astype(points.dtype)


def _exp(values: np.ndarray, bounded: bool) -> np.ndarray:
    return np.exp(values if bounded else np.maximum(values, -_FARTHEST, out=values), out=values)
