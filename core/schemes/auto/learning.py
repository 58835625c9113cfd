"""Learn each part of `auto` from a sample of the scene."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...edges import linked
from ...feedback import Feedback
from ...heights.strata import Strata, read_strata
from ...options import Options
from ...solvers.mixing import Mixing
from ...spectra.library import material_means
from ...spectra.variability import library_scatter
from .denoising import Denoiser, learn_denoiser
from .frame import learn_frame
from .heights import with_heights
from .metric import ModelError, model_error
from .model import Auto
from .scene import Scene
from .spectral import Spectral, learn_spectral

STEPS = ("regression", "tint", "smoothing", "pooling", "evening", "registration", "stature")
_FEWEST_LINKS = 200
_FINE_M = 2.0  # pixels up to this wide mostly show what their neighbours do
_LEAST_CLOSENESS = 0.45  # even wide pixels share their sensor's blur


def learn_auto(scene: Scene, plain: Mixing, options: Options, feedback: Feedback) -> Auto:
    """`plain` is the fit of the scheme `fcls`."""
    sample = scene.sample
    small = linked(sample.valid).sum() < _FEWEST_LINKS
    if small:
        feedback.note("The image is too small to learn from, so each pixel is unmixed on its own.")
        nothing = np.zeros((len(scene.noise),) * 2)
        strays = ModelError(nothing, nothing, 0.0)
    else:
        strays = model_error(sample.spectra, sample.valid, material_means(scene.library), scene.noise)
    spectral = learn_spectral(scene, plain, strays, options, feedback.part(0, 0.4))
    if small:
        spectral = replace(spectral, mixing=plain)
    axes = spectral.mixing.axes
    in_plane = axes * scene.noise @ axes.T + 1e-6 * np.eye(len(axes))
    covers = np.delete(material_means(scene.library), [] if scene.shade is None else scene.shade, axis=0)
    auto = Auto(spectral, covers, _in_fractions(spectral, in_plane))
    if small:
        survey = scene.source.survey if scene.ranges else None
        return replace(auto, survey=survey and survey.calibrated(sample.windows), ranges=scene.cover_ranges)

    if "evening" not in options.left_out and spectral.error:
        auto = _with_evening(auto, scene.source.pixel_m, options, feedback)
    auto = with_heights(auto, scene, options, feedback.part(0.4, 0.6))
    if spectral.weight == 1:
        return auto

    strata = None
    if auto.survey is not None and auto.stature is not None:
        strata = Strata(sample.stack(partial(read_strata, auto.survey, (), feedback.check)))
    scatter = library_scatter(scene.library)
    variability = axes @ (strays.variability + (0 if scatter is None else scatter)) @ axes.T
    coordinates = spectral.mixing.coordinates(sample.spectra)
    shade = None if scene.shade is None else spectral.mixing.vertices[:, scene.shade]
    frame = learn_frame(coordinates, sample.valid, in_plane, variability * (1 - strays.persistence), shade)
    blank = Denoiser(frame, spectral.mixing, scene.shade, options.max_iterations)
    denoiser = learn_denoiser(blank, coordinates, sample.valid, strata, options, feedback.part(0.6, 1))
    back = np.linalg.inv(frame.transform)
    return replace(
        auto, denoiser=denoiser, strength=denoiser.strength, noise=_in_fractions(spectral, back @ back.T)
    )


def _with_evening(auto: Auto, pixel_m: float, options: Options, feedback: Feedback) -> Auto:
    """λ scales the evening only where no smoothing of noise takes it up."""
    tolerance, given = auto.spectral.error * _closeness(pixel_m), options.smoothing
    if given == 0:
        return auto
    if auto.spectral.weight < 1:
        return replace(auto, tolerance=tolerance)
    strength = 1.0 if given is None else given
    tolerance *= strength**0.5
    feedback.note(
        f"Neighbours whose fractions differ by under {tolerance:.2g} are evened out (λ = {strength:g})."
    )
    return replace(auto, tolerance=tolerance, strength=strength)


def _closeness(pixel_m: float) -> float:
    """The wider a pixel is against crowns and roofs, the less its neighbours say about it."""
    return float(np.clip(np.sqrt(_FINE_M / pixel_m), _LEAST_CLOSENESS, 1))


def _in_fractions(spectral: Spectral, covariance: np.ndarray) -> np.ndarray:
    """The variance that a covariance of the coordinates gives each blended fraction other than shade."""
    back = spectral.mixing.directions.T / spectral.mixing.gains
    variances = np.einsum("ki,ij,kj->k", back, covariance, back) * (1 - spectral.weight) ** 2
    return np.delete(variances, [] if spectral.shade is None else spectral.shade).astype(np.float32)
