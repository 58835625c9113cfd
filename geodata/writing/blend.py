"""A colour picture of fractions, as a virtual raster: it costs no time and any GDAL program draws it."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement  # only writes XML  # nosec B405

import numpy as np

from ...core.errors import OutputError
from ..rasters.datasets import open_raster
from ..rasters.grid import Grid
from .text import printable

_SUFFIX = ".blend.vrt"


def blend_path(fractions: str) -> str:
    return str(Path(fractions).with_suffix(_SUFFIX))


def behind_blend(source: str) -> str:
    """The fractions that a blend pictures. Any other raster, or a blend that has lost them, is itself."""
    if source.endswith(_SUFFIX):
        with suppress(OutputError):
            files = open_raster(source, OutputError).GetFileList() or []
            return next((file for file in files[1:] if Path(blend_path(file)) == Path(files[0])), source)
    return source


def write_blend(fractions: str, colours: np.ndarray) -> list[str]:
    """Beside `fractions`, write the mix of `colours`, (materials, 3) in 0..255, that each pixel holds.

    The fractions themselves follow the picture's bands, so that a click on the picture tells them.
    Returns the materials' names.
    """
    dataset = open_raster(fractions, OutputError)
    grid = Grid.of(dataset)
    root = Element("VRTDataset", rasterXSize=str(grid.columns), rasterYSize=str(grid.rows))
    if grid.crs_wkt:
        SubElement(root, "SRS").text = printable(grid.crs_wkt)
    if grid.transform is not None:
        SubElement(root, "GeoTransform").text = ", ".join(repr(float(value)) for value in grid.transform)
    for channel, levels in zip(("Red", "Green", "Blue"), colours.T):
        band = _add_band(root, channel)
        if len(levels) > 1:  # GDAL's sum needs two sources
            band.set("subClass", "VRTDerivedRasterBand")
            SubElement(band, "PixelFunctionType").text = "sum"
            SubElement(band, "SourceTransferType").text = "Float32"
        for number, level in enumerate(levels, 1):
            _add_source(band, fractions, number, ScaleRatio=float(level))
    _add_source(_add_band(root, "Alpha"), fractions, 1, ScaleRatio=1e-6, ScaleOffset=255)
    names = [printable(dataset.GetRasterBand(index + 1).GetDescription()) for index in range(len(colours))]
    for number, name in enumerate(names, 1):
        band = SubElement(root, "VRTRasterBand", dataType="Float32")
        SubElement(band, "Description").text = name
        SubElement(band, "NoDataValue").text = "nan"
        _add_source(band, fractions, number)
    ElementTree(root).write(blend_path(fractions), encoding="utf-8")
    return names


def _add_band(root: Element, channel: str) -> Element:
    band = SubElement(root, "VRTRasterBand", dataType="Byte")
    SubElement(band, "Description").text = channel
    SubElement(band, "ColorInterp").text = channel
    return band


def _add_source(band: Element, path: str, number: int, **scaling: float) -> None:
    source = SubElement(band, "ComplexSource")
    SubElement(source, "SourceFilename", relativeToVRT="1").text = Path(path).name
    for key, value in {"SourceBand": number, "NODATA": "nan", **scaling}.items():
        SubElement(source, key).text = str(value)
