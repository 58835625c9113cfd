"""Quadratic smoothing along the links. Unlike total variation it does not shrink the steps that it keeps."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ....edges import ENDS, around

_STRENGTHS = (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100)
_REFITS = (-1, 0, 1, 2)
_HIDDEN_FREEDOM = 1.3  # the links follow the noise too, which a probe through fixed links cannot see
_QUIET = 30  # above this strength a plane hardly varies, and its edges are small too
_TOLERANCE = 0.02  # of the noise: the RMS residual, which bounds the RMS error
_RINGS = 4  # of neighbours that are counted in a pixel's support
_LEARNING_ITERATIONS = 500


def tied(slack: np.ndarray, strength: float) -> np.ndarray:
    """The inverse variance of each step: that within a region, 1 / `strength`, plus the slack."""
    return 1 / (slack * float(1 / (1 + strength / _QUIET)) + float(1 / strength))


def smooth(
    points: np.ndarray,
    ties: np.ndarray,
    max_iterations: int,
    check: Callable[[], None],
) -> tuple[np.ndarray, int]:
    """Minimise Σ (u - points)² + Σ ties (u_i - u_j)² by conjugate gradients.

    Returns u for one plane, and the iterations used.
    """
    columns = points.shape[1]
    # Scaled to a unit diagonal, and flattened so that a neighbour is a fixed offset away.
    scale = 1 / np.sqrt(1 + around(ties).sum(axis=0)).ravel()
    couplings = [
        (offset, plane.ravel()[:-offset] * scale[:-offset] * scale[offset:])
        for plane, offset in zip(ties, (columns, 1))
    ]
    # Solving for the change keeps float32 exact enough however far the points are from 0.
    residual = np.zeros(points.shape, np.float32)
    for plane, (near, far) in zip(ties, ENDS):
        pull = plane[near] * (points[far] - points[near])
        residual[near] += pull
        residual[far] -= pull
    residual = residual.ravel() * scale
    change, direction = np.zeros_like(residual), residual.copy()
    product, scratch = np.empty((2, len(residual)), np.float32)
    to_error, size = 1 / scale, _dot(residual, residual)

    for iteration in range(max_iterations):
        if iteration % 4 == 0:
            check()
            np.multiply(residual, to_error, out=scratch)
            if _dot(scratch, scratch) < _TOLERANCE**2 * len(scratch):
                break
        product[:] = direction
        for offset, coupling in couplings:
            product[:-offset] -= np.multiply(coupling, direction[offset:], out=scratch[offset:])
            product[offset:] -= np.multiply(coupling, direction[:-offset], out=scratch[offset:])
        step = size / _dot(direction, product)
        change += np.multiply(direction, step, out=scratch)
        residual -= np.multiply(product, step, out=scratch)
        size, before = _dot(residual, residual), size
        direction *= size / before
        direction += residual
    else:
        iteration = max_iterations
    return points + (change * scale).reshape(points.shape), iteration


def refitted(once: np.ndarray, twice: np.ndarray, refit: float) -> np.ndarray:
    """A second smoothing flattens gentle slopes about as much as the first did, which shows what to put back.

    A `refit` of 1 is Tukey's twicing. -1 is the second smoothing itself, and suits flat regions.
    """
    return once + float(refit) * (once - twice)


def learn_strengths(
    points: np.ndarray,
    slack: np.ndarray,
    valid: np.ndarray,
    check: Callable[[], None],
) -> tuple[np.ndarray, np.ndarray]:
    """For each plane, the strength and the refit with the lowest error by Stein's unbiased estimate."""

    def with_each_refit(plane: np.ndarray, ties: np.ndarray) -> np.ndarray:
        once = smooth(plane, ties, _LEARNING_ITERATIONS, check)[0]
        twice = smooth(once, ties, _LEARNING_ITERATIONS, check)[0]
        return np.array([refitted(once[valid], twice[valid], refit) for refit in _REFITS])

    probe = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), valid.shape)
    risks = np.full((len(points), len(_STRENGTHS), len(_REFITS)), np.inf)
    for row, strength in enumerate(_STRENGTHS):
        improving = np.flatnonzero(risks.min(axis=2).argmin(axis=1) >= row - 2)
        if not improving.size:
            break
        ties = tied(slack, strength)
        freedom = _HIDDEN_FREEDOM * np.mean(with_each_refit(probe, ties) * probe[valid], axis=1)
        for index in improving:
            moved = with_each_refit(points[index], ties) - points[index][valid]
            risks[index, row] = np.mean(moved**2, axis=1) + 2 * freedom
    rows, columns = np.divmod(risks.reshape(len(points), -1).argmin(axis=1), len(_REFITS))
    return np.take(_STRENGTHS, rows), np.take(_REFITS, columns)


def support(ties: np.ndarray) -> np.ndarray:
    """About how many pixels each smoothed value averages, by a few rounds of belief propagation."""
    ties = around(ties)
    heard = np.zeros_like(ties)
    for _ in range(_RINGS):
        told = 1 + heard.sum(axis=0) - heard
        told *= ties / (told + ties)
        for direction, (near, far) in enumerate(ENDS):
            heard[direction][near], heard[direction + 2][far] = (
                told[direction + 2][far],
                told[direction][near],
            )
    return 1 + heard.sum(axis=0)


def _dot(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.einsum("i,i", first, second)) + 1e-30
