"""Libraries kept as tables. "Column" here means a spectrum, whichever way the file is turned."""

from __future__ import annotations

import json
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...core.feedback import Feedback
from ...core.spectra.library import Library
from ...core.spectra.merge import group_by_bands
from ...core.spectra.selection import listing, take
from .axis import Axis, band_order
from .axis_search import find_axis
from .headings import BAND, GOOD, INDEX, QUANTITY, WAVELENGTH, WIDTH, statistic
from .impossible import mask_impossible
from .labels import fill_names, name_field
from .layout import UNHEADED, label_rows, title_row, value_columns
from .limits import FormatError, check_shape
from .numerals import to_number
from .rows import table_rows
from .stacked import find_runs, is_quantity, key_columns, repeats_bands
from .summaries import join_replicates, without_statistics
from .table import Table, make_table
from .units import counts_bands, to_nanometres

FORMAT_KEY, FORMAT_VERSION = "lidar_unmixing_format", "1"
WIDTHS_KEY, BAND_NAMES_KEY = "fwhm_nm_by_band", "band_names_by_rising_wavelength"


def read_delimited(path: Path, lines: list[str], feedback: Feedback) -> list[Library]:
    return read_table(make_table(table_rows(lines, feedback), feedback), path, feedback)


def read_table(table: Table, path: Path, feedback: Feedback) -> list[Library]:
    axis = find_axis(table) or band_order(table)
    keys = key_columns(axis)
    columns = value_columns(axis, keys, feedback)
    labels = label_rows(axis, columns)
    titles = title_row(axis, columns, labels, feedback)
    _tell_guess(axis, path.stem, feedback)
    own = {key: labels.pop(key) for key in (FORMAT_KEY, WIDTHS_KEY, BAND_NAMES_KEY) if key in labels}
    stated = {key: next(cells[column] for column in columns if cells[column]) for key, cells in own.items()}
    if stated.get(FORMAT_KEY, FORMAT_VERSION) != FORMAT_VERSION:
        raise FormatError("was written by a newer LiDAR Unmixing; update the plugin")

    sheet = _Sheet(axis, columns, titles, stated, feedback)
    parts = sheet.long(keys, path.stem) if keys else sheet.wide(labels, path.stem)
    if FORMAT_KEY not in stated:  # in which names are as they were meant
        parts = [join_replicates(without_statistics(part, path.stem, feedback), feedback) for part in parts]
    if not any(part.names for part in parts):
        raise FormatError("has wavelengths but no spectra; add a column of values for each material")
    return [mask_impossible(part, path.name, feedback, sheet.place_of) for part in parts if part.names]


def _tell_guess(axis: Axis, stem: str, feedback: Feedback) -> None:
    line, across = ("row", "column") if axis.table.transposed else ("column", "row")
    if axis.column < 0:
        feedback.warn(f"{stem} shows no wavelengths or band numbers, so each {line} was read as a spectrum.")
    elif axis.names and not repeats_bands(axis):
        guess = f"In {stem}, each {across} is a band: {listing(axis.names, most=15)}"
        if axis.score or name_field(axis.table.column(axis.column)):
            feedback.note(f"{guess}.")
        else:
            feedback.warn(f"{guess}; if they are materials, head the column of bands “band”.")
    elif not axis.is_named and not axis.names:
        kind = "wavelengths" if axis.is_wavelength else "band numbers"
        guess = f"In {stem}, the {line} {axis.values[0]:g} … {axis.values[-1]:g} was read as {kind}"
        if line == "column" and axis.is_wavelength and len(axis.heading.strip()) > 1:
            feedback.warn(f"{guess}; if it is a spectrum, put a column “band” (1, 2, …) before it.")
        else:
            feedback.note(f"{guess}.")


