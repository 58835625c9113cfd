"""What a worker does with one window of the fine grid, in each of the passes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...core.sharpening.labelling import VOID, Labeller
from ...core.sharpening.model import Model
from ...core.sharpening.posterior import SMOOTHING_REACH, fitted_priors, interpolated, normalised, smooth
from ...core.window import Window
from ..rasters.placement import Placement
from ..tiling.workers import Check
from .coarse_map import CoarseMap
from .fine_grid import centres, padded
from .layers import FineLayers

_INNER = (..., slice(SMOOTHING_REACH, -SMOOTHING_REACH), slice(SMOOTHING_REACH, -SMOOTHING_REACH))


class Labelled(NamedTuple):
    """A tile's labels and, for each of the map's pixels in `box`, how many of its cells have each label.

    After the first pass, the labels have a margin of `SMOOTHING_REACH`, and the counts are of all tiles.
    """

    tile: Window
    labels: np.ndarray
    box: Window
    counts: np.ndarray


@dataclass(frozen=True)
class TileWork:
    coarse: CoarseMap
    placement: Placement  # of the fine grid on the coarse one
    layers: FineLayers

    def has_fractions(self, window: Window) -> bool:
        box = self.box_under(window)
        return box is not None and bool((self._pixels_under(window, box) >= 0).any())

    def examples(self, most: int, window: Window, check: Check) -> np.ndarray:
        """The features of some of the window's cells that have a height, in random order."""
        features = self.layers.features(window).reshape(-1, window.rows * window.columns)
        known = np.flatnonzero(np.isfinite(features[0]))
        return features[:, np.random.default_rng(window[:2]).permutation(known)[:most]]

    def label(self, labeller: Labeller, tile: Window, check: Check) -> Labelled | None:
        """None for a tile that the map does not reach."""
        if (box := self.box_under(tile)) is None or ((pixel := self._pixels_under(tile, box)) < 0).all():
            return None
        labels = labeller.predict(self.layers.features(tile))
        labels[pixel < 0] = VOID
        known, size = labels != VOID, box.rows * box.columns
        counts = np.bincount(
            labels[known].astype(np.intp) * size + pixel[known], minlength=labeller.count * size
        )
        return Labelled(tile, labels, box, counts.astype(np.float32).reshape(-1, box.rows, box.columns))

    def sample(self, model: Model, share: float, job: Labelled, check: Check) -> np.ndarray:
        """At a random `share` of the cells that have a height: the posterior, and the map's fractions."""
        labels, fractions = job.labels[_INNER], self.coarse.read(job.box)
        drawn = (np.random.default_rng(job.tile[:2]).random(labels.shape, np.float32) < share) & (
            labels != VOID
        )
        row, column = (at[drawn] for at in np.broadcast_arrays(*self._locate(job.tile, job.box)))
        priors = interpolated(fitted_priors(fractions, job.counts, model.ratios), row, column)
        mapped = fractions.reshape(len(fractions), -1)[:, _pixels(fractions, row, column)]
        return np.stack([normalised(priors * model.ratios[:, labels[drawn]]), mapped])

    def sharpen(self, model: Model, factors: np.ndarray, job: Labelled, check: Check) -> np.ndarray:
        """The tile's fractions, NaN where the map has none."""
        fractions = self.coarse.read(job.box)
        priors = fitted_priors(fractions, job.counts, model.ratios) * factors[:, None, None]
        posterior = interpolated(priors, *self._locate(padded(job.tile, SMOOTHING_REACH), job.box))
        posterior *= model.ratios.take(job.labels, axis=1)
        posterior = np.ascontiguousarray(normalised(posterior))
        smooth(posterior, job.labels, model.affinities)
        result = posterior[_INNER].clip(0, 1)
        if (void := job.labels[_INNER] == VOID).any():
            row, column = self._locate(job.tile, job.box)
            np.copyto(result, normalised(interpolated(fractions, row, column)), where=void)
            result[:, _pixels(fractions, row, column) < 0] = np.nan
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
        row, column = self.placement.locate(*centres(window))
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
