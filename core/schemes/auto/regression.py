"""Fractions by kernel ridge regression on mixtures of the library (Okujeni et al. 2013)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...edges import squared_norm
from ...matmul import gram, product
from .mixtures import Palette

_DRAWS_EACH = 16  # mixtures for each landmark
_AXES = 32
_EMPTY = 1e-9  # of the strongest: a small library spans few axes, and rounding would pick the rest
_WHITENING = 0.35  # 0.5 would whiten fully, and trust a small library's scatter too far
_SHRINKAGE = 0.01  # of the mean variance within materials, added in every direction
_LINEAR = 0.5  # of the best linear estimate, which carries on where the mixtures end
_RIDGE = 1e-4  # for each mixture
_JITTER = 1e-3  # keeps the weights small enough for float32 where landmarks nearly coincide
_CHUNK = 512  # pixels whose kernel values fit in the processor's cache


@dataclass(frozen=True)
class Regression:
    projection: np.ndarray  # (features, bands): a linear estimate of each output, then the kernel's axes
    centre: np.ndarray  # (axes,)
    landmarks: np.ndarray  # (landmarks, axes)
    weights: np.ndarray  # (landmarks, outputs)
    offsets: np.ndarray  # (outputs,)

    def apply(self, spectra: np.ndarray) -> np.ndarray:
        """For spectra (bands, ...): each material's fraction, the depth of shadow, and the strangeness.

        The fractions may be negative. The strangeness is the distance to the nearest landmark.
        """
        pixels, outputs = spectra.reshape(len(spectra), -1).T, len(self.offsets)
        result = np.empty((outputs + 1, len(pixels)), np.float32)
        for start in range(0, len(pixels), _CHUNK):
            part = np.s_[start : start + _CHUNK]
            features = product(pixels[part].astype(np.float32, copy=False), self.projection.T)
            nearness = _log_kernel(features[:, outputs:] - self.centre, self.landmarks)
            result[-1, part] = np.sqrt(np.abs(nearness.max(axis=1)))
            result[:-1, part] = (product(_kernel(nearness), self.weights) + features[:, :outputs]).T
        result[:-1] += self.offsets[:, None]
        return result.reshape(-1, *spectra.shape[1:])


def learn_regression(palette: Palette, landmarks: int, rng: np.random.Generator) -> Regression:
    projection, outputs = _projection(palette), palette.count + 1
    features, truth = palette.draw(_DRAWS_EACH * landmarks, projection, rng)
    width = np.sqrt(features[:, outputs:].var(axis=0).sum()) + 1e-9
    points, rest = features[:, outputs:] / width, truth - features[:, :outputs]
    projection[outputs:] /= width
    centre, offsets = points.mean(axis=0), rest.mean(axis=0)
    points -= centre
    # The Nyström form: the first few mixtures are the kernel's centres, and all of them set the weights.
    kernel = _kernel(_log_kernel(points, points[:landmarks]))
    system = gram(kernel.T) + _RIDGE * len(points) * (kernel[:landmarks] + _JITTER * np.eye(landmarks))
    weights = linalg.cho_solve(linalg.cho_factor(system), product(kernel.T, rest - offsets))
    parts = projection, centre, points[:landmarks], weights, offsets
    return Regression(*(part.astype(np.float32) for part in parts))


def _projection(palette: Palette) -> np.ndarray:
    within, between = palette.covariances()
    means, bands = palette.means, len(within)
    variances, directions = linalg.eigh(
        within + np.diag(palette.noise + _SHRINKAGE * np.trace(within) / bands)
    )
    whiten = directions * variances**-_WHITENING
    spread = product(whiten.T, product(within + between, whiten))
    powers, shapes = linalg.eigh(spread, subset_by_index=(max(bands - _AXES, 0), bands - 1))
    axes = product(whiten, shapes[:, powers >= _EMPTY * powers[-1]]).T
    # Mixtures vary about half as much as pure spectra do, whereas their noise is the same.
    total = within + between + np.diag(2 * palette.noise + _RIDGE * np.trace(within + between) / bands)
    linear = linalg.solve(total, (means - means.mean(axis=0)).T, assume_a="pos").T / palette.count
    return np.vstack([_LINEAR * linear, np.zeros(bands), axes])


def _log_kernel(points: np.ndarray, landmarks: np.ndarray) -> np.ndarray:
    """Minus the squared distances, as one matrix product."""
    left = np.column_stack([2 * points, -squared_norm(points.T), np.ones(len(points), points.dtype)])
    right = np.column_stack([landmarks, np.ones(len(landmarks), points.dtype), -squared_norm(landmarks.T)])
    return product(left, right.T)


def _kernel(logarithms: np.ndarray) -> np.ndarray:
    """In place. The limit keeps clear of subnormal numbers, which are slow."""
    return np.exp(np.maximum(logarithms, -30, out=logarithms), out=logarithms)
