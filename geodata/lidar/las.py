"""LAS and LAZ point clouds, read in chunks through laspy."""

from __future__ import annotations

import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from osgeo import osr

from ...core.errors import HeightError, MissingDependencyError
from ..optional import require
from ..rasters.datasets import display_name, gdal_errors, local_source
from ..rasters.grid import Extent, epsg_wkt

NOISE_CLASSES = (7, 18)
GROUND_CLASSES = (2, 8, 9)  # ground, its key points, water
METRES_PER_UNIT = {"metre": 1.0, "foot": 0.3048, "US survey foot": 1200 / 3937}
_CHUNK_BYTES = 2**24
# Keys of the GeoTIFF directory that LAS files before 1.4 keep their CRS in.
_GEOGRAPHIC, _PROJECTED, _PROJECTED_UNIT, _VERTICAL, _VERTICAL_UNIT = 2048, 3072, 3076, 4096, 4099
_UNIT_CODES = {9001: "metre", 9002: "foot", 9003: "US survey foot"}


class Points(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    is_ground: np.ndarray
    read: int  # how many points were read for these, noise included


@dataclass(frozen=True)
class Cloud:
    path: str
    count: int
    extent: Extent
    crs_wkt: str
    z_unit_m: float | None  # where the file declares it

    def chunks(self) -> Iterator[Points]:
        """Every point that is neither noise nor withheld."""
        with _reading(self.path) as reader:
            for points in reader.chunk_iterator(_CHUNK_BYTES // reader.header.point_format.size):
                classes = np.asarray(points.classification)
                kept = ~np.isin(classes, NOISE_CLASSES) & (np.asarray(points.withheld) == 0)
                x, y, z = (np.asarray(values)[kept] for values in (points.x, points.y, points.z))
                yield Points(x, y, z, np.isin(classes[kept], GROUND_CLASSES), len(points))


def open_cloud(source: str | os.PathLike) -> Cloud:
    path = local_source(source, HeightError)
    with gdal_errors(HeightError, path), open(path, "rb") as file:
        _check_layout(file, display_name(path))
    with _reading(path) as reader:
        header = reader.header
    if not header.point_count:
        raise HeightError(f"'{display_name(path)}' holds no points; choose another file.")
    with gdal_errors(HeightError, path):
        crs_wkt, z_unit_m = _crs([*header.vlrs, *(header.evlrs or ())])
    return Cloud(path, header.point_count, (*header.mins[:2], *header.maxs[:2]), crs_wkt, z_unit_m)


@contextmanager
def _reading(path: str) -> Iterator[Any]:
    laspy = require("laspy", "Reading LAS and LAZ files")
    try:
        # The parallel decoder trusts the sizes in a damaged file, and can take QGIS down with it.
        with laspy.open(path, laz_backend=(laspy.LazBackend.Lazrs, laspy.LazBackend.Laszip)) as reader:
            if reader.header.are_points_compressed and not laspy.LazBackend.detect_available():
                require("lazrs", "Reading LAZ files")
            yield reader
    except (GeneratorExit, KeyboardInterrupt, MissingDependencyError):
        raise
    except BaseException as cause:  # lazrs reports some damage with a panic, which is no Exception
        raise _damaged(display_name(path), str(cause)[:100]) from cause


def _damaged(name: str, evidence: str) -> HeightError:
    return HeightError(f"'{name}' is damaged or cut short ({evidence}); download it again.")


def _check_layout(file: BinaryIO, name: str) -> None:
    """Refuse counts that the file is too small for, before anything is allocated for them."""
    size = os.fstat(file.fileno()).st_size
    head = file.read(255).ljust(255, b"\0")
    if head[:4] != b"LASF":
        raise HeightError(f"'{name}' is not a LAS or LAZ file; choose one, or export the points as one.")
    start, records, point_format, point_bytes, points = struct.unpack_from("<IIBHI", head, 96)
    extended_start = extended_records = 0
    if head[25] >= 4:  # LAS 1.4
        extended_start, extended_records, points = struct.unpack_from("<QIQ", head, 235)
    if (
        start > size
        or records * 54 > start
        or (extended_records and extended_start + extended_records * 60 > size)
    ):
        raise _damaged(name, "its header describes records beyond its end")
    if point_format < 128:  # not compressed
        if start + points * point_bytes > size:
            raise _damaged(name, f"{size:,} bytes cannot hold {points:,} points")
    elif points and not _has_chunk_table(file, start, size):
        raise _damaged(name, "its table of chunks is missing")


def _has_chunk_table(file: BinaryIO, start: int, size: int) -> bool:
    def number(position: int, length: int) -> int:
        file.seek(position)
        return int.from_bytes(file.read(length), "little", signed=length == 8)

    table = number(start, 8)
    if table == -1:  # written to a stream, which puts the table's place last
        table = number(size - 8, 8)
    return start < table <= size - 8 and number(table + 4, 4) * 20 <= size


def _crs(records: list[Any]) -> tuple[str, float | None]:
    """The CRS, and the metres in a unit of height, as far as they are declared."""
    keys = {
        key.id: key.value_offset
        for record in records
        for key in getattr(record, "geo_keys", ())
        if key.tiff_tag_location == 0
    }
    texts = [record.string for record in records if record.record_id == 2112 and hasattr(record, "string")]
    # A projection that is user-defined must not be mistaken for the geographic CRS beneath it.
    code = keys.get(_PROJECTED, None if _PROJECTED_UNIT in keys else keys.get(_GEOGRAPHIC))
    crs = next(filter(None, map(_parsed, [*texts, epsg_wkt(code) if code else ""])), None)
    vertical = (
        crs if crs and crs.IsCompound() else _parsed(epsg_wkt(keys[_VERTICAL]) if _VERTICAL in keys else "")
    )
    z_unit_m = METRES_PER_UNIT.get(_UNIT_CODES.get(keys.get(_VERTICAL_UNIT, 0), ""))
    if z_unit_m is None and vertical is not None and vertical.IsVertical():
        z_unit_m = vertical.GetTargetLinearUnits("VERT_CS")
    return crs.ExportToWkt() if crs else "", z_unit_m


def _parsed(wkt: str) -> osr.SpatialReference | None:
    crs = osr.SpatialReference()
    with suppress(RuntimeError):
        if wkt and crs.ImportFromWkt(wkt.strip("\0 ")) == 0:
            return crs
    return None
