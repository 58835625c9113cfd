"""The unit of a height raster. A VRT drops what its sources declare, so they are asked too."""

from __future__ import annotations

import html
import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from osgeo import gdal

from ...core.errors import HeightError
from ..rasters.datasets import display_name, gdal_errors, open_raster
from .units import HeightUnit, Origin, metres_in, unit_of

_SOURCE = re.compile(r'<Source(?:Filename|Dataset)(?: relativeToVRT="(\d)")?[^>]*>([^<]*)<')
_SOURCE_BAND = re.compile(r"<SourceBand>(\d+)")
_ARITHMETIC = re.compile(r"<(ScaleRatio|Exponent|LUT|PixelFunctionType)>")
_Z_UNITS = re.compile(r"(?im)^Zunits[ \t]+(\w+)")
_MOST_NESTED = 4  # VRTs in VRTs; one may even name itself
_SAME_UNIT = 1e-4  # the two feet differ by less, and by less than any survey's error


def raster_unit(source: str, band: int, declared: str, crs_wkt: str) -> HeightUnit:
    """`declared` and `crs_wkt` are what the reader found, which may be in files beside `source`."""
    own = unit_of(metres_in(declared), crs_wkt)
    dataset = None
    with suppress(HeightError):  # GDAL does not open every format that has a reader here
        dataset = open_raster(source, HeightError)
    with gdal_errors(HeightError, source):
        return _best(own, dataset, band, _MOST_NESTED) if dataset else own


def _best(own: HeightUnit, dataset: gdal.Dataset, band: int, depth: int) -> HeightUnit:
    # Version 1.0 of Point cloud to DSM wrote metres in any CRS, and only these items tell.
    if dataset.GetMetadataItem("Z_UNIT_M") and not dataset.GetMetadataItem("Z_UNIT"):
        return HeightUnit(1.0, Origin.DECLARED)
    if own.origin != Origin.DECLARED and (noted_m := _noted_unit_m(dataset, band)):
        return HeightUnit(noted_m, Origin.DECLARED)
    if own.origin == Origin.DECLARED or dataset.GetDriver().ShortName != "VRT" or not depth:
        return own
    text = dataset.GetMetadata("xml:VRT")[0]
    is_warped = "VRTWarped" in text
    # These no longer hold their sources' values; warping converts heights between vertical CRSs.
    if _ARITHMETIC.search(text) or (is_warped and own.origin == Origin.VERTICAL_CRS):
        return own
    entries = [text] if is_warped else (dataset.GetRasterBand(band).GetMetadata("vrt_sources") or {}).values()
    folder = os.path.dirname(dataset.GetDescription())
    found = {path: unit for entry in entries for path, unit in _source_unit(entry, folder, band, depth - 1)}
    found = {path: unit for path, unit in found.items() if unit.origin != Origin.UNKNOWN}
    if not found:
        return own
    first, best = min(found.items(), key=lambda item: item[1].origin)
    for path, unit in found.items():
        if unit.origin <= Origin.VERTICAL_CRS and not math.isclose(
            unit.metres, best.metres, rel_tol=_SAME_UNIT
        ):
            raise HeightError(
                f"'{display_name(dataset.GetDescription())}' joins heights in different units: the "
                f"{best.name} in '{display_name(first)}' and the {unit.name} in '{display_name(path)}'; "
                "convert them to one unit, or set HEIGHT_UNIT if they are in fact the same."
            )
    # Warping changes the unit of x and y, and leaves the heights as they were.
    return best if is_warped or best.origin < own.origin else own


def _noted_unit_m(dataset: gdal.Dataset, band: int) -> float | None:
    """A unit that GDAL does not report as the band's: in its metadata, or in an Arc/Info .prj file."""
    items = dataset.GetRasterBand(band).GetMetadata() if band <= dataset.RasterCount else {}
    texts = [text for key, text in items.items() if key.lower() in ("unit", "units")]
    for path in dataset.GetFileList() or ():
        if path.lower().endswith((".prj", "prj.adf")) and os.path.isfile(path):
            texts += _Z_UNITS.findall(Path(path).read_text("latin-1"))
    return next(filter(None, map(metres_in, texts)), None)


def _source_unit(entry: str, folder: str, band: int, depth: int) -> Iterator[tuple[str, HeightUnit]]:
    """The file that an entry of a VRT names, with its unit; nothing if it is not a raster by itself."""
    named, numbered = _SOURCE.search(entry), _SOURCE_BAND.search(entry)
    if not named:
        return
    path = os.path.join(folder if named[1] == "1" else "", html.unescape(named[2]))
    try:
        dataset = open_raster(path, HeightError)
    except HeightError:
        return
    band = int(numbered[1]) if numbered else band
    if band <= dataset.RasterCount:
        own = unit_of(metres_in(dataset.GetRasterBand(band).GetUnitType() or ""), dataset.GetProjection())
        yield path, _best(own, dataset, band, depth)
