"""HTML in which every plain string is escaped, so that no name from a file can become markup."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from pathlib import Path

from ...geodata.writing.text import printable

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Markup(str):
    """Text that is HTML already."""


def tag(name: str, /, *children: object, **attributes: object) -> Markup:
    """An element. In an attribute's name, _ stands for -, and is dropped at the end (`class_`)."""
    settings = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_text(value)}"' for key, value in attributes.items()
    )
    content = "".join(child if isinstance(child, Markup) else _text(child) for child in children)
    return Markup(f"<{name}{settings}>" + ("" if name in ("img", "meta") else f"{content}</{name}>"))


def _text(value: object) -> str:
    return escape(printable(str(value)))


def percent(share: float) -> str:
    """Never "0.0%" for something that is there."""
    return "< 0.1%" if 0 < share < 0.0005 else f"{share:.1%}"


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> Markup:
    head = [tag("tr", *(tag("th", heading) for heading in headings))] if headings else []
    return tag("table", *head, *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))


def bullets(items: Iterable[str], **attributes: object) -> Markup:
    return tag("ul", *(tag("li", item) for item in items), **attributes)


def write_page(
    path: str, title: str, sections: Mapping[str, Sequence[object]], warnings: Sequence[str] = ()
) -> None:
    """A page that needs no other file: the title, any warnings, and each section under its heading."""
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", Markup(Path(__file__).with_name("report.css").read_text(encoding="utf-8"))),
    )
    body = tag(
        "body",
        tag("h1", title),
        bullets(warnings, class_="warnings") if warnings else "",
        *(tag("section", tag("h2", heading), *parts) for heading, parts in sections.items() if parts),
    )
    Path(path).write_text(f"<!DOCTYPE html>\n{tag('html', head, body)}\n", encoding="utf-8")
