"""Which stored values are no measurement."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .reader import BandInfo

Range = tuple[float, float]
_HUGE = 1e15  # beyond this lie only fill values, such as -3.4e38 and 9.97e36


@dataclass(frozen=True)
class Gaps:
    ranges: tuple[Range, ...]  # a value in any band spoils the pixel, as NaN does
    zero_is_nodata: bool
    fills: tuple[float, ...] = ()  # positive values that mean nodata when every band has them

    @classmethod
    def of(cls, info: BandInfo, dtype: np.dtype, on_layer: Sequence[Range]) -> Gaps:
        # Only packed values, which have a positive offset, can rightly be as low as the customary -9999.
        lowest = -_HUGE if (info.offset > 0).any() else -9999.0
        declared = np.array(info.band_nodata or [None] * len(info.gain), float)
        foreign = {*declared[info.not_spectral]} - {*declared[~info.not_spectral]}  # as a quality band's 255
        ranges = [*((value, value) for value in info.nodata if value not in foreign), *as_ranges(on_layer)]
        ranges = [as_stored(limits, dtype) for limits in ranges]
        others = [limits for limits in ranges if limits != (0, 0) and limits[1] > lowest]
        highest = [(_HUGE, np.inf)] if dtype.kind == "f" else []
        return cls(((-np.inf, lowest), *highest, *others), zero_is_nodata=(0, 0) in ranges)

    def as_nan(self, stored: np.ndarray) -> np.ndarray:
        """Stored values as float32, with NaN in the gaps of single bands."""
        return np.where(within(stored, self.ranges), np.nan, stored).astype(np.float32)

    def valid(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        """The pixels that hold a measurement in every band of `parts`, each (bands, rows, columns)."""
        valid = ~self._filled(parts)
        for part in parts:
            # A quick reduction or two clears most blocks. NaN fails every comparison.
            low = part.min()
            met = [limits for limits in self.ranges if not low > limits[1]]
            high = part.max() if met else low
            if met := [limits for limits in met if not high < limits[0]]:
                valid &= ~within(part, met).any(axis=0)
            if np.isnan(low):
                valid &= ~np.isnan(part).any(axis=0)
        if self.zero_is_nodata:
            # Zero is also what dark pixels are clipped to, so a few zeros do not spoil one.
            zeros = sum(np.count_nonzero(part == 0, axis=0) for part in parts)
            valid &= 4 * zeros <= sum(map(len, parts))
        return valid

    def _filled(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        first = parts[0][0]
        filled = (first == parts[-1][-1]) & ((first <= 0) | np.isin(first, self.fills))
        for part in parts if filled.any() else ():
            filled &= (part == first).all(axis=0)
        return filled


def as_ranges(ranges: Sequence[Range]) -> list[Range]:
    """QGIS marks the open end of a range with NaN."""
    return [
        (-np.inf if np.isnan(low) else low, np.inf if np.isnan(high) else high)
        for low, high in ranges
        if not (np.isnan(low) and np.isnan(high))
    ]


def as_stored(limits: Range, dtype: np.dtype) -> Range:
    """A nodata value of -0.01 must match the float32 nearest to it."""
    if dtype != np.float32:
        return limits
    with np.errstate(over="ignore"):
        return float(np.float32(limits[0])), float(np.float32(limits[1]))


def within(values: np.ndarray, ranges: Sequence[Range]) -> np.ndarray:
    found = np.zeros_like(values, bool)
    for low, high in ranges:
        found |= values == low if low == high else (values >= low) & (values <= high)
    return found
