"""One band of a raster, read on another raster's grid."""

from __future__ import annotations

import os
from collections.abc import Sequence

import numpy as np
from osgeo import gdal, gdal_array

from ..core.errors import UnmixingError
from ..core.feedback import Feedback
from ..core.window import Window, cover
from .datasets import PerThread, checked, display_name, files_of, gdal_errors, local_source, open_raster
from .grid import Grid
from .images.gaps import Range, as_ranges, as_stored, within
from .placement import Placement

_MOST_SOURCE_PIXELS = 2**22  # read at once
_MOST_POINTS = 2**20  # looked up at once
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
        self._source, self._band, self._error = local_source(source, error), band, error
        self.name = display_name(self._source)
        dataset = open_raster(self._source, error)
        if not 1 <= band <= dataset.RasterCount:
            raise error(
                f"{label} '{self.name}' has {dataset.RasterCount} band(s) and no band {band}; choose one it has."
            )
        self.files = files_of(dataset, error)
        self.band_count = dataset.RasterCount
        self.source_grid = Grid.of(dataset)
        stored = dataset.GetRasterBand(band)
        self.dtype = np.dtype(gdal_array.GDALTypeCodeToNumericTypeCode(stored.DataType))
        self.unit = stored.GetUnitType() or ""
        self.gain, self.offset = stored.GetScale() or 1.0, stored.GetOffset() or 0.0
        declared = [(stored.GetNoDataValue(),) * 2] if stored.GetNoDataValue() is not None else []
        self.voids = [as_stored(limits, self.dtype) for limits in as_ranges([*declared, *nodata])]
        self._has_mask = bool(stored.GetMaskFlags() & gdal.GMF_PER_DATASET)
        self._placement = Placement(grid, self.source_grid, f"{label} '{self.name}'", error, feedback)
        self._points = int(np.clip(round(self._placement.fineness), 1, _MOST_POINTS_A_SIDE))
        self._datasets = PerThread()

    def read(self, window: Window) -> np.ndarray:
        """Float64 values (rows, columns), NaN in voids and beyond the source; the same in any window."""
        side = min(_MOST_SOURCE_PIXELS**0.5 / self._placement.fineness, _MOST_POINTS**0.5 / self._points)
        values = np.empty((window.rows, window.columns))
        for part in cover(values.shape, max(int(side), 1), max(int(side), 1)):
            values[part.slices] = self._read_part(
                part._replace(row=part.row + window.row, column=part.column + window.column)
            )
        return values * self.gain + self.offset

    def close(self) -> None:
        self._datasets.clear()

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
            box = (left, top, int(column.max()) + 1 - left, int(row.max()) + 1 - top)
            values[inside] = self._read_source(box)[row - top, column - left]
        return values

    def _read_source(self, box: tuple[int, int, int, int]) -> np.ndarray:
        dataset = self._datasets.get(lambda: open_raster(self._source, self._error))
        with gdal_errors(self._error, self._source):
            band = dataset.GetRasterBand(self._band)
            values = checked(band.ReadAsArray(*box)).real.astype(np.float64)
            if self._has_mask:
                values[checked(band.GetMaskBand().ReadAsArray(*box)) == 0] = np.nan
            dataset.FlushCache()
        values[within(values, self.voids)] = np.nan
        return values
