"""Libraries kept as tables. "Column" here means a spectrum, whichever way the file is turned."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...core.feedback import Feedback
from ...core.library import Library
from ...core.selection import listing, take
from .axis import BAND, WAVELENGTH, Axis, find_axis
from .labels import fill_names, name_field
from .limits import FormatError, check_shape, cut_short
from .numerals import is_number, to_number
from .table import Table, from_text, make_table
from .text import split_cells
from .units import counts_bands, to_nanometres

FORMAT_KEY, FORMAT_VERSION, WIDTHS_KEY = "lidar_unmixing_format", "1", "fwhm_nm_by_band"

_WIDTH = re.compile(r"(?:fwhm|band\W?width)(?:[\W_]+\w+\W*)?", re.IGNORECASE)
_GOOD = re.compile(r"bbl|good[\W_]?bands?", re.IGNORECASE)
_SPREAD = re.compile(r"sd|std|std?[\W_]*dev\w*|standard.deviation|error|uncertainty", re.IGNORECASE)
_QUANTITY = re.compile(r"(?:refl\w*|values?|y)(?:\W+(?:percent|%))?\W*", re.IGNORECASE)


def read_delimited(path: Path, lines: list[str], feedback: Feedback) -> list[Library]:
    table = make_table(_whole_rows(lines), feedback)
    return read_table(table, path.stem, feedback)


def _whole_rows(lines: list[str]) -> Iterator[list[str]]:
    before: list[str] = []
    last: list[str] = []
    for row in split_cells(lines):
        before, last = last, row
        yield row
    if lines[-1].strip() and len(last) < len(before) and any(map(is_number, last[:200])):
        raise cut_short(f"its last row has {len(last)} of {len(before)} cells")


def read_table(table: Table, stem: str, feedback: Feedback) -> list[Library]:
    axis = find_axis(table) or _band_order(table)
    table = axis.table
    columns = _value_columns(axis)
    labels = _label_rows(axis, columns)
    titles = _titles(axis, columns, labels, feedback)
    if axis.column >= 0 and not axis.is_named:
        line, kind = "row" if table.transposed else "column", "wavelengths" if axis.is_wavelength else "bands"
        feedback.note(f"In {stem}, the {line} {axis.values[0]:g} … {axis.values[-1]:g} was read as {kind}.")

    def special(pattern: re.Pattern[str]) -> list[int]:
        return [column for column in columns if pattern.fullmatch(titles[column])]

    block = table.numbers[axis.rows]
    widths, good = special(_WIDTH), special(_GOOD)
    repeats = [column for column in columns if np.array_equal(block[:, column], axis.values)]
    axes = sorted({*repeats, *special(WAVELENGTH)})
    other = {*axes, *widths, *good, *special(_SPREAD), *special(BAND)}
    columns = [column for column in columns if column not in other]
    if not columns:
        raise FormatError("has wavelengths but no spectra; add a column of values for each material")
    check_shape(len(columns), 0)

    stated = {key: cells[columns[0]] for key, cells in labels.items() if key in (FORMAT_KEY, WIDTHS_KEY)}
    if stated.get(FORMAT_KEY, FORMAT_VERSION) not in (FORMAT_VERSION, ""):
        raise FormatError("was written by a newer LiDAR Unmixing; update the plugin")
    fwhm = np.array([to_number(word) for word in stated.get(WIDTHS_KEY, "").split()])
    names = ["" if _QUANTITY.fullmatch(titles[column]) else titles[column] for column in columns]
    library = Library(
        tuple(name or stem for name in names) if repeats else fill_names(names, stem),
        np.where((block[:, good] == 0).any(axis=1), np.nan, block[:, columns].T),
        attributes={
            key: tuple(cells[column] for column in columns)
            for key, cells in labels.items()
            if key and key not in stated and not WAVELENGTH.fullmatch(key) and not BAND.fullmatch(key)
        },
    )
    if not axis.is_wavelength:
        return [_on_band_numbers(library, axis.values)]
    parts = []
    owners = np.searchsorted(axes, columns)  # a spectrum belongs to the last wavelength column before it
    for owner in np.unique(owners):
        values = block[:, axes[owner - 1]] if owner else axis.values
        part, given = take(library, np.flatnonzero(owners == owner).tolist()), np.isfinite(values)
        centres, widths_nm = to_nanometres(
            values[given], axis.heading, feedback, fwhm=block[given, widths[0]] if widths else fwhm
        )
        parts.append(replace(part, spectra=part.spectra[:, given], wavelengths_nm=centres, fwhm_nm=widths_nm))
    return [piece for part in parts for piece in _unstack(part, axis)]


def _band_order(table: Table) -> Axis:
    """For a table of values alone: names mark the spectra, or else the longer side is the bands."""
    numeric = np.isfinite(table.numbers)
    if numeric.sum() < 2:
        raise FormatError("holds no spectra; give a table of wavelengths and a column for each material")
    top, left = np.argmax(numeric.any(axis=1)), np.argmax(numeric.any(axis=0))
    named_columns, named_rows = table.is_text[:top, left:].any(), table.is_text[top:, :left].any()
    by_row = named_rows if named_rows != named_columns else numeric.shape[1] > numeric.shape[0]
    table, numeric, start = (table.flipped(), numeric.T, left) if by_row else (table, numeric, top)
    stop = len(numeric) - np.argmax(numeric.any(axis=1)[::-1])
    labels = np.full(len(numeric), np.nan)
    labels[start:stop] = np.arange(1, stop - start + 1)
    return Axis(table, -1, labels, slice(int(start), int(stop)), "", False, False, 0)


def _value_columns(axis: Axis) -> list[int]:
    """The columns of numbers beside the axis. A stray word among them, or on the axis, is an error."""
    table, rows = axis.table, axis.rows
    numeric = np.isfinite(table.numbers)
    counts = numeric[rows].sum(axis=0)
    wanted = counts > table.is_text[rows].sum(axis=0) / 2
    for column in range(axis.column + 1):
        line = table.numbers[rows, column]
        preamble = table.transposed and counts[column] < line.size / 2
        wanted[column] &= not (column == axis.column or preamble or counts_bands(line))
    columns = np.flatnonzero(wanted)
    for row, index in np.argwhere(table.is_text[rows][:, columns])[:1] + np.array([rows.start, 0]):
        cell, place = table.row(row)[columns[index]], table.place(row, columns[index])
        raise FormatError(
            f"has “{cell[:40]}” among its values at {place}; make it a number or leave it empty"
        )
    stray = np.isfinite(axis.labels) & numeric[:, columns].any(axis=1)
    stray[rows] = False
    broken = [rows.start - 1] if stray[: rows.start].any() else [rows.stop] if stray.any() else []
    for row in broken if axis.is_named or not table.transposed else []:
        cell, place = table.column(axis.column)[row], table.place(row, axis.column)
        raise FormatError(f"has “{cell[:40]}” among its bands at {place}; correct it or delete that line")
    return columns.tolist()


def _label_rows(axis: Axis, columns: list[int]) -> dict[str, list[str]]:
    """The rows above and below the values that say something of the spectra, by their heading."""
    table = axis.table
    keys = table.column(axis.column) if axis.column >= 0 else [""] * len(table.numbers)
    labels: dict[str, list[str]] = {}
    for row in [*range(axis.rows.start)[-300:], *range(axis.rows.stop, len(keys))[:300]]:
        cells = [from_text(cell) for cell in table.row(row)]
        key = from_text(keys[row].removeprefix("#").strip())
        if any(cells[column] for column in columns) and (key or row < axis.rows.start):
            rival = labels.get(key, [])
            if sum(map(bool, cells)) >= sum(map(bool, rival)) + table.transposed * bool(rival):
                labels[key] = cells
    return labels


def _titles(axis: Axis, columns: list[int], labels: dict[str, list[str]], feedback: Feedback) -> list[str]:
    """The row that names the spectra."""
    table = axis.table
    if not labels:
        return [""] * table.numbers.shape[1]

    def merit(key: str) -> tuple[int, bool, bool, bool]:
        cells = [labels[key][column] for column in columns]
        heads_axis = bool(WAVELENGTH.fullmatch(key) or BAND.fullmatch(key))
        words = any(re.search(r"[^\W\d]", cell) for cell in cells) and not all("%" in cell for cell in cells)
        return heads_axis and words, key == named, heads_axis or words, all(cells)

    named = name_field(list(labels))
    key = max(list(labels)[:: 1 if table.transposed else -1], key=merit)
    titles = labels[key]
    if table.transposed:
        if len(labels) > 1:
            feedback.note(f"Spectra are named by “{key}”; CLASS_FIELD can be {listing(labels, most=40)}.")
        return titles
    for column in columns if axis.is_named else []:
        if not titles[column]:
            place = table.place(axis.rows.start + np.nanargmax(table.numbers[axis.rows, column]), column)
            raise FormatError(
                f"has a value with no name above it at {place}; name every column, and if commas mark "
                "decimals, separate the cells by semicolons"
            )
    unused = [title for column, title in enumerate(titles) if title and column not in (*columns, axis.column)]
    if unused and axis.is_named:
        feedback.note(f"Columns that hold no spectrum were left out: {listing(unused)}.")
    return titles


def _on_band_numbers(library: Library, numbers: np.ndarray) -> Library:
    """Bands that the numbering skips are gaps."""
    if (np.diff(numbers) == 1).all():
        return library
    indices = numbers.astype(int) - min(int(numbers[0]), 1)
    check_shape(len(library.names), int(indices[-1]) + 1)
    spectra = np.full((len(library.names), indices[-1] + 1), np.nan)
    spectra[:, indices] = library.spectra
    return replace(library, spectra=spectra)


def _unstack(library: Library, axis: Axis) -> list[Library]:
    """A "long" table lists name, wavelength and value, with one spectrum after another."""
    wavelengths_nm = library.wavelengths_nm
    if wavelengths_nm is None or np.unique(wavelengths_nm).size > 0.6 * wavelengths_nm.size:
        return [library]
    words = np.flatnonzero(axis.table.is_text[axis.rows].all(axis=0))
    if len(library.names) > 1 or not words.size or wavelengths_nm.size != axis.values.size:
        raise FormatError("repeats its wavelengths; give each spectrum a column or a row of its own")
    columns = [axis.table.column(column) for column in words if column != axis.column]
    fields = [cells[axis.rows.start - 1] if axis.rows.start else "" for cells in columns]
    groups: dict[tuple[str, ...], list[int]] = {}
    for row, key in enumerate(zip(*(cells[axis.rows] for cells in columns))):
        groups.setdefault(key, []).append(row)
    named = fields.index(name_field(fields) or fields[0])
    return [
        Library(
            (key[named],),
            library.spectra[:, rows],
            wavelengths_nm[rows],
            attributes={field: (value,) for field, value in zip(fields, key) if field},
        )
        for key, rows in groups.items()
    ]
