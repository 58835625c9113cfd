"""Stein's unbiased estimate of an estimator's error, which needs no true fractions."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..matmul import mixed
from ..solvers.mixing import Mixing

_STEP = 0.3  # of the noise: large beside the solver's tolerance, small beside the noise


class Risk:
    """The mean squared error of fractions, less a constant, by Monte-Carlo SURE (Ramani et al. 2008)."""

    def __init__(self, mixing: Mixing, coordinates: np.ndarray, valid: np.ndarray, noise: np.ndarray) -> None:
        """`noise` is the covariance of the coordinates' noise."""
        self._mixing, self._coordinates, self._valid = mixing, coordinates, valid
        white = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), coordinates.shape)
        self._probe = mixed(np.linalg.cholesky(noise), white)
        # Directions in which noise alone spans the simplex would only add their own scatter.
        self._scales = 1 / np.maximum(mixing.gains, 2 * np.sqrt(np.diag(noise)))[:, None]

    def of(self, estimator: Callable[[np.ndarray], np.ndarray]) -> float:
        """`estimator` takes coordinates to fractions."""
        fitted, nudged = (
            mixed(self._mixing.vertices, estimator(self._coordinates + step * self._probe))
            for step in (0, _STEP)
        )
        terms = (fitted - self._coordinates) ** 2 + 2 * self._probe * (nudged - fitted) / _STEP
        return float(np.mean(terms[:, self._valid] * self._scales**2))


def descend(cost: Callable[[float], float], start: float, factor: float, *, steps: int = 6) -> float:
    """Multiply or divide `start` by `factor` for as long as that lowers the cost."""
    best, lowest = start, cost(start)
    for move in (factor, 1 / factor):
        for _ in range(steps):
            tried = cost(best * move)
            if tried >= lowest:
                break
            best, lowest = best * move, tried
        if best != start:
            break
    return best
