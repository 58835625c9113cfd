"""Finds the column, or the row, of a table that holds its wavelengths or band numbers."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from .limits import FormatError
from .numerals import to_number
from .table import Table
from .units import counts_bands, names_unit

_UNIT = r"(?:nm|[uµμ]m|(?:nano|mi[ck]ro)(?:met(?:er|re)|n)s?|cm-1)"
WAVELENGTH = re.compile(
    r"\W*(?:(?:band|cent(?:er|re|ral))\W*_?)?(?:wave(?:[\W_]?(?:len|num)(?!.*unit).*)?|wa?ve?ln?s?|wl|lambda|λ"
    rf"|cent(?:er|re)|wellenl\w+ge|longueurs?.d.onde|longitud.de.onda|lunghezza.d.onda|golflengte|{_UNIT})"
    rf"(?:[\W_]*(?:in[\W_])?{_UNIT})?\W*",
    re.IGNORECASE,
)
BAND = re.compile(r"\W*(?:band[ae]?s?|chan(?:nel)?|kanal)(?:[\W_]*(?:n[or]?|number|index|id))?\W*", re.I)
_LABEL = re.compile(  # X400, 400 nm, band_7
    rf"((?:[xrbvw]|wl|wv?l?|wave\w*?|ref\w*?|rho|nm|band|ch|channel)?[\W_]{{0,2}}?)(\d+(?:[.,]\d+)?)([\s_]*{_UNIT}|)",
    re.IGNORECASE,
)
_BRACKETED = re.compile(rf".*\(\s*(\d+(?:[.,]\d+)?)\s*({_UNIT})\s*\)", re.IGNORECASE)  # band 7 (400 nm)
_BAND_PREFIX = re.compile(r"(?:b|band|ch|channel)[\W_]*", re.IGNORECASE)
_LINES_SEARCHED = 60


@dataclass(frozen=True)
class Axis:
    """A column of `table`, which is flipped if the file has a spectrum in each row."""

    table: Table
    column: int
    labels: np.ndarray  # for each row of the table; NaN where it has none
    rows: slice  # the longest run of labels
    heading: str  # the words above and around the labels, which may name a unit
    is_wavelength: bool
    is_named: bool
    score: int

    @property
    def values(self) -> np.ndarray:
        return self.labels[self.rows]


def find_axis(table: Table) -> Axis | None:
    """The likeliest axis. A heading counts most, then values that look like wavelengths."""
    candidates = [
        axis
        for view in (table, table.flipped())
        for column in range(min(view.numbers.shape[1], _LINES_SEARCHED))
        if (axis := _as_axis(view, column))
    ]
    # Between equals, a header row outranks a column of sample numbers; without headers, length decides.
    return max(
        candidates,
        key=lambda axis: (axis.score, axis.table.transposed and axis.rows.start > 0, axis.values.size),
        default=None,
    )


def _as_axis(table: Table, column: int) -> Axis | None:
    cells = table.column(column)
    labels, prefix, suffix = _labels(cells, table.numbers[:, column], table.decimal)
    rows = _longest_run(np.isfinite(labels))
    values = labels[rows]
    if values.size < 2:
        return None
    above = [cell for cell in cells[: rows.start] if cell]
    above = above[-1:] if table.transposed else above[-12:]
    named_wavelength = any(map(WAVELENGTH.fullmatch, above)) or names_unit(suffix)
    named_band = any(map(BAND.fullmatch, above)) or bool(_BAND_PREFIX.fullmatch(prefix))
    is_named = named_wavelength or named_band

    # An axis without a name must come before the spectra, or a rising spectrum would pass for one.
    earlier = table.numbers[rows, :column].T
    if not is_named and any(np.isfinite(line).mean() > 0.5 and not counts_bands(line) for line in earlier):
        return None
    steps = np.diff(values)
    ordered = max((steps > 0).mean(), (steps < 0).mean()) >= 0.8
    whole = bool((values % 1 == 0).all())
    later = table.numbers[rows, column + 1 : column + 20]
    stands_out = np.isfinite(later).any() and not (later > 150).any()  # beside reflectance or percent
    nanometres = 150 <= values.min() <= 15000 and (ordered or named_wavelength or stands_out)
    regular = values.max() >= 0.65 or (steps.size > 1 and np.allclose(steps, steps[0]))
    micrometres = 0.19 <= values.min() <= 15 and regular and ordered and not whole
    if nanometres or micrometres:
        score, is_wavelength = 2 + nanometres, True
    elif named_wavelength:
        score, is_wavelength = 0, True
    elif counts_bands(values) or (named_band and whole and values.min() >= 0):
        score, is_wavelength = 1, False
    else:
        return None
    if (
        is_named
    ):  # the corner cell heads both the first row and the first column, and usually means the column
        score += 7 if not table.transposed and (named_band or score > 1) else 4
    heading = " ".join([*above[-2:], prefix, suffix])
    return Axis(table, column, labels, rows, heading, is_wavelength, is_named, score)


def _labels(cells: list[str], numbers: np.ndarray, decimal: str) -> tuple[np.ndarray, str, str]:
    """The number in each cell of the commonest form, and the text before and after it in that form."""
    forms: list[tuple[str, str] | None] = [("", "")] * len(cells)
    labels = numbers.copy()
    for index in np.flatnonzero(np.isnan(numbers)):
        forms[index] = None
        if match := _BRACKETED.fullmatch(cells[index]):
            forms[index], labels[index] = ("", match[2]), to_number(match[1], decimal)
        elif match := _LABEL.fullmatch(cells[index]):
            forms[index], labels[index] = (match[1], match[3]), to_number(match[2], decimal)
    form = max(Counter(filter(None, forms)).items(), key=lambda item: item[1], default=(("", ""), 0))[0]
    labels[[other != form for other in forms]] = np.nan
    return labels, *form


def _longest_run(flags: np.ndarray) -> slice:
    starts, stops = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).T
    if not starts.size:
        return slice(0, 0)
    longest = np.argmax(stops - starts)
    return slice(int(starts[longest]), int(stops[longest]))


def band_order(table: Table) -> Axis:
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
