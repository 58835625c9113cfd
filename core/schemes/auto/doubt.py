"""How wrong a fraction is likely to be, from how wrong its like were in the trial."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize

_FLOOR = 0.03  # of the mean variance: no fraction is certain
_STRANGEST = 4.0  # times the usual variance, for a spectrum far from every mixture


@dataclass(frozen=True)
class Doubt:
    """A fraction errs most when it is neither 0 nor 1, in shade, and where the spectrum is strange."""

    weights: np.ndarray  # (materials, terms)
    strangeness: float  # what was usual in the trial

    def scale(self, lit: np.ndarray, strangeness: np.ndarray) -> np.ndarray:
        """A factor on the variance of all of a pixel's fractions."""
        return np.minimum((1 + strangeness / self.strangeness) / 2, _STRANGEST) / np.sqrt(lit)

    def variance(self, fractions: np.ndarray, scale: np.ndarray) -> np.ndarray:
        return np.einsum("kt,tk...->k...", self.weights, _terms(fractions)) * scale


def learn_doubt(truth: np.ndarray, found: np.ndarray, lit: np.ndarray, strangeness: np.ndarray) -> Doubt:
    usual = float(np.median(strangeness)) + 1e-6
    terms = _terms(found) * Doubt(np.empty(0), usual).scale(lit, strangeness)
    errors = (found - truth) ** 2
    weights = [optimize.nnls(terms[:, k].T.astype(np.float64), errors[k])[0] for k in range(len(truth))]
    floor = _FLOOR * errors.mean() * np.eye(1, len(terms))
    return Doubt(np.maximum(weights, floor).astype(np.float32), usual)


def _terms(fractions: np.ndarray) -> np.ndarray:
    return np.array([np.ones_like(fractions), fractions, fractions * (1 - fractions)])
