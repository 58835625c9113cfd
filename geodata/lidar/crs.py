"""The CRS of a point cloud, from the records of its LAS header."""

from __future__ import annotations

from contextlib import suppress

from osgeo import osr


def parsed_crs(wkt: str) -> osr.SpatialReference | None:
    crs = osr.SpatialReference()
    with suppress(RuntimeError):
        if wkt and crs.ImportFromWkt(wkt.strip("\0 ")) == 0:
            return crs
    return None
