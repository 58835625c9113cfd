"""ENVI images.

GDAL reads the missing part of a short file as zeros, ignores all of a header that follows a very long
line, byte order included, and is slow on pixel-interleaved files. So it is only asked for metadata.
"""

from __future__ import annotations

import gzip
import os
import re
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
from osgeo import gdal

from ...core.errors import ImageError
from ...core.feedback import Feedback
from ...core.window import Window
from ..rasters.datasets import display_name, gdal_errors, open_raster
from .headers import stand_in
from .metadata import band_info
from .raster import RasterReader
from .reader import BandInfo, check_size

_AXES = {"bsq": (0, 1, 2), "bil": (1, 0, 2), "bip": (1, 2, 0)}  # of (bands, rows, columns), slowest first
_LONGEST_GDAL_LINE = 9999


def open_envi(
    path: str, header_path: str, header: dict[str, str], feedback: Feedback
) -> tuple[RasterReader, BandInfo]:
    name = display_name(path)
    bands, rows, columns = (_whole(header, key, name) for key in ("bands", "lines", "samples"))
    check_size(name, rows, columns, bands)
    dataset = _as_gdal_sees_it(path, header_path, header)
    compressed = _whole(header, "file compression", name, "0") != 0
    if compressed and dataset is None:
        raise ImageError(f"GDAL cannot read the header of the compressed '{name}'; unpack it with gunzip.")
    for_gdal = {**header, "bands": str(bands), "datatype": str(_whole(header, "data type", name))}
    with nullcontext(dataset) if dataset is not None else stand_in(for_gdal) as described:
        reader = RasterReader(path, described) if compressed else _RawReader(path, described, header)
        info = band_info(described, reader.band_count, header, feedback)
    reader.grid = replace(reader.grid, rows=rows, columns=columns)
    # Every seek in a compressed file unpacks much of it again.
    reader.block_shape = (rows if compressed else 1, columns)
    if dataset is None:
        reader.files = (path, header_path)
    if header.get("mapinfo") and not reader.grid.transform and not reader.grid.crs_wkt:
        feedback.warn(
            f"The map info in the header of '{name}' gives no position, so it is not georeferenced."
        )
    expected_bytes = (
        _whole(header, "header offset", name, "0") + bands * rows * columns * reader.dtype.itemsize
    )
    found_bytes = _unpacked_length(path, expected_bytes) if compressed else os.path.getsize(path)
    sizes = f"'{name}' holds {found_bytes:,} bytes but its header describes {expected_bytes:,}"
    if found_bytes < expected_bytes:
        raise ImageError(f"{sizes}; copy the file again, or correct the header.")
    if found_bytes > expected_bytes + 4096:
        feedback.warn(f"{sizes}; check the header's samples, lines, bands and data type.")
    return reader, info


class _RawReader(RasterReader):
    def __init__(self, path: str, dataset: gdal.Dataset, header: dict[str, str]) -> None:
        super().__init__(path, dataset)
        interleave = header.get("interleave", "bsq").lower()
        if interleave not in _AXES:
            raise ImageError(
                f"The header of '{self.name}' has interleave '{interleave[:20]}'; set bsq, bil or bip."
            )
        self._axes = _AXES[interleave]
        self._offset = _whole(header, "header offset", self.name, "0")
        self._big_endian = bool(_whole(header, "byte order", self.name, "0"))

    def read(self, window: Window) -> np.ndarray:
        sizes, starts, counts = (
            [values[axis] for axis in self._axes]
            for values in (
                (self._stored_bands, *self.grid.shape),
                (0, window.row, window.column),
                (self._stored_bands, window.rows, window.columns),
            )
        )
        stored = np.empty(counts, self.dtype.newbyteorder(">" if self._big_endian else "<"))
        # The window lies in the file as runs of bytes, one for each index along the `outer` slowest axes.
        outer = max((axis for axis in range(3) if counts[axis] < sizes[axis]), default=0)
        firsts = [np.arange(counts[axis] if axis < outer else 1) + starts[axis] for axis in range(3)]
        positions = np.ravel_multi_index(np.ix_(*firsts), sizes).ravel() * stored.itemsize + self._offset
        runs = stored.reshape(len(positions), -1).view(np.uint8)
        with gdal_errors(ImageError, self.source), open(self.source, "rb") as file:
            for position, run in zip(positions.tolist(), runs):
                file.seek(position)
                if file.readinto(run) != len(run):
                    raise EOFError("it ends early")
        return stored.astype(self.dtype, copy=False).transpose(np.argsort(self._axes))[: self.band_count]


def _as_gdal_sees_it(path: str, header_path: str, header: dict[str, str]) -> gdal.Dataset | None:
    """None where GDAL cannot read all of the header. Its view adds what an .aux.xml file holds."""
    with open(header_path, "rb") as file:
        if max(map(len, file.read().splitlines())) >= _LONGEST_GDAL_LINE:
            return None
    try:
        dataset = open_raster(path, ImageError)
    except ImageError:
        return None
    misses_map = "mapinfo" in header and dataset.GetGeoTransform(can_return_null=True) is None
    return None if misses_map else dataset


def _whole(header: dict[str, str], key: str, name: str, default: str = "") -> int:
    found = re.fullmatch(r"([0-9]{1,20})(\.0*)?\s*(;.*)?", header.get(key.replace(" ", "")) or default)
    if found is None:
        raise ImageError(f"The header of '{name}' has no whole number for '{key}'; correct it.")
    return int(found[1])


def _unpacked_length(path: str, expected_bytes: int) -> int:
    with open(path, "rb") as file:
        file.seek(-4, os.SEEK_END)
        if int.from_bytes(file.read(), "little") == expected_bytes % 2**32:  # gzip ends with the length
            return expected_bytes
    with gzip.open(path) as unpacked:
        return unpacked.seek(0, os.SEEK_END)
