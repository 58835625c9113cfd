"""Fractions by kernel ridge regression on mixtures of the library (Okujeni et al. 2013) and their heights."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...kernels import gaussian_kernel
from ...matmul import gram, product
from .mixtures import Simulator

_DRAWS_EACH = 20  # mixtures for each landmark
_AXES = 24
_EMPTY = 1e-9  # of the strongest: a small library spans few axes, and rounding would pick the rest
_WHITENING = 0.3  # 0.5 would whiten fully, and trust a small library's scatter too far
_SHRINKAGE = 0.01  # of the mean variance within materials, added in every direction
_WIDTH = 1.0
_HEIGHT_SCALE = 0.8  # of the height features in the kernel, where the spectra's spread is 1
_LINEAR = 0.3  # the weight of a linear kernel, which carries on where the mixtures end
_RIDGE = 3e-4  # for each mixture
_JITTER = 1e-3  # keeps the weights small enough for float32 where landmarks nearly coincide
_CHUNK = 256  # pixels whose kernel values fit in the processor's cache


@dataclass(frozen=True)
class Projection:
    """Spectra as a few coordinates, in which the ways that materials vary count less."""

    axes: np.ndarray  # (axes, bands), the strongest first
    centre: np.ndarray  # (axes,)

    @classmethod
    def of(cls, simulator: Simulator) -> Projection:
        within, between = simulator.covariances()
        bands = len(within)
        floor = simulator.noise + _SHRINKAGE * np.trace(within) / bands
        variances, directions = linalg.eigh(within + np.diag(floor))
        whiten = directions * variances**-_WHITENING
        spread = product(whiten.T, product(within + between, whiten))
        powers, shapes = linalg.eigh(spread, subset_by_index=(max(bands - _AXES, 0), bands - 1))
        axes = product(whiten, shapes[:, powers >= _EMPTY * powers[-1]]).T[::-1]
        axes = axes / (_WIDTH * np.sqrt(powers.sum()) + 1e-12)
        return cls(axes.astype(np.float32), (axes @ simulator.means.mean(axis=0)).astype(np.float32))

    def __call__(self, spectra: np.ndarray) -> np.ndarray:
        """From (bands, ...) to (pixels, axes)."""
        return (
            product(spectra.reshape(len(spectra), -1).T.astype(np.float32, copy=False), self.axes.T)
            - self.centre
        )


class Prediction(NamedTuple):
    fractions: np.ndarray  # (materials, pixels)
    shade: np.ndarray


@dataclass(frozen=True)
class Regression:
    landmarks: np.ndarray  # (landmarks, inputs)
    weights: np.ndarray  # (landmarks, outputs)
    slopes: np.ndarray  # (inputs, outputs)
    offsets: np.ndarray  # (outputs,): each material's fraction, then the shade

    @classmethod
    def fit(
        cls, simulator: Simulator, projection: Projection, landmarks: int, rng: np.random.Generator
    ) -> Regression:
        spectra, heights, *truth = simulator.draw(_DRAWS_EACH * landmarks, projection.axes, rng)
        points, targets = inputs(spectra - projection.centre, heights), np.column_stack(truth)
        offsets = targets.mean(axis=0)
        # The Nyström form: the first few mixtures are the kernel's centres, and all of them set the weights.
        kernel = gaussian_kernel(points, points[:landmarks])
        design = np.hstack([kernel, points])
        penalty = linalg.block_diag(
            kernel[:landmarks] + _JITTER * np.eye(landmarks), np.eye(points.shape[1]) / _LINEAR
        )
        system = linalg.cho_factor(gram(design.T) + _RIDGE * len(points) * penalty)
        weights, slopes = np.split(
            linalg.cho_solve(system, product(design.T, targets - offsets)), [landmarks]
        )
        return cls(*(part.astype(np.float32) for part in (points[:landmarks], weights, slopes, offsets)))

    def predict(self, points: np.ndarray) -> Prediction:
        """For `inputs`."""
        points = points.astype(np.float32, copy=False)
        result = np.empty((len(points), self.weights.shape[1]), np.float32)
        for start in range(0, len(points), _CHUNK):
            part = np.s_[start : start + _CHUNK]
            result[part] = product(gaussian_kernel(points[part], self.landmarks), self.weights)
        values = np.ascontiguousarray((result + product(points, self.slopes) + self.offsets).T)
        return Prediction(nearest_fractions(values[:-1]), values[-1].clip(0, 1))


def inputs(coordinates: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Projected spectra and any height features, a row for each pixel."""
    return np.hstack([coordinates, (heights - 0.4) * _HEIGHT_SCALE])


def nearest_fractions(values: np.ndarray) -> np.ndarray:
    """The Euclidean projection of (materials, ...) onto the fractions that are >= 0 and sum to 1.

    By Michelot's method, which needs no sort: each pass drops what has fallen below 0.
    """
    excess = (values.sum(axis=0) - 1) / len(values)
    for _ in range(len(values) - 1):
        kept = values > excess
        excess = (np.sum(values * kept, axis=0) - 1) / kept.sum(axis=0, dtype=values.dtype)
    return np.maximum(values - excess, 0)
