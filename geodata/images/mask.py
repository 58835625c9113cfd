"""The pixels to be used: those inside EXTENT and MASK."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from osgeo import gdal, ogr

from ...core.errors import ImageError, ParameterError
from ...core.feedback import Feedback
from ...core.window import Window, cover
from ..rasters.datasets import checked, display_name, gdal_errors, local_source
from ..rasters.grid import Grid, describe, horizontal_crs
from ..readers.aligned import AlignedBand
from ..readers.reader import MAX_VALUES, Reader

_STRIP_PIXELS = 2**21


@dataclass(frozen=True)
class Selection:
    reader: Reader
    area: Window  # in the file's pixels
    bits: np.ndarray | None = None  # MASK on `area`, eight pixels to a byte
    mask_files: tuple[str, ...] = ()

    def kept(self, window: Window) -> np.ndarray:
        """Which pixels of a window of the file are kept by MASK and by the file's own mask."""
        kept: np.ndarray = np.ones((window.rows, window.columns), bool)
        if self.bits is not None:
            rows, columns = window.within(self.area).slices
            kept = np.unpackbits(self.bits[rows], axis=1)[:, columns].astype(bool)
        own = self.reader.read_mask(window) if kept.any() else None
        return kept if own is None else kept & own


def select(reader: Reader, area: Window, mask: str | os.PathLike | None, feedback: Feedback) -> Selection:
    """`mask` is a raster, kept where it is neither zero nor nodata, or a file of polygons."""
    if area.rows * area.columns * reader.band_count > MAX_VALUES:
        raise ImageError(
            f"'{reader.name}' claims {area.columns:,} × {area.rows:,} × {reader.band_count:,} values and the "
            f"limit is {MAX_VALUES:,}; check its header, or take a part at a time with EXTENT."
        )
    if not mask:
        return Selection(reader, area)
    path, *options = os.fspath(mask).split("|")  # QGIS writes "file.gpkg|layername=fields"
    path = local_source(path, ParameterError)
    grid = reader.grid.cropped(area)
    with gdal_errors(ParameterError, path):
        dataset = checked(gdal.OpenEx(path, gdal.OF_RASTER | gdal.OF_VECTOR | gdal.OF_VERBOSE_ERROR))
        files = tuple(dataset.GetFileList() or (path,))
        if dataset.GetLayerCount() and (options or not dataset.RasterCount):
            draw = _polygons(_layer(dataset, options), grid, feedback)
        else:
            draw = _nonzero(AlignedBand(path, grid, label="MASK", error=ParameterError, feedback=feedback))
        bits = np.empty((grid.rows, -(-grid.columns // 8)), np.uint8)
        for strip in cover(grid.shape, max(_STRIP_PIXELS // grid.columns, 1), grid.columns):
            feedback.check()
            bits[strip.slices[0]] = np.packbits(draw(strip), axis=1)
    if not bits.any():
        raise ParameterError(
            f"MASK '{display_name(path)}' keeps no pixel of the image ({describe(grid.extent)}); check its "
            "CRS, and that it has polygons or non-zero values over the pixels to use."
        )
    return Selection(reader, area, bits, files)


def _nonzero(band: AlignedBand) -> Callable[[Window], np.ndarray]:
    return lambda window: np.nan_to_num(band.read(window)) != 0


def _layer(dataset: gdal.Dataset, options: list[str]) -> ogr.Layer:
    given = dict(option.partition("=")[::2] for option in options)
    if not {"layername", "layerid"} & set(given) and dataset.GetLayerCount() > 1:
        raise ParameterError(
            "MASK's file has several layers; add the right one to the project and choose it."
        )
    layer = dataset.GetLayer(given.get("layername") or int(given.get("layerid", 0)))
    if layer is None or (given.get("subset") and layer.SetAttributeFilter(given["subset"])):
        raise ParameterError(
            f"MASK's file has no '{'|'.join(options)}'; export the layer and choose the copy."
        )
    if ogr.GT_Flatten(layer.GetGeomType()) in (
        ogr.wkbPoint,
        ogr.wkbMultiPoint,
        ogr.wkbLineString,
        ogr.wkbMultiLineString,
    ):
        raise ParameterError("MASK holds points or lines; choose polygons or a raster.")
    return layer


def _polygons(layer: ogr.Layer, grid: Grid, feedback: Feedback) -> Callable[[Window], np.ndarray]:
    has_crs = horizontal_crs(grid.crs_wkt) is not None
    if not has_crs or layer.GetSpatialRef() is None:
        feedback.note("MASK or the image has no CRS, so their coordinates are taken to be the same.")

    def draw(window: Window) -> np.ndarray:
        canvas = gdal.GetDriverByName("MEM").Create("", window.columns, window.rows)
        canvas.SetGeoTransform(grid.cropped(window).drawn_transform)
        canvas.SetProjection(grid.crs_wkt if has_crs else "")
        if gdal.RasterizeLayer(canvas, [1], layer, burn_values=[1]):
            raise RuntimeError(gdal.GetLastErrorMsg())
        return canvas.ReadAsArray()

    return draw
