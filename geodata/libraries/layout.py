"""What the cells around a table's axis are: values, names or attributes."""

from __future__ import annotations

import re

import numpy as np

from ...core.feedback import Feedback
from ...core.spectra.selection import listing
from .axis import BAND, WAVELENGTH, Axis
from .labels import name_field
from .limits import FormatError
from .numerals import is_missing
from .table import from_text
from .units import counts_bands

_MAX_ATTRIBUTES = 300
_JOINED_NUMBERS = re.compile(r"(?:-?[\d.]+[,;\s]+)+-?[\d.]+")


def value_columns(axis: Axis, feedback: Feedback) -> list[int]:
    """The columns of numbers beside the axis. A stray word among them is an error."""
    table, rows = axis.table, axis.rows
    counts = np.isfinite(table.numbers[rows]).sum(axis=0)
    wanted = counts > table.is_text[rows].sum(axis=0) / 2
    if not table.transposed:  # numbers that were not split apart are values too, and are refused below
        wanted |= [bool(_JOINED_NUMBERS.fullmatch(cell)) for cell in table.row(rows.start)]
    for column in range(axis.column + 1):
        line = table.numbers[rows, column]
        preamble = table.transposed and counts[column] < line.size / 2
        wanted[column] &= not (column == axis.column or preamble or counts_bands(line))
    columns = np.flatnonzero(wanted)
    words = np.argwhere(table.is_text[rows][:, columns])
    if words.size:
        row, column = rows.start + words[0, 0], columns[words[0, 1]]
        raise FormatError(
            f"has “{table.row(row)[column][:40]}” among its values at {table.place(row, column)}; "
            "make it a number or leave it empty"
        )
    if axis.column >= 0 and columns.size:
        _check_ends(axis, columns, feedback)
    return [int(column) for column in columns]


def _check_ends(axis: Axis, columns: np.ndarray, feedback: Feedback) -> None:
    """A mistyped wavelength ends the axis early, and must not cost the bands beyond it in silence."""
    table, rows, cells = axis.table, axis.rows, axis.table.column(axis.column)
    numeric = np.isfinite(table.numbers[:, columns])
    stray = np.isfinite(axis.labels) & numeric.any(axis=1)
    for row, beyond in ((rows.start - 1, stray[: rows.start]), (rows.stop, stray[rows.stop :])):
        if not 0 <= row < len(cells):
            continue
        found = f"“{cells[row][:40]}” among its bands at {table.place(row, axis.column)}"
        if beyond.any():
            raise FormatError(f"has {found}; correct it or delete that line")
        if (
            (row or cells[row])
            and numeric[row].all()
            and (is_missing(cells[row]) or re.search(r"\d", cells[row]))
        ):
            feedback.warn(f"The library has {found}, so the values there were left out.")


def label_rows(axis: Axis, columns: list[int]) -> dict[str, list[str]]:
    """The rows above and below the values that say something of the spectra, by their heading."""
    table, rows = axis.table, axis.rows
    keys = table.column(axis.column) if axis.column >= 0 else [""] * len(table.numbers)
    labels: dict[str, list[str]] = {}
    for row in [*range(rows.start)[-_MAX_ATTRIBUTES:], *range(rows.stop, len(keys))[:_MAX_ATTRIBUTES]]:
        cells = [from_text(cell) for cell in table.row(row)]
        key = from_text(keys[row].removeprefix("#").strip())
        has_content = any(cells[column] for column in columns)
        fuller = sum(map(bool, cells)) > sum(map(bool, labels.get(key, [])))
        if has_content and fuller and (key or row < rows.start):
            labels[key] = cells
    return labels


def title_row(axis: Axis, columns: list[int], labels: dict[str, list[str]], feedback: Feedback) -> list[str]:
    """The row that names the spectra."""
    table = axis.table
    if not labels:
        return [""] * table.numbers.shape[1]

    def merit(key: str) -> tuple[bool, ...]:
        cells = [labels[key][column] for column in columns]
        heads_axis = bool(WAVELENGTH.fullmatch(key) or BAND.fullmatch(key))
        units = all(re.fullmatch(r"\W*(?:%|-|refl\w*)\W*", cell, re.IGNORECASE) for cell in cells)
        words = any(re.search(r"[^\W\d]", cell) for cell in cells)
        return heads_axis and not units, key == named, words and not units, heads_axis, all(cells)

    named = name_field(list(labels))
    key = max(list(labels)[:: 1 if table.transposed or axis.is_named else -1], key=merit)
    titles = labels[key]
    if table.transposed and len(labels) > 1:
        feedback.note(f"Spectra are named by “{key}”; CLASS_FIELD can be {listing(labels, most=40)}.")
    unnamed = [column for column in columns if not titles[column]]
    if unnamed and axis.is_named and not table.transposed:
        row = axis.rows.start + int(np.nanargmax(table.numbers[axis.rows, unnamed[0]]))
        raise FormatError(
            f"has a value with no name above it at {table.place(row, unnamed[0])}; name every column, and "
            "if commas mark decimals, separate the cells by semicolons"
        )
    blank = ~(np.isfinite(table.numbers[axis.rows]) | table.is_text[axis.rows]).any(axis=0)
    if empty := [
        titles[column] for column in np.flatnonzero(blank) if titles[column] and column > axis.column
    ]:
        feedback.warn(f"Spectra with no values were left out: {listing(empty)}.")
    return titles
