"""ENVI spectral libraries: a binary file, its header, and often a CSV of classes."""

from __future__ import annotations

import re
from collections import defaultdict, deque
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...core.feedback import Feedback
from ...core.spectra.library import Library
from ...core.spectra.selection import folded, take
from .labels import fill_names, name_field
from .limits import FormatError, check_shape, cut_short
from .numerals import is_number, to_number
from .table import from_text
from .text import read_lines, split_at
from .units import to_nanometres

DATA_SUFFIXES = (".sli", ".slb", ".esl")
BAND_NAMES = "sample names"  # to ENVI a library is an image of one band, with a sample for each of ours
_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_NOT_SPECTRA = re.compile(r"error ?bars |wavelengths? |resolution |bandpass ", re.IGNORECASE)  # USGS records


def header_of(data: Path) -> Path | None:
    return _existing(data, [f"{data.name}.hdr", f"{data.stem}.hdr"])


def data_of(other: Path) -> Path | None:
    """The binary file that goes with a header or a class table."""
    suffixes = (*DATA_SUFFIXES, "", ".lib", ".dat", ".img", ".bsq")
    return _existing(other, [other.stem + suffix for suffix in suffixes])


def classes_of(data: Path) -> Path | None:
    """The CSV of classes. One of the same name that holds spectra is a library of its own."""
    candidates = (_existing(data, [name]) for name in (f"{data.name}.csv", f"{data.stem}.csv"))
    return next((path for path in candidates if path and is_class_table(path)), None)


def is_class_table(path: Path) -> bool:
    try:
        rows = _rows(path, Feedback())
    except FormatError:
        return False
    return bool(rows) and name_field(rows[0]) is not None and sum(map(is_number, rows[0])) < 2


def header_name(name: str) -> str:
    """A name without the characters that a header's lists cannot hold."""
    return " ".join(name.translate(str.maketrans(",{};", "-()-")).split())


def _existing(beside: Path, names: Iterable[str]) -> Path | None:
    for name in names:
        stem, dot, suffix = name.rpartition(".")
        for spelling in (name, stem + dot + suffix.upper()):
            if (beside.parent / spelling).is_file():
                return beside.parent / spelling
    return None


def read_envi(data: Path, header_path: Path, feedback: Feedback) -> list[Library]:
    header = parse_header(read_lines(header_path, feedback))
    spectra = _read_values(data, header)
    count, bands = spectra.shape
    if (good := _per_band(header, "bbl", bands)) is not None:
        spectra[:, good == 0] = np.nan
    wavelengths_nm, fwhm_nm = to_nanometres(
        _per_band(header, "wavelength", bands),
        header.get("wavelength units", ""),
        feedback,
        fwhm=np.array([to_number(item) for item in _items(header, "fwhm")]),
    )
    names = _items(header, "spectra names") or [""] * count
    names, attributes = _with_classes(names, count, classes_of(data), feedback)
    if len(names) != count:
        raise FormatError(f"names {len(names)} spectra but holds {count}; remove any comma inside a name")
    kept = [index for index, name in enumerate(names) if not _NOT_SPECTRA.match(name)]
    if len(kept) < count:
        feedback.note(f"{count - len(kept)} records of wavelengths, widths or error bars were left out.")
    library = Library(
        fill_names(names, data.stem), spectra, wavelengths_nm, fwhm_nm, attributes, _scale(header)
    )
    listed = (tuple(_items(header, key)) for key in (BAND_NAMES, "band names"))
    band_names = next((items for items in listed if len(items) == bands > 1), ())
    return [take(replace(library, band_names=band_names), kept)]


def parse_header(lines: list[str]) -> dict[str, str]:
    """Values by their lower-case key, without braces."""
    remaining = (line for line in lines if line.strip() and not line.lstrip().startswith(";"))
    if not next(remaining, "").strip().upper().startswith("ENVI"):
        raise FormatError("has a header that does not start with ENVI; check that the .hdr belongs to it")
    header = {}
    for line in remaining:
        key, _, value = (part.strip() for part in line.partition("="))
        if value.startswith("{"):
            pieces = [value[1:]]
            while "}" not in pieces[-1]:
                piece = next(remaining, None)
                if piece is None:
                    raise cut_short(f"its header ends inside “{key[:40]}”")
                pieces.append(piece)
            value = " ".join(pieces).rpartition("}")[0]
        header[" ".join(key.lower().split())] = value.strip()
    return header


