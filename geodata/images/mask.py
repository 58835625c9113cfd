"""The pixels to be used: those inside EXTENT and MASK, and clear of clouds."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from osgeo import gdal, ogr

from ...core.errors import ImageError, ParameterError
from ...core.feedback import Feedback
from ...core.window import Window, cover
from ..rasters.datasets import checked, display_name, gdal_errors, local_source
from ..rasters.grid import Grid, describe, horizontal_crs
from ..readers.aligned import AlignedBand, Opened
from ..readers.formats import open_image
from ..readers.products.quality_flags import CHOICES, QA_PIXEL, Flag, layout_like
from ..readers.reader import MAX_VALUES, Reader
from .quality import Layer, codes_in, flags_of, layers_in, own_layers

Draw = Callable[[Window], np.ndarray]  # the flags of each pixel; a plain mask has only NO_DATA

_MOST = 0.5  # of the pixels
_STRIP_PIXELS = 2**21


@dataclass(frozen=True)
class Selection:
    reader: Reader
    area: Window  # in the file's pixels
    bits: np.ndarray | None = None  # the masks on `area`, eight pixels to a byte
    mask_files: tuple[str, ...] = ()

    def kept(self, window: Window) -> np.ndarray:
        """Which pixels of a window of the file are kept by the masks and by the file's own."""
        kept: np.ndarray = np.ones((window.rows, window.columns), bool)
        if self.bits is not None:
            rows, columns = window.within(self.area).slices
            kept = np.unpackbits(self.bits[rows], axis=1)[:, columns].astype(bool)
        own = self.reader.read_mask(window) if kept.any() else None
        return kept if own is None else kept & own


def select(reader: Reader, area: Window, mask: str | os.PathLike | None, feedback: Feedback) -> Selection:
    """`mask` is a file of polygons, a quality layer, or a raster kept where it is neither 0 nor nodata."""
    return _masked(reader, area, mask, CHOICES["auto"], feedback)


def select_clear(
    image: Opened,
    files: Sequence[str],
    area: Window,
    mask: str | os.PathLike | None,
    quality_mask: str,
    feedback: Feedback,
) -> Selection:
    """The same without what the product's own quality layers mark. `files` are all those behind the image."""
    if quality_mask not in CHOICES:
        raise ParameterError(f"QUALITY_MASK cannot be '{quality_mask}'; choose one of {', '.join(CHOICES)}.")
    unwanted, grid = CHOICES[quality_mask], image[0].grid.cropped(area)
    selection = _masked(image[0], area, mask, unwanted or CHOICES["auto"], feedback)
    scenes = own_layers(image, files, grid, feedback) if unwanted else []
    layers = [layer for scene in scenes for layer in scene]
    if not layers or (selection.mask_files and set(selection.mask_files) >= _files(layers)):
        return selection
    title = f"The image's quality layer {layers[0].title}"
    title += f", with {len(layers) - 1} more," if len(layers) > 1 else ""
    bits, counts = _drawn(partial(flags_of, scenes, beyond=Flag(0)), unwanted, grid, feedback, layers)
    share, causes = _left_out(counts, unwanted)
    override = "set QUALITY_MASK to clouds to keep all but cloud, or to none to keep every pixel"
    bits = bits if selection.bits is None else bits & selection.bits
    if not bits.any():
        raise ImageError(
            f"{title} leaves no clear pixel{causes}; choose another image or area, or {override}."
        )
    clouded = _left_out(np.where(np.arange(len(counts)) & int(Flag.NO_DATA), 0, counts), unwanted)[0]
    tell = feedback.warn if clouded > _MOST else feedback.note
    outcome = f"{_percent(share)} of the pixels{causes}" if share else "no pixel"
    tell(f"{title} leaves out {outcome}" + (f"; {override}." if clouded else ", and marks no cloud."))
    return Selection(image[0], area, bits, (*selection.mask_files, *sorted(_files(layers))))


