"""Small copies of large rasters, for pictures."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ...core.errors import ImageError, OutputError
from ...core.feedback import Feedback
from ...core.window import Window
from ..rasters.datasets import checked, gdal_errors, open_raster
from ..rasters.grid import Grid
from ..readers.blocks import file_blocks

if TYPE_CHECKING:
    from ..images.cube import Cube
    from .fractions import Fractions

_TRUE_COLOUR_NM = (640, 550, 460)
_WHITE_PERCENTILE = 98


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


class CubePreview:
    """Every `step`-th pixel of some bands, gathered from blocks. `values` is NaN where there is no data."""

    def __init__(self, shape: tuple[int, int], bands: list[int], step: int) -> None:
        self.bands, self.step = bands, step
        self.values = np.full((len(bands), *(math.ceil(size / step) for size in shape)), np.nan, np.float32)

    def white(self) -> float:
        """The value to show at full brightness, unspoilt by a few bright pixels."""
        known = self.values[np.isfinite(self.values)]
        return max(float(np.percentile(known, _WHITE_PERCENTILE)), 1e-6) if known.size else 1.0

    def needs(self, block: Window) -> bool:
        return -block.row % self.step < block.rows and -block.column % self.step < block.columns

    def add(self, block: Window, values: np.ndarray, valid: np.ndarray) -> None:
        step = self.step
        top, left = -block.row % step, -block.column % step
        part = np.where(valid[top::step, left::step], values[self.bands, top::step, left::step], np.nan)
        row, column = (block.row + top) // step, (block.column + left) // step
        self.values[:, row : row + part.shape[1], column : column + part.shape[2]] = part


def read_cube_preview(cube: Cube, bands: list[int], step: int, feedback: Feedback) -> np.ndarray:
    """(bands, rows, columns) of every `step`-th pixel, NaN where there is no data."""
    picture, blocks = CubePreview(cube.grid.shape, bands, step), cube.blocks()
    for number, block in enumerate(blocks):
        feedback.progress(number / len(blocks))
        if picture.needs(block):
            picture.add(block, *cube.read(block))
    return picture.values


def read_fractions_preview(fractions: Fractions, area: Window, step: int, feedback: Feedback) -> np.ndarray:
    """The same of every band of any map of fractions, within `area`."""
    picture = CubePreview((area.rows, area.columns), list(range(len(fractions.names))), step)
    blocks = file_blocks(fractions.reader, area)
    for number, block in enumerate(blocks):
        feedback.progress(number / len(blocks))
        if picture.needs(block.within(area)):
            picture.add(block.within(area), *fractions.read(block))
    return picture.values


def read_close_up(cube: Cube, bands: list[int], row: int, column: int, reach: int) -> np.ndarray:
    """(bands, side, side) centred on a pixel, NaN where there is no data and beyond the image."""
    window = Window(row, column, 1, 1).grown(reach, cube.grid.shape)
    picture = CubePreview((2 * reach + 1, 2 * reach + 1), bands, 1)
    picture.add(window.within(Window(row - reach, column - reach, 0, 0)), *cube.read(window))
    return picture.values


def as_gdal_shows(cube: Cube, source: str, band: int, reflectance: np.ndarray) -> np.ndarray | None:
    """The values that a plain layer of `source` has for `reflectance` in the cube's `band`.

    None for a product that only the plugin's own readers put in its place, such as NEON's HDF5.
    """
    whole = cube.grid.cut_from[0] if cube.grid.cut_from else cube.grid
    try:
        dataset = open_raster(source, ImageError)
    except ImageError:
        return None
    plain = Grid.of(dataset)
    if (dataset.RasterCount, plain.shape, plain.transform) != (cube.band_count, whole.shape, whole.transform):
        return None
    index, calibration = int(cube.bands[band]), cube.calibration
    stored = (reflectance * cube.scale - calibration.offset[index]) / calibration.gain[index]
    declared = dataset.GetRasterBand(index + 1)
    return stored * (declared.GetScale() or 1) + (declared.GetOffset() or 0)
