"""The cells of an Excel workbook."""

from __future__ import annotations

import posixpath
import re
import zipfile
from collections.abc import Iterator

from .merged_cells import Merges, unmerged
from .zipped_xml import OPEN, TEXT, events

_MERGE = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,7}):([A-Z]{1,3})(\d{1,7})"')


def sheets(book: zipfile.ZipFile) -> Iterator[tuple[str, Iterator[list[str]]]]:
    """The title and the rows of each visible sheet."""
    strings = _shared_strings(book)
    for title, member in _members(book).items():
        yield title, unmerged(_rows(book, member, strings), _merges(book, member))


def _elements(book: zipfile.ZipFile, member: str) -> Iterator[tuple[str, dict[str, str], str]]:
    """The name, attributes and text of each element as it closes."""
    opened: list[tuple[dict[str, str], list[str]]] = []
    for kind, content, attributes in events(book, member):
        if kind == OPEN:
            opened.append((attributes, []))
        elif kind == TEXT:
            opened[-1][1].append(content)
        else:
            attributes, text = opened.pop()
            yield content, attributes, "".join(text)


def _members(book: zipfile.ZipFile) -> dict[str, str]:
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


def _merges(book: zipfile.ZipFile, member: str) -> Merges:
    """They follow the cells, and a search finds them in a fraction of the time that parsing twice would."""
    merges: Merges = {}
    for first, top, last, bottom in _MERGE.findall(book.read(member)):
        left, right = _column_index(first.decode()), _column_index(last.decode())
        merges.setdefault(int(top) - 1, []).append((left, int(bottom) - int(top) + 1, right - left + 1))
    return merges


def _column_index(reference: str) -> int:
    index = 0
    for letter in re.sub("[^A-Z]", "", reference)[:3]:
        index = 26 * index + ord(letter) - ord("A") + 1
    return index - 1
