"""The two passes over a large image: reduce it block by block, then solve it tile by tile."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ...core.errors import ImageError
from ...core.feedback import Feedback
from ...core.schemes.paper import PaperScheme, moments
from ...core.schemes.plan import Plan
from ...core.source import Source
from ...core.window import Window, cover
from .layout import CELL, Layout, Tile
from .scratch import Scratch
from .seams import SEAM, Rim, rim_of, seams_along
from .workers import Check, Workers

# Of a tile's working arrays. It is fixed, so that results do not depend on the budget, and just holds a
# square of 1024 pixels with five materials.
TILE_BYTES = 480_000_000
_BYTES_PER_VALUE = 16  # of a block and its copies
_WIDEST_HALO = 512
_LEAST_MARGIN = 64  # of a patch around a seam, as a smaller one would be mostly halo
_TEST_SIDE = 128  # of the square on which a halo is tried
_FIRST_ROUND = 0.85  # of the progress bar, as few seams need mending
_SECONDS_PER_BYTE = 3e-8  # that a tile takes, roughly; only paces the progress bar until one is done


class _Job(NamedTuple):
    tile: Tile
    planes: np.ndarray


class _Solved(NamedTuple):
    layers: np.ndarray  # of the core, after a plane that marks its valid pixels
    rim: Rim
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
        """Fill `reduced`, and return the cells that hold a valid pixel."""
        occupied = self._no_cells()
        results = self._each_block(partial(plan.reduce, self.source))
        for done, (block, planes) in enumerate(zip(self.blocks, results), 1):
            if planes is not None:
                reduced.write(block, planes)
                rows, columns = np.nonzero(planes[0])
                occupied[(rows + block.row) // CELL, (columns + block.column) // CELL] = True
            feedback.progress(done / len(self.blocks))
        if not occupied.any():
            raise ImageError("The image has no valid pixel; check its nodata, and EXTENT and MASK.")
        return [cell for cell, used in zip(cover(self.source.shape, CELL, CELL), occupied.flat) if used]

    def solve(
        self, plan: Plan, cells: list[Window], reduced: Scratch, solved: Scratch, feedback: Feedback
    ) -> tuple[int, bool]:
        """Fill `solved`; return the most iterations that a tile took, and whether all converged.

        Where tiles disagree along their border, a patch is solved over it with twice the halo, and so on.
        """
        layout = self._layout(plan, cells)
        halo, tiles = self._first_tiles(plan, layout, cells, reduced)
        iterations, converged, worst = 0, True, 0.0
        while tiles:
            this_round, feedback = feedback.part(0, _FIRST_ROUND), feedback.part(_FIRST_ROUND, 1)
            rim: Rim = []
            for tile, result in zip(tiles, self._solved(plan, tiles, reduced, this_round)):
                if result is None:
                    continue
                solved.write(tile.core, result.layers)
                rim += result.rim if plan.method.may_leave_seams else []
                iterations, converged = max(iterations, result.iterations), converged and result.converged
            seams = seams_along(rim, solved, feedback.check)
            tiles, worst = [], seams.steps.max(initial=0)
            if worst and 2 * halo <= _WIDEST_HALO and not _reweights(plan):
                boxes = layout.patches(seams.rows, seams.columns, max(halo, _LEAST_MARGIN))
                covers = [layout.cover(box, 2 * halo) for box in boxes]
                halo, tiles = 2 * halo, list(chain(*covers)) if all(covers) else []
        if worst > 2 * SEAM:
            feedback.warn(
                f"Fractions differ by up to {worst:.2g} where tiles meet, even with the widest overlap; "
                "lower LAMBDA, or use a scheme that does not reweight."
            )
        return iterations, converged

    def _no_cells(self) -> np.ndarray:
        return np.zeros([-(-length // CELL) for length in self.source.shape], bool)

    def _each_block(self, work: Callable[[Window], Any]) -> Iterator[Any]:
        pixels = max(block.rows * block.columns for block in self.blocks)
        return self.workers.map(
            partial(_brief, work),
            self.blocks,
            count=len(self.blocks),
            bytes_each=_BYTES_PER_VALUE * self.bands * pixels,
        )

    def _layout(self, plan: Plan, cells: list[Window]) -> Layout:
        occupied = self._no_cells()
        for cell in cells:
            occupied[cell.row // CELL, cell.column // CELL] = True
        # The paper's solver spreads one tile over the cores, and its reach makes small tiles wasteful.
        side = max(self.source.shape) if isinstance(plan.method, PaperScheme) else CELL
        return Layout(self.source.shape, occupied, TILE_BYTES // _bytes_per_pixel(plan), side)

    def _first_tiles(
        self, plan: Plan, layout: Layout, cells: list[Window], reduced: Scratch
    ) -> tuple[int, list[Tile]]:
        shape, halo = self.source.shape, plan.method.halo
        if not isinstance(plan.method, PaperScheme):
            return halo, [Tile(cell, cell.grown(halo, shape)) for cell in cells]
        whole = Window(0, 0, *shape)
        while not (tiles := layout.cover(whole, halo)):  # with hundreds of materials
            halo = max(halo // 2, 1)
        if len(tiles) == 1 or _reweights(plan):
            return halo, tiles
        # If every seam needed a patch, all would be solved twice. So the halo is tried on a small square.
        cell = cells[len(cells) // 2]
        core = cell._replace(rows=min(cell.rows, _TEST_SIDE), columns=min(cell.columns, _TEST_SIDE))

        def fractions(halo: int) -> np.ndarray:
            (result,) = self._solved(plan, [Tile(core, core.grown(halo, shape))], reduced, Feedback())
            return np.nan_to_num(result.layers[1 : len(plan.materials) + 1]) if result else np.zeros(1)

        near = None
        while 2 * halo <= _WIDEST_HALO and (wider := layout.cover(whole, 2 * halo)):
            near, far = fractions(halo) if near is None else near, fractions(2 * halo)
            if np.abs(near - far).max() <= SEAM:
                break
            halo, tiles, near = 2 * halo, wider, far
        return halo, tiles

    def _solved(
        self, plan: Plan, tiles: list[Tile], reduced: Scratch, feedback: Feedback
    ) -> Iterator[_Solved | None]:
        bytes_each = max(tile.outer.rows * tile.outer.columns for tile in tiles) * _bytes_per_pixel(plan)
        pace = _Pace(feedback, len(tiles), bytes_each * _SECONDS_PER_BYTE)
        jobs = (_Job(tile, reduced.read(tile.outer)) for tile in tiles)
        work = partial(_solve, plan, self.source)
        for result in self.workers.map(
            work, jobs, count=len(tiles), bytes_each=bytes_each, waiting=pace.creep
        ):
            pace.step()
            yield result


class _Pace:
    """Keeps the progress bar moving within a tile, which can take a minute and cannot say how far it is."""

    def __init__(self, feedback: Feedback, count: int, seconds_each: float) -> None:
        self._feedback, self._count, self._seconds_each = feedback, count, seconds_each
        self._done, self._start = 0, time.monotonic()
        self._last = self._start

    def step(self) -> None:
        self._done, self._last = self._done + 1, time.monotonic()
        self._seconds_each = max((self._last - self._start) / self._done, 1e-3)
        self._feedback.progress(self._done / self._count)

    def creep(self) -> None:
        waited = (time.monotonic() - self._last) / self._seconds_each
        self._feedback.progress((self._done + waited / np.hypot(1, waited)) / self._count)


def _bytes_per_pixel(plan: Plan) -> int:
    """Measured, with the tile's inputs and outputs."""
    count = len(plan.materials)
    return 70 * count + 100 if isinstance(plan.method, PaperScheme) else 160 * count


def _reweights(plan: Plan) -> bool:
    """Reweighting can tip single pixels either way, and no overlap cures that."""
    return isinstance(plan.method, PaperScheme) and plan.method.guide == "A"


def _brief(work: Callable[[Window], Any], block: Window, check: Check) -> Any:
    """A block is over too soon to need cancelling."""
    return work(block)


def _solve(plan: Plan, source: Source, job: _Job, check: Check) -> _Solved | None:
    """None if the core is all nodata, as it can be when it only cuts the corner of a cell."""
    tile = job.tile
    if not plan.inputs(job.planes)[1][tile.core.within(tile.outer).slices].any():
        return None
    layers, iterations, converged = plan.solve(job.planes, source, tile.outer, check)
    core = layers[(..., *tile.core.within(tile.outer).slices)]
    marked = np.concatenate([np.isfinite(core[:1]), core])  # as what is never written reads as 0
    return _Solved(marked, rim_of(tile, layers[: len(plan.materials)]), iterations, converged)
