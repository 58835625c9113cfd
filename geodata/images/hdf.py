"""Reflectance cubes in HDF5 files, as NEON writes them.

GDAL's raster view of these has its axes swapped and no georeferencing, so they are read through its
multidimensional interface.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from osgeo import gdal, gdal_array

from ...core.errors import ImageError
from ...core.feedback import Feedback
from ...core.window import Window
from ..rasters.datasets import PerThread, checked, display_name, gdal_errors
from ..rasters.grid import Grid, epsg_wkt
from .headers import stand_in
from .metadata import numbers, plain
from .reader import MAX_BANDS, BandInfo, check_size
from .wavelengths import to_nanometres

_CUBE_NAMES = ("reflectancedata", "reflectance")
_WANTED = {*_CUBE_NAMES, "wavelength", "wavelengths", "fwhm", "goodwavelengths", "mapinfo", "epsgcode"}
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_ASSUMED_CHUNK = (256, 128)  # older GDAL does not tell; large, so that few chunks are unpacked twice
_LOCK = threading.RLock()  # the HDF5 library is seldom built to be thread-safe


class HdfReader:
    def __init__(self, path: str, array: Any, band_axis: int, grid: Grid) -> None:
        self.name = display_name(path)
        self.grid = grid
        self.files: tuple[str, ...] = (path,)
        self.band_count = _shape(array)[band_axis]
        self.dtype = np.dtype(
            gdal_array.GDALTypeCodeToNumericTypeCode(array.GetDataType().GetNumericDataType())
        )
        rows, columns = (size for axis, size in enumerate(array.GetBlockSize()) if axis != band_axis)
        self.block_shape = (rows, columns) if rows and columns else _ASSUMED_CHUNK
        self._array_name = array.GetFullName()
        self._band_axis = band_axis
        self._arrays = PerThread()

    def read(self, window: Window) -> np.ndarray:
        start, count = [int(window.row), int(window.column)], [int(window.rows), int(window.columns)]
        start.insert(self._band_axis, 0)
        count.insert(self._band_axis, self.band_count)
        with _LOCK, gdal_errors(ImageError, self.name):
            array = self._arrays.get(
                lambda: checked(_root(self.files[0]).OpenMDArrayFromFullname(self._array_name))
            )
            return np.moveaxis(checked(array.ReadAsArray(start, count)), self._band_axis, 0)

    def read_mask(self, window: Window) -> None:
        return None

    def close(self) -> None:
        with _LOCK:
            self._arrays.clear()


def is_hdf5(path: str) -> bool:
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE


def open_hdf(path: str, feedback: Feedback) -> tuple[HdfReader, BandInfo] | None:
    """None if the file has no reflectance cube beside a list of its wavelengths."""
    with _LOCK, gdal_errors(ImageError, path):
        root = _root(path)
        arrays = dict(_walk(root))
        cube = next((arrays[name] for name in _CUBE_NAMES if len(_shape(arrays.get(name))) == 3), None)
        axis = arrays.get("wavelength", arrays.get("wavelengths"))
        if cube is None or axis is None:
            return None
        shape, count = _shape(cube), int(np.prod(_shape(axis)))
        band_axis = next((index for index in (2, 0) if shape[index] == count), None)
        if band_axis is None:
            raise ImageError(
                f"'{display_name(path)}' lists {count} wavelengths for a cube of {shape}; download it again."
            )
        if band_axis == 0 and "mapinfo" not in arrays:
            return None  # GDAL's own view is right, and may be georeferenced
        rows, columns = shape[:2] if band_axis else shape[1:]
        check_size(display_name(path), rows, columns, count)
        reader = HdfReader(path, cube, band_axis, _grid(rows, columns, arrays))
        info = _band_info(cube, axis, arrays, feedback)
        parent = cube.GetFullName().rpartition("/")[0]
        group = checked(root.OpenGroupFromFullname(parent)) if parent else root
        return reader, _with_bad_windows(info, _attributes(group))


def _root(path: str) -> Any:
    flags = gdal.OF_MULTIDIM_RASTER | gdal.OF_VERBOSE_ERROR
    return checked(checked(gdal.OpenEx(path, flags)).GetRootGroup())


def _walk(group: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Every array by its `plain` name. Those nearer the root come last, and so win in a dict."""
    for name in (group.GetGroupNames() or ()) if depth < 8 else ():
        yield from _walk(checked(group.OpenGroup(name)), depth + 1)
    for name in group.GetMDArrayNames() or ():
        if plain(name) in _WANTED:
            yield plain(name), checked(group.OpenMDArray(name))


def _shape(array: Any) -> tuple[int, ...]:
    return () if array is None else tuple(dimension.GetSize() for dimension in array.GetDimensions())


def _text(array: Any) -> str:
    """A small array of strings or numbers, joined by commas."""
    if array is None or np.prod(_shape(array), dtype=float) > MAX_BANDS:
        return ""
    if array.GetDataType().GetClass() == gdal.GEDTC_STRING:
        return ",".join(item or "" for item in checked(array.Read()))
    return ",".join(map(str, checked(array.ReadAsArray()).ravel()))


def _attributes(holder: Any) -> dict[str, str]:
    return {
        plain(item.GetName()): ",".join(item.ReadAsStringArray() or ()) for item in holder.GetAttributes()
    }


def _grid(rows: int, columns: int, arrays: dict[str, Any]) -> Grid:
    if "mapinfo" not in arrays:
        return Grid(rows, columns)
    with stand_in({"mapinfo": _text(arrays["mapinfo"])}) as dataset:
        grid = replace(Grid.of(dataset), rows=rows, columns=columns)
    code = numbers(_text(arrays.get("epsgcode")))
    return replace(grid, crs_wkt=epsg_wkt(int(code[0])) or grid.crs_wkt) if len(code) == 1 else grid


def _band_info(cube: Any, axis: Any, arrays: dict[str, Any], feedback: Feedback) -> BandInfo:
    values = numbers(_text(axis))
    count = len(values)
    widths, good = (numbers(_text(arrays.get(name))) for name in ("fwhm", "goodwavelengths"))
    units = [axis.GetUnit() or _attributes(axis).get("units", "")] * count
    wavelengths_nm, fwhm_nm = to_nanometres(values, units, widths if len(widths) == count else None, feedback)
    attributes = _attributes(cube)
    factor = numbers(attributes.get("scalefactor", ""))
    nodata = [*numbers(attributes.get("dataignorevalue", "")), cube.GetNoDataValueAsDouble()]
    # NEON's Scale_Factor divides; the scale_factor of netCDF, which GDAL reports as a scale, multiplies.
    divides = len(factor) == 1 and factor[0] > 1
    return BandInfo(
        wavelengths_nm,
        fwhm_nm,
        flagged=good == 0 if len(good) == count else np.zeros(count, bool),
        gain=np.full(count, 1.0 if divides else cube.GetScale() or 1.0),
        offset=np.full(count, cube.GetOffset() or 0.0),
        scale_factor=float(factor[0]) if divides else None,
        nodata=tuple(value for value in nodata if value is not None and np.isfinite(value)),
    )


def _with_bad_windows(info: BandInfo, attributes: dict[str, str]) -> BandInfo:
    """NEON gives its bad bands as ranges, named Band_Window_1_Nanometers and so on."""
    for name, text in attributes.items():
        if (
            name.startswith("bandwindow")
            and len(limits := numbers(text)) == 2
            and info.wavelengths_nm is not None
        ):
            inside = (info.wavelengths_nm >= limits[0]) & (info.wavelengths_nm <= limits[1])
            info = replace(info, flagged=info.flagged | inside)
    return info
