"""How far, and in which shapes, the scene's spectra stray from mixtures of the library's means."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...edges import ENDS, linked, squared_norm
from ...matmul import gram, mixed
from ...solvers.fcls import fcls
from ...solvers.mixing import Mixing
from ...spectra.library import material_means
from .scene import Scene

_FEWEST_LINKS = 200  # pairs of neighbours, to measure anything from
_REAL_DRIFT = 0.1  # of a spectrum: real scenes stray from their library by at least about this much
_REAL_MISFIT = (0.015, 0.06)  # the same, for the part that no fractions can make up for
_DRIFT_LENGTH = 3.0  # in spectral ranges: mostly a change of brightness, then of slope, and so on
_NEIGHBOUR_WEIGHT = 3.0  # neighbours share most of their variation, so their steps show only a part of it
_TYPICAL_PERCENTILE = 95  # a larger residual is a missing material, not variation
_ABOVE_BULK = 1.15  # a margin for the error in each band's noise
_PERSISTENT = (0.03, 0.15)  # a misfit that neighbours do not share at least so much is taken for noise


class Mismatch(NamedTuple):
    """All but `variety` is 0 where noise explains the whole residual."""

    is_measured: bool  # False in an image that is too small
    variety: float  # from 0 for one spectrum a material to 1 for a library that varies as a real scene does
    drift: float  # from 0 for a scene of exact mixtures to 1 for one that strays as real scenes do
    variability: np.ndarray  # the covariance of the materials' spectra
    discounted: np.ndarray  # that, and what else the linear fit should trust less
    persistence: float = 0.0  # the share of the error that nearby pixels have in common


def measure_mismatch(scene: Scene) -> Mismatch:
    """Only errors that leave the plane of mixtures can be seen. The rest is inferred by supposing that
    each spectrum is multiplied by a slowly drifting curve, as strong as the visible part needs."""
    image, valid, means = scene.sample.spectra, scene.sample.valid, material_means(scene.library)
    mixing, bands, size = Mixing.of(means), len(image), np.mean(squared_norm(means.T)) + 1e-12
    nothing = np.zeros((bands, bands))
    misfit = image - mixed(means.T, fcls(mixing, mixing.coordinates(image)))
    # With few bands the plane fills the whole space, and only pixels outside the simplex show the drift.
    drift = float(np.interp(np.sqrt(max(_shared(misfit, valid), 0) / size), _REAL_MISFIT, (0, 1)))
    found = Mismatch(linked(valid).sum() >= _FEWEST_LINKS, _variety(scene), drift, nothing, nothing)
    if not found.is_measured:
        return found

    residuals = image - mixing.centre.astype(np.float32)[:, None, None]
    residuals -= mixed(mixing.axes.T, mixed(mixing.axes, residuals))
    lengths = squared_norm(residuals)
    typical = valid & (lengths <= np.percentile(lengths[valid], _TYPICAL_PERCENTILE))
    shapes = _above_noise(residuals[:, typical], scene.noise)
    seen = shapes @ shapes.T
    if not seen.any():
        return found
    position = np.linspace(0, 1, bands)
    variability = means.T @ means * np.exp(-np.abs(position[:, None] - position) / _DRIFT_LENGTH)
    whole, inside = np.trace(variability), np.trace(mixing.axes @ variability @ mixing.axes.T)
    variability *= np.trace(seen) / max(whole - inside, 0.01 * whole)

    # Neighbours with nearly the same fractions differ by the materials' own variability.
    steps = np.hstack([(image[near] - image[far])[:, valid[near] & valid[far]] for near, far in ENDS])
    sizes = squared_norm(mixed(mixing.axes, steps))
    discounted = (
        variability + seen + _NEIGHBOUR_WEIGHT * _second_moment(steps[:, sizes <= np.median(sizes)]) / 2
    )

    scores = mixed(np.linalg.qr(shapes)[0].T, residuals)
    persistence = float(np.clip(_shared(scores, typical) / np.trace(seen), 0, 1))
    inferred = min(np.sqrt(np.trace(variability) / size) / _REAL_DRIFT, 1)
    drift = max(drift, float(inferred * np.interp(persistence, _PERSISTENT, (0, 1))))
    return Mismatch(True, found.variety, drift, variability, discounted, persistence)


def _variety(scene: Scene) -> float:
    spectra, labels = scene.library.spectra[scene.is_cover], scene.labels
    weights = 1 / np.bincount(labels)[labels]
    means = np.array([spectra[labels == label].mean(axis=0) for label in range(len(scene.covers))])
    share = squared_norm((spectra - means[labels]).T) @ weights / (squared_norm(spectra.T) @ weights + 1e-12)
    return min(round(float(np.sqrt(share)) / _REAL_DRIFT, 6), 1.0)


def _shared(planes: np.ndarray, used: np.ndarray) -> float:
    """The mean dot product of pixels two apart, to which noise adds nothing even in a resampled image."""
    across = np.einsum("b...,b...->...", planes[..., 2:], planes[..., :-2])[used[:, 2:] & used[:, :-2]]
    down = np.einsum("b...,b...->...", planes[:, 2:], planes[:, :-2])[used[2:] & used[:-2]]
    return float((across.sum() + down.sum()) / max(across.size + down.size, 1))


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
