"""The two passes over a large image: reduce it block by block, then solve it tile by tile."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from ...core.errors import ImageError
from ...core.feedback import Feedback
from ...core.options import image_guide
from ...core.schemes.paper import moments
from ...core.schemes.plan import Plan
from ...core.source import Source
from ...core.window import Window, cover
from .scratch import Scratch
from .workers import Check, Workers

TILE = 224
_SEAM = 0.005  # the most that two tiles may differ where they meet
_TRIAL = 4  # tiles that try the first halo before the rest
_BYTES_PER_VALUE = 16  # of a block and its copies
_BYTES_PER_FRACTION = 160  # of the solver's working arrays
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
    source: Source
    blocks: list[Window]  # as the image is quickest to read
    bands: int
    workers: Workers

    def moments(self) -> Iterator[np.ndarray]:
        return self._each_block(partial(moments, self.source))

    def reduce(self, plan: Plan, reduced: Scratch, feedback: Feedback) -> list[Window]:
        """Fill `reduced`, and return the tiles that hold a valid pixel."""
        occupied = np.zeros([-(-length // TILE) for length in self.source.shape], bool)
        results = self._each_block(partial(plan.reduce, self.source))
        for done, (block, planes) in enumerate(zip(self.blocks, results), 1):
            if planes is not None:
                reduced.write(block, planes)
                rows, columns = np.nonzero(planes[0])
                occupied[(rows + block.row) // TILE, (columns + block.column) // TILE] = True
            feedback.progress(done / len(self.blocks))
        if not occupied.any():
            raise ImageError("The image has no valid pixel; check its nodata, and EXTENT and MASK.")
        return [tile for tile, used in zip(cover(self.source.shape, TILE, TILE), occupied.flat) if used]

    def solve(
        self, plan: Plan, cores: list[Window], reduced: Scratch, solved: Scratch, feedback: Feedback
    ) -> tuple[int, bool]:
        """Fill `solved`; return the most iterations that a tile took, and whether all converged.

        Tiles that disagree with a neighbour along their border are solved again with a wider halo.
        """
        rims: dict[Window, list[tuple[Window, np.ndarray]]] = {}
        halo, iterations, converged = plan.method.halo, {}, {}
        due = cores[len(cores) // 2 :][:_TRIAL] if halo and len(cores) >= 4 * _TRIAL else cores
        while due:
            share = 0.85 * (1 if rims else len(due) / len(cores))
            this_round, feedback = feedback.part(0, share), feedback.part(share, 1)
            for done, tile in enumerate(self._solved(plan, due, halo, reduced), 1):
                # Plane 0 marks what is written, as the rest of the file reads as 0.
                solved.write(tile.core, np.concatenate([np.isfinite(tile.layers[:1]), tile.layers]))
                rims[tile.core], iterations[tile.core], converged[tile.core] = tile[2:]
                this_round.progress(done / len(due))
            steps = {core: _step(rim, solved, feedback) for core, rim in rims.items()}
            seams = {core: step for core, step in steps.items() if step > _SEAM}
            due, worst = [core for core in cores if core not in rims], max(steps.values())
            if seams and (wider := self._wider(plan, halo, float(np.median(list(seams.values()))))):
                halo, due = wider, cores if due else list(seams)
        if worst > 2 * _SEAM:
            feedback.warn(
                f"Fractions differ by up to {worst:.2g} where tiles meet, even with the widest overlap; "
                "lower LAMBDA, or use a scheme that does not reweight."
            )
        return max(iterations.values()), all(converged.values())

    def _each_block(self, work: Callable[[Window], Any]) -> Iterator[Any]:
        pixels = max(block.rows * block.columns for block in self.blocks)
        return self.workers.map(
            partial(_brief, work), self.blocks, bytes_each=_BYTES_PER_VALUE * self.bands * pixels
        )

    def _solved(self, plan: Plan, cores: list[Window], halo: int, reduced: Scratch) -> Iterator[_Tile]:
        outers = (_with_halo(core, halo, self.source.shape) for core in cores)
        jobs = (_Job(core, outer, reduced.read(outer)) for core, outer in zip(cores, outers))
        bytes_each = self._fractions(plan, halo) * _BYTES_PER_FRACTION
        return self.workers.map(partial(_solve, plan, self.source), jobs, bytes_each=bytes_each)

    def _wider(self, plan: Plan, halo: int, step: float) -> int | None:
        # Reweighting can tip single pixels either way, and no overlap cures that.
        widest = 64 if image_guide(plan.options.scheme) == "A" else 512
        # Twice the halo about halves a step, which for a high one would be a wasted round.
        wanted = (4 * halo, 2 * halo) if step > 4 * _SEAM else (2 * halo,)
        return next((h for h in wanted if h <= widest and self._fractions(plan, h) <= _MOST_FRACTIONS), None)

    def _fractions(self, plan: Plan, halo: int) -> int:
        rows, columns = (min(TILE + 2 * halo, length) for length in self.source.shape)
        return rows * columns * len(plan.materials)


def _brief(work: Callable[[Window], Any], block: Window, check: Check) -> Any:
    """A block is over too soon to need cancelling."""
    return work(block)


def _solve(plan: Plan, source: Source, job: _Job, check: Check) -> _Tile:
    layers, iterations, converged = plan.solve(job.planes, source, job.outer, check)
    row, column, rows, columns = job.core
    sides = [
        *(Window(at, column, 1, columns) for at in (row - 1, row + rows)),
        *(Window(row, at, rows, 1) for at in (column - 1, column + columns)),
    ]
    rim = [
        (side, layers[(np.s_[: len(plan.materials)], *side.within(job.outer).slices)].copy())
        for side in sides
    ]
    core = layers[(..., *job.core.within(job.outer).slices)]
    return _Tile(
        job.core, core, [(side, values) for side, values in rim if values.size], iterations, converged
    )


def _with_halo(core: Window, halo: int, shape: tuple[int, int]) -> Window:
    """At the image's edges the halo grows to a length that the DCT likes, as padding would cost as much."""
    row, column, rows, columns = core.grown(halo, shape)
    up, left = (
        min(fft.next_fast_len(length, real=True) - length, start) if halo else 0
        for start, length in ((row, rows), (column, columns))
    )
    return Window(row - up, column - left, rows + up, columns + left)


def _step(rim: list[tuple[Window, np.ndarray]], solved: Scratch, feedback: Feedback) -> float:
    """The largest difference between a tile's view of its neighbours and their own."""
    feedback.check()
    views = ((values, solved.read(side)) for side, values in rim)
    steps = [np.nan_to_num(np.abs(values - own[1 : len(values) + 1]) * own[0]).max() for values, own in views]
    return float(max(steps, default=0))
