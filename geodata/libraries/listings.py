"""Text listings of numbers under a header: ECOSTRESS and ASTER, USGS splib07, and ENVI's ASCII plots."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ...core.feedback import Feedback
from ...core.spectra.library import Library
from .labels import fill_names
from .limits import FormatError, NoSpectrumError, check_shape, cut_short
from .numerals import is_missing, is_number, to_number
from .text import read_lines
from .units import to_nanometres

USGS_TITLE = re.compile(r"\s*\S+\s+Record=\s*\d+:\s*(.*)")
_ENVI_COLUMN = re.compile(r"\s*Column\s+\d+:\s*(.*?)(?:~~\d+)?\s*")
_ECOSTRESS_FIELDS = ("type", "class", "subclass", "genus", "species", "particle size", "sample no.")


def number_rows(lines: list[str], *, width: int) -> np.ndarray:
    """The first `width` numbers of each line that is not blank."""
    lines = [line for line in lines if line.strip()]
    if not lines:
        raise cut_short("it ends before its data")
    check_shape(width, len(lines))
    rows = np.empty((len(lines), width))
    for index, line in enumerate(lines):
        words = (re.sub("[,;]", " ", line) if "." in line else line.replace(",", ".")).split()[:width]
        values = [to_number(word) for word in words]
        if len(words) < width and index == len(lines) - 1:
            raise cut_short(f"its last line has {len(words)} of {width} values")
        if len(words) < width or any(np.isnan(a) and not is_missing(b) for a, b in zip(values, words)):
            raise FormatError(f"has “{line.strip()[:40]}” where {width} numbers belong; correct that line")
        rows[index] = values
    return rows


def header_fields(lines: list[str]) -> dict[str, str]:
    pairs = (line.partition(":") for line in reversed(lines))
    return {key.strip().lower(): value.strip() for key, colon, value in pairs if colon}


def check_count(count: int, declared: str) -> None:
    if count < to_number(declared):
        raise cut_short(f"it has {count} of {declared} bands")


def read_envi_ascii(path: Path, lines: list[str], feedback: Feedback) -> list[Library]:
    lines = [line for line in lines if line.strip()][1:]
    titles = [match[1] for match in map(_ENVI_COLUMN.fullmatch, lines) if match]
    if len(titles) < 2:
        raise cut_short("it names no spectrum")
    rows = number_rows(lines[len(titles) :], width=len(titles))
    return [
        Library(
            fill_names(titles[1:], path.stem), rows[:, 1:].T, *to_nanometres(rows[:, 0], titles[0], feedback)
        )
    ]


def read_ecostress(path: Path, lines: list[str], feedback: Feedback) -> list[Library]:
    last_field = max(index for index, line in enumerate(lines) if ":" in line)
    header = header_fields(lines[: last_field + 1])
    if "x units" not in header:
        raise NoSpectrumError(
            "describes a sample and holds no spectrum; choose the file that ends in .spectrum.txt"
        )
    body = [line for line in lines[last_field + 1 :] if line.strip()]
    start = next((index for index, line in enumerate(body) if all(map(is_number, line.split()))), len(body))
    rows = number_rows(body[start:], width=2)
    # The stated count is sometimes off by a few, so the last wavelength must be missing too.
    ends = (to_number(header.get(key, "")) for key in ("first x value", "last x value"))
    if not all(np.isclose(rows[:, 0], end, rtol=2e-3).any() for end in ends):
        check_count(len(rows), header.get("number of x values", ""))
    quantity = header.get("y units", "")
    if re.search("transm|emiss|absor", quantity, re.IGNORECASE):
        feedback.warn(f"{path.name} holds {quantity}, not reflectance.")
    return [
        Library(
            (header["name"] or path.stem,),
            rows[None, :, 1],
            *to_nanometres(rows[:, 0], header["x units"], feedback),
            attributes={field: (header[field],) for field in _ECOSTRESS_FIELDS if header.get(field)},
            scale=100 if re.search("percent|%", quantity, re.IGNORECASE) else None,
        )
    ]


def read_usgs(path: Path, lines: list[str], feedback: Feedback) -> list[Library]:
    title, values = _usgs_record(lines)
    if re.match("wavelength|wavenumber|bandpass|resolution|error ?bar", title, re.IGNORECASE):
        raise NoSpectrumError(f"lists “{title}” and holds no spectrum; choose the file of a material")
    for candidate in usgs_wavelength_files(path):
        _, wavelengths = _usgs_record(read_lines(candidate, feedback))
        if wavelengths.size == values.size:
            feedback.note(
                f"USGS spectra of {values.size} bands take their wavelengths from {candidate.name}."
            )
            return [Library((title,), values[None], *to_nanometres(wavelengths, "µm", feedback), scale=1)]
    if values.size == 2151 and "ASD" in title:
        feedback.note("USGS spectra from an ASD spectrometer were taken to run from 350 to 2500 nm.")
        return [Library((title,), values[None], np.arange(350.0, 2501), scale=1)]
    raise FormatError(
        f"has {values.size} values and no USGS “Wavelengths” file of that length lies in its folder or the "
        "one above; copy that file there, and check that this one is not cut short"
    )


def usgs_wavelength_files(path: Path) -> list[Path]:
    """Where a spectrum's wavelengths may be; those of its own edition, such as splib07a, come first."""
    folders = (path.parent, path.resolve().parent.parent)
    files = [file for folder in folders for file in sorted(folder.glob("[sS]*[wW]avelength*.txt"))]
    return sorted(files, key=lambda file: not path.name.startswith(re.split("[wW]avelength", file.name)[0]))


def _usgs_record(lines: list[str]) -> tuple[str, np.ndarray]:
    first, *rest = [line for line in lines if line.strip()] or [""]
    title = USGS_TITLE.match(first)
    return " ".join(title[1].split()) if title else "", number_rows(rest, width=1)[:, 0]
