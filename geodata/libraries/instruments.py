"""Files of field spectrometers: ASD (.asd), Spectral Evolution (.sed) and Spectra Vista (.sig)."""

from __future__ import annotations

import re
import struct
from pathlib import Path

import numpy as np

from ...core.feedback import Feedback
from ...core.spectra.library import Library
from .limits import FormatError, cut_short, read_bytes
from .listings import check_count, header_fields, number_rows
from .units import to_nanometres

_ASD_HEADER_BYTES = 484
_ASD_TYPES = {0: "<f4", 1: "<i4", 2: "<f8"}
_ASD_REFLECTANCE = 1
_NO_REFERENCE = "holds no reflectance and no white reference to work it out from; export it as reflectance"


def read_asd(path: Path, feedback: Feedback) -> list[Library]:
    data = read_bytes(path)
    if len(data) < _ASD_HEADER_BYTES:
        raise cut_short("it ends inside its header")
    quantity, first_nm, step_nm, kind, bands = struct.unpack_from("<B4xffB4xH", data, 186)
    if kind not in _ASD_TYPES or bands < 2 or not (first_nm > 0 and step_nm > 0):
        raise FormatError("has a damaged header; export it again from the instrument's software")
    dtype = np.dtype(_ASD_TYPES[kind])

    def values_at(offset: int) -> np.ndarray:
        if offset + bands * dtype.itemsize > len(data):
            raise cut_short(f"it has too few bytes for {bands} bands")
        return np.frombuffer(data, dtype, bands, offset).astype(float)

    with np.errstate(all="ignore"):
        values = values_at(_ASD_HEADER_BYTES)
        if data.startswith(b"ASD"):  # the first version stores the finished ratio, and no reference
            if quantity != _ASD_REFLECTANCE:
                raise FormatError(_NO_REFERENCE)
        else:
            # After the counts: a flag, two times, a description with its length, and the reference.
            start = _ASD_HEADER_BYTES + bands * dtype.itemsize
            reference = values_at(start + 20 + int.from_bytes(data[start + 18 : start + 20], "little"))
            if (reference > 0).any() and (any(data[start : start + 2]) or quantity == _ASD_REFLECTANCE):
                values = _ratio(values, reference)
            elif quantity != _ASD_REFLECTANCE or np.median(values) > 2:
                raise FormatError(_NO_REFERENCE)
    return [_spectrum(path, first_nm + step_nm * np.arange(bands), values, 1, feedback)]


def read_sed(path: Path, lines: list[str], feedback: Feedback) -> list[Library]:
    header, rest = _split_at_data(lines, ":")
    titles = [title.strip().lower() for title in re.split(r"[\t,;]|\s{2,}", rest[0].strip("\t ,;"))]
    rows = number_rows(rest[1:], width=len(titles))
    check_count(len(rows), header.get("channels", ""))

    def column(pattern: str) -> np.ndarray | None:
        return next((rows[:, index] for index, title in enumerate(titles) if re.search(pattern, title)), None)

    wavelengths, percent = column("^wvl"), column(r"^(reflect|tgt\./ref).*%")
    if wavelengths is None:
        raise FormatError("has no Wvl column; export it again with wavelengths")
    if percent is not None:
        return [_spectrum(path, wavelengths, percent, 100, feedback)]
    values, target, reference = column(r"^(reflect|tgt\./ref)"), column(r"\(target"), column(r"\(ref")
    if values is None:
        if target is None or reference is None:
            raise FormatError(_NO_REFERENCE)
        values = _ratio(target, reference)
    return [_spectrum(path, wavelengths, values, 1, feedback)]


def read_sig(path: Path, lines: list[str], feedback: Feedback) -> list[Library]:
    """The columns are wavelength, reference, target and their ratio in percent."""
    rows = number_rows(_split_at_data(lines, "=")[1], width=4)
    return [_spectrum(path, rows[:, 0], rows[:, 3], 100, feedback)]


def _split_at_data(lines: list[str], separator: str) -> tuple[dict[str, str], list[str]]:
    for index, line in enumerate(lines):
        if re.fullmatch(rf"\W*data\s*{separator}\W*", line, re.IGNORECASE):
            rest = [line for line in lines[index + 1 :] if line.strip()]
            if rest:
                return header_fields(lines[:index]), rest
    raise cut_short("it ends before its data")


def _ratio(target: np.ndarray, reference: np.ndarray) -> np.ndarray:
    return target / np.where(reference > 0, reference, np.nan)


def _spectrum(
    path: Path, wavelengths: np.ndarray, values: np.ndarray, scale: float, feedback: Feedback
) -> Library:
    return Library((path.stem,), values[None], *to_nanometres(wavelengths, "nm", feedback), scale=scale)
