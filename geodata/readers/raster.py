"""Images that GDAL opens as ordinary rasters."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from osgeo import gdal, gdal_array

from ...core.errors import ImageError
from ...core.window import Window
from ..rasters.datasets import PerThread, checked, display_name, files_of, gdal_errors, open_raster
from ..rasters.grid import Grid
from .blocks import file_blocks

_MOST_CACHED_BYTES = 2**26


class _Handle:
    """One thread's dataset, which keeps nothing in GDAL's cache once it moves on to other blocks."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._block: tuple[int, int] | None = None
        self._open()

    def at(self, block: tuple[int, int]) -> gdal.Dataset:
        if block != self._block:
            self._block = block
            self._dataset.FlushCache()
            # Flushing does not reach the files behind a warped VRT; closing does.
            if gdal.GetCacheUsed() > self._cached_before + _MOST_CACHED_BYTES:
                del self._dataset
                self._open()
        return self._dataset

    def _open(self) -> None:
        self._dataset = open_raster(self._source, ImageError)
        self._cached_before = gdal.GetCacheUsed()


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
        self.block_shape = _block_shape(dataset)
        self._is_vrt = _is_plain_vrt(dataset)
        interleave = dataset.GetMetadataItem("INTERLEAVE", "IMAGE_STRUCTURE")
        self._by_pixel = interleave == "PIXEL" and not self._is_vrt
        self._stored_bands = count
        self._handles = PerThread()

    def read(self, window: Window) -> np.ndarray:
        shape = (window.rows, window.columns)
        if self._by_pixel:
            stored = np.empty((*shape, self._stored_bands), self.dtype).transpose(2, 0, 1)
        else:
            stored = np.empty((self._stored_bands, *shape), self.dtype)
        with gdal_errors(ImageError, self.name):
            dataset = self._dataset(window)
            if self._is_vrt:
                self._read_vrt(dataset, window, stored)
            else:
                checked(dataset.ReadAsArray(*_box(window), buf_obj=stored))
        return stored[: self.band_count]

    def read_mask(self, window: Window) -> np.ndarray | None:
        if not (self._has_alpha or self._has_mask):
            return None
        with gdal_errors(ImageError, self.name):
            last = self._dataset(window).GetRasterBand(self._stored_bands)
            return checked((last if self._has_alpha else last.GetMaskBand()).ReadAsArray(*_box(window))) > 0

    def close(self) -> None:
        self._handles.clear()

    def _read_vrt(self, dataset: gdal.Dataset, window: Window, stored: np.ndarray) -> None:
        """Band by band within each stored block: in any other order GDAL unpacks it again for every band."""
        bands = [dataset.GetRasterBand(number + 1) for number in range(self._stored_bands)]
        for block in file_blocks(self, window, values=1) if len(bands) > 1 else [window]:
            for band, plane in zip(bands, stored):
                checked(band.ReadAsArray(*_box(block), buf_obj=plane[block.within(window).slices]))

    def _dataset(self, window: Window) -> gdal.Dataset:
        rows, columns = self.block_shape
        handle = self._handles.get(lambda: _Handle(self.source))
        return handle.at((window.row // rows, window.column // columns))


def _box(window: Window) -> tuple[int, int, int, int]:
    return int(window.column), int(window.row), int(window.columns), int(window.rows)


def _is_plain_vrt(dataset: gdal.Dataset) -> bool:
    """A warped one has real blocks, like any other file."""
    return dataset.GetDriver().ShortName == "VRT" and "VRTWarped" not in dataset.GetMetadata("xml:VRT")[0]


def _block_shape(dataset: gdal.Dataset) -> tuple[int, int]:
    columns, rows = dataset.GetRasterBand(1).GetBlockSize()
    is_compressed = dataset.GetMetadataItem("COMPRESSION", "IMAGE_STRUCTURE")
    if dataset.GetDriver().ShortName == "GTiff" and not is_compressed:
        return min(rows, 64), columns  # part of a block is as quick to read, and needs less memory
    # A VRT's own blocks say nothing of how the files behind it are stored.
    if _is_plain_vrt(dataset) and len(dataset.GetFileList() or ()) > 1:
        with suppress(ImageError):  # the raw file of a VRT does not open by itself
            behind = open_raster(dataset.GetFileList()[-1], ImageError)
            if behind.RasterCount:
                columns, rows = behind.GetRasterBand(1).GetBlockSize()
                if columns == behind.RasterXSize:
                    by_band = behind.GetMetadataItem("INTERLEAVE", "IMAGE_STRUCTURE") != "PIXEL"
                    rows, columns = max(rows, 16 * by_band), dataset.RasterXSize
    return rows, columns


def _common_dtype(dataset: gdal.Dataset, name: str) -> np.dtype:
    codes = {dataset.GetRasterBand(number + 1).DataType for number in range(dataset.RasterCount)}
    if any(gdal.DataTypeIsComplex(code) for code in codes):
        raise ImageError(f"'{name}' holds complex numbers; choose a reflectance image.")
    return np.result_type(*(gdal_array.GDALTypeCodeToNumericTypeCode(code) for code in codes))
