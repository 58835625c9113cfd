"""Heights as `auto` sees them: moved into register, and free of datum and unit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from ..source import Source
from ..window import Window
from .ground import REACH, height_above_ground

_LARGEST_SHIFT = 3  # pixels
_SIGNIFICANT = 5.0  # standard deviations of the agreement at shifts that mean nothing


def read_heights(source: Source, window: Window, shift: tuple[int, int]) -> np.ndarray:
    """The surface and its height above ground, both moved by `shift` (down, right)."""
    moved = window._replace(row=window.row - shift[0], column=window.column - shift[1])
    outer = window.grown(_LARGEST_SHIFT + (0 if source.dtm else REACH), source.shape)
    surface = source.dsm(outer) if source.dsm else np.full(outer[2:], np.nan)
    above = surface - source.dtm(outer) if source.dtm else height_above_ground(surface)
    padded = np.pad([surface, above], [(0, 0), *[(_LARGEST_SHIFT,) * 2] * 2], constant_values=np.nan)
    corner = outer._replace(row=outer.row - _LARGEST_SHIFT, column=outer.column - _LARGEST_SHIFT)
    return padded[(..., *moved.within(corner).slices)]


def high_value(values: np.ndarray, percent: float) -> float:
    """A scale for values of which most may be 0."""
    known = values[np.isfinite(values)]
    if not (known > 0).any():
        return 1.0
    return float(max(np.percentile(known, percent), known.max() / 100))


def tents(positions: np.ndarray, count: int) -> np.ndarray:
    """Soft bins over 0..1, as (count, ...); all 0 for NaN. Hard bins would let rounding change the result."""
    knots = np.arange(count, dtype=np.float32).reshape(-1, *[1] * positions.ndim)
    return np.fmax(1 - np.abs(np.clip(positions, 0, 1).astype(np.float32) * (count - 1) - knots), 0)


@dataclass(frozen=True)
class Registration:
    matches: bool  # whether height edges fall on image edges more than by chance
    best: tuple[int, int] = (0, 0)  # the move of the heights, down and right, that fits best
    is_clear: bool = False


def register(image_steps: np.ndarray, height_steps: np.ndarray, links: np.ndarray) -> Registration:
    """Cross-correlate the sizes of the steps along the edges of both."""
    image, heights = (fft.rfft2(_ridges(steps, links)) for steps in (image_steps, height_steps))
    agreement = fft.irfft2((image * heights.conj()).sum(axis=0), links.shape[1:])
    down, right = np.meshgrid(
        *(np.rint(fft.fftfreq(n) * n).astype(int) for n in agreement.shape), indexing="ij"
    )
    near = np.maximum(np.abs(down), np.abs(right)) <= _LARGEST_SHIFT
    chance = agreement[~near].std() if not near.all() else 0
    best = np.unravel_index(np.where(near, agreement, -np.inf).argmax(), near.shape)
    if not 0 < _SIGNIFICANT * chance < agreement[best]:
        return Registration(matches=False)
    is_clear = agreement[best] - agreement[0, 0] > max(3 * chance, 0.2 * agreement[best])
    return Registration(True, (int(down[best]), int(right[best])), bool(is_clear))


def _ridges(steps: np.ndarray, links: np.ndarray) -> np.ndarray:
    """Steps, capped so that a few cliffs do not decide, less their local mean."""
    known = links & np.isfinite(steps)
    steps = np.where(known, steps, 0).astype(np.float64)
    capped = steps / (steps + high_value(steps[known], 90))
    local, share = (ndimage.uniform_filter(values, (1, 9, 9)) for values in (capped, known * 1.0))
    ridges = np.where(known, capped - local / np.maximum(share, 1e-3), 0)
    return np.where(np.abs(ridges) > 1e-3, ridges, 0)  # an even slope has only rounding errors to show
