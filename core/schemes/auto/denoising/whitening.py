"""Coordinates in which what differs between like neighbours is white noise."""

from __future__ import annotations

import numpy as np
from scipy import special

from ....edges import ENDS, squared_norm
from ....matmul import mixed
from ..mismatch import inverse_root

_LEAST_VARIANCE = 0.01  # of the noise's, along any axis
_TRIMMING_ROUNDS = 5


def noise_whitening(
    coordinates: np.ndarray, valid: np.ndarray, noise: np.ndarray, variability: np.ndarray
) -> np.ndarray:
    """`noise` and `variability` are covariances of the coordinates."""
    whiten = inverse_root(noise)
    points = mixed(whiten, coordinates)

    # What differs between neighbours is noise as far as variability explains it, and signal beyond that.
    variances, directions = np.linalg.eigh(_scatter_of_neighbours(points, valid))
    excess = directions * np.maximum(variances - 1, 0) @ directions.T
    allowed = whiten @ variability @ whiten
    both = excess @ np.linalg.pinv(excess + allowed, hermitian=True) @ allowed
    base = directions * np.clip(variances, _LEAST_VARIANCE, 1) @ directions.T
    rescale = inverse_root(base + (both + both.T) / 2)

    # Along the principal axes, each can be smoothed as much as its own signal allows.
    axes = np.linalg.eigh(np.atleast_2d(np.cov(rescale @ points[:, valid])))[1][:, ::-1]
    return axes.T @ rescale @ whiten


def _scatter_of_neighbours(points: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """The covariance of steps between neighbours, per pixel, unmoved by the half that are largest."""
    steps = np.hstack([(points[near] - points[far])[:, valid[near] & valid[far]] for near, far in ENDS])
    steps, count = steps.astype(np.float64) / np.sqrt(2), len(steps)
    # The share of a Gaussian's variance that is left in its inner half.
    left = 2 * special.chdtr(count + 2, special.chdtri(count, 0.5))
    scatter = np.eye(count)
    for _ in range(_TRIMMING_ROUNDS):
        sizes = squared_norm(inverse_root(scatter) @ steps)
        inner = steps[:, sizes <= np.median(sizes)]
        scatter = inner @ inner.T / (inner.shape[1] * left) + 1e-3 * np.eye(count)
    return scatter
