"""Learn what the heights are worth: whether they match the image, and which materials stand how high."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...feedback import Feedback
from ...heights.registration import largest_shift, register
from ...heights.strata import Strata, in_levels, read_strata
from ...heights.survey import Survey
from ...options import Options
from ...sample import Sample
from ...source import Source, take_sample
from ...window import Window
from .model import Auto
from .ranges import capped
from .scene import Scene
from .stature import Stature, learn_stature

_MOST_PIXELS = 12_000  # to learn the table from
_FEWEST_ACROSS = 30  # pixels in a thinned image
_RAISED, _LOW = 0.6, 0.35  # of a material, off the ground


def with_heights(auto: Auto, scene: Scene, options: Options, feedback: Feedback) -> Auto:
    if scene.source.survey is None:
        return auto
    sample, survey, step = _where_surveyed(scene, scene.source.survey, feedback)
    survey, ranges = survey.calibrated(sample.windows), scene.cover_ranges
    found = replace(scene.source.survey, top=survey.top, floor=survey.floor)

    def strata_of(survey: Survey) -> Strata:
        return Strata(sample.stack(partial(read_strata, survey, list(ranges.values()), feedback.check)))

    strata = strata_of(survey)
    feedback.progress(0.5)
    reading = auto.spectral.read(auto.features(sample.spectra), feedback.check)
    registration = register(reading.fractions, strata.level, sample, survey)
    if not registration.matches:
        feedback.note(
            "The DSM's edges do not follow the image's, so nothing is learnt from heights; if you "
            "expected them to, check that both show the same place and are within "
            f"{largest_shift(survey) * step} pixels of each other."
        )
        return replace(auto, survey=found if ranges else None, ranges=ranges)
    if any(registration.shift) and "registration" not in options.left_out:
        survey = replace(survey, shift=registration.shift)
        found = replace(found, shift=(survey.shift[0] * step, survey.shift[1] * step))
        strata = strata_of(survey)
    _tell_shift(found, feedback)

    reading, _ = auto.with_neighbours(reading, sample.valid)
    fractions = capped(reading.fractions, dict(zip(ranges, strata.outside)), auto.spectra)
    known = np.flatnonzero(sample.valid & strata.shares.any(axis=0))
    used = np.unravel_index(known[:: len(known) // _MOST_PIXELS + 1], sample.valid.shape)
    sampled = {index: in_levels(heights, survey.top) for index, heights in scene.sampled_heights().items()}
    # What lies in shade is what is least known, so it has little say.
    shares = (strata.shares * reading.lit**2)[(..., *used)]
    variance = auto.variance(reading, np.ones_like(reading.lit), auto.spectral.harder)
    stature = learn_stature(fractions[(..., *used)], variance[(..., *used)], shares, sampled, found.cells)
    if "stature" in options.left_out:
        stature = replace(stature, looks=1e-9)
    _tell_stature(stature, scene.covers, found.cells, feedback)
    return replace(auto, survey=found, stature=stature, ranges=ranges)


def _where_surveyed(scene: Scene, survey: Survey, feedback: Feedback) -> tuple[Sample, Survey, int]:
    """A sample of the part that has heights; of every `step`th pixel if heights are coarser than pixels."""
    source, step = scene.source, max(round(1 / survey.fineness), 1)
    step = min(step, max(min(source.shape) // _FEWEST_ACROSS, 1))
    if step > 1:
        shape = source.shape[0] // step, source.shape[1] // step
        source, survey = Source(shape, partial(_thinned, source, step)), survey.coarser(step)

    def surveyed(window: Window) -> bool:
        rows, columns = (np.arange(part.start, part.stop) + 0.5 for part in window.slices)
        return bool(np.isfinite(survey.surface(rows, columns)).any())

    if step == 1 and all(map(surveyed, scene.sample.windows)):
        return scene.sample, survey, step
    return take_sample(source, feedback.check, surveyed), survey, step


def _thinned(source: Source, step: int, window: Window) -> tuple[np.ndarray, np.ndarray]:
    lines = (
        source.read(Window(row * step + step // 2, window.column * step, 1, window.columns * step))
        for row in range(window.row, window.row + window.rows)
    )
    spectra, valid = zip(*([part[..., step // 2 :: step].copy() for part in line] for line in lines))
    return np.concatenate(spectra, axis=1), np.concatenate(valid)


def _tell_shift(survey: Survey, feedback: Feedback) -> None:
    move = " and ".join(
        f"{abs(pixels):.3g} px {ways[bool(pixels > 0)]}"
        for pixels, ways in zip(survey.shift, (("up", "down"), ("left", "right")))
        if pixels
    )
    if not move:
        feedback.note("The DSM's edges follow the image's.")
        return
    distance = f" ({np.hypot(*survey.shift) * survey.pixel_m:.3g} m)" if survey.in_metres else ""
    feedback.note(f"The DSM is out of register with the image, and is moved {move}{distance}.")


def _tell_stature(stature: Stature, names: tuple[str, ...], cells: int, feedback: Feedback) -> None:
    told = (
        f"'{name}' {'raised' if raised > _RAISED else 'on the ground' if raised < _LOW else 'at any height'}"
        for name, raised in zip(names, stature.raised)
    )
    detail = f", from {cells**2} heights in each pixel" if cells > 1 else ""
    feedback.note(f"Where spectra leave doubt, height decides{detail}. This scene has {', '.join(told)}.")
