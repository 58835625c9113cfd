"""Learn each part of `auto` from a sample of the scene."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...feedback import Feedback
from ...heights.features import RAISED
from ...options import Options
from ...overlap import Overlap, find_overlap
from ...solvers.mixing import Mixing
from ...spectra.library import material_means
from ...spectra.variability import library_scatter
from ..diagnosis import dependent_materials
from .denoising.denoiser import learn_denoiser
from .diffusion import Diffusion
from .height_checks import tell_heights, trusted_heights, warn_of_overruling
from .material_heights import height_noise, spectrum_heights
from .mismatch import Mismatch, inverse_root, measure_mismatch
from .mixtures import Simulator
from .model import Auto, pixel_surface
from .regression import Projection, Regression
from .relighting import in_sunlight
from .scene import Scene
from .uncertainty import ErrorModel, realism
from .validation import cross_validate, tell_confusions

STEPS = ("sunlight", "registration", "regression", "denoising", "diffusion")
_TRUST = 0.7  # in a regression whose library is one spectrum a material, so that its variety is made up
_ALL = 0.85  # from this weight on, the regression decides alone
_NOISE_MATTERS = 0.5  # below this weight; above it, noise is the lesser error
_SMOOTH_BANDS = 0.1  # of the mean noise: interpolated bands look free of noise, and may not decide alone
_HEIGHT_ROUNDS = 2
_ROUGHNESS_NOISE = (2.5, 6.0)  # it is always learnt from the scene, so it counts less beside sampled heights
_MOST_PIXELS = 8000  # to learn the materials' heights from


def learn_auto(scene: Scene, plain: Mixing, options: Options, feedback: Feedback) -> Auto:
    """`plain` is the fit of the scheme `fcls`."""
    auto, simulator, mismatch = _from_spectra(scene, plain, options)
    feedback.progress(0.2)
    overlap = sunlight = None
    if (survey := scene.source.survey) is not None:
        overlap = find_overlap(
            scene.source,
            replace(survey, in_metres=survey.in_metres or scene.states_heights),
            feedback.part(0.2, 0.4),
            sample=scene.sample,
            cover=auto.from_spectra,
            movable="registration" not in options.left_out,
        )
        if "sunlight" not in options.left_out:
            scene, overlap, sunlight = in_sunlight(scene, overlap, options.sun, feedback)
        if sunlight is None:
            overlap = trusted_heights(auto, scene, overlap, feedback)
        else:  # heights that cast the image's shadows need no other proof
            auto, simulator, mismatch = _from_spectra(scene, plain, options)
    feedback.progress(0.5)
    if overlap is not None:
        auto = replace(auto, survey=overlap.survey, sunlight=sunlight, ranges=scene.cover_ranges)
        warn_of_overruling(auto, scene, overlap, feedback)
        auto, simulator = _with_heights(auto, simulator, scene, overlap, feedback)
    feedback.progress(0.7)

    if auto.regression is not None:
        validation = cross_validate(simulator, feedback.part(0.7, 0.8))
        tell_confusions(validation, scene.covers, overlap is not None, feedback)
        factor = realism(len(simulator.labels) / simulator.count, mismatch.variety, auto.weight)
        auto = replace(auto, errors=ErrorModel.fit(validation, factor))
        if "diffusion" not in options.left_out and options.smoothing != 0:
            auto = _with_diffusion(auto, scene, validation.error, options)
    if auto.weight < _NOISE_MATTERS and mismatch.is_measured:
        auto = _with_denoiser(auto, scene, mismatch, options, feedback.part(0.8, 1))
    return auto


def _simulator(scene: Scene, mismatch: Mismatch) -> Simulator:
    pixels, spectra = scene.sample.spectra[:, scene.sample.valid], scene.library.spectra[scene.is_cover]
    if scene.shade is not None:
        shadow = material_means(scene.library)[scene.shade]
    else:  # the darkest in each band is what haze alone gives
        few = pixels[:, :: pixels.shape[1] // 2000 + 1]
        shadow = np.percentile(few, 0.5, axis=1) if few.size else np.zeros(len(few))
    drift = max(mismatch.drift, mismatch.variety)
    return Simulator(spectra, scene.labels, shadow, scene.noise, drift, np.empty((len(spectra), 0)))


def _from_spectra(scene: Scene, plain: Mixing, options: Options) -> tuple[Auto, Simulator, Mismatch]:
    """The linear fit, blended with the regression as far as the scene strays from the library's means."""
    mismatch = measure_mismatch(scene)
    simulator = _simulator(scene, mismatch)
    mixing, scatter = plain, library_scatter(scene.library)
    if mismatch.is_measured:
        covariance = mismatch.discounted + np.diag(scene.noise + _SMOOTH_BANDS * scene.noise.mean())
        covariance += 0 if scatter is None else scatter
        mixing = Mixing.of(material_means(scene.library), inverse_root(covariance))
    noise = _in_fractions(mixing, scene.shade, mixing.axes * scene.noise @ mixing.axes.T)
    auto = Auto(mixing, scene.shade, simulator.means, noise, with_uncertainty=options.with_uncertainty)
    weight = round(max(mismatch.variety, _TRUST * mismatch.drift), 2)
    if scene.source.survey and scene.states_heights and dependent_materials(simulator.means).any():
        weight = 1.0  # only heights can part them, and the linear fit has none
    if simulator.count > 1 and weight:
        weight = 0.0 if "regression" in options.left_out else 1.0 if weight > _ALL else weight
        projection = Projection.of(simulator)
        regression = Regression.fit(simulator, projection)
        auto = replace(auto, weight=weight, projection=projection, regression=regression)
    return auto, simulator, mismatch


