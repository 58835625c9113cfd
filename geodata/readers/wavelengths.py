"""Wavelengths and band widths in nanometres, from numbers whose unit may be missing or wrong."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from ...core.feedback import Feedback
from ...core.spectra.band_names import not_reflectance

_NM_PER_UNIT = {"nm": 1.0, "nano": 1.0, "um": 1e3, "μm": 1e3, "micro": 1e3, "mm": 1e6, "milli": 1e6}
_NM_PER_UNIT.update({"angstrom": 0.1, "met": 1e9})
_OPTICAL_NM = (100.0, 30_000.0)
_NUMBER = r"(?<![\d.,])(\d+(?:[.,]\d+)?)"
_IN_DESCRIPTION = (
    re.compile(rf"{_NUMBER}[\s_]*(nm|nanomet|[uμ]m|micro)"),
    re.compile(rf"(?:wavelength|wvl|wl)[\s_=:]*{_NUMBER}()"),
    re.compile(rf"\(\s*{_NUMBER}\s*()\)$"),
    re.compile(rf"^x?{_NUMBER}()$"),
)
_AFTER_A_WORD = re.compile(r"[a-z][\W_]*(\d{3,4}(?:[.,]\d+)?)()$")  # Red-668, rhos_443, R550


def to_nanometres(
    values: np.ndarray, units: Sequence[str], widths: np.ndarray | None, feedback: Feedback
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Wavelengths and widths in nm; None for what cannot be either. `units` has one for each band.

    Products give their empty bands a wavelength of zero, which becomes NaN.
    """
    known = np.isfinite(values) & (values > 0)
    if 2 * known.sum() < len(values) or not known.any():
        return None, None
    units = [unit for unit, kept in zip(units, known) if kept]
    axis = np.full((2, len(values)), np.nan)
    centres, widths = _converted(values[known], units, None if widths is None else widths[known], feedback)
    if centres is None:
        return None, None
    axis[0, known], axis[1, known] = centres, widths
    return axis[0], None if widths is None else axis[1]


def _converted(
    values: np.ndarray, units: Sequence[str], widths: np.ndarray | None, feedback: Feedback
) -> tuple[np.ndarray | None, np.ndarray | None]:
    whole_and_low = values.min() < 200 and bool((values == np.round(values)).all())
    counts_bands = whole_and_low and not _is_optical(values * _nm_per(units[0]))
    if (len(values) > 1 and np.ptp(values) == 0) or counts_bands:
        return None, None
    if units[0].casefold().startswith(("wavenumber", "cm-1", "1/cm")):
        return 1e7 / values, None if widths is None else _widths(1e7 * widths / values**2, 1e7 / values)
    factors = np.array([_nm_per(unit) for unit in units])
    if not _is_optical(values * factors):
        factor = next((factor for factor in (1.0, 1e3, 1e9) if _is_optical(values * factor)), None)
        if factor is None:
            return None, None
        label = f"are labelled '{units[0]}'" if units[0] else "have no unit"
        unit = {1.0: "nanometres", 1e3: "micrometres", 1e9: "metres"}[factor]
        feedback.note(
            f"The image's wavelengths {label} and run from {values.min():g} to {values.max():g}, "
            f"so they are read as {unit}."
        )
        factors = np.full(len(values), factor)
    wavelengths_nm = np.round(values * factors, 6)
    return wavelengths_nm, None if widths is None else _widths(widths * factors, wavelengths_nm)


def _nm_per(unit: str) -> float:
    unit = unit.strip().casefold()
    return next((factor for start, factor in _NM_PER_UNIT.items() if unit.startswith(start)), np.nan)


def _is_optical(wavelengths_nm: np.ndarray) -> bool:
    return bool(((wavelengths_nm >= _OPTICAL_NM[0]) & (wavelengths_nm <= _OPTICAL_NM[1])).all())


def _widths(widths: np.ndarray, wavelengths_nm: np.ndarray) -> np.ndarray | None:
    """Tools that convert the wavelengths' unit often forget the widths."""
    if not (np.isfinite(widths) & (widths > 0)).all():
        return None
    for factor in (1.0, 1e3, 1e-3):
        if 1e-4 < np.median(widths * factor / wavelengths_nm) < 0.5:
            return np.round(widths * factor, 6)
    return None


def from_descriptions(descriptions: Sequence[str]) -> tuple[np.ndarray, list[str]] | None:
    """Values and units from band names such as "band 8 (0.46 Micrometers)", "B1_450nm" or "450.5"."""
    named = ~not_reflectance(descriptions, len(descriptions))
    texts = [text.strip().casefold() for text, kept in zip(descriptions, named) if kept]
    for pattern in (*_IN_DESCRIPTION, _AFTER_A_WORD) if texts else ():
        found = [match for text in texts if (match := pattern.search(text))]
        if len(found) < len(texts):
            continue
        values = np.array([float(match[1].replace(",", ".")) for match in found])
        if pattern is _AFTER_A_WORD:  # or they might count bands, days or years
            plain = 350 <= values.min() < 1000 and values.max() <= 2600 and np.ptp(values) > 2 * len(values)
        else:  # bare whole numbers from low down are the numbers of the bands that were kept
            plain = found[0][2] or values.min() >= 300 or (values % 1).any()
        if plain:
            everywhere, units = np.full(len(named), np.nan), np.full(len(named), "", object)
            everywhere[named], units[named] = values, [match[2] for match in found]
            return everywhere, units.tolist()
    return None
