"""Libraries written as CSV or as an ENVI spectral library."""

from __future__ import annotations

import csv
import json
from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from ...core.errors import OutputError
from ...core.spectra.library import Library
from ..writing.staging import PathLike, check_outputs, staged
from .envi import BAND_NAMES, header_name, is_class_table
from .headings import statistic
from .table import as_text
from .tabular import BAND_NAMES_KEY, FORMAT_KEY, FORMAT_VERSION, WIDTHS_KEY

_CELL_CHARACTERS = 32767  # the most that Excel keeps


def write_library(library: Library, path: PathLike, *, inputs: Iterable[PathLike | None]) -> None:
    """Write the format that the name's ending asks for, in reflectance 0..1 if the scale is known."""
    inputs = list(inputs)
    check_library_output(path, inputs=inputs)
    with staged([path], inputs=inputs) as (draft,):
        write_draft(library, draft, path)


def write_draft(library: Library, draft: PathLike, path: PathLike) -> None:
    """Write to `draft`, the staged name of `path`."""
    spectra = library.spectra / (library.scale or 1)
    if Path(path).suffix.lower() == ".sli":
        _write_envi(library, spectra, *(Path(draft).with_name(file.name) for file in _files(Path(path))))
    else:
        _write_csv(library, spectra, Path(draft))


def check_library_output(
    path: PathLike, *, inputs: Iterable[PathLike | None], others: Iterable[PathLike] = ()
) -> None:
    """Refuse a name of no known format, or files that would replace `inputs` or the `others` written."""
    if Path(path).suffix.lower() not in (".csv", ".sli"):
        raise OutputError(f"A library cannot be written as {Path(path).name}; end its name in .csv or .sli.")
    check_outputs([*_files(Path(path)), *others], inputs=inputs)


def _files(path: Path) -> list[Path]:
    """The files to write. A header or CSV of the same name that belongs to something else is left alone."""
    if path.suffix.lower() != ".sli":
        return [path]
    header, classes = path.with_suffix(".hdr"), path.with_suffix(".csv")
    long_header, long_classes = Path(f"{path}.hdr"), Path(f"{path}.csv")
    if long_header.exists() or (header.is_file() and b"spectral library" not in header.read_bytes().lower()):
        header = long_header
    if long_classes.exists() or (classes.is_file() and not (path.exists() and is_class_table(classes))):
        classes = long_classes
    return [path, header, classes]


def _numbers(values: Iterable[float]) -> list[str]:
    return [f"{value:.9g}" for value in values]


def _write_rows(path: Path, rows: Iterable[Sequence[str]], *, plain: bool) -> None:
    # Excel needs the byte-order mark to read anything but ASCII.
    with path.open("w", newline="", encoding="utf-8" if plain else "utf-8-sig") as stream:
        csv.writer(stream).writerows(rows)


def _write_csv(library: Library, spectra: np.ndarray, path: Path) -> None:
    """A column for each spectrum. All else follows the values, in rows that start with #."""
    centres = library.wavelengths_nm
    header = ["band" if centres is None else "wavelength_nm", *map(as_text, library.names)]
    if centres is None:
        axis = [*map(as_text, library.band_names)] or _numbers(range(1, spectra.shape[1] + 1))
    else:
        axis = _numbers(centres)
    extras = [[f"# {field}", *map(as_text, values)] for field, values in library.attributes.items()]
    blanks = [""] * (len(library.names) - 1)
    lists = {} if library.fwhm_nm is None else {WIDTHS_KEY: " ".join(_numbers(library.fwhm_nm))}
    if centres is not None and library.band_names:  # in an order that sorting the rows does not change
        rising = [library.band_names[band] for band in np.argsort(centres, kind="stable")]
        lists[BAND_NAMES_KEY] = json.dumps(rising)
    extras += [[f"# {key}", text, *blanks] for key, text in lists.items() if len(text) <= _CELL_CHARACTERS]
    if extras or any(statistic(name)[0] for name in library.names):  # or "error" would be no material
        extras.append([f"# {FORMAT_KEY}", FORMAT_VERSION, *blanks])
    body = ([band, *_numbers(values)] for band, values in zip(axis, spectra.T))
    plain = all(cell.isascii() for row in (header, axis, *extras) for cell in row)
    _write_rows(path, chain([header], body, extras), plain=plain)


def _write_envi(library: Library, spectra: np.ndarray, data: Path, header: Path, classes: Path) -> None:
    def braced(items: Sequence[str]) -> str:
        return "{\n " + ",\n ".join(", ".join(items[at : at + 6]) for at in range(0, len(items), 6)) + "}"

    fields: dict[str, object] = {
        "description": f"{{Written by LiDAR Unmixing, format {FORMAT_VERSION}}}",
        "samples": spectra.shape[1],
        "lines": spectra.shape[0],
        "bands": 1,
        "header offset": 0,
        "file type": "ENVI Spectral Library",
        "data type": 5,
        "interleave": "bsq",
        "byte order": 0,
        "wavelength units": "Unknown" if library.wavelengths_nm is None else "Nanometers",
        "spectra names": braced([header_name(name) for name in library.names]),
    }
    if library.scale:
        fields["reflectance scale factor"] = 1
    for key, values in (("wavelength", library.wavelengths_nm), ("fwhm", library.fwhm_nm)):
        if values is not None:
            fields[key] = braced(_numbers(values))
    if library.band_names:
        fields[BAND_NAMES] = braced([header_name(name) for name in library.band_names])
    good = np.isfinite(spectra).any(axis=0)
    if not good.all():
        fields["bbl"] = braced(_numbers(good.astype(int)))
    data.write_bytes(spectra.astype("<f8").tobytes())
    header.write_text("ENVI\n" + "".join(f"{key} = {value}\n" for key, value in fields.items()), "utf-8")
    columns = {"spectra names": library.names, **(library.attributes or {"material": library.names})}
    rows = [list(map(as_text, row)) for row in (columns, *zip(*columns.values()))]
    _write_rows(classes, rows, plain=all(cell.isascii() for row in rows for cell in row))
