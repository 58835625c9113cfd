"""Bringing an image and a library to the same bands and the same scale."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..core.errors import LibraryError, ParameterError
from ..core.feedback import Feedback
from ..core.spectra.band_ranges import format_bands
from ..core.spectra.conventions import Convention, possible_conventions
from ..core.spectra.levels import (
    Pair,
    agreeing,
    fits_as_radiance,
    fits_better_scaled,
    is_taken_from,
    remedy,
    rules_out,
)
from ..core.spectra.library import Library, material_means
from ..core.spectra.radiance import has_absorptions
from ..core.spectra.resample import match_bands
from ..core.spectra.scale import BRIGHTEST, bright_level, given_scale, is_plausible
from ..core.spectra.sensors import atmospheric_bands
from .images.calibration import tell_scale
from .images.cube import Cube
from .images.inspection import NOT_THE_GROUND


def prepare(
    cube: Cube,
    library: Library,
    *,
    image_scale: float | None = None,
    library_scale: float | None = None,
    feedback: Feedback,
) -> tuple[Cube, Library]:
    """The cube and the library on the bands that both have, as reflectance in 0..1, without gaps."""
    cube = cube.with_scale(image_scale)
    library = match_bands(
        library,
        cube.band_count,
        cube.all_wavelengths_nm,
        cube.all_fwhm_nm,
        band_names=cube.all_band_names,
        subsets=cube.subsets,
        feedback=feedback,
    )
    cube, library = _on_shared_bands(_on_the_ground(cube, library, feedback), library, feedback)
    scaled, reflectance, own = _on_one_scale(cube, library, library_scale, feedback)
    pixels, radiance = scaled.sample(), cube.calibration.radiance
    if radiance and is_taken_from(pixels, reflectance.spectra):
        feedback.note(
            "The image seems to be radiance, but the library's spectra are its own, so the two agree."
        )
        radiance = ""
    elif not radiance and _fits_as_radiance(pixels, reflectance):
        radiance = "it fits the library far better once divided by the sun's spectrum"
    replace(scaled.calibration, radiance=radiance).tell(feedback)
    if not cube.calibration.radiance and has_absorptions(reflectance.spectra, reflectance.wavelengths_nm):
        feedback.warn(
            "The library seems to be radiance, as its spectra have the absorptions of oxygen and water "
            "vapour; divide them by their white reference, or sample them from this image."
        )
    elif not radiance:
        _warn_of_levels(cube, scaled, reflectance, own, feedback)
    return scaled, reflectance


def _fits_as_radiance(pixels: np.ndarray, library: Library) -> bool:
    known = library.wavelengths_nm is not None and np.isfinite(library.wavelengths_nm).all()
    return known and fits_as_radiance(pixels, material_means(library), np.asarray(library.wavelengths_nm))


def _on_the_ground(cube: Cube, library: Library, feedback: Feedback) -> Cube:
    """An image that does not say what its bands are has learnt it from the library."""
    if cube.wavelengths_nm is not None or library.wavelengths_nm is None:
        return cube
    dropped = atmospheric_bands(library.wavelengths_nm)[cube.bands]
    if dropped.any():
        feedback.note(f"Left out the bands that {NOT_THE_GROUND}: {format_bands(cube.bands[dropped])}.")
    return cube.with_bands(cube.bands[~dropped])


def _on_one_scale(
    cube: Cube, library: Library, library_scale: float | None, feedback: Feedback
) -> tuple[Cube, Library, Convention]:
    """The library's own convention too."""
    calibration, spectra = cube.calibration, material_means(library)
    level = _library_level(library, feedback)
    if library_scale is not None:
        origin, scale = "given", given_scale(library_scale, "LIBRARY_SCALE", level)
    elif library.scale and is_plausible(level, library.scale):
        origin, scale = "declared", library.scale
    else:
        origin, scale = "guessed", None
    pairs = _pairs(calibration.possible, spectra, scale)
    pixels = cube.sample() * cube.scale - calibration.convention.offset
    image, own = agreeing(pixels, spectra, pairs)

    calibration = replace(
        calibration, possible=(image, *(one for one in calibration.possible if one != image))
    )
    rival = calibration.other_offset
    is_open = rival is not None and not rules_out((image, own), (rival, own), pixels, spectra)
    calibration = calibration if is_open else replace(calibration, possible=(image,))
    tell_scale("library", own, origin, level, feedback)
    if own.offset:
        feedback.note("The library's values look like the image's own, so they get its offset too.")
    reflectance = (library.spectra + own.offset) / own.scale
    return replace(cube, calibration=calibration), replace(library, spectra=reflectance, scale=1.0), own


