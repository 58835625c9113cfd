"""Points gathered into the cells of a grid of any size. They wait on disk, block by block, not in memory."""

from __future__ import annotations

import os
from array import array
from collections import defaultdict
from collections.abc import Iterator
from typing import IO

import numpy as np

from ...core.window import Window, cover
from ..rasters.grid import Grid
from .las import Points

BLOCK = 512
# What one chunk of points says of one cell, which is counted from its block's corner.
_SURFACE = [("cell", "u4"), ("highest", "f4"), ("second", "f4")]
_GROUND = [("ground_sum", "f8"), ("ground_count", "u4")]


def _append(file: IO[bytes], values: np.ndarray) -> int:
    """Returns where they start."""
    position = file.seek(0, os.SEEK_END)
    file.write(values.tobytes())
    return position


def _fetch(file: IO[bytes], position: int, count: int, dtype: np.dtype) -> np.ndarray:
    file.seek(position)
    return np.frombuffer(file.read(count * dtype.itemsize), dtype)


class Plane:
    """Float32 values in a scratch file, NaN wherever no block was put."""

    def __init__(self, file: IO[bytes], shape: tuple[int, int]) -> None:
        self.shape, self._file = shape, file
        self._positions: dict[tuple[int, int], int] = {}

    def put(self, block: Window, values: np.ndarray) -> None:
        if not np.isnan(values).all():
            self._positions[block[:2]] = _append(self._file, values.astype(np.float32))

    def holds(self, window: Window) -> bool:
        return next(self._blocks(window), None) is not None

    def read(self, window: Window) -> np.ndarray:
        values = np.full(window[2:], np.nan, np.float32)
        for block in self._blocks(window):
            part = overlap(block, window)
            rows = part.within(block)._replace(row=0)
            start = self._positions[block[:2]] + (part.row - block.row) * block.columns * values.itemsize
            stored = _fetch(self._file, start, part.rows * block.columns, values.dtype)
            values[part.within(window).slices] = stored.reshape(part.rows, -1)[rows.slices]
        return values

    def _blocks(self, window: Window) -> Iterator[Window]:
        for row in range(window.row // BLOCK * BLOCK, window.row + window.rows, BLOCK):
            for column in range(window.column // BLOCK * BLOCK, window.column + window.columns, BLOCK):
                if (row, column) in self._positions:
                    yield overlap(Window(row, column, BLOCK, BLOCK), Window(0, 0, *self.shape))


def overlap(first: Window, second: Window) -> Window:
    start = np.maximum(first[:2], second[:2])
    stop = np.minimum(np.add(first[:2], first[2:]), np.add(second[:2], second[2:]))
    return Window(*start.tolist(), *(stop - start).tolist())


class Cells:
    """Takes points in any order. `points` and `ground_points` count those that fell on the grid."""

    def __init__(self, file: IO[bytes], grid: Grid, *, with_ground: bool) -> None:
        self.points = self.ground_points = 0
        self._file, self._grid, self._with_ground = file, grid, with_ground
        self._dtype = np.dtype(_SURFACE + _GROUND * with_ground)
        self._runs: defaultdict[int, array] = defaultdict(lambda: array("q"))  # by block: place, length, ...

    def add(self, points: Points) -> None:
        rows, columns = self._grid.shape
        row, column = self._grid.to_pixels(points.x, points.y)
        inside = (row >= 0) & (row <= rows) & (column >= 0) & (column <= columns)
        if not inside.any():
            return
        down, row = np.divmod(row[inside].astype(np.int64).clip(max=rows - 1), BLOCK)
        across, column = np.divmod(column[inside].astype(np.int64).clip(max=columns - 1), BLOCK)
        cell = ((down * -(-columns // BLOCK) + across) * BLOCK + row) * BLOCK + column
        order = np.argsort(cell)
        cell, z, is_ground = cell[order], points.z[inside][order], points.is_ground[inside][order]
        self.points, self.ground_points = self.points + len(cell), self.ground_points + int(is_ground.sum())

        starts = _starts(cell)
        records = np.empty(len(starts), self._dtype)
        block, records["cell"] = np.divmod(cell[starts], BLOCK**2)
        records["highest"] = highest = np.maximum.reduceat(z, starts)
        is_lower = z < np.repeat(highest, np.diff(starts, append=len(z)))
        records["second"] = np.fmax.reduceat(np.where(is_lower, z, np.nan), starts)
        if self._with_ground:
            records["ground_sum"] = np.add.reduceat(z * is_ground, starts)
            records["ground_count"] = np.add.reduceat(is_ground, starts, dtype=np.uint32)
        position, firsts = _append(self._file, records), _starts(block).tolist()
        for first, stop in zip(firsts, [*firsts[1:], len(records)]):
            self._runs[int(block[first])].extend((position + first * records.itemsize, stop - first))

    def blocks(self) -> Iterator[tuple[float, Window, list[np.ndarray]]]:
        """For each block with points: the share done, its place, its two highest returns and mean ground."""
        windows = cover(self._grid.shape, BLOCK, BLOCK)
        for done, (block, runs) in enumerate(self._runs.items()):
            highest, second = np.full((2, BLOCK**2), np.nan, np.float32)
            total, count = np.zeros((2, BLOCK**2))
            for position, length in zip(runs[::2], runs[1::2]):
                records = _fetch(self._file, position, length, self._dtype)
                cell = records["cell"]  # each once
                found = np.array([highest[cell], records["highest"], second[cell], records["second"]])
                highest[cell] = top = np.fmax(*found[:2])
                second[cell] = np.fmax.reduce(np.where(found < top, found, np.nan))
                if self._with_ground:
                    total[cell] += records["ground_sum"]
                    count[cell] += records["ground_count"]
            ground, window = np.where(count > 0, total / count.clip(1), np.nan), windows[block]
            planes = (plane.reshape(BLOCK, BLOCK) for plane in (highest, second, ground))
            yield done / len(self._runs), window, [plane[: window.rows, : window.columns] for plane in planes]


def _starts(ordered: np.ndarray) -> np.ndarray:
    """Where each run of equal values starts."""
    return np.flatnonzero(np.diff(ordered, prepend=-1))
