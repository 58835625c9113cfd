"""Spectra brought to other bands."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtr

from ..errors import LibraryError
from ..feedback import Feedback
from . import pairing
from .library import Library
from .sensors import MOST_BANDS, likeliest_camera, usual_widths

_FWHM_PER_SIGMA = 2.3548
_ROUNDING_NM = 0.51  # wavelengths are often saved as whole nanometres
_SIMILAR_WIDTH = 1.25
_HOLE_STEPS, _HOLE_NM = 3.5, 15.0  # a longer step between samples means that bands were cut out


def match_bands(
    library: Library,
    band_count: int,
    wavelengths_nm: np.ndarray | None,
    fwhm_nm: np.ndarray | None,
    *,
    band_names: Sequence[str] = (),
    subsets: Sequence[np.ndarray] = (),
    feedback: Feedback,
) -> Library:
    """The library on an image's bands, with NaN in its gaps and beyond its range.

    A band's wavelength is NaN if it has none. `subsets` mark bands that a shorter library may be made for.
    """
    names, choices = tuple(band_names or ()), [np.ones(band_count, bool), *subsets]
    index = None
    if wavelengths_nm is None or library.wavelengths_nm is None:
        index = pairing.by_any_name(library, wavelengths_nm, names, choices[-1], feedback)
    if index is None and wavelengths_nm is None and _is_continuous(library):
        wavelengths_nm, fwhm_nm = likeliest_camera(names, choices[-1], feedback)
    if wavelengths_nm is not None and library.wavelengths_nm is not None:
        wavelengths_nm = np.asarray(wavelengths_nm, dtype=float)
        known = np.isfinite(wavelengths_nm)
        widths = None if fwhm_nm is None else np.asarray(fwhm_nm)[known]
        spectra = np.full((len(library.spectra), band_count), np.nan)
        spectra[:, known] = _at(library, wavelengths_nm[known], widths, feedback)
    else:
        index = pairing.by_order(library, names, choices, feedback) if index is None else index
        spectra = _taken(library.spectra, index)
        if library.wavelengths_nm is not None:
            wavelengths_nm = _taken(library.wavelengths_nm, index)
            fwhm_nm = None if library.fwhm_nm is None else _taken(library.fwhm_nm, index)
    return replace(library, spectra=spectra, wavelengths_nm=wavelengths_nm, fwhm_nm=fwhm_nm, band_names=names)


def _is_continuous(library: Library) -> bool:
    return library.wavelengths_nm is not None and len(library.wavelengths_nm) > MOST_BANDS


def _taken(values: np.ndarray, index: np.ndarray) -> np.ndarray:
    return np.where(index >= 0, values[..., index], np.nan)


def _at(library: Library, target: np.ndarray, fwhm_nm: np.ndarray | None, feedback: Feedback) -> np.ndarray:
    source = np.asarray(library.wavelengths_nm)
    exact = _same_bands(source, target)
    same = pairing.by_centre(source, target) if exact is None else exact
    if same is not None and _is_as_wide(library, same, fwhm_nm):
        spectra = _taken(library.spectra, same)
        if exact is None:
            feedback.note("Image and library have nearly the same few wavelengths, so no band was resampled.")
    else:
        widths = (
            (fwhm_nm, "their widths") if fwhm_nm is not None else usual_widths(target, _spacing_nm(target))
        )
        spectra = _resample(library, target, widths[0])
        feedback.note(
            f"Spectra of {source.size} bands were resampled to {target.size} bands, using {widths[1]}."
        )
    if np.isnan(spectra).all():
        raise LibraryError(
            f"The library ({_span(source)}) has no values at the image's wavelengths ({_span(target)}); "
            "check the wavelength units of both, or use another library."
        )
    outside = ((target < source.min()) | (target > source.max())) & np.isnan(spectra).all(axis=0)
    if outside.any():
        feedback.note(f"{outside.sum()} bands lie outside the library's range of {_span(source)}.")
    return spectra


def _span(wavelengths_nm: np.ndarray) -> str:
    return f"{wavelengths_nm.min():.0f} to {wavelengths_nm.max():.0f} nm"


def _same_bands(source: np.ndarray, target: np.ndarray) -> np.ndarray | None:
    """If both come from one sensor, perhaps with bands cut out: the library's index for each band, or -1."""
    tolerance = _tolerance_nm(target)
    if source.size == target.size and (np.abs(source - target) <= tolerance).all():
        index = np.arange(target.size)  # also keeps bands apart that share a wavelength
    else:
        index = _nearest(source, target)
        index[np.abs(source[index] - target) > tolerance] = -1
        both = (index[1:] >= 0) & (index[:-1] >= 0)
        neighbours = np.count_nonzero(np.abs(np.diff(index))[both] == 1)  # in the library as in the image
        nested = np.count_nonzero(index >= 0) >= min(source.size, target.size)
        if not nested or neighbours < max(0.8 * both.sum(), 2):
            return None
    return index


