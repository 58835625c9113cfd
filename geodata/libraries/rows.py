"""The rows of a table that is text, with each heading above its own column."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain, islice

from ...core.feedback import Feedback
from .headings import BAND, WAVELENGTH
from .limits import cut_short
from .numerals import is_number
from .text import split_cells

_ROWS_COMPARED = 30


def table_rows(lines: list[str], feedback: Feedback) -> Iterator[list[str]]:
    rows = split_cells(lines)
    first = list(islice(rows, _ROWS_COMPARED))
    filled = [row for row in first if any(row)]
    if _lacks_corner(filled):
        quoted = next(line for line in lines if line.strip()).startswith('"')
        if quoted or _has_row_names(filled):
            feedback.note(
                "The library's header is one cell short, so its first column was read as row names."
            )
            filled[0].insert(0, "")
    before: list[str] = []
    last: list[str] = []
    for row in chain(first, rows):
        before, last = last, row
        yield row
    if lines[-1].strip() and len(last) < len(before) and any(map(is_number, last[:200])):
        raise cut_short(f"its last row has {len(last)} of {len(before)} cells")


def _lacks_corner(rows: list[list[str]]) -> bool:
    """R's write.table gives the row names no heading, and so do R and pandas when they print a table."""
    if len(rows) < 2:
        return False
    header, *body = rows
    one_short = all(len(row) == len(header) + 1 for row in body) and any(row[-1].strip() for row in body)
    return one_short and all(header) and len({row[0] for row in body}) == len(body)


def _has_row_names(rows: list[list[str]]) -> bool:
    """Without R's quotes, the cause may as well be a forgotten name or a decimal comma."""
    header, *body = rows
    if WAVELENGTH.fullmatch(header[0]) or BAND.fullmatch(header[0]):
        steps = [
            float(b[1]) - float(a[1]) for a, b in zip(body, body[1:]) if a[1].isdigit() and b[1].isdigit()
        ]
        counted = all(row[0].isdigit() for row in body) and int(body[0][0]) < 100
        return counted and (WAVELENGTH.fullmatch(header[0]) is not None or set(steps) == {1})
    return not all(cell.isdigit() for row in body for cell in row[-2:]) or len(header) > 2
