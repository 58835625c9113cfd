"""The cells of an OpenDocument spreadsheet."""

from __future__ import annotations

import zipfile
from collections.abc import Iterator

from .limits import MAX_SPECTRA
from .merged_cells import Merges, unmerged
from .zipped_xml import CLOSE, OPEN, TEXT, Event, events

_CELLS = ("table-cell", "covered-table-cell")  # the second lies under a merged cell
_MOST_REPEATS = 5 * MAX_SPECTRA + 1  # a repeat count costs the file nothing; this many make a table too large


def sheets(book: zipfile.ZipFile) -> Iterator[tuple[str, Iterator[list[str]]]]:
    """The title and the rows of each visible sheet."""
    stream = events(book, "content.xml")
    style, hidden = "", set()
    for kind, tag, values in stream:
        if kind != OPEN:
            continue
        if tag == "style":
            style = values.get("style:name", "")
        elif tag == "table-properties" and values.get("table:display") == "false":
            hidden.add(style)
        elif tag == "table" and values.get("table:style-name") not in hidden:
            merges: Merges = {}
            yield values.get("table:name", ""), unmerged(_rows(stream, merges), merges)


def _rows(stream: Iterator[Event], merges: Merges) -> Iterator[list[str]]:
    """Empty cells and rows are repeated to the sheet's edge, so they are only counted until more follows."""
    blank_rows = count = 0
    for kind, tag, values in stream:
        if (kind, tag) == (CLOSE, "table"):
            return
        if (kind, tag) == (OPEN, "table-row"):
            (row, spans), repeats = _cells(stream), _repeats(values, "table:number-rows-repeated")
            if not row:
                blank_rows = min(blank_rows + repeats, _MOST_REPEATS)
                continue
            merges[count + blank_rows] = spans
            count += blank_rows + repeats
            yield from ([] for _ in range(blank_rows))  # so that messages give the sheet's row numbers
            yield from (row for _ in range(repeats))
            blank_rows = 0


def _cells(stream: Iterator[Event]) -> tuple[list[str], list[tuple[int, int, int]]]:
    """A row, and the merged cells that start in it."""
    row: list[str] = []
    spans = []
    blanks = 0
    for kind, tag, values in stream:
        if (kind, tag) == (CLOSE, "table-row"):
            break
        if kind == OPEN and tag in _CELLS:
            shown, repeats = _text(stream), _repeats(values, "table:number-columns-repeated")
            failed = values.get("calcext:value-type") == "error"
            cell = "#N/A" if failed else values.get("office:value", shown)  # what is shown is rounded
            if not cell:
                blanks = min(blanks + repeats, _MOST_REPEATS)
            elif len(row) < _MOST_REPEATS:
                size = [_repeats(values, f"table:number-{lines}-spanned") for lines in ("rows", "columns")]
                if max(size) > 1:
                    spans.append((len(row) + blanks, size[0], size[1]))
                row += [""] * blanks + [cell] * repeats
                blanks = 0
    return row, spans


def _text(stream: Iterator[Event]) -> str:
    """What a cell shows, without its comment or a drawing that is anchored to it."""
    pieces, inside = [], list[str]()
    for kind, content, _ in stream:
        if kind == OPEN:
            inside.append(content)
        elif kind == CLOSE and not inside:
            break
        elif kind == CLOSE:
            inside.pop()
        if inside[:1] == ["p"] and (
            kind == TEXT or (kind == OPEN and content in ("p", "s", "tab", "line-break"))
        ):
            pieces.append(content if kind == TEXT else " ")
    return "".join(pieces).strip()


def _repeats(values: dict[str, str], key: str) -> int:
    return min(int(values.get(key, 1)), _MOST_REPEATS)
