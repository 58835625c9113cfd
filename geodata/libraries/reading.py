"""Tells the kind of a library by its content, and hands it to its reader."""

from __future__ import annotations

import os
import re
from contextlib import suppress
from pathlib import Path

from ...core.errors import LibraryError
from ...core.feedback import Feedback
from ...core.spectra.library import Library
from ...core.spectra.merge import concatenate, group_by_bands
from ...core.spectra.resample import match_bands
from ...core.spectra.scale import bright_level, guess_scale
from ...core.spectra.selection import listing
from ..writing.staging import PathLike
from . import envi
from .enmapbox import read_geojson, read_geopackage
from .gaps import mask_gaps
from .impossible import mask_impossible
from .instruments import read_asd, read_sed, read_sig
from .limits import MAX_FILE_BYTES, FormatError, NoSpectrumError, check_bytes, check_shape
from .listings import USGS_TITLE, read_ecostress, read_envi_ascii, read_usgs, usgs_wavelength_files
from .tabular import read_delimited
from .text import read_lines
from .workbook import read_workbook

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".asc", ".json", ".geojson", ".sed", ".sig")
LIBRARY_SUFFIXES = (*_TEXT_SUFFIXES, *envi.DATA_SUFFIXES, ".xlsx", ".ods", ".gpkg", ".asd")
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"


def read_library(path: PathLike, *, feedback: Feedback) -> Library:
    """The spectra in a file of any known kind, as stored. `Library.scale` is set if the file states it."""
    parts = read_parts(path, feedback=feedback)
    main = max(parts, key=lambda part: part.spectra.size)
    fitted = [part if part is main else _fitted(part, main, feedback) for part in parts]
    if others := [name for part, fit in zip(parts, fitted) if fit is None for name in part.names]:
        feedback.warn(
            f"{Path(path).name} mixes spectra of different sensors or scales, and those unlike its "
            f"{main.spectra.shape[1]}-band spectra were left out ({listing(others)}); Build library can "
            "bring them all to one set of bands."
        )
    if len(parts) == 1:
        return main
    return concatenate([fit for fit in fitted if fit is not None])


def _fitted(part: Library, main: Library, feedback: Feedback) -> Library | None:
    """`part` on the bands of `main`, unless it is of another scale or far too coarse to stand beside it."""
    bands = main.spectra.shape[1]
    if part.wavelengths_nm is None or main.wavelengths_nm is None or part.wavelengths_nm.size < bands / 20:
        return None
    if guess_scale(bright_level(part.spectra)) != guess_scale(bright_level(main.spectra)):
        return None
    try:
        return match_bands(part, bands, main.wavelengths_nm, main.fwhm_nm, feedback=feedback)
    except LibraryError:  # no overlap
        return None


def read_parts(path: PathLike, *, feedback: Feedback, skip_companions: bool = False) -> list[Library]:
    """A library for each set of bands in a file.

    With `skip_companions`, a file that only describes a collection's spectra gives none and is no error.
    """
    file = Path(path)
    try:
        parts = group_by_bands(_read(file, feedback))
        for part in parts:
            check_shape(*part.spectra.shape)
        parts = [mask_gaps(part, feedback) for part in parts]
        parts = [mask_impossible(part, file.name, feedback) for part in parts if part.names]
        if not parts:
            raise FormatError("holds no values; choose another library")
    except FormatError as error:
        if skip_companions and isinstance(error, NoSpectrumError):
            feedback.note(f"{file.name} holds no spectrum and was passed over.")
            return []
        raise LibraryError(f"{file.name} {error}.") from None
    except OSError as error:
        raise LibraryError(f"{file} cannot be read ({error.strerror}); choose a library file.") from None
    return parts


def library_files(path: PathLike) -> tuple[str, ...]:
    """Every file that reading `path` may use, with the one that holds the spectra first."""
    file = Path(path)
    files: list[Path | None] = [file]
    with suppress(OSError, FormatError):  # reading reports these
        if pair := _envi_pair(file):
            files = [*pair, envi.classes_of(pair[0]), file]
        elif b"Record=" in _start(file):
            files += usgs_wavelength_files(file)
    return tuple(dict.fromkeys(os.fspath(file) for file in files if file))


def _start(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(512)


def _envi_pair(path: Path) -> tuple[Path, Path] | None:
    """The binary file and the header, if `path` is any file of an ENVI library."""
    suffix = path.suffix.lower()
    if suffix == ".hdr":
        data = envi.data_of(path)
        if data is None:
            raise FormatError("is a header with no .sli file beside it; keep the two files in one folder")
        return data, path
    if suffix == ".csv":
        data = envi.data_of(path)
        belongs = data and data.suffix.lower() in envi.DATA_SUFFIXES and envi.is_class_table(path)
        return _envi_pair(data) if data and belongs else None
    header = None if suffix in (*_TEXT_SUFFIXES, ".xlsx", ".ods", ".gpkg", ".asd") else envi.header_of(path)
    if header is None and suffix in envi.DATA_SUFFIXES:
        raise FormatError("has no .hdr file beside it; keep the two files in one folder")
    return (path, header) if header else None


def _read(path: Path, feedback: Feedback) -> list[Library]:
    if path.exists() and not path.is_file():
        raise FormatError("is not a file; choose a library file")
    check_bytes(path.stat().st_size, MAX_FILE_BYTES)
    if pair := _envi_pair(path):
        return envi.read_envi(*pair, feedback)
    start = _start(path)
    if start.startswith(b"PK\x03\x04"):
        return read_workbook(path, feedback)
    if start.startswith(b"SQLite format 3"):
        return read_geopackage(path, feedback)
    if start.startswith(_OLD_OFFICE):
        raise FormatError("is an old or password-protected Excel file; save it as plain .xlsx or CSV")
    if re.match(rb"ASD|as[d2-9]", start) and b"\0\0" in start:
        return read_asd(path, feedback)
    return _read_text(path, read_lines(path, feedback), feedback)


def _read_text(path: Path, lines: list[str], feedback: Feedback) -> list[Library]:
    first = " ".join(next((line[:200] for line in lines if line.strip()), "").split())
    head = "\n".join(line[:200].strip() for line in lines[:60])
    if re.match(r'[\[{]\s*(?:[{"]|$)', first) or path.suffix.lower() in (".json", ".geojson"):
        return read_geojson(path, lines, feedback)
    if first.startswith("ENVI ASCII Plot File"):
        return read_envi_ascii(path, lines, feedback)
    if USGS_TITLE.match(first):
        return read_usgs(path, lines, feedback)
    if first.startswith("Name:") and re.search(r"^(?:Type|X Units):", head, re.MULTILINE):
        return read_ecostress(path, lines, feedback)
    if "Spectra Vista SIG" in first or path.suffix.lower() == ".sig":
        return read_sig(path, lines, feedback)
    if re.search(r"^Data:\W*\nWvl", head, re.MULTILINE) or path.suffix.lower() == ".sed":
        return read_sed(path, lines, feedback)
    return read_delimited(path, lines, feedback)
