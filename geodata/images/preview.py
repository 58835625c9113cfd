"""Small copies of large rasters, for pictures."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ...core.errors import OutputError
from ...core.feedback import Feedback
from ..rasters.datasets import checked, gdal_errors, open_raster

if TYPE_CHECKING:
    from .cube import Cube

_TRUE_COLOUR_NM = (640, 550, 460)


def preview_step(shape: tuple[int, ...], side: int) -> int:
    """Every how many pixels to sample, so that neither side is longer than `side`."""
    return math.ceil(max(shape) / side)


def read_preview(path: str, step: int) -> np.ndarray:
    """(bands, rows, columns) of one of the plugin's own outputs, from its overviews."""
    dataset = open_raster(path, OutputError)
    rows, columns = math.ceil(dataset.RasterYSize / step), math.ceil(dataset.RasterXSize / step)
    with gdal_errors(OutputError, path):
        return checked(dataset.ReadAsArray(buf_xsize=columns, buf_ysize=rows)).reshape(-1, rows, columns)


def colour_bands(wavelengths_nm: np.ndarray | None, band_count: int) -> tuple[list[int], bool]:
    """The bands to show as red, green and blue, and whether they are true colour."""
    if wavelengths_nm is not None:
        distance_nm = np.abs(np.subtract.outer(_TRUE_COLOUR_NM, wavelengths_nm))
        if distance_nm.min(axis=1).max() < 50:
            return distance_nm.argmin(axis=1).tolist(), True
    return [int(share * band_count) for share in (0.6, 0.3, 0.1)], False


def read_cube_preview(cube: Cube, bands: list[int], step: int, feedback: Feedback) -> np.ndarray:
    """(bands, rows, columns) of every `step`-th pixel, NaN where there is no data."""
    picture = np.full((len(bands), *(math.ceil(size / step) for size in cube.grid.shape)), np.nan, np.float32)
    blocks = cube.blocks()
    for number, block in enumerate(blocks):
        feedback.progress(number / len(blocks))
        top, left = -block.row % step, -block.column % step
        if top < block.rows and left < block.columns:
            values, valid = cube.read(block)
            part = np.where(valid[top::step, left::step], values[bands, top::step, left::step], np.nan)
            row, column = (block.row + top) // step, (block.column + left) // step
            picture[:, row : row + part.shape[1], column : column + part.shape[2]] = part
    return picture
