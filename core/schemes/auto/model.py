"""What `auto` has learnt, and how it unmixes a window with that: spectrum, then neighbours, then heights."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ...edges import linked, switched_off
from ...heights.strata import Strata, read_strata
from ...heights.survey import Survey
from ...solvers.fcls import on_simplex
from ...source import Source
from ...window import Window
from ..method import Estimate
from .denoising import Denoiser
from .neighbours import REACH, evened
from .ranges import capped
from .spectral import Reading, Spectral
from .stature import Stature

_NOISE_HALO = 16  # pixels; tiling widens it where smoothing reaches further
_MOST_VARIANCE = 0.2  # of a fraction that is a blind guess
_AT_A_BOUND = 0.25  # of the noise's variance is left in a fraction that the fit holds at 0 or 1
_NOISE_LEFT = 0.75  # of the denoiser's own estimate, which counts only near neighbours
_SETTLED = 0.7  # of the variance, where heights have all the say: they cannot part materials of one height
_PURE = 0.1  # even a pixel that looks pure has this much room for doubt
_DARK = 0.12  # the light below which doubt rises to 1, whatever the trial found
# A material's brightness over the median material's, and the least doubt of it: tar looks like shade.
_LIKE_SHADOW = (0.2, 0.6), (0.95, 0)


@dataclass(frozen=True)
class Auto:
    """A step whose part is None, or 0, is skipped."""

    spectral: Spectral
    spectra: np.ndarray  # the mean of each material other than shade
    noise: np.ndarray  # the variance of each fraction for each unit of the denoiser's
    denoiser: Denoiser | None = None
    tolerance: float = 0.0  # the step in fractions that is evened out between neighbours
    strength: float = 0.0  # λ
    survey: Survey | None = None  # in register
    stature: Stature | None = None
    ranges: dict[int, tuple[float, float]] = field(default_factory=dict)
    sees_neighbours = False

    @property
    def halo(self) -> int:
        return _NOISE_HALO if self.denoiser else REACH if self.tolerance else 0

    @property
    def settings(self) -> dict[str, object]:
        shift = self.survey.shift if self.survey else (0, 0)
        return {
            "lambda": float(f"{self.strength:.3g}"),
            "heights_used": self.survey is not None,
            "dsm_shift_pixels": [round(x, 3) if x % 1 else int(x) for x in shift] if any(shift) else None,
            "regression_weight": self.spectral.weight,
        }

    def features(self, spectra: np.ndarray) -> np.ndarray:
        return self.spectral.features(spectra)

    def solve(
        self,
        features: np.ndarray,
        valid: np.ndarray,
        source: Source,
        window: Window,
        check: Callable[[], None],
    ) -> Estimate:
        strata = None
        if self.survey is not None:
            strata = Strata(read_strata(self.survey, list(self.ranges.values()), check, window))
        noise, edges, iterations = np.ones(valid.shape, np.float32), np.ones(valid.shape, np.float32), 0
        if self.denoiser is not None:
            coordinates, regressed = np.split(features, [len(self.spectral.mixing.gains)])
            guide = strata if self.stature else None
            coordinates, noise, edges, iterations = self.denoiser.apply(coordinates, valid, guide, check)
            features = np.concatenate([coordinates, regressed])
        reading, opening = self.with_neighbours(self.spectral.read(features, check), valid)
        fractions, harder = reading.fractions, np.full(valid.shape, self.spectral.harder, np.float32)
        if opening is not None:
            edges = np.minimum(edges, switched_off(opening, linked(valid)))
        if strata is not None and self.stature is not None:
            doubt = self._doubt(reading, noise)
            fractions, say = self.stature.updated(fractions, doubt, self._darkness, strata.shares)
            harder = harder * (1 - _SETTLED * say)
        if strata is not None and self.ranges:
            fractions = capped(fractions, dict(zip(self.ranges, strata.outside)), self.spectra)
        uncertainty = np.sqrt(self.variance(reading._replace(fractions=fractions), noise, harder))
        if self.spectral.shade is not None:
            fractions = np.insert(fractions * reading.lit, self.spectral.shade, 1 - reading.lit, axis=0)
        converged = self.denoiser is None or iterations < self.denoiser.max_iterations
        return Estimate(on_simplex(fractions.astype(np.float32)), edges, iterations, converged, uncertainty)

    def with_neighbours(self, reading: Reading, valid: np.ndarray) -> tuple[Reading, np.ndarray | None]:
        if not self.tolerance:
            return reading, None
        fractions, opening = evened(reading.fractions, reading.lit, self.tolerance, valid)
        return reading._replace(fractions=fractions), opening

    def variance(self, reading: Reading, noise: np.ndarray, harder: np.ndarray | float = 1.0) -> np.ndarray:
        """From the sensor's noise, and from how materials vary."""
        fractions = reading.fractions.clip(0, 1)
        variance = _NOISE_LEFT * self.noise[:, None, None] * noise
        if self.spectral.shade is not None:
            variance = variance / reading.lit**2
        inside = np.minimum(fractions * (1 - fractions) / (np.sqrt(variance) + 1e-9), 1)
        variance = variance * (_AT_A_BOUND + (1 - _AT_A_BOUND) * inside)
        if self.spectral.doubt is not None:
            variance += harder * (self.spectral.doubt.variance(fractions, reading.scale) + reading.discord)
        return variance / (1 + variance / _MOST_VARIANCE)

    @property
    def _darkness(self) -> np.ndarray:
        """How easily the fit trades each material for the shade material, from 0 to 1."""
        if self.spectral.shade is None or self.spectral.doubt is None:  # exact spectra part them well
            return np.zeros(len(self.spectra), np.float32)
        brightness = np.linalg.norm(self.spectra, axis=1)
        return np.interp(brightness / (np.median(brightness) + 1e-9), *_LIKE_SHADOW).astype(np.float32)

    def _doubt(self, reading: Reading, noise: np.ndarray) -> np.ndarray:
        """The variance over the most that such fractions could have."""
        variance = self.variance(reading, noise).sum(axis=0)
        doubt = variance / (variance + np.sum(reading.fractions * (1 - reading.fractions), axis=0) + _PURE)
        return np.maximum(doubt, 1 - reading.lit / _DARK)
