"""A quick guess at what a raster holds, from its header, its name and a few pixels."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from enum import Enum, auto
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from osgeo import gdal

from ...core.errors import ImageError
from ...core.spectra.selection import MAX_MATERIALS
from ..rasters.datasets import checked, gdal_errors, local_source, open_raster

# Words of names. The abbreviations include the French and German ones of national surveys.
_SURFACE = re.compile(r"dsm|chm|\b([bn]?dom|mn[sh]|heights?|canopy|surface|lidar)\b")
_TERRAIN = re.compile(r"dtm|\b(dem|dgm|mnt|terrain|ground|srtm)\b(?<!above ground)")
_NOT_HEIGHTS = re.compile(
    r"shade|slope|aspect|ndvi|mask|intensity|density|temperature|reflectance|class|truth|label|residual"
)
_PROBES = 5  # along each side
_RELIEF = (2, 2000)  # an index such as NDVI spans less, and a band of an image often more


class Kind(Enum):
    IMAGE = auto()
    PHOTOGRAPH = auto()  # three bands, or four of bytes
    FRACTIONS = auto()
    UNCERTAINTY = auto()
    SURFACE = auto()
    MAYBE_SURFACE = auto()  # by its values alone
    TERRAIN = auto()
    OTHER = auto()


class Contents(NamedTuple):
    kind: Kind
    run: frozenset[tuple[str, str]] = frozenset()  # the metadata of one of the plugin's results; else empty


def contents_of(source: str, name: str = "") -> Contents:
    """`name` is what the user calls it. A raster that is unreadable, or on the web, is `OTHER`."""
    try:
        stamp = os.stat(source).st_mtime_ns
    except (OSError, ValueError):  # such as one raster of several in a file
        stamp = 0
    return _contents(source, name, stamp)


@lru_cache(maxsize=1024)  # a dialog asks several times, of every raster in the project
def _contents(source: str, name: str, _stamp: int) -> Contents:
    try:
        dataset = open_raster(local_source(source, ImageError), ImageError)
        if not dataset.RasterCount:
            return Contents(Kind.OTHER)
        metadata = dataset.GetMetadata()
        is_result = "LIDAR_UNMIXING_FORMAT" in metadata and "SCENE" not in metadata  # not a simulated input
        run = metadata if is_result else {}
        with gdal_errors(ImageError, source):
            kind = _kind(dataset, [name, Path(source).stem], run)
    except ImageError:
        return Contents(Kind.OTHER)
    return Contents(kind, frozenset(run.items()))


def _kind(dataset: gdal.Dataset, names: list[str], run: dict[str, str]) -> Kind:
    first, count = dataset.GetRasterBand(1), dataset.RasterCount
    if 1 < count <= MAX_MATERIALS + 1 and _is_float(first) and _adds_up_to_one(dataset):
        return Kind.FRACTIONS
    if run and "SCHEME" in run:
        return Kind.UNCERTAINTY if count > 1 else Kind.OTHER
    if run and count > 2 and first.GetDescription() == "red" and "INPUT" not in run:  # a picture of an image
        return Kind.OTHER
    if count > 2:
        return Kind.PHOTOGRAPH if count <= 3 + (first.DataType == gdal.GDT_Byte) else Kind.IMAGE
    if run:  # only Point cloud to DSM writes heights
        heights = Kind.TERRAIN if "terrain" in first.GetDescription() else Kind.SURFACE
        return heights if "Z_UNIT" in run else Kind.OTHER
    if first.GetColorTable() or first.GetCategoryNames():
        return Kind.OTHER
    for name in [*names, first.GetDescription()]:
        words = " ".join(re.findall("[a-z]+", name.lower()))
        for pattern, kind in ((_NOT_HEIGHTS, Kind.OTHER), (_TERRAIN, Kind.TERRAIN), (_SURFACE, Kind.SURFACE)):
            if pattern.search(words):
                return kind
    if count == 1 and _is_float(first):
        values = [pixel[0] for pixel in _pixels(dataset)]
        if values and _RELIEF[0] < np.ptp(values) < _RELIEF[1]:
            return Kind.MAYBE_SURFACE
    return Kind.OTHER


def _is_float(band: gdal.Band) -> bool:
    return band.DataType in (gdal.GDT_Float32, gdal.GDT_Float64)


def _adds_up_to_one(dataset: gdal.Dataset) -> bool:
    bands = map(dataset.GetRasterBand, range(1, dataset.RasterCount + 1))
    means = [band.GetMetadataItem("STATISTICS_MEAN") for band in bands]
    if all(means):
        return abs(sum(map(float, means)) - 1) < 1e-3
    whole = (abs(pixel.sum() - 1) < 0.01 for pixel in _pixels(dataset))
    return next(whole, False) and all(whole)  # an image is given up at its first pixel


def _pixels(dataset: gdal.Dataset) -> Iterator[np.ndarray]:
    """Those with data, of a few that are spread over the raster."""
    nodata, steps = dataset.GetRasterBand(1).GetNoDataValue(), (np.arange(_PROBES) + 0.5) / _PROBES
    for row in (steps * dataset.RasterYSize).astype(int).tolist():
        for column in (steps * dataset.RasterXSize).astype(int).tolist():
            pixel = checked(dataset.ReadAsArray(column, row, 1, 1)).ravel().astype(float)
            if np.isfinite(pixel).all() and pixel[0] != nodata and (pixel.size == 1 or pixel.any()):
                yield pixel
