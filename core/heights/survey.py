"""A height layer at its own resolution: heights above the ground, for any window of the image."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..window import Window, cover
from .ground import BLOCK_M, MARGIN, at_centres, bare_ground, low_points

# The heights at each crossing of rows and columns, which count the image's pixels from its corner and
# need not be whole. NaN in voids and beyond the layer.
PointReader = Callable[[np.ndarray, np.ndarray], np.ndarray]

MEDIAN_POINTS = 5  # across a pixel, at most
_MOST_CELLS = 20  # across a pixel; a few hundred heights measure its shares to about 0.01
_MOST_POINTS = 3  # across a block of the ground
_USUAL_TOP_M = 15.0
_PART_CELLS = 512  # across what is read at once
_LEAST_DROP = 0.08  # of `top`: about a car's height among houses and trees
_OPEN = 0.02  # of `top`: nothing stands on such a cell
_ON_FLOOR, _MOST_OPEN = 0.02, 0.15  # shares of the cells that mark a canopy model


@dataclass(frozen=True)
class Survey:
    surface: PointReader
    terrain: PointReader | None
    fineness: float  # the layer's cells across one pixel
    pixel_m: float
    in_metres: bool = False
    shift: tuple[float, float] = (0, 0)  # the move into register, in pixels down and right
    top: float = 0.0  # a height above ground that few things pass; all else is relative to it
    floor: float | None = None  # the ground's height in a layer that is already flattened
    axes: tuple[tuple[float, ...], ...] | None = None  # `pixels_per_m`, unless pixels are square and north up

    @property
    def cells(self) -> int:
        """How many heights are read across a pixel."""
        fineness = max(round(self.fineness), 1)
        return round(fineness / math.ceil(fineness / _MOST_CELLS))

    @property
    def metres(self) -> float:
        """In a unit of height. Where that is not known, the tallest things are taken for trees and houses."""
        return 1.0 if self.in_metres else _USUAL_TOP_M / self.top

    @property
    def pixels_per_m(self) -> np.ndarray:
        """Rows and columns crossed (first axis) in a metre east and in a metre north (second axis)."""
        return np.array(((0, -1), (1, 0))) / self.pixel_m if self.axes is None else np.array(self.axes)

    def centres(
        self, window: Window, cells: int, before: Iterable[int], after: Iterable[int]
    ) -> list[np.ndarray]:
        """The rows and columns at which to read `cells` a pixel, with so many more before and after."""
        return [
            start - moved + (np.arange(-first, count * cells + last) + 0.5) / cells
            for start, count, moved, first, last in zip(window[:2], window[2:], self.shift, before, after)
        ]

    def parts(self, window: Window) -> list[Window]:
        """Pieces of the window that are small enough to read at once."""
        side = _PART_CELLS // self.cells
        return [
            part._replace(row=part.row + window.row, column=part.column + window.column)
            for part in cover((window.rows, window.columns), side, side)
        ]

    def read(self, window: Window, margin: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """The surface, and its height above ground, in `cells` a pixel and `margin` more on every side."""
        rows, columns = self.centres(window, self.cells, (margin, margin), (margin, margin))
        surface = self.surface(rows, columns)
        if np.isnan(surface).all():
            return surface, surface.astype(np.float32)
        return surface, (surface - self._ground(rows, columns)).astype(np.float32)

    def above_ground(self, window: Window) -> np.ndarray:
        """Each pixel's mean."""
        result = np.empty((window.rows, window.columns), np.float32)
        for part in self.parts(window):
            result[part.within(window).slices] = per_pixel(self.read(part)[1], self.cells)
        return result

    def calibrated(self, windows: list[Window]) -> Survey:
        """With `top` and `floor` found in these windows, so that neither datum nor unit matters."""
        # A few cells of each pixel are enough for a percentile.
        sparse = replace(self, fineness=min(self.fineness, max(self.pixel_m / BLOCK_M, 1)))
        pairs = [sparse.read(part) for window in windows for part in sparse.parts(window)]
        surface, above = (np.concatenate([layer.ravel() for layer in layers]) for layers in zip(*pairs))
        known = np.isfinite(above)
        if not known.any():
            return replace(self, top=1.0)
        surface, above, top = surface[known], above[known], high_value(above, 98)
        lifted = surface - surface.min()
        # A level sea is no floor: the land beside it has open ground at other heights.
        open_and_high = (above < _OPEN * top) & (lifted > _LEAST_DROP * top)
        if _ON_FLOOR < np.mean(lifted == 0) < 1 and open_and_high[lifted > 0].mean() < _MOST_OPEN:
            return replace(self, top=top, floor=float(surface.min()))
        return replace(self, top=top)

    def coarser(self, step: int) -> Survey:
        """For an image whose pixels are `step` times as wide."""
        if step == 1:
            return self
        return replace(
            self,
            surface=partial(_stretched, self.surface, step),
            terrain=partial(_stretched, self.terrain, step) if self.terrain else None,
            fineness=self.fineness * step,
            pixel_m=self.pixel_m * step,
            shift=(self.shift[0] / step, self.shift[1] / step),
            axes=tuple(map(tuple, self.pixels_per_m / step)),
        )

    def _ground(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray | float:
        if self.terrain is not None:
            return self.terrain(rows, columns)
        if self.floor is not None:
            return self.floor
        block = max(BLOCK_M / self.pixel_m, 1 / self.fineness)  # in pixels
        points = int(np.clip(round(block * self.fineness), 1, _MOST_POINTS))
        # Blocks are counted from the image's corner, so every window finds the same ground.
        spans = [
            (math.floor(at[0] / block) - MARGIN, math.ceil(at[-1] / block) + MARGIN) for at in (rows, columns)
        ]
        lattice = ((np.arange(first * points, last * points) + 0.5) * block / points for first, last in spans)
        low = low_points(self.surface(*lattice), points)
        ground = at_centres(bare_ground(low, _LEAST_DROP * self.top), points)
        down, along = (at / block - 0.5 - first for at, (first, _) in zip((rows, columns), spans))
        return _between_rows(np.ascontiguousarray(_between_rows(ground.T, along).T), down)


def per_pixel(values: np.ndarray, cells: int) -> np.ndarray:
    """The mean of each pixel's known cells."""
    if cells == 1:
        return values
    known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return sums(np.where(known, values, 0), cells) / sums(known.astype(values.dtype), cells)


def medians(read: PointReader, fineness: float, window: Window) -> np.ndarray:
    """The value under each pixel's centre or, where the layer is finer, the median of values under it.

    Either is a value of the layer, so steps stay sharp and voids never blend into their surroundings.
    """
    points = int(np.clip(round(fineness), 1, MEDIAN_POINTS))
    steps = (np.arange(points) + 0.5) / points
    values = read(*((np.arange(part.start, part.stop)[:, None] + steps).ravel() for part in window.slices))
    if points == 1:
        return values
    under = values.reshape(window.rows, points, window.columns, points).transpose(0, 2, 1, 3)
    ordered = np.sort(under.reshape(window.rows, window.columns, -1))  # NaN sorts last
    middle = (np.count_nonzero(~np.isnan(ordered), axis=2, keepdims=True) - 1).clip(0) // 2
    return np.take_along_axis(ordered, middle, axis=2)[..., 0]


def sums(values: np.ndarray, cells: int) -> np.ndarray:
    """Over the cells of each pixel."""
    rows = values.reshape(-1, cells, values.shape[1]).sum(axis=1)
    return rows.reshape(len(rows), -1, cells).sum(axis=2)


def high_value(values: np.ndarray, percent: float) -> float:
    """A scale for values of which most may be 0."""
    known = values[np.isfinite(values)]
    if not (known > 0).any():
        return 1.0
    return float(max(np.percentile(known, percent), known.max() / 100))


def array_reader(heights: np.ndarray, cells: int) -> PointReader:
    """Of heights that cover the image exactly, `cells` across each pixel."""
    return partial(_from_array, heights, cells)


def _between_rows(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    before = rows.astype(int)
    return values[before] + np.diff(values, axis=0)[before] * (rows - before)[:, None]


def _stretched(read: PointReader, step: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return read(rows * step, columns * step)


def _from_array(heights: np.ndarray, cells: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    row, column = (np.floor(at * cells + 1e-6).astype(int) for at in (rows, columns))
    values = heights.take(row, 0, mode="clip").take(column, 1, mode="clip")
    values[(row < 0) | (row >= heights.shape[0])] = np.nan
    values[:, (column < 0) | (column >= heights.shape[1])] = np.nan
    return values
