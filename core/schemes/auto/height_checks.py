"""Whether the heights can be used, and what the user is told of them."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from ...feedback import Feedback
from ...heights.features import RAISED, of_heights, shares_outside
from ...overlap import Overlap
from .material_heights import per_material
from .mixtures import Simulator
from .model import Auto
from .scene import Scene

_RAISED, _LOW = 0.6, 0.35  # of a material, off the ground
_EXPLAINED = 0.2  # of the heights' variance by the materials, if nothing else vouches for them
_RELIEF = 0.08  # the deviation of the raised share, under which heights are level
_VARIED = 0.05  # the same for the share that the spectra suggest, under which they suggest nothing
_OBJECT_M = 6.0  # agreement is judged on houses and crowns, as whole districts can agree by chance
_FOLLOWS = 0.2  # the least slope of the raised share against the suggested one
_CLEARLY, _SOME = 0.6, 0.03  # how far level heights may be from the suggested, in what share of the map
_SURE = 0.7  # the fraction from which the spectra clearly show a material
_REAL_SHARE = 0.01  # of the map


def trusted_heights(auto: Auto, scene: Scene, overlap: Overlap, feedback: Feedback) -> Overlap | None:
    """Heights are used if the image shows their edges, or if its materials stand as they say."""
    known = overlap.sample.valid & np.isfinite(overlap.features[RAISED])
    if not known.any():
        feedback.note("The DSM has no heights where the image has data, so it is not used.")
        return None
    if overlap.edges_match:
        return overlap
    fractions = auto.from_spectra(overlap.sample.spectra)
    stated = _stated_raised(scene)
    if np.isnan(stated).all():
        if overlap.explained_by(fractions, known) > _EXPLAINED:
            return overlap
        feedback.note(
            "The DSM is not used, as its heights do not differ between this scene's materials. If they "
            "should, check that it shows the same place, with its buildings and trees."
        )
        return None
    # A canopy model of closed forest shows no ground, so its canopy was taken for the ground.
    for candidate in (overlap, replace(overlap, survey=replace(overlap.survey, floor=0.0))):
        if not _contradicts(stated, fractions, candidate, known):
            return candidate
    flat = overlap.features[RAISED, known].mean() < 0.1
    cause = (
        "it looks like a terrain model, without buildings or trees"
        if flat
        else "it may be a terrain model, or show another place or year"
    )
    unused = "the DSM and HEIGHT_RANGES are" if scene.ranges else "the DSM is"
    feedback.warn(
        f"The heights do not rise where the image shows tall materials, so {unused} not used: {cause}. Give "
        "a surface or canopy height model of this place, and a DTM under closed forest."
    )
    return None


def warn_of_overruling(auto: Auto, scene: Scene, overlap: Overlap, feedback: Feedback) -> None:
    """Where `HEIGHT_RANGES` removes whole patches of a material that the spectra clearly show."""
    if not auto.ranges:
        return
    sample = overlap.sample
    fractions = auto.from_spectra(sample.spectra)
    outside = sample.stack(partial(shares_outside, overlap.sampled_survey, list(auto.ranges.values())))
    for index, share in zip(auto.ranges, outside):
        # The fringes of sound objects are thin, and an opening removes them.
        lost = ndimage.binary_opening(
            sample.valid & (fractions[index] > _SURE) & (share > _SURE), np.ones((2, 2))
        )
        if lost.sum() < _REAL_SHARE * sample.valid.sum():
            continue
        patches = ndimage.label(lost)[0]
        row, column = sample.locate(
            *np.mean(np.nonzero(patches == np.bincount(patches[lost]).argmax()), axis=1)
        )
        place = scene.source.describe((row + 0.5) * overlap.step, (column + 0.5) * overlap.step)
        feedback.warn(
            f"HEIGHT_RANGES removes “{scene.covers[index]}” from about "
            f"{lost.sum() / sample.valid.sum():.0%} of the map where the spectra show it, such as around "
            f"{place}. If that was built or cleared between the survey and the image, or the range is too "
            "narrow, the map is wrong there; widen or drop the range."
        )


def tell_heights(simulator: Simulator, names: tuple[str, ...], feedback: Feedback) -> None:
    raised = np.bincount(simulator.labels, simulator.heights[:, RAISED]) / np.bincount(simulator.labels)
    levels = np.digitize(raised, (_LOW, _RAISED))
    groups = {
        words: ", ".join(f"“{name}”" for name, level in zip(names, levels) if level == number)
        for number, words in enumerate(("At ground level", "Partly raised", "Raised"))
    }
    feedback.note(" ".join(f"{words}: {listed}." for words, listed in groups.items() if listed))


def _stated_raised(scene: Scene) -> np.ndarray:
    """How raised the user says each material is, by `height_m` or `HEIGHT_RANGES`; NaN where they do not."""
    stated, sampled = np.full(len(scene.covers), np.nan), of_heights(scene.sampled_heights_m)[RAISED]
    for index, (low, high) in scene.cover_ranges.items():
        stated[index] = of_heights(np.array([max(low, 0), min(high, 30)]))[RAISED].mean()
    for index in np.unique(scene.labels[np.isfinite(sampled)]):
        stated[index] = np.nanmean(sampled[scene.labels == index])
    return stated


def _contradicts(stated: np.ndarray, fractions: np.ndarray, overlap: Overlap, known: np.ndarray) -> bool:
    """Whether the DSM fails to rise where the spectra show what the user says is raised."""

    def smoothed(plane: np.ndarray, pixels: float) -> np.ndarray:
        total, weight = (ndimage.gaussian_filter(np.where(known, part, 0.0), pixels) for part in (plane, 1))
        return total[known] / weight[known]

    learnt = per_material(fractions[:, known], overlap.features[:, known])[:, RAISED]
    planes = np.tensordot(np.where(np.isnan(stated), learnt, stated), fractions, 1), overlap.features[RAISED]
    suggested, raised = (smoothed(plane, 0.7) for plane in planes)
    if raised.std() < _RELIEF:
        return bool(np.mean(np.abs(suggested - raised) > _CLEARLY) > _SOME)
    if suggested.std() < _VARIED:
        return False
    wide = max(_OBJECT_M / overlap.sampled_survey.pixel_m, 2)
    suggested, raised = suggested - smoothed(planes[0], wide), raised - smoothed(planes[1], wide)
    return bool(suggested @ raised < _FOLLOWS * (suggested @ suggested))
