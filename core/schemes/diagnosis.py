"""Warnings about endmembers that cannot be told apart or that do not fit the image."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from ..feedback import Feedback
from ..matmul import gram
from ..solvers.fcls import fcls
from ..solvers.mixing import Mixing
from ..spectra.library import Library
from .plan import Plan

_ALIKE = 0.004  # of a spectrum's length
_POOR_SHAPE, _POOR_FIT = 0.12, 0.25  # of the typical spectrum's length
_SOME, _MANY, _MOST = 0.05, 0.2, 0.5  # of the pixels
_BRIGHTEST = 2.0
_VARIANTS = 12  # span a library of hundreds well enough to judge the fit by


def dependent_materials(spectra: np.ndarray) -> np.ndarray:
    """Which spectra are duplicates or nearly mixtures of others."""
    mixing = Mixing.of(spectra)
    weak = mixing.gains < _ALIKE * np.linalg.norm(spectra, axis=1).mean()
    parts = np.linalg.norm(mixing.directions[weak], axis=0)
    return parts > 0.2 * parts.max()


def warn_of_dependence(names: tuple[str, ...], spectra: np.ndarray, feedback: Feedback) -> None:
    if len(names) > spectra.shape[1] + 1:
        feedback.warn(
            f"{len(names)} materials cannot all be told apart with {spectra.shape[1]} bands, so the "
            "fractions are one of many that fit; use fewer materials."
        )
    elif (dependent := dependent_materials(spectra)).any():
        listed = ", ".join(f"“{name}”" for name in np.compress(dependent, names))
        feedback.warn(
            f"The spectra of {listed} are duplicates or nearly mixtures of each other, so only the sum of "
            "their fractions is reliable; if they differ in height, give a DSM and HEIGHT_RANGES, and if "
            "two are the same cover, give them one name."
        )


def warn_of_poor_fit(plan: Plan, library: Library, pixels: np.ndarray, feedback: Feedback) -> None:
    """`pixels` (bands, count) is a sample of the image."""
    spectra = _with_variants(plan.spectra, library)
    pixels = pixels[:, :: pixels.shape[1] // 2000 + 1].astype(np.float64)
    if not pixels.size:
        return
    # Every real scene varies in brightness, so the shape of the spectra is judged apart from it.
    any_brightness = np.vstack([np.zeros(len(pixels)), _BRIGHTEST * spectra])
    wrong_shape = np.mean(_misfit(any_brightness, pixels) > _POOR_SHAPE)
    wrong = np.mean(_misfit(spectra, pixels) > _POOR_FIT)
    if wrong_shape > _SOME or wrong > _MOST:
        share, advice = (
            max(wrong_shape, wrong),
            "look at the Residual layer for a material that the library lacks",
        )
        if share > _MANY:
            units = "check that image and library are both reflectance (not radiance) on the same scale"
            advice = f"{units}, and {advice}"
        feedback.warn(f"The fit is poor in {share:.0%} of the pixels; {advice}.")
    elif wrong > 2 * _SOME and plan.options.scheme != "auto":  # which allows for shadows
        advice = (
            "if they are shadows, ADD_SHADE helps" if plan.shade is None else "the Residual layer shows where"
        )
        feedback.note(
            f"{wrong:.0%} of the pixels are much darker or brighter than any mixture of the library; "
            f"{advice}."
        )


def _with_variants(means: np.ndarray, library: Library) -> np.ndarray:
    """And the spectra least like them: a pixel that is like any of a material's spectra fits."""
    spectra = means
    for _ in range(min(_VARIANTS, len(library.names) - len(library.materials))):
        distances = cdist(library.spectra, spectra).min(axis=1)
        spectra = np.vstack([spectra, library.spectra[distances.argmax()]])
    return spectra


def _misfit(spectra: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """Each pixel's residual, less noise, over the length of the typical spectrum."""
    mixing = Mixing.of(spectra)
    residuals = pixels - spectra.T @ fcls(mixing, mixing.coordinates(pixels))
    # A wrong library errs in a few spectral shapes, whereas noise spreads over all of them.
    lengths = np.linalg.norm(residuals, axis=0)
    unit = residuals / np.maximum(lengths, np.median(lengths) + 1e-12)
    shapes = np.linalg.eigh(gram(unit))[1][:, -4:]
    return np.linalg.norm(shapes.T @ residuals, axis=0) / (np.median(np.linalg.norm(pixels, axis=0)) + 1e-12)
