"""The library as a scene would show it: mixed, varied, shaded and noisy, with known fractions."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...matmul import product

_MOST_PARTS = 4  # spectra in one mixture
_BRIGHTNESS = 0.15  # the deviation of a surface's brightness, from its tilt and its age
_SHAPES = (0.06, 0.04, 0.03)  # the same for a slant and for ever shorter waves along the spectrum
_SPREAD = 0.5  # times the difference of two spectra of a material: there are more kinds than were sampled
_SHADED = 0.3  # the share of mixtures that shadow falls on
_DEEPEST = 0.85


@dataclass(frozen=True)
class Palette:
    """The spectra of the materials other than shade, and what else shapes a pixel."""

    spectra: np.ndarray  # (spectra, bands)
    materials: np.ndarray  # of each spectrum, counted from 0
    shade: np.ndarray  # the spectrum of full shadow
    noise: np.ndarray  # the variance of each band
    drift: float  # 1 where the scene strays from the library as real ones do, 0 where it does not

    @property
    def count(self) -> int:
        return int(self.materials.max()) + 1

    @property
    def chances(self) -> np.ndarray:
        """Every material is as likely as another, however many spectra it has."""
        return 1 / np.bincount(self.materials)[self.materials] / self.count

    @property
    def means(self) -> np.ndarray:
        return np.array([self.spectra[self.materials == k].mean(axis=0) for k in range(self.count)])

    @property
    def curves(self) -> np.ndarray:
        """A standard deviation of each way in which a spectrum drifts, as a factor for each band."""
        waves = np.cos(np.pi * np.outer(range(len(_SHAPES) + 1), np.linspace(0, 1, self.spectra.shape[1])))
        return self.drift * np.array([_BRIGHTNESS, *_SHAPES])[:, None] * waves

    def only(self, kept: np.ndarray) -> Palette:
        return replace(self, spectra=self.spectra[kept], materials=self.materials[kept])

    def covariances(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the spectra within their materials, drift included, and of the materials' means."""
        means, chances, curves = self.means, self.chances, self.curves
        deviations, centred = self.spectra - means[self.materials], means - means.mean(axis=0)
        within = product(deviations.T * chances, deviations)
        within += product(self.spectra.T * chances, self.spectra) * (curves.T @ curves)
        return within, product(centred.T, centred) / self.count

    def draw(
        self, count: int, projection: np.ndarray, rng: np.random.Generator, *, spread: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """Random pixels (count, features), as seen through `projection`, and the truth.

        That is the fraction of each material, and then the depth of the shadow.
        """
        shape = count, _MOST_PARTS
        shares = rng.exponential(size=shape) * (
            np.arange(_MOST_PARTS) <= rng.integers(0, _MOST_PARTS, (count, 1))
        )
        shares /= shares.sum(axis=1, keepdims=True)
        picks = rng.choice(len(self.spectra), shape, p=self.chances)
        plain = product(self.spectra, projection.T)
        pixels = _weighted(plain, picks, shares)
        for curve in self.curves:
            drifts = shares * rng.standard_normal((count, 1))
            pixels += _weighted(product(self.spectra * curve, projection.T), picks, drifts)
        if spread:
            steps = shares * _SPREAD * rng.standard_normal(shape)
            for sign in (1, -1):
                pixels += _weighted(plain, self._others(picks, rng), sign * steps)
        depth = _DEEPEST * rng.random((count, 1)) * (rng.random((count, 1)) < _SHADED * self.drift)
        pixels += depth * (projection @ self.shade - pixels)
        # Drawn band by band: the signs of a projection's axes hang on rounding, and the draw must not.
        pixels += product(rng.standard_normal((count, len(self.noise))), (projection * np.sqrt(self.noise)).T)
        return pixels, np.hstack([_weighted(np.eye(self.count), self.materials[picks], shares), depth])

    def _others(self, picks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """For each spectrum picked, any of the same material."""
        counts, materials = np.bincount(self.materials), self.materials[picks]
        starts = np.cumsum(counts) - counts
        return np.argsort(self.materials, kind="stable")[
            starts[materials] + rng.integers(0, counts[materials])
        ]


def _weighted(rows: np.ndarray, picks: np.ndarray, weights: np.ndarray) -> np.ndarray:
    starts = np.arange(len(picks) + 1) * picks.shape[1]
    return sparse.csr_matrix((weights.ravel(), picks.ravel(), starts), (len(picks), len(rows))) @ rows
