"""The fields that “Cover per zone” adds to the zones, and how the result looks."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from qgis.core import (
    Qgis,
    QgsCategorizedSymbolRenderer,
    QgsFeature,
    QgsFields,
    QgsFillSymbol,
    QgsReadWriteContext,
    QgsRendererCategory,
)
from qgis.PyQt.QtXml import QDomDocument

from ...core.feedback import Feedback
from ...geodata.writing.text import printable
from ..framework.compat import field
from ..framework.translation import tr
from .canvas import View
from .colours import material_colours

if TYPE_CHECKING:
    from ...geodata.cover import Cover

# A shapefile's names have ten bytes, so each ending has a short form.
_SHORT = {
    "_share": "_shr",
    "_area_m2": "_m2",
    "_area": "_are",
    "_low": "_lo",
    "_high": "_hi",
    "_corrected": "_cor",
    "_corrected_low": "_clo",
    "_corrected_high": "_chi",
    "_corrected_area_m2": "_cm2",
    "_corrected_area": "_car",
}
_SHAPEFILE_BYTES, _MOST_BYTES = 10, 63  # the second is PostgreSQL's
_PROGRESS_STEP = 1000  # features


class CoverLayer:
    """`fields` are the zones' own, then the new ones. `materials` gives each material's field of shares."""

    def __init__(
        self, cover: Cover, own: QgsFields, is_shapefile: bool, numbered: bool, feedback: Feedback
    ) -> None:
        self.fields, self._is_shapefile, self._feedback = QgsFields(own), is_shapefile, feedback
        self._columns: list[list] = []
        area = "_area_m2" if cover.in_m2 else "_area"
        self._add("data", {"_share": cover.data_share, area: cover.data_area})
        largest = np.array(cover.materials, object)[np.nan_to_num(cover.shares).argmax(axis=0)]
        largest[cover.data_area == 0] = None
        self._dominant = self._add("dominant", {"": largest})

        kinds = {"_share": cover.shares, area: cover.shares * cover.data_area}
        if cover.interval:
            kinds.update(_low=cover.interval.low, _high=cover.interval.high)
        if cover.corrected:
            kinds.update(zip(("_corrected", "_corrected_low", "_corrected_high"), cover.corrected))
            kinds["_corrected" + area] = cover.corrected.shares * cover.data_area
        self.materials = {
            name: self._add(
                re.sub(r"\W+", "_", name).strip("_") or f"material_{index + 1}",
                {ending: values[index] for ending, values in kinds.items()},
            )
            for index, name in enumerate(cover.materials)
        }
        if cover.shade is not None:
            self._add("shade", {"_share": cover.shade})
        for number, shares in enumerate(cover.shares if numbered else (), 1):
            self._add(f"cover_{number}_mean", {"": shares})

    def filled(self, zones: Sequence[QgsFeature], feedback: Feedback) -> Iterator[QgsFeature]:
        for number, (zone, values) in enumerate(zip(zones, zip(*self._columns))):
            if number % _PROGRESS_STEP == 0:
                feedback.progress(number / len(zones))
            attributes = [*zone.attributes(), *values]
            zone.setFields(self.fields, False)
            zone.setAttributes(attributes)
            yield zone

    def view(self, name: str, source: str) -> View:
        """Each zone in the colour of its largest material, with the map showing through."""
        categories = []
        for material, colour in zip(self.materials, material_colours(list(self.materials))):
            symbol = QgsFillSymbol.createSimple({"color": colour, "outline_color": "#1f2430"})
            symbol.setOpacity(0.7)
            categories.append(QgsRendererCategory(printable(material), symbol, printable(material)))
        outline = QgsFillSymbol.createSimple({"style": "no", "outline_color": "#1f2430"})
        renderer = QgsCategorizedSymbolRenderer(
            self._dominant, [*categories, QgsRendererCategory("", outline, tr("no data"))]
        )
        document = QDomDocument()
        root = document.appendChild(document.createElement("qgis")).toElement()
        root.setAttribute("version", Qgis.version())
        root.setAttribute("styleCategories", "Symbology")
        root.appendChild(renderer.save(document, QgsReadWriteContext()))
        return View(name, source, document.toString(), legend_open=True)

    def _add(self, stem: str, columns: dict[str, np.ndarray]) -> str:
        """A field for each ending, under names that are free. Returns the first."""
        endings = [_SHORT.get(ending, "") if self._is_shapefile else ending for ending in columns]
        names = self._free_names(stem, endings)
        if names[0] != (wanted := stem + endings[0]):
            message = tr("The name “{wanted}” is taken or too long, so that field is “{name}”.")
            self._feedback.note(message.format(wanted=wanted, name=names[0]))
        for name, values in zip(names, columns.values()):
            is_text = values.dtype == object
            self.fields.append(field(name, str if is_text else float))
            cells = values.astype(object)
            cells[values != values] = None  # NaN would be written as a number
            self._columns.append(cells.tolist())
        return names[0]

    def _free_names(self, stem: str, endings: list[str]) -> list[str]:
        limit = _SHAPEFILE_BYTES if self._is_shapefile else _MOST_BYTES
        taken = {_cut(name, limit).casefold() for name in self.fields.names()}
        numbers = itertools.chain([""], (f"_{number}" for number in itertools.count(2)))
        room = limit - max(map(len, endings))
        tries = ([_cut(stem, room - len(n)).rstrip("_") + n + ending for ending in endings] for n in numbers)
        return next(names for names in tries if not taken & {name.casefold() for name in names})


def _cut(text: str, size: int) -> str:
    return text.encode()[:size].decode(errors="ignore")
