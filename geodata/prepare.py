"""Bringing an image and a library to the same bands and the same scale."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.errors import LibraryError
from ..core.feedback import Feedback
from ..core.spectra.band_ranges import format_bands
from ..core.spectra.library import Library, material_means
from ..core.spectra.resample import match_bands
from ..core.spectra.scale import (
    BRIGHTEST,
    agreeing_scales,
    bright_level,
    given_scale,
    guess_scale,
    is_plausible,
    possible_scales,
)
from .images.cube import Cube


def prepare(
    cube: Cube,
    library: Library,
    *,
    image_scale: float | None = None,
    library_scale: float | None = None,
    feedback: Feedback,
) -> tuple[Cube, Library]:
    """The cube and the library on the bands that both have, as reflectance in 0..1, without gaps."""
    if image_scale is not None:
        cube = cube.with_scale(image_scale)
    declared_scale = library.scale
    library = match_bands(
        library, cube.band_count, cube.all_wavelengths_nm, cube.all_fwhm_nm, feedback=feedback
    )
    cube, library = _on_shared_bands(cube, library, feedback)

    pixels = cube.sample() * cube.scale
    image_level = bright_level(pixels)
    image_scales = [cube.scale]
    if cube.calibration.origin == "guessed":
        image_scales = possible_scales(image_level, cube.scale, cube.stored_dtype)
    library_level = _library_level(library, feedback)
    if library_scale is not None:
        library_origin, library_scales = "given", [given_scale(library_scale, "LIBRARY_SCALE")]
    elif declared_scale and is_plausible(library_level, declared_scale):
        library_origin, library_scales = "declared", [declared_scale]
    else:
        # Spectra taken from the image's own pixels share its scale, however unusual.
        library_origin = "guessed"
        library_scales = [*possible_scales(library_level, guess_scale(library_level)), cube.scale]
    scales = agreeing_scales(pixels, material_means(library), image_scales, library_scales)

    cube = replace(cube, calibration=replace(cube.calibration, scale=scales[0]))
    if cube.calibration.doubted and cube.calibration.origin == "guessed":
        feedback.note(
            f"The image declares a scale of {cube.calibration.doubted:g}, which its values contradict."
        )
    _tell("image", scales[0], cube.calibration.origin, image_level, feedback)
    _tell("library", scales[1], library_origin, library_level, feedback)
    return cube, replace(library, spectra=library.spectra / scales[1], scale=1.0)


def _library_level(library: Library, feedback: Feedback) -> float:
    """The bright level of the brightest material."""
    levels = np.array([bright_level(spectrum[None]) for spectrum in material_means(library)])
    brightest, dim = levels.max(), (levels > 0) & (levels < levels.max() / 80)
    if brightest > BRIGHTEST and dim.any():
        feedback.warn(
            f"'{library.materials[levels.argmax()]}' reaches {brightest:.4g} but "
            f"'{library.materials[dim.argmax()]}' only {levels[dim][0]:.3g}; check that all the library's "
            "spectra have the same scale."
        )
    return float(brightest)


def _on_shared_bands(cube: Cube, library: Library, feedback: Feedback) -> tuple[Cube, Library]:
    spectra = library.spectra[:, cube.bands]
    known = np.isfinite(spectra)
    names = np.array(library.names)
    covered = np.array([known[names == material].any(axis=0) for material in library.materials])
    shared = covered.all(axis=0)
    sparsest = library.materials[int(covered.sum(axis=1).argmin())]
    if np.count_nonzero(shared) < 2:
        raise LibraryError(
            f"The library has values for all its materials in {np.count_nonzero(shared)} of the image's "
            f"{shared.size} usable bands ('{sparsest}' has the fewest); check its wavelengths and gaps, "
            "or leave that material out with SELECT."
        )
    if not shared.all():
        tell = feedback.warn if shared.mean() < 0.5 else feedback.note
        tell(f"Left out the bands where the library has no value: {format_bands(cube.bands[~shared])}.")
    cube = cube.with_bands(cube.bands[shared])
    spectra = _gaps_filled(np.where(known, spectra, np.nan)[:, shared], names, feedback)
    return cube, replace(library, spectra=spectra, wavelengths_nm=cube.wavelengths_nm, fwhm_nm=cube.fwhm_nm)


def _gaps_filled(spectra: np.ndarray, names: np.ndarray, feedback: Feedback) -> np.ndarray:
    """A gap in one of a material's several spectra takes their mean, so that the band is not lost."""
    for material in dict.fromkeys(names[np.isnan(spectra).any(axis=1)]):
        feedback.note("Gaps in single spectra are filled from the other spectra of the same material.")
        own = spectra[names == material]
        spectra[names == material] = np.where(np.isnan(own), np.nanmean(own, axis=0), own)
    return spectra


def _tell(what: str, scale: float, origin: str, level: float, feedback: Feedback) -> None:
    parameter = f"{what.upper()}_SCALE"
    if origin != "guessed":
        reason = f"as {parameter} says" if origin == "given" else "as its file declares"
    else:
        reason = f"a guess from its bright values of about {level:.4g}; set {parameter} if that is wrong"
    if scale != 1:
        feedback.note(f"The {what}'s values are divided by {scale:g}, {reason}.")
    if level / scale > BRIGHTEST or (origin == "given" and not is_plausible(level, scale)):
        feedback.warn(
            f"Divided by {scale:g}, the {what}'s bright values are about {level / scale:.3g}, which is not "
            f"reflectance; check {parameter}."
        )
