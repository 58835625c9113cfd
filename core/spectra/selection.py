"""Which spectra of a library are used, and which material each belongs to."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ..errors import LibraryError, ParameterError
from ..feedback import Feedback
from .library import Library

MAX_MATERIALS = 40
UNNUMBERED = "name without number"  # a CLASS_FIELD that every library has
_CAPITALS = re.compile(r"^[^“]*\b[A-Z_]{3,}\b")


def select_materials(
    library: Library, *, class_field: str = "", select: str = "", feedback: Feedback
) -> Library:
    """`select_spectra`, for unmixing: refuses more materials than can be told apart."""
    chosen = select_spectra(library, class_field=class_field, select=select, feedback=feedback)
    check_full_stops(chosen.materials, feedback)
    count, unnumbered = len(chosen.materials), len(set(_unnumbered(chosen.materials)))
    if 1 < unnumbered < count and not class_field.strip():
        feedback.note(
            "Names that differ only by a number are separate materials; if they are replicates, "
            f"set CLASS_FIELD to “{UNNUMBERED}”."
        )
    if count > MAX_MATERIALS:
        fields = [
            f"{field} ({len(set(values))} classes)"
            for field, values in chosen.attributes.items()
            if 1 < len(set(values)) <= MAX_MATERIALS
        ]
        raise LibraryError(
            f"The library gives {count} materials and at most {MAX_MATERIALS} can be unmixed; name those "
            f"in the scene with SELECT (such as {listing(chosen.materials, most=2)}), or group the spectra "
            f"with CLASS_FIELD{': ' + listing(fields) if fields else ''}."
        )
    if count < len(chosen.names):
        sizes = (f"{name} ({chosen.names.count(name)})" for name in chosen.materials)
        feedback.note(f"Spectra per material: {listing(sizes, most=MAX_MATERIALS)}.")
    return chosen


def select_spectra(
    library: Library, *, class_field: str = "", select: str = "", feedback: Feedback
) -> Library:
    """The spectra that `select` names (all, if it is empty), in library order, named by their material.

    `select` lists materials or spectrum names. `*` and `?` are wildcards, and `tree = oak*` gathers what
    it matches into the material `tree`.
    """
    materials = _classes(library, class_field) if class_field.strip() else library.names
    chosen: dict[int, str] = {} if select.strip() else dict(enumerate(materials))
    known = {folded(name) for name in (*materials, *library.names)}
    for item in _items(select, known):
        label, _, pattern = ("", "", item) if folded(item) in known else item.rpartition("=")
        for index in _matches(pattern.strip(), materials, library.names, feedback):
            chosen.setdefault(index, label.strip() or materials[index])
    kept = sorted(index for index, material in chosen.items() if material)
    if not kept:
        raise LibraryError(f"No chosen spectrum has a value in “{class_field}”; choose another CLASS_FIELD.")
    if len(kept) < len(chosen):
        feedback.warn(f"{len(chosen) - len(kept)} spectra with no value in “{class_field}” were left out.")
    return replace(take(library, kept), names=one_spelling([chosen[index] for index in kept], feedback))


def take(library: Library, indices: Sequence[int] | np.ndarray) -> Library:
    """Some of a library's spectra, with their names and attributes."""
    return replace(
        library,
        names=tuple(library.names[index] for index in indices),
        spectra=library.spectra[list(indices)],
        attributes={
            field: tuple(values[index] for index in indices) for field, values in library.attributes.items()
        },
    )


def listing(items: Iterable[str], *, most: int = 8) -> str:
    """The first few distinct items, for a message. One in capitals is quoted, or it passes for an id."""
    distinct = list(dict.fromkeys(items))
    shown = (f"“{item[:80]}”" if _CAPITALS.search(item) else item[:80] for item in distinct[:most])
    return ", ".join(shown) + (", …" if len(distinct) > most else "")


def one_spelling(names: Sequence[str], feedback: Feedback) -> tuple[str, ...]:
    """Names that differ only in case or spacing become the first of them."""
    first: dict[str, str] = {}
    unified = tuple(first.setdefault(folded(name), name) for name in names)
    changes = [f"“{old}” as “{new}”" for old, new in zip(names, unified) if old != new]
    if changes:
        feedback.note(f"Names that differ only in case or spacing are one material: {listing(changes)}.")
    return unified


def check_full_stops(names: Iterable[str], feedback: Feedback) -> None:
    """Warn of names such as "grass." beside "grass", which are likely one material."""
    spellings: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        spellings.setdefault(folded(name).strip(" .,;:"), []).append(f"“{name}”")
    if twins := [" and ".join(group) for group in spellings.values() if len(group) > 1]:
        feedback.warn(
            f"{listing(twins)} differ only in punctuation, but count as separate materials; if they are one, "
            "give them the same name in the library."
        )


def folded(text: str) -> str:
    """A name as it is compared."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _classes(library: Library, class_field: str) -> tuple[str, ...]:
    fields = {"name": library.names, **library.attributes, UNNUMBERED: _unnumbered(library.names)}
    loose = {folded(field): values for field, values in fields.items()}
    values = fields.get(class_field) or loose.get(folded(class_field))
    if values is None:
        raise ParameterError(
            f"The library has no attribute “{class_field}”; leave CLASS_FIELD empty to group by name, "
            f"or choose one of: {listing(fields, most=40)}."
        )
    return tuple(value.strip() for value in values)


def _unnumbered(names: Sequence[str]) -> tuple[str, ...]:
    """oak_1, oak 2 and oak (3) are all oak."""
    return tuple(re.sub(r"(?<=[^\W\d_])[\W_]*\d+\)?$", "", name) for name in names)


def _items(select: str, known: set[str]) -> list[str]:
    """Split at semicolons and line ends, then at commas unless they are part of a name."""
    items: list[str] = []
    for part in [select] if folded(select) in known else re.split(r"[;\n]", select):
        items += [part] if folded(part.rpartition("=")[2]) in known else part.split(",")
    trimmed = (item.strip() if folded(item) in known else item.strip(" \t\r\"'“”") for item in items)
    return [item for item in trimmed if item]


def _matches(pattern: str, materials: Sequence[str], names: Sequence[str], feedback: Feedback) -> list[int]:
    wanted = folded(pattern)
    wildcards = re.compile(".*".join(map(re.escape, re.split(r"\*+", wanted))).replace(r"\?", "."))
    for test in (wanted.__eq__, wildcards.fullmatch, lambda text: wanted and wanted in text):
        for texts in (materials, names):
            found = [index for index, text in enumerate(texts) if test(folded(text))]
            if found:
                if folded(texts[found[0]]) != wanted:
                    feedback.note(f"“{pattern}” selects {listing(texts[index] for index in found)}.")
                return found
    raise ParameterError(
        f"Nothing in the library is named “{pattern}”; correct SELECT (the library has {listing(materials)})."
    )