def _with_heights(
    auto: Auto, simulator: Simulator, scene: Scene, overlap: Overlap, feedback: Feedback
) -> tuple[Auto, Simulator]:
    """The fractions tell how high each material stands, and that in turn gives better fractions."""
    known = np.flatnonzero(overlap.sample.valid & np.isfinite(overlap.features[RAISED]))
    at = np.unravel_index(known[:: len(known) // _MOST_PIXELS + 1], overlap.sample.valid.shape)
    spectra, features = overlap.sample.spectra[(..., *at)], overlap.features[(..., *at)]
    from_spectra = auto.from_spectra(spectra)
    # One round is all that single heights bear: the second would learn from its own mistakes.
    sampled = bool(np.isfinite(scene.sampled_heights_m).all())
    again = overlap.survey.cells > 1 and not sampled
    simulator = replace(simulator, roughness_noise=_ROUGHNESS_NOISE[sampled])
    for _ in range(_HEIGHT_ROUNDS if again else 1):
        fractions = auto.fractions(auto.pixel_features(spectra, features), feedback.check)[0]
        simulator = replace(simulator, heights=spectrum_heights(scene, fractions, features))
        if auto.projection and auto.regression:
            noise = height_noise(
                simulator, auto.projection, auto.regression, from_spectra, features, overlap.survey.cells
            )
            simulator = replace(simulator, height_noise=noise)
            fitted = Regression.fit(simulator, auto.projection)
            auto = replace(auto, height_regression=fitted)
    tell_heights(simulator, scene.covers, feedback)
    return auto, simulator


def _with_diffusion(auto: Auto, scene: Scene, error: float, options: Options) -> Auto:
    """λ scales it only where no smoothing of noise takes λ up."""
    given = options.smoothing if auto.weight >= _NOISE_MATTERS else None
    guide = auto.pixel_features(scene.sample.spectra, None).guide
    diffusion = Diffusion.of(guide, scene.sample.valid, error, scene.source.pixel_m, given)
    return replace(auto, diffusion=diffusion, strength=(given or 1.0) if diffusion else 0.0)


def _with_denoiser(
    auto: Auto, scene: Scene, mismatch: Mismatch, options: Options, feedback: Feedback
) -> Auto:
    if "denoising" in options.left_out or options.smoothing == 0:
        return auto
    axes, sample, scatter = auto.mixing.axes, scene.sample, library_scatter(scene.library)
    variability = (mismatch.variability + (0 if scatter is None else scatter)) * (1 - mismatch.persistence)
    denoiser = learn_denoiser(
        auto.mixing.coordinates(sample.spectra),
        sample.valid,
        sample.stack(partial(pixel_surface, auto.survey)) if auto.survey else None,
        axes * scene.noise @ axes.T + 1e-6 * np.eye(len(axes)),
        axes @ variability @ axes.T,
        options,
        feedback,
    )
    noise = _in_fractions(auto.mixing, scene.shade, denoiser.noise)
    return replace(auto, denoiser=denoiser, strength=denoiser.strength, noise=noise)


def _in_fractions(mixing: Mixing, shade: int | None, covariance: np.ndarray) -> np.ndarray:
    """The variance that a covariance of the coordinates gives each fraction other than shade."""
    back = mixing.directions.T / mixing.gains
    variances = np.einsum("ki,ij,kj->k", back, covariance, back)
    return np.delete(variances, [] if shade is None else shade).astype(np.float32)
