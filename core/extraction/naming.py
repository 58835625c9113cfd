"""Plain words for a material, from its spectrum and height, where these are clear.

`raised` is the share of each of its pixels that stands well above the ground, or NaN.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..heights.open_ground import brightness_of

_GREEN_NM, _RED_NM, _INFRARED_NM, _WITHIN_NM = 555, 665, 840, 45
_LEAFY_NDVI = 0.45
_DARKEST_LEAVES, _BRIGHTEST_WATER = 0.1, 0.06  # in the near infrared
_WATER_FALL = 0.6  # from green to near infrared; skylight in a shadow falls less
_AGREEING = 0.8  # the share of a material's pixels that must be raised, or low, to call it so
_DARK, _BRIGHT = 0.5, 1.3  # of the scene's usual brightness


def kind_of(spectrum: np.ndarray, wavelengths_nm: np.ndarray | None, raised: np.ndarray) -> str:
    """One of "raised vegetation", "low vegetation", "vegetation", "water", or "" for anything less clear."""
    if wavelengths_nm is None:
        return ""
    off_nm = np.abs(np.subtract.outer((_GREEN_NM, _RED_NM, _INFRARED_NM), wavelengths_nm))
    if off_nm.min(axis=1).max() > _WITHIN_NM:
        return ""
    green, red, infrared = spectrum[off_nm.argmin(axis=1)]
    level = level_of(raised)
    if infrared < min(_WATER_FALL * green, _BRIGHTEST_WATER) and level != "raised":
        return "water"
    if infrared > _DARKEST_LEAVES and green > red and infrared - red > _LEAFY_NDVI * (infrared + red):
        return f"{level} vegetation".strip()
    return ""


def level_of(raised: np.ndarray) -> str:
    """Either "raised" or "low"; "" where the heights disagree or most are unknown."""
    known = raised[np.isfinite(raised)]
    if known.size <= raised.size / 2:
        return ""
    return "raised" if known.mean() >= _AGREEING else "low" if 1 - known.mean() >= _AGREEING else ""


def appearance_of(spectrum: np.ndarray, usual_brightness: float, kind: str, raised: np.ndarray) -> str:
    """Such as "bright, raised". It says what was seen, and stays true when the material is renamed."""
    relative, level = brightness_of(spectrum) / usual_brightness, level_of(raised)
    tone = "dark" if relative < _DARK else "bright" if relative > _BRIGHT else "medium bright"
    words = [tone, "leafy" * kind.endswith("vegetation"), level]
    may_be_shadow = tone == "dark" and kind != "water" and not np.isfinite(raised).any()
    return ", ".join(filter(None, words)) + "; may be shadow" * may_be_shadow


def first_names(kinds: Sequence[str]) -> list[str]:
    """A different name for each, since the same name would merge them."""
    seen: Counter[str] = Counter()
    names = []
    for number, kind in enumerate(kinds, start=1):
        seen[kind] += 1
        numbered = f"{kind} {seen[kind]}" if kinds.count(kind) > 1 else kind
        names.append(f"{numbered} (suggested)" if kind else f"material {number}")
    return names
