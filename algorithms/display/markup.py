"""HTML in which every plain string is escaped, so that no name from a file can become markup."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape


class Markup(str):
    """Text that is HTML already."""


def tag(name: str, /, *children: object, **attributes: object) -> Markup:
    """An element. In an attribute's name, _ stands for -, and is dropped at the end (`class_`)."""
    settings = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(str(value))}"' for key, value in attributes.items()
    )
    content = "".join(child if isinstance(child, Markup) else escape(str(child)) for child in children)
    return Markup(f"<{name}{settings}>" + ("" if name in ("img", "meta") else f"{content}</{name}>"))


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> Markup:
    head = [tag("tr", *(tag("th", heading) for heading in headings))] if headings else []
    return tag("table", *head, *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))


def bullets(items: Iterable[str], **attributes: object) -> Markup:
    return tag("ul", *(tag("li", item) for item in items), **attributes)
