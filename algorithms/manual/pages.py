"""Keeps a copy of the manual as HTML in the user's profile: a browser shows Markdown as raw text."""

from __future__ import annotations

import os
from html import escape
from pathlib import Path

from qgis.core import QgsApplication, QgsProcessingAlgorithm

from .markdown import to_html

_PLUGIN = Path(__file__).parents[2]
_SOURCES = ("README.md", "LICENSE", "docs/**/*.md", "docs/**/*.png")
_PAGE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title><style>{style}</style></head>
<body class="manual"><nav><a href="{home}">LiDAR Unmixing</a></nav>
{body}
</body></html>
"""


def help_url(algorithm: QgsProcessingAlgorithm) -> str:
    page = Path("docs", "algorithms", f"{algorithm.name()}.md")
    folder = Path(QgsApplication.qgisSettingsDirPath(), "lidar_unmixing", "manual").absolute()
    try:
        for source in (file for pattern in _SOURCES for file in _PLUGIN.glob(pattern)):
            _refresh(source, folder, _fields(algorithm) if source == _PLUGIN / page else "")
    except OSError:  # such as a read-only profile
        return (_PLUGIN / page).absolute().as_uri()
    return (folder / page).with_suffix(".html").as_uri()


def _fields(algorithm: QgsProcessingAlgorithm) -> str:
    """The pages name parameters by id. This gives each one's label and help, as the dialog has them."""
    rows = (
        f"<tr><td>{escape(item.description(), False)}</td><td><code>{item.name()}</code></td>"
        f"<td>{escape(item.help())}</td></tr>"
        for item in algorithm.parameterDefinitions()
    )
    return f"<h2>The dialog's fields</h2><table>{''.join(rows)}</table>"


def _refresh(source: Path, folder: Path, appendix: str) -> None:
    """A copy bears its source's time, so that an upgrade or a downgrade is noticed."""
    place, is_text = source.relative_to(_PLUGIN), source.suffix == ".md"
    copy, changed = folder / (place.with_suffix(".html") if is_text else place), int(source.stat().st_mtime)
    if appendix or not copy.exists() or copy.stat().st_mtime != changed:
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(_page(place, appendix).encode() if is_text else source.read_bytes())
        os.utime(copy, (changed, changed))


def _page(place: Path, appendix: str) -> str:
    markdown = (_PLUGIN / place).read_text(encoding="utf-8")
    return _PAGE.format(
        title=escape(markdown.partition("\n")[0].lstrip("# ")),
        style=(_PLUGIN / "algorithms" / "reports" / "report.css").read_text(encoding="utf-8"),
        home="../" * (len(place.parts) - 1) + "README.html",
        body=to_html(markdown) + appendix,
    )
