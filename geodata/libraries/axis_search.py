"""Finds the column, or the row, of a table that holds its wavelengths, band numbers or band names."""

from __future__ import annotations

import re

import numpy as np

from .axis import Axis, by_names, names_rows
from .band_labels import centre_of, is_spread, number_labels
from .headings import BAND, BAND_NAME, ONLY_A_BAND, WAVELENGTH, are_statistics, is_statistic
from .labels import name_field
from .table import Table, from_text
from .units import counts_bands, names_unit

_MOLTEN = ("variable", "name", "key")  # beside "value", where pandas and R put a wide table's headings
_PLOT_CODE = re.compile(r"[AC-W]\d\d?")
_LINES_SEARCHED = 60
_SHORTEST_NM, _LONGEST_NM = 150, 15000

# What speaks for an axis, weakest first. A heading adds to it, and more so above a column: the corner cell
# heads both the first row and the first column, and usually means the column.
_COUNTS, _WORDS, _MICROMETRES, _NANOMETRES, _BAND_NAMES = 1, 1.5, 2, 3, 5
_BESIDE_NAMES, _HEADED_ROW, _HEADED_COLUMN = 3, 4, 7


def find_axis(table: Table) -> Axis | None:
    """The likeliest axis. A heading counts most, then band names, then values that look like wavelengths."""
    candidates = []
    for view in (table, table.flipped()):
        for column in range(min(view.numbers.shape[1], _LINES_SEARCHED)):
            cells = view.column(column)
            if axis := _of_numbers(view, column, cells) or _of_names(view, column, cells):
                candidates.append(axis)
    if any(map(_is_header_of_wavelengths, candidates)):  # then B1 and B2 below it are plots or samples
        candidates = [axis for axis in candidates if axis.table.transposed or axis.score != _BAND_NAMES]
    # Between equals, a header row outranks a column of sample numbers; without headers, length decides.
    return max(
        candidates,
        key=lambda axis: (
            axis.score,
            len(axis.names),
            axis.table.transposed and axis.start > 0,
            axis.values.size,
        ),
        default=None,
    )


def _is_header_of_wavelengths(axis: Axis) -> bool:
    """Below a row of names or of other numbers, such a row is more likely a bright, rising spectrum."""
    above = np.s_[axis.rows, : axis.column]
    filled = axis.table.is_text[above] | np.isfinite(axis.table.numbers[above])
    on_top = axis.table.transposed and not filled.all(axis=0).any()
    return (
        on_top
        and axis.is_wavelength
        and axis.values.size > 3
        and not BAND_NAME.fullmatch(axis.heading.strip())
    )


def _of_numbers(table: Table, column: int, cells: list[str]) -> Axis | None:
    labels, prefix, suffix = number_labels(table, column, cells)
    rows = np.flatnonzero([not is_spread(cell) for cell in cells])  # 400_sd may follow each 400
    rows = rows[_longest_run(np.isfinite(labels[rows]))]
    values = labels[rows]
    if np.unique(values).size < 2:
        return None
    above = [cell for cell in cells[: rows[0]] if cell]
    above = above[-1:] if table.transposed else above[-12:]
    title = "".join(above[-1:])
    whole = bool((values % 1 == 0).all())
    molten = title in _MOLTEN and "value" in table.row(rows[0] - 1)
    named_wavelength = any(map(WAVELENGTH.fullmatch, above)) or names_unit(suffix)
    named_wavelength |= molten and (values.min() >= _SHORTEST_NM or not whole)
    named_band = any(map(BAND.fullmatch, above))
    has_band_prefix = bool(prefix and BAND_NAME.fullmatch(f"{prefix}1")) and not prefix.lower().startswith(
        "r"
    )
    is_named = named_wavelength or named_band or has_band_prefix or molten

    if not is_named and _lies_among_spectra(table, column, rows, values):
        return None
    bands = np.unique(values) if molten or _beside_statistics(table, column, rows) else values
    score = _wavelength_score(bands, table.numbers[rows, column + 1 : column + 20], named_wavelength)
    is_wavelength = bool(score) or named_wavelength
    if not is_wavelength:
        numbered = counts_bands(bands) or (named_band and whole and values.min() >= 0)
        if not numbered or has_band_prefix or any(re.fullmatch(r"\d+a", cell, re.I) for cell in cells):
            return None  # B1 and 8A are names
        score = _COUNTS
    if is_named:
        score += _HEADED_COLUMN if not table.transposed and (named_band or score > _COUNTS) else _HEADED_ROW
    elif table.transposed and is_wavelength:
        score += _BESIDE_NAMES if name_field([title]) else 0
    elif whole and (score == _COUNTS or title.lower().endswith("id")) and names_rows(table, rows, column):
        return None  # these numbers count spectra
    heading = " ".join([*above[-2:], prefix, suffix])
    return Axis(table, column, rows, values, (), heading, is_wavelength, is_named, score)


