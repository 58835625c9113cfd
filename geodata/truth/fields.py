"""What the attributes of reference features say: a label for each, or measured fractions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ...core.errors import ParameterError
from ...core.feedback import Feedback
from ...core.spectra.selection import folded, one_spelling
from ..libraries.numerals import is_missing, is_number, to_number
from ..maps.fractions import quoted
from .names import find, is_measure
from .reference import MOST_CLASSES, Reference

Fields = Mapping[str, Sequence[str]]

_USUAL_CLASS_FIELDS = ("material", "class", "class_name", "classname", "label", "landcover", "code", "name")


def choose_fields(
    fields: Fields, reference: Reference, materials: Sequence[str], feedback: Feedback
) -> tuple[str, list[str]]:
    """The field with the class, and those with fractions. Either may be empty, but not both."""
    label = _named(fields, reference.class_field, "CLASS_FIELD") if reference.class_field else ""
    measured = [_named(fields, name, "FRACTION_FIELDS") for name in reference.fraction_fields]
    if label and len(measured) > 1:
        raise ParameterError(
            "With CLASS_FIELD, one field holds the fraction of that class; choose one in FRACTION_FIELDS, or "
            "leave CLASS_FIELD empty for a field per material."
        )
    numeric = [name for name, cells in fields.items() if _is_numeric(cells)]
    plain_measures = [name for name in numeric if is_measure(name) and name != label]
    if label and not measured and plain_measures:
        feedback.warn(
            f"Each sample counts as all of its class; if “{plain_measures[0]}” is its measured fraction, "
            "choose that in FRACTION_FIELDS."
        )
    if label or measured:
        return label, measured

    if measured := [name for name in fields if find(name, materials, is_field=True) is not None]:
        others = [name for name in numeric if name not in measured and name.lower() not in ("fid", "id")]
        rest = f" No material is named like {quoted(others)}." if others else ""
        feedback.note(f"The fields {quoted(measured)} hold measured fractions (see FRACTION_FIELDS).{rest}")
        return "", measured
    label, measured = _likeliest_class_field(fields, materials), plain_measures[:1]
    if not (label or measured):
        raise ParameterError(
            f"No field of SAMPLES ({quoted(list(fields)) or 'it has none'}) plainly holds classes or "
            "fractions; choose the one with the class in CLASS_FIELD, or measured ones in FRACTION_FIELDS."
        )
    if label:
        feedback.note(f"The field “{label}” names each sample's class (see CLASS_FIELD).")
    if measured:
        feedback.note(f"The field “{measured[0]}” holds each sample's fraction (see FRACTION_FIELDS).")
    return label, measured


def read_labels(cells: Sequence[str], feedback: Feedback) -> tuple[list[str], np.ndarray]:
    """The classes, and each feature's index among them, which is -1 if it has none."""
    labels = one_spelling(cells, feedback)
    spellings = {folded(label): label for label in labels}
    strays = {label: spellings[bare] for label in labels if (bare := folded(label).strip(" .")) in spellings}
    if strays := {label: bare for label, bare in strays.items() if bare and bare != label}:
        feedback.warn(
            f"The labels {quoted(list(strays))} differ from {quoted(list(strays.values()))} only by a full "
            "stop, and are taken for the same; rename them if they are not."
        )
        labels = tuple(strays.get(label, label) for label in labels)
    names = [name for name in dict.fromkeys(labels) if name]
    if len(names) > MOST_CLASSES:
        raise ParameterError(
            f"CLASS_FIELD has {len(names)} different values and the limit is {MOST_CLASSES}; choose the "
            "field that names the class, or put a measured fraction in FRACTION_FIELDS."
        )
    index = {name: number for number, name in enumerate(names)}
    return names, np.array([index.get(label, -1) for label in labels], int)


def read_fractions(fields: Fields, names: Sequence[str], unit: str, feedback: Feedback) -> np.ndarray:
    """(fields, features) from 0 to 1, and NaN where nothing was measured. `unit` is FRACTION_UNIT."""
    cells = np.array([fields[name] for name in names], object)
    values = np.array([[to_number(cell) for cell in column] for column in cells], float).reshape(cells.shape)
    bare = ~np.array([cell.endswith("%") for cell in cells.flat], bool).reshape(cells.shape)
    if unit == "auto" and (values[bare] > 1.5).any():
        unit = "percent"
        feedback.note("The measured fractions go above 1, so they are read as percent (see FRACTION_UNIT).")
    if unit == "percent":
        values[bare] /= 100
    for field, feature in zip(*np.nonzero(~((values >= 0) & (values <= 1 + 1e-6)))):
        if not is_missing(cells[field, feature]):
            raise ParameterError(
                f"Feature {feature + 1} of SAMPLES has “{cells[field, feature]}” in “{names[field]}”, "
                f"which is no {'percentage from 0 to 100' if unit == 'percent' else 'fraction from 0 to 1'}; "
                "correct it, empty it if it was not measured, or check FRACTION_FIELDS and FRACTION_UNIT."
            )
    return values


def _named(fields: Fields, name: str, parameter: str) -> str:
    found = [name] if name in fields else [field for field in fields if field.casefold() == name.casefold()]
    if not found:
        raise ParameterError(
            f"SAMPLES has no field “{name}”; set {parameter} to one of {quoted(list(fields))}."
        )
    return found[0]


def _is_numeric(cells: Sequence[str]) -> bool:
    filled = [cell for cell in set(cells) if not is_missing(cell)]
    return bool(filled) and all(map(is_number, filled))


def _likeliest_class_field(fields: Fields, materials: Sequence[str]) -> str:
    """The field that names the most materials or, if none does, the first with a usual name."""
    named = {
        field: len({find(cell, materials) for cell in set(cells)} - {None})
        for field, cells in fields.items()
        if len(set(cells)) <= MOST_CLASSES
    }
    if any(named.values()):
        return max(named, key=named.__getitem__)
    return next((field for usual in _USUAL_CLASS_FIELDS for field in fields if field.lower() == usual), "")
