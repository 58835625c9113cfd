"""The files that come with an image: those whose names hold the same product identifier."""

from __future__ import annotations

import os
import re
from difflib import SequenceMatcher

from osgeo import gdal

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
_SAFE_DEPTH = 5  # of a band's file in Sentinel-2's folder: GRANULE/<tile>/IMG_DATA/R10m


def identifier(path: str) -> str:
    """Of the product that a file belongs to, in lower case, or ""."""
    name = os.path.basename(path)
    found = (re.search(pattern, name, re.IGNORECASE) for pattern in _IDENTIFIERS)
    return next((match[0].lower() for match in found if match), "")


def companions(path: str, role: str) -> list[str]:
    """The product's files whose names hold the pattern `role`. Those named most like `path` come first."""
    product, folder = identifier(path), os.path.dirname(path)
    folders = [folder]
    if re.fullmatch(r"R\d0m", os.path.basename(folder)):
        folders = [f"{os.path.dirname(folder)}/R{size}0m" for size in (1, 2, 6)]
    found = [
        os.path.join(place, name)
        for place in folders
        for name in sorted(gdal.ReadDir(place) or ())
        if product and re.search(role, name, re.IGNORECASE) and identifier(name) == product
    ]
    return sorted(found, key=lambda other: -SequenceMatcher(None, other[-99:], path[-99:]).ratio())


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
