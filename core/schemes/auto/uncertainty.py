"""How wrong a fraction is likely to be, from how wrong its like were in cross-validation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from .validation import Validation

_FLOOR = 0.03  # of the mean variance: no fraction is certain
_SAMPLED, _WELL_SAMPLED = 1.5, 60  # spectra a material
_SINGLE = 12.0


@dataclass(frozen=True)
class ErrorModel:
    """A fraction errs most when it is neither 0 nor 1."""

    weights: np.ndarray  # (materials, terms)

    @classmethod
    def fit(cls, validation: Validation, factor: float) -> ErrorModel:
        """`factor` is from `realism`."""
        terms, errors = _terms(validation.found), (validation.found - validation.truth) ** 2
        weights = [optimize.nnls(terms[:, k].T.astype(np.float64), row)[0] for k, row in enumerate(errors)]
        floor = _FLOOR * errors.mean() * np.eye(1, len(terms))
        return cls((factor * np.maximum(weights, floor)).astype(np.float32))

    def variance(self, fractions: np.ndarray) -> np.ndarray:
        return np.einsum("kt,tk...->k...", self.weights, _terms(fractions))


def realism(spectra_each: float, variety: float, weight: float) -> float:
    """The variance in real scenes over that in cross-validation. `weight` is the regression's.

    Holding spectra out of a small library makes the test too hard, and one that does not vary too easy.
    """
    sampled = _SAMPLED * min(spectra_each / _WELL_SAMPLED, 1) ** 0.5
    return variety * sampled + (1 - variety) * _SINGLE * weight**2


def _terms(fractions: np.ndarray) -> np.ndarray:
    return np.array([np.ones_like(fractions), fractions, fractions * (1 - fractions)])
