"""As much Markdown as the manual uses. QGIS ships no converter, and Qt's drops code and anchors."""

from __future__ import annotations

import re
from html import escape

_BLOCK = re.compile(
    r"^ *```\w*\n(?P<code>(?s:.*?))^ *```$"
    r"|^(?P<level>#+) (?P<heading>.+)"
    r"|(?P<table>(?:^ *\|.*\n)+)"
    r"|(?P<list>(?:^(?:-|\d+\.) .*\n(?: +(?! |```|\|).+\n)*)+)"
    r"|(?P<paragraph>(?:^(?! *```|- |#+ | *\|).+\n)+)",
    re.MULTILINE,
)
_SPAN = re.compile(
    r"`(?P<code>[^`]+)`"
    r"|(?P<picture>!?)\[(?P<label>[^]]*)]\((?P<target>[^)\s]+)\)"
    r"|\*\*(?P<strong>.+?)\*\*"
    r"|(?<![\w*])\*(?P<em>\w[^*]*)\*"
    r"|\\(?P<literal>[*_|<>])",
    re.DOTALL,
)


def to_html(markdown: str) -> str:
    return "\n".join(map(_block, _BLOCK.finditer(escape(markdown + "\n", quote=False))))


def _block(found: re.Match[str]) -> str:
    if found["code"] is not None:
        return f"<pre>{found['code']}</pre>"
    if found["heading"]:
        level = len(found["level"])
        anchor = re.sub(r"&\w+;|[^\w -]", "", found["heading"].lower()).replace(" ", "-")
        return f'<h{level} id="{anchor}">{_inline(found["heading"])}</h{level}>'
    if found["table"]:
        head, _, *body = (re.split(r"(?<!\\)\|", row.strip())[1:-1] for row in found["table"].splitlines())
        rows = [_each("th", head), *(_each("td", row) for row in body)]
        return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"
    if found["list"]:
        items = _each("li", re.split(r"^(?:-|\d+\.) ", found["list"], flags=re.MULTILINE)[1:])
        first = found["list"].partition(".")[0]
        return f'<ol start="{first}">{items}</ol>' if first.isdecimal() else f"<ul>{items}</ul>"
    return _each("p", [found["paragraph"]])


def _each(element: str, texts: list[str]) -> str:
    return "".join(f"<{element}>{_inline(text.strip())}</{element}>" for text in texts)


def _inline(text: str) -> str:
    return _SPAN.sub(_span, text)


def _span(found: re.Match[str]) -> str:
    if found["code"]:
        return "<code>" + found["code"].replace("\\|", "|") + "</code>"
    if found["picture"]:
        return '<img src="{}" alt="{}">'.format(found["target"], found["label"].replace('"', "&quot;"))
    if found["target"]:
        target = re.sub(r"^([^:]*)\.md(?=#|$)", r"\1.html", found["target"])
        return f'<a href="{target}">{_inline(found["label"])}</a>'
    return found["literal"] or _each(str(found.lastgroup), [found["strong"] or found["em"]])
