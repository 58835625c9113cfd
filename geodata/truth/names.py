"""Telling which material a class, a band or a field is named after."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

_MEASURES = {
    "cover",
    "cov",
    "fraction",
    "frac",
    "share",
    "percent",
    "percentage",
    "perc",
    "pct",
    "proportion",
}
_SHAPEFILE_LETTERS = 10  # of a field's name
_BACKGROUND = {"0", "background", "none"}
_UNLABELLED = {*_BACKGROUND, "unclassified", "unlabelled", "unlabeled", "unknown", "nodata"}


def find(name: str, materials: Sequence[str], *, is_field: bool = False) -> int | None:
    """The one material that `name` means, whatever its case, punctuation or plural.

    A field may add a word such as “pct”, or be cut short by a shapefile.
    """
    key = _key(name)
    tests = [name.__eq__, lambda other: name.casefold() == other.casefold(), lambda other: key == _key(other)]
    if is_field:
        bare = _key(" ".join(word for word in _words(name) if word not in _MEASURES))
        tests.append(lambda other: bare == _key(other))
        tests.append(lambda other: len(name) == _SHAPEFILE_LETTERS and _key(other).startswith(key))
    for test in tests:
        if found := [index for index, material in enumerate(materials) if test(material)]:
            return found[0] if len(found) == 1 else None
    return None


def is_anonymous(name: str) -> bool:
    """Whether a name is only a number, as “7”, “Band 2” and “Class #3” are."""
    return bool(re.fullmatch(r"(?i)((band|b|layer|lyr|class|value)[ _#.]*)?-?\d+([.,]0*)?", name))


def is_measure(field: str) -> bool:
    """Whether a field's name says that it holds a fraction, but not of what."""
    return bool(_words(field)) and set(_words(field)) <= _MEASURES


def is_unlabelled(name: str) -> bool:
    return "".join(_words(name)) in _UNLABELLED


def is_background(name: str) -> bool:
    """Whether it can also mean the absence of one material, as in a mask."""
    return "".join(_words(name)) in _BACKGROUND


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W_]+", spaced.casefold())


def _key(name: str) -> str:
    return "".join(_words(name)).removesuffix("s") or name
