"""Excel and OpenDocument workbooks, which are zipped XML, read with the standard library.

openpyxl is missing from many QGIS installs, and GDAL stops at 2,000 columns, short of a field spectrum.
"""

from __future__ import annotations

import zipfile
import zlib
from pathlib import Path
from xml.parsers import expat

from ...core.feedback import Feedback
from ...core.spectra.library import Library
from . import ods, xlsx
from .limits import MAX_FILE_BYTES, FormatError, check_bytes
from .table import make_table
from .tabular import read_table

_DAMAGE = (zipfile.BadZipFile, zlib.error, expat.ExpatError, LookupError, ValueError, EOFError, RuntimeError)


def read_workbook(path: Path, feedback: Feedback) -> list[Library]:
    """The first visible sheet that holds spectra, preferring one with wavelengths, then with band names."""
    found: dict[str, tuple[list[Library], Feedback]] = {}
    errors = []
    try:
        with zipfile.ZipFile(path) as book:
            check_bytes(sum(member.file_size for member in book.infolist()), MAX_FILE_BYTES)
            for title, rows in (ods if "content.xml" in book.namelist() else xlsx).sheets(book):
                feedback.check()
                said = Feedback()
                try:
                    found[title] = read_table(make_table(rows, said, decimal="."), path, said), said
                except FormatError as error:
                    errors.append((title, error))
    except _DAMAGE:
        raise FormatError(
            "is damaged, has a password or is no workbook; save it again as .xlsx, .ods or CSV"
        ) from None
    if not found:
        raise errors[0][1] if errors else FormatError("has no visible sheet; save the spectra as CSV")
    firsts = {title: parts[0] for title, (parts, _) in found.items()}
    title = max(
        found, key=lambda sheet: (firsts[sheet].wavelengths_nm is not None, bool(firsts[sheet].band_names))
    )
    parts, said = found[title]
    if len(found) + len(errors) > 1:
        tell = feedback.warn if len(found) > 1 else feedback.note
        tell(f"Of the sheets in {path.name}, only “{title}” was read; move another to the front to read it.")
    for other, fault in errors:
        if " at row " in str(fault):  # spectra with a fault, and not a sheet of remarks
            feedback.warn(f"The sheet “{other}” of {path.name} was passed over, as it {fault}.")
    for note in said.notes:
        feedback.note(note)
    for warning in said.warnings:
        feedback.warn(warning)
    return parts
