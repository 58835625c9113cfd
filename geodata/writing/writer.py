"""GeoTIFFs that draw at once: tiled, compressed, with overviews and statistics made on the way."""

from __future__ import annotations

import math
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
from osgeo import gdal, gdal_array

from ...core.errors import OutputError
from ...core.window import Window, cover
from .failures import write_errors
from .text import printable

if TYPE_CHECKING:
    from ..rasters.grid import Grid

TILE = 256
_CACHED_BYTES = 8 << 20  # GDAL would otherwise keep what is written until its shared cache is full
_DIRECTORY_BYTES = 1 << 18
# Zstandard is quicker, but some builds of QGIS for macOS cannot open it.
_OPTIONS = ["TILED=YES", "INTERLEAVE=BAND", "BIGTIFF=IF_SAFER", "COMPRESS=DEFLATE", "ZLEVEL=1"]


class RasterWriter:
    """Takes each pixel at most once, in windows aligned to `TILE`. What is never written is nodata.

    `metadata`, and `band_metadata` (a dict per band), may be changed until the writer closes.
    `categories` names the values 0, 1, 2, ... of a class raster. `unit` is that of every band.
    """

    def __init__(
        self,
        path: str,
        grid: Grid,
        band_names: Sequence[str],
        *,
        dtype: str = "float32",
        nodata: float | None = math.nan,
        metadata: Mapping[str, str] | None = None,
        categories: Sequence[str] | None = None,
        unit: str = "",
    ) -> None:
        self.metadata = dict(metadata or {})
        self.band_metadata: list[dict[str, str]] = [{} for _ in band_names]
        self._name, self._dtype, self._nodata = os.path.basename(path), np.dtype(dtype), nodata
        self._categories = [printable(name) for name in categories or ()]
        self._statistics = [_Statistics() for _ in band_names]
        self._filled: Counter[tuple[int, Window]] = Counter()  # source pixels ready, by overview tile
        self._cached_bytes = 0
        factors = [2**level for level in range(1, math.ceil(math.log2(max(grid.shape) / TILE)) + 1)]
        self._shapes = [(-(-grid.rows // factor), -(-grid.columns // factor)) for factor in (1, *factors)]
        # GDAL can crash if the disk fills while it lays out a file's directories, so find out first.
        with open(path, "wb") as probe:
            probe.write(bytes(_DIRECTORY_BYTES))
        os.remove(path)
        with write_errors(self._name):
            kind = gdal_array.NumericTypeCodeToGDALTypeCode(self._dtype.type)
            driver = gdal.GetDriverByName("GTiff")
            self._dataset = driver.Create(str(path), grid.columns, grid.rows, len(band_names), kind, _OPTIONS)
        with write_errors(self._name):
            if grid.transform is not None:
                self._dataset.SetGeoTransform(tuple(grid.transform))
            if grid.crs_wkt:
                self._dataset.SetProjection(grid.crs_wkt)
            for band, name in zip(self._bands(0), band_names):
                band.SetDescription(printable(name))
                if unit:
                    band.SetUnitType(unit)
                if nodata is not None:
                    band.SetNoDataValue(nodata)
            if factors:
                self._dataset.BuildOverviews("NONE", factors)

    def __enter__(self) -> RasterWriter:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        try:
            if failure is None:
                with write_errors(self._name):
                    self._finish()
                    self._dataset = None
        finally:
            with suppress(OutputError), write_errors(self._name):  # the first error is the one to tell
                self._dataset = None

    def write(self, window: Window, array: np.ndarray) -> None:
        """Write (bands, rows, columns) values at `window`."""
        array = np.ascontiguousarray(array, self._dtype)
        for statistics, plane in zip(self._statistics, array):
            statistics.add(plane, self._nodata)
        with write_errors(self._name):
            self._put(0, window, array)
            if self._cached_bytes > _CACHED_BYTES:
                self._flush()

    def _bands(self, level: int) -> list[gdal.Band]:
        bands = [self._dataset.GetRasterBand(index + 1) for index in range(self._dataset.RasterCount)]
        return [band.GetOverview(level - 1) for band in bands] if level else bands

    def _put(self, level: int, window: Window, array: np.ndarray) -> None:
        """Write at one level, and make each tile of the next as soon as all its sources are there."""
        for band, plane in zip(self._bands(level), array):
            band.WriteArray(plane, window.column, window.row)
        self._cached_bytes += array.nbytes
        if level + 1 == len(self._shapes):
            return
        rows, columns = self._shapes[level]
        for part in cover((window.rows, window.columns), TILE, TILE):
            row, column = (
                at - at % (2 * TILE) for at in (window.row + part.row, window.column + part.column)
            )
            source = Window(row, column, min(2 * TILE, rows - row), min(2 * TILE, columns - column))
            self._filled[level, source] += part.rows * part.columns
            if self._filled[level, source] == source.rows * source.columns:
                self._reduce(level, source)

    def _reduce(self, level: int, source: Window) -> None:
        # Reading the source back keeps memory the same however wide the image is.
        del self._filled[level, source]
        place = source.column, source.row, source.columns, source.rows
        planes = [band.ReadAsArray(*place) for band in self._bands(level)]
        if any(plane is None for plane in planes):
            raise RuntimeError("a tile could not be read back")
        halved = np.array([_halve(plane) for plane in planes])
        self._put(level + 1, Window(source.row // 2, source.column // 2, *halved.shape[1:]), halved)

    def _flush(self) -> None:
        for level in range(len(self._shapes)):
            for band in self._bands(level):
                band.FlushCache()
        self._cached_bytes = 0

    def _finish(self) -> None:
        while self._filled:  # tiles beside windows that were never written
            self._reduce(*min(self._filled))
        self._flush()
        for key, value in self.metadata.items():
            self._dataset.SetMetadataItem(key, printable(value))
        for band, items, statistics in zip(self._bands(0), self.band_metadata, self._statistics):
            band.SetMetadata(items)
            if self._categories:
                band.SetCategoryNames(self._categories)
                band.SetDefaultRAT(_attribute_table(self._categories))
            if statistics.count:
                band.SetStatistics(*statistics.summary())
                percent = 100 * statistics.count / math.prod(self._shapes[0])
                band.SetMetadataItem("STATISTICS_VALID_PERCENT", f"{percent:.4g}")
        self._dataset.FlushCache()


class _Statistics:
    def __init__(self) -> None:
        self.count, self._low, self._high, self._sum, self._squares = 0, math.inf, -math.inf, 0.0, 0.0

    def add(self, plane: np.ndarray, nodata: float | None) -> None:
        valid = np.isfinite(plane) if nodata is None or math.isnan(nodata) else plane != nodata
        values = (plane if valid.all() else plane[valid]).astype(np.float64).ravel()
        if values.size:
            self.count += values.size
            self._low, self._high = min(self._low, float(values.min())), max(self._high, float(values.max()))
            self._sum += float(values.sum())
            self._squares += float(np.einsum("i,i", values, values))

    def summary(self) -> tuple[float, float, float, float]:
        """Minimum, maximum, mean and standard deviation."""
        mean = self._sum / self.count
        return self._low, self._high, mean, math.sqrt(max(self._squares / self.count - mean**2, 0))


def _attribute_table(categories: Sequence[str]) -> gdal.RasterAttributeTable:
    """From QGIS 3.30, Identify names a class by this."""
    table = gdal.RasterAttributeTable()
    table.CreateColumn("Value", gdal.GFT_Integer, gdal.GFU_MinMax)
    table.CreateColumn("Material", gdal.GFT_String, gdal.GFU_Name)
    for row, (value, name) in enumerate(pair for pair in enumerate(categories) if pair[1]):
        table.SetValueAsInt(row, 0, value)
        table.SetValueAsString(row, 1, name)
    return table


def _halve(plane: np.ndarray) -> np.ndarray:
    """The mean of the valid values in each 2 x 2 cell; for integers, which may be classes, the first."""
    if plane.dtype.kind != "f":
        return plane[::2, ::2]
    plane = np.pad(plane, [(0, size % 2) for size in plane.shape], mode="edge")
    valid = ~np.isnan(plane)
    with np.errstate(invalid="ignore"):
        return _sum_cells(np.where(valid, plane, 0)) / _sum_cells(valid.view(np.uint8))


def _sum_cells(plane: np.ndarray) -> np.ndarray:
    pairs = plane[::2] + plane[1::2]
    return pairs[:, ::2] + pairs[:, 1::2]
