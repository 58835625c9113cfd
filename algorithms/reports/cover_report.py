"""The report on any map of fractions, and the parts of it that other reports open and close with."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import closing

import numpy as np

from ...core.feedback import Feedback
from ...core.window import Window
from ...geodata.cover import Cover, measure_cover
from ...geodata.maps.fractions import Fractions, open_estimate
from ...geodata.maps.preview import preview_step, read_fractions_preview
from ...geodata.rasters.geometries import footprint
from ..display import styles
from ..display.colours import rgb
from ..display.rounding import percent
from ..framework.translation import tr
from .cover_table import cover_table, trust_in
from .figures import labelled
from .map_figures import MapFigures
from .markup import Markup, notes_section, table, tag, write_page

_MAP_PIXELS = 800
SMALL_MAP_PIXELS = 320


def write_cover_report(
    path: str,
    title: str,
    fractions: str,
    colours: Sequence[str],
    feedback: Feedback,
    *,
    method: str,
    command: str,
    uncertainty: str = "",
    trust: str = "",
    settings: Mapping[str, object] | None = None,
) -> None:
    """`colours` has one for each band. `method` and `trust` are sentences; there is a general `trust`."""
    cover, picture = read_whole_map(fractions, uncertainty, colours, feedback)
    sections = {
        tr("Cover"): picture.overview(cover, feedback.warnings, trust=trust),
        tr("Where each material is"): picture.each_material(),
        **closing_sections(f"{method} {picture.counting(cover)}", settings or {}, command, feedback),
    }
    write_page(path, title, sections, feedback.warnings)


def read_whole_map(
    source: str, uncertainty: str, colours: Sequence[str], feedback: Feedback
) -> tuple[Cover, CoverMap]:
    """The figures are those of “Cover per zone”, whose messages are no news in the run that made the map."""
    quiet = Feedback(on_progress=feedback.on_progress, is_cancelled=feedback.is_cancelled)
    with closing(open_estimate(source, (), "", quiet)) as fractions:
        whole = [footprint(fractions.grid)]
        cover = measure_cover(fractions, whole, uncertainty=uncertainty, feedback=quiet.part(0, 0.6))
        return cover, CoverMap(fractions, Window(0, 0, *fractions.grid.shape), colours, quiet.part(0.6, 1))


class CoverMap:
    """A small copy of part of a map of fractions. `colours`, `labels` and `dominant` leave out shade."""

    def __init__(
        self, fractions: Fractions, area: Window, colours: Sequence[str], feedback: Feedback
    ) -> None:
        self.draw = MapFigures(fractions.grid.cropped(area))
        self.step = preview_step((area.rows, area.columns), _MAP_PIXELS)
        self._names, self._band_colours = fractions.names, colours
        self._bands = read_fractions_preview(fractions, area, self.step, feedback)
        lit = [band for band in range(len(colours)) if band != fractions.shade]
        self.colours = [colours[band] for band in lit]
        self.labels = list(map(labelled, fractions.materials, self.colours))
        self.dominant = np.nan_to_num(self._bands[lit]).argmax(axis=0)

    def overview(
        self, cover: Cover, warnings: Sequence[str], *, trust: str = "", overlay: str = ""
    ) -> list[Markup]:
        """The map with its scale bar, the table of one zone's `cover`, and how far to trust them."""
        levels = np.where(np.isnan(self._bands[0, ..., None]), np.nan, rgb(self.colours)[self.dominant])
        caveat = " " + tr("Read the warnings below first.") if warnings else ""
        figures = tag(
            "div",
            cover_table(cover, self.colours),
            tag("p", trust or trust_in(cover), caveat, class_="trust"),
        )
        drawn = self.draw.to_scale(tr("Dominant material"), levels, overlay)
        return [tag("div", drawn, figures, class_="overview")]

    def blend(self) -> Markup:
        levels = np.moveaxis(self._bands, 0, -1) @ rgb(self._band_colours)
        return self.draw.plain(tr("Blend of materials"), levels)

    def each_material(self) -> list[Markup]:
        step = preview_step(self.dominant.shape, SMALL_MAP_PIXELS)
        maps = (
            self.draw.ramp(name, plane[::step, ::step], (styles.WHITE, colour), 1, "100%")
            for name, plane, colour in zip(self._names, self._bands, self._band_colours)
        )
        return [tag("div", *maps, class_="maps small")]

    def counting(self, cover: Cover) -> str:
        """How the table of one zone's `cover` follows from the map."""
        size = tr("The map's resolution is {length}.").format(
            length=self.draw.length(self.draw.view.pixel_size)
        )
        mixed = tr(
            "The table counts fractions: a pixel that is one third grass adds a third of its area to grass, "
            "whichever material is dominant."
        )
        sentences = [size] * bool(self.draw.view.in_metres) + [mixed]
        if cover.shade is not None:
            shade = tr("Shade ({share} of the image) is not land cover, and is divided out of each pixel.")
            sentences.append(shade.format(share=percent(cover.shade[0])))
        return " ".join(sentences)


def closing_sections(
    method: str, settings: Mapping[str, object], command: str, feedback: Feedback
) -> dict[str, list[Markup]]:
    """Settings that are None or empty are left out. The command, with the user's folders, is not printed."""
    rows = [(name, tag("bdi", value)) for name, value in settings.items() if value not in (None, "")]
    program = tr(
        "On Debian 12 the program is qgis_process.bin; on Windows, qgis_process-qgis(-ltr).bat. "
        "Temporary files appear by name alone."
    )
    repeat = tag("details", tag("summary", tr("Repeat this run")), tag("pre", command), tag("p", program))
    return {
        tr("Method and settings"): [
            tag("p", method),
            table([], rows, class_="settings"),
            tag("div", repeat, class_="screen-only"),
        ],
        **notes_section(feedback),
    }
