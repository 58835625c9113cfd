"""HTML in which every plain string is escaped, so that no name from a file can become markup."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from html import escape
from pathlib import Path

from qgis.core import QgsProcessingUtils

from ...core.feedback import Feedback
from ...geodata.writing.text import printable
from ..framework.translation import tr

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


def table(headings: Sequence[object], rows: Iterable[Sequence[object]], **attributes: object) -> Markup:
    """In print, the headings are repeated on each page."""
    head = tag("thead", tag("tr", *(tag("th", heading) for heading in headings))) if headings else ""
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    return tag("div", tag("table", head, *body, **attributes), class_="scrolling")


def bullets(items: Iterable[str], **attributes: object) -> Markup:
    return tag("ul", *(tag("li", item) for item in items), **attributes)


def notes_section(feedback: Feedback) -> dict[str, list[Markup]]:
    notes = [bullets(feedback.notes, class_="small-print")] if feedback.notes else []
    return {tr("Notes from the run"): notes}


def write_page(
    path: str, title: str, sections: Mapping[str, Sequence[object]], warnings: Sequence[str] = ()
) -> None:
    """A page that needs no other file. Warnings follow the first section, and empty sections are left out."""
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", name="generator", content="LiDAR Unmixing"),  # marks the file as ours to replace
        tag("title", title),
        tag("style", Markup(Path(__file__).with_name("report.css").read_text(encoding="utf-8"))),
    )
    parts = [tag("section", tag("h2", heading), *content) for heading, content in sections.items() if content]
    if warnings:
        parts.insert(1, tag("section", tag("h2", tr("Warnings")), bullets(warnings, class_="warnings")))
    made = tr("Made on {date} with LiDAR Unmixing for QGIS").format(date=date.today().isoformat())
    body = tag("body", tag("h1", title), tag("p", made, class_="small-print"), *parts)
    page = _without_temporary_folders(tag("html", head, body, lang="en"))
    Path(path).write_text(f"<!DOCTYPE html>\n{page}\n", encoding="utf-8")


def _without_temporary_folders(html: str) -> str:
    """Leaves the bare names of Processing's temporary files, whose folders are gone when QGIS closes."""
    steps = re.split(r"[/\\]", _text(os.path.dirname(QgsProcessingUtils.tempFolder())))
    folder = r"[/\\]".join([*map(re.escape, steps), r"processing_\w+", ""])
    return re.sub(folder + r"([0-9a-f]{32}[/\\])?", "", html)
