"""How the scene's spectra stray from the library's, so that the fit can trust those shapes least."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...edges import ENDS, squared_norm
from ...matmul import gram, mixed, product
from ...solvers.mixing import Mixing

_DRIFT_LENGTH = 3.0  # in spectral ranges: mostly a change of brightness, then of slope, and so on
_NEIGHBOUR_WEIGHT = 3.0  # neighbours share most of their variation, so their steps show only a part of it
_TYPICAL_PERCENTILE = 95  # a larger residual is a missing material, not variation
_ABOVE_BULK = 1.15  # a margin for the error in each band's noise


class ModelError(NamedTuple):
    """All 0 where noise explains the whole residual."""

    variability: np.ndarray  # the covariance of the materials' spectra
    distrust: np.ndarray  # that, and what else the fit should discount
    persistence: float  # the share of the error that nearby pixels have in common, so no average removes


def model_error(image: np.ndarray, valid: np.ndarray, spectra: np.ndarray, noise: np.ndarray) -> ModelError:
    """Only errors that leave the plane of mixtures can be seen. The rest is inferred by supposing that
    each spectrum is multiplied by a slowly drifting curve, as strong as the visible part needs."""
    mixing, bands = Mixing.of(spectra), len(image)
    residuals = image - mixing.centre.astype(np.float32)[:, None, None]
    residuals -= mixed(mixing.axes.T, mixed(mixing.axes, residuals))
    typical = valid & (
        squared_norm(residuals) <= np.percentile(squared_norm(residuals)[valid], _TYPICAL_PERCENTILE)
    )
    shapes = _above_noise(residuals[:, typical], noise)
    seen = shapes @ shapes.T
    if not seen.any():
        return ModelError(seen, seen, 0.0)
    position = np.linspace(0, 1, bands)
    drift = spectra.T @ spectra * np.exp(-np.abs(position[:, None] - position) / _DRIFT_LENGTH)
    drift *= np.trace(seen) / max(
        np.trace(drift) - np.trace(mixing.axes @ drift @ mixing.axes.T), 0.01 * np.trace(drift)
    )

    # Neighbours with nearly the same fractions differ by the materials' own variability.
    steps = np.hstack([(image[near] - image[far])[:, valid[near] & valid[far]] for near, far in ENDS])
    sizes = squared_norm(mixed(mixing.axes, steps))
    steps = steps[:, sizes <= np.median(sizes)]
    distrust = drift + seen + _NEIGHBOUR_WEIGHT * _second_moment(steps) / 2

    scores = mixed(np.linalg.qr(shapes)[0].T, residuals)
    pairs = [(scores[..., 2:] * scores[..., :-2])[:, typical[:, 2:] & typical[:, :-2]]]
    pairs.append((scores[:, 2:] * scores[:, :-2])[:, typical[2:] & typical[:-2]])
    products = np.hstack(pairs)
    persistence = products.sum() / max(products.shape[1], 1) / np.trace(seen)
    return ModelError(drift, distrust, float(np.clip(persistence, 0, 1)))


def unforeseen(pixels: np.ndarray, means: np.ndarray, shapes: np.ndarray, noise: np.ndarray) -> float | None:
    """The share of the misfit to `means` that is left when `shapes` may vary too; None with too few bands."""
    if len(pixels) < 1.5 * (len(means) + len(shapes)):
        return None
    misfits = []
    for spanned in (means, np.vstack([means, shapes])):
        basis = linalg.orth(spanned.T)
        residuals = pixels - product(basis, product(basis.T, pixels))
        misfits.append(np.linalg.norm(_above_noise(residuals, noise)))
    return float(misfits[1] / (misfits[0] + 1e-12))


def inverse_root(covariance: np.ndarray) -> np.ndarray:
    variances, directions = np.linalg.eigh(covariance)
    return directions / np.sqrt(np.maximum(variances, 1e-12 * variances[-1])) @ directions.T


def _second_moment(columns: np.ndarray) -> np.ndarray:
    return gram(columns).astype(np.float64) / columns.shape[1]


def _above_noise(residuals: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Shapes, a column each, that stand out from the Marchenko-Pastur bulk of noise alone."""
    deviations = np.sqrt(noise)
    powers, shapes = np.linalg.eigh(_second_moment(residuals) / np.outer(deviations, deviations))
    real = powers > _ABOVE_BULK * (1 + np.sqrt(len(residuals) / residuals.shape[1])) ** 2
    return deviations[:, None] * shapes[:, real] * np.sqrt(powers[real] - 1)
