"""The bands of a table, and how they are taken where no line of it names them."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from .headings import INDEX, PLACE, REPLICATE
from .labels import name_field
from .limits import FormatError
from .table import Table, from_text


@dataclass(frozen=True)
class Axis:
    """A column of `table`, which is flipped if the file has a spectrum in each row."""

    table: Table
    column: int  # -1 if the table has no such column
    rows: np.ndarray  # those that hold a band
    values: np.ndarray  # for each of them: a wavelength, or a number that tells the band from the others
    names: tuple[str, ...] = ()  # for each of them, if bands have names
    heading: str = ""  # the words above and around the values, which may name a unit
    is_wavelength: bool = False
    is_named: bool = False
    score: float = 0

    @property
    def start(self) -> int:
        return int(self.rows[0])

    @property
    def stop(self) -> int:
        return int(self.rows[-1]) + 1

    def cells(self, column: int) -> list[str]:
        """A column's text in each band."""
        cells = self.table.column(column)
        return [from_text(cells[row]) for row in self.rows]


def by_names(
    table: Table,
    column: int,
    rows: np.ndarray,
    names: tuple[str, ...],
    score: float = 0,
    *,
    named: bool = False,
) -> Axis:
    numbers = {name: number for number, name in enumerate(dict.fromkeys(names), start=1)}
    values = np.array([numbers[name] for name in names], dtype=float)
    return Axis(table, column, rows, values, names, is_named=named, score=score)


def band_order(table: Table) -> Axis:
    """For a table of values alone: names mark the spectra, or else the longer side is the bands."""
    numeric = np.isfinite(table.numbers)
    if numeric.sum() < 2:
        raise FormatError("holds no spectra; give a table of wavelengths and a column for each material")
    top, left = int(np.argmax(numeric.any(axis=1))), int(np.argmax(numeric.any(axis=0)))
    if top and (axis := _beside_names(table, top)):
        return axis
    named_columns, named_rows = table.is_text[:top, left:].any(), table.is_text[top:, :left].any()
    by_row = named_rows if named_rows != named_columns else numeric.shape[1] > numeric.shape[0]
    table, numeric, start = (table.flipped(), numeric.T, left) if by_row else (table, numeric, top)
    stop = len(numeric) - np.argmax(numeric.any(axis=1)[::-1])
    return Axis(table, -1, np.arange(start, stop), np.arange(1.0, stop - start + 1))


def _beside_names(table: Table, top: int) -> Axis | None:
    """Where a column such as "class" names the rows, any columns of numbers are bands."""
    header = table.row(top - 1)
    if name_field([title for title, text in zip(header, table.is_text[top]) if text]) is None:
        return None
    numeric = np.isfinite(table.numbers[top:]).sum(axis=0) > table.is_text[top:].sum(axis=0)
    bands = [
        column
        for column, title in enumerate(header)
        if numeric[column] and not name_field([title])
        if not any(words.fullmatch(title) for words in (INDEX, PLACE, REPLICATE))
    ]
    # Values sampled in a GIS are headed SAMPLE_1, SAMPLE_2 and so on, among the points' own attributes.
    stems = {column: re.sub(r"\d+$", "", header[column]) for column in bands}
    stem, count = max(Counter(stems.values()).items(), key=lambda item: item[1], default=("", 0))
    if count > max(2, len(bands) / 2):
        bands = [column for column in bands if stems[column] == stem]
    if len(bands) < 2:
        return None
    return by_names(table.flipped(), top - 1, np.array(bands), tuple(header[column] for column in bands))
