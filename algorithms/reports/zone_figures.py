"""Zones in a report: their outlines on the map, and the chart of their cover."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from qgis.core import QgsGeometry, QgsRectangle

from ...geodata.maps.north_up import NorthUp
from ...geodata.rasters.geometries import parts
from ..display.colours import rgb
from ..display.rounding import percent
from ..framework.translation import tr
from .markup import Markup, tag

_MAP_UNITS, _MAP_LETTER = 1000, 30  # the longer side of the map's overlay, and the size of its text
_CHART_WIDTH, _CHART_LETTER, _CHART_ROW = 760, 8.5, 26
_LONGEST_NAME = 24


def zone_outlines(zones: Sequence[tuple[QgsGeometry, str]], view: NorthUp) -> Markup:
    """To lay over the map. A zone is labelled if its name fits in it."""
    width = _MAP_UNITS * min(view.width / view.height, 1)
    extent = QgsRectangle(*view.grid.extent)
    unit, paths, labels = extent.width() / width, [], []
    for shape, name in zones:
        for polygon in parts(shape.simplify(unit / 2).asWkb().data(), 2):
            for ring in polygon:
                x, y = view.place(*np.transpose(ring.GetPoints()))
                paths.append("M" + " ".join(f"{a:.0f},{b:.0f}" for a, b in zip(width * x, width * y)))
        seen, label = shape.clipped(extent), _shortened(name)
        box, middle = seen.boundingBox(), seen.pointOnSurface()
        length = 0.7 * _MAP_LETTER * len(label)
        if not middle.isEmpty() and box.width() > length * unit and box.height() > _MAP_LETTER * unit:
            x, y = view.place(middle.asPoint().x(), middle.asPoint().y())
            x = np.clip(width * x, length / 2, width - length / 2)
            labels.append(tag("text", label, x=round(x), y=round(width * y)))
    lines, box = "".join(paths), f"0 0 {width:.2f} {width * view.height / view.width:.2f}"
    drawn = tag("path", d=lines, class_="casing"), tag("path", d=lines), *labels
    return tag("svg", *drawn, viewBox=box, style=f"font-size: {_MAP_LETTER}px", aria_hidden="true")


def stacked_bars(
    names: Sequence[str], shares: np.ndarray, materials: Sequence[str], colours: Sequence[str]
) -> Markup:
    """A bar for each zone, split by material. `shares` is (materials, zones)."""
    names = [_shortened(name) for name in names]
    left = round(_CHART_LETTER * (max(map(len, names)) + 2))
    full, floor = _CHART_WIDTH - left - 24, _CHART_ROW * len(names)
    inks = np.where(rgb(colours) @ [0.3, 0.59, 0.11] < 130, "#fff", "#1f2430")
    drawn = []
    for tick in np.linspace(0, 1, 5):
        x = left + tick * full
        drawn += [tag("path", d=f"M{x} 0V{floor + 4}"), tag("text", f"{tick:.0%}", x=x, y=floor + 18)]
    for row, (name, own) in enumerate(zip(names, shares.T.clip(0))):
        y, widths = row * _CHART_ROW + 3, (full * own / max(own.sum(), 1)).round(1)
        drawn.append(tag("text", name, x=left - 8, y=y + 15, style="text-anchor: end"))
        starts = (left + widths.cumsum() - widths).round(1)
        for material, colour, ink, share, x, width in zip(materials, colours, inks, own, starts, widths):
            tip = tag("title", f"{material}: {percent(share)}")
            drawn.append(tag("rect", tip, x=x, y=y, width=width, height=_CHART_ROW - 6, fill=colour))
            if width > 34:
                drawn.append(
                    tag("text", percent(share), x=round(x + width / 2), y=y + 15, style=f"fill: {ink}")
                )
    box = f"0 0 {_CHART_WIDTH} {floor + 24}"
    return tag("svg", *drawn, viewBox=box, role="img", aria_label=tr("Cover of each zone"), class_="bars")


def _shortened(name: str) -> str:
    """In the middle, since long names often differ only at the end."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"
