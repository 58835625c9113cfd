"""Points and polygons, given as WKB in a grid's CRS, placed on its pixels."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence

import numpy as np
from osgeo import ogr, osr

from ...core.cover.outlines import Outlines, Rings
from ...core.errors import ParameterError
from .datasets import checked, gdal_errors
from .grid import Grid, Reprojection, horizontal_crs

_PLAIN_POLYGON, _PLAIN_MULTIPOLYGON = (struct.pack("<BI", 1, kind) for kind in (3, 6))
_FAIR_DISTORTION = 0.005  # of areas; UTM and national grids stay within it


def outlines(polygons: Sequence[bytes], grid: Grid) -> Outlines:
    """`polygons` are valid. An empty one, or one that is no polygon, covers nothing."""
    vertices, owners, is_hole = [], [], []
    for owner, wkb in enumerate(polygons):
        for number, ring in _rings(wkb):
            vertices.append(ring)
            owners.append(owner)
            is_hole.append(number > 0)
    x, y = np.frombuffer(b"".join(vertices), "<f8").reshape(-1, 2).T
    lengths = np.array([len(ring) // 16 for ring in vertices], int)
    rings = Rings(*grid.to_pixels(x, y), lengths, np.array(owners, int), np.array(is_hole, bool))
    return Outlines(rings, len(polygons))


def parts(wkb: bytes, dimension: int) -> list[ogr.Geometry]:
    """The single points (0), lines (1) or polygons (2) of any geometry, flat and without curves."""

    def split(geometry: ogr.Geometry) -> list[ogr.Geometry]:
        if ogr.GT_IsSubClassOf(geometry.GetGeometryType(), ogr.wkbGeometryCollection):
            return [part for member in geometry for part in split(member)]
        return [geometry.Clone()] if geometry.GetDimension() == dimension and not geometry.IsEmpty() else []

    if not wkb:
        return []
    with gdal_errors(ParameterError, "a geometry"):
        geometry = checked(ogr.CreateGeometryFromWkb(wkb)).GetLinearGeometry()
        geometry.FlattenTo2D()
        return split(geometry)


def merged(polygons: Sequence[ogr.Geometry]) -> bytes:
    """The union of valid polygons."""
    with gdal_errors(ParameterError, "a geometry"):
        return _as_wkb(checked(_collected(polygons).UnionCascaded())) if polygons else b""


def footprint(grid: Grid) -> bytes:
    corners = grid.to_map(grid.rows * np.array([0, 0, 1, 1, 0]), grid.columns * np.array([0, 1, 1, 0, 0]))
    return _PLAIN_POLYGON + struct.pack("<II", 1, 5) + np.column_stack(corners).astype("<f8").tobytes()


def pixel_areas(grid: Grid, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, bool]:
    """The area of the pixel at each place, and whether that is in m² rather than unknown map units.

    It is measured on the ellipsoid where the map's own plane is far from true, as in degrees or Web Mercator.
    """
    _, a, b, _, c, d = grid.drawn_transform
    drawn, crs = abs(a * d - b * c), horizontal_crs(grid.crs_wkt)
    if crs is None or grid.transform is None:
        return np.full(rows.shape, drawn), False
    flat = drawn * crs.GetLinearUnits() ** 2 if crs.IsProjected() else np.nan
    with gdal_errors(ParameterError, "the CRS of INPUT"):
        corners = grid.rows * np.array([0, 0, 1, 1]), grid.columns * np.array([0, 1, 0, 1])
        if not crs.IsGeographic() and not (abs(_ground(grid, *corners) / flat - 1) > _FAIR_DISTORTION).any():
            return np.full(rows.shape, flat), True
        return _ground(grid, rows, columns), True


def _ground(grid: Grid, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    crs = checked(horizontal_crs(grid.crs_wkt))
    geographic = crs.CloneGeogCS()
    middle = grid.to_map(np.array([grid.rows / 2]), np.array([grid.columns / 2]))
    to_degrees = np.degrees(geographic.GetAngularUnits())
    longitude, latitude = np.ravel(Reprojection(grid.crs_wkt, geographic.ExportToWkt())(*middle)) * to_degrees
    equal_area = osr.SpatialReference()
    equal_area.CopyGeogCSFrom(geographic)
    equal_area.SetLAEA(float(latitude), float(longitude), 0, 0)
    across, down = np.array([[-0.5, 0.5, 0, 0], [0, 0, -0.5, 0.5]])[..., None]
    x, y = Reprojection(grid.crs_wkt, equal_area.ExportToWkt())(*grid.to_map(rows + down, columns + across))
    return abs((x[1] - x[0]) * (y[3] - y[2]) - (x[3] - x[2]) * (y[1] - y[0]))


def _rings(wkb: bytes) -> Iterator[tuple[int, bytes]]:
    """Each ring's number in its polygon and its coordinates. OGR takes many times as long to give them."""
    if not wkb.startswith((_PLAIN_POLYGON, _PLAIN_MULTIPOLYGON)):
        wkb = _as_wkb(_collected(parts(wkb, 2)))
    at = 9 if wkb.startswith(_PLAIN_MULTIPOLYGON) else 0
    while at < len(wkb):
        (count,) = struct.unpack_from("<I", wkb, at + 5)
        at += 9
        for number in range(count):
            start, at = at + 4, at + 4 + 16 * struct.unpack_from("<I", wkb, at)[0]
            yield number, wkb[start:at]


def _collected(polygons: Sequence[ogr.Geometry]) -> ogr.Geometry:
    collection = ogr.Geometry(ogr.wkbMultiPolygon)
    for polygon in polygons:
        collection.AddGeometry(ogr.ForceToPolygon(polygon))
    return collection


def _as_wkb(geometry: ogr.Geometry) -> bytes:
    return bytes(geometry.ExportToIsoWkb(ogr.wkbNDR))
