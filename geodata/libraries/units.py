"""Wavelength units."""

from __future__ import annotations

import re

import numpy as np

from ...core.feedback import Feedback
from .limits import FormatError

_NANOMETRES = re.compile(r"nano|(?<![a-z])nm(?![a-z])", re.IGNORECASE)
_MICROMETRES = re.compile(r"mi[ck]ro|(?<![a-z])[uµμ]m(?![a-z])", re.IGNORECASE)
_WAVENUMBERS = re.compile(r"wave.?number|cm\^?-1|1/cm", re.IGNORECASE)
_LONGEST_UM = 15  # a laboratory spectrum that goes beyond has values on the way
_NM_PER_OTHER_UNIT = {"angstroms": 0.1, "millimeters": 1e6, "mm": 1e6, "meters": 1e9, "m": 1e9}


def counts_bands(values: np.ndarray) -> bool:
    """Whether these are 1, 2, 3, … or 0, 1, 2, … rather than wavelengths."""
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())


def names_unit(text: str) -> bool:
    return bool(_NANOMETRES.search(text) or _MICROMETRES.search(text))


def to_nanometres(
    values: np.ndarray | None, unit: str, feedback: Feedback, *, fwhm: np.ndarray | None = None
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Band centres and widths in nm, or None where there are none. `unit` is any text that may name it."""
    if values is None or counts_bands(values):
        return None, None
    if not (np.isfinite(values) & (values > 0)).all():
        raise FormatError("has a wavelength that is missing, zero or negative; correct or delete that band")
    if _WAVENUMBERS.search(unit):
        return 1e7 / values, None
    small = values < _LONGEST_UM
    if small.any() and not small.all() and values[~small].min() > 10 * _LONGEST_UM:
        raise FormatError(
            f"has the wavelength {values[small][0]:g} beside {values[~small][0]:g}; give all in one unit, "
            "with no thousands separators"
        )
    factor = _NM_PER_OTHER_UNIT.get(unit.strip().lower())
    if factor is None:
        # No spectrum starts below 100 nm or above 100 µm, so the values outrank a label.
        factor, name, label = (1000, "µm", _MICROMETRES) if values.min() < 100 else (1, "nm", _NANOMETRES)
        if not label.search(unit):
            feedback.note(f"The library's wavelengths are read as {name}, going by their values.")
    if fwhm is None or fwhm.shape != values.shape or not (fwhm > 0).all():
        return np.round(values * factor, 6), None
    return np.round(values * factor, 6), np.round(fwhm * factor, 6)