def _is_as_wide(library: Library, index: np.ndarray, fwhm_nm: np.ndarray | None) -> bool:
    if library.fwhm_nm is None or fwhm_nm is None:
        return True
    return bool(np.median((np.asarray(fwhm_nm) / library.fwhm_nm[index])[index >= 0]) <= _SIMILAR_WIDTH)


def _nearest(values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    order = np.argsort(values, kind="stable")
    return order[np.searchsorted((values[order][1:] + values[order][:-1]) / 2, wanted)]


def _spacing_nm(wavelengths_nm: np.ndarray) -> np.ndarray:
    """The usual step around each band, which neither a hole nor a few overlapping bands change."""
    distinct, position = np.unique(wavelengths_nm, return_inverse=True)
    if distinct.size < 2:
        return np.full(wavelengths_nm.size, 1.0)
    # scipy 1.15's median_filter is wrong where there are fewer values than half its window.
    steps = np.median(sliding_window_view(np.pad(np.diff(distinct), 4, mode="reflect"), 9), axis=1)
    return np.append(steps, steps[-1])[position]


def _tolerance_nm(wavelengths_nm: np.ndarray) -> np.ndarray:
    return np.minimum(_ROUNDING_NM, 0.2 * _spacing_nm(wavelengths_nm))


def _resample(library: Library, target: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Join the samples by straight lines, and average these under each band's Gaussian response.

    The Gaussian is narrowed by the width that the samples already have, down to plain interpolation.
    A band has a value if its centre and most of its response lie on the lines.
    """
    source, values, source_widths = _ascending(library)
    steps = np.diff(source)
    whole = steps <= np.maximum(_HOLE_STEPS * _spacing_nm(source)[:-1], _HOLE_NM)
    nearest = _nearest(source, target)
    own = source_widths[nearest]
    sigmas = np.sqrt(np.where(widths > _SIMILAR_WIDTH * own, widths**2 - own**2, 0)) / _FWHM_PER_SIGMA
    on_sample = np.abs(source[nearest] - target) <= _tolerance_nm(source)[nearest]

    result = np.full((len(values), target.size), np.nan)
    for band, (centre, sigma) in enumerate(zip(target, sigmas)):
        left = np.searchsorted(source, centre) - 1
        if 0 <= left < steps.size and whole[left]:
            share = (centre - source[left]) / steps[left]
            result[:, band] = (1 - share) * values[:, left] + share * values[:, left + 1]
        if on_sample[band]:
            result[:, band] = np.where(np.isnan(result[:, band]), values[:, nearest[band]], result[:, band])
        if sigma > 0:
            start, stop = np.searchsorted(source, [centre - 5 * sigma, centre + 5 * sigma])
            near = slice(max(start - 1, 0), stop + 1)
            lines = whole[near.start : near.stop - 1]
            averages = _under_gaussian(values[:, near], (source[near] - centre) / sigma, lines)
            result[:, band] = np.where(np.isnan(result[:, band]), np.nan, averages)
    return result


def _under_gaussian(values: np.ndarray, z: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """The exact mean under a standard normal of the lines between samples at `z`."""
    mass = np.diff(ndtr(z))
    right = (-np.diff(np.exp(-(z**2) / 2)) / np.sqrt(2 * np.pi) - z[:-1] * mass) / np.diff(z)
    parts = values[:, :-1] * (mass - right) + values[:, 1:] * right
    usable = np.isfinite(parts) & whole
    covered = usable @ mass
    return np.where(usable, parts, 0).sum(axis=1) / np.where(covered >= 0.45, covered, np.nan)


def _ascending(library: Library) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Wavelengths, values and widths in order, with samples at one wavelength averaged."""
    order = np.argsort(np.asarray(library.wavelengths_nm), kind="stable")
    source, starts = np.unique(np.asarray(library.wavelengths_nm)[order], return_index=True)
    values = library.spectra[:, order]
    if source.size < order.size:
        counts = np.add.reduceat(np.isfinite(values).astype(int), starts, axis=1)
        values = np.add.reduceat(np.nan_to_num(values), starts, axis=1) / np.where(counts, counts, np.nan)
    return source, values, _spacing_nm(source) if library.fwhm_nm is None else library.fwhm_nm[order][starts]
