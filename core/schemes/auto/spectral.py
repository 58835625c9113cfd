"""What a spectrum alone says: a linear fit, blended with a regression where materials vary."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...feedback import Feedback
from ...options import Options
from ...solvers.fcls import fcls
from ...solvers.mixing import SHADE_REFLECTANCE, Mixing
from ...spectra.library import Library, material_means
from ...spectra.variability import library_scatter, whitening
from ..shade import without_shade
from .doubt import Doubt, learn_doubt
from .metric import ModelError, inverse_root, unforeseen
from .mixtures import Palette
from .regression import Regression, learn_regression
from .scene import Scene
from .trial import hold_trial

_LANDMARKS = 500
_REAL_DRIFT = 0.1  # of a spectrum: real scenes stray from their library by at least about this much
_PERSISTENT = (0.03, 0.15)  # a misfit that neighbours do not share at least so much is taken for noise
_TRUST = 0.7  # in a regression whose library is one spectrum a material, so that its variety is made up
_ALL = 0.85  # from this weight on, the regression decides alone
_TOLERATED = 1.1  # times the plain fit's error in the trial
_SMOOTH_BANDS = 0.1  # of the mean noise: interpolated bands look free of noise, and may not decide alone
# A scene that varies only as the trial does errs less than it, having neighbours and purer pixels. The rise
# with the share of the misfit that the trial knows nothing of is an average over real scenes.
_EASIEST, _HARDER = 0.5, 3.0
_MILDEST = 0.5  # that part of the error does not shrink with the drift, down to this much of it
_LIBRARY_SHAPES = 8
_IN_SHADE = 0.25  # of the regression's weight is left in full shade, which it takes for the darker materials
_LEAST_LIT = 0.02  # so that what lies under full shade can still be told


class Reading(NamedTuple):
    fractions: np.ndarray  # with shade divided out
    lit: np.ndarray  # from 0 in full shade to 1
    scale: np.ndarray  # of the doubt
    discord: np.ndarray | float = 0.0  # the variance of each fraction that comes of the two fits disagreeing


@dataclass(frozen=True)
class Spectral:
    mixing: Mixing
    shade: int | None
    regression: Regression | None = None
    weight: float = 0.0  # of the regression
    doubt: Doubt | None = None
    error: float = 0.0  # RMS, in the trial
    harder: float = 1.0  # the variance of errors in the scene over that in the trial

    def features(self, spectra: np.ndarray) -> np.ndarray:
        """The linear fit's coordinates, then the regression's outputs."""
        coordinates = self.mixing.coordinates(spectra)
        if self.regression is None:
            return coordinates
        return np.concatenate([coordinates, self.regression.apply(spectra)])

    def read(self, features: np.ndarray, check: Callable[[], None]) -> Reading:
        coordinates, regressed = np.split(features, [len(self.mixing.gains)])
        fractions: np.ndarray | float = 0.0
        lit = np.ones(features.shape[1:], np.float32) - (regressed[-2] if len(regressed) else 0)
        if self.weight < 1 or self.shade is not None:
            linear = fcls(self.mixing, coordinates, check)
            fractions = without_shade(linear, self.shade)
            lit = lit if self.shade is None else 1 - linear[self.shade]
        lit = np.clip(lit, _LEAST_LIT, 1)
        if self.doubt is None:
            return Reading(np.asarray(fractions), lit, np.zeros_like(lit))
        step = nearest_fractions(regressed[:-2]) - fractions
        discord, weight = self.weight * (1 - self.weight) * step**2, np.full_like(lit, self.weight)
        if self.shade is not None and self.weight < 1:
            weight *= _IN_SHADE + (1 - _IN_SHADE) * lit
        return Reading(fractions + weight * step, lit, self.doubt.scale(lit, regressed[-1]), discord)


def learn_spectral(
    scene: Scene, plain: Mixing, strays: ModelError, options: Options, feedback: Feedback
) -> Spectral:
    """`plain` is the fit of the scheme `fcls`."""
    noise = np.diag(scene.noise + _SMOOTH_BANDS * scene.noise.mean())

    def weighted(library: Library) -> Mixing:
        scatter = library_scatter(library)
        covariance = strays.distrust + noise + (0 if scatter is None else scatter)
        return Mixing.of(material_means(library), inverse_root(covariance))

    def unweighted(library: Library) -> Mixing:
        scatter = library_scatter(library)
        weights = None if scatter is None else whitening(scatter, scene.noise.mean())
        return Mixing.of(material_means(library), weights)

    palette, spectral = _palette(scene, strays), Spectral(weighted(scene.library), scene.shade)
    variety = _variety(palette)
    # A library that varies comes from a real scene, even where too few bands hide how the scene strays.
    palette = replace(palette, drift=max(palette.drift, variety))
    if palette.count == 1 or palette.drift == 0 or not scene.sample.valid.any():
        return spectral
    rivals = [_rival(scene, fit) for fit in (unweighted, weighted)]
    trial = hold_trial(palette, rivals, feedback.part(0, 0.6))
    by_plain, linear = trial.rivals
    if trial.error(linear) > _TOLERATED * trial.error(by_plain):
        feedback.note("Discounting the ways in which the scene varies would hide what tells materials apart.")
        spectral, linear = replace(spectral, mixing=plain), by_plain
    regressed = nearest_fractions(trial.regressed[:-2])
    weight = trial.best_blend(linear, regressed) * max(variety, _TRUST * palette.drift)
    weight = 0.0 if "regression" in options.left_out else 1.0 if weight > _ALL else round(weight, 2)
    found = linear + weight * (regressed - linear)
    feedback.note(
        f"Materials vary, so a regression on simulated mixtures of the library has a weight of {weight:g} "
        f"against the linear fit. On test mixtures, fractions were off by {trial.error(found):.2f} RMS "
        f"({trial.error(by_plain):.2f} with fcls)."
    )
    trial.tell_confusions(found, scene.covers, feedback)
    return replace(
        spectral,
        regression=learn_regression(palette, _LANDMARKS, np.random.default_rng(0)),
        weight=weight,
        doubt=learn_doubt(trial.truth, found, trial.lit, trial.regressed[-1]),
        error=trial.error(found),
        harder=_harder(scene, palette),
    )


def nearest_fractions(values: np.ndarray) -> np.ndarray:
    """The Euclidean projection of (materials, ...) onto the fractions that are >= 0 and sum to 1."""
    counts = np.arange(1, len(values) + 1, dtype=values.dtype).reshape(-1, *[1] * (values.ndim - 1))
    excess = (np.cumsum(np.sort(values, axis=0)[::-1], axis=0) - 1) / counts
    return np.maximum(values - excess.max(axis=0), 0)


def _palette(scene: Scene, strays: ModelError) -> Palette:
    library, covers = scene.library, scene.covers
    means, kept = material_means(library), np.isin(library.names, covers)
    shade = np.full(means.shape[1], SHADE_REFLECTANCE) if scene.shade is None else means[scene.shade]
    drift = np.sqrt(np.trace(strays.variability) / np.mean(np.sum(means**2, axis=1))) / _REAL_DRIFT
    drift = min(float(drift), 1.0) * float(np.interp(strays.persistence, _PERSISTENT, (0, 1)))
    materials = np.array([covers.index(name) for name in library.names if name in covers])
    return Palette(library.spectra[kept], materials, shade, scene.noise, drift)


def _harder(scene: Scene, palette: Palette) -> float:
    means = np.vstack([palette.means, palette.shade])
    own = linalg.svd(palette.spectra - palette.means[palette.materials], full_matrices=False)
    shapes = [*(means * curve for curve in palette.curves), (own[1][:, None] * own[2])[:_LIBRARY_SHAPES]]
    pixels = scene.sample.spectra[:, scene.sample.valid]
    share = unforeseen(pixels[:, :: pixels.shape[1] // 4000 + 1], means, np.vstack(shapes), scene.noise)
    return 1.0 if share is None else _EASIEST + _HARDER * share / max(palette.drift, _MILDEST) ** 2


def _variety(palette: Palette) -> float:
    """From 0 for one spectrum a material to 1 for a library that varies as much as a real scene."""
    scatter = np.sum((palette.spectra - palette.means[palette.materials]) ** 2, axis=1) @ palette.chances
    share = np.sqrt(scatter / (np.sum(palette.spectra**2, axis=1) @ palette.chances))
    return min(round(float(share) / _REAL_DRIFT, 6), 1.0)


def _rival(scene: Scene, fit: Callable[[Library], Mixing]) -> Callable[[Palette, np.ndarray], np.ndarray]:
    def unmixed(known: Palette, pixels: np.ndarray) -> np.ndarray:
        order = np.argsort(known.materials, kind="stable")
        names, spectra = tuple(map(str, known.materials[order])), known.spectra[order]
        if scene.shade is None:
            mixing = fit(Library(names, spectra))
            return fcls(mixing, mixing.coordinates(pixels))
        mixing = fit(Library((*names, "shade"), np.vstack([spectra, known.shade])))
        return without_shade(fcls(mixing, mixing.coordinates(pixels)), known.count)

    return unmixed
