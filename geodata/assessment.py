"""Compares a raster of estimated fractions with reference data, on the estimate's grid."""

from __future__ import annotations

import csv
import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.accuracy import Tally
from ..core.errors import ParameterError
from ..core.feedback import Feedback
from ..core.simulate.scene import beside_steps
from ..core.window import Window
from .images.mask import select
from .libraries.table import as_text
from .lidar.heights import open_heights
from .maps.fractions import Fractions
from .rasters.grid import Grid
from .readers.aligned import AlignedBand
from .truth.comparison import Comparison
from .truth.reference import Reference


@dataclass(frozen=True)
class Assessment:
    rmse_whole: float
    rmse_edges: float | None
    mae: float
    wrong_dominant: float | None
    places: int
    unit: str  # what the places are: "pixels" or "samples"
    materials: list[dict[str, Any]]  # a row for each of the reference's; None for an unknown figure
    unpaired: list[str]
    scatter: np.ndarray  # counts by material, true fraction and estimated fraction
    confusion: np.ndarray | None  # counts by the largest true and the largest estimated material
    estimated: list[str]  # its columns: the partners of its rows, then any others

    def write_csv(self, path: str) -> None:
        _write_table(path, [list(self.materials[0]), *(list(row.values()) for row in self.materials)])

    def write_confusion(self, path: str) -> None:
        """Only the heading, if there is no confusion matrix."""
        counts = [] if self.confusion is None else self.confusion.tolist()
        rows = ([row["material"], *line] for row, line in zip(self.materials, counts))
        _write_table(path, [["reference \\ estimate", *self.estimated], *rows])


def assess(
    found: Fractions,
    reference: Reference,
    *,
    compare_shade: bool = True,
    edges: str = "",
    dsm: str = "",
    edge_step: float = 2.0,
    height_unit: str = "",
    mask: str = "",
    feedback: Feedback,
) -> Assessment:
    with ExitStack() as files:
        selection = select(found.reader, Window(0, 0, *found.grid.shape), mask, feedback)
        opening = feedback.part(0, 0.1, "Reading the reference")
        comparison = Comparison(found, reference, files, opening, compare_shade=compare_shade)
        read_edges = _edge_reader(files, found.grid, edges, dsm, edge_step, height_unit, feedback)

        whole, at_edges = (Tally(comparison.bands, len(found.materials)) for _ in range(2))
        for batch in comparison.batches(feedback.part(0.1, 1, "Comparing")):
            batch = batch.only(selection.kept(batch.window)[batch.rows, batch.columns])
            whole.add(batch.estimate, batch.truth)
            batch = batch.only(read_edges(batch.window)[batch.rows, batch.columns])
            at_edges.add(batch.estimate, batch.truth)

    if not whole.places:
        raise comparison.nothing_in_common()
    if (edges or dsm) and not at_edges.places:
        feedback.warn("No compared pixel lies on an edge, so there is no RMSEe; check EDGES or EDGE_STEP.")
    has_dominant = comparison.has_dominant and whole.confusion.any()
    if not has_dominant:
        feedback.note("The reference does not tell the largest material, so there is no confusion matrix.")
    order = list(dict.fromkeys([*comparison.bands, *range(len(found.materials))]))
    estimated = [found.materials[band] for band in order]
    rmse, mae = whole.overall()
    return Assessment(
        rmse_whole=rmse,
        rmse_edges=at_edges.overall()[0] if at_edges.places else None,
        mae=mae,
        wrong_dominant=whole.wrong_dominant() if has_dominant else None,
        places=whole.places,
        unit=comparison.unit,
        materials=_rows(comparison.materials, estimated, whole, at_edges),
        unpaired=comparison.unpaired,
        scatter=whole.scatter,
        confusion=whole.confusion[:, order] if has_dominant else None,
        estimated=estimated,
    )


def _rows(names: list[str], estimated: list[str], whole: Tally, at_edges: Tally) -> list[dict[str, Any]]:
    figures = whole.figures()
    figures = {"rmse": figures["rmse"], "rmse_edges": at_edges.figures()["rmse"], **figures}
    return [
        {
            "material": name,
            "estimated_as": estimated[index],
            **{key: None if math.isnan(each[index]) else float(each[index]) for key, each in figures.items()},
            "count": int(figures["count"][index]),
        }
        for index, name in enumerate(names)
    ]


def _write_table(path: str, rows: Iterable[Sequence[object]]) -> None:
    with open(path, "w", newline="", encoding="utf-8-sig") as stream:
        csv.writer(stream).writerows(
            [as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
        )


def _edge_reader(
    files: ExitStack, grid: Grid, edges: str, dsm: str, step: float, unit: str, feedback: Feedback
) -> Callable[[Window], np.ndarray]:
    if edges:
        marks = AlignedBand(edges, grid, label="EDGES", error=ParameterError, feedback=feedback)
        files.callback(marks.close)
        return lambda window: marks.read(window) >= 0.5
    if not dsm:
        return lambda window: np.zeros((window.rows, window.columns), bool)
    heights = files.enter_context(closing(open_heights(dsm, grid, unit=unit, feedback=feedback)))

    def read(window: Window) -> np.ndarray:
        around = window.grown(1, grid.shape)
        return beside_steps(heights.read(around), step)[window.within(around).slices]

    return read
