"""The arrays in an HDF5 or netCDF file.

GDAL's raster view of a cube takes its first axis for the bands, whatever that is, so these files are read
through its multidimensional interface.
"""

from __future__ import annotations

import math
import os
import re
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from osgeo import gdal, gdal_array

from ....core.errors import ImageError
from ...rasters.datasets import checked, display_name, driver_name, gdal_errors
from ..metadata import numbers, plain

LAYER = re.compile(r'(?i)(?:HDF5|NETCDF):"*(.+?)"*:([^:]+)')  # GDAL's name for a file's variable
_HDF5, _CLASSIC = b"\x89HDF\r\n\x1a\n", (b"CDF\x01", b"CDF\x02", b"CDF\x05")
_UNNAMED = re.compile(r"(phony_)?dim_?\d+")
_EVERYTHING = ["SHOW_ALL=YES"]  # or GDAL hides grid mappings, and the attributes that it interprets
_DEEPEST = 8  # groups may link in a circle
_MOST_VALUES = 2**27  # of an array that is read whole
_LOCK = threading.RLock()  # the HDF5 library is seldom built to be thread-safe


@dataclass(frozen=True)
class Variable:
    path: str
    shape: tuple[int, ...]
    dimensions: tuple[str, ...]  # `plain` names; "" where there is none
    dtype: np.dtype | None  # None for text
    chunk: tuple[int, ...]  # zeros where there are no chunks, or older GDAL does not tell
    attributes: dict[str, str]  # by `plain` name; lists are joined by commas

    @property
    def name(self) -> str:
        return plain(self.path.rpartition("/")[2])

    @property
    def group(self) -> str:
        return self.path.rpartition("/")[0]

    @property
    def is_cube(self) -> bool:
        return self.dtype is not None and sum(size > 1 for size in self.shape) > 2

    def listed(self, *keys: str) -> np.ndarray:
        """The numbers in the first of these attributes that is there."""
        return numbers(next((self.attributes[key] for key in keys if key in self.attributes), ""))


def is_container(path: str) -> bool:
    return os.path.isfile(path) and _signature(path).startswith((_HDF5, *_CLASSIC))


