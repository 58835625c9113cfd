"""The CRS of a point cloud, from the records of its LAS header."""

from __future__ import annotations

import re
import secrets
import struct
from collections.abc import Mapping
from typing import NamedTuple

from osgeo import gdal, osr

from ..rasters.grid import epsg_wkt, horizontal_crs
from .units import parsed_crs, stated_unit_m, vertical_unit_m

# The records' ids. Before LAS 1.4 the CRS is kept as GeoTIFF keeps it, with the tags' numbers as ids.
_WKT, _KEYS, _DOUBLES, _TEXTS = 2112, 34735, 34736, 34737
_GEOGRAPHIC, _PROJECTED, _PROJECTED_UNIT, _VERTICAL, _VERTICAL_UNIT = 2048, 3072, 3076, 4096, 4099
_PROJECTION_KEYS = (_PROJECTED, 3074, 3075, _PROJECTED_UNIT)
_UNITS = {9001: ("metre", 1.0), 9002: ("foot", 0.3048), 9003: ("US survey foot", 1200 / 3937)}
_VERTICAL_IN_WKT = re.compile(r'VERT_?CS\[.*?UNIT\["([^"]*)",\s*(\d+\.?\d*)', re.DOTALL)


class CloudCrs(NamedTuple):
    """What a file declares. Units are in metres, and None where it does not say."""

    wkt: str
    z_unit_m: float | None
    vertical_crs_unit_m: float | None
    xy_unit_m: float | None  # matters where `wkt` is empty
    remark: str  # on how `wkt` was found, for the log


def cloud_crs(records: Mapping[int, bytes]) -> CloudCrs:
    """`records` are the contents of the header's projection records, by id."""
    keys = _plain_keys(records.get(_KEYS, b""))
    text = records.get(_WKT, b"").partition(b"\0")[0].decode(errors="replace")
    crs, remark = parsed_crs(text), ""
    if crs is None:
        crs, remark = _from_keys(keys, records)
    # Some writers put the vertical CRS inside the projected one, where GDAL passes over it.
    nested = _VERTICAL_IN_WKT.search(text)
    wkt = crs.ExportToWkt() if crs else ""
    vertical = vertical_unit_m(wkt) or (stated_unit_m(nested[1], float(nested[2])) if nested else None)
    if vertical is None and _VERTICAL in keys:
        vertical = vertical_unit_m(epsg_wkt(keys[_VERTICAL]))
    z_unit, xy_unit = (
        _UNITS.get(keys.get(key, 0), ("", None))[1] for key in (_VERTICAL_UNIT, _PROJECTED_UNIT)
    )
    return CloudCrs(wkt if horizontal_crs(wkt) else "", z_unit, vertical, xy_unit, remark)


def flat_wkt(wkt: str) -> str:
    """Without its vertical CRS, if it has one."""
    horizontal = horizontal_crs(wkt) if vertical_unit_m(wkt) else None
    return horizontal.ExportToWkt() if horizontal else wkt


def _entries(directory: bytes) -> list[tuple[int, ...]]:
    """Each key's id, the record that holds its value (0: none), its length, and its value or place."""
    return [entry for entry in struct.iter_unpack("<4H", directory[8 : len(directory) // 8 * 8]) if entry[0]]


def _plain_keys(directory: bytes) -> dict[int, int]:
    return {key: value for key, record, _, value in _entries(directory) if record == 0}


def _from_keys(keys: dict[int, int], records: Mapping[int, bytes]) -> tuple[osr.SpatialReference | None, str]:
    # A projection that is user-defined must not be mistaken for the geographic CRS beneath it.
    is_projected = any(key in keys for key in _PROJECTION_KEYS)
    code = keys.get(_PROJECTED if is_projected else _GEOGRAPHIC)
    crs = parsed_crs(epsg_wkt(code) if code else "")
    if crs is None:
        crs = _as_geotiff(records) if is_projected else None
        return crs if crs and crs.IsProjected() else None, ""
    name, metres = _UNITS.get(keys.get(_PROJECTED_UNIT, 0), ("", None))
    if metres and crs.IsProjected() and abs(crs.GetLinearUnits() - metres) > 1e-9:
        remark = (
            f"The points' header gives the {name} as the unit of x and y, in place of the "
            f"{crs.GetLinearUnitsName()} of its EPSG:{code}; set CRS if that is wrong."
        )
        crs.SetLinearUnitsAndUpdateParameters(name, metres)
        return crs, remark
    return crs, ""


def _as_geotiff(records: Mapping[int, bytes]) -> osr.SpatialReference | None:
    """GDAL reads a user-defined projection only from a GeoTIFF, so it is handed one of a single pixel."""
    entries = sorted(_entries(records[_KEYS]))
    directory = b"".join(struct.pack("<4H", *entry) for entry in [(1, 1, 0, len(entries)), *entries])
    # Width, length, bits, black is zero, where the pixel is, and its bytes.
    tags = [(tag, 3, 1, value) for tag, value in {256: 1, 257: 1, 258: 8, 262: 1, 273: 8, 279: 1}.items()]
    body = bytes(8)
    for tag, kind, size in ((_KEYS, 3, 2), (_DOUBLES, 12, 8), (_TEXTS, 2, 1)):
        content = (
            directory if tag == _KEYS else records.get(tag, b"").replace(b"\0", b"|" if size == 1 else b"\0")
        )
        if len(content) > 4:  # a shorter one would have to lie in the tag itself
            tags.append((tag, kind, len(content) // size, 8 + len(body)))
            body += content + bytes(len(content) % 2)
    listing = struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *tag) for tag in tags) + bytes(4)
    path = f"/vsimem/{secrets.token_hex(8)}.tif"
    gdal.FileFromMemBuffer(path, b"II*\0" + struct.pack("<I", 8 + len(body)) + body + listing)
    try:
        dataset = gdal.Open(path)
        return parsed_crs(dataset.GetProjection()) if dataset else None
    except RuntimeError:
        return None
    finally:
        gdal.Unlink(path)
