"""Soft bins. Hard ones would let rounding change a result, and draw contours on the map."""

from __future__ import annotations

import numpy as np


def tents(positions: np.ndarray, count: int) -> np.ndarray:
    """Each position's share in `count` bins that are centred evenly over 0..1; all 0 for NaN."""
    knots = np.arange(count, dtype=np.float32).reshape(-1, *[1] * positions.ndim)
    shares = np.clip(positions, 0, 1).astype(np.float32) * (count - 1) - knots
    np.subtract(1, np.abs(shares, out=shares), out=shares)
    return np.fmax(shares, 0, out=shares)


def band_groups(bands: int, count: int = 6) -> np.ndarray:
    """A matrix whose rows average runs of adjacent bands."""
    return np.array([rows.mean(axis=0) for rows in np.array_split(np.eye(bands), min(count, bands))])
