"""A grid of cells that can be read along its rows or its columns."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np

from ...core.feedback import Feedback
from .limits import MAX_SPECTRA, MAX_VALUES, FormatError
from .numerals import decimal_mark, is_missing, to_number

_JOIN = "\0"
_FORMULA = re.compile(r"'*[-=+@\t\r]")


@dataclass(frozen=True)
class Table:
    """Has no empty row. The cells of a row are kept as one string, which takes a fraction of the memory."""

    numbers: np.ndarray  # NaN where a cell is not a number
    is_text: np.ndarray  # neither a number nor empty
    decimal: str
    packed_rows: list[str]
    row_numbers: list[int]  # in the file
    transposed: bool = False

    def flipped(self) -> Table:
        return replace(self, numbers=self.numbers.T, is_text=self.is_text.T, transposed=not self.transposed)

    def row(self, index: int) -> list[str]:
        if self.transposed:
            split = (row.split(_JOIN, index + 1) for row in self.packed_rows)
            return [cells[index] if index < len(cells) else "" for cells in split]
        cells = self.packed_rows[index].split(_JOIN)
        return cells + [""] * (self.numbers.shape[1] - len(cells))

    def column(self, index: int) -> list[str]:
        return self.flipped().row(index)

    def place(self, row: int, column: int) -> str:
        """Where the user finds a cell."""
        row, column = (column, row) if self.transposed else (row, column)
        return f"row {self.row_numbers[row]}, column {column + 1}"


def make_table(rows: Iterable[list[str]], feedback: Feedback, *, decimal: str = "") -> Table:
    packed, row_numbers, width = [], [], 0
    for number, cells in enumerate(rows, start=1):
        row = _JOIN.join(map(str.strip, cells)).rstrip(_JOIN)
        if row:
            packed.append(row)
            row_numbers.append(number)
            width = max(width, row.count(_JOIN) + 1)
            if len(packed) * width > MAX_VALUES or max(len(packed), width) > 5 * MAX_SPECTRA:
                raise FormatError(f"is past the limit of {MAX_VALUES:,} cells or a million rows; split it")
    if not packed:
        raise FormatError("is empty; give a file with a spectrum in each column or row")
    decimal = decimal or _decimal_mark(packed, feedback)
    numbers = np.full((len(packed), width), np.nan)
    is_text = np.zeros(numbers.shape, dtype=bool)
    for index, row in enumerate(packed):
        cells = row.split(_JOIN)
        numbers[index, : len(cells)] = values = [to_number(cell, decimal) for cell in cells]
        for column, value in enumerate(values):
            if not math.isfinite(value):
                numbers[index, column] = np.nan
                is_text[index, column] = not is_missing(cells[column])
    return Table(numbers, is_text, decimal, packed, row_numbers)


def _decimal_mark(packed: list[str], feedback: Feedback) -> str:
    rows = packed[1:][:: len(packed) // 200 + 1] or packed  # a header's numbers may be text in another style
    mark, ambiguous = decimal_mark(chain.from_iterable(islice(row.split(_JOIN), 300) for row in rows))
    if ambiguous:
        feedback.warn(
            f"“{ambiguous}” in the library was read as {to_number(ambiguous, mark):g}; if that is wrong, "
            "save the file with decimal points and no thousands separators."
        )
    return mark


def as_text(cell: str) -> str:
    """Keep a spreadsheet from running a cell as a formula."""
    return f"'{cell}" if _FORMULA.match(cell) and np.isnan(to_number(cell.replace("'", "x"))) else cell


def from_text(cell: str) -> str:
    """Undo `as_text`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
