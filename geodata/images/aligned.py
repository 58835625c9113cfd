"""One band of a raster, read on another raster's grid."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from ...core.errors import ImageError, UnmixingError
from ...core.feedback import Feedback
from ...core.window import Window, cover
from ..rasters.grid import Grid
from ..rasters.placement import Placement
from .formats import open_image
from .gaps import Range, as_ranges, as_stored, within

_MOST_SOURCE_VALUES = 2**22  # read at once
_MOST_SIDE = 512  # of the square of points that is looked up at once
_MOST_POINTS_A_SIDE = 5


class AlignedBand:
    """Picklable and thread-safe.

    A pixel takes the value under its centre or, where the source is finer, the median of values under
    it. Either is a value of the source, so steps stay sharp and voids never blend into their surroundings.
    """

    def __init__(
        self,
        source: str | os.PathLike,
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
            self._reader, info = open_image(source, Feedback())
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
        self._points = int(np.clip(round(self._placement.fineness), 1, _MOST_POINTS_A_SIDE))

    def read(self, window: Window) -> np.ndarray:
        """Float64 values (rows, columns), NaN in voids and beyond the source; the same in any window."""
        source_side = (_MOST_SOURCE_VALUES / self.band_count) ** 0.5
        side = max(int(min(source_side / max(self._placement.fineness, 1), _MOST_SIDE / self._points)), 1)
        values = np.empty((window.rows, window.columns))
        for part in cover((window.rows, window.columns), side, side):
            values[part.slices] = self._read_part(
                part._replace(row=part.row + window.row, column=part.column + window.column)
            )
        return values * self.gain + self.offset

    def close(self) -> None:
        self._reader.close()

    @contextmanager
    def _own_errors(self) -> Iterator[None]:
        try:
            yield
        except ImageError as cause:
            raise self._error(str(cause)) from cause

    def _read_part(self, window: Window) -> np.ndarray:
        points = self._points
        steps = (np.arange(points) + 0.5) / points
        rows, columns = (
            (np.arange(start, start + count)[:, None] + steps).ravel()
            for start, count in ((window.row, window.rows), (window.column, window.columns))
        )
        values = self._look_up(*self._placement.locate(rows, columns))
        if points == 1:
            return values
        under = values.reshape(window.rows, points, window.columns, points).transpose(0, 2, 1, 3)
        ordered = np.sort(under.reshape(window.rows, window.columns, -1))  # NaN sorts last
        middle = (np.count_nonzero(~np.isnan(ordered), axis=2, keepdims=True) - 1).clip(0) // 2
        return np.take_along_axis(ordered, middle, axis=2)[..., 0]

    def _look_up(self, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        row, column = (
            row + 1e-6,
            column + 1e-6,
        )  # a point on a boundary falls to one side, whatever the rounding
        inside = (
            (row >= 0) & (row < self.source_grid.rows) & (column >= 0) & (column < self.source_grid.columns)
        )
        values = np.full(row.shape, np.nan)
        if inside.any():
            row, column = row[inside].astype(int), column[inside].astype(int)
            top, left = int(row.min()), int(column.min())
            box = Window(top, left, int(row.max()) + 1 - top, int(column.max()) + 1 - left)
            with self._own_errors():
                stored, kept = self._reader.read(box)[self._band], self._reader.read_mask(box)
            at = (row - top, column - left)
            values[inside] = stored[at] if kept is None else np.where(kept[at], stored[at], np.nan)
        values[within(values, self.voids)] = np.nan
        return values
