"""Sets of bands as people write them: "1-5, 200, 1340-1445 nm"."""

from __future__ import annotations

import re

import numpy as np

from ..errors import ParameterError

_NUMBER = r"\d+(?:\.\d+)?|\.\d+"
_UNIT = r"nm|nanomet(?:er|re)s?|[uμ]m|micromet(?:er|re)s?|microns?"
_ITEM = re.compile(
    rf"(?P<label>bands?\s*)?(?P<low>{_NUMBER})\s*(?P<first_unit>{_UNIT})?"
    rf"(?:\s*(?:[-‐‑‒–—−:]|\.\.+|to)\s*(?P<high>{_NUMBER})\s*(?P<unit>{_UNIT})?)?(?:[\s,;]+|$)"
)
_EXAMPLE = "write band numbers or wavelengths such as 1-5, 200, 1340-1445 nm"


def parse_bands(text: str, band_count: int, wavelengths_nm: np.ndarray | None) -> np.ndarray:
    """Which bands `text` names. Without a unit, whole numbers up to `band_count` are band numbers."""
    chosen = np.zeros(band_count, bool)
    rest = text.casefold().strip(" \t\r\n\xa0\ufeff,;\"'[]{}()")
    if comma := re.search(rf"\d,\d+\s*-\s*\d+,\d+\s*(?:{_UNIT})|\b\d,\d+\s*(?:[uμ]m|micro)", rest):
        raise ParameterError(
            f"EXCLUDE_BANDS has '{comma[0]}', whose commas may be decimal marks; write decimals with a "
            "point, and a space after each comma between items."
        )
    while rest:
        item = _ITEM.match(rest)
        if item is None:
            raise ParameterError(f"EXCLUDE_BANDS cannot be read from '{rest[:30]}'; {_EXAMPLE}.")
        chosen |= _bands_of(item, band_count, wavelengths_nm)
        rest = rest[item.end() :]
    return chosen


def _bands_of(item: re.Match, band_count: int, wavelengths_nm: np.ndarray | None) -> np.ndarray:
    written = item[0].strip().rstrip(",;")
    low, high = sorted((float(item["low"]), float(item["high"] or item["low"])))
    unit = item["unit"] or item["first_unit"]
    whole = "." not in item["low"] + (item["high"] or "")
    if not unit and whole and (low <= band_count or item["label"] or wavelengths_nm is None):
        if low < 1 or high > band_count or low != float(item["low"]):  # backwards, as in "1,34-1,45"
            raise ParameterError(
                f"EXCLUDE_BANDS has '{written}', but the bands run from 1 up to {band_count}; {_EXAMPLE}."
            )
        numbers = np.arange(1, band_count + 1)
        return (numbers >= low) & (numbers <= high)
    if wavelengths_nm is None:
        raise ParameterError(
            f"EXCLUDE_BANDS has '{written}', but the image has no wavelengths; give band numbers instead, "
            "or set WAVELENGTHS."
        )
    if not unit.startswith("n") if unit else high < 30:
        low, high = low * 1000, high * 1000
    if item["high"]:
        inside = (wavelengths_nm >= low - 1e-6) & (wavelengths_nm <= high + 1e-6)
    else:
        distance, span = np.abs(wavelengths_nm - low), np.nanmax(wavelengths_nm) - np.nanmin(wavelengths_nm)
        inside = (distance == np.nanmin(distance)) & (distance <= span / band_count)
    if not inside.any() and not unit:
        raise ParameterError(
            f"EXCLUDE_BANDS has '{written}', which is neither among the bands 1 to {band_count} nor among "
            f"their wavelengths; {_EXAMPLE}."
        )
    return inside


def format_bands(indices: np.ndarray) -> str:
    """0-based indices as band numbers that `parse_bands` reads back: "1-5, 200"."""
    numbers = np.unique(indices) + 1
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs if len(run))
