"""One band of a raster, read on another raster's grid."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from ...core.errors import ImageError, UnmixingError
from ...core.feedback import Feedback
from ...core.heights.survey import MEDIAN_POINTS, medians
from ...core.window import Window, cover
from ..rasters.grid import Grid
from ..rasters.placement import Placement
from .formats import open_image
from .gaps import Range, as_ranges, as_stored, within
from .reader import BandInfo, Reader

Opened = tuple[Reader, BandInfo]

_MOST_SOURCE_VALUES = 2**22  # read at once
_MOST_SIDE = 1024  # of the square of points that is looked up at once


class AlignedBand:
    """Picklable and thread-safe."""

    def __init__(
        self,
        source: str | os.PathLike | Opened,
        grid: Grid,
        *,
        band: int = 1,
        nodata: Sequence[Range] = (),
        label: str,
        error: type[UnmixingError],
        feedback: Feedback,
    ) -> None:
        self._band, self._error = band - 1, error
        with self._own_errors():
            self._reader, info = source if isinstance(source, tuple) else open_image(source, Feedback())
        self.title = f"{label} '{self._reader.name}'"
        self.files, self.source_grid = self._reader.files, self._reader.grid
        self.band_count, self.dtype = self._reader.band_count, self._reader.dtype
        if not 1 <= band <= self.band_count:
            raise error(f"{self.title} has no band {band}; choose one from 1 to {self.band_count}.")
        self.unit = info.units[self._band] if info.units else ""
        self.gain, self.offset = float(info.gain[self._band]), float(info.offset[self._band])
        ranges = as_ranges([*((value, value) for value in info.nodata), *nodata])
        self.voids = [as_stored(limits, self.dtype) for limits in ranges]
        self._placement = Placement(grid, self.source_grid, self.title, error, feedback)
        self.fineness = self._placement.fineness

    def read(self, window: Window) -> np.ndarray:
        """One value for each pixel; see `medians`."""
        values, side = np.empty(window[2:]), _MOST_SIDE // MEDIAN_POINTS
        for part in cover((window.rows, window.columns), side, side):
            placed = part._replace(row=part.row + window.row, column=part.column + window.column)
            values[part.slices] = medians(self.at, self.fineness, placed)
        return values

    def at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Float64 values at each crossing of ascending positions on the grid, in pixels.

        NaN in voids and beyond the source.
        """
        spacing = max(np.ptp(along) / max(len(along) - 1, 1) for along in (rows, columns)) * self.fineness
        source_side = (_MOST_SOURCE_VALUES / self.band_count) ** 0.5
        side = max(int(min(source_side / max(spacing, 1), _MOST_SIDE)), 1)
        values = np.empty((len(rows), len(columns)))
        for down, across in (part.slices for part in cover((len(rows), len(columns)), side, side)):
            values[down, across] = self._look_up(*self._placement.locate(rows[down], columns[across]))
        if (self.gain, self.offset) != (1, 0):
            values = values * self.gain + self.offset
        return values

    def close(self) -> None:
        self._reader.close()

    @contextmanager
    def _own_errors(self) -> Iterator[None]:
        try:
            yield
        except ImageError as cause:
            raise self._error(str(cause)) from cause

    def _look_up(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """`row` and `column` broadcast against each other."""
        # A point on a boundary falls to one side, whatever the rounding.
        row, column = np.floor(row + 1e-6), np.floor(column + 1e-6)
        row_inside, column_inside = (
            (row >= 0) & (row < self.source_grid.rows),
            (column >= 0) & (column < self.source_grid.columns),
        )
        inside = row_inside & column_inside
        if not inside.any():
            return np.full(inside.shape, np.nan)
        if row.shape == column.shape:
            row_inside = column_inside = inside
        (top, bottom), (left, right) = (
            (int(at[kept].min()), int(at[kept].max()))
            for at, kept in ((row, row_inside), (column, column_inside))
        )
        box = Window(top, left, bottom + 1 - top, right + 1 - left)
        with self._own_errors():
            stored, kept = self._reader.read(box)[self._band], self._reader.read_mask(box)
        at = (
            np.where(row_inside, row - top, 0).astype(int),
            np.where(column_inside, column - left, 0).astype(int),
        )
        values = _picked(stored, *at).astype(np.float64)
        low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
        if met := [limits for limits in self.voids if limits[0] <= high and limits[1] >= low]:
            inside &= ~within(values, met)
        values[~inside if kept is None else ~(inside & _picked(kept, *at))] = np.nan
        return values


def _picked(plane: np.ndarray, row: np.ndarray, column: np.ndarray) -> np.ndarray:
    if row.shape[1] == column.shape[0] == 1:  # several times quicker than a pair of indices
        return plane.take(row[:, 0], axis=0).take(column[0], axis=1)
    return plane[row, column]
