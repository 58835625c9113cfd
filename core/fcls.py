"""Fully constrained least squares, exactly, for all pixels at once."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from .mixing import Mixing
from .products import mixed

_TABLE_MATERIALS = 10  # up to here, solving every support beforehand beats solving pixel by pixel
_CHUNK_VALUES = 500_000
_FULL_EXCHANGES = 3
_GUESS_STEPS = 50


def fcls(mixing: Mixing, coordinates: np.ndarray, check: Callable[[], None] = lambda: None) -> np.ndarray:
    """The fractions (materials, ...) nearest to `coordinates` (materials - 1, ...).

    Block principal pivoting (Júdice and Pires 1994): guess which materials are present, solve,
    and exchange those that break the optimality conditions until none does.
    """
    count, shape = mixing.materials, coordinates.shape[1:]
    if count == 1:
        return np.ones((1, *shape), np.float32)
    vertices = mixing.vertices / mixing.gains[0]
    solve = _support_solver(tuple(map(tuple, vertices.T @ vertices)))
    points = coordinates.reshape(count - 1, -1)
    fractions = np.empty((count, points.shape[1]), np.float32)
    size = max(_CHUNK_VALUES // count**2, 1)
    for start in range(0, points.shape[1], size):
        check()
        part = points[:, start : start + size]
        present = np.ones((count, part.shape[1]), bool) if count <= _TABLE_MATERIALS else _guess(mixing, part)
        correlations = part.T @ (vertices / mixing.gains[0])
        fractions[:, start : start + size] = _pivot(solve, correlations, present.T.copy()).T
    return on_simplex(fractions).reshape(count, *shape)


def on_simplex(fractions: np.ndarray) -> np.ndarray:
    """Round almost feasible fractions, in place, so that they are >= 0 and sum to exactly 1.

    Multiples of 2^-23 add up without rounding, in any order, in float32 as in float64.
    """
    np.maximum(fractions, 0, out=fractions)
    running = np.cumsum(fractions, axis=0)
    running /= running[-1].copy()
    running += 1
    running -= 1
    fractions[0] = running[0]
    np.subtract(running[1:], running[:-1], out=fractions[1:])
    return fractions


def _guess(mixing: Mixing, points: np.ndarray) -> np.ndarray:
    """Which materials are present, by Douglas-Rachford steps that cost far less than an exchange."""
    curvatures, mean = mixing.gains**2, 1 / mixing.materials
    penalty = np.median(curvatures)
    back = mixing.directions.T / (curvatures + penalty)
    fixed = mixed(back * mixing.gains, points.astype(np.float32)) + mean
    blend = back * penalty @ mixing.directions
    state = fixed.copy()
    for _ in range(_GUESS_STEPS):
        state += 1.7 * (fixed + mixed(blend, np.abs(state)) - np.maximum(state, 0))
    return state >= np.minimum(state.max(axis=0), 0)


Solver = Callable[[np.ndarray, np.ndarray], np.ndarray]


@lru_cache(maxsize=2)  # every tile asks for the same one
def _support_solver(gram: tuple[tuple[float, ...], ...]) -> Solver:
    """A function from supports and correlations, (pixels, materials), to the values that must be >= 0.

    Those are the fraction of each material present and the multiplier of each one absent.
    """
    count = len(gram)

    def systems(present: np.ndarray) -> np.ndarray:
        matrices = np.zeros((len(present), count + 1, count + 1))
        matrices[:, :count, :count] = np.where(present[:, None, :], gram, -np.eye(count))
        matrices[:, :count, count] = 1
        matrices[:, count, :count] = present
        return matrices

    def directly(present: np.ndarray, correlations: np.ndarray) -> np.ndarray:
        sides = np.pad(correlations, ((0, 0), (0, 1)), constant_values=1)
        return np.linalg.solve(systems(present), sides[:, :, None])[:, :count, 0]

    if count > _TABLE_MATERIALS:
        return directly
    bits = 1 << np.arange(count)
    inverses = np.linalg.inv(systems(np.arange(1, 1 << count)[:, None] & bits > 0))[:, :count]
    slopes, offsets = inverses[:, :, :count].copy(), inverses[:, :, count].copy()

    def from_table(present: np.ndarray, correlations: np.ndarray) -> np.ndarray:
        if present.all():
            return correlations @ slopes[-1].T + offsets[-1]
        support = present @ bits - 1
        return np.einsum("pij,pj->pi", slopes.take(support, axis=0), correlations) + offsets.take(
            support, axis=0
        )

    return from_table


def _pivot(solve: Solver, correlations: np.ndarray, present: np.ndarray) -> np.ndarray:
    pixels, count = correlations.shape
    fractions = np.empty((pixels, count))
    open_pixels = np.arange(pixels)
    fewest = np.full(pixels, count + 1)
    credit = np.full(pixels, _FULL_EXCHANGES)
    slack = 1e-13
    while len(open_pixels):
        values = solve(present, correlations)
        fractions[open_pixels] = values * present
        wrong = values < -slack
        faults = np.einsum("pi->p", wrong, dtype=int)
        left = np.flatnonzero(faults)
        open_pixels, faults, fewest, credit = open_pixels[left], faults[left], fewest[left], credit[left]
        correlations, present, wrong = correlations.take(left, 0), present.take(left, 0), wrong.take(left, 0)
        credit = np.where(faults < fewest, _FULL_EXCHANGES, credit - 1)
        fewest = np.minimum(fewest, faults)
        # Exchanging everything can cycle; exchanging only the first fault cannot.
        stuck = credit < 0
        wrong[stuck] &= wrong[stuck].cumsum(axis=1) == 1
        present ^= wrong
        slack *= 1 + 1 / count  # nor can rounding errors, once the slack has outgrown them
    return fractions
