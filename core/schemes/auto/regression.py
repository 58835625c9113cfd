"""Fractions by kernel ridge regression on mixtures of the library (Okujeni et al. 2013) and their heights."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...kernels import gaussian_kernel, kernel_sums
from ...matmul import gram, product
from .mixtures import Simulator

_MIXTURES = 8000
_LANDMARKS_PER_AXIS, _LANDMARKS = 30, (120, 400)
_AXES = 40
_EMPTY = 1e-9  # of the strongest: a small library spans few axes, and rounding would pick the rest
_WHITENING = 0.3  # 0.5 would whiten fully, and trust a small library's scatter too far
_SHRINKAGE = 0.01  # of the mean variance within materials, added in every direction
_WIDTH = 0.8  # of the kernel, over the spread of the library's spectra
_HEIGHT_SCALE = 0.8  # of the height features, where the kernel's width is 1
_RIDGE = 3e-4  # for each mixture
_JITTER = 1e-3  # keeps the weights small enough for float32 where landmarks nearly coincide


@dataclass(frozen=True)
class Projection:
    """Spectra as a few coordinates, in which the ways that materials vary count less."""

    axes: np.ndarray  # (axes, bands), the strongest first
    centre: np.ndarray  # (axes, 1)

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
        return cls(axes.astype(np.float32), (axes @ simulator.means.mean(axis=0)).astype(np.float32)[:, None])

    def __call__(self, spectra: np.ndarray) -> np.ndarray:
        """From (bands, ...) to (axes, pixels)."""
        pixels = spectra.reshape(len(spectra), -1).astype(np.float32, copy=False)
        return product(self.axes, pixels) - self.centre


@dataclass(frozen=True)
class Regression:
    landmarks: np.ndarray  # (inputs, landmarks)
    weights: np.ndarray  # (landmarks, outputs): each material's fraction, then the shade
    offsets: np.ndarray  # (outputs, 1)

    @classmethod
    def fit(cls, simulator: Simulator, projection: Projection, effort: float = 1.0) -> Regression:
        """`effort` scales the numbers of mixtures and of landmarks. The mixtures are seeded."""
        drawn = simulator.draw(int(effort * _MIXTURES), projection.axes, np.random.default_rng(0))
        points = _inputs(drawn.spectra - projection.centre, drawn.heights)
        targets = np.vstack([drawn.fractions, drawn.shade])
        count = int(effort**0.5 * np.clip(_LANDMARKS_PER_AXIS * len(projection.axes), *_LANDMARKS))
        # The Nyström form: the first few mixtures are the kernel's centres, and all of them set the weights.
        kernel, offsets = gaussian_kernel(points, points[:, :count]), targets.mean(axis=1, keepdims=True)
        system = gram(kernel.T) + _RIDGE * len(kernel) * (kernel[:count] + _JITTER * np.eye(count))
        weights = linalg.cho_solve(linalg.cho_factor(system), product(targets - offsets, kernel).T)
        return cls(*(part.astype(np.float32) for part in (points[:, :count], weights, offsets)))

    def predict(self, coordinates: np.ndarray, heights: np.ndarray | None = None) -> np.ndarray:
        """From (..., pixels) to each material's fraction and then the shade, from 0 in the sun to 1."""
        points = _inputs(coordinates, heights).astype(np.float32, copy=False)
        values = kernel_sums(points, self.landmarks, self.weights) + self.offsets
        values[:-1], values[-1] = nearest_fractions(values[:-1]), values[-1].clip(0, 1)
        return values


def nearest_fractions(values: np.ndarray) -> np.ndarray:
    """The Euclidean projection of (materials, ...) onto the fractions that are >= 0 and sum to 1.

    By Michelot's method, which needs no sort: each pass drops what has fallen below 0.
    """
    excess = (values.sum(axis=0) - 1) / len(values)
    for _ in range(len(values) - 1):
        kept = values > excess
        before, excess = excess, (np.sum(values * kept, axis=0) - 1) / kept.sum(axis=0, dtype=values.dtype)
        if np.array_equal(before, excess):
            break
    return np.maximum(values - excess, 0)


def _inputs(coordinates: np.ndarray, heights: np.ndarray | None) -> np.ndarray:
    return coordinates if heights is None else np.vstack([coordinates, heights * _HEIGHT_SCALE])
