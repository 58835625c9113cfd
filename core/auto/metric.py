"""How the scene's spectra stray from the library's, so that the fit can trust those shapes least."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..edges import ENDS, squared_norm
from ..mixing import Mixing

_DRIFT_LENGTH = 3.0  # in spectral ranges: mostly a change of brightness, then of slope, and so on
_NEIGHBOUR_WEIGHT = 3.0


class ModelError(NamedTuple):
    """Covariances, (bands, bands). Both are 0 where noise explains the whole residual."""

    variability: np.ndarray  # of the materials' spectra
    distrust: np.ndarray  # that, and what else the fit should discount


def model_error(image: np.ndarray, valid: np.ndarray, spectra: np.ndarray, noise: np.ndarray) -> ModelError:
    """Only errors that leave the plane of mixtures can be seen. The rest is inferred by supposing that
    each spectrum is multiplied by a slowly drifting curve, as strong as the visible part needs."""
    mixing, bands = Mixing.of(spectra), len(image)
    outside = np.eye(bands) - mixing.axes.T @ mixing.axes
    residuals = outside.astype(np.float32) @ (image[:, valid] - mixing.centre.astype(np.float32)[:, None])
    seen = _above_noise(_smallest(residuals, squared_norm(residuals), 95), noise)
    if not seen.any():
        return ModelError(seen, seen)
    position = np.linspace(0, 1, bands)
    drift = spectra.T @ spectra * np.exp(-np.abs(position[:, None] - position) / _DRIFT_LENGTH)
    drift *= np.trace(seen) / max(np.sum(outside * drift), 0.01 * np.trace(drift))

    # Neighbours with nearly the same fractions differ by the materials' own variability.
    steps = np.hstack([(image[near] - image[far])[:, valid[near] & valid[far]] for near, far in ENDS])
    steps = _smallest(steps, squared_norm(mixing.axes.astype(np.float32) @ steps), 50)
    return ModelError(drift, drift + seen + _NEIGHBOUR_WEIGHT * _second_moment(steps) / 2)


def inverse_root(covariance: np.ndarray) -> np.ndarray:
    variances, directions = np.linalg.eigh(covariance)
    return directions / np.sqrt(np.maximum(variances, 1e-12 * variances[-1])) @ directions.T


def _smallest(columns: np.ndarray, sizes: np.ndarray, percent: float) -> np.ndarray:
    return columns[:, sizes <= np.percentile(sizes, percent)]


def _second_moment(columns: np.ndarray) -> np.ndarray:
    return (columns @ columns.T).astype(np.float64) / columns.shape[1]


def _above_noise(residuals: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The part of the second moment that stands out from the Marchenko-Pastur bulk of noise alone."""
    deviations = np.sqrt(noise)
    powers, shapes = np.linalg.eigh(_second_moment(residuals) / np.outer(deviations, deviations))
    real = powers > 1.15 * (1 + np.sqrt(len(residuals) / residuals.shape[1])) ** 2
    factors = deviations[:, None] * shapes[:, real] * np.sqrt(powers[real] - 1)
    return factors @ factors.T
