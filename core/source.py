"""A scene that is read a window at a time, and the sample of it on which global choices are made."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .heights.sun import Sun
from .heights.survey import Survey
from .sample import Sample, stacked
from .window import Window, cover

_PATCH = 60
_SAMPLE_PIXELS = 9 * _PATCH**2

HeightReader = Callable[[Window], np.ndarray]


@dataclass(frozen=True)
class Source:
    shape: tuple[int, int]
    read: Callable[[Window], tuple[np.ndarray, np.ndarray]]  # finite spectra, and which are valid
    dsm: HeightReader | None = None  # one height for each pixel, NaN in voids
    survey: Survey | None = None  # the same layer in all its detail
    pixel_m: float = 1.0
    sun: Sun | None = None  # as the product's metadata states it
    to_map: Callable[[Any, Any], tuple[Any, Any]] | None = None  # from a row and column to x and y

    def describe(self, row: float, column: float) -> str:
        """A place, for a message."""
        if self.to_map is None:
            return f"row {row:.0f}, column {column:.0f}"
        return "{:.7g}, {:.7g}".format(*self.to_map(row, column))


def take_sample(
    source: Source, check: Callable[[], None], wanted: Callable[[Window], bool] = lambda _: True
) -> Sample:
    """All of a small scene; of a large one, patches spread over its valid part, always the same ones."""
    rows, columns = source.shape
    if rows * columns <= _SAMPLE_PIXELS:
        candidates = [Window(0, 0, rows, columns)]
    else:
        candidates = cover(source.shape, _PATCH**2 // min(columns, _PATCH), _PATCH)
        # Steps by the plastic number spread any first few evenly over both axes.
        steps = np.arange(4 * len(candidates))[:, None] * [0.7548776662, 0.5698402910]
        row, column = ((steps + 0.5) % 1 * source.shape).T.astype(int)
        order = row // candidates[0].rows * -(-columns // _PATCH) + column // _PATCH
        candidates = [candidates[index] for index in dict.fromkeys([*order, *range(len(candidates))])]
    patches: list[tuple[Window, np.ndarray, np.ndarray]] = []
    pixels = 0
    for window in candidates:
        check()
        if not wanted(window):
            continue
        spectra, valid = source.read(window)
        if valid.any():
            patches.append((window, spectra, valid))
            pixels += valid.sum()
        if pixels >= _SAMPLE_PIXELS or len(patches) == 24:
            break
    windows, spectra_of, valid_of = zip(*patches or [(window, *source.read(window))])
    return Sample(list(windows), stacked(list(spectra_of), 0), stacked(list(valid_of), False))
