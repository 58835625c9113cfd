"""How wrong a fraction is likely to be, from how wrong its like were in cross-validation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from .validation import Validation

_FLOOR = 0.03  # of the mean variance: no fraction is certain
_FARTHEST = 4.0  # times the usual variance, for a pixel far from every mixture
_REAL = 1.0


@dataclass(frozen=True)
class ErrorModel:
    """A fraction errs most when it is neither 0 nor 1, and in a pixel unlike the simulated mixtures."""

    weights: np.ndarray  # (materials, terms)
    distance: float  # what was usual in cross-validation

    @classmethod
    def fit(cls, validation: Validation) -> ErrorModel:
        usual = float(np.median(validation.distance)) + 1e-6
        terms = _terms(validation.found) * _scale(validation.distance / usual)
        errors = (validation.found - validation.truth) ** 2
        weights = [optimize.nnls(terms[:, k].T.astype(np.float64), row)[0] for k, row in enumerate(errors)]
        floor = _FLOOR * errors.mean() * np.eye(1, len(terms))
        return cls((_REAL * np.maximum(weights, floor)).astype(np.float32), usual)

    def variance(self, fractions: np.ndarray, distance: np.ndarray) -> np.ndarray:
        return np.einsum("kt,tk...->k...", self.weights, _terms(fractions)) * _scale(distance / self.distance)


def _scale(distance: np.ndarray) -> np.ndarray:
    return np.minimum((1 + distance**2) / 2, _FARTHEST)


def _terms(fractions: np.ndarray) -> np.ndarray:
    return np.array([np.ones_like(fractions), fractions, fractions * (1 - fractions)])
