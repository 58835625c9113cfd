"""Text files as any program in any locale saves them: bytes to lines, and lines to cells."""

from __future__ import annotations

import codecs
import csv
import locale
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from ...core.feedback import Feedback
from .limits import FormatError, read_bytes
from .numerals import is_number

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = ("\t", ";", ",", "|")
_UNSPLIT = re.compile(r"\d[,;|\s]+[-+.]?\d")
_WORD = re.compile(r'"([^"]*)"|(\S+)')


def read_lines(path: Path, feedback: Feedback) -> list[str]:
    """The lines without their ends. The last is empty if the file ends with a line end."""
    text = decode(read_bytes(path), path.name, feedback).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise FormatError(
            "is neither text nor a known kind of library; give a CSV, xlsx, ods, ENVI .sli, GeoPackage, "
            "GeoJSON, .asd, .sed or .sig file"
        )
    return re.split(r"\r*\n|\r", text)


def decode(data: bytes, name: str, feedback: Feedback) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    start = data[:2000]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.4 * len(start) and start.count(0) < 0.6 * len(start):
            return data.decode(encoding, errors="replace")
    with suppress(UnicodeDecodeError):
        return data.decode("utf-8")
    text = data.decode("utf-8", errors="replace")
    damaged = text.count("\ufffd")
    if data.startswith(codecs.BOM_UTF8) or len(re.findall(r"[^\0-\x7f]", text[:1_000_000])) > 3 * damaged:
        feedback.warn(f"{name} has bytes that are not UTF-8, shown as “\ufffd”; check its names.")
        return text
    encoding = _code_page(data[:1_000_000])
    if 0 not in start:
        feedback.warn(
            f"{name} does not state its encoding and was read as {encoding}; "
            "if names look wrong, save it as UTF-8."
        )
    return data.decode(encoding, errors="replace")


def _code_page(data: bytes) -> str:
    """The code page that gives the fewest odd words; this computer's own wins a tie."""
    own = locale.getpreferredencoding(False).lower()
    pages = [own] * own.startswith("cp") + ["cp1252", "mac-roman", "cp1250", "cp1251", "cp932", "gbk"]
    words = list(dict.fromkeys(re.findall(rb"[A-Za-z]*[\x80-\xff][@-~\x80-\xff]*", data)))[:200]
    return min(pages, key=lambda page: sum(_is_odd(word.decode(page, errors="replace")) for word in words))


def _is_odd(word: str) -> bool:
    foreign = [char for char in word if not char.isascii() and char not in "µ°²–—’“”×\xa0"]
    scripts = {unicodedata.name(char, "?").split()[0] for char in foreign}
    if scripts <= {"LATIN"}:
        unlikely = len(foreign) > max(1, 0.6 * len(word))
    elif scripts == {"CYRILLIC"}:
        unlikely = bool(re.search("[A-Za-z]", word))
    else:
        return not all(script.startswith(("CJK", "HIRAGANA", "KATAKANA")) for script in scripts)
    return unlikely or any(a.islower() and b.isupper() and not b.isascii() for a, b in zip(word, word[1:]))


def split_cells(lines: list[str]) -> Iterator[list[str]]:
    """Rows of cells, split at whichever delimiter leaves the most numbers whole."""
    declared = re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE)
    if declared:
        return split_at(["", *lines[1:]], declared[1])
    filled = [line for line in lines if line.strip()]
    sample = [line[:3000] for line in filled[:: len(filled) // 40 + 1]]
    scores = {delimiter: _tally(sample, delimiter) for delimiter in (*_DELIMITERS, " ")}
    best = max(_DELIMITERS, key=lambda delimiter: scores[delimiter][0] - scores[delimiter][1])
    numbers, unsplit = scores[best]
    return split_at(lines, " " if unsplit >= numbers / 2 and scores[" "][0] > numbers else best)


def _tally(sample: list[str], delimiter: str) -> tuple[int, int]:
    """How many cells beside another are numbers, and how many are numbers that were not split."""
    rows = [row for line in sample for row in split_at([line], delimiter)]
    numbers = sum(is_number(cell) for row in rows if len(row) > 1 for cell in row)
    unsplit = sum(bool(_UNSPLIT.search(cell)) and not is_number(cell) for row in rows for cell in row)
    return numbers, unsplit


def split_at(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        yield from map(_words, lines)
        return
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        yield from reader
    except csv.Error as error:
        raise FormatError(f"is not a table from line {reader.line_num} ({error}); check its quotes") from None


def _words(line: str) -> list[str]:
    line = re.sub(r"^\s*#+\s*", "", line)
    # A comma separates too, unless it stands between digits in a word that has no decimal point.
    line = re.sub(r"[^\s;]+", lambda word: word[0].replace(",", " " if "." in word[0] else ","), line)
    line = re.sub(r";|,(?!\d)", " ", line)
    return [quoted or bare for quoted, bare in _WORD.findall(line)]
