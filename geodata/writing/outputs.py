"""From the solved planes to the output rasters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from ...core.feedback import Feedback
from ...core.schemes.plan import Plan
from ...core.schemes.shade import dominant, without_shade
from ...core.window import cover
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


class Totals(NamedTuple):
    pixels: int
    mean_fractions: np.ndarray
    mean_rmse: float


def write_outputs(
    paths: Paths, grid: Grid, plan: Plan, solved: Scratch, metadata: Mapping[str, str], feedback: Feedback
) -> Totals:
    names, shade = plan.materials, plan.shade
    lit = [name for index, name in enumerate(names) if index != shade]
    classes = {"dtype": "uint8", "nodata": 0, "categories": ["", *names]}
    products: list[tuple[Any, dict[str, Any], Callable[[np.ndarray], np.ndarray]]] = [
        (names, {}, lambda layers: layers[:-2]),
        (["RMSE"], {}, lambda layers: layers[-2:-1]),
        (["dominant material"], classes, lambda layers: dominant(layers[:-2], shade)[None]),
        (lit, {}, lambda layers: without_shade(layers[:-2], shade)),
        (["smoothing off"], {}, lambda layers: layers[-1:]),
    ]
    pixels, sums = 0, np.zeros(len(names) + 2)
    with ExitStack() as stack:
        writers = [
            (stack.enter_context(RasterWriter(path, grid, bands, metadata=metadata, **options)), derive)
            for path, (bands, options, derive) in zip(paths, products)
            if path
        ]
        windows = cover(grid.shape, TILE, TILE)
        for done, window in enumerate(windows, 1):
            planes = solved.read(window)
            valid, layers = planes[0] > 0, planes[1:]
            if valid.any():
                pixels += int(valid.sum())
                sums += layers.sum(axis=(1, 2), where=valid, dtype=np.float64)
                layers[:, ~valid] = np.nan
                for writer, derive in writers:
                    writer.write(window, derive(layers))
            feedback.progress(done / len(windows))
    return Totals(pixels, sums[:-2] / pixels, float(sums[-2] / pixels))