def _pairs(images: Sequence[Convention], spectra: np.ndarray, scale: float | None) -> list[Pair]:
    """What image and library may mean together, the likeliest first. `scale` is the library's, if known."""
    if scale is not None:
        return [(image, Convention(scale)) for image in images]
    plain = possible_conventions(spectra)
    pairs = [(image, own) for own in plain for image in images]
    # Spectra taken from the image's own pixels share its scale and offset, however unusual.
    first = images[0]
    alike = [(first, first), (first, Convention(first.scale))]
    is_likely = plain[0].scale > 100 and (first.product or first.offset) and first.allows(spectra)
    return list(dict.fromkeys(alike + pairs if is_likely else pairs + alike))


def _warn_of_levels(opened: Cube, cube: Cube, library: Library, own: Convention, feedback: Feedback) -> None:
    """`opened` is the image before the library was used to settle its scale. `own` is the library's."""
    pixels, spectra = cube.sample(), material_means(library)
    offset = cube.calibration.convention.offset / cube.scale
    factor, shift = remedy(pixels, spectra, library.spectra)
    is_guess = factor and offset and cube.calibration.offset_origin == "guessed"
    if is_guess and fits_better_scaled(pixels - offset, pixels, spectra):  # a wrong scale misled the guess
        (factor, shift), offset = remedy(pixels - offset, spectra, library.spectra), 0.0
    fixes = []
    if factor:
        scale = float(f"{cube.scale / factor:.3g}")
        if given_scale(scale, "IMAGE_SCALE", cube.calibration.level) == scale:
            fixes.append(_overrides(opened, scale, round(offset * cube.scale / scale, 3), "IMAGE_SCALE"))
        else:  # IMAGE_SCALE would be read as a gain
            fixes.append(f"LIBRARY_SCALE at about {float(f'{own.scale * factor:.3g}'):g}")
    if shift:
        fixes.append(_overrides(opened, cube.scale, round(offset + shift, 2), "IMAGE_OFFSET"))
    if fixes:
        is_darker = factor > 1 if factor else (shift or 0) > 0
        feedback.warn(
            f"Divided by {cube.scale:g}, the image is much {'darker' if is_darker else 'brighter'} than "
            "mixtures of the library, so the fractions may be far off. The two would agree with "
            f"{', or with '.join(fixes)}; check that against the product's documentation."
        )


def _overrides(opened: Cube, scale: float, offset: float, changed: str) -> str:
    """The one parameter that is `changed`, or both where it alone would move the other."""
    values = {"IMAGE_SCALE": scale, "IMAGE_OFFSET": offset + 0}
    alone = None
    with suppress(ParameterError):
        alone = opened.with_scale(*(value if name == changed else None for name, value in values.items()))
    is_enough = alone and np.allclose(
        [alone.scale / scale, alone.calibration.convention.offset / scale], [1, offset], atol=0.005
    )
    return " and ".join(
        f"{name} at about {value:g}" for name, value in values.items() if name == changed or not is_enough
    )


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
    labels = tuple(cube.all_band_names[band] for band in cube.bands if cube.all_band_names)
    return cube, replace(
        library, spectra=spectra, wavelengths_nm=cube.wavelengths_nm, fwhm_nm=cube.fwhm_nm, band_names=labels
    )


def _gaps_filled(spectra: np.ndarray, names: np.ndarray, feedback: Feedback) -> np.ndarray:
    """A gap in one of a material's several spectra takes their mean, so that the band is not lost."""
    for material in dict.fromkeys(names[np.isnan(spectra).any(axis=1)]):
        feedback.note("Gaps in single spectra are filled from the other spectra of the same material.")
        own = spectra[names == material]
        spectra[names == material] = np.where(np.isnan(own), np.nanmean(own, axis=0), own)
    return spectra
