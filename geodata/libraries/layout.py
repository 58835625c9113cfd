"""What the cells around a table's axis are: values, names or attributes."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np

from ...core.feedback import Feedback
from ...core.spectra.selection import listing
from .axis import Axis
from .band_labels import is_spread, number_labels
from .headings import BAND, INDEX, PLACE, REPLICATE, WAVELENGTH, are_statistics, is_statistic
from .labels import name_field
from .limits import FormatError
from .numerals import is_missing
from .table import from_text
from .units import counts_bands

UNHEADED = "\0"  # starts the key of a row that has no heading
_MAX_ATTRIBUTES = 300
_JOINED_NUMBERS = re.compile(r"(?:-?[\d.]+[,;\s]+)+-?[\d.]+")


def value_columns(axis: Axis, keys: Collection[int], feedback: Feedback) -> list[int]:
    """The columns of numbers beside the axis, less a long table's `keys`. A word among them is an error."""
    table, rows = axis.table, axis.rows
    numbers, is_text = table.numbers[rows], table.is_text[rows]
    counts = np.isfinite(numbers).sum(axis=0)
    wanted = counts > is_text.sum(axis=0) / 2
    if not table.transposed:  # numbers that were not split apart are values too, and are refused below
        wanted |= [bool(_JOINED_NUMBERS.fullmatch(cell)) for cell in table.row(axis.start)]
    header = table.row(axis.start - 1) if axis.start and not table.transposed else []
    for column in range(axis.column + 1):
        line = numbers[:, column]
        preamble = table.transposed and counts[column] < line.size / 2
        index = bool(header and INDEX.fullmatch(header[column])) and bool((line % 1 == 0).all())
        wanted[column] &= not (column == axis.column or preamble or index or counts_bands(line))
    wanted[list(keys)] = False
    columns = np.flatnonzero(wanted)
    words = np.argwhere(is_text[:, columns])
    if words.size:
        row, column = rows[words[0, 0]], columns[words[0, 1]]
        raise FormatError(
            f"has “{table.row(row)[column][:40]}” among its values at {table.place(row, column)}; "
            "make it a number or leave it empty"
        )
    if axis.column >= 0 and columns.size:
        (_check_between if axis.names else _check_ends)(axis, columns, feedback)
    return [int(column) for column in columns]


def _check_ends(axis: Axis, columns: np.ndarray, feedback: Feedback) -> None:
    """A mistyped wavelength ends the axis early, and must not cost the bands beyond it in silence."""
    table, cells = axis.table, axis.table.column(axis.column)
    numeric = np.isfinite(table.numbers[:, columns])
    stray = np.isfinite(number_labels(table, axis.column, cells)[0]) & numeric.any(axis=1)
    for row, beyond in ((axis.start - 1, stray[: axis.start]), (axis.stop, stray[axis.stop :])):
        if not 0 <= row < len(cells):
            continue
        found = f"“{cells[row][:40]}” among its bands at {table.place(row, axis.column)}"
        if beyond.any():
            raise FormatError(f"has {found}; correct it or delete that line")
        mistyped = is_missing(cells[row]) or (re.search(r"\d", cells[row]) and not is_spread(cells[row]))
        numbering = row < axis.start and (not row or table.transposed) and INDEX.fullmatch(cells[row])
        if mistyped and not numbering and numeric[row].all():
            feedback.warn(f"The library has {found}, so the values there were left out.")


def _check_between(axis: Axis, columns: np.ndarray, feedback: Feedback) -> None:
    """Numbers between two named bands may be a band too, under a name that is unknown or mistyped."""
    table, cells = axis.table, axis.table.column(axis.column)
    for row in np.setdiff1d(np.arange(axis.start, axis.stop), axis.rows):
        cell = cells[row]
        explained = is_spread(cell) or name_field([cell]) or PLACE.fullmatch(cell) or is_statistic(cell)
        if not explained and np.isfinite(table.numbers[row, columns]).all():
            feedback.warn(
                f"The library has “{cell[:40]}” among its bands at {table.place(row, axis.column)}, and the "
                "values there were left out; if it is a band, name it as the others are named."
            )


def label_rows(axis: Axis, columns: list[int]) -> dict[str, list[str]]:
    """The rows around the values that say something of the spectra, by their heading."""
    table = axis.table
    keys = table.column(axis.column) if axis.column >= 0 else [""] * len(table.numbers)
    others = [row for row in np.setdiff1d(np.arange(len(keys)), axis.rows) if not is_spread(keys[row])]
    above, below = [row for row in others if row < axis.start], [row for row in others if row > axis.start]
    labels: dict[str, list[str]] = {}
    for row in [*above[-_MAX_ATTRIBUTES:], *below[:_MAX_ATTRIBUTES]]:
        cells = [from_text(cell) for cell in table.row(row)]
        key = from_text(keys[row].removeprefix("#").strip())
        if not any(cells[column] for column in columns):
            continue
        if key and sum(map(bool, cells)) > sum(map(bool, labels.get(key, []))):
            labels[key] = cells
        elif row < axis.start:
            labels[f"{UNHEADED}{row}"] = cells
    return labels


