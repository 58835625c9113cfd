"""The many ways in which libraries mark a missing value, turned into NaN."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.feedback import Feedback
from ...core.spectra.library import Library
from ...core.spectra.selection import listing, take

_FILL_VALUES = (-999, -9999, -99999, -32767, -32768, 32767, 65535)
_WATER_VAPOUR_NM = ((1330, 1480), (1780, 1980))


def mask_gaps(library: Library, feedback: Feedback) -> Library:
    """The library with NaN for fill values, less the spectra that have nothing else."""
    spectra = library.spectra
    fill = is_fill(spectra)
    fill |= _blanked(np.where(fill, np.nan, spectra), library)
    if fill.any():
        shown = listing((f"{value:g}" for value in np.unique(spectra[fill])[:5]), most=4)
        feedback.note(f"Fill values in the library ({shown}) were read as gaps.")
        library = replace(library, spectra=np.where(fill, np.nan, spectra))
    empty = np.isnan(library.spectra).all(axis=1)
    if not empty.any():
        return library
    names = listing(library.names[index] for index in np.flatnonzero(empty))
    feedback.warn(f"Spectra with no values were left out: {names}.")
    return take(library, np.flatnonzero(~empty))


def is_fill(spectra: np.ndarray) -> np.ndarray:
    return (np.abs(spectra) > 1e30) | np.isin(spectra, _FILL_VALUES)


def in_water_vapour(library: Library) -> np.ndarray:
    """The bands in which sunlight does not reach the ground."""
    centres = np.zeros(library.spectra.shape[1]) if library.wavelengths_nm is None else library.wavelengths_nm
    return np.any([(centres > low) & (centres < high) for low, high in _WATER_VAPOUR_NM], axis=0)


def _blanked(spectra: np.ndarray, library: Library) -> np.ndarray:
    """Bad bands that were overwritten with zero or a small negative number."""
    lit = (spectra > 0).sum(axis=1, keepdims=True) > 0  # an all-zero spectrum is shade, and stays
    if not lit.any():
        return np.zeros(spectra.shape, dtype=bool)
    low, high = np.fmin.reduce(spectra[lit[:, 0]]), np.fmax.reduce(spectra[lit[:, 0]])
    shared = (low == high) & np.isin(np.round(high, 6), (0, -0.005, -0.01, -1))
    if shared.mean() > 0.4:  # too many for bad bands: clear water is this dark in the infrared
        shared &= high < 0
    blanked = shared & np.isfinite(spectra)
    if (wavelengths_nm := library.wavelengths_nm) is not None:
        # Under water vapour, a run of zeros in one spectrum is a gap too.
        zero = (spectra == 0) & lit
        pairs = zero[:, 1:] & zero[:, :-1]
        runs = np.pad(pairs, ((0, 0), (1, 0))) | np.pad(pairs, ((0, 0), (0, 1)))
        lit_beyond = (spectra[:, wavelengths_nm > 1500] > 0).any(axis=1, keepdims=True)  # water is not
        blanked |= runs & in_water_vapour(library) & lit_beyond
    return blanked
