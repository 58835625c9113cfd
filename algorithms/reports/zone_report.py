"""The report of “Cover per zone”: all zones together, then a chart and a table of each."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
from qgis.core import QgsGeometry, QgsRectangle, QgsVectorLayerUtils

from ...core.cover.intervals import Estimate
from ...core.feedback import Feedback
from ...geodata.cover import Cover
from ...geodata.maps.fractions import Fractions
from ..display.colours import material_colours
from ..display.rounding import area_text, areas_of, percent, percent_range
from ..framework.compat import is_null
from ..framework.features import Placed
from ..framework.translation import tr
from .cover_report import CoverMap, closing_sections
from .cover_table import area_heading
from .markup import Markup, table, tag, write_page
from .zone_figures import stacked_bars, zone_outlines

_MOST_CHARTED, _MOST_LISTED, _MOST_OUTLINED = 30, 100, 2000  # zones
_MATERIALS_A_TABLE = 6  # more would not fit across a sheet
_MARGIN = 0.05  # of the zones' extent, around them on the map


def write_zone_report(
    path: str,
    title: str,
    fractions: Fractions,
    zones: Placed,
    cover: Cover,
    feedback: Feedback,
    *,
    settings: Mapping[str, object],
    command: str,
) -> None:
    measured, names, together = np.flatnonzero(cover.data_area > 0), _names(zones), cover.together or cover
    shapes = [_geometry(zones.geometries[zone]) for zone in measured]
    area = fractions.grid.window_of(_extent(shapes))
    picture = CoverMap(fractions, area, material_colours(fractions.names, fractions.shade), feedback)
    outlined = [(shape, names[zone]) for shape, zone in zip(shapes, measured)]
    overlay = zone_outlines(outlined, picture.draw.view) if len(outlined) <= _MOST_OUTLINED else ""
    warnings = [*feedback.warnings, *_earlier_warnings(fractions)]

    heading = tr("Cover of all {:,} zones together").format(len(names)) if len(names) > 1 else tr("Cover")
    edges = tr("A pixel on a zone's edge counts by the part inside, and overlapping zones count twice.")
    sections = {
        heading: picture.overview(together, warnings, overlay=overlay),
        **_each_zone(cover, measured, names, picture),
        **closing_sections(f"{picture.counting(together)} {edges}", settings, command, feedback),
    }
    write_page(path, title, sections, warnings)


def _each_zone(
    cover: Cover, measured: np.ndarray, names: Sequence[str], picture: CoverMap
) -> dict[str, list[Markup]]:
    heading, shares, interval = tr("Cover of each zone"), cover.shares, cover.interval
    if cover.corrected and np.isfinite(cover.corrected.shares[:, measured]).all():
        heading, shares, interval = (
            tr("Corrected cover of each zone"),
            cover.corrected.shares,
            cover.corrected,
        )
    largest = measured[np.argsort(-cover.data_area[measured].round(6), kind="stable")]
    charted, listed = np.sort(largest[:_MOST_CHARTED]), np.sort(largest[:_MOST_LISTED])
    chart = stacked_bars(
        [names[zone] for zone in charted], shares[:, charted], cover.materials, picture.colours
    )
    parts = [*_only(charted.size, measured.size), tag("figure", chart, tag("p", *picture.labels))]
    if len(names) > 1:
        parts += _only(listed.size, measured.size)
        parts += _tables(cover, listed, names, picture.labels, shares, interval)
    return {heading: parts}


def _earlier_warnings(fractions: Fractions) -> list[str]:
    """Those of the run that made the map, which the report's reader has not seen."""
    with suppress(ValueError, KeyError):
        stored = json.loads(fractions.metadata["WARNINGS"])
        if isinstance(stored, list):
            return [tr("When the map was made: {}").format(warning) for warning in stored]
    return []


def _names(zones: Placed) -> list[str]:
    """From the field that QGIS would show in a map tip or, if its values repeat, the first whose do not."""
    if len(zones.features) == 1 and not zones.fields.count():
        return [""]
    numbers = [tr("Zone {}").format(number + 1) for number in range(len(zones.features))]
    guess = QgsVectorLayerUtils.guessFriendlyIdentifierField(zones.fields)
    order = [(field.name() != guess, field.isNumeric()) for field in zones.fields]
    for index in sorted(range(len(order)), key=order.__getitem__):
        values = [feature.attribute(index) for feature in zones.features]
        names = [
            number if is_null(value) else str(value).strip() or number
            for value, number in zip(values, numbers)
        ]
        if len(set(names)) == len(names) and not any(isinstance(value, float) for value in values):
            return names
    return numbers


def _only(shown: int, count: int) -> list[Markup]:
    note = tr("The {shown:,} largest of {count:,} zones follow; the layer's attribute table has them all.")
    return [tag("p", note.format(shown=shown, count=count))] if shown < count else []


def _geometry(wkb: bytes) -> QgsGeometry:
    geometry = QgsGeometry()
    geometry.fromWkb(wkb)
    return geometry


def _extent(shapes: Sequence[QgsGeometry]) -> tuple[float, float, float, float]:
    box = QgsRectangle(shapes[0].boundingBox())
    for shape in shapes:
        box.combineExtentWith(shape.boundingBox())
    box.grow(_MARGIN * max(box.width(), box.height()))
    return box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()


def _tables(
    cover: Cover,
    zones: np.ndarray,
    names: Sequence[str],
    labels: Sequence[Markup],
    shares: np.ndarray,
    interval: Estimate | None,
) -> list[Markup]:
    areas, unit = areas_of(cover), tr(" ha") * cover.in_m2

    def cell(material: int, zone: int) -> Markup:
        place = material, zone
        span = f" ({percent_range(interval.low[place], interval.high[place])})" if interval else ""
        area = area_text(shares[place] * areas[zone], areas[zone]) + unit
        return tag("span", tag("b", percent(shares[place])), tag("small", span), tag("div", area))

    def size(zone: int) -> Markup:
        part = (
            tr("{} of the zone").format(percent(cover.data_share[zone]))
            if cover.data_share[zone] < 0.995
            else ""
        )
        return tag("span", area_text(areas[zone], areas[zone]), tag("div", tag("small", part)))

    parts = [tag("p", tr("The 95% interval of each share is in brackets."))] if interval else []
    for group in np.array_split(np.arange(len(labels)), -(-len(labels) // _MATERIALS_A_TABLE)):
        rows = (
            [tag("bdi", names[zone]), size(zone), *(cell(each, zone) for each in group)] for zone in zones
        )
        parts.append(
            table([tr("Zone"), area_heading(cover), *(labels[each] for each in group)], rows, class_="zones")
        )
    return parts
