"""The passes over the fine grid: label every cell, learn what the labels mean, balance totals, sharpen."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ...core.errors import HeightError
from ...core.feedback import Feedback
from ...core.sharpening.labelling import Labeller
from ...core.sharpening.model import Model
from ...core.sharpening.posterior import REACH, SMOOTHING_REACH, balancing_factors
from ...core.window import Window, cover
from ..readers.blocks import spread_order
from ..tiling.scratch import Scratch
from ..tiling.workers import Work, Workers
from ..writing.writer import TILE
from . import tile_work
from .coarse_map import CoarseMap
from .fine_grid import padded
from .layers import FineLayers
from .patches import Patch

_SIDE = 2 * TILE
_SAMPLE_SIDE, _SAMPLE_WINDOWS = 128, 48  # of cells, to find the clusters in
_SAMPLE_CELLS = 100_000  # they give each total to about 0.1 point
_BLOCK, _BLOCKS = 16, 64  # of the map's pixels, to learn from


class Passes:
    """Only labels and their counts are kept between passes, so a tile's halo costs little at any ratio."""

    def __init__(
        self,
        coarse: CoarseMap,
        patch: Callable[..., Patch | None],
        layers: FineLayers,
        workers: Workers,
        labels: Scratch,
        counts: Scratch,
    ) -> None:
        self._coarse, self._layers, self._workers = coarse, layers, workers
        self._labels, self._counts = labels, counts
        self._patch = patch  # under a tile, with any margin
        self._tiles: list[Window] = []  # that the map reaches
        # For each block of the map, how many of its cells have a height, and how many the guide too.
        self._covered = np.zeros((2, *(-(-size // _BLOCK) for size in counts.shape)))

    def find_clusters(self, feedback: Feedback) -> Labeller:
        windows = self._sample_windows(feedback)
        self._layers = self._layers.calibrated(windows)
        work = partial(tile_work.examples, self._layers, _SAMPLE_CELLS // len(windows))
        features = np.hstack(list(self._map(work, windows, len(windows), feedback)))
        if not features.size:
            raise _no_heights()
        return Labeller.fit(features, len(self._coarse.classes))

    def label(self, labeller: Labeller, feedback: Feedback) -> None:
        tiles = cover(self._labels.shape, _SIDE, _SIDE)
        self._counts.write(Window(0, 0, 1, 1), np.zeros((labeller.count, 1, 1)))  # sets the number of planes
        work = partial(tile_work.label, self._layers, labeller)
        patches = filter(None, map(self._patch, tiles))
        for tile, labels, box, counts in self._map(work, patches, len(tiles), feedback):
            self._tiles.append(tile)
            self._labels.write(tile, labels[None])
            self._counts.write(box, self._counts.read(box) + counts)
            row, column = (np.arange(part.start, part.stop) // _BLOCK for part in box.slices)
            for covered, first in zip(self._covered, (0, labeller.first_guided)):
                np.add.at(covered, (row[:, None], column), counts[first:].sum(axis=0))
        if not self._covered.any():
            raise _no_heights()

    def learn(self, labeller: Labeller) -> Model:
        blocks, chosen = cover(self._counts.shape, _BLOCK, _BLOCK), set()
        for covered in filter(len, map(np.flatnonzero, self._covered)):
            chosen.update(covered[spread_order(len(covered))[:_BLOCKS]].tolist())
        windows = [blocks[index] for index in sorted(chosen)]
        return Model.fit(labeller, [(self._coarse.read(at), self._counts.read(at)) for at in windows])

    @property
    def guided_share(self) -> float:
        """Of the cells that have a height."""
        return float(self._covered[1].sum() / self._covered[0].sum())

    def balance(self, model: Model, feedback: Feedback) -> np.ndarray:
        """The factors on the priors that keep each material's total."""
        work = partial(tile_work.sample, model, _SAMPLE_CELLS / self._covered[0].sum())
        posterior, fractions = np.concatenate(list(self._each_tile(work, feedback)), axis=2)
        return balancing_factors(posterior, fractions.sum(axis=1, dtype=float))

    def sharpen(
        self, model: Model, factors: np.ndarray, feedback: Feedback
    ) -> Iterator[tuple[Window, np.ndarray]]:
        return zip(self._tiles, self._each_tile(partial(tile_work.sharpen, model, factors), feedback))

    def _sample_windows(self, feedback: Feedback) -> list[Window]:
        """Spread over the cells that have fractions and heights, with enough where the guide is too."""
        windows, layers = cover(self._labels.shape, _SAMPLE_SIDE, _SAMPLE_SIDE), self._layers
        found: list[Window] = []
        guided_to_find = _SAMPLE_WINDOWS // 3 if layers.guide else 0
        for window in (windows[index] for index in spread_order(len(windows))):
            feedback.check()
            if len(found) >= _SAMPLE_WINDOWS and not guided_to_find:
                break
            guided = bool(guided_to_find and layers.guide and layers.guide.covers(window))
            wanted = guided or len(found) < _SAMPLE_WINDOWS
            if wanted and layers.has_heights(window) and self._patch(window):
                found.append(window)
                guided_to_find -= guided
        if not found:
            raise _no_heights()
        return found

    def _each_tile(self, work: Work, feedback: Feedback) -> Iterator[Any]:
        return self._map(work, self._labelled_tiles(), len(self._tiles), feedback)

    def _labelled_tiles(self) -> Iterator[tile_work.Labelled]:
        # A cell is smaller than a pixel, so this margin serves the cells around the tile too.
        for patch in filter(None, (self._patch(tile, REACH + SMOOTHING_REACH) for tile in self._tiles)):
            outer = padded(patch.tile, SMOOTHING_REACH)
            inside, labels = outer.grown(0, self._labels.shape), np.zeros(outer[2:], np.uint8)
            labels[inside.within(outer).slices] = self._labels.read(inside)[0]
            yield tile_work.Labelled(patch, labels, self._counts.read(patch.box))

    def _map(self, work: Work, jobs: Iterable[Any], count: int, feedback: Feedback) -> Iterator[Any]:
        pixels_per_cell = math.prod(self._counts.shape) / math.prod(self._labels.shape)
        bytes_each = int(_SIDE**2 * (100 + 25 * len(self._coarse.classes) + 1500 * pixels_per_cell))
        results = self._workers.map(work, jobs, count=count, bytes_each=bytes_each, waiting=feedback.check)
        for done, result in enumerate(results, 1):
            feedback.progress(done / count)
            yield result


def _no_heights() -> HeightError:
    return HeightError(
        "There are no heights where INPUT has data; give a DSM, and any DTM, of the same place."
    )
