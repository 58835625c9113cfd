"""Windows that suit the way a file is stored."""

from __future__ import annotations

import numpy as np

from ...core.window import Window
from .reader import Reader

_USUAL_VALUES = 2**21  # 8 MB as float32
_MOST_VALUES = 2**24  # a stored block is unpacked whole, so it is split only beyond this


def file_blocks(reader: Reader, area: Window, *, values: int = _USUAL_VALUES) -> list[Window]:
    """Windows of about `values` values that cover `area` once and seldom split a stored block."""
    pixels = max(values // reader.band_count, 1)
    most_pixels = _MOST_VALUES // reader.band_count
    rows, columns = reader.block_shape
    if rows == 1:  # any part of a line can be read
        columns = min(columns, max(pixels, _USUAL_VALUES // reader.band_count))
    if columns < reader.grid.columns and rows > 1:
        columns *= max(pixels // (rows * columns), 1)
    if columns >= area.columns:
        rows *= max(pixels // (rows * area.columns), 1)
    windows = []
    for row, height in _cuts(area.row, area.rows, rows):
        for column, width in _cuts(area.column, area.columns, columns):
            parts = _cuts(0, height, max(most_pixels // width, 1))
            windows += [Window(row + start, column, size, width) for start, size in parts]
    return windows


def _cuts(start: int, length: int, step: int) -> list[tuple[int, int]]:
    """Starts and lengths of the parts that multiples of `step` cut a range into."""
    edges = [start, *range((start // step + 1) * step, start + length, step), start + length]
    return [(low, high - low) for low, high in zip(edges, edges[1:])]


def spread_order(count: int) -> np.ndarray:
    """The first index, the last, then the rest such that any beginning is spread over the whole."""
    golden = (np.arange(1, count + 1) * 0.6180339887498949 % 1 * count).astype(int)
    order = np.concatenate([[0, count - 1], golden, np.arange(count)])
    return order[np.sort(np.unique(order, return_index=True)[1])]
