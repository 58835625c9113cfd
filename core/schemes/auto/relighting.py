"""Puts into sunlight what `auto` learns from: the scene's samples, and spectra taken in shadow."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from ...errors import NoSunError
from ...feedback import Feedback
from ...heights.features import height_features
from ...heights.shadows import Sunlight
from ...heights.sun import Sun
from ...illumination import estimate_sunlight
from ...matmul import mixed
from ...overlap import Overlap
from ...sample import Sample, stacked
from .model import sunlit_ground
from .scene import Scene

_COARSEST_M = 4.0  # hardly a wider pixel lies wholly in shadow
_NEIGHBOURS = 7
_FEWEST_SPECTRA = 5  # of a material; fewer were chosen with care, and what is dark among them is meant to be


def in_sunlight(
    scene: Scene, overlap: Overlap, given: Sun | None, feedback: Feedback
) -> tuple[Scene, Overlap, Sunlight | None]:
    if overlap.survey.pixel_m > _COARSEST_M:
        feedback.note("The pixels are wider than most shadows, so the sun's position is not used.")
        return scene, overlap, None
    if any(name.strip().casefold() in ("shade", "shadow") for name in scene.covers):
        return scene, overlap, None  # shadows are to be mapped, not removed
    try:
        sunlight = estimate_sunlight(overlap, given, scene.source.sun, feedback)
    except NoSunError as error:
        (feedback.warn if given else feedback.note)(f"Shadows are judged by their darkness alone. {error}")
        return scene, overlap, None
    surveyed, sunlit = _relit(overlap.sample, sunlight.on(overlap.sampled_survey))
    sample = surveyed if overlap.sample is scene.sample else _relit(scene.sample, sunlight)[0]
    library = replace(scene.library, spectra=_relit_library(scene, overlap.sample, sunlit, sunlight))
    return replace(scene, sample=sample, library=library), replace(overlap, sample=surveyed), sunlight


def _relit(sample: Sample, sunlight: Sunlight) -> tuple[Sample, np.ndarray]:
    patches = (
        sunlit_ground(sunlight, spectra, height_features(sunlight.survey, window), window)
        for window, spectra, _ in sample.patches()
    )
    sunlit = stacked(list(patches), 1)
    return replace(sample, spectra=sunlight.relit(sample.spectra, sunlit)), sunlit


def _relit_library(scene: Scene, sample: Sample, sunlit: np.ndarray, sunlight: Sunlight) -> np.ndarray:
    """A sampled spectrum was as sunlit as the pixels that are most like it."""
    spectra, names = scene.library.spectra.copy(), np.array(scene.library.names)
    pixels, sunlit = mixed(sunlight.groups, sample.spectra)[:, sample.valid].T, sunlit[sample.valid]
    for name in scene.covers:
        rows = np.flatnonzero(names == name)
        for row in rows if len(rows) >= _FEWEST_SPECTRA else ():
            distances = cdist((sunlight.groups @ spectra[row])[None], pixels, "sqeuclidean")[0]
            nearest = np.argpartition(distances, _NEIGHBOURS)[:_NEIGHBOURS]
            spectra[row] = sunlight.relit(spectra[row], np.median(sunlit[nearest]))
    return spectra