def title_row(axis: Axis, columns: list[int], labels: dict[str, list[str]], feedback: Feedback) -> list[str]:
    """The row that names the spectra. Above a row of "mean" and "sd", they are "oak mean" and "oak sd"."""
    table = axis.table
    if not labels:
        return [""] * table.numbers.shape[1]
    for cells in labels.values():
        if cells[columns[0]] and are_statistics([cells[column] for column in columns if cells[column]]):
            for before, column in zip(columns, columns[1:]):  # once merged above several materials
                cells[column] = cells[column] or cells[before]
    lines = {key: [cells[column] for column in columns] for key, cells in labels.items()}
    statistics = [key for key, cells in lines.items() if are_statistics(cells)]
    subheadings = statistics + [key for key, cells in lines.items() if _are_replicates(key, cells)]

    def merit(key: str) -> tuple[bool, ...]:
        cells = lines[key]
        heads_axis = bool(WAVELENGTH.fullmatch(key) or BAND.fullmatch(key))
        units = all(re.fullmatch(r"\W*(?:%|-|refl\w*|values?)\W*", cell, re.IGNORECASE) for cell in cells)
        words = any(re.search(r"[^\W\d]", cell) for cell in cells) and not PLACE.fullmatch(key)
        words &= key != "system:index"  # Earth Engine's row ids, such as 1_0
        fit = not units and key not in subheadings
        numbering = key.startswith(UNHEADED) or bool(INDEX.fullmatch(key) or PLACE.fullmatch(key))
        return heads_axis and fit, key == named, words and fit, heads_axis, all(cells), words or not numbering

    named = name_field(list(labels))
    key = max(list(labels)[:: 1 if table.transposed or axis.is_named else -1], key=merit)
    titles = labels[key]
    fields = [field for field in labels if not field.startswith(UNHEADED)]
    others = [field for field in fields if field != key and re.search(r"[^\W\d]", "".join(labels[field]))]
    if table.transposed and others and key in fields:
        feedback.note(
            f"The materials are named by “{key}”; CLASS_FIELD can also be {listing(others, most=40)}."
        )
    for subheading in subheadings:
        if subheading != key:
            _fill_merged(titles, labels[subheading], columns, feedback)
    for column in (column for column in columns if not titles[column]):  # "Total" may stand in any line
        titles[column] = next((cells[column] for cells in labels.values() if is_statistic(cells[column])), "")
    _check_titles(axis, columns, titles, feedback)
    kinds = next((labels[other] for other in statistics if other != key), None)
    return [f"{title} {kind}".strip() for title, kind in zip(titles, kinds)] if kinds else titles


def _are_replicates(key: str, cells: list[str]) -> bool:
    """Whether a row reads 1, 2, 3, 1, 2, 3, or rep1, rep2."""
    counts = all(map(str.isdigit, cells)) and cells[:2] in (["1", "2"], ["0", "1"]) and cells[0] in cells[2:]
    return bool(REPLICATE.fullmatch(key)) or all(map(REPLICATE.fullmatch, cells)) or counts


def _fill_merged(titles: list[str], subheadings: list[str], columns: list[int], feedback: Feedback) -> None:
    """A merged cell holds its name once, above several subheadings. Fills in `titles`."""
    seen: set[str] = set()
    for before, column in zip(columns, columns[1:]):
        seen.add(subheadings[before])
        if titles[column] or subheadings[column] in seen:
            seen.clear()
        elif titles[before] and subheadings[column]:
            titles[column] = titles[before]
            feedback.note("Empty names in the library were read as merged cells, and take the name before.")


def _check_titles(axis: Axis, columns: list[int], titles: list[str], feedback: Feedback) -> None:
    table = axis.table
    unnamed = [column for column in columns if not titles[column]]
    if unnamed and axis.is_named and not table.transposed:
        row = axis.rows[np.nanargmax(table.numbers[axis.rows, unnamed[0]])]
        raise FormatError(
            f"has a value with no name above it at {table.place(row, unnamed[0])}; name every column, and "
            "if commas mark decimals, separate the cells by semicolons"
        )
    blank = ~(np.isfinite(table.numbers[axis.rows]) | table.is_text[axis.rows]).any(axis=0)
    later = (titles[column] for column in np.flatnonzero(blank) if column > axis.column)
    if empty := [title for title in later if title and not name_field([title])]:
        feedback.warn(f"Spectra with no values were left out: {listing(empty)}.")
