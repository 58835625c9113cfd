"""Use several spectra per material: trust least the directions in which materials vary."""

from __future__ import annotations

import numpy as np

from ..matmul import product
from .library import Library, material_means


def library_scatter(library: Library) -> np.ndarray | None:
    """The covariance of spectra about their material's mean; None if no material has two that differ."""
    index = {material: row for row, material in enumerate(library.materials)}
    rows = np.array([index[name] for name in library.names])
    deviations = library.spectra - material_means(library)[rows]
    if np.abs(deviations).max() < 1e-9:
        return None
    # Every material counts the same, however many spectra it has.
    weights = 1 / np.maximum(np.bincount(rows) - 1, 1)[rows] / len(index)
    return product(deviations.T * weights, deviations)


def whitening(scatter: np.ndarray, floor: float) -> np.ndarray:
    """Shrinks each direction by how much more than `floor` it varies, and leaves the others alone."""
    variances, directions = np.linalg.eigh(scatter)
    return directions / np.sqrt(1 + np.maximum(variances, 0) / floor) @ directions.T
