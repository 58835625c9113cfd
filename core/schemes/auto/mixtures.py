"""The library as a scene would show it: mixed, varied, shaded and noisy, with known fractions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...matmul import product

_MOST_PARTS = 4  # spectra in one mixture, but fewer than there are bands
_BRIGHTNESS = 0.06  # the deviation of a surface's brightness, from its tilt and its age
_SHAPES = np.array([1, 0.7, 0.5])  # the same for a slant and for ever shorter waves along the spectrum
_SHAPE_DRIFT = 0.05  # their size, over the root of the number of spectra a material
_UNSEEN = 2.7  # over the root of a material's number of spectra: how far its other kinds lie from those
_MOST_UNSEEN = 0.8
_SHADED = 0.3  # the share of mixtures that shadow falls on
_SKY = (0.05, 0.3)  # the light that is left in full shadow, above the scene's darkest
_WRONG_HEIGHT = 0.03  # the chance that a height is of something else, such as what has since been felled
_PARTLY_RAISED = 0.8  # 1 if a material that is half raised were wholly one or the other in each pixel
_APART = 0.3  # the error of each height feature on its own, over `height_noise`


class Mixtures(NamedTuple):
    """Arrays are (..., count)."""

    spectra: np.ndarray  # as projected
    heights: np.ndarray  # as features
    fractions: np.ndarray
    shade: np.ndarray  # from 0 in the sun to 1


@dataclass(frozen=True)
class Simulator:
    """The spectra of the materials other than shade, and what else shapes a pixel."""

    spectra: np.ndarray  # (spectra, bands)
    labels: np.ndarray  # the material of each, counted from 0
    shadow: np.ndarray  # the spectrum of the deepest shadow
    noise: np.ndarray  # the variance of each band
    drift: float  # 1 where the scene strays from the library as real ones do, 0 where it does not
    heights: np.ndarray  # (spectra, features), of which there may be none
    height_noise: float = 0.0
    roughness_noise: float = 0.0  # over `height_noise`

    @property
    def count(self) -> int:
        return int(self.labels.max()) + 1

    @property
    def chances(self) -> np.ndarray:
        """Every material is as likely as another, however many spectra it has."""
        return 1 / np.bincount(self.labels)[self.labels] / self.count

    @property
    def means(self) -> np.ndarray:
        return np.array([self.spectra[self.labels == k].mean(axis=0) for k in range(self.count)])

    @property
    def curves(self) -> np.ndarray:
        """A standard deviation of each way in which a spectrum drifts, as a factor for each band."""
        waves = np.cos(np.pi * np.outer(range(len(_SHAPES) + 1), np.linspace(0, 1, self.spectra.shape[1])))
        shape = _SHAPE_DRIFT / np.sqrt(len(self.labels) / self.count)
        return self.drift * np.array([_BRIGHTNESS, *shape * _SHAPES])[:, None] * waves

    def only(self, kept: np.ndarray) -> Simulator:
        return replace(self, spectra=self.spectra[kept], labels=self.labels[kept], heights=self.heights[kept])

    def covariances(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the spectra within their materials, drift included, and of the materials' means."""
        means, chances, curves = self.means, self.chances, self.curves
        deviations, centred = self.spectra - means[self.labels], means - means.mean(axis=0)
        within = product(deviations.T * chances, deviations)
        within += product(self.spectra.T * chances, self.spectra) * (curves.T @ curves)
        return within, product(centred.T, centred) / self.count

    def draw(
        self, count: int, projection: np.ndarray, rng: np.random.Generator, unseen: bool = True
    ) -> Mixtures:
        """Random pixels, seen through `projection` (features, bands). `unseen` adds new kinds."""
        parts = int(np.clip(self.spectra.shape[1] - 1, 2, _MOST_PARTS))
        shape = count, parts
        shares = rng.exponential(size=shape) * (np.arange(parts) <= rng.integers(0, parts, (count, 1)))
        shares /= shares.sum(axis=1, keepdims=True)
        picks = rng.choice(len(self.spectra), shape, p=self.chances)
        plain = product(self.spectra, projection.T)
        pixels = _weighted(plain, picks, shares)
        for curve in self.curves:
            drifts = shares * rng.standard_normal((count, 1))
            pixels += _weighted(product(self.spectra * curve, projection.T), picks, drifts)
        if unseen:
            spread = np.minimum(_UNSEEN / np.sqrt(np.bincount(self.labels)), _MOST_UNSEEN)[self.labels[picks]]
            steps = shares * spread * rng.standard_normal(shape)
            for sign in (1, -1):
                pixels += _weighted(plain, self._others(picks, rng), sign * steps)
        depth = np.minimum(1.2 * rng.random((count, 1)), 1) * (rng.random((count, 1)) < _SHADED * self.drift)
        pixels += depth * (1 - rng.uniform(*_SKY, (count, 1))) * (projection @ self.shadow - pixels)
        # Drawn band by band: the signs of a projection's axes hang on rounding, and the draw must not.
        pixels += product(rng.standard_normal((count, len(self.noise))), (projection * np.sqrt(self.noise)).T)
        fractions = _weighted(np.eye(self.count), self.labels[picks], shares)
        return Mixtures(pixels.T, self._heights(picks, shares, rng).T, fractions.T, depth[:, 0])

    def _heights(self, picks: np.ndarray, shares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if not self.heights.size:
            return np.empty((len(picks), 0))
        heights = _weighted(self.heights, picks, shares)
        # An error in height moves all features together, as they are in the typical raised thing.
        together = self.heights.mean(axis=0) / (self.heights[:, 0].mean() + 1e-6)
        raised = self.heights[picks, 0]
        deviation = np.sqrt(
            self.height_noise**2 + _PARTLY_RAISED**2 * np.sum(shares**2 * raised * (1 - raised), axis=1)
        )
        heights += (deviation * rng.standard_normal(len(picks)))[:, None] * np.minimum(together, 1)
        heights += (
            self.height_noise
            * np.array([_APART, _APART, self.roughness_noise])
            * rng.standard_normal(heights.shape)
        )
        return np.where(rng.random((len(picks), 1)) < _WRONG_HEIGHT, np.roll(heights, 1, axis=0), heights)

    def _others(self, picks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """For each spectrum picked, any of the same material."""
        counts, labels = np.bincount(self.labels), self.labels[picks]
        starts = np.cumsum(counts) - counts
        return np.argsort(self.labels, kind="stable")[starts[labels] + rng.integers(0, counts[labels])]


def _weighted(rows: np.ndarray, picks: np.ndarray, weights: np.ndarray) -> np.ndarray:
    starts = np.arange(len(picks) + 1) * picks.shape[1]
    return sparse.csr_matrix((weights.ravel(), picks.ravel(), starts), (len(picks), len(rows))) @ rows
