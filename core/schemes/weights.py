"""The paper's weighting schemes."""

from __future__ import annotations

import numpy as np

from ..edges import ENDS, across, around, linked, squared_norm
from ..window import cover

_BAND_PIXELS = 32_768  # weighted at once, as each takes some 200 bytes meanwhile


def contrast(vectors: np.ndarray) -> np.ndarray:
    """|u - v|² / |u + v|² on every edge of (components, rows, columns). 0/0 and voids give 0."""

    def ratio(near: np.ndarray, far: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.nan_to_num(squared_norm(near - far) / squared_norm(near + far), posinf=1e30)

    return across(vectors, ratio)


def paper_weights(terms: list[tuple[np.ndarray, float]], valid: np.ndarray) -> np.ndarray:
    """w_ij + w_ji on every edge, from (contrast, σ²) terms; with none, `no-weight`."""
    shape = _, columns = valid.shape[0], valid.shape[1]
    weights = np.empty((2, *shape), np.float32)
    for band in cover(shape, max(_BAND_PIXELS // columns, 16), columns):
        outer = band.grown(2, shape)  # an edge's weight depends on the edges at both its ends
        part = _weights([(c[(..., *outer.slices)], variance) for c, variance in terms], valid[outer.slices])
        weights[(..., *band.slices)] = part[(..., *band.within(outer).slices)]
    return weights


def _weights(terms: list[tuple[np.ndarray, float]], valid: np.ndarray) -> np.ndarray:
    links = linked(valid)
    own = around(links)
    exponents = np.array([around(c.astype(np.float64)) / variance for c, variance in terms] or [own * 0.0])
    exponents[:, ~own] = 1e300
    # Every exponential of a pixel may underflow, but not after its smallest exponent is taken out.
    exponents -= exponents.min(axis=(0, 1))
    shares = np.exp(-np.minimum(exponents, 60)).sum(axis=0) * own
    shares /= np.maximum(shares.sum(axis=0), 1)
    weights = shares[:2].astype(np.float32)
    for direction, (near, far) in enumerate(ENDS):
        weights[direction][near] += shares[direction + 2][far]
    weights[weights < 1e-12] = 0  # or float32 products turn subnormal, which is slow
    return weights
