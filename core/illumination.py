"""Settles the sun of a scene, from the user, the product or the shadows, and the colour of its sky."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .edges import squared_norm
from .errors import NoSunError
from .feedback import Feedback
from .heights.casting import MATCH, Patch, agreement, cells_across, find_sun
from .heights.shadows import Sunlight
from .heights.skylight import learn_sunlight
from .heights.sun import Sun
from .heights.survey import Survey
from .overlap import Overlap
from .window import Window, cover

_PATCH_SIDE = 64  # pixels
_MOST_CELLS = 300_000  # in which the sun is sought
_STATED_MATCH = 0.3  # a sun that is stated needs less evidence than one that is picked from many
_CLEARLY_BETTER = 0.15  # in correlation
_ONE_FLIGHT = 0.75  # a correlation that no mosaic reaches
_OTHER_FLIGHT = 0.25  # the lead in correlation of each flight's own sun
_DARKEST_SKY = 0.8  # with a brighter sky, what was taken for shadow is hardly darker than the rest
_ASK = "give SUN_AZIMUTH and SUN_ELEVATION for the time when the image was taken"


def estimate_sunlight(
    overlap: Overlap, given: Sun | None, stored: Sun | None, feedback: Feedback
) -> Sunlight:
    """`given` is the user's sun and `stored` the product's. Raises `NoSunError` if none fits the image."""
    survey, pieces = overlap.sampled_survey, _pieces(overlap)
    patches = [Patch.read(survey, at, np.sqrt(squared_norm(values)) * valid) for at, values, valid in pieces]
    stated = given or stored
    match = agreement(survey, stated, patches) if stated else 0.0
    found = None if match >= MATCH + _CLEARLY_BETTER else find_sun(survey, patches, feedback.check)
    if stated and match >= max(
        _STATED_MATCH, agreement(survey, found, patches) - _CLEARLY_BETTER if found else 0
    ):
        suns, origin = [stated], "as given" if given else "from the image's metadata"
    elif given:
        hint = f"they suggest {found}" if found else "none that the heights explain can be seen"
        raise NoSunError(
            f"The sun given ({given}) does not match the image's shadows: {hint}. Check that SUN_AZIMUTH "
            "is clockwise from north and SUN_ELEVATION is above the horizon, or leave both empty."
        )
    elif found:
        suns, origin = [found], "found from the shadows"
    elif stored:
        raise NoSunError(
            f"The image shows no shadows where the sun of its metadata ({stored}) would cast them; check "
            f"that the DSM shows buildings and trees of the same place, or {_ASK}."
        )
    else:
        raise NoSunError(f"The sun cannot be found, as too few of the image's shadows match the DSM; {_ASK}.")
    if suns[0] is found:
        suns = _two_flights(survey, suns[0], patches, feedback) or suns
    sunlight = learn_sunlight(survey, suns, pieces)
    if sunlight is None or sunlight.sky.mean() > _DARKEST_SKY:
        raise NoSunError(
            f"Under the sun at {suns[0]}, too few pixels lie wholly in shadow beside sunlit ground to "
            "measure how dark shadows are; use a finer image or a larger area, and check SUN_AZIMUTH and "
            "SUN_ELEVATION."
        )
    feedback.note(f"The sun is at {suns[0]} ({origin}).")
    feedback.note(f"Shadows are {sunlight.sky.mean():.0%} as bright as sunlit ground.")
    if suns[1:]:
        feedback.note(f"Part of the image was taken under another sun, at {suns[1]}.")
    return sunlight.on(overlap.survey)


def _pieces(overlap: Overlap) -> list[tuple[Window, np.ndarray, np.ndarray]]:
    """The sample in squares, each with its spectra and valid pixels."""
    cells, pieces = cells_across(overlap.sampled_survey), []
    side = min(_PATCH_SIDE, 3 * _PATCH_SIDE // cells)
    for window, spectra, valid in overlap.sample.patches():
        for part in cover((window.rows, window.columns), side, side):
            placed = part._replace(row=part.row + window.row, column=part.column + window.column)
            pieces.append((placed, spectra[(..., *part.slices)], valid[part.slices]))
    pieces = [piece for piece in pieces if piece[2].any()] or pieces
    return pieces[:: sum(valid.size for *_, valid in pieces) * cells**2 // _MOST_CELLS + 1]


def _two_flights(survey: Survey, sun: Sun, patches: Sequence[Patch], feedback: Feedback) -> list[Sun]:
    """Two suns, if each explains its part of the scene clearly better than the other does."""

    def matches(sun: Sun) -> np.ndarray:
        return np.array([agreement(survey, sun, [patch]) for patch in patches])

    if len(patches) < 4 or agreement(survey, sun, patches) > _ONE_FLIGHT:
        return []
    # `sun` may lie between the two, so the parts are told by the sun of one patch.
    scores = matches(find_sun(survey, [patches[int(matches(sun).argmax())]], feedback.check) or sun)
    parts = [
        [patch for patch, own in zip(patches, scores > 0.7 * scores.max()) if own == side] for side in (1, 0)
    ]
    suns = [found for part in parts if len(part) > 1 and (found := find_sun(survey, part, feedback.check))]
    if len(suns) < 2:
        return []
    leads = (
        agreement(survey, own, part) - agreement(survey, other, part)
        for own, other, part in zip(suns, suns[::-1], parts)
    )
    return suns if min(leads) > _OTHER_FLIGHT else []
