"""Where image and heights overlap: a sample of that part, with the heights moved into register."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .bins import band_groups
from .edges import squared_norm
from .feedback import Feedback
from .heights.features import RAISED, ROUGH, height_features
from .heights.registration import register
from .heights.survey import Survey
from .matmul import gram, mixed, product
from .sample import Sample
from .source import Source, take_sample
from .window import Window

_GAIN = 0.05  # in explained variance; in a small image, its sampling error is more
_DARK = 0.5  # of the median brightness
_FEWEST_ACROSS = 30  # pixels in a thinned image
_FINEST_M, _MOST_STEP = 0.8, 5  # patches of finer pixels would be smaller than a house and its shadow


@dataclass(frozen=True)
class Overlap:
    survey: Survey  # calibrated and in register, on the image's own grid
    sample: Sample  # of every `step`th pixel
    step: int
    edges_match: bool  # whether the heights' edges were seen in the image

    @property
    def sampled_survey(self) -> Survey:
        """The survey on the sample's grid."""
        return self.survey.coarser(self.step)

    @cached_property
    def features(self) -> np.ndarray:
        """The sample's `height_features`."""
        return self.sample.stack(partial(height_features, self.sampled_survey))

    def explained_by(self, planes: np.ndarray, used: np.ndarray) -> float:
        """The share of the variance of the heights that planes of the sample explain, beyond chance."""
        known = used & np.isfinite(self.features[RAISED])
        if known.sum() <= 3 * len(planes):
            return 0.0
        causes, heights = (part[:, known].astype(np.float64) for part in (planes, self.features[:ROUGH]))
        causes, heights = (part - part.mean(axis=1, keepdims=True) for part in (causes, heights))
        covariances = product(causes, heights.T)
        explained = np.sum(covariances * np.linalg.lstsq(gram(causes), covariances, rcond=1e-8)[0])
        return float(explained / (np.sum(heights**2) + 1e-6 * known.sum()) - 3 * len(planes) / known.sum())


def band_ratios(spectra: np.ndarray) -> np.ndarray:
    """A few broad bands over their sum, which shadows change less than cover does."""
    broad = np.maximum(mixed(band_groups(len(spectra)), spectra), 0)
    return broad / (broad.sum(axis=0) + np.float32(1e-3))


def find_overlap(
    source: Source,
    survey: Survey,
    feedback: Feedback,
    *,
    sample: Sample | None = None,
    cover: Callable[[np.ndarray], np.ndarray] = band_ratios,
    movable: bool = True,
) -> Overlap:
    """`sample` is one of the whole scene, which spares a second if it will do.

    `cover` turns spectra into the planes that heights are registered to. Fractions serve best.
    """
    step = max(round(1 / survey.fineness), min(round(_FINEST_M / survey.pixel_m), _MOST_STEP))
    step = max(min(step, min(source.shape) // _FEWEST_ACROSS), 1)
    coarse = survey.coarser(step)

    def surveyed(window: Window) -> bool:
        return bool(np.isfinite(coarse.surface(*coarse.centres(window, 1, (0, 0), (0, 0)))).any())

    if step > 1:
        shape = source.shape[0] // step, source.shape[1] // step
        sample = take_sample(Source(shape, partial(_thinned, source, step)), feedback.check, surveyed)
    elif sample is None or not all(map(surveyed, sample.windows)):
        sample = take_sample(source, feedback.check, surveyed)
    coarse = coarse.calibrated(sample.windows)
    overlap = Overlap(replace(survey, top=coarse.top, floor=coarse.floor), sample, step, edges_match=True)
    feedback.progress(0.5)
    planes, brightness = cover(sample.spectra), squared_norm(sample.spectra)
    # Shadows have the shapes of what casts them, a few metres off, and would draw the heights there.
    lit = sample.valid & (
        brightness >= _DARK**2 * np.median(brightness[sample.valid]) if sample.valid.any() else False
    )
    shift = register(planes, overlap.features[RAISED], replace(sample, valid=lit), coarse)
    if shift is None:
        return replace(overlap, edges_match=False)
    moved = replace(overlap, survey=replace(overlap.survey, shift=(shift[0] * step, shift[1] * step)))
    # Leaning roofs offset edges too, so cover as a whole must fit the moved heights better.
    least = max(_GAIN, 1.5 / np.sqrt(lit.sum()))
    if movable and any(shift) and moved.explained_by(planes, lit) > overlap.explained_by(planes, lit) + least:
        _tell_shift(moved.survey, feedback)
        return moved
    return overlap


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
    distance = f" ({np.hypot(*survey.shift) * survey.pixel_m:.3g} m)" if survey.in_metres else ""
    feedback.note(f"The DSM is out of register with the image, and is moved {move}{distance}.")
