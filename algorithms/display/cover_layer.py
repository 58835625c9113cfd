"""The fields that “Cover per zone” adds to the zones."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from qgis.core import QgsFeature, QgsFields

from ...core.feedback import Feedback
from ...geodata.writing.text import printable
from ..framework.compat import field
from ..framework.translation import tr
from .canvas import View
from .cover_style import cover_style
from .rounding import areas_of, outwards, rounded_area, rounded_whole

if TYPE_CHECKING:
    from ...core.cover.intervals import Estimate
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
    "_pct": "_pct",
    "_ha": "_ha",
    "_low_pct": "_lop",
    "_high_pct": "_hip",
    "_corrected_pct": "_cp",
    "_corrected_ha": "_cha",
    "_corrected_low_pct": "_clp",
    "_corrected_high_pct": "_chp",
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
        (self._dominant,) = self._add("dominant", {"": largest})

        kinds = {"_share": cover.shares, area: cover.shares * cover.data_area}
        if cover.interval:
            kinds.update(_low=cover.interval.low, _high=cover.interval.high)
        if cover.corrected:
            kinds.update(zip(("_corrected", "_corrected_low", "_corrected_high"), cover.corrected))
            kinds["_corrected" + area] = cover.corrected.shares * cover.data_area
        stems = [
            re.sub(r"\W+", "_", name).strip("_") or f"material_{number}"
            for number, name in enumerate(cover.materials, 1)
        ]
        self.materials = {
            name: self._add(stem, {ending: values[index] for ending, values in kinds.items()})[0]
            for index, (name, stem) in enumerate(zip(cover.materials, stems))
        }
        if cover.shade is not None:
            self._add("shade", {"_share": cover.shade})
        for number, shares in enumerate(cover.shares if numbered else (), 1):
            self._add(f"cover_{number}_mean", {"": shares})

        # Rounded fields come last, so that the exact ones keep their names and places.
        exact = set(self.fields.names()[own.count() :]) - {self._dominant}
        self._hidden = exact if cover.in_m2 else set()  # with no hectares, they hold the only areas
        self._aliases = {self._dominant: tr("Dominant material")}
        self._add_rounded(cover, stems)

    def _add_rounded(self, cover: Cover, stems: Sequence[str]) -> None:
        """Whole percent and hectares, with the headings that the attribute table shows."""
        hectares = areas_of(cover)

        def add(stem: str, label: str, columns: dict[str, tuple[str, np.ndarray]]) -> None:
            kept = {ending: pair for ending, pair in columns.items() if cover.in_m2 or "_ha" not in ending}
            names = self._add(stem, {ending: values for ending, (_, values) in kept.items()})
            for name, (heading, _) in zip(names, kept.values()):
                self._aliases[name] = f"{printable(label)} {heading}"

        def amounts(shares: np.ndarray) -> dict[str, tuple[str, np.ndarray]]:
            areas = rounded_area(shares * hectares, hectares)
            return {"_pct": ("(%)", np.round(100 * shares)), "_ha": (tr("(ha)"), areas)}

        def ends(interval: Estimate, index: int) -> dict[str, tuple[str, np.ndarray]]:
            low, high = outwards(interval.low[index], interval.high[index])
            return {"_low_pct": (tr("low (%)"), low), "_high_pct": (tr("high (%)"), high)}

        whole = {**amounts(cover.data_share), "_ha": (tr("(ha)"), rounded_whole(hectares))}
        add("data", tr("Mapped"), whole)
        for index, (name, stem) in enumerate(zip(cover.materials, stems)):
            columns = {
                **amounts(cover.shares[index]),
                **(ends(cover.interval, index) if cover.interval else {}),
            }
            if cover.corrected:
                more = {**amounts(cover.corrected.shares[index]), **ends(cover.corrected, index)}
                for ending, (heading, values) in more.items():
                    columns["_corrected" + ending] = tr("corrected {}").format(heading), values
            add(stem, name, columns)
        if cover.shade is not None:
            add("shade", tr("Shade"), {"_pct": amounts(cover.shade)["_pct"]})

    def filled(self, zones: Sequence[QgsFeature], feedback: Feedback) -> Iterator[QgsFeature]:
        for number, (zone, values) in enumerate(zip(zones, zip(*self._columns))):
            if number % _PROGRESS_STEP == 0:
                feedback.progress(number / len(zones))
            attributes = [*zone.attributes(), *values]
            zone.setFields(self.fields, False)
            zone.setAttributes(attributes)
            yield zone

    def view(self, name: str, source: str) -> View:
        style = cover_style(self.fields, self._dominant, self.materials, self._aliases, self._hidden)
        return View(name, source, style, legend_open=True)

    def _add(self, stem: str, columns: dict[str, np.ndarray]) -> list[str]:
        """A field for each ending, under names that are free."""
        endings = [_SHORT.get(ending, "") if self._is_shapefile else ending for ending in columns]
        names = self._free_names(stem, endings)
        if names[0] != (wanted := stem + endings[0]):
            message = tr("The name “{wanted}” is taken or too long, so that field is “{name}”.")
            self._feedback.note(message.format(wanted=wanted, name=names[0]))
        for name, (ending, values) in zip(names, columns.items()):
            kind = str if values.dtype == object else int if ending.endswith("_pct") else float
            self.fields.append(field(name, kind))
            cells = (np.nan_to_num(values).astype(int) if kind is int else values).astype(object)
            cells[values != values] = None  # NaN would be written as a number
            self._columns.append(cells.tolist())
        return names

    def _free_names(self, stem: str, endings: list[str]) -> list[str]:
        limit = _SHAPEFILE_BYTES if self._is_shapefile else _MOST_BYTES
        taken = {_cut(name, limit).casefold() for name in self.fields.names()}
        numbers = itertools.chain([""], (f"_{number}" for number in itertools.count(2)))
        room = limit - max(map(len, endings))
        tries = ([_cut(stem, room - len(n)).rstrip("_") + n + ending for ending in endings] for n in numbers)
        return next(names for names in tries if not taken & {name.casefold() for name in names})


def _cut(text: str, size: int) -> str:
    return text.encode()[:size].decode(errors="ignore")
