"""Rectangles of pixels."""

from __future__ import annotations

from typing import NamedTuple


class Window(NamedTuple):
    row: int
    column: int
    rows: int
    columns: int

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.row, self.row + self.rows), slice(self.column, self.column + self.columns)

    def grown(self, margin: int, shape: tuple[int, int]) -> Window:
        """This window with a margin on every side, kept inside an image of `shape`."""
        row, column = max(self.row - margin, 0), max(self.column - margin, 0)
        bottom = min(self.row + self.rows + margin, shape[0])
        right = min(self.column + self.columns + margin, shape[1])
        return Window(row, column, bottom - row, right - column)

    def within(self, outer: Window) -> Window:
        """The same pixels, counted from the corner of `outer`."""
        return self._replace(row=self.row - outer.row, column=self.column - outer.column)


def cover(shape: tuple[int, int], rows: int, columns: int) -> list[Window]:
    """Windows of at most `rows` x `columns` that cover an image once, in reading order."""
    return [
        Window(row, column, min(rows, shape[0] - row), min(columns, shape[1] - column))
        for row in range(0, shape[0], rows)
        for column in range(0, shape[1], columns)
    ]
