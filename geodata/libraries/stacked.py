"""Long tables: a row for each band of each spectrum, with columns that tell the spectra apart."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ...core.spectra.selection import folded
from .axis import Axis
from .headings import BAND, GOOD, INDEX, QUANTITY, REPLICATE, WAVELENGTH, WIDTH, are_statistics, statistic
from .labels import name_field
from .limits import FormatError

_DISTINCT_SHARE = 0.6  # of a table's rows; one spectrum repeats far fewer bands where its detectors overlap
_MAX_COLUMNS = 300


@dataclass(frozen=True)
class Run:
    """The rows of one spectrum, counted along the axis."""

    rows: list[int]
    name: str  # "" if no column names it
    kind: str  # such as "mean" or "sd", if a column says so
    attributes: dict[str, str]


def repeats_bands(axis: Axis) -> bool:
    return np.unique(axis.values).size <= _DISTINCT_SHARE * axis.values.size


def is_quantity(title: str) -> bool:
    """Whether a heading says what the values are, such as "reflectance" or "mean", and not whose."""
    kind, of = statistic(title)
    return bool(QUANTITY.fullmatch(of) or (kind and not of) or REPLICATE.fullmatch(title))


def key_columns(axis: Axis) -> dict[int, str]:
    """The heading of each column that describes the spectra of a long table. Empty for any other table."""
    table = axis.table
    header = table.row(axis.start - 1) if axis.start else [""] * table.numbers.shape[1]
    texts = table.is_text[axis.rows].any(axis=0)
    named = name_field([title for title, text in zip(header, texts) if text])
    stated = any(
        QUANTITY.fullmatch(title) or statistic(title)[0] == "mean" for title in header[:_MAX_COLUMNS]
    )
    if axis.column < 0 or not (repeats_bands(axis) or (named and stated and not table.transposed)):
        return {}
    keys = {}
    for column, title in enumerate(header[:_MAX_COLUMNS]):
        of_bands = any(words.fullmatch(title) for words in (WAVELENGTH, BAND, WIDTH, GOOD))
        holds_values = is_quantity(title) and not REPLICATE.fullmatch(title) and title.lower() != "y"
        if column == axis.column or of_bands or holds_values:
            continue
        cells = _filled_down(axis.cells(column))
        reach = float(np.median(list(Counter(cell for cell, _ in set(zip(cells, axis.values))).values())))
        flat = (
            len(set(cells)) == 1 and bool(table.numbers[axis.start, column] % 1 > 0) and not stated
        )  # shade
        spans = reach >= max(2, np.unique(axis.values).size * (0.5 if texts[column] or stated else 0.9))
        if any(cells) and not flat and (spans or (title == named and reach >= 2)):
            keys[column] = title
    return keys


def _filled_down(cells: list[str]) -> list[str]:
    """A name that is written once, or in a merged cell, holds until the next."""
    filled = [index for index, cell in enumerate(cells) if cell]
    if not cells[0] or len(filled) > len(cells) / 2 or 1 in np.diff(filled):
        return cells
    return [cells[filled[index]] for index in np.searchsorted(filled, range(len(cells)), "right") - 1]


def find_runs(axis: Axis, keys: dict[int, str]) -> list[Run]:
    columns = {column: _filled_down(axis.cells(column)) for column in keys}
    kinds = next((cells for cells in columns.values() if are_statistics(cells)), None)
    naming = _naming_column(axis, {key: title for key, title in keys.items() if columns[key] is not kinds})
    groups: dict[tuple[str, ...], list[int]] = {}
    for row, key in enumerate(zip(*map(_one_spelling, columns.values()))):
        groups.setdefault(key, []).append(row)
    return [
        Run(
            rows,
            "" if naming is None else columns[naming][rows[0]],
            kinds[rows[0]] if kinds else "",
            {title: value for title, value in zip(keys.values(), key) if title},
        )
        for key, group in groups.items()
        for rows in _replicates(axis, group)
    ]


def _one_spelling(cells: list[str]) -> list[str]:
    """A "Tree" in one row and "tree" in the next are one spectrum."""
    first: dict[str, str] = {}
    spellings = {cell: first.setdefault(folded(cell), cell) for cell in dict.fromkeys(cells)}
    return [spellings[cell] for cell in cells]


def _naming_column(axis: Axis, keys: dict[int, str]) -> int | None:
    """One headed as "material" is, or else the first of text, or of numbers, that counts no replicates."""
    named = name_field(list(keys.values()))

    def merit(column: int) -> tuple[bool, ...]:
        text = bool(axis.table.is_text[axis.start, column])
        return (
            keys[column] == named,
            len(set(axis.cells(column))) > 1,
            text,
            not INDEX.fullmatch(keys[column]),
        )

    return max((column for column in keys if not REPLICATE.fullmatch(keys[column])), key=merit, default=None)


def _replicates(axis: Axis, rows: list[int]) -> list[list[int]]:
    """Rows that no column tells apart: the second value of each band belongs to the second spectrum."""
    values = axis.values[rows]
    counts = Counter(values)
    if len(counts) > _DISTINCT_SHARE * len(rows):
        return [rows]
    restarts = np.flatnonzero(values == values[0])
    if len(set(counts.values())) > 1:  # some lack a band, so only their order can pair the values
        runs = np.split(np.array(rows), restarts[1:])
        if any(np.unique(axis.values[run]).size < max(run.size, 2) for run in runs):
            raise FormatError("repeats some bands more often than others; add a column “replicate”")
        return [run.tolist() for run in runs]
    by_band = np.array(rows)[np.argsort(values, kind="stable")].reshape(len(counts), -1)
    return np.sort(by_band.T, axis=1).tolist()
