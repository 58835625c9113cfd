"""The page about a library that was found, sampled or built."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...core.extraction.features import median_height
from ...core.extraction.review import Review, review
from ...core.feedback import Feedback
from ...core.spectra.library import Library
from ...core.spectra.selection import MAX_MATERIALS, listing
from ...geodata.maps.preview import colour_bands, preview_step, read_close_up
from ..display.colours import material_colours, rgb
from ..display.rounding import percent
from ..framework.translation import tr
from .figures import figure, labelled, picture, spectra_chart
from .map_figures import MapFigures
from .markup import Markup, notes_section, table, tag, write_page

if TYPE_CHECKING:
    from ...geodata.finding import Found
    from ...geodata.images.cube import Cube

Sections = Mapping[str, Sequence[object]]

_MOST_DRAWN = 12  # spectra of one material
_MOST_LISTED = 100
_SUSPECT = "#000000"
_MAP_SIDE, _CLOSE_UP_REACH = 640, 12


class LibraryReport:
    """`origins` says for each spectrum where it came from, in words that let the user find it."""

    def __init__(self, library: Library, origins: Sequence[str] = (), metres_per_unit: float = 1.0) -> None:
        self._library, self._origins, self._review = library, origins, review(library, metres_per_unit)
        self._materials = library.materials
        self._colours = material_colours(self._materials) if self._review else []
        self._labels = [labelled(*pair) for pair in zip(self._materials, self._colours)]

    def tell(self, feedback: Feedback) -> None:
        """The findings in short, for those who read only the log."""
        if self._review is None:
            return
        for message in self._advice(self._review):
            feedback.note(message)
        if self._origins and self._review.suspects:
            places = listing(self._origins[index] for index in self._review.suspects)
            message = tr(
                "These look mislabelled, and were kept: {places}. Correct or delete any that are wrong."
            )
            feedback.note(message.format(places=places))

    def _advice(self, found: Review) -> list[str]:
        """On materials with similar spectra, by whether their heights differ. Unmix advises the same."""
        messages = {
            True: tr("These have similar spectra but differ in height, so give Unmix the heights too: {}."),
            False: tr(
                "These are alike in spectrum and in height: {}. Their sum will be more reliable than each "
                "alone; if two are the same cover, give them one name."
            ),
            None: tr(
                "These have similar spectra: {}. If they differ in height, give Unmix the heights; if not, "
                "their sum will be more reliable than each alone."
            ),
        }
        pairs: dict[bool | None, list[str]] = {}
        for pair in found.confusions:
            names = " / ".join(f"“{self._materials[label]}”" for label in pair.materials)
            pairs.setdefault(pair.heights_differ, []).append(names)
        return [message.format(listing(pairs[kind])) for kind, message in messages.items() if kind in pairs]

    def write(self, path: str, title: str, feedback: Feedback, opening: Sections | None = None) -> None:
        found = self._review
        if found is None:
            reason = tr(
                "The library has {count:,} materials. They are compared only if there are at most {most}, "
                "with at least two bands in common; choose or group them, and run again."
            ).format(count=len(self._materials), most=MAX_MATERIALS)
            sections: Sections = {tr("Materials"): [tag("p", reason), listing(self._materials, most=200)]}
        else:
            sections = {
                **(opening or {tr("Materials"): self._summary(found)}),
                tr("Spectra"): self._spectra(found),
                tr("Materials with similar spectra"): self._confusions(found),
                tr("Samples that look mislabelled"): self._suspects(found) if self._origins else [],
            }
        write_page(path, title, {**sections, **notes_section(feedback)}, feedback.warnings)

    def _summary(self, found: Review) -> list[Markup]:
        columns: dict[str, Sequence[object]] = {
            tr("Material"): self._labels,
            tr("Spectra"): np.bincount(found.labels).tolist(),
        }
        if np.isfinite(found.heights_m).any():
            heights_m = (found.heights_m[found.labels == label] for label in range(len(self._labels)))
            columns[tr("Typical height (m)")] = [_height(median_height(own)) for own in heights_m]
        return [table(list(columns), zip(*columns.values()))]

    def _spectra(self, found: Review) -> list[Markup]:
        wavelengths_nm = self._library.wavelengths_nm
        axis = (
            (found.bands + 1, tr("Band"))
            if wavelengths_nm is None
            else (wavelengths_nm[found.bands], tr("Wavelength (nm)"))
        )
        parts = [spectra_chart(*axis, found.means, self._colours), tag("p", *self._labels)]
        suspects = set(found.suspects if self._origins else ())
        for label, colour in enumerate(self._colours):
            own = np.flatnonzero(found.labels == label).tolist()
            if len(own) > 1:
                usual, odd = (
                    _some([i for i in own if (i in suspects) == is_odd]) for is_odd in (False, True)
                )
                spectra = self._library.spectra[usual + odd][:, found.bands]
                spectra = np.where(np.isfinite(spectra), spectra, found.means[label])
                chart = spectra_chart(*axis, spectra, [colour] * len(usual) + [_SUSPECT] * len(odd))
                caption = tr("{drawn} of {count} spectra").format(drawn=len(spectra), count=len(own))
                key = labelled(tr("looks mislabelled"), _SUSPECT) if odd else ""
                summary = tag("summary", self._labels[label], caption)
                parts.append(tag("details", summary, chart, key, **({"open": ""} if odd else {})))
        return parts

    def _confusions(self, found: Review) -> list[Markup]:
        if not found.confusions:
            return [
                tag("p", tr("None. Mixed pixels are harder than pure spectra, so Unmix may still name some."))
            ]
        headings = [tr("Materials"), tr("Angle"), tr("First like second"), tr("Second like first")]
        rows = [
            (
                tag("span", *(self._labels[label] for label in pair.materials)),
                f"{pair.angle_deg:.1f}°",
                *("–" if np.isnan(share) else f"{share:.0%}" for share in pair.shares),
                {True: tr("yes"), False: tr("no"), None: "–"}[pair.heights_differ],
            )
            for pair in found.confusions[:_MOST_LISTED]
        ]
        meaning = tr(
            "The angle is between the mean spectra. The percentages are of one material's spectra that are "
            "nearer to the other's than to their own."
        )
        advice = (tag("p", message) for message in self._advice(found))
        return [
            *advice,
            table([*headings, tr("Differ in height")], rows),
            tag("p", meaning, class_="small-print"),
        ]

    def _suspects(self, found: Review) -> list[Markup]:
        if not found.suspects:
            return [tag("p", tr("None, among the materials that have four spectra or more."))]
        sizes = Counter(zip(self._origins, found.labels))
        odd = Counter((self._origins[i], found.labels[i], like) for i, like in found.suspects.items())
        rows = [
            (tag("bdi", origin), self._labels[label], self._labels[like], f"{count} / {sizes[origin, label]}")
            for (origin, label, like), count in odd.most_common(_MOST_LISTED)
        ]
        advice = tr(
            "These are far nearer to another material than to their own, by spectrum and height. They are "
            "still in the library: correct or delete them at their source, and run again."
        )
        headings = [tr("Sample"), tr("Labelled"), tr("Looks like"), tr("Spectra")]
        return [table(headings, rows), tag("p", advice)]


def found_sections(found: Found, cube: Cube) -> Sections:
    """Where each material is, and what it looks like there."""
    names = found.library.materials  # the user may have given several rows one name
    colour_of = dict(zip(names, material_colours(names)))
    colours = [colour_of[material.name] for material in found.materials]
    labels = [labelled(material.name, colour) for material, colour in zip(found.materials, colours)]
    step = preview_step(found.picture.values.shape[1:], _MAP_SIDE)
    white = found.picture.white()
    draw = MapFigures(cube.grid)
    maps = [
        draw.to_scale(colour_title(cube), _levels(found.picture.values[:, ::step, ::step], white)),
        draw.plain(tr("Sunlit pixels, by material"), np.vstack([rgb(colours), [np.nan] * 3])[found.sketch]),
    ]
    rows = [
        (label, percent(material.share), _height(material.height_m), material.look)
        for label, material in zip(labels, found.materials)
    ]
    headings = [tr("Material"), tr("Share of sunlit pixels"), tr("Typical height (m)"), tr("Appearance")]
    advice = tr(
        "Names marked “(suggested)” are guesses from spectrum and height. In the layer's attribute table, "
        "type over a name to rename it, give two rows the same name to merge them, or delete a row. Then "
        "open Unmix."
    )
    close_ups: list[Markup] = []
    for label, colour, material in zip(labels, colours, found.materials):
        figures = [_close_up(cube, found, white, place, colour) for place in material.places.tolist()]
        close_ups += [tag("h3", label), tag("div", *figures, class_="maps small")]
    return {
        tr("Materials"): [tag("div", *maps, class_="maps"), table(headings, rows), tag("p", advice)],
        tr("A close look"): close_ups,
    }


def colour_title(cube: Cube) -> str:
    return tr("True colour") if colour_bands(cube.wavelengths_nm, len(cube.bands))[1] else tr("False colour")


def _close_up(cube: Cube, found: Found, white: float, place: list[int], colour: str) -> Markup:
    """With a frame around the place."""
    row, column = place
    bands = read_close_up(cube, found.picture.bands, row, column, _CLOSE_UP_REACH)
    levels = _levels(bands, white)
    ring = np.abs(np.indices(levels.shape[:2]) - _CLOSE_UP_REACH).max(axis=0)
    levels[ring == 3], levels[ring == 4] = 255, rgb([colour])
    x, y = cube.grid.to_map(np.array(row + 0.5), np.array(column + 0.5))
    caption = f"{x:.8g}, {y:.8g}"
    return figure(caption, picture(caption, levels))


def _levels(bands: np.ndarray, white: float) -> np.ndarray:
    """One stretch for every picture, so that a dark material looks dark in its own."""
    return 255 * np.moveaxis(bands / white, 0, -1).clip(0, 1) ** 0.7


def _height(height_m: float) -> str:
    return "–" if np.isnan(height_m) else f"{height_m:.1f}"


def _some(indices: list[int]) -> list[int]:
    return indices[:: (len(indices) - 1) // _MOST_DRAWN + 1] if indices else []
