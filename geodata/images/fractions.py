"""A raster with a band of fractions for each material, read on a given grid."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from ...core.errors import ImageError
from ...core.feedback import Feedback
from ...core.window import Window
from ..rasters.datasets import local_source, open_raster
from ..rasters.grid import Grid
from ..rasters.placement import Placement
from .aligned import AlignedBand
from .gaps import Range

_MOST_MATERIALS = 64
_MOST_SAMPLES_A_SIDE = 10


class Fractions:
    """`label` is the parameter that messages name. A finer raster is averaged over each pixel."""

    def __init__(
        self, source: str, grid: Grid, label: str, nodata: Sequence[Range], feedback: Feedback
    ) -> None:
        dataset = open_raster(local_source(source, ImageError), ImageError)
        numbers = range(1, dataset.RasterCount + 1)
        if not 0 < len(numbers) <= _MOST_MATERIALS:
            raise ImageError(
                f"{label} has {len(numbers)} bands; give fractions, with a band for each material."
            )
        self.names = [dataset.GetRasterBand(n).GetDescription().strip() or f"band {n}" for n in numbers]
        self._left_out: int | None = None

        own_grid = Grid.of(dataset)
        fineness = Placement(grid, own_grid, label, ImageError, Feedback()).fineness
        self._samples = int(np.clip(round(fineness), 1, _MOST_SAMPLES_A_SIDE))
        if self._samples > 1:
            feedback.note(f"{label} is finer than the estimate, and is averaged over each of its pixels.")
            x0, a, b, y0, c, d = grid.drawn_transform
            n = self._samples
            grid = Grid(grid.rows * n, grid.columns * n, (x0, a / n, b / n, y0, c / n, d / n), grid.crs_wkt)
        self._bands = [
            AlignedBand(source, grid, band=n, nodata=nodata, label=label, error=ImageError, feedback=feedback)
            for n in numbers
        ]

    @property
    def keys(self) -> list[str]:
        """The names, for comparing."""
        return [name.casefold() for name in self.names]

    @property
    def is_named(self) -> bool:
        return not any(re.fullmatch(r"(band|layer)[ _]?\d+", key) for key in self.keys)

    def divide_out(self, key: str) -> None:
        """From now on, leave out one material and scale the others to add up to 1."""
        self._left_out = self.keys.index(key)
        del self.names[self._left_out]

    def read(self, window: Window) -> np.ndarray:
        """(materials, rows, columns), NaN where there is no data."""
        n = self._samples
        fine = Window(*(n * value for value in window))
        cells = (window.rows, n, window.columns, n)
        values = np.array([band.read(fine).reshape(cells).mean(axis=(1, 3)) for band in self._bands])
        values[:, ~values.any(axis=0)] = np.nan  # no material at all is undeclared fill
        if self._left_out is not None:
            values = np.delete(values, self._left_out, axis=0)
            total = values.sum(axis=0)  # of pure shade nothing is known, so each material gets a share
            values = np.divide(values, total, out=np.full_like(values, 1 / len(values)), where=total != 0)
        return values

    def close(self) -> None:
        for band in self._bands:
            band.close()
