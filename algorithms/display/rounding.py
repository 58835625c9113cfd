"""Shares and areas with no more digits than a map supports: its shares are off by a point or more."""

from __future__ import annotations

import numpy as np

from ...geodata.cover import Cover

M2_PER_HA = 10_000
_NOTHING = 1e-6  # a share that is only the rounding of stored fractions


def percent(share: float) -> str:
    """Never "0%" for something that is there, nor "100%" for something that is not alone."""
    if np.isnan(share):
        return "–"
    return (
        "< 1%" if _NOTHING < share <= 0.005 else "> 99%" if 0.995 <= share < 1 - _NOTHING else f"{share:.0%}"
    )


def percent_range(low: float, high: float) -> str:
    """Rounded outwards, so that it is never narrower than the interval."""
    return "–" if np.isnan(low) else "{:.0f}–{:.0f}%".format(*outwards(np.array(low), np.array(high)))


def outwards(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ends of an interval of shares, in whole percent."""
    return np.floor((100 * low).round(6)), np.ceil((100 * high).round(6))


def rounded_area(area: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """To the digit that stands for about 1% of the `whole` that it is part of."""
    decimals = _decimals(whole)
    scale = 10.0 ** abs(decimals)
    return np.where(decimals < 0, np.round(area / scale) * scale, np.round(area * scale) / scale)


def rounded_whole(whole: np.ndarray) -> np.ndarray:
    """A zone's own area is measured and not estimated, so it keeps its units and tens."""
    return np.where(_decimals(whole) < 0, np.round(whole), rounded_area(whole, whole))


def area_text(area: float, whole: float) -> str:
    """As `percent`, never 0 for something that is there."""
    if np.isnan(area):
        return "–"
    total = np.array(whole)
    decimals = int(_decimals(total))
    rounded = rounded_whole(total) if area == whole else rounded_area(np.array(area), total)
    is_trace = rounded == 0 and area > _NOTHING * whole
    return "< " * bool(is_trace) + f"{10.0**-decimals if is_trace else rounded:,.{max(decimals, 0)}f}"


def _decimals(whole: np.ndarray) -> np.ndarray:
    return 2 - np.floor(np.log10(2.5 * np.where(whole > 0, whole, 100)) + _NOTHING)


def areas_of(cover: Cover) -> np.ndarray:
    """Of each zone's part with data, in hectares if the map has a CRS."""
    return cover.data_area / M2_PER_HA if cover.in_m2 else cover.data_area
