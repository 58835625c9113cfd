"""The files that come with an image: those whose names hold the same product identifier."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from difflib import SequenceMatcher

from osgeo import gdal

RASTER = r"\.(?:tiff?|jp2|vrt|img|dat|bsq|bil|bip)$"
# Each is searched for, as tools and people add prefixes and suffixes.
_IDENTIFIERS = (
    r"L[COTE]0\d_(?:L[12]\w\w|CU|AK|HI)_\d{6}_\d{8}_\d{8}_\d\d",  # Landsat
    r"HLS\.[LS]30\.T\w{5}\.\d{7}(?:T\d{6})?",
    r"T\d\d[A-Z]{3}_\d{8}T\d{6}",  # Sentinel-2
    r"L[12][A-C]-DT\w+(?:-\d{8}T\d{6})?",  # EnMAP and DESIS
    r"\d{8}T\d{6}_\d{7}_\d{3}",  # EMIT
    r"(?:ang|AV3)\d{8}t\d{6}",  # AVIRIS
    r"\d{8}_\d{6}_(?:\d\d?_)?[0-9a-f]{4}(?![0-9a-z])",  # PlanetScope and Tanager
    r"[^/]+(?=-(?:SPECTRAL_IMAGE|METADATA|QL_))",
)
_LAYER = re.compile(
    r"(?:^|[._ -])(?:(?:sr_)?b\d\d?a?|coastal|blue|green|red|rededge\d|nir\d*|swir\d\d?"
    r"|scl|fmask|qa_pixel|udm2)(?:_\d0m)?(?![a-z\d])"
)
_SAFE_DEPTH = 5  # of a band's file in Sentinel-2's folder: GRANULE/<tile>/IMG_DATA/R10m


def identifier(path: str) -> str:
    """Of the product that a file belongs to. For an unknown one, the path without the layer's name."""
    name = os.path.basename(path)
    found = (re.search(pattern, name, re.IGNORECASE) for pattern in _IDENTIFIERS)
    rest = _LAYER.sub("", os.path.splitext(name)[0].lower()).strip("._- ")
    return next((match[0].lower() for match in found if match), os.path.join(os.path.dirname(path), rest))


def is_known(path: str) -> bool:
    return any(re.search(pattern, os.path.basename(path), re.IGNORECASE) for pattern in _IDENTIFIERS)


def companions(paths: Sequence[str], role: str) -> list[str]:
    """The files of the same products whose names hold the pattern `role`, those named most alike first."""
    products = {identifier(path): path for path in reversed(paths)}
    folders = {os.path.dirname(path) for path in paths}
    for folder in [folder for folder in folders if re.fullmatch(r"R\d0m", os.path.basename(folder))]:
        folders |= {os.path.join(os.path.dirname(folder), f"R{size}0m") for size in (1, 2, 6)}
    found = [
        path
        for folder in sorted(folders)
        for name in sorted(gdal.ReadDir(folder) or ())
        if re.search(role, name, re.IGNORECASE) and identifier(path := os.path.join(folder, name)) in products
    ]

    def likeness(path: str) -> float:
        name, other = map(os.path.basename, (path, products[identifier(path)]))
        return SequenceMatcher(None, name, other).ratio()

    return sorted(found, key=likeness, reverse=True)


def above(path: str, name: str) -> list[str]:
    """Sentinel-2's files called `name` in the folders around the file of a band."""
    folders = [path]
    for _ in range(_SAFE_DEPTH):
        folders.append(os.path.dirname(folders[-1]))
    files = (os.path.join(folder, name) for folder in folders[1:])
    is_band = re.search(r"T\d\d[A-Z]{3}_\d{8}T\d{6}_B(\d\d|8A)", os.path.basename(path))
    return [file for file in files if is_band and gdal.VSIStatL(file)]


def text_of(path: str) -> str:
    """A metadata file, which may lie in an archive; "" if it cannot be read."""
    stat = gdal.VSIStatL(path)
    handle = gdal.VSIFOpenL(path, "rb") if stat and 0 < stat.size < 2**25 else None
    if not handle:
        return ""
    try:
        return bytes(gdal.VSIFReadL(1, stat.size, handle) or b"").decode("utf-8", "replace")
    finally:
        gdal.VSIFCloseL(handle)
