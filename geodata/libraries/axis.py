"""Finds the column, or the row, of a table that holds its wavelengths or band numbers."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from .numerals import to_number
from .table import Table
from .units import counts_bands, names_unit

_UNIT = r"(?:nm|[uµμ]m|(?:nano|mi[ck]ro)(?:met(?:er|re)|n)s?|cm-1)"
WAVELENGTH = re.compile(
    r"\W*(?:(?:band|cent(?:er|re|ral))\W*_?)?(?:wave\W?(?:lengths?|numbers?)?|wa?ve?ln?s?|wl|lambda|λ"
    rf"|cent(?:er|re)|wellenl\w+ge|longueurs?.d.onde|longitud.de.onda|lunghezza.d.onda|golflengte|{_UNIT})"
    rf"(?:[\W_]*(?:in[\W_])?{_UNIT})?\W*",
    re.IGNORECASE,
)
BAND = re.compile(r"\W*(?:band[ae]?s?|chan(?:nel)?|kanal)(?:[\W_]*(?:n[or]?|number|index|id))?\W*", re.I)
_LABEL = re.compile(r"(\D{0,20}?)(\d+(?:[.,]\d+)?)(\D{0,15})")  # X400, 400 nm, band_7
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
    if not is_named and any(np.isfinite(line).mean() > 0.9 and not counts_bands(line) for line in earlier):
        return None
    steps = np.diff(values)
    ordered = max((steps > 0).mean(), (steps < 0).mean()) >= 0.8
    whole = bool((values % 1 == 0).all())
    nanometres = 150 <= values.min() <= 15000 and (ordered or named_wavelength)
    micrometres = 0.15 <= values.min() <= 15 and values.max() >= 0.65 and ordered and not whole
    if nanometres or micrometres:
        score, is_wavelength = 2 + nanometres, True
    elif named_wavelength:
        score, is_wavelength = 0, True
    elif whole and (steps > 0).all() and (named_band or counts_bands(values)):
        score, is_wavelength = 1, False
        if prefix and not named_band and not re.fullmatch(r"[XVxv]", prefix):
            return None  # soil1, soil2, …
    else:
        return None
    heading = " ".join([*above[-2:], prefix, suffix])
    return Axis(table, column, labels, rows, heading, is_wavelength, is_named, score + 4 * is_named)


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
