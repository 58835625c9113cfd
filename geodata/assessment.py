"""Compares a raster of estimated fractions with a reference, on the estimate's grid."""

from __future__ import annotations

import csv
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..core.accuracy import Tally
from ..core.errors import ImageError, ParameterError
from ..core.feedback import Feedback
from ..core.simulate.scene import beside_steps
from ..core.spectra.selection import listing
from ..core.window import Window, cover
from .images.aligned import AlignedBand
from .images.formats import open_image
from .images.fractions import Fractions
from .images.gaps import Range
from .images.mask import select
from .libraries.table import as_text
from .lidar.heights import open_heights
from .rasters.grid import Grid

_BLOCK = 256


@dataclass(frozen=True)
class Assessment:
    rmse_whole: float
    rmse_edges: float | None
    wrong_dominant: float
    pixels: int
    materials: list[dict[str, str | float | None]]  # a row for each of the reference's

    def write_csv(self, path: str) -> None:
        with open(path, "w", newline="", encoding="utf-8-sig") as stream:
            writer = csv.writer(stream)
            writer.writerow(self.materials[0])
            for row in self.materials:
                writer.writerow(as_text(value) if isinstance(value, str) else value for value in row.values())


def assess(
    estimate: str,
    reference: str,
    *,
    match: str = "auto",
    edges: str = "",
    dsm: str = "",
    edge_step: float = 2.0,
    mask: str = "",
    estimate_nodata: tuple[Range, ...] = (),
    reference_nodata: tuple[Range, ...] = (),
    feedback: Feedback,
) -> Assessment:
    """`match` pairs the bands: "name", "order", "best-fit", or "auto" for the first of them that applies."""
    with ExitStack() as files:
        reader = files.enter_context(closing(open_image(estimate, Feedback())[0]))
        grid = reader.grid
        selection = select(reader, Window(0, 0, *grid.shape), mask, feedback)
        found = files.enter_context(closing(Fractions(estimate, grid, "INPUT", estimate_nodata, feedback)))
        true = files.enter_context(
            closing(Fractions(reference, grid, "REFERENCE", reference_nodata, feedback))
        )
        if "shade" in found.keys and "shade" not in true.keys and len(found.keys) == len(true.keys) + 1:
            feedback.note("The reference has no shade, so the estimate's shade is divided out.")
            found.divide_out("shade")
        paired = _pair_up(found, true, match, feedback)
        read_edges = _edge_reader(files, grid, edges, dsm, edge_step, feedback)

        whole, at_edges = (Tally(len(found.names), len(true.names)) for _ in range(2))
        windows = cover(grid.shape, _BLOCK, _BLOCK)
        for number, window in enumerate(windows):
            feedback.progress(number / len(windows))
            estimated, expected = found.read(window), true.read(window)
            valid = selection.kept(window) & np.isfinite(estimated.sum(axis=0) + expected.sum(axis=0))
            for tally, chosen in ((whole, valid), (at_edges, valid & read_edges(window))):
                tally.add(estimated[:, chosen], expected[:, chosen])

    _check_comparable(whole, feedback)
    if (edges or dsm) and not at_edges.pixels:
        feedback.warn("No compared pixel lies on an edge, so there is no RMSEe; check EDGES or EDGE_STEP.")
    if paired is None:
        paired = linear_sum_assignment(whole.squared_errors.T)[1]
        pairs = (f"{found.names[band]} as {name}" for band, name in zip(paired, true.names))
        feedback.note(f"Bands are paired by best fit: {listing(pairs, most=40)}.")
    means, true_means = whole.means
    rows: list[dict[str, str | float | None]] = [
        {
            "material": true.names[index],
            "estimated_as": found.names[band],
            "rmse": float(whole.rmse(paired)[index]),
            "rmse_edges": float(at_edges.rmse(paired)[index]) if at_edges.pixels else None,
            "bias": float(means[band] - true_means[index]),
            "mean_estimate": float(means[band]),
            "mean_reference": float(true_means[index]),
        }
        for index, band in enumerate(paired)
    ]
    rmse_edges = at_edges.overall_rmse(paired) if at_edges.pixels else None
    return Assessment(
        whole.overall_rmse(paired), rmse_edges, whole.wrong_dominant(paired), whole.pixels, rows
    )


def _pair_up(found: Fractions, true: Fractions, match: str, feedback: Feedback) -> np.ndarray | None:
    """The estimated band of each reference band, or None if that is left to the best fit."""
    if len(found.keys) < len(true.keys):
        raise ImageError(
            f"The reference has {len(true.keys)} materials and the estimate only {len(found.keys)}; "
            "unmix with a spectrum for each of the reference's materials."
        )
    missing = [name for name, key in zip(true.names, true.keys) if found.keys.count(key) != 1]
    if match in ("auto", "name") and not missing and true.is_named and found.is_named:
        paired = np.array([found.keys.index(key) for key in true.keys])
        if others := [name for name, key in zip(found.names, found.keys) if key not in true.keys]:
            feedback.warn(f"The reference lacks {listing(others)}, left out of the comparison.")
        return paired
    if match == "name":
        raise ParameterError(
            f"The reference's bands ({listing(true.names)}) are not all named as the estimate's are "
            f"({listing(found.names)}); set MATCH to order or best-fit."
        )
    if match == "best-fit" or (match == "auto" and true.is_named and found.is_named):
        return None
    if len(found.keys) > len(true.keys):
        raise ParameterError(
            f"The estimate has {len(found.keys)} bands and the reference {len(true.keys)}, so they cannot "
            "be paired in order; give a reference with a band of fractions for each material."
        )
    if match == "auto":
        feedback.note("The bands have no names to pair them by, so they are paired in order (see MATCH).")
    return np.arange(len(true.keys))


def _edge_reader(
    files: ExitStack, grid: Grid, edges: str, dsm: str, step: float, feedback: Feedback
) -> Callable[[Window], np.ndarray]:
    if edges:
        marks = AlignedBand(edges, grid, label="EDGES", error=ParameterError, feedback=feedback)
        files.callback(marks.close)
        return lambda window: marks.read(window) >= 0.5
    if not dsm:
        return lambda window: np.zeros((window.rows, window.columns), bool)
    heights = files.enter_context(closing(open_heights(dsm, grid, feedback=feedback)))

    def read(window: Window) -> np.ndarray:
        around = window.grown(1, grid.shape)
        return beside_steps(heights.read(around), step)[window.within(around).slices]

    return read


def _check_comparable(tally: Tally, feedback: Feedback) -> None:
    if not tally.pixels:
        raise ImageError(
            "The estimate and the reference have no valid pixel in common; check their CRS and extents."
        )
    for label, means in zip(("INPUT", "REFERENCE"), tally.means):
        if not 0 <= means.sum() <= 1.5:
            raise ImageError(
                f"The bands of {label} add up to {means.sum():.4g} on average, not 1; give a band of "
                "fractions from 0 to 1 for each material, not percentages or class numbers."
            )
        if abs(means.sum() - 1) > 0.05:
            feedback.warn(f"The bands of {label} add up to {means.sum():.2f} on average, not 1.")