class Container:
    """Picklable and thread-safe."""

    def __init__(self, path: str) -> None:
        self.path, self.name = path, display_name(path)
        self.variables: list[Variable] = []  # those nearer the root first
        self.attributes: dict[str, dict[str, str]] = {}  # of each group; the root is ""
        self._open: dict[str, Any] = {}  # GDAL's objects by path, which threads take in turn
        with _LOCK, gdal_errors(ImageError, path):
            self._walk(self._root(), "")
        self.variables.sort(key=lambda variable: variable.path.count("/"))
        # The netCDF library reads the missing part of a classic file as zeros.
        if _signature(path).startswith(_CLASSIC) and sum(map(_bytes, self.variables)) > os.path.getsize(path):
            raise ImageError(f"'{self.name}' is shorter than its header says; download or copy it again.")

    def __getstate__(self) -> dict:
        return {**self.__dict__, "_open": {}}

    def find(self, *names: str, under: str = "") -> Variable | None:
        """The variable with the earliest of these `plain` names, in a group or below it."""
        inside = [variable for variable in self.variables if variable.path.startswith(f"{under}/")]
        return next((variable for name in names for variable in inside if variable.name == name), None)

    def read(self, variable: Variable, start: Sequence[int], count: Sequence[int]) -> np.ndarray:
        with _LOCK, gdal_errors(ImageError, self.path):
            return checked(self._array(variable).ReadAsArray([*map(int, start)], [*map(int, count)]))

    def values(self, variable: Variable | None) -> np.ndarray:
        """All of a small variable as floats, with NaN for fill; empty for None."""
        if variable is None or variable.dtype is None or not variable.shape:
            return numbers(",".join(self.texts(variable)))
        if math.prod(variable.shape) > _MOST_VALUES:
            raise self.refusal(f"{variable.path} claims a size of {variable.shape}")
        stored = self.read(variable, [0] * len(variable.shape), variable.shape)
        values = np.where(np.isin(stored, variable.listed("fillvalue").astype(stored.dtype)), np.nan, stored)
        gain, offset = [*variable.listed("scalefactor"), 1.0][0], [*variable.listed("addoffset"), 0.0][0]
        return values.astype(float) * gain + offset

    def texts(self, variable: Variable | None) -> list[str]:
        if variable is None or math.prod(variable.shape) > _MOST_VALUES:
            return []
        with _LOCK, gdal_errors(ImageError, self.path):
            array = self._array(variable)
            items = checked(array.Read()) if variable.dtype is None else checked(array.ReadAsArray()).ravel()
        return [str(item) if item is not None else "" for item in items]

    def crs_wkt(self, variable: Variable) -> str:
        """The CRS that GDAL makes of a grid mapping's parameters."""
        with _LOCK, gdal_errors(ImageError, self.path):
            crs = self._array(variable).GetSpatialRef()
            return crs.ExportToWkt() if crs else ""

    def layer_name(self, variable: Variable) -> str:
        """As GDAL and QGIS call it."""
        if any(variable.dimensions) and driver_name(self.path) == "netCDF":
            return f'NETCDF:"{self.path}":{variable.path if variable.group else variable.path[1:]}'
        return f'HDF5:"{self.path}":/{variable.path.replace(" ", "_")}'

    def refusal(self, reason: str) -> ImageError:
        return ImageError(
            f"The layout of '{self.name}' is not understood: {reason}. Convert it to GeoTIFF or ENVI with "
            "its provider's tools, or download it again."
        )

    def close(self) -> None:
        with _LOCK:
            self._open.clear()

    def _root(self) -> Any:
        if "/" not in self._open:
            flags = gdal.OF_MULTIDIM_RASTER | gdal.OF_VERBOSE_ERROR
            self._open["/"] = checked(checked(gdal.OpenEx(self.path, flags)).GetRootGroup())
        return self._open["/"]

    def _array(self, variable: Variable) -> Any:
        if variable.path not in self._open:
            self._open[variable.path] = checked(self._root().OpenMDArrayFromFullname(variable.path))
        return self._open[variable.path]

    def _walk(self, group: Any, path: str) -> None:
        self.attributes[path] = _attributes(group)
        self.variables += _variables(group, path)
        for name in (group.GetGroupNames() or ()) if path.count("/") < _DEEPEST else ():
            self._walk(checked(group.OpenGroup(name)), f"{path}/{name}")


def _signature(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read(len(_HDF5))


def _bytes(variable: Variable) -> int:
    """At least. Before 3.7, GDAL shows a plane of signed bytes, such as a mask, as Int16."""
    if variable.dtype is None:
        return 0
    may_be_bytes = variable.dtype == np.int16 and not variable.is_cube
    return math.prod(variable.shape) * (1 if may_be_bytes else variable.dtype.itemsize)


def _variables(group: Any, path: str) -> Iterator[Variable]:
    for name in group.GetMDArrayNames(_EVERYTHING) or ():
        try:
            array = checked(group.OpenMDArray(name))
        except RuntimeError:  # of a type that GDAL lacks, which no cube has
            continue
        kind, dimensions = array.GetDataType(), array.GetDimensions()
        code = gdal_array.GDALTypeCodeToNumericTypeCode(kind.GetNumericDataType())
        if kind.GetClass() == gdal.GEDTC_STRING or (code is not None and np.dtype(code).kind != "c"):
            yield Variable(
                f"{path}/{name}",
                tuple(dimension.GetSize() for dimension in dimensions),
                tuple(
                    "" if _UNNAMED.fullmatch(one.GetName()) else plain(one.GetName()) for one in dimensions
                ),
                None if code is None else np.dtype(code),
                tuple(array.GetBlockSize() or ()),
                _attributes(array),
            )


def _attributes(holder: Any) -> dict[str, str]:
    return {
        plain(item.GetName()): ",".join(item.ReadAsStringArray() or ())
        for item in holder.GetAttributes(_EVERYTHING)
        if item.GetDataType().GetClass() != gdal.GEDTC_COMPOUND
    }