def _lies_among_spectra(table: Table, column: int, rows: np.ndarray, values: np.ndarray) -> bool:
    """An axis without a name must come before the spectra, or a rising spectrum would pass for one."""
    before = table.numbers[rows, :column].T
    earlier = before[np.isfinite(before).mean(axis=1) > 0.5]
    if not all(map(counts_bands, earlier)):
        return True
    if not table.transposed:  # a header of band numbers would be its first value
        return bool(column and not rows[0] and table.is_text[0, 0] and counts_bands(table.numbers[0, 1:]))
    later = table.numbers[rows, column + 1 : column + 20]
    stands_out = values.min() >= _SHORTEST_NM and not (later > _SHORTEST_NM).any()
    under_band_numbers = any(line[0] == 1 for line in earlier) and table.is_text[: rows[0], column].any()
    return bool(under_band_numbers and not stands_out)


def _beside_statistics(table: Table, column: int, rows: np.ndarray) -> bool:
    """Whether each band stands several times, beside "mean", "std" and so on."""
    if column + 1 == table.numbers.shape[1] or not table.is_text[rows, column + 1].all():
        return False
    cells = table.column(column + 1)
    return are_statistics([cells[row] for row in rows])


def _wavelength_score(values: np.ndarray, later: np.ndarray, named: bool) -> float:
    steps = np.diff(values)
    ordered = max((steps > 0).mean(), (steps < 0).mean()) >= 0.8
    stands_out = (
        np.isfinite(later).any() and not (later > _SHORTEST_NM).any()
    )  # beside reflectance or percent
    if _SHORTEST_NM <= values.min() <= _LONGEST_NM and (ordered or named or stands_out):
        return _NANOMETRES
    regular = values.max() >= 0.65 or (steps.size > 1 and np.allclose(steps, steps[0]))
    return _MICROMETRES if 0.19 <= values.min() <= 15 and regular and ordered and (values % 1).any() else 0


def _of_names(table: Table, column: int, cells: list[str]) -> Axis | None:
    """Names that sensors use, wherever they stand in the line, or any words in a column headed "band"."""
    heading = next((row for row, cell in enumerate(cells[:_LINES_SEARCHED]) if BAND.fullmatch(cell)), None)
    headed = heading is not None and not table.transposed
    words = {cell: centre_of(cell) for cell, text in zip(cells, table.is_text[:, column]) if text}
    known = {cell for cell, name in words.items() if BAND_NAME.fullmatch(name) and not is_spread(cell)}
    if headed:
        known |= {cell for cell in words if re.fullmatch(r"\d+a", cell, re.IGNORECASE)}
        below = enumerate(cells[heading:], start=heading or 0)
        found = [row for row, cell in below if cell and cell[0] != "#" and not is_statistic(cell)][1:]
    else:
        found = [row for row, cell in enumerate(cells) if cell in known]
    if len(found) < 2 or not any(cells[row] in words for row in found):
        return None
    numeric = np.isfinite(np.delete(table.numbers[found], column, axis=1)).any(axis=1)
    rows = np.array([row for row, filled in zip(found, numeric) if filled or cells[row] in known], dtype=int)
    names = tuple(from_text(words.get(cells[row], cells[row])) for row in rows)
    if numeric.sum() < 2:
        return None
    certain = any(map(ONLY_A_BAND.match, known)) or (headed and known.issuperset(cells[row] for row in rows))
    if not certain or (not headed and any(map(_PLOT_CODE.fullmatch, words))):
        # "red", "pan" and unknown words may as well be materials, and so may B1 beside A1.
        score = _WORDS if headed or _names_stand_across(table, column, rows) else 0
    else:
        score = _COUNTS + _HEADED_COLUMN if headed else _BAND_NAMES
    return by_names(table, column, rows, names, score, named=score > _WORDS) if score else None


def _names_stand_across(table: Table, column: int, rows: np.ndarray) -> bool:
    """Whether the spectra have names of their own, which leaves "red" and "green" to be bands."""
    beside = np.isfinite(table.numbers[rows]).any(axis=0)
    return bool(
        table.is_text[:, beside].all(axis=1).any() or (table.transposed and name_field(table.column(column)))
    )


def _longest_run(flags: np.ndarray) -> slice:
    starts, stops = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).T
    if not starts.size:
        return slice(0, 0)
    longest = np.argmax(stops - starts)
    return slice(int(starts[longest]), int(stops[longest]))
