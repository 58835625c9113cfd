"""The number or the name of a band, as a table's cell spells it."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np

from .headings import BAND_NAME, CENTRES, UNIT, statistic
from .numerals import decimal_mark, to_number
from .table import Table

_LABEL = re.compile(  # X400, 400 nm, band_7
    rf"((?:[xrbvw]|wl|wv?l?|wave\w*?|ref\w*?|rho|nm|band|ch|channel)?[\W_]{{0,2}}?)(\d+(?:[.,]\d+)?)([\s_.]*{UNIT}|)",
    re.IGNORECASE,
)
_BRACKETED = re.compile(rf".*[(.]\s*(?<!\d\.)(\d+(?:[.,]\d+)?)[\s.]*({UNIT})\s*[).]", re.I)  # band 7 (400 nm)


def number_labels(table: Table, column: int, cells: list[str]) -> tuple[np.ndarray, str, str]:
    """The number in each cell of the commonest form, and the text before and after it in that form."""
    labels = table.numbers[:, column].copy()
    forms: list[tuple[str, str] | None] = [("", "")] * len(cells)
    texts = list(cells)
    for index in np.flatnonzero(np.isnan(labels)):
        forms[index], texts[index], cell = None, "", centre_of(cells[index])
        if match := _BRACKETED.fullmatch(cell):
            forms[index], texts[index] = ("", match[2]), match[1]
        elif match := _LABEL.fullmatch(cell):
            forms[index], texts[index] = (match[1], match[3]), match[2]
        labels[index] = to_number(texts[index], table.decimal) if texts[index] else np.nan
    if table.decimal == "," and any(re.search(r"\d{3}\.\d{3}|\b0\.", text) for text in texts[:300]):
        # Headings are text to R and pandas, so they keep their points among values with decimal commas.
        mark = decimal_mark(texts[:300])[0] if any("," in text for text in texts[:300]) else "."
        labels = np.array([to_number(text, mark) for text in texts])
    form = max(Counter(filter(None, forms)).items(), key=lambda item: item[1], default=(("", ""), 0))[0]
    labels[[other != form for other in forms]] = np.nan
    return labels, *form


def centre_of(cell: str) -> str:
    """B2_mean stands for B2."""
    kind, of = statistic(cell)
    return of if kind in CENTRES and of else cell


def is_spread(cell: str) -> bool:
    """Whether a heading is some band's deviation, minimum or the like."""
    if not cell[:1].isalpha() and not cell[-1:].isalpha() and cell[-1:] != ")":  # the quick way, for numbers
        return False
    kind, of = statistic(cell)
    return kind not in CENTRES and bool(_LABEL.fullmatch(of) or BAND_NAME.fullmatch(of))
