"""Whether heights show the same place as the image, and how far they must move to lie on it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import fft, linalg, ndimage

from ..edges import across, linked
from ..matmul import gram, mixed
from ..sample import Sample
from ..window import Window
from .features import RAISED, of_heights
from .survey import Survey

_LARGEST_SHIFT_M, _LARGEST_SHIFT = 5.0, (3, 10)  # and its limits in pixels
_SIGNIFICANT = 2.0  # times the best agreement that chance gives
_CLEARLY_BETTER = 1.25  # times the agreement of staying put
_MOST_CELLS = 3_000_000  # in memory, for the search inside a pixel
_STEPS_INSIDE = 5  # tried to either side, over half a pixel


def _largest_shift(survey: Survey) -> int:
    """In pixels."""
    return int(np.clip(round(_LARGEST_SHIFT_M / survey.pixel_m), *_LARGEST_SHIFT))


def register(
    features: np.ndarray, raised: np.ndarray, sample: Sample, survey: Survey
) -> tuple[float, float] | None:
    """The heights' move in pixels down and right, or None if the image does not show their edges.

    Agreement is how much of the steps in `raised` the steps in the image's `features` explain.
    """
    image = _white_steps(features, sample.valid)
    spectra = fft.rfft2(image) * fft.rfft2(_steps(raised, sample.valid)).conj()
    agreement = (fft.irfft2(spectra.sum(axis=1), raised.shape) ** 2).sum(axis=0)
    down, right = np.meshgrid(*(np.rint(fft.fftfreq(n) * n) for n in raised.shape), indexing="ij")
    near = np.maximum(np.abs(down), np.abs(right)) <= min(_largest_shift(survey), min(raised.shape) // 4)
    best = np.unravel_index(np.where(near, agreement, -1).argmax(), near.shape)
    if near.all() or agreement[best] <= _SIGNIFICANT * np.percentile(agreement[~near], 99.9) + 1e-6:
        return None
    whole = (float(down[best]), float(right[best]))
    if survey.cells == 1:
        return whole if agreement[best] > _CLEARLY_BETTER * agreement[0, 0] else (0, 0)
    finer = dict(_inside_a_pixel(image, sample, replace(survey, shift=whole)))
    shift = max(finer, key=finer.__getitem__)
    staying = finer[whole] * agreement[0, 0] / agreement[best]
    return shift if finer[shift] > _CLEARLY_BETTER * staying else (0, 0)


def _inside_a_pixel(
    image: np.ndarray, sample: Sample, survey: Survey
) -> Iterator[tuple[tuple[float, float], float]]:
    """The agreement at shifts of whole cells, up to half a pixel from the survey's own."""
    cells = survey.cells
    boxes: dict[Window, np.ndarray] = {}  # the mean raised share of a pixel centred on each cell
    for window in sample.windows:
        if sum(box.size for box in boxes.values()) < _MOST_CELLS:
            raised = of_heights(survey.read(window, cells)[1] * np.float32(survey.metres))[RAISED]
            known = ndimage.uniform_filter(np.isfinite(raised).astype(np.float32), cells)
            boxes[window] = ndimage.uniform_filter(np.nan_to_num(raised), cells) / np.where(
                known > 0.5, known, np.nan
            )

    def moved(down: int, right: int, window: Window) -> np.ndarray:
        if window not in boxes:
            return np.full(window[2:], np.nan, np.float32)
        first = cells + cells // 2
        return boxes[window][first - down :: cells, first - right :: cells][: window.rows, : window.columns]

    offsets = np.unique(np.rint(np.linspace(-1, 1, 2 * _STEPS_INSIDE + 1) * (cells // 2))).astype(int)
    for down in offsets:
        for right in offsets:
            steps = _steps(sample.stack(partial(moved, down, right)), sample.valid)
            explained = np.sum(np.einsum("derc,erc->d", image, steps) ** 2) / (np.sum(steps**2) + 1e-12)
            yield (survey.shift[0] + down / cells, survey.shift[1] + right / cells), float(explained)


def _steps(values: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """(2, rows, columns), and 0 where unknown."""
    return np.nan_to_num(across(values, np.subtract) * linked(valid)).astype(np.float32)


def _white_steps(features: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Uncorrelated, so that their squared correlations with anything add up to what they explain."""
    steps = np.array([_steps(plane, valid) for plane in features])
    steps /= np.sqrt(np.mean(steps**2, axis=(1, 2, 3), keepdims=True)) + 1e-12
    variances, directions = linalg.eigh(gram(steps.reshape(len(steps), -1)).astype(np.float64))
    return mixed((directions / np.sqrt(variances + 1e-3 * variances[-1] + 1e-12)).T, steps)
