"""The shadows that heights cast under a given sun, and the sun that explains an image's shadows."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..window import Window
from .sun import Sun
from .survey import Survey, sums

_CELL_M = 1.5  # finer heights are thinned to about this, as shadows' edges are no surer
_TALLEST = 2.5  # times `Survey.top`: the shadow of anything taller is cut short
_LIKELY_TOP_M = (2, 80)
_LONGEST = 512  # cells
_CLEARANCE = 0.03  # of `Survey.top`: a shadow shallower than this is the roughness of the surface
_SEARCH_REACH = 64  # cells
_LENGTHS = (3, 8, 20)  # in cells, of the shadow of something as tall as `Survey.top`
_AZIMUTHS = range(0, 360, 30)
_LOW = 0.15  # of `Survey.top`; shadows are sought on what is lower, as crowns are dark under any sun
MATCH = 0.45  # the least correlation of cast shadows with dark ground
_LEAD = 0.2  # over the opposite sun: damp or overhung ground is dark on every side of an object
_FEWEST_SHADED = 30  # pixels


def cells_across(survey: Survey) -> int:
    """How many heights across a pixel cast shadows."""
    return int(np.clip(round(survey.pixel_m / _CELL_M), 1, survey.cells))


def cast_shadows(survey: Survey, sun: Sun, window: Window, margin: int = 0) -> np.ndarray:
    """Which cells of the window, and `margin` more on every side, are hidden from the sun."""
    cells = cells_across(survey)
    step, rise = _ray(survey, sun)
    reach = int(np.clip(_TALLEST * survey.top / rise, 2, _LONGEST))
    offsets = np.sum([np.rint(step * length) for length in _doublings(reach)], axis=0).astype(int)
    before, after = margin + np.maximum(-offsets, 0), margin + np.maximum(offsets, 0)
    surface = survey.surface(*survey.centres(window, cells, before, after))
    hidden = _hidden(_relative(surface), step, rise, reach, _CLEARANCE * survey.top)
    top, left = before - margin
    return hidden[top:, left:][: window.rows * cells + 2 * margin, : window.columns * cells + 2 * margin]


@dataclass(frozen=True)
class Patch:
    """A piece of the scene in which to compare cast shadows with dark ground."""

    surface: np.ndarray  # in cells, with a margin of `_SEARCH_REACH`
    low: np.ndarray  # the pixels that are compared
    darkness: np.ndarray  # of those

    @classmethod
    def read(cls, survey: Survey, window: Window, brightness: np.ndarray) -> Patch:
        """`brightness` is 0 in nodata."""
        margin = (_SEARCH_REACH,) * 2
        surface = survey.surface(*survey.centres(window, cells_across(survey), margin, margin))
        low = (brightness > 0) & (survey.above_ground(window) < _LOW * survey.top)
        logs = np.log(brightness[low])
        # All that is brighter than usual is alike in being sunlit.
        return cls(_relative(surface), low, np.clip(np.median(logs) - logs, 0, 1.5) if low.any() else logs)

    def shade(self, survey: Survey, sun: Sun) -> np.ndarray:
        cells, (step, rise) = cells_across(survey), _ray(survey, sun)
        sunward = tuple(np.s_[_SEARCH_REACH:] if at >= 0 else np.s_[:-_SEARCH_REACH] for at in step)
        reach = int(np.clip(_TALLEST * survey.top / rise, 2, _SEARCH_REACH - 1))
        hidden = _hidden(self.surface[sunward], step, rise, reach, _CLEARANCE * survey.top)
        inner = tuple(np.s_[:-_SEARCH_REACH] if at >= 0 else np.s_[_SEARCH_REACH:] for at in step)
        return sums(hidden[inner].astype(np.float32), cells)[self.low] / cells**2


def agreement(survey: Survey, sun: Sun, patches: Sequence[Patch]) -> float:
    """The correlation of the shadows that this sun casts on low ground with that ground's darkness."""
    shade = np.concatenate([patch.shade(survey, sun) for patch in patches])
    darkness = np.concatenate([patch.darkness for patch in patches])
    if shade.sum() < _FEWEST_SHADED / cells_across(survey) or not (shade.std() and darkness.std()):
        return 0.0
    return float(np.mean((shade - shade.mean()) * darkness) / (shade.std() * darkness.std()))


def find_sun(survey: Survey, patches: Sequence[Patch], check: Callable[[], None]) -> Sun | None:
    """The sun of best agreement, from a coarse grid and then by halving its steps; None if none stands out.

    The search is over shadows' lengths rather than elevations, so the heights' unit does not matter.
    """

    def sun_at(azimuth: float, length: float) -> Sun:
        length_m = length * survey.pixel_m / cells_across(survey)
        return Sun(azimuth % 360, math.degrees(math.atan2(survey.top * _metres(survey), length_m)))

    scores: dict[tuple[float, float], float] = {}

    def best_of(azimuths: Sequence[float], lengths: Sequence[float]) -> tuple[float, float]:
        for place in ((azimuth, length) for azimuth in azimuths for length in lengths):
            if place not in scores:
                check()
                scores[place] = agreement(survey, sun_at(*place), patches)
        return max(scores, key=scores.__getitem__)

    azimuth, length = best_of(_AZIMUTHS, _LENGTHS)
    if scores[azimuth, length] < MATCH / 3:
        return None
    for turn, factor in ((15, 1.6), (8, 1.3), (4, 1.15), (2, 1.07)):
        azimuth, length = best_of([azimuth], [length / factor, length * factor])
        azimuth, length = best_of([azimuth - turn, azimuth + turn], [length])
    score, opposite = scores[azimuth, length], agreement(survey, sun_at(azimuth + 180, length), patches)
    return sun_at(azimuth, length) if score >= max(MATCH, opposite + _LEAD) else None


def _ray(survey: Survey, sun: Sun) -> tuple[np.ndarray, float]:
    """A step of one cell toward the sun, down and right, and how far the ray rises over it."""
    azimuth = math.radians(sun.azimuth_deg)
    per_m = survey.pixels_per_m @ [math.sin(azimuth), math.cos(azimuth)] * cells_across(survey)
    length = float(np.hypot(*per_m))
    return per_m / length, math.tan(math.radians(sun.elevation_deg)) / length / _metres(survey)


def _metres(survey: Survey) -> float:
    """Heights of no stated unit are taken for metres if they can be."""
    return 1.0 if _LIKELY_TOP_M[0] < survey.top < _LIKELY_TOP_M[1] else survey.metres


def _doublings(reach: int) -> list[int]:
    return [2**power for power in range(reach.bit_length())]


def _relative(surface: np.ndarray) -> np.ndarray:
    """Above a round datum, float32 is exact enough."""
    return (surface - np.nan_to_num(np.floor(np.fmin.reduce(surface, axis=None)))).astype(np.float32)


def _hidden(surface: np.ndarray, step: np.ndarray, rise: float, reach: int, clearance: float) -> np.ndarray:
    """Each pass doubles how far the top of the shadow has been carried away from the sun."""
    ceiling = surface.copy()
    for length in _doublings(reach):
        offset = np.rint(step * length).astype(int)
        here = tuple(np.s_[: -at or None] if at >= 0 else np.s_[-at:] for at in offset)
        there = tuple(np.s_[at:] if at >= 0 else np.s_[:at] for at in offset)
        np.fmax(ceiling[here], ceiling[there] - np.float32(rise * np.hypot(*offset)), out=ceiling[here])
    return ceiling > surface + np.float32(clearance)
