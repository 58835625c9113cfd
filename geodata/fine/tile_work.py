"""What a worker does with one tile of the fine grid, in each of the passes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.errors import HeightError
from ...core.feedback import Feedback
from ...core.sharpening.likelihood import CellModel
from ...core.sharpening.posterior import (
    SMOOTHING_REACH,
    fitted_priors,
    interpolated,
    normalised,
    smoothed,
)
from ...core.window import Window, cover
from ..rasters.placement import Placement
from ..readers.blocks import spread_order
from ..tiling.workers import Check
from .coarse_map import CoarseMap
from .layers import FineLayers, padded

_SAMPLE_SIDE, _SAMPLE_WINDOWS = 128, 48


class Labelled(NamedTuple):
    """A tile's labels, and for each pixel of `box`, how many of its cells have each label."""

    tile: Window
    labels: np.ndarray
    box: Window
    counts: np.ndarray


@dataclass(frozen=True)
class TileWork:
    coarse: CoarseMap
    placement: Placement  # of the fine grid on the coarse one
    layers: FineLayers

    def sample_windows(self, shape: tuple[int, int], feedback: Feedback) -> list[Window]:
        """Spread over the cells that have fractions and heights, and over those that the guide covers too."""
        windows = cover(shape, _SAMPLE_SIDE, _SAMPLE_SIDE)
        found: list[Window] = []
        guided = 0 if self.layers.guide else _SAMPLE_WINDOWS
        for window in (windows[index] for index in spread_order(len(windows))):
            feedback.check()
            if len(found) >= _SAMPLE_WINDOWS and guided >= _SAMPLE_WINDOWS // 3:
                break
            has_guide = self.layers.has_guide(window)
            if not (has_guide or len(found) < _SAMPLE_WINDOWS) or not self.layers.has_heights(window):
                continue
            if (box := self.box_under(window)) and (self._pixels_under(window, box) >= 0).any():
                found.append(window)
                guided += has_guide
        if not found:
            raise HeightError("DSM has no heights where INPUT has data; give heights of the same place.")
        return found

    def examples(self, most: int, window: Window, check: Check) -> tuple[np.ndarray, np.ndarray] | None:
        """The features of some of the window's cells, and the map's fractions there."""
        if (box := self.box_under(window)) is None:
            return None
        fractions = self.coarse.read(box)
        pixel = _pixels(fractions, *self._locate(window, box))
        features = self.layers.features(window).reshape(-1, pixel.size)
        known = np.flatnonzero((pixel.ravel() >= 0) & np.isfinite(features[0]))
        known = np.random.default_rng(window[:2]).permutation(known)[:most]
        return features[:, known], fractions.reshape(len(fractions), -1)[:, pixel.flat[known]]

    def label(self, model: CellModel, tile: Window, check: Check) -> Labelled | None:
        """None for a tile that the map does not reach."""
        if (box := self.box_under(tile)) is None:
            return None
        pixel = self._pixels_under(tile, box)
        if (pixel < 0).all():
            return None
        labels = model.predict(self.layers.features(tile))
        known, count, size = (pixel >= 0) & (labels > 0), model.ratios.shape[1], box.rows * box.columns
        counts = np.bincount(labels[known].astype(np.intp) * size + pixel[known], minlength=count * size)
        return Labelled(tile, labels, box, counts.astype(np.float32).reshape(count, box.rows, box.columns))

    def sample(self, ratios: np.ndarray, share: float, job: Labelled, check: Check) -> np.ndarray:
        """At a random `share` of the cells that have heights: the posterior, and the map's fractions."""
        fractions, inner = self.coarse.read(job.box), (slice(SMOOTHING_REACH, -SMOOTHING_REACH),) * 2
        labels, (row, column) = job.labels[inner], np.broadcast_arrays(*self._locate(job.tile, job.box))
        drawn = np.random.default_rng(job.tile[:2]).random(labels.shape, np.float32) < share
        drawn &= labels > 0
        labels, row, column = labels[drawn], row[drawn], column[drawn]
        pixel = _pixels(fractions, row, column)
        priors = interpolated(fitted_priors(fractions, job.counts, ratios), row, column)
        pair = normalised(priors * ratios[:, labels]), fractions.reshape(len(fractions), -1)[:, pixel]
        return np.stack(pair)[..., pixel >= 0]

    def sharpen(self, ratios: np.ndarray, factors: np.ndarray, job: Labelled, check: Check) -> np.ndarray:
        """The tile's fractions, NaN where the map has none."""
        fractions = self.coarse.read(job.box)
        row, column = self._locate(padded(job.tile, SMOOTHING_REACH), job.box)
        priors = fitted_priors(fractions, job.counts, ratios) * factors[:, None, None]
        posterior = normalised(interpolated(priors, row, column) * ratios.take(job.labels, axis=1))
        valid, inner = _pixels(fractions, row, column) >= 0, (slice(SMOOTHING_REACH, -SMOOTHING_REACH),) * 2
        posterior *= valid & (job.labels > 0)
        result = smoothed(posterior)
        if (void := (valid & (job.labels == 0))[inner]).any():
            np.copyto(result, interpolated(fractions, *self._locate(job.tile, job.box)), where=void)
        result = normalised(result)
        result[:, ~valid[inner]] = np.nan
        return result

    def box_under(self, window: Window, margin: int = 0) -> Window | None:
        """The map's pixels under a window of cells, with a margin of pixels."""
        lattice = (np.linspace(start, start + size, 17) for start, size in zip(window, window[2:]))
        row, column = self.placement.locate(*lattice)
        if not np.isfinite(row + column).any():
            return None
        (top, bottom), (left, right) = (
            np.clip([np.nanmin(at) - margin - 1, np.nanmax(at) + margin + 2], 0, size).astype(int).tolist()
            for at, size in zip((row, column), self.coarse.grid.shape)
        )
        return Window(top, left, bottom - top, right - left) if top < bottom and left < right else None

    def _pixels_under(self, window: Window, box: Window) -> np.ndarray:
        return _pixels(self.coarse.read(box), *self._locate(window, box))

    def _locate(self, window: Window, box: Window) -> tuple[np.ndarray, np.ndarray]:
        """The cells' centres, in pixels from the corner of `box`."""
        centres = (start + np.arange(size) + 0.5 for start, size in zip(window, window[2:]))
        row, column = self.placement.locate(*centres)
        return row - box.row, column - box.column


def _pixels(fractions: np.ndarray, row: np.ndarray, column: np.ndarray) -> np.ndarray:
    """The flat index of the pixel at each position; -1 where the map has no data."""
    valid = fractions.any(axis=0)
    index = np.pad(np.where(valid, np.arange(valid.size).reshape(valid.shape), -1), 1, constant_values=-1)
    # A point on a boundary falls to one side, whatever the rounding.
    down, across = (
        (np.nan_to_num(at, nan=-1) + 1 + 1e-6).clip(0, size + 1).astype(np.intp)
        for at, size in zip((row, column), valid.shape)
    )
    return index.take(down * index.shape[1] + across)
