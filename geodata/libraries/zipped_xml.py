"""An XML file inside a zip, as a stream of events."""

from __future__ import annotations

import zipfile
from collections.abc import Iterator
from xml.parsers import expat

OPEN, TEXT, CLOSE = range(3)
Event = tuple[int, str, dict[str, str]]  # its kind; the tag without its prefix, or the text; the attributes


def events(book: zipfile.ZipFile, member: str) -> Iterator[Event]:
    def refuse(*_: object) -> None:
        raise ValueError("workbooks define no entities")

    seen: list[Event] = []
    parser = expat.ParserCreate()
    parser.StartElementHandler = lambda tag, values: seen.append((OPEN, tag.rpartition(":")[2], values))
    parser.CharacterDataHandler = lambda text: seen.append((TEXT, text, {}))
    parser.EndElementHandler = lambda tag: seen.append((CLOSE, tag.rpartition(":")[2], {}))
    parser.StartDoctypeDeclHandler = refuse
    with book.open(member) as stream:
        while chunk := stream.read(2**16):
            parser.Parse(chunk)
            yield from seen
            seen.clear()
    parser.Parse(b"", True)
    yield from seen
