"""The largest library that is read, and the errors that readers raise."""

from __future__ import annotations

from pathlib import Path

MAX_BANDS = 50_000
MAX_SPECTRA = 200_000
MAX_VALUES = 50_000_000
MAX_FILE_BYTES = 500 * 2**20
MAX_TEXT_BYTES = 200 * 2**20


class FormatError(Exception):
    """What is wrong with a file, worded to follow its name, which `reading` adds."""


class NoSpectrumError(FormatError):
    """A file that comes with a collection of spectra but holds none."""


def check_shape(spectra: int, bands: int) -> None:
    if bands > MAX_BANDS or spectra > MAX_SPECTRA or spectra * bands > MAX_VALUES:
        raise FormatError(
            f"claims {spectra:,} spectra of {bands:,} bands, past the limit of {MAX_SPECTRA:,} spectra, "
            f"{MAX_BANDS:,} bands and {MAX_VALUES:,} values; if it is not damaged, split it"
        )


def check_bytes(size: int, limit: int) -> None:
    if size > limit:
        raise FormatError(
            f"holds {size / 2**20:,.0f} MB, past the limit of {limit // 2**20} MB for this kind of library; "
            "check that it is a library, and split it"
        )


def read_bytes(path: Path) -> bytes:
    check_bytes(path.stat().st_size, MAX_TEXT_BYTES)
    return path.read_bytes()


def cut_short(evidence: str) -> FormatError:
    return FormatError(f"is cut short ({evidence}); download or save it again")
