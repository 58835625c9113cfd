"""The paper's own ADMM (Uezato, Fauvel and Dobigeon, Algorithm 1 and the appendix), as a reference.

Names follow the paper, with its matrices transposed so that a row is a pixel.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..edges import ENDS


def paper_admm(
    image: np.ndarray, endmembers: np.ndarray, weights: np.ndarray, smoothing: float, mu: float
) -> Iterator[np.ndarray]:
    """Yield the fractions (materials, rows, columns) after each iteration, without end.

    `weights` is w_ij + w_ji on every edge, as `weights.paper_weights` returns it.
    """
    y = np.ascontiguousarray(image.reshape(len(image), -1).T, np.float64)
    e, w = endmembers, _weighted_differences(weights)
    count = len(e)
    solve_u = np.linalg.inv(e @ e.T + 3 * np.eye(count))
    solve_v2 = splu((sparse.identity(len(y)) + w.T @ w).tocsc(), permc_spec="MMD_AT_PLUS_A").solve

    u = np.full((len(y), count), 1 / count)
    v1, v2, v3, v4, v5 = y.copy(), u, w @ u, u, u
    d1, d2, d3, d4, d5 = (np.zeros_like(v) for v in (v1, v2, v3, v4, v5))
    while True:
        u = (v1 @ e.T + d1 @ e.T + v2 + d2 + v4 + d4 + v5 + d5) @ solve_u
        # V1 and D1 are as large as the image, so they are updated in place.
        d1 -= np.matmul(u, e, out=v1)
        np.multiply(d1, -mu, out=v1)
        v1 += y
        v1 /= 1 + mu
        d1 += v1
        v2 = solve_v2(u - d2 + w.T @ (v3 + d3))
        steps = w @ v2 - d3
        v3 = steps - np.clip(steps, -smoothing / mu, smoothing / mu)
        v4 = np.maximum(u - d4, 0)
        v5 = u - d5 + (1 - (u - d5).sum(axis=1, keepdims=True)) / count
        d2, d3, d4, d5 = d2 - u + v2, v3 - steps, d4 - u + v4, d5 - u + v5
        yield u.T.reshape(count, *image.shape[1:])


def _weighted_differences(weights: np.ndarray) -> sparse.csr_matrix:
    """The paper's W: one row per edge."""
    pixels = np.arange(weights[0].size).reshape(weights[0].shape)
    pick = sparse.identity(pixels.size, format="csr")
    return sparse.vstack(
        [
            (pick[pixels[near].ravel()] - pick[pixels[far].ravel()]).multiply(plane[near].reshape(-1, 1))
            for plane, (near, far) in zip(weights, ENDS)
        ],
        format="csr",
    )
