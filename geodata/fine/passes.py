"""The passes over the fine grid: learn from a sample, label every cell, balance the totals, sharpen."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ...core.errors import HeightError
from ...core.feedback import Feedback
from ...core.sharpening.likelihood import CellModel
from ...core.sharpening.posterior import REACH, SMOOTHING_REACH, balancing_factors
from ...core.window import Window, cover
from ..tiling.scratch import Scratch
from ..tiling.workers import Work, Workers
from ..writing.writer import TILE
from .layers import padded
from .tile_work import Labelled, TileWork

_SIDE = 2 * TILE
_SAMPLE_CELLS = 100_000  # they give each total to about 0.1 point


class Passes:
    """Only the labels and their counts are kept between passes, so a tile's halo costs next to nothing."""

    def __init__(self, work: TileWork, workers: Workers, labels: Scratch, counts: Scratch) -> None:
        self._work, self._workers, self._labels, self._counts = work, workers, labels, counts
        self._tiles: list[Window] = []
        self._labelled = 0  # cells

    def learn(self, windows: list[Window], feedback: Feedback) -> CellModel:
        work = partial(self._work.examples, _SAMPLE_CELLS // len(windows))
        found = [pair for pair in self._map(work, windows, len(windows), feedback) if pair]
        features, fractions = (np.concatenate(parts, axis=1) for parts in zip(*found))
        if not features.size:
            raise HeightError("DSM has no heights where INPUT has data; give heights of the same place.")
        return CellModel.fit(features, fractions)

    def label(self, model: CellModel, feedback: Feedback) -> None:
        tiles = cover(self._labels.shape, _SIDE, _SIDE)
        self._counts.write(Window(0, 0, 1, 1), np.zeros((model.ratios.shape[1], 1, 1)))  # sets the planes
        for found in filter(None, self._map(partial(self._work.label, model), tiles, len(tiles), feedback)):
            self._tiles.append(found.tile)
            self._labels.write(found.tile, found.labels[None])
            self._counts.write(found.box, self._counts.read(found.box) + found.counts)
            self._labelled += int(found.counts.sum(dtype=float))

    def balance(self, model: CellModel, feedback: Feedback) -> np.ndarray:
        """The factors on the priors that keep each material's total."""
        work = partial(self._work.sample, model.ratios, _SAMPLE_CELLS / self._labelled)
        posterior, fractions = np.concatenate(list(self._each_tile(work, feedback)), axis=2)
        return balancing_factors(posterior, fractions.sum(axis=1, dtype=float))

    def sharpen(
        self, model: CellModel, factors: np.ndarray, feedback: Feedback
    ) -> Iterator[tuple[Window, np.ndarray]]:
        return zip(self._tiles, self._each_tile(partial(self._work.sharpen, model.ratios, factors), feedback))

    def _each_tile(self, work: Work, feedback: Feedback) -> Iterator[Any]:
        return self._map(work, map(self._job, self._tiles), len(self._tiles), feedback)

    def _job(self, tile: Window) -> Labelled:
        outer, inside = padded(tile, SMOOTHING_REACH), tile.grown(SMOOTHING_REACH, self._labels.shape)
        labels = np.zeros(outer[2:], np.uint8)
        labels[inside.within(outer).slices] = self._labels.read(inside)[0]
        box = self._work.box_under(outer, REACH) or Window(0, 0, 1, 1)
        return Labelled(tile, labels, box, self._counts.read(box))

    def _map(self, work: Work, jobs: Iterable[Any], count: int, feedback: Feedback) -> Iterator[Any]:
        bytes_each = _SIDE**2 * (200 + 20 * len(self._work.coarse.classes))
        results = self._workers.map(work, jobs, count=count, bytes_each=bytes_each, waiting=feedback.check)
        for done, result in enumerate(results, 1):
            feedback.progress(done / count)
            yield result
