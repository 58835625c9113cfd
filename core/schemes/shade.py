"""Fractions with shade divided out."""

from __future__ import annotations

import numpy as np

from ..solvers.fcls import on_simplex


def without_shade(abundances: np.ndarray, shade: int | None) -> np.ndarray:
    """The other materials, rescaled to sum to one; equal shares where there is nothing but shade."""
    if shade is None:
        return abundances
    lit = np.delete(abundances, shade, axis=0)
    lit[:, lit.sum(axis=0) == 0] = 1
    return on_simplex(lit)


def dominant(abundances: np.ndarray, shade: int | None) -> np.ndarray:
    """The number, from 1, of the largest material other than shade; 0 in nodata."""
    numbers = np.array([index + 1 for index in range(len(abundances)) if index != shade], np.uint8)
    return np.where(np.isnan(abundances[0]), 0, numbers[abundances[numbers - 1].argmax(axis=0)]).astype(
        np.uint8
    )
