"""WAVELENGTHS: a list, a sensor's name, or a file."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...core.errors import ImageError, ParameterError
from ...core.feedback import Feedback
from ...core.spectra.band_names import band_key, only_count
from ...core.spectra.sensors import SENSORS, Sensor, sensor_called
from ..libraries.limits import FormatError
from ..libraries.numerals import decimal_mark, is_missing, to_number
from ..libraries.text import read_lines, split_cells
from ..readers.headers import read_header
from ..readers.metadata import numbers
from ..readers.reader import BandInfo
from ..readers.wavelengths import to_nanometres

Axis = tuple[np.ndarray, "np.ndarray | None"]  # centres and widths, in any unit

_UNIT = r"(?<![a-z])(?:nm|[uμ]m|nanomet(?:er|re)s?|micromet(?:er|re)s?|microns?)\b"
_CENTRE_HEADING = re.compile("wave|cent", re.IGNORECASE)
_WIDTH_HEADING = re.compile("fwhm|width", re.IGNORECASE)
_EXAMPLE = "give a number for each band, such as 475, 560, 668 or 475/32, 560/27, 668/14"


def supplied_file(text: str) -> str:
    """The file that WAVELENGTHS names, or ""."""
    path = text.strip().strip("\"'")
    return os.path.abspath(path) if os.path.isfile(path) else ""


def with_wavelengths(
    info: BandInfo, text: str, subsets: Sequence[np.ndarray], feedback: Feedback
) -> BandInfo:
    """`text` may describe all the bands, or those of one of the `subsets`."""
    choices = [np.ones(len(info.gain), bool), *subsets]
    name, _, bands = text.partition(":")
    sensor = None
    if path := supplied_file(text):
        values, widths = _from_file(path, feedback)
    elif sensor := sensor_called(name):
        values, widths = _from_sensor(sensor, re.findall(r"\w+", bands), info, choices, feedback)
    else:
        values, widths = _from_list(text)
    chosen = next((choice for choice in choices if choice.sum() == len(values)), None)
    if chosen is None:
        raise ParameterError(
            f"WAVELENGTHS has {len(values)} values and the image has {len(info.gain)} bands; give one for "
            "each band, with 0 for a band that has none."
        )
    centres_nm, fwhm_nm = to_nanometres(values, ["nm" if sensor else ""] * len(values), widths, Feedback())
    if centres_nm is None or (widths is not None and fwhm_nm is None):
        raise ParameterError(
            f"WAVELENGTHS runs from {np.nanmin(values):g} to {np.nanmax(values):g}, or has widths, that are "
            f"neither nanometres nor micrometres; {_EXAMPLE}."
        )
    axis = np.full((2, len(chosen)), np.nan)
    axis[0, chosen], axis[1, chosen] = centres_nm, fwhm_nm
    feedback.note(
        f"The image's bands lie from {np.nanmin(centres_nm):g} to {np.nanmax(centres_nm):g} nm, as "
        "WAVELENGTHS says."
    )
    return replace(info, wavelengths_nm=axis[0], fwhm_nm=None if fwhm_nm is None else axis[1])


def _from_sensor(
    sensor: Sensor, typed: list[str], info: BandInfo, choices: list[np.ndarray], feedback: Feedback
) -> Axis:
    if unknown := [name for name in typed if band_key(name) not in sensor.bands and name != "0"]:
        raise ParameterError(
            f"WAVELENGTHS names the band '{unknown[0]}', which is none of {sensor.name}'s: "
            f"{', '.join(sensor.bands)}; write 0 for any other band."
        )
    if typed:
        return sensor.axis(typed)
    if not only_count(info.names) and np.isfinite(sensor.axis(info.names)[0]).mean() >= 0.5:
        return sensor.axis(info.names)
    for choice in choices:
        if stack := sensor.stack(choice.sum()):
            feedback.note(
                f"The image's bands are taken as {sensor.name}'s {', '.join(stack)}, in that order."
            )
            return sensor.axis(stack)
    raise ParameterError(
        f"WAVELENGTHS does not say which of {sensor.name}'s bands the image's {len(info.gain)} are; list "
        f"them in order, as in '{sensor.name}: {' '.join(list(sensor.bands)[:3])} …', with 0 for any "
        "other band."
    )


def _from_list(text: str) -> Axis:
    bare = re.sub(r"\s*/\s*", "/", re.sub(_UNIT, " ", text.casefold()))
    if re.search(r"\d,\d", bare) and re.search(r"\d\s+\d", bare) and not re.search(r"\.|,\s", bare):
        bare = bare.replace(",", ".")  # 450,5 560,2
    values = numbers(bare.replace("/", " "))
    if not len(values):
        sensors = ", ".join(sensor.name for sensor in SENSORS)
        raise ParameterError(
            f"WAVELENGTHS is '{text[:60]}', which is no list of numbers, file or known sensor; {_EXAMPLE}, "
            f"or one of: {sensors}."
        )
    if "/" not in bare:
        return values, None
    items = re.findall(r"[\d./]+", bare.replace(",", ".") if ";" in bare else bare)
    pairs = [numbers("0 0" if item == "0" else item.replace("/", " ")) for item in items]
    if any(len(pair) != 2 for pair in pairs):
        raise ParameterError(f"WAVELENGTHS has widths for only some of the bands; {_EXAMPLE}.")
    return np.array(pairs)[:, 0], np.array(pairs)[:, 1]


def _from_file(path: str, feedback: Feedback) -> Axis:
    """An ENVI header, or a table with a band in each row."""
    name = os.path.basename(path)
    try:
        if path.lower().endswith(".hdr"):
            header = read_header(path)
            values, widths = (numbers(header.get(key, "")) for key in ("wavelength", "fwhm"))
            return values, widths if len(widths) == len(values) else None
        lines = [line for line in read_lines(Path(path), feedback) if line.strip()]
        if len(lines) == 1:
            return _from_list(lines[0])
        rows = [row for row in split_cells(lines or [""]) if not all(map(is_missing, row))]
    except (FormatError, ImageError) as error:
        raise ParameterError(
            f"WAVELENGTHS '{name}' cannot be read; give a text file or an ENVI header."
        ) from error
    return _from_table(rows, name)


def _from_table(rows: list[list[str]], name: str) -> Axis:
    width = max(map(len, rows), default=0)
    rows = [row + [""] * (width - len(row)) for row in rows]
    decimal = decimal_mark(cell for row in rows for cell in row)[0]
    table = np.array([[to_number(cell, decimal) for cell in row] for row in rows]).reshape(len(rows), width)
    numeric = np.isfinite(table).any(axis=1)
    headings = rows[numeric.argmax() - 1] if numeric.any() and not numeric[0] else [""] * width
    columns = [
        (heading, column) for heading, column in zip(headings, table[numeric].T) if np.isfinite(column).all()
    ]
    widths = [column for heading, column in columns if _WIDTH_HEADING.search(heading)]
    others = [(heading, column) for heading, column in columns if not _WIDTH_HEADING.search(heading)]
    while others and (np.diff(others[0][1]) == 1).all() and others[0][1][0] <= 1:  # band numbers
        del others[0]
    named = [column for heading, column in others if _CENTRE_HEADING.search(heading)]
    if not others or (not named and any(map(_CENTRE_HEADING.search, headings))):
        raise ParameterError(
            f"WAVELENGTHS '{name}' has no full column of wavelengths; give a band in each row."
        )
    if len(others) == 2 and not any(headings):
        widths = [others[1][1]]
    return (named or [others[0][1]])[0], widths[0] if widths else None
