"""Exact sums of pixels over polygons, from their outlines alone.

By Green's theorem, the sum over a polygon is the sum down each column as far as its lower edge, less the sum
as far as its upper edge. So the work grows with the polygons' perimeters, and they may overlap freely.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..window import Window


class Rings(NamedTuple):
    """Closed rings of valid polygons, one after the other, in the order of their owners."""

    rows: np.ndarray  # of each vertex, in pixels; the first pixel's centre is at 0.5, 0.5
    columns: np.ndarray
    lengths: np.ndarray  # of each ring, in vertices
    owners: np.ndarray  # the number of the shape that each ring belongs to
    is_hole: np.ndarray


class _Pieces(NamedTuple):
    """Parts of edges that each lie in one pixel of a window."""

    owners: np.ndarray
    cells: np.ndarray  # row * columns + column
    widths: np.ndarray  # positive for a lower edge, negative for an upper one
    depths: np.ndarray  # how far down its pixel the piece lies, from 0 to 1


class Outlines:
    """`count` shapes. `areas` are in pixels; `centres` and `boxes` are NaN for a shape with no ring."""

    def __init__(self, rings: Rings, count: int) -> None:
        ring = np.repeat(np.arange(len(rings.lengths)), rings.lengths)
        self.boxes = _boxes(rings.owners[ring], rings.rows, rings.columns, count)  # top, left, bottom, right
        self.centres = (self.boxes[:2] + self.boxes[2:]) / 2

        start = np.flatnonzero((ring[:-1] == ring[1:]) & (rings.columns[:-1] != rings.columns[1:]))
        ring, x0, x1 = ring[start], rings.columns[start], rings.columns[start + 1]
        y0, y1 = rings.rows[start], rings.rows[start + 1]
        signed_areas = np.bincount(ring, (x1 - x0) * (y0 + y1) / 2, len(rings.lengths))
        turns = np.sign(signed_areas) * np.where(rings.is_hole, -1, 1)
        self.areas = np.bincount(rings.owners, turns * signed_areas, count)

        self._owners, self._signs = rings.owners[ring], turns[ring] * np.sign(x1 - x0)
        self._left, self._right = np.minimum(x0, x1), np.maximum(x0, x1)
        self._top, self._bottom = np.minimum(y0, y1), np.maximum(y0, y1)
        self._row_at_left, self._slopes = np.where(x0 < x1, y0, y1), (y1 - y0) / (x1 - x0)

    def touch(self, window: Window) -> bool:
        """Whether the box around any shape meets `window`."""
        top, left, bottom, right = self.boxes
        down = (top <= window.row + window.rows) & (bottom >= window.row)
        return bool((down & (left <= window.column + window.columns) & (right >= window.column)).any())

    def outside(self, shape: tuple[int, int]) -> np.ndarray:
        """Which shapes have no part of their box on a map of `shape`."""
        top, left, bottom, right = self.boxes
        return ~((bottom > 0) & (right > 0) & (top < shape[0]) & (left < shape[1]))

    def coverage(self, window: Window) -> np.ndarray:
        """(shapes, rows, columns): the share of each pixel that each shape covers."""
        owners, cells, widths, depths = self.pieces(window, and_below=True)
        shape = (len(self.areas), window.rows + 1, window.columns)
        cells = cells + owners * shape[1] * shape[2]
        whole, part = (
            np.bincount(cells, weights, np.prod(shape)).reshape(shape)
            for weights in (widths, widths * depths)
        )
        below = np.cumsum(whole[:, :0:-1], axis=1)[:, ::-1]
        return (below + part[:, :-1]).round(9)

    def pieces(self, window: Window, *, and_below: bool) -> _Pieces:
        """With `and_below`, all that lies under the window comes in one more row, at depth 0."""
        top, left = window.row, window.column
        bottom, right = top + window.rows, left + window.columns
        near = (self._bottom >= top) & (self._right > left) & (self._left < right)
        edge = np.flatnonzero(near if and_below else near & (self._top < bottom))

        last_row = bottom if and_below else bottom - 1
        high, low = np.floor(self._top[edge]), np.ceil(self._bottom[edge]) - 1
        edge, row = _ranges(edge, high.clip(top, last_row), np.maximum(low, high).clip(None, last_row))
        x0, y0, slope = self._left[edge], self._row_at_left[edge], self._slopes[edge]
        with np.errstate(divide="ignore", invalid="ignore"):
            crossings = x0 + (np.array([row, np.where(row == bottom, np.inf, row + 1)]) - y0) / slope
        crossings[:, slope == 0] = [[-np.inf], [np.inf]]
        start = np.maximum(np.maximum(crossings.min(axis=0), x0), left)
        stop = np.minimum(np.minimum(crossings.max(axis=0), self._right[edge]), right)

        part = np.flatnonzero(start < stop)
        part, column = _ranges(part, np.floor(start[part]), np.ceil(stop[part]) - 1)
        start, stop = np.maximum(start[part], column), np.minimum(stop[part], column + 1)
        depths = ((y0 - row)[part] + slope[part] * ((start + stop) / 2 - x0[part])).clip(0, 1)
        depths *= (row < bottom)[part]
        cells = ((row - top) * window.columns - left)[part] + column
        return _Pieces(self._owners[edge][part], cells, (stop - start) * self._signs[edge][part], depths)


class ZoneSums:
    """`totals` (planes, zones) sums each plane over each zone, weighting pixels by the share inside.

    Windows come in reading order. Those that no zone touches may be left out.
    """

    def __init__(self, zones: Outlines, planes: int, shape: tuple[int, int]) -> None:
        self.totals = np.zeros((planes, len(zones.areas)))
        self._zones, self._rows = zones, shape[0]
        self._above = np.zeros((planes, shape[1]))  # each column's sum so far

    def add(self, window: Window, planes: np.ndarray) -> None:
        """`planes` (planes, rows, columns) must be finite."""
        above = self._above[:, window.slices[1]]
        running = np.empty((len(planes), window.rows + 1, window.columns))
        running[:, 0] = above
        for row in range(window.rows):  # several times quicker than cumsum down the columns
            np.add(running[:, row], planes[:, row], out=running[:, row + 1])
        above[:] = running[:, -1]

        at_the_bottom = window.row + window.rows == self._rows
        owners, cells, widths, depths = self._zones.pieces(window, and_below=at_the_bottom)
        starts = np.searchsorted(owners, np.arange(self.totals.shape[1] + 1))
        size = running[0].size
        next_cells = np.minimum(cells + window.columns, size - 1)
        weights = np.column_stack([widths * (1 - depths), widths * depths]).ravel()
        places = np.column_stack([cells, next_cells]).ravel()
        reading = sparse.csr_matrix((weights, places, 2 * starts), (len(starts) - 1, size))
        for total, plane in zip(self.totals, running):
            total += reading @ plane.ravel()


def _ranges(items: np.ndarray, first: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each item once for every whole number from its `first` to its `last`, and those numbers."""
    counts = (last - first + 1).clip(0).astype(np.intp)
    offsets = first.astype(np.intp) - (np.cumsum(counts) - counts)
    return np.repeat(items, counts), np.repeat(offsets, counts) + np.arange(counts.sum())


def _boxes(owners: np.ndarray, rows: np.ndarray, columns: np.ndarray, count: int) -> np.ndarray:
    boxes = np.full((4, count), np.nan)
    present, starts = np.unique(owners, return_index=True)
    if present.size:
        extremes = (np.minimum.reduceat, np.maximum.reduceat)
        boxes[:, present] = [extreme(axis, starts) for extreme in extremes for axis in (rows, columns)]
    return boxes
