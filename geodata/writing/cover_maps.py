"""A map of fractions and its classes, written a tile at a time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
from osgeo import gdal

from ...core.feedback import Feedback
from ...core.schemes.shade import dominant
from ...core.window import Window, cover
from ..rasters.datasets import checked
from ..rasters.grid import Grid
from .failures import write_errors
from .text import printable
from .writer import TILE, RasterWriter


def tiles(grid: Grid, feedback: Feedback) -> Iterator[Window]:
    windows = cover(grid.shape, TILE, TILE)
    for done, window in enumerate(windows):
        feedback.progress(done / len(windows))
        yield window


def write_cover(
    grid: Grid,
    names: Sequence[str],
    read: Callable[[Window], np.ndarray],
    paths: Sequence[str],
    feedback: Feedback,
) -> None:
    """`paths` are for the fractions and the classes; the second is empty if they are not wanted."""
    fractions, classes = paths
    with ExitStack() as stack:
        writer = stack.enter_context(RasterWriter(fractions, grid, names))
        if classes:
            kind: dict[str, Any] = {"dtype": "uint8", "nodata": 0, "categories": ["", *names]}
            class_writer = stack.enter_context(RasterWriter(classes, grid, ["dominant material"], **kind))
        for window in tiles(grid, feedback):
            writer.write(window, shares := read(window))
            if classes:
                class_writer.write(window, dominant(shares, None)[None])


def write_coarser(
    source: str, names: Sequence[str], scale: float, paths: Sequence[str], feedback: Feedback
) -> None:
    """The means over cells that are `scale` pixels wide. Those at the far edges may be part empty."""
    with write_errors(paths[0]):
        fine = checked(gdal.Open(source))
        grid = Grid.of(fine)
        x, x_column, x_row, y, y_column, y_row = grid.drawn_transform
        transform = x, scale * x_column, scale * x_row, y, scale * y_column, scale * y_row
        rows, columns = (math.ceil(size / scale - 1e-6) for size in grid.shape)
        coarse = Grid(rows, columns, transform, grid.crs_wkt)
        placed = checked(gdal.Translate("", fine, format="VRT"))
        placed.SetGeoTransform(grid.drawn_transform)

        def read(window: Window) -> np.ndarray:
            means = gdal.GetDriverByName("MEM").Create(
                "", window.columns, window.rows, len(names), gdal.GDT_Float32
            )
            means.SetGeoTransform(coarse.cropped(window).drawn_transform)
            means.SetProjection(grid.crs_wkt)
            options = {"resampleAlg": "average", "dstNodata": np.nan, "warpOptions": ["INIT_DEST=NO_DATA"]}
            gdal.Warp(means, placed, options=["-ovr", "NONE"], **options)
            return checked(means.ReadAsArray())

        write_cover(coarse, names, read, paths, feedback)


def add_metadata(paths: Sequence[str], items: Mapping[str, str]) -> None:
    for path in filter(None, paths):
        with write_errors(path):
            dataset = checked(gdal.Open(path, gdal.GA_Update))
            for key, value in items.items():
                dataset.SetMetadataItem(key, printable(value))
            del dataset  # which writes them
