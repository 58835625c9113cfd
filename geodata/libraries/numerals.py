"""Numbers as people and spreadsheets write them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable

_DECISIVE_LEAD = 1000  # cells with one decimal mark over those with the other; the rest need not be read
_GROUP = "' ’"
_GRAMMAR = {
    decimal: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:[{other}{_GROUP}]\d{{3}})+|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)"
        r"(?:[eE][-+]?\d+)?"
    )
    for decimal, other in (".,", ",.")
}
_DEVIATION = re.compile(r"(?:±|\+/-) ?[\d.,]+")  # as in 0.25 ± 0.02
_MISSING = re.compile(
    r"|[-–—?.*]+|[-+]?(?:nan|inf|infinity)|n[./]?[ad]\.?|null|none|no ?data|missing|#[\w/]+[!?]?|-?1\.#\w+",
    re.IGNORECASE,
)


def is_missing(cell: str) -> bool:
    """Whether a cell is empty or says so, as NA and #DIV/0! do."""
    return bool(_MISSING.fullmatch(cell.strip()))


def is_number(cell: str) -> bool:
    return not math.isnan(to_number(cell))


def to_number(cell: str, decimal: str = ".") -> float:
    """The value of a cell, or NaN. `decimal` settles only what can be read both ways, such as 1,234."""
    if "_" not in cell and (decimal == "." or "." not in cell):  # the quick way, for plain numbers
        try:
            value = float(cell.replace(decimal, "."))
        except ValueError:
            if not any(map(str.isnumeric, cell)):
                return math.nan
        else:
            return value if math.isfinite(value) else math.nan
    text = _bare(cell)
    for mark in (decimal, "," if decimal == "." else "."):
        if _GRAMMAR[mark].fullmatch(text):
            value = float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))
            return value / 100 if cell.rstrip().endswith("%") else value
    return math.nan


def decimal_mark(cells: Iterable[str]) -> tuple[str, str]:
    """The decimal mark that these cells use, and a cell that could have either ("" if none does)."""
    votes = {".": 0, ",": 0}
    twofold, hundreds = [], 0
    for text in map(_bare, cells):
        fits = [mark for mark in votes if _GRAMMAR[mark].fullmatch(text)]
        if len(fits) == 1:
            votes[fits[0]] += 1
            if abs(votes["."] - votes[","]) > _DECISIVE_LEAD:
                break
        elif fits and re.search("[.,]", text):
            twofold.append(text)
        elif fits:
            hundreds += len(text) == 3
    if any(votes.values()) or not twofold:
        return max(votes, key=votes.__getitem__), ""
    mark, other = ".," if "." in twofold[0] else ",."
    # 987 beside 1,234 and nothing past 15,000 is reflectance × 10000 with a thousands separator.
    grouped = hundreds > 0 and all(abs(to_number(text, mark)) < 15 for text in twofold)
    return (other, twofold[0]) if grouped else (mark, twofold[0] if mark == "," else "")


def _bare(cell: str) -> str:
    text = _DEVIATION.sub("", unicodedata.normalize("NFKC", cell))
    return text.strip().lstrip("'").removesuffix("%").rstrip().replace("−", "-")
