"""Fully constrained least squares, exactly, for all pixels at once."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from ..matmul import mixed
from .mixing import Mixing

_TABLE_MATERIALS = 10  # up to here, solving every support beforehand beats solving pixel by pixel
_CHUNK_VALUES = 2_000_000  # with fewer, threads spend their time waiting for the GIL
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
        correlations = mixed(vertices.T / mixing.gains[0], part.astype(np.float64)).T
        fractions[:, start : start + size] = _pivot(solve, correlations, present.T.copy()).T
    return on_simplex(fractions).reshape(count, *shape)


def on_simplex(fractions: np.ndarray, bits: int = 23) -> np.ndarray:
    """Round almost feasible fractions, in place, so that they are >= 0 and sum to exactly 1.

    Multiples of 2^-23 add up without rounding, in any order, in float32 as in float64. Fewer `bits` of a
    float32 make a file smaller and quicker to write.
    """
    np.maximum(fractions, 0, out=fractions)
    running = fractions.copy()
    for index in range(1, len(running)):  # several times quicker than cumsum along the first axis
        running[index] += running[index - 1]
    running /= running[-1].copy()
    running += 2 ** (23 - bits)
    running -= 2 ** (23 - bits)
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
    if count > _TABLE_MATERIALS:
        # Adding 1 changes no optimum, as fractions sum to one, and makes the matrix positive definite.
        return partial(_on_supports, np.array(gram) + 1)
    bits = 1 << np.arange(count)
    supports = np.arange(1, 1 << count)[:, None] & bits > 0
    systems = np.zeros((len(supports), count + 1, count + 1))
    systems[:, :count, :count] = np.where(supports[:, None, :], gram, -np.eye(count))
    systems[:, :count, count] = 1
    systems[:, count, :count] = supports
    inverses = np.linalg.inv(systems)[:, :count]
    slopes, offsets = inverses[:, :, :count].copy(), inverses[:, :, count].copy()

    def from_table(present: np.ndarray, correlations: np.ndarray) -> np.ndarray:
        if present.all():
            return mixed(slopes[-1], correlations.T).T + offsets[-1]
        support = present @ bits - 1
        return np.einsum("pij,pj->pi", slopes.take(support, axis=0), correlations) + offsets.take(
            support, axis=0
        )

    return from_table


def _on_supports(gram: np.ndarray, present: np.ndarray, correlations: np.ndarray) -> np.ndarray:
    """A Cholesky solve for every pixel at once.

    `np.linalg.solve` starts OpenBLAS's threads for each small matrix, which from two threads of ours is
    several times slower than from one.
    """
    count, inside = len(gram), np.ascontiguousarray(present.T, np.float64)
    # The two right-hand sides ride below the matrix, where factorising also substitutes them forward.
    factor = np.empty((count, count + 2, len(present)))
    for j, column in enumerate(factor):
        np.multiply(gram[j, j:, None], inside[j:], out=column[j:count])
        column[count], column[count + 1] = correlations[:, j], 1
        column[j:] -= np.einsum("kip,kp->ip", factor[:j, j:], factor[:j, j])
        column[j:] *= inside[j] / np.sqrt(np.where(present[:, j], column[j], 1))
    pull, ones = factor[:, count], factor[:, count + 1]
    multiplier = (np.einsum("jp,jp->p", pull, ones) - 1) / np.einsum("jp,jp->p", ones, ones)
    fractions = pull - multiplier * ones
    for j in reversed(range(count)):
        fractions[j] -= np.einsum("ip,ip->p", factor[j, j + 1 : count], fractions[j + 1 :])
        fractions[j] /= np.where(present[:, j], factor[j, j], 1)
    return np.where(present, fractions.T, (mixed(gram, fractions) + multiplier).T - correlations)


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
