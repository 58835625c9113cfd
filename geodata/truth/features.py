"""Reference features: labelled points and polygons, and points and plots with measured fractions."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from ...core.errors import ParameterError
from ...core.feedback import Feedback
from ...core.window import Window
from ..maps.fractions import Fractions
from ..maps.zonal import zonal_means
from ..rasters.geometries import merged, outlines, parts
from ..rasters.grid import describe
from .fields import choose_fields, read_fractions, read_labels
from .reference import BLOCK, Batch, Features, Reference, Truth

_DISPUTED = 1.05  # a pixel that different classes cover more than this, together, has no clear label


def open_feature_truth(
    features: Features, reference: Reference, estimate: Fractions, feedback: Feedback
) -> Truth:
    if not any(features.geometries):
        raise ParameterError(
            "SAMPLES has no feature with a place in the estimate's CRS; check its CRS and any selection, and "
            "add a table of coordinates with “Add Delimited Text Layer”."
        )
    label, measured = choose_fields(features.fields, reference, estimate.names, feedback)
    geometries = features.geometries
    if measured:
        names, values = measured, read_fractions(features.fields, measured, reference.fraction_unit, feedback)
    if label:
        names, classes = read_labels(features.fields[label], feedback)
        is_class = classes == np.arange(len(names))[:, None]
        if measured:
            geometries, values = _by_place(geometries, np.where(is_class, values, np.nan))
        else:
            values = np.where(classes < 0, np.nan, is_class)
    return _Features(names, geometries, values, bool(measured), estimate, reference.min_labelled, feedback)


class _Features(Truth):
    """A point or a measured plot is one sample. Labelled polygons give each pixel its shares."""

    def __init__(
        self,
        names: list[str],
        geometries: Sequence[bytes],
        values: np.ndarray,
        is_measured: bool,
        estimate: Fractions,
        min_labelled: float,
        feedback: Feedback,
    ) -> None:
        self.names, self.is_measured, self.is_labels = names, is_measured, not is_measured
        self.codes = [int(name) if name.isdecimal() else None for name in names]
        self._grid, self._min_labelled, self._feedback = estimate.grid, min_labelled, feedback
        filled = np.flatnonzero(np.isfinite(values).any(axis=0))
        points = [(index, point) for index in filled for point in parts(geometries[index], 0)]
        polygons = {index: found for index in filled if (found := parts(geometries[index], 2))}
        used = len({index for index, _ in points} | set(polygons))
        if not used:
            raise ParameterError(
                "SAMPLES has no point or polygon with a value; check CLASS_FIELD and FRACTION_FIELDS, and "
                "buffer any lines into polygons."
            )
        if used < len(geometries):
            feedback.warn(
                f"{len(geometries) - used} of {len(geometries)} samples have no value, or are no point or "
                "polygon, and are left out."
            )
        x, y = np.array([point.GetPoint_2D() for _, point in points]).reshape(-1, 2).T
        self._points = np.floor(np.array(self._grid.to_pixels(x, y)) + 1e-6)
        self._at_points = values[:, [index for index, _ in points]]
        self._plots = outlines([geometries[index] for index in polygons], self._grid)
        self._in_plots = values[:, list(polygons)]
        self._check_places()
        by_class = [
            merged([part for index, found in polygons.items() if chosen[index] == 1 for part in found])
            for chosen in (values if self.is_labels else ())
        ]
        self._areas = outlines(by_class, self._grid)
        self.unit = "pixels" if self.is_labels and not points else "samples"

    def read(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        if not self._plots.touch(window):
            return np.empty(0), np.zeros(0, bool)
        shares = self._areas.coverage(window)
        total = shares.sum(axis=0)
        if (total > _DISPUTED).any():
            self._feedback.warn("Polygons of different classes overlap; the pixels under both are left out.")
        return shares, (total > 0) & (total <= _DISPUTED)

    def batches(self, estimate: Fractions, feedback: Feedback) -> Iterator[Batch]:
        lost = 0
        if self.is_labels and self._plots.areas.size:
            yield from super().batches(estimate, feedback)
        elif self._plots.areas.size:
            means = zonal_means(estimate, self._plots, feedback)
            kept = means.pixels >= np.maximum(self._min_labelled * self._plots.areas - 1e-6, 1e-9)
            lost += np.count_nonzero(~kept & ~self._outside_plots)
            centres = np.floor(self._plots.centres[:, kept]).clip(0, np.array(self._grid.shape)[:, None] - 1)
            for window, rows, columns, chosen in self._by_window(centres):
                at = np.flatnonzero(kept)[chosen]
                yield Batch(window, rows, columns, means.shares[:, at], self._in_plots[:, at])
        for window, rows, columns, chosen in self._by_window(self._points):
            feedback.check()
            values, valid = estimate.read_materials(window)
            lost += np.count_nonzero(~valid[rows, columns])
            batch = Batch(window, rows, columns, values[:, rows, columns], self._at_points[:, chosen])
            yield batch.only(valid[rows, columns])
        if lost:
            feedback.warn(f"{lost} samples lie where the estimate has too little data, and are left out.")

    def _by_window(self, pixels: np.ndarray) -> Iterator[tuple[Window, np.ndarray, np.ndarray, np.ndarray]]:
        """Each window with any of these pixels, their rows and columns in it, and their indices."""
        inside = np.flatnonzero(self._on_map(pixels))
        rows, columns = pixels[:, inside].astype(int)
        blocks = rows // BLOCK * self._grid.columns + columns // BLOCK
        for block in np.unique(blocks):
            here = blocks == block
            top, left = int(rows[here].min()), int(columns[here].min())
            window = Window(top, left, int(rows[here].max()) + 1 - top, int(columns[here].max()) + 1 - left)
            yield window, rows[here] - top, columns[here] - left, inside[here]

    def _on_map(self, pixels: np.ndarray) -> np.ndarray:
        return ((pixels >= 0) & (pixels < np.array(self._grid.shape)[:, None])).all(axis=0)

    def _check_places(self) -> None:
        self._outside_plots = self._plots.outside(self._grid.shape)
        outside = np.concatenate([~self._on_map(self._points), self._outside_plots])
        if outside.all():
            x, y = self._grid.to_map(*np.hstack([self._points, self._plots.centres]))
            raise ParameterError(
                f"The samples ({describe((x.min(), y.min(), x.max(), y.max()))}) lie outside the estimate "
                f"({describe(self._grid.extent)}); check the CRS of both layers."
            )
        if outside.any():
            self._feedback.warn(f"{outside.sum()} of {outside.size} samples lie outside the estimate.")


def _by_place(geometries: Sequence[bytes], values: np.ndarray) -> tuple[list[bytes], np.ndarray]:
    """Join features that measure different classes at one place. A class measured again is a new sample."""
    seen: Counter[tuple[bytes, bytes]] = Counter()
    samples: dict[tuple[bytes, int], np.ndarray] = {}
    for wkb, column in zip(geometries, values.T):
        what = (wkb, np.isnan(column).tobytes())
        seen[what] += 1
        samples[wkb, seen[what]] = np.fmax(samples.get((wkb, seen[what]), column), column)
    return [wkb for wkb, _ in samples], np.array(list(samples.values())).T
