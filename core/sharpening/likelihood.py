"""Which materials each cluster of cells goes with, learnt from the coarse fractions alone."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..matmul import product
from .posterior import normalised

_ROUNDS = 50
_PRIOR_PIXELS = 0.2  # of cells like the whole map's, added to every material
_LEAST_FRACTION = 1e-3
_NEIGHBOURS = np.array([[[1, 2, 1], [2, 0, 2], [1, 2, 1]]], float)
FOLDS = 5


class Pixels(NamedTuple):
    """Coarse pixels along the last axis. `shares` says how their cells are spread over the clusters."""

    fractions: np.ndarray
    shares: np.ndarray
    nearby_fractions: np.ndarray  # the mean of the neighbours
    nearby_shares: np.ndarray
    folds: np.ndarray

    @classmethod
    def of(cls, windows: Iterable[tuple[np.ndarray, np.ndarray]]) -> Pixels:
        """From pairs of fractions and counts of cells, each (..., rows, columns)."""
        parts = []
        for fractions, counts in windows:
            known = counts.any(axis=0) & fractions.any(axis=0)
            own = [normalised(planes.astype(float)) * known for planes in (fractions, counts)]
            nearby = [normalised(ndimage.convolve(planes, _NEIGHBOURS, mode="constant")) for planes in own]
            nearby = [np.where(around.any(axis=0), around, planes) for around, planes in zip(nearby, own)]
            row, column = np.indices(known.shape)
            parts.append([values[..., known] for values in (*own, *nearby, (2 * row + column) % FOLDS)])
        return cls(*(np.concatenate(values, axis=-1) for values in zip(*parts)))

    def where(self, kept: np.ndarray) -> Pixels:
        return Pixels(*(values[..., kept] for values in self))


def likelihood_ratios(pixels: Pixels) -> np.ndarray:
    """(materials, clusters): how many times commoner a cluster is on a material than on the whole map.

    A pixel's shares are taken to be a mixture of the materials' own, weighted by its fractions. Those are
    found by expectation-maximisation, as in probabilistic latent semantic analysis.
    """
    usual = normalised(pixels.shares.sum(axis=1) + 1e-6)[:, None]
    fractions, spread = pixels.fractions + _LEAST_FRACTION, np.tile(usual, len(pixels.fractions))
    for _ in range(_ROUNDS):
        expected = spread * product(pixels.shares / product(spread, fractions), fractions.T)
        spread = normalised(expected + _PRIOR_PIXELS * usual)
    return (spread / usual).T
