"""Reference rasters: a band of fractions for each material, or one band of class codes."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress

import numpy as np
from osgeo import gdal

from ...core.errors import ImageError
from ...core.feedback import Feedback
from ...core.window import Window
from ..maps.class_names import Legend
from ..maps.fractions import Bands, Fractions
from ..maps.overlay import Overlay
from ..rasters.datasets import gdal_errors
from ..rasters.grid import describe
from ..readers.blocks import file_blocks
from .names import find, is_anonymous
from .reference import MOST_CLASSES, Reference, Truth


def holds_only_features(source: str) -> bool:
    with suppress(ImageError), gdal_errors(ImageError, source):
        dataset = gdal.OpenEx(source, gdal.OF_RASTER | gdal.OF_VECTOR) if os.path.isfile(source) else None
        return dataset is not None and dataset.GetLayerCount() > 0 and not dataset.RasterCount
    return False


def open_raster_truth(
    reference: Reference, estimate: Fractions, files: ExitStack, feedback: Feedback
) -> Truth:
    bands = files.enter_context(closing(Bands(reference.raster, "REFERENCE", reference.nodata)))
    overlay = Overlay(bands, estimate.grid, feedback)
    if overlay.area is None:
        raise ImageError(
            f"The estimate ({describe(estimate.grid.extent)}) and the reference "
            f"({describe(bands.grid.extent)}) have no valid pixel in common; check their CRS and extents."
        )
    if overlay.fineness > 1.25:
        feedback.note("REFERENCE is finer than the estimate, and is averaged over each of its pixels.")
    elif overlay.fineness < 0.8:
        feedback.warn(
            "REFERENCE is coarser than the estimate, so detail within its pixels counts as error; for a fair "
            "figure, average the estimate to the reference's pixels first."
        )
    legends = [
        {code: name for code, name in legend.items() if not is_anonymous(name)}
        for legend in (*bands.legends, reference.legend)
    ]
    name = bands.names[0]
    is_one_material = not (any(legends) or is_anonymous(name)) and find(name, estimate.names) is not None
    codes = None if len(bands.names) > 1 or is_one_material else _codes(bands, overlay.area, feedback)
    is_mask = codes == [0, 1] and reference.material and len(estimate.materials) > 2
    if codes is None or (is_mask and not (any(legends) or reference.pairs)):
        fractions = Fractions(reference.raster, "REFERENCE", reference.nodata, feedback)
        files.callback(fractions.close)
        return _FractionRaster(fractions, Overlay(fractions, estimate.grid, feedback), reference.min_labelled)
    return _ClassRaster(overlay, codes, _likeliest(legends, codes, estimate.names, reference.pairs))


def _likeliest(legends: list[Legend], codes: list[int], materials: Sequence[str], pairs: str) -> Legend:
    """The one with the most names that PAIRS or the estimate has; among equals, the first that has any."""

    def worth(legend: Legend) -> tuple[int, int, bool]:
        names = {legend[code].casefold() for code in codes if code in legend}
        named = {find(name, materials) for name in names} - {None}
        return len(names & typed - own), len(named), bool(names)

    typed = {word.strip(' \t"“”').casefold() for word in re.split(r"[=,;\n]", pairs)}
    own = set(map(str.casefold, materials))
    return max(legends, key=worth)


class _FractionRaster(Truth):
    def __init__(self, bands: Fractions, overlay: Overlay, min_labelled: float) -> None:
        self.names, self.codes = bands.names, range(1, len(bands.names) + 1)
        self.is_measured = len(bands.names) == 1
        self._overlay, self._least = overlay, max(min_labelled - 1e-9, 1e-9)

    def read(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        means, shares = self._overlay.mean(window)
        return means, shares >= self._least


class _ClassRaster(Truth):
    is_labels = True

    def __init__(self, overlay: Overlay, codes: list[int], names: dict[int, str]) -> None:
        self.names, self.codes = [names.get(code, str(code)) for code in codes], codes
        self._overlay, self._sorted = overlay, np.array(codes)

    def read(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        shares = np.zeros((len(self.names), window.rows, window.columns), np.float32)
        for part, values, valid in self._overlay.under(window) if self.names else ():
            classes = np.searchsorted(self._sorted, values[0]).clip(None, len(self.names) - 1)
            pixels = np.arange(part.rows * part.columns).reshape(part.rows, 1, part.columns, 1)
            cells = (classes * pixels.size + pixels)[valid & (self._sorted[classes] == values[0])]
            counts = np.bincount(cells, minlength=len(self.names) * pixels.size)
            shares[(slice(None), *part.slices)] = counts.reshape(-1, part.rows, part.columns)
        return shares / float(self._overlay.samples**2), shares.any(axis=0)


def _codes(bands: Bands, area: Window, feedback: Feedback) -> list[int] | None:
    """The values that occur, rising; None if they are not all whole numbers."""
    found: set[float] = set()
    for window in file_blocks(bands.reader, area):
        feedback.check()
        values, valid = bands.read(window)
        present = np.unique(values[0][valid])
        if (present % 1).any():
            return None
        found.update(present[: MOST_CLASSES + 1].tolist())
        if len(found) > MOST_CLASSES:
            raise ImageError(
                f"REFERENCE has one band with more than {MOST_CLASSES} different values; give class codes, "
                "or a band of fractions from 0 to 1 for each material."
            )
    return sorted(map(int, found))
