"""The output's grid: the heights' own cells, carried on or cut back to cover the map."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...core.errors import HeightError, ParameterError
from ...core.feedback import Feedback
from ...core.window import Window
from ..lidar.detail import pixel_size_m
from ..rasters.grid import Grid, describe
from ..rasters.placement import Placement
from ..readers.aligned import AlignedBand
from ..readers.reader import MAX_SIDE
from ..writing.staging import PathLike
from .coarse_map import CoarseMap

LEAST_RATIO = 1.05  # of pixel to cell; a change of CRS alone can give a few per cent
_MOST_VALUES = 10**10  # 40 GB before compression
_ROUNDING = 1e-3  # cells


def fine_grid(
    coarse: CoarseMap, dsm: PathLike, band: int, cell_size_m: float | None, feedback: Feedback
) -> Grid:
    heights = AlignedBand(dsm, coarse.grid, band=band, label="DSM", error=HeightError, feedback=feedback)
    heights.close()
    source, bands = heights.source_grid, len(coarse.materials)
    source = replace(source, crs_wkt=source.crs_wkt or coarse.grid.crs_wkt)
    (top, bottom), (left, right) = _bounds(coarse.grid, source, heights.title)
    own_m = pixel_size_m(source) or 1.0
    pixel_m = own_m * heights.fineness
    if heights.fineness < LEAST_RATIO:
        raise HeightError(
            f"{heights.title} has cells of {own_m:.3g} m, no finer than the {pixel_m:.3g} m pixels of INPUT, "
            "so it cannot sharpen them; give finer heights, or make some with “Point cloud to DSM”."
        )
    if cell_size_m is not None and not 0 < cell_size_m * LEAST_RATIO <= pixel_m:
        raise ParameterError(
            f"CELL_SIZE is {cell_size_m:g} m; give a size above 0 and below the {pixel_m:.3g} m pixels of "
            f"INPUT, or leave it empty for the heights' {own_m:.3g} m."
        )
    scale = 1.0 if cell_size_m is None else float(f"{cell_size_m / own_m:.9g}")
    rows, columns = (bottom - top) / scale, (right - left) / scale
    if max(rows, columns) > MAX_SIDE or rows * columns * bands > _MOST_VALUES:
        raise ParameterError(
            f"The output would have {np.ceil(columns):,.10g} × {np.ceil(rows):,.10g} cells of "
            f"{own_m * scale:.3g} m in {bands} bands, which is too large; give a larger CELL_SIZE, or a "
            "smaller EXTENT."
        )
    top, left = (math.floor(at / scale + _ROUNDING) for at in (top, left))
    bottom, right = (math.ceil(at / scale - _ROUNDING) for at in (bottom, right))
    return _part_of(_scaled(source, scale), Window(top, left, bottom - top, right - left))


def centres(window: Window, across: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of the cells' centres, or of so many points across each cell."""
    rows, columns = (
        start + (np.arange(size * across) + 0.5) / across for start, size in zip(window, window[2:])
    )
    return rows, columns


def padded(window: Window, margin: int) -> Window:
    """With a margin on every side, even beyond the grid."""
    return Window(*(start - margin for start in window[:2]), *(size + 2 * margin for size in window[2:]))


def _bounds(coarse: Grid, source: Grid, title: str) -> list[tuple[float, float]]:
    """The least and the greatest row and column of the heights' grid that the map reaches."""
    lattice = (np.linspace(0, size, 33) for size in coarse.shape)
    placed = Placement(coarse, source, title, HeightError, Feedback()).locate(*lattice)
    bounds = [(float(np.fmin.reduce(at, axis=None)), float(np.fmax.reduce(at, axis=None))) for at in placed]
    if not all(low < size and high > 0 for (low, high), size in zip(bounds, source.shape)):
        raise HeightError(
            f"{title} ({describe(source.extent)}) does not overlap INPUT ({describe(coarse.extent)}); check "
            "both layers' CRS, or choose heights of the same place."
        )
    return bounds


def _scaled(grid: Grid, scale: float) -> Grid:
    if scale == 1:
        return grid
    x0, x_column, x_row, y0, y_column, y_row = grid.drawn_transform
    transform = x0, x_column * scale, x_row * scale, y0, y_column * scale, y_row * scale
    return Grid(math.ceil(grid.rows / scale), math.ceil(grid.columns / scale), transform, grid.crs_wkt)


def _part_of(grid: Grid, window: Window) -> Grid:
    """Unlike a crop, the window may pass the grid's edges."""
    x, y = grid.to_map(np.array(window.row), np.array(window.column))
    _, x_column, x_row, _, y_column, y_row = grid.drawn_transform
    transform = float(x), x_column, x_row, float(y), y_column, y_row
    return Grid(window.rows, window.columns, transform, grid.crs_wkt, cut_from=(grid, window))
