"""The bands of a table, and how they are taken where no line of it names them."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from .headings import INDEX, PLACE, REPLICATE, are_statistics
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


def names_rows(table: Table, rows: np.ndarray, numbering: int) -> bool:
    """Whether a column of text shows that each row is a spectrum.

    One headed as "class" is does so. Beside row numbers in the column `numbering`, any that varies does.
    """
    if not rows[0]:
        return False
    header, texts = table.row(rows[0] - 1), table.is_text[rows]
    if name_field([title for title, text in zip(header, texts[0]) if text]):
        return True
    if table.transposed or not INDEX.fullmatch(header[numbering]) or texts[:, numbering].any():
        return False
    columns = (table.column(column) for column in np.flatnonzero(texts.all(axis=0)))
    labels = ([cells[row] for row in rows] for cells in columns)
    return any(len(set(words)) > 1 and not are_statistics(words) for words in labels)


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
    if not names_rows(table, np.flatnonzero(np.isfinite(table.numbers).any(axis=1)), 0):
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