def _masked(
    reader: Reader, area: Window, mask: str | os.PathLike | None, unwanted: Flag, feedback: Feedback
) -> Selection:
    if area.rows * area.columns * reader.band_count > MAX_VALUES:
        raise ImageError(
            f"'{reader.name}' claims {area.columns:,} × {area.rows:,} × {reader.band_count:,} values and the "
            f"limit is {MAX_VALUES:,}; check its header, or take a part at a time with EXTENT."
        )
    if not mask:
        return Selection(reader, area)
    path, *options = os.fspath(mask).split("|")  # QGIS writes "file.gpkg|layername=fields"
    path = local_source(path, ParameterError)
    grid, title = reader.grid.cropped(area), f"MASK '{display_name(path)}'"
    layers: list[Layer] = []
    with gdal_errors(ParameterError, path):
        dataset = checked(gdal.OpenEx(path, gdal.OF_RASTER | gdal.OF_VECTOR | gdal.OF_VERBOSE_ERROR))
        files = tuple(dataset.GetFileList() or (path,))
        if dataset.GetLayerCount() and (options or not dataset.RasterCount):
            draw = _polygons(_layer(dataset, options), grid, feedback)
        else:
            draw, layers = _raster(path, reader, grid, feedback)
        bits, counts = _drawn(draw, unwanted, grid, feedback, layers)
    share, causes = _left_out(counts, unwanted)
    causes = causes if layers else ""
    title += f", read as {layers[0].layout.name}," if layers else ""
    if not bits.any():
        fix = "has clear pixels" if layers else "has polygons or non-zero values over the pixels to use"
        raise ParameterError(
            f"{title} keeps no pixel of the image ({describe(grid.extent)}){causes}; check its CRS, and that "
            f"it {fix}."
        )
    if not share:
        rule = "marks no cloud here" if layers else "keeps all that its polygons or non-zero values cover"
        feedback.warn(f"{title} leaves out no pixel, as it {rule}; check that it is the right layer.")
    elif (
        not layers and share > _MOST and re.search("cloud(?!.?(free|less))|_cl[dm]", display_name(path), re.I)
    ):
        feedback.warn(
            f"{title} leaves out {_percent(share)} of the pixels: those where it is 0. If it marks clouds "
            "with 1, only the clouds are mapped; invert it in the Raster calculator."
        )
    else:
        feedback.note(f"{title} leaves out {_percent(share)} of the pixels{causes}.")
    return Selection(reader, area, bits, files)


def _raster(path: str, image: Reader, grid: Grid, feedback: Feedback) -> tuple[Draw, list[Layer]]:
    try:
        layers = [layer for layer in layers_in(path, image, grid) if layer.is_sound]
    except ImageError:  # explained below, under the parameter's name
        layers = []
    if not layers:
        band = AlignedBand(path, grid, label="MASK", error=ParameterError, feedback=feedback)
        layout = layout_like(codes_in(band, grid))
        if layout is not QA_PIXEL:
            if layout:
                feedback.warn(
                    f"{band.title} holds codes like those of {layout.name}, but all that are not 0 are kept, "
                    f"clouds too. If it is that layer, put {layout.name.split()[-1]} in the file's name."
                )
            return lambda window: (np.nan_to_num(band.read(window)) == 0).view(np.uint8), []
        layers = [Layer(band.title, layout, open_image(path, Feedback()), grid)]
    return partial(flags_of, [layers], beyond=Flag.NO_DATA), layers


def _drawn(
    draw: Draw, unwanted: Flag, grid: Grid, feedback: Feedback, layers: Sequence[Layer]
) -> tuple[np.ndarray, np.ndarray]:
    """The packed pixels to keep, and how many pixels have each combination of flags. Closes `layers`."""
    bits, counts = np.empty((grid.rows, -(-grid.columns // 8)), np.uint8), np.zeros(256, np.int64)
    for strip in cover(grid.shape, max(_STRIP_PIXELS // grid.columns, 1), grid.columns):
        feedback.check()
        flags = draw(strip)
        bits[strip.slices[0]] = np.packbits(flags & np.uint8(unwanted) == 0, axis=1)
        counts += np.bincount(flags.ravel(), minlength=len(counts))
    for layer in layers:
        layer.close()
    return bits, counts


def _left_out(counts: np.ndarray, unwanted: Flag) -> tuple[float, str]:
    """The share of the pixels that `unwanted` flags leave out, and a phrase for the causes."""
    shares, reasons = counts / max(counts.sum(), 1), np.arange(len(counts)) & int(unwanted)
    first = reasons & -reasons  # a pixel counts once
    causes = [
        f"{str(flag.name).lower().replace('_', ' ')} {_percent(share)}"
        for flag in Flag
        if (share := shares[first == int(flag)].sum())
    ]
    return float(shares[reasons > 0].sum()), f" ({', '.join(causes)})" if causes else ""


def _percent(share: float) -> str:
    return "under 1%" if share < 0.01 else "over 99%" if 0.99 < share < 1 else f"{share:.0%}"


def _files(layers: Sequence[Layer]) -> set[str]:
    return {path for layer in layers for path in layer.files}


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


def _polygons(layer: ogr.Layer, grid: Grid, feedback: Feedback) -> Draw:
    has_crs = horizontal_crs(grid.crs_wkt) is not None
    if not has_crs or layer.GetSpatialRef() is None:
        feedback.note("MASK or the image has no CRS, so their coordinates are taken to be the same.")

    def draw(window: Window) -> np.ndarray:
        canvas = gdal.GetDriverByName("MEM").Create("", window.columns, window.rows)
        canvas.SetGeoTransform(grid.cropped(window).drawn_transform)
        canvas.SetProjection(grid.crs_wkt if has_crs else "")
        if gdal.RasterizeLayer(canvas, [1], layer, burn_values=[1]):
            raise RuntimeError(gdal.GetLastErrorMsg())
        return (canvas.ReadAsArray() == 0).view(np.uint8)

    return draw
