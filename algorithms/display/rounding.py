"""Shares and areas with no more digits than a map supports: its shares are off by a point or more."""

from __future__ import annotations

import numpy as np

M2_PER_HA = 10_000


def percent(share: float) -> str:
    """Never "0%" for something that is there, nor "100%" for something that is not alone."""
    if np.isnan(share):
        return "–"
    return "< 1%" if 1e-6 < share <= 0.005 else "> 99%" if 0.995 <= share < 1 - 1e-6 else f"{share:.0%}"


def percent_range(low: float, high: float) -> str:
    """Rounded outwards, so that it is never narrower than the interval."""
    return "–" if np.isnan(low) else "{:.0f}–{:.0f}%".format(*outwards(np.array(low), np.array(high)))


def outwards(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ends of an interval of shares, in whole percent."""
    return np.floor((100 * low).round(6)), np.ceil((100 * high).round(6))


def rounded_area(area: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """To the digit that stands for 0.1 to 1% of the `whole` that it is part of."""
    scale = 10.0 ** _decimals(whole)
    return np.where(scale < 1, np.round(area * scale) * np.round(1 / scale), np.round(area * scale) / scale)


def area_text(area: float, whole: float) -> str:
    rounded = rounded_area(np.array(area), np.array(whole))
    return "–" if np.isnan(area) else f"{rounded:,.{max(_decimals(np.array(whole)), 0):.0f}f}"


def _decimals(whole: np.ndarray) -> np.ndarray:
    return 2 - np.floor(np.log10(np.where(whole > 0, whole, 100)) + 1e-6)
