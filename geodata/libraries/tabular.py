"""Libraries kept as tables. "Column" here means a spectrum, whichever way the file is turned."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...core.feedback import Feedback
from ...core.spectra.library import Library
from ...core.spectra.selection import listing, take
from .axis import BAND, WAVELENGTH, Axis, band_order, find_axis
from .labels import fill_names, name_field
from .layout import label_rows, title_row, value_columns
from .limits import FormatError, check_shape, cut_short
from .numerals import is_number, to_number
from .table import Table, make_table
from .text import split_cells
from .units import to_nanometres

FORMAT_KEY, FORMAT_VERSION, WIDTHS_KEY = "lidar_unmixing_format", "1", "fwhm_nm_by_band"

_WIDTH = re.compile(r"(?:fwhm|band\W?width)(?:[\W_]+\w+\W*)?", re.IGNORECASE)
_GOOD = re.compile(r"bbl|good[\W_]?bands?", re.IGNORECASE)
_STATISTIC = re.compile(
    r"sd|std|std?[\W_]*dev\w*|standard.deviation|error|uncertainty|total|sum", re.IGNORECASE
)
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
    axis = find_axis(table) or band_order(table)
    table = axis.table
    columns = value_columns(axis, feedback)
    labels = label_rows(axis, columns)
    titles = title_row(axis, columns, labels, feedback)
    if axis.column >= 0 and not axis.is_named:
        _tell_guess(axis, stem, feedback)
    elif axis.column < 0:
        line = "row" if table.transposed else "column"
        feedback.warn(f"{stem} shows no wavelengths or band numbers, so each {line} was read as a spectrum.")

    def special(pattern: re.Pattern[str]) -> list[int]:
        return [column for column in columns if pattern.fullmatch(titles[column])]

    block = table.numbers[axis.rows]
    widths, good = special(_WIDTH), special(_GOOD)
    repeats = [column for column in columns if np.array_equal(block[:, column], axis.values)]
    axes = sorted({*repeats, *special(WAVELENGTH)})
    other = {*axes, *widths, *good, *special(_STATISTIC), *special(BAND)}
    columns = [column for column in columns if column not in other]
    if statistics := [titles[column] for column in other if _STATISTIC.fullmatch(titles[column])]:
        feedback.note(f"Statistics are not spectra and were left out: {listing(sorted(statistics))}.")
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
        part, given = take(library, np.flatnonzero(owners == owner)), np.isfinite(values)
        centres, widths_nm = to_nanometres(
            values[given], axis.heading, feedback, fwhm=block[given, widths[0]] if widths else fwhm
        )
        parts.append(replace(part, spectra=part.spectra[:, given], wavelengths_nm=centres, fwhm_nm=widths_nm))
    return [piece for part in parts for piece in _unstack(part, axis)]


def _tell_guess(axis: Axis, stem: str, feedback: Feedback) -> None:
    line = "row" if axis.table.transposed else "column"
    kind = "wavelengths" if axis.is_wavelength else "band numbers"
    guess = f"In {stem}, the {line} {axis.values[0]:g} … {axis.values[-1]:g} was read as {kind}"
    if line == "column" and axis.is_wavelength and len(axis.heading.strip()) > 1:
        feedback.warn(f"{guess}; if it is a spectrum, put a column “band” (1, 2, …) before it.")
    else:
        feedback.note(f"{guess}.")


def _on_band_numbers(library: Library, numbers: np.ndarray) -> Library:
    """Bands that the numbering skips are gaps."""
    if (np.diff(numbers) == 1).all():
        return library
    if np.unique(numbers).size < numbers.size:
        raise FormatError("repeats a band number; give each spectrum a column or a row of its own")
    first = min(int(numbers.min()), 1)
    bands = int(numbers.max()) - first + 1
    check_shape(len(library.names), bands)
    indices = numbers.astype(int) - first
    spectra = np.full((len(library.names), bands), np.nan)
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
