"""The two passes over a large image: reduce it block by block, then solve it tile by tile."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..core.feedback import Feedback
from ..core.options import image_guide
from ..core.plan import Plan
from ..core.source import Source
from ..core.window import Window, cover
from .scratch import Scratch
from .workers import Check, Workers

TILE = 224
_SEAM = 0.005  # the most that two tiles may differ where they meet
_BYTES_PER_FRACTION = 200  # of the solver's working arrays
_MOST_FRACTIONS = 3_000_000  # in one tile with its halo; fixed, so that results do not depend on the budget


class _Job(NamedTuple):
    core: Window
    outer: Window
    planes: np.ndarray


class _Tile(NamedTuple):
    core: Window
    layers: np.ndarray
    rim: list[tuple[Window, np.ndarray]]  # its own fractions for the pixels just outside the core
    iterations: int
    converged: bool


@dataclass(frozen=True)
class TiledRun:
    plan: Plan
    source: Source
    workers: Workers

    def reduce(self, blocks: list[Window], reduced: Scratch, feedback: Feedback) -> list[Window]:
        """Fill `reduced`, and return the tiles that hold a valid pixel."""
        tiles = cover(self.source.shape, TILE, TILE)
        occupied = np.zeros([-(-length // TILE) for length in self.source.shape], bool)
        results = self.workers.map(
            partial(_reduce, self.plan, self.source),
            blocks,
            bytes_each=block_bytes(blocks, self.plan.spectra.shape[1]),
        )
        for done, (block, planes) in enumerate(zip(blocks, results), 1):
            if planes is not None:
                reduced.write(block, planes)
                rows, columns = np.nonzero(planes[0])
                occupied[(rows + block.row) // TILE, (columns + block.column) // TILE] = True
            feedback.progress(done / len(blocks))
        return [tile for tile, used in zip(tiles, occupied.flat) if used]

    def solve(
        self, cores: list[Window], reduced: Scratch, solved: Scratch, feedback: Feedback
    ) -> tuple[int, bool]:
        """Fill `solved`; return the most iterations that a tile took, and whether all converged.

        Tiles that disagree with a neighbour along their border are solved again with twice the halo.
        """
        halo, share = self.plan.method.halo, 0.85
        # Reweighting can tip single pixels either way, and no overlap cures that.
        widest = 64 if image_guide(self.plan.options.scheme) == "A" else 512
        rims, iterations, converged = {}, {}, {}
        while cores:
            for done, tile in enumerate(self._solved(cores, halo, reduced), 1):
                # Plane 0 marks what is written, as the rest of the file reads as 0.
                solved.write(tile.core, np.concatenate([np.isfinite(tile.layers[:1]), tile.layers]))
                rims[tile.core], iterations[tile.core], converged[tile.core] = tile[2:]
                feedback.progress(1 - share / 0.85 + share * done / len(cores))
            steps = {core: _step(rim, solved) for core, rim in rims.items()}
            cores = [core for core, step in steps.items() if step > _SEAM]
            halo, share = 2 * halo, 0.15 * share
            if cores and (halo > widest or self._fractions(halo) > _MOST_FRACTIONS):
                if (worst := max(steps.values())) > 2 * _SEAM:
                    feedback.warn(
                        f"Fractions differ by up to {worst:.2g} where tiles meet, even with the widest overlap; "
                        "lower LAMBDA, or use a scheme that does not reweight."
                    )
                break
        return max(iterations.values(), default=0), all(converged.values())

    def _solved(self, cores: list[Window], halo: int, reduced: Scratch) -> Iterator[_Tile]:
        outers = (_with_halo(core, halo, self.source.shape) for core in cores)
        jobs = (_Job(core, outer, reduced.read(outer)) for core, outer in zip(cores, outers))
        return self.workers.map(
            partial(_solve, self.plan, self.source),
            jobs,
            bytes_each=self._fractions(halo) * _BYTES_PER_FRACTION,
        )

    def _fractions(self, halo: int) -> int:
        rows, columns = (min(TILE + 2 * halo, length) for length in self.source.shape)
        return rows * columns * len(self.plan.materials)


def block_bytes(blocks: list[Window], bands: int) -> int:
    """Roughly what working on one block takes: a few copies of it."""
    return 16 * bands * max(block.rows * block.columns for block in blocks)


def _reduce(plan: Plan, source: Source, block: Window, check: Check) -> np.ndarray | None:
    return plan.reduce(source, block)


def _solve(plan: Plan, source: Source, job: _Job, check: Check) -> _Tile:
    layers, iterations, converged = plan.solve(job.planes, source, job.outer, check)
    row, column, rows, columns = job.core
    sides = [
        *(Window(at, column, 1, columns) for at in (row - 1, row + rows)),
        *(Window(row, at, rows, 1) for at in (column - 1, column + columns)),
    ]
    rim = [(side, layers[(np.s_[:-2], *side.within(job.outer).slices)].copy()) for side in sides]
    core = layers[(..., *job.core.within(job.outer).slices)]
    return _Tile(
        job.core, core, [(side, values) for side, values in rim if values.size], iterations, converged
    )


def _with_halo(core: Window, halo: int, shape: tuple[int, int]) -> Window:
    """At the image's far edges the halo grows to a length that the DCT likes, which padding would cost too."""
    row, column, rows, columns = core.grown(halo, shape)
    up, left = (
        min(fft.next_fast_len(length, real=True) - length, start) if halo else 0
        for start, length in ((row, rows), (column, columns))
    )
    return Window(row - up, column - left, rows + up, columns + left)


def _step(rim: list[tuple[Window, np.ndarray]], solved: Scratch) -> float:
    """The largest difference between a tile's view of its neighbours and their own."""
    steps = [np.nan_to_num(np.abs(values - solved.read(side)[1:-2])).max() for side, values in rim]
    return float(max(steps, default=0))
