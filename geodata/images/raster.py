"""Images that GDAL opens as ordinary rasters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from osgeo import gdal, gdal_array

from ...core.errors import ImageError
from ...core.window import Window
from ..datasets import PerThread, checked, display_name, files_of, gdal_errors, open_raster
from ..grid import Grid


@dataclass
class _Handle:
    dataset: gdal.Dataset
    cached_blocks: tuple[int, ...] = ()


class RasterReader:
    def __init__(self, source: str, dataset: gdal.Dataset) -> None:
        self.source = source
        self.name = display_name(source)
        self.grid = Grid.of(dataset)
        self.files = files_of(dataset, ImageError)
        count = dataset.RasterCount
        first, last = dataset.GetRasterBand(1), dataset.GetRasterBand(count)
        # GDAL calls the fourth of four byte bands alpha even when it is near infrared.
        self._has_alpha = count not in (1, 4) and last.GetColorInterpretation() == gdal.GCI_AlphaBand
        self._has_mask = first.GetMaskFlags() == gdal.GMF_PER_DATASET
        self.band_count = count - self._has_alpha
        self.dtype = _common_dtype(dataset, self.name)
        self.block_shape: tuple[int, int] = tuple(first.GetBlockSize()[::-1])
        self._by_pixel = dataset.GetMetadataItem("INTERLEAVE", "IMAGE_STRUCTURE") == "PIXEL"
        self._stored_bands = count
        self._handles = PerThread()

    def read(self, window: Window) -> np.ndarray:
        shape = (window.rows, window.columns)
        if self._by_pixel:
            stored = np.empty((*shape, self._stored_bands), self.dtype).transpose(2, 0, 1)
        else:
            stored = np.empty((self._stored_bands, *shape), self.dtype)
        with gdal_errors(ImageError, self.source):
            checked(self._dataset(window).ReadAsArray(*_box(window), buf_obj=stored))
        return stored[: self.band_count]

    def read_mask(self, window: Window) -> np.ndarray | None:
        if not (self._has_alpha or self._has_mask):
            return None
        with gdal_errors(ImageError, self.source):
            last = self._dataset(window).GetRasterBand(self._stored_bands)
            return checked((last if self._has_alpha else last.GetMaskBand()).ReadAsArray(*_box(window))) > 0

    def close(self) -> None:
        self._handles.clear()

    def _dataset(self, window: Window) -> gdal.Dataset:
        """This thread's dataset, with nothing in GDAL's cache but blocks that `window` needs."""
        handle = self._handles.get(lambda: _Handle(open_raster(self.source, ImageError)))
        rows, columns = self.block_shape
        blocks = (window.row // rows, window.column // columns)
        if blocks != handle.cached_blocks:
            handle.dataset.FlushCache()
            handle.cached_blocks = blocks
        return handle.dataset


def _box(window: Window) -> tuple[int, int, int, int]:
    return int(window.column), int(window.row), int(window.columns), int(window.rows)


def _common_dtype(dataset: gdal.Dataset, name: str) -> np.dtype:
    codes = {dataset.GetRasterBand(number + 1).DataType for number in range(dataset.RasterCount)}
    if any(gdal.DataTypeIsComplex(code) for code in codes):
        raise ImageError(f"'{name}' holds complex numbers; choose a reflectance image.")
    return np.result_type(*(gdal_array.GDALTypeCodeToNumericTypeCode(code) for code in codes))
