"""Replicates and statistics, which a table heads as if each were a material of its own."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from ...core.feedback import Feedback
from ...core.spectra.library import Library
from ...core.spectra.selection import listing, take
from .headings import CENTRES, QUANTITY, REPLICATE, statistic

ORIGINAL_NAME = "original name"
_QUANTITY_AT_END = re.compile(r"[\W_]*(?:refl\w*|values?)$", re.IGNORECASE)
_COUNTED = re.compile(rf"(.+?)[\W_]+(?={REPLICATE.pattern}$)\D+\d+", re.IGNORECASE)  # oak_rep2
_MADE_UNIQUE = re.compile(r"(.+?)(\.\.\.|\.)(\d+)")  # oak.1 from R and pandas, oak...3 from readr
_ROUNDING = 0.02  # of a mean's size: spreadsheets save the digits that they show


def without_statistics(library: Library, stem: str, feedback: Feedback) -> Library:
    """Leaves out deviations, counts and the like. Their mean, "oak_mean", is then "oak"."""
    parsed = [statistic(re.sub(r"(^| )50%$", r"\1median", name)) for name in library.names]
    if not any(kind for kind, _ in parsed):
        return library
    centres: dict[str, int] = {}
    for kind in ("median", "mean", ""):  # the last one stands
        centres.update((_subject(of), row) for row, (its, of) in enumerate(parsed) if its == kind)
    repeats = Counter(parsed)
    dropped, plain = [], list[int]()
    for row, (kind, of) in enumerate(parsed):
        if not kind:
            plain.append(row)
            continue
        centre = centres.get(_subject(of), row - 1 if repeats[kind, of] > 1 and not of and row else None)
        if kind in CENTRES:
            derived = _is_mean(library.spectra[row], library.spectra[plain])
            derived |= kind == "median" and parsed[centre or 0][0] == "mean"
        elif centre is not None and (of or kind != "sum"):
            derived = _describes(kind, library.spectra[row], library.spectra[centre])
        else:
            derived = not of and (kind in ("deviation", "sum") or library.names[row].lower() == "error")
            if of and kind == "deviation":
                feedback.warn(
                    f"“{library.names[row]}” was read as a material, as the library has no “{of}”; "
                    "if it is a deviation, delete it or leave it out with SELECT."
                )
        dropped += [row] * derived
        plain = []
    if not dropped:
        return library
    feedback.note(
        f"Statistics are not spectra and were left out: {listing(library.names[row] for row in dropped)}. "
        "Rename any that is a material."
    )
    subjects = {_subject(parsed[row][1]) for row in dropped}
    names = tuple(
        of or stem if kind and kind in CENTRES and _subject(of) in subjects else name
        for name, (kind, of) in zip(library.names, parsed)
    )
    return take(replace(library, names=names), sorted(set(range(len(names))) - set(dropped)))


def _subject(name: str) -> str:
    return (
        "" if QUANTITY.fullmatch(name) else re.sub(r"[\W_]+", "", _QUANTITY_AT_END.sub("", name)).casefold()
    )


def _is_mean(values: np.ndarray, before: np.ndarray) -> bool:
    if len(before) < 2:
        return False
    errors = np.abs(before.mean(axis=0) - values)
    known = np.isfinite(errors)
    return bool(known.any() and errors[known].max() <= _ROUNDING * np.abs(values[known]).max())


def _describes(kind: str, values: np.ndarray, centre: np.ndarray) -> bool:
    """Whether the values fit the heading, since "slope_SE" and "plot_N" may be materials."""
    known = np.isfinite(values) & np.isfinite(centre)
    values, centre = values[known], centre[known]
    fits = {
        "error": values.sum() <= centre.sum() / 2,
        "count": (values % 1 == 0).all()
        and ((centre % 1).any() or np.unique(values).size <= values.size / 2),
        "sum": (values >= 2 * centre * (1 - _ROUNDING)).all(),
        "low": (values <= centre).all(),
        "high": (values >= centre).all(),
    }
    return bool(fits.get(kind, True))


def join_replicates(library: Library, feedback: Feedback) -> Library:
    """One name for oak_rep1 and oak_rep2, and for the oak and oak.1 that R and pandas make of two oaks."""
    present = set(library.names)

    def material(name: str) -> str:
        if match := _COUNTED.fullmatch(name):
            return match[1]
        if match := _MADE_UNIQUE.fullmatch(name):
            base, dots, number = match.groups()
            follows = base in present and (number == "1" or f"{base}.{int(number) - 1}" in present)
            return base if dots == "..." or follows else name
        return name

    materials = [material(name) for name in library.names]
    sizes = Counter(materials)
    names = tuple(new if sizes[new] > 1 else old for old, new in zip(library.names, materials))
    if names == library.names:
        return library
    changes = listing((f"“{old}” of “{new}”" for old, new in zip(library.names, names) if old != new), most=4)
    feedback.note(f"Read as replicates: {changes}. To keep them apart, set CLASS_FIELD to “{ORIGINAL_NAME}”.")
    return replace(library, names=names, attributes={**library.attributes, ORIGINAL_NAME: library.names})
