"""What `auto` has learnt, and how it unmixes: each pixel on its own, then with its neighbours."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...edges import linked, switched_off
from ...heights.features import RAISED, height_features, shares_outside
from ...heights.shadows import Sunlight
from ...heights.survey import Survey, per_pixel
from ...solvers.fcls import fcls, on_simplex
from ...solvers.mixing import Mixing
from ...source import Source
from ...window import Window
from ..method import Estimate
from ..shade import without_shade
from .denoising.denoiser import Denoiser
from .diffusion import GUIDE_AXES, Diffusion
from .ranges import capped
from .regression import Projection, Regression
from .uncertainty import ErrorModel

_NOISE_HALO = 16  # pixels; tiling widens it where smoothing reaches further
_NOISE_LEFT = 0.8  # of the denoiser's own estimate, which counts only near neighbours
_DIM = 0.4  # noise grows as the light falls, down to this much of it
_MOST_VARIANCE = 0.3  # of a fraction that is a blind guess
_AT_A_BOUND = 0.25  # of the noise's variance is left in a fraction that the fit holds at 0 or 1
_OFF_THE_GROUND = 0.6  # the raised share from which a pixel is left in its shade
_LEAST_LIGHT = 0.02  # so that what lies under full shade can still be told


class Features(NamedTuple):
    """Planes (..., rows, columns). Those of a step that is skipped are empty."""

    light: np.ndarray  # 1, or less where a shadow was taken out
    coordinates: np.ndarray  # of the linear fit
    regressed: np.ndarray  # fractions
    shade: np.ndarray  # by the regression
    void: np.ndarray  # 1 where the heights that the regression expects are missing
    guide: np.ndarray  # the spectra's main axes, whose edges stop smoothing


@dataclass(frozen=True)
class Auto:
    """A step whose part is None is skipped."""

    mixing: Mixing
    shade: int | None
    spectra: np.ndarray  # the mean of each material other than shade
    noise: np.ndarray  # the variance that the sensor's noise gives each of their linear fractions
    weight: float = 0.0  # of the regression, against the linear fit
    projection: Projection | None = None
    regression: Regression | None = None  # on spectra alone
    height_regression: Regression | None = None  # on spectra and heights
    errors: ErrorModel | None = None
    survey: Survey | None = None
    sunlight: Sunlight | None = None
    ranges: dict[int, tuple[float, float]] = field(default_factory=dict)
    denoiser: Denoiser | None = None
    diffusion: Diffusion | None = None
    strength: float = 0.0  # λ
    with_uncertainty: bool = False
    sees_neighbours = False

    @property
    def halo(self) -> int:
        return max(_NOISE_HALO if self.denoiser else 0, self.diffusion.reach if self.diffusion else 0)

    @property
    def may_leave_seams(self) -> bool:
        return self.denoiser is not None

    @property
    def settings(self) -> dict[str, object]:
        shift = self.survey.shift if self.survey else (0, 0)
        return {
            "lambda": float(f"{self.strength:.3g}"),
            "heights_used": self.survey is not None,
            "dsm_shift_pixels": [round(x, 3) if x % 1 else int(x) for x in shift] if any(shift) else None,
            "regression_weight": self.weight,
            **(self.sunlight.settings if self.sunlight else {}),
        }

    def features(self, spectra: np.ndarray, window: Window) -> np.ndarray:
        heights, light = None, np.ones(spectra.shape[1:], np.float32)
        if self.survey and (self.sunlight or self.height_regression):
            heights = height_features(self.survey, window)
        if self.sunlight and heights is not None:
            sunlit = sunlit_ground(self.sunlight, spectra, heights, window)
            spectra, light = self.sunlight.relit(spectra, sunlit), self.sunlight.light(sunlit)
        return np.concatenate(self.pixel_features(spectra, heights)._replace(light=light[None]))

    def pixel_features(self, spectra: np.ndarray, heights: np.ndarray | None) -> Features:
        """Of spectra that are in sunlight already."""
        shape = spectra.shape[1:]
        light, nothing = np.ones((1, *shape), np.float32), np.empty((0, *shape), np.float32)
        coordinates = self.mixing.coordinates(spectra) if self._fits_linearly else nothing
        if self.projection is None or self.regression is None:
            return Features(light, coordinates, nothing, nothing, nothing, nothing)
        points = self.projection(spectra)
        found = np.zeros((len(self.spectra) + 2, points.shape[1]), np.float32)
        if self.height_regression is None or heights is None:
            found[:-1] = self.regression.predict(points)
        else:
            heights = heights.reshape(len(heights), -1)
            found[-1] = void = np.isnan(heights[RAISED])
            known = ~void if void.any() else slice(None)
            found[:-1, known] = self.height_regression.predict(points[:, known], heights[:, known])
            found[:-1, void] = self.regression.predict(points[:, void])
        planes = (part.reshape(-1, *shape) for part in (*np.split(found, [-2, -1]), points[:GUIDE_AXES]))
        return Features(light, coordinates, *planes)

    def fractions(self, features: Features, check: Callable[[], None]) -> tuple[np.ndarray, ...]:
        """With shade divided out; the light, 0 in full shade; and the variance between the two fits."""
        light = features.light[0]
        if not self._fits_linearly:
            return features.regressed, light, np.zeros_like(light)
        linear = fcls(self.mixing, features.coordinates, check)
        if self.shade is not None:
            light = np.maximum(light * (1 - linear[self.shade]), _LEAST_LIGHT)
        linear = without_shade(linear, self.shade)
        if not self.weight:
            return linear, light, np.zeros_like(light)
        # With no shade material, the linear fit takes a shadow for the darkest material.
        weight = self.weight + (1 - self.weight) * np.minimum(2 * features.shade, 1) * (self.shade is None)
        step = features.regressed - linear
        return linear + weight * step, light, weight * (1 - weight) * step**2

    def from_spectra(self, spectra: np.ndarray) -> np.ndarray:
        """The fractions of a sample, without heights or neighbours."""
        return self.fractions(self.pixel_features(spectra, None), lambda: None)[0]

    def solve(
        self, planes: np.ndarray, valid: np.ndarray, source: Source, window: Window, check: Callable[[], None]
    ) -> Estimate:
        counts = (
            1,
            len(self.mixing.gains) * self._fits_linearly,
            *np.multiply((len(self.spectra), 1, 1), bool(self.regression)),
        )
        features = Features(*np.split(planes, np.cumsum(counts)))
        noise, edges, iterations = np.ones(valid.shape, np.float32), np.ones(valid.shape, np.float32), 0
        if self.denoiser:
            surface = pixel_surface(self.survey, window) if self.survey else None
            coordinates, noise, edges, iterations = self.denoiser.apply(
                features.coordinates, valid, surface, check
            )
            features = features._replace(coordinates=coordinates)
        fractions, light, disagreement = self.fractions(features, check)
        fractions = np.where(valid, fractions, np.float32(1 / len(fractions)))
        if self.diffusion:
            fractions, conductance = self.diffusion.apply(fractions, features.guide, valid)
            edges = np.minimum(edges, switched_off(conductance, linked(valid)))
        if self.survey and self.ranges:
            outside = shares_outside(self.survey, list(self.ranges.values()), window)
            fractions = capped(fractions, dict(zip(self.ranges, outside)), self.spectra)
        uncertainty = None
        if self.with_uncertainty:
            noise = noise / np.maximum(light, _DIM) ** 2
            uncertainty = self._uncertainty(fractions.clip(0, 1), noise, disagreement, features.void)
        if self.shade is not None:
            fractions = np.insert(fractions * light, self.shade, 1 - light, axis=0)
        converged = self.denoiser is None or iterations < self.denoiser.max_iterations
        return Estimate(on_simplex(fractions.astype(np.float32)), edges, iterations, converged, uncertainty)

    @property
    def _fits_linearly(self) -> bool:
        return self.weight < 1 or self.shade is not None

    def _uncertainty(
        self, fractions: np.ndarray, noise: np.ndarray, disagreement: np.ndarray, void: np.ndarray
    ) -> np.ndarray:
        """From the sensor's noise, from how materials vary, and from how far the two fits disagree."""
        variance = self.noise[:, None, None] * noise * _NOISE_LEFT * (1 - self.weight) ** 4
        inside = np.minimum(fractions * (1 - fractions) / (np.sqrt(variance) + 1e-9), 1)
        variance *= _AT_A_BOUND + (1 - _AT_A_BOUND) * inside
        if self.errors is not None:
            variance += self.errors.variance(fractions) * (1 + void) + disagreement
        return np.sqrt(variance / (1 + variance / _MOST_VARIANCE))


def sunlit_ground(sunlight: Sunlight, spectra: np.ndarray, heights: np.ndarray, window: Window) -> np.ndarray:
    """Only the ground is put into sunlight: the shade within a crown is part of what a tree looks like."""
    ground = np.maximum(1 - np.nan_to_num(heights[RAISED]) / _OFF_THE_GROUND, 0)
    return 1 - ground * (1 - sunlight.sunlit(spectra, window, ground > 0))


def pixel_surface(survey: Survey, window: Window) -> np.ndarray:
    """The surface's mean in each pixel, from a few of its cells."""
    cells = min(survey.cells, 3)
    return per_pixel(survey.surface(*survey.centres(window, cells, (0, 0), (0, 0))), cells)
