"""The names and attributes of spectra."""

from __future__ import annotations

import re
from collections.abc import Sequence

_NAME_FIELDS = (
    "name",
    "names",
    "spectra names",
    "spectrum name",
    "material",
    "endmember",
    "class",
    "label",
    "sample name",
    "spectrum",
    "spectra",
    "sample",
    "sample id",
)


def name_field(fields: Sequence[str]) -> str | None:
    """The field whose title says that it names the spectra."""
    plain = {re.sub(r"[\W_]+", " ", field).strip().lower(): field for field in reversed(fields)}
    return next((plain[name] for name in _NAME_FIELDS if name in plain), None)


def fill_names(names: Sequence[str], stem: str) -> tuple[str, ...]:
    """Spectra without a name are named after their file, and numbered if there are several."""
    if len(names) == 1:
        return (names[0] or stem,)
    return tuple(name or f"{stem} {number}" for number, name in enumerate(names, start=1))
