"""Excel workbooks, read with the standard library.

openpyxl is missing from many QGIS installs, and GDAL stops at 2,000 columns, short of a field spectrum.
"""

from __future__ import annotations

import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from xml.parsers import expat

from ...core.feedback import Feedback
from ...core.spectra.library import Library
from .limits import MAX_FILE_BYTES, FormatError, check_bytes
from .table import make_table
from .tabular import read_table

_DAMAGE = (zipfile.BadZipFile, zlib.error, expat.ExpatError, LookupError, ValueError, EOFError, RuntimeError)


def read_xlsx(path: Path, feedback: Feedback) -> list[Library]:
    """The first visible sheet that holds spectra, preferring one with wavelengths."""
    found: dict[str, tuple[list[Library], Feedback]] = {}
    errors = []
    try:
        with zipfile.ZipFile(path) as book:
            check_bytes(sum(member.file_size for member in book.infolist()), MAX_FILE_BYTES)
            strings, sheets = _shared_strings(book), _sheets(book)
            for title, member in sheets.items():
                feedback.check()
                said = Feedback()
                try:
                    table = make_table(_rows(book, member, strings), said, decimal=".")
                    found[title] = read_table(table, path.stem, said), said
                except FormatError as error:
                    errors.append(error)
    except _DAMAGE:
        raise FormatError("is damaged or is not an Excel workbook; save it again as .xlsx or CSV") from None
    if not found:
        raise errors[0] if errors else FormatError("has no visible sheet; save the spectra as CSV")
    title = max(found, key=lambda sheet: found[sheet][0][0].wavelengths_nm is not None)
    parts, said = found[title]
    if len(sheets) > 1:
        tell = feedback.warn if len(found) > 1 else feedback.note
        tell(f"Of the sheets in {path.name}, only “{title}” was read; move another to the front to read it.")
    for note in said.notes:
        feedback.note(note)
    return parts


def _elements(book: zipfile.ZipFile, member: str) -> Iterator[tuple[str, dict[str, str], str]]:
    """The name, attributes and text of each element as it closes, without prefixes."""
    opened: list[tuple[dict[str, str], list[str]]] = []
    closed: list[tuple[str, dict[str, str], str]] = []

    def close(tag: str) -> None:
        attributes, text = opened.pop()
        closed.append((tag.rpartition(":")[2], attributes, "".join(text)))

    def refuse(*_: object) -> None:
        raise ValueError("workbooks define no entities")

    parser = expat.ParserCreate()
    parser.StartElementHandler = lambda _, attributes: opened.append((attributes, []))
    parser.CharacterDataHandler = lambda text: opened[-1][1].append(text)
    parser.EndElementHandler = close
    parser.StartDoctypeDeclHandler = refuse
    with book.open(member) as stream:
        while chunk := stream.read(2**16):
            parser.Parse(chunk)
            yield from closed
            closed.clear()
    parser.Parse(b"", True)
    yield from closed


def _sheets(book: zipfile.ZipFile) -> dict[str, str]:
    links = _elements(book, "xl/_rels/workbook.xml.rels")
    targets = {link["Id"]: link["Target"] for tag, link, _ in links if tag == "Relationship"}
    return {
        sheet["name"]: posixpath.join("/xl", targets[value]).lstrip("/")
        for tag, sheet, _ in _elements(book, "xl/workbook.xml")
        if tag == "sheet" and sheet.get("state", "visible") == "visible"
        for key, value in sheet.items()
        if key.endswith(":id")
    }


def _shared_strings(book: zipfile.ZipFile) -> list[str]:
    strings: list[str] = []
    runs: list[str] = []
    member = "xl/sharedStrings.xml"
    for tag, _, text in _elements(book, member) if member in book.namelist() else ():
        if tag == "t":
            runs.append(text)
        elif tag == "rPh":  # a pronunciation guide, not part of the text
            runs.pop()
        elif tag == "si":
            strings.append("".join(runs))
            runs.clear()
    return strings


def _rows(book: zipfile.ZipFile, member: str, strings: list[str]) -> Iterator[list[str]]:
    row: list[str] = []
    value, count = "", 0
    for tag, attributes, text in _elements(book, member):
        if tag in ("v", "t"):
            value += text
        elif tag == "c":
            if value or "r" not in attributes:
                row += [""] * (_column_index(attributes.get("r", "")) - len(row))
                row.append(strings[int(value)] if attributes.get("t") == "s" else value)
            value = ""
        elif tag == "row":
            number = min(int(attributes.get("r", count + 1)), 2**20)
            yield from ([] for _ in range(number - count - 1))  # so that messages give Excel's row numbers
            yield row
            row, count = [], max(number, count)


def _column_index(reference: str) -> int:
    index = 0
    for letter in re.sub("[^A-Z]", "", reference)[:3]:
        index = 26 * index + ord(letter) - ord("A") + 1
    return index - 1
