"""A workbook stores a merged cell once, at its top left; a reader sees it in every row and column."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

Merges = dict[int, list[tuple[int, int, int]]]  # by first row: first column, rows, columns; all from 0
_MOST_COLUMNS = 16384  # Excel's own limit


def unmerged(rows: Iterable[list[str]], merges: Merges) -> Iterator[list[str]]:
    """`merges` need not hold a row's own before that row has been read."""
    running: list[tuple[int, int, int, str]] = []
    for number, row in enumerate(rows):
        running = [merge for merge in running if merge[0] > number]
        if running or sum(map(bool, row)) > 1:  # a cell alone in its row is a title
            running += [
                (number + height, left, min(left + width, _MOST_COLUMNS), row[left])
                for left, height, width in merges.get(number, ())
                if left < len(row) and row[left]
            ]
        if running and any(row):
            row = row + [""] * (max(right for _, _, right, _ in running) - len(row))
            for _, left, right, value in running:
                row[left:right] = [value] * (right - left)
        yield row
