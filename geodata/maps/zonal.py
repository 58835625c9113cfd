"""The mean fractions in polygons, read a block at a time."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ...core.cover.outlines import Outlines, ZoneSums
from ...core.feedback import Feedback
from ...core.window import Window
from ..readers.blocks import file_blocks
from .fractions import Fractions
from .uncertainty import Uncertainty

_NO_DATA = 1e-7  # pixels; less than this is what rounding leaves in a zone with no data


class Means(NamedTuple):
    """The last axis is the zones. Means are over the part with data, and NaN where there is none."""

    pixels: np.ndarray  # with data, each counted by its share inside the zone
    shares: np.ndarray  # of each material, with shade divided out
    shade: np.ndarray | None
    errors: np.ndarray | None  # the root mean square uncertainty of each material
    total: float  # the mean sum of all bands where they were read, which is 1 for fractions
    map_pixels: int  # with data, if all of the map that was not read has some

    def pooled(self, areas: np.ndarray) -> Means:
        """All zones as one, weighted by their `areas` with data if those are known."""
        weights = areas if areas.sum() > 0 else self.pixels

        def mean(values: np.ndarray) -> np.ndarray:
            return np.nansum(values * weights, axis=-1, keepdims=True) / weights.sum()

        return self._replace(
            pixels=self.pixels.sum(keepdims=True),
            shares=mean(self.shares),
            shade=None if self.shade is None else mean(self.shade),
            errors=None if self.errors is None else np.sqrt(mean(self.errors**2)),
        )


def zonal_means(
    fractions: Fractions,
    zones: Outlines,
    feedback: Feedback,
    uncertainty: Uncertainty | None = None,
) -> Means:
    count, shade = len(fractions.materials), fractions.shade
    shape = fractions.grid.shape
    planes = 1 + count + (shade is not None) + (count if uncertainty else 0)
    sums = ZoneSums(zones, planes, shape)
    windows = [
        window for window in file_blocks(fractions.reader, Window(0, 0, *shape)) if zones.touch(window)
    ]
    total, places = 0.0, 0

    def read(window: Window) -> np.ndarray:
        nonlocal total, places
        values, valid = fractions.read(window)
        total, places = total + float(values.sum()), places + np.count_nonzero(valid)
        parts = [valid[None], fractions.divide_out_shade(values, valid)]
        if shade is not None:
            parts.append(values[shade, None])
        if uncertainty:
            parts.append(uncertainty.squared_errors(window, valid))
        return np.concatenate(parts)

    with ThreadPoolExecutor(1) as reader:  # it stays one block ahead of the sums
        coming = [reader.submit(read, window) for window in windows[:1]]
        for number, window in enumerate(windows):
            feedback.progress(number / len(windows))
            coming += [reader.submit(read, following) for following in windows[number + 1 : number + 2]]
            sums.add(window, coming.pop(0).result())
    pixels = np.where(sums.totals[0] > _NO_DATA, sums.totals[0], 0)
    means = sums.totals[1:] / np.where(pixels > 0, pixels, np.nan)
    shades, errors = None if shade is None else means[count], None
    if uncertainty:
        uncertainty.check()
        errors = np.sqrt(means[-count:].clip(0))
    unread = shape[0] * shape[1] - sum(window.rows * window.columns for window in windows)
    return Means(pixels, means[:count], shades, errors, total / max(places, 1), places + unread)
