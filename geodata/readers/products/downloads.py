"""The image of a product that is given by its metadata, its archive, a quality layer or one band."""

from __future__ import annotations

import os
import re
from typing import NamedTuple

from osgeo import gdal

from ....core.errors import ImageError
from ....core.spectra.band_names import band_key
from ....core.spectra.sensors import LANDSAT_OLI, SENTINEL_2, sensor_of
from ...rasters.datasets import checked, display_name, open_raster
from ...rasters.grid import Grid
from .companions import RASTER, companions, identifier, is_known

# Files that hold all the bands; surface reflectance comes first.
_CUBES = (
    rf"SPECTRAL_IMAGE.*{RASTER}",
    rf"Analytic\w*_SR.*{RASTER}",
    r"_RFL(_.*)?\.nc$",
    rf"_[13][AB]_Analytic(?!.*udm).*{RASTER}",
)
_BAND = rf"(?:^|[._-])B\d\d?A?(?:[._-].*)?{RASTER}"
_METADATA = re.compile(
    r"(?:MTL|MTD_|metadata|history|INSPIRE|manifest|_ANG|stac|cmr).*\.(?:txt|xml|json|safe)$", re.I
)
_NOT_THE_IMAGE = re.compile(r"-QL_|_udm|_(?:MASK|RFLUNCERT|UNC|OBS)_.*\.nc$|_(?:TCI|PVI)[._]", re.I)
_SAFE_FILE = re.compile(r"MTD_(?:MSI\w+|TL)\.xml$|manifest\.safe$|INSPIRE\.xml$", re.I)
_ARCHIVES = {".zip": "/vsizip/", ".tar": "/vsitar/", ".tar.gz": "/vsitar/"}
_LEFT_OUT = {SENTINEL_2: ("b1",), LANDSAT_OLI: ("b8",)}  # of other pixel sizes, and made for other ends
_MIDDLE_BAND = "b5"  # has Sentinel-2's 20 m pixels, at which most of its bands are measured


class Found(NamedTuple):
    source: str  # for GDAL to open
    name: str
    summary: str


def is_no_image(path: str) -> bool:
    """Whether this is plainly a product's metadata or archive."""
    return bool(_METADATA.search(os.path.basename(path)) or _archive(path))


def is_part(path: str, band_count: int) -> bool:
    """Whether a raster may be only one of its product's files."""
    return band_count == 1 or (is_known(path) and bool(_NOT_THE_IMAGE.search(os.path.basename(path))))


def product_image(path: str) -> Found | None:
    """None if no image of a known product comes with the file."""
    if _archive(path) or _SAFE_FILE.search(path):
        folder = _archive(path) + path if _archive(path) else os.path.dirname(path)
        inside = sorted(name for name in gdal.ReadDirRecursive(folder) or () if is_known(name))
        inside = [name for name in inside if re.search("|".join([*_CUBES, _BAND]), name, re.I)]
        if not inside:
            return None
        if len({identifier(name) for name in inside}) > 1:
            raise ImageError(f"'{display_name(path)}' holds several scenes; unpack it, and choose one.")
        return _beside(f"{folder}/{inside[0]}", "")
    return _beside(path, band_key(os.path.splitext(os.path.basename(path))[0]))


def _beside(path: str, given_band: str) -> Found | None:
    for pattern in _CUBES:
        for cube in (cube for cube in companions([path], pattern) if cube != path or not given_band):
            return Found(cube, display_name(cube), f"'{display_name(cube)}'")
    files: dict[str, str] = {}
    for file in companions([path], _BAND):
        files.setdefault(band_key(_stem(file)), file)
    sensor = sensor_of([*map(_stem, files.values())], os.path.basename(os.path.dirname(path)))
    if sensor is None:
        return None
    unwanted = (*sensor.atmospheric, *_LEFT_OUT.get(sensor, ()))
    kept = {key: files[key] for key in sensor.bands if key in files and key not in unwanted}
    model = kept.get(given_band) or kept.get(_MIDDLE_BAND) or next(iter(kept.values()))
    summary = f"the {sensor.name} bands {', '.join(kept).upper()}, on the grid of '{display_name(model)}'"
    return Found(_stacked([*kept.values()], model), display_name(model), summary)


def _stacked(files: list[str], model: str) -> str:
    """The text of a virtual raster, which any thread or machine can open."""
    grid = Grid.of(open_raster(model, ImageError))
    for file in files:
        if open_raster(file, ImageError).RasterCount != 1:
            raise ImageError(f"'{display_name(file)}' is named as one band but has more; choose that file.")
    _, width, _, _, _, height = grid.drawn_transform
    size = {"xRes": width, "yRes": abs(height), "outputBounds": grid.extent}
    stack = checked(gdal.BuildVRT("", files, separate=True, resampleAlg="average", **size))
    if stack.RasterCount != len(files):
        raise ImageError(
            f"The bands beside '{display_name(model)}' differ in their CRS, or have none; bring them to one "
            "grid, and stack them with “Build virtual raster”."
        )
    return stack.GetMetadata("xml:VRT")[0]


def _archive(path: str) -> str:
    return next((prefix for suffix, prefix in _ARCHIVES.items() if path.lower().endswith(suffix)), "")


def _stem(path: str) -> str:
    return os.path.splitext(os.path.basename(path))[0]
