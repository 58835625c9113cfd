"""From the solved planes to the output rasters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from ...core.feedback import Feedback
from ...core.schemes.plan import Plan
from ...core.schemes.shade import dominant, without_shade
from ...core.schemes.uncertainty import uncertainty_against
from ...core.window import Window, cover
from ..rasters.grid import Grid
from ..tiling.scratch import Scratch
from .writer import TILE, RasterWriter


class Paths(NamedTuple):
    """Empty for an output that is not wanted."""

    abundances: str
    rmse: str
    classes: str
    normalised: str
    edges: str
    uncertainty: str


class Maps(NamedTuple):
    plan: Plan
    solved: Scratch

    def layers(self, window: Window) -> np.ndarray:
        """As `Plan.solve` gave them."""
        planes = self.solved.read(window)
        return np.where(planes[0] > 0, planes[1:], np.float32(np.nan))


class Totals(NamedTuple):
    pixels: int
    mean_fractions: np.ndarray
    mean_rmse: float


def write_outputs(
    paths: Paths, grid: Grid, maps: Maps, auto: Maps | None, metadata: Mapping[str, str], feedback: Feedback
) -> Totals:
    """`auto` gives the uncertainty where `maps` have none of their own."""
    names, shade = maps.plan.materials, maps.plan.shade
    lit = [name for index, name in enumerate(names) if index != shade]
    classes = {"dtype": "uint8", "nodata": 0, "categories": ["", *names]}

    def uncertainty_now() -> np.ndarray:
        if auto is None:
            return uncertainty
        return uncertainty_against(without_shade(fractions, shade), auto.plan, auto.layers(window))

    products: list[tuple[Any, dict[str, Any], Callable[[], np.ndarray]]] = [
        (names, {}, lambda: fractions),
        (["RMSE"], {}, lambda: rmse),
        (["dominant material"], classes, lambda: dominant(fractions, shade)[None]),
        (lit, {}, lambda: without_shade(fractions, shade)),
        (["smoothing off"], {}, lambda: edges),
        (lit, {}, uncertainty_now),
    ]
    pixels, sums = 0, np.zeros(len(names) + 1)
    with ExitStack() as stack:
        writers = [
            (stack.enter_context(RasterWriter(path, grid, bands, metadata=metadata, **options)), derive)
            for path, (bands, options, derive) in zip(paths, products)
            if path
        ]
        windows = cover(grid.shape, TILE, TILE)
        for done, window in enumerate(windows, 1):
            layers = maps.layers(window)
            fractions, rmse, edges, uncertainty = maps.plan.split(layers)
            valid = np.isfinite(layers[0])
            if valid.any():
                pixels += int(valid.sum())
                sums += layers[: len(sums)].sum(axis=(1, 2), where=valid, dtype=np.float64)
                for writer, derive in writers:
                    writer.write(window, derive())
            feedback.progress(done / len(windows))
    return Totals(pixels, sums[:-1] / pixels, float(sums[-1] / pixels))
