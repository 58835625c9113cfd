"""Where the tiles go: as few as fit in memory, and patches over the seams between them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...core.window import Window

CELL = 224  # the side of the squares in which valid pixels are looked for


class Tile(NamedTuple):
    core: Window  # is kept
    outer: Window  # is solved


@dataclass(frozen=True)
class Layout:
    shape: tuple[int, int]
    occupied: np.ndarray  # per cell, whether it holds a valid pixel
    most_pixels: int  # in a tile with its halo
    longest_side: int  # of a core

    def cover(self, box: Window, halo: int) -> list[Tile]:
        """The even cut of `box` with the least overlap. Empty if the halo would be wider than the cores."""
        cuts = list(self._cuts(box, halo))
        if not cuts:
            return []
        _, down, across = min(cuts)
        cores = (
            self._valid_part(Window(row, column, rows, columns))
            for (row, rows), (column, columns) in product(
                _pieces(box.row, box.rows, down), _pieces(box.column, box.columns, across)
            )
        )
        return [Tile(core, core.grown(halo, self.shape)) for core in cores if core]

    def patches(self, rows: np.ndarray, columns: np.ndarray, margin: int) -> list[Window]:
        """Boxes that hold these pixels with at least `margin` around each."""
        marked = np.zeros([-(-length // margin) for length in self.shape], bool)
        marked[rows // margin, columns // margin] = True
        labels, _ = ndimage.label(ndimage.maximum_filter(marked, 3))
        return [self._in_pixels(rows, columns, margin) for rows, columns in ndimage.find_objects(labels)]

    def _cuts(self, box: Window, halo: int) -> Iterator[tuple[int, int, int]]:
        """For each number of columns of tiles, the pixels to solve and the fewest rows of tiles that fit."""
        for across in range(-(-box.columns // self.longest_side), max(box.columns // halo, 1) + 1):
            widths = _with_halo(box.column, box.columns, across, halo, self.shape[1])
            fewest = max(box.rows * widths.max() // self.most_pixels, -(-box.rows // self.longest_side))
            for down in range(fewest, max(box.rows // halo, 1) + 1):
                heights = _with_halo(box.row, box.rows, down, halo, self.shape[0])
                if heights.max() * widths.max() <= self.most_pixels:
                    yield heights.sum() * widths.sum(), down, across
                    break

    def _valid_part(self, core: Window) -> Window | None:
        """Cropped to the cells that hold a valid pixel."""
        cells = tuple(slice(part.start // CELL, -(-part.stop // CELL)) for part in core.slices)
        found = ndimage.find_objects(self.occupied[cells].astype(np.uint8))
        if not found:
            return None
        (top, bottom), (left, right) = (
            (
                max((cell.start + used.start) * CELL, part.start),
                min((cell.start + used.stop) * CELL, part.stop),
            )
            for cell, used, part in zip(cells, found[0], core.slices)
        )
        return Window(top, left, bottom - top, right - left)

    def _in_pixels(self, rows: slice, columns: slice, side: int) -> Window:
        counts = rows.stop - rows.start, columns.stop - columns.start
        box = Window(rows.start * side, columns.start * side, counts[0] * side, counts[1] * side)
        return box.grown(0, self.shape)


def _ends(start: int, length: int, count: int) -> np.ndarray:
    return start + np.arange(count + 1, dtype=np.int64) * length // count


def _pieces(start: int, length: int, count: int) -> list[tuple[int, int]]:
    ends = _ends(start, length, count)
    return list(zip(ends.tolist(), np.diff(ends).tolist()))


def _with_halo(start: int, length: int, count: int, halo: int, limit: int) -> np.ndarray:
    """The lengths of the pieces, each with its halo."""
    ends = _ends(start, length, count)
    return np.minimum(ends[1:] + halo, limit) - np.maximum(ends[:-1] - halo, 0)
