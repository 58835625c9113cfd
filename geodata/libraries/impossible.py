"""Single values that cannot be reflectance, such as 782.38 for 0.78238."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core.feedback import Feedback
from ...core.spectra.library import Library
from ...core.spectra.scale import BRIGHTEST, guess_scale
from .gaps import in_water_vapour, is_fill

_FEWEST_BANDS = 3  # of two values, either may be the odd one
_ABOVE_OWN_LEVEL = 2  # a spectrum that is high throughout is on another scale, which is reported elsewhere
_DARKEST = -0.25  # noise and over-corrected haze go a little below zero
_FAR_ABOVE = 100  # times a spectrum's median; leaves in the infrared are about 20 times their red
_DIMMEST_MIDDLE = 0.03  # below this, the median may be that of clear water in percent
_MOST_NAMED = 5


def mask_impossible(
    library: Library, source: str, feedback: Feedback, place: Callable[[float], str] | None = None
) -> Library:
    """The library with gaps for such values. `place` says where in the file a value stands."""
    spectra = np.where(is_fill(library.spectra) | (library.spectra == -1), np.nan, library.spectra)
    if not np.isfinite(spectra).any():
        return library
    counts = np.isfinite(spectra).sum(axis=1, keepdims=True)
    levels = _bright_levels(spectra, counts)
    brightest = float(np.nanmax(levels))
    full = max(guess_scale(brightest), library.scale or 0)
    high = (spectra > BRIGHTEST * full) & (spectra > _ABOVE_OWN_LEVEL * levels)
    low = (spectra < _DARKEST * full) & (-spectra > levels / 2)
    wrong = (high & (counts >= _FEWEST_BANDS)) | low
    if not wrong.any():
        return library
    noise = wrong & in_water_vapour(library) & (wrong.sum(axis=1, keepdims=True) > 1)
    if noise.any():
        feedback.note("Values in the water vapour bands that cannot be reflectance were read as gaps.")
    cells = np.argwhere(wrong & ~noise)
    if cells.size:
        named = [_describe(library, row, band, place) for row, band in cells[:_MOST_NAMED]]
        more = f"; and {len(cells) - len(named)} more" if len(cells) > len(named) else ""
        feedback.warn(
            f"In {source}, whose values otherwise run from 0 to {full:g}, what cannot be reflectance was "
            f"read as a gap: {'; '.join(named)}{more}. Unless it is a detector's noise, check the decimal "
            "point and the sign."
        )
    return replace(library, spectra=np.where(wrong, np.nan, library.spectra))


def _bright_levels(spectra: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Of each spectrum, unmoved by a tenth of its bands, or by any minority that lies far above the rest."""
    ordered = np.sort(spectra, axis=1)
    middle = np.take_along_axis(ordered, counts // 2, axis=1)
    near = (ordered <= np.maximum(_FAR_ABOVE * middle, BRIGHTEST)).sum(axis=1, keepdims=True)
    kept = np.where((middle >= _DIMMEST_MIDDLE) & (middle <= 1), near, counts)
    return np.take_along_axis(ordered, (kept - 1).clip(0) * 9 // 10, axis=1)


def _describe(library: Library, row: int, band: int, place: Callable[[float], str] | None) -> str:
    if library.wavelengths_nm is not None:
        where = f"at {library.wavelengths_nm[band]:g} nm"
    else:
        where = f"in band {library.band_names[band] if library.band_names else band + 1}"
    value = library.spectra[row, band]
    return f"{value:.8g} for “{library.names[row]}” {where}" + (f" ({place(value)})" if place else "")