@dataclass
class _Sheet:
    """The columns of numbers beside an axis, sorted into spectra and what describes their bands."""

    axis: Axis
    columns: list[int]
    titles: list[str]
    stated: dict[str, str]
    feedback: Feedback

    def __post_init__(self) -> None:
        self.block = block = self.axis.table.numbers[self.axis.rows]
        self.widths = self._headed(WIDTH)
        self.bad = (block[:, self._headed(GOOD)] == 0).any(axis=1)
        same = [column for column in self.columns if np.array_equal(block[:, column], self.axis.values)]
        self.is_pairs = bool(same)
        self.axes = sorted({*same, *self._headed(WAVELENGTH)})
        numbering = [c for c in self._headed(INDEX) if self.titles[c] and counts_bands(block[:, c])]
        other = {*self.axes, *self.widths, *self._headed(GOOD), *self._headed(BAND), *numbering}
        self.columns = [column for column in self.columns if column not in other]
        check_shape(len(self.columns), 0)
        beside = (c for c, title in enumerate(self.titles) if BAND.fullmatch(title))
        named = next((c for c in beside if self.axis.table.is_text[self.axis.rows, c].any()), None)
        self.band_names = self.axis.names if named is None else tuple(self.axis.cells(named))

    def _headed(self, words: re.Pattern[str]) -> list[int]:
        return [column for column in self.columns if words.fullmatch(self.titles[column])]

    def wide(self, labels: dict[str, list[str]], stem: str) -> list[Library]:
        axis, columns = self.axis, self.columns
        if repeats_bands(axis) or (not axis.is_wavelength and np.unique(axis.values).size < axis.values.size):
            bands = "its wavelengths" if axis.is_wavelength else "a band"
            raise FormatError(
                f"repeats {bands}; give each spectrum a column or a row of its own, or add a column "
                "“material”"
            )
        names = ["" if QUANTITY.fullmatch(self.titles[column]) else self.titles[column] for column in columns]
        if any(is_quantity(name) for name in names) and names.count("") == 1:
            names = [name or stem for name in names]
        library = Library(
            tuple(name or stem for name in names) if self.is_pairs else fill_names(names, stem),
            np.where(self.bad, np.nan, self.block[:, columns].T),
            attributes={
                key: tuple(cells[column] for column in columns)
                for key, cells in labels.items()
                if not (key.startswith(UNHEADED) or WAVELENGTH.fullmatch(key) or BAND.fullmatch(key))
            },
        )
        parts = []
        owners = np.searchsorted(self.axes, columns)  # a spectrum belongs to the last wavelengths before it
        for owner in np.unique(owners):
            values = self.block[:, self.axes[owner - 1]] if owner else axis.values
            part, rows = take(library, np.flatnonzero(owners == owner)), np.flatnonzero(np.isfinite(values))
            parts.append(self._on_bands(replace(part, spectra=part.spectra[:, rows]), values[rows], rows))
        return parts

    def long(self, keys: dict[int, str], stem: str) -> list[Library]:
        quantities = [column for column in self.columns if is_quantity(self.titles[column])]
        columns = quantities or self.columns
        if others := [self.titles[column] for column in self.columns if column not in columns]:
            self.feedback.note(f"These columns of {stem} were not read: {listing(others)}.")
        parts = []
        runs = find_runs(self.axis, keys)
        check_shape(len(runs) * len(columns), 0)
        for run in runs if columns else ():
            if quantities or (run.name and len(columns) == 1):
                names = [_name_in(run.name or stem, self.titles[column]) for column in columns]
            else:
                names = list(fill_names([self.titles[column] for column in columns], stem))
            part = Library(
                tuple(f"{name} {run.kind}".strip() for name in names),
                np.where(self.bad[run.rows], np.nan, self.block[np.ix_(run.rows, columns)].T),
                attributes={field: (value,) * len(columns) for field, value in run.attributes.items()},
            )
            parts.append(self._on_bands(*self._in_common_order(part, np.array(run.rows))))
        return group_by_bands(parts)

    def _in_common_order(self, part: Library, rows: np.ndarray) -> tuple[Library, np.ndarray, np.ndarray]:
        """Without wavelengths, nothing later could line up spectra that list their bands differently."""
        values = self.axis.values[rows]
        if self.axis.is_wavelength:
            return part, values, rows
        if np.unique(values).size < values.size:
            raise FormatError(f"repeats a band of “{part.names[0]}”; add a column “replicate”")
        bands, first_rows = np.unique(self.axis.values, return_index=True)
        spectra = np.full((len(part.names), bands.size), np.nan)
        spectra[:, np.searchsorted(bands, values)] = part.spectra
        return replace(part, spectra=spectra), bands, first_rows

    def _on_bands(self, library: Library, values: np.ndarray, rows: np.ndarray) -> Library:
        """Bands keep the file's order. Only matching them with an image may change it."""
        names = tuple(self.band_names[row] for row in rows) if self.band_names else ()
        if not self.axis.is_wavelength:
            from_one = values + (values.min() == 0)
            numbers = () if counts_bands(values) else tuple(f"{value:.0f}" for value in from_one)
            return replace(library, band_names=names or numbers)
        fwhm = np.array([to_number(word) for word in self.stated.get(WIDTHS_KEY, "").split()])
        centres, widths = to_nanometres(
            values,
            self.axis.heading,
            self.feedback,
            fwhm=self.block[rows, self.widths[0]] if self.widths else fwhm,
        )
        with suppress(ValueError, RecursionError):
            rising = json.loads(self.stated.get(BAND_NAMES_KEY, ""))
            if isinstance(rising, list) and len(rising) == values.size:
                names = tuple(str(rising[rank]) for rank in np.argsort(np.argsort(values, kind="stable")))
        return replace(library, wavelengths_nm=centres, fwhm_nm=widths, band_names=names)

    def place_of(self, value: float) -> str:
        row, column = np.argwhere(self.block[:, self.columns] == value)[0]
        return self.axis.table.place(self.axis.rows[row], self.columns[column])


def _name_in(name: str, title: str) -> str:
    """A spectrum's name in a long table's column of values: "oak", or "oak sd" for `without_statistics`."""
    kind, of = statistic(title)
    return f"{name} {title.replace(of, '').strip(' _.()')}" if kind else name