def _items(header: dict[str, str], key: str) -> list[str]:
    items = [" ".join(item.split()) for item in header.get(key, "").split(",")]
    return items if items[-1] else items[:-1]


def _per_band(header: dict[str, str], key: str, bands: int) -> np.ndarray | None:
    items = _items(header, key)
    if items and len(items) != bands:
        raise FormatError(f"has {bands} bands but {len(items)} values of “{key}”; correct its header")
    return np.array([to_number(item) for item in items]) if items else None


def _whole(header: dict[str, str], key: str, default: str = "") -> int:
    text = header.get(key, default)
    if not re.fullmatch(r"[0-9]{1,30}", text):
        raise FormatError(f"has no whole number for “{key}” in its header; correct it or export it again")
    return int(text)


def _read_values(data: Path, header: dict[str, str]) -> np.ndarray:
    count, bands = _whole(header, "lines"), _whole(header, "samples")
    if _whole(header, "bands", "1") != 1:
        raise FormatError("is an image, not a spectral library; take spectra from it with Sample endmembers")
    check_shape(count, bands)
    kind, offset = _whole(header, "data type"), _whole(header, "header offset", "0")
    if kind not in _TYPES or _whole(header, "file compression", "0"):
        raise FormatError("is compressed or holds no real numbers; export it again as floating point")
    dtype = np.dtype((">" if _whole(header, "byte order", "0") else "<") + _TYPES[kind])
    size, needed = data.stat().st_size, offset + count * bands * dtype.itemsize
    if size < needed:
        raise cut_short(f"{data.name} has {size:,} of {needed:,} bytes")
    if size - needed >= bands * dtype.itemsize or not count * bands:
        raise FormatError(f"has {size:,} bytes where its header describes {needed:,}; correct the header")
    raw = np.fromfile(data, dtype, count * bands, offset=offset).reshape(count, bands)
    with np.errstate(invalid="ignore"):
        spectra = raw.astype(float)
    ignored = to_number(header.get("data ignore value", ""))
    spectra[np.abs(spectra - ignored) <= 1e-7 * abs(ignored)] = np.nan  # the header rounds it
    return spectra


def _scale(header: dict[str, str]) -> float | None:
    scale = to_number(header.get("reflectance scale factor", ""))
    return scale if 0 < scale < np.inf else None


def _rows(path: Path, feedback: Feedback) -> list[list[str]]:
    """The class table from its header down. It is mostly words, so its header tells the delimiter."""
    lines = read_lines(path, feedback)
    for start, line in enumerate(lines[:20]):
        delimiter = max(",;\t", key=line.count)
        fields = [cell.strip() for cell in next(split_at([line], delimiter), [])]
        if len(fields) > 1 and name_field(fields):
            rows = ([from_text(cell.strip()) for cell in row] for row in split_at(lines[start:], delimiter))
            return [row + [""] * (len(fields) - len(row)) for row in rows if any(row)]
    return []


def _with_classes(
    names: list[str], count: int, path: Path | None, feedback: Feedback
) -> tuple[list[str], dict[str, tuple[str, ...]]]:
    """Names and attributes from the class table: by name, or in order where the names differ."""
    if path is None:
        return names, {}
    fields, *rows = _rows(path, feedback)
    column = fields.index("spectra names" if "spectra names" in fields else str(name_field(fields)))
    by_name: dict[str, deque[list[str]]] = defaultdict(deque)
    for row in rows:
        by_name[folded(header_name(row[column]))].append(row)
    queues = (by_name[folded(header_name(name))] for name in names)
    matched = [(queue.popleft() if len(queue) > 1 else queue[0]) if queue else [] for queue in queues]
    if len(rows) == count and (len(names) != count or not any(matched)):
        feedback.warn(f"The names in {path.name} differ from the library's, so its rows were taken in order.")
        matched = rows
        names = names if len(names) == count and all(names) else [row[column] for row in rows]
    elif not all(matched):
        feedback.warn(f"{matched.count([])} spectra have no row in {path.name}, and so no class.")
    # The table can spell what the header cannot, such as a comma.
    names = [
        row[column] if row and header_name(row[column]) == name else name for name, row in zip(names, matched)
    ]
    return names, {
        field: tuple(row[index] if row else "" for row in matched)
        for index, field in enumerate(fields)
        if field and field != "spectra names"
    }
