"""Bringing an image and a library to the same bands and the same scale."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.errors import LibraryError
from ..core.feedback import Feedback
from ..core.spectra.band_ranges import format_bands
from ..core.spectra.conventions import Convention, possible_conventions
from ..core.spectra.levels import Pair, agreeing, remedy, rules_out
from ..core.spectra.library import Library, material_means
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
    cube, library = _on_one_scale(cube, library, library_scale, feedback)
    _warn_of_levels(cube, library, feedback)
    return cube, library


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
) -> tuple[Cube, Library]:
    calibration, spectra = cube.calibration, material_means(library)
    level = _library_level(library, feedback)
    if library_scale is not None:
        origin, scale = "given", given_scale(library_scale, "LIBRARY_SCALE")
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
    calibration.tell(feedback)
    tell_scale("library", own, origin, level, feedback)
    if own.offset:
        feedback.note("The library's values look like the image's own, so they get its offset too.")
    reflectance = (library.spectra + own.offset) / own.scale
    return replace(cube, calibration=calibration), replace(library, spectra=reflectance, scale=1.0)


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


def _warn_of_levels(cube: Cube, library: Library, feedback: Feedback) -> None:
    factor, shift = remedy(cube.sample(), material_means(library))
    fixes = []
    if factor:
        fixes.append(f"IMAGE_SCALE at about {float(f'{cube.scale / factor:.3g}'):g}")
    if shift:
        offset = cube.calibration.convention.offset / cube.scale + shift
        fixes.append(f"IMAGE_OFFSET at about {round(offset, 2) + 0:g}")
    if fixes:
        is_darker = factor > 1 if factor else (shift or 0) > 0
        feedback.warn(
            f"Divided by {cube.scale:g}, the image is much {'darker' if is_darker else 'brighter'} than "
            "mixtures of the library, so the fractions may be far off. The two would agree with "
            f"{' or '.join(fixes)}; check the product's documentation, and LIBRARY_SCALE."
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
