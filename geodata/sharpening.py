"""Sharpen file to file: open, label every cell, learn what the labels mean, balance the totals, write."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..core.errors import ImageError
from ..core.feedback import Feedback
from ..core.schemes.shade import dominant
from ..core.window import Window
from .fine.coarse_map import CoarseMap
from .fine.fine_grid import fine_grid
from .fine.guide import open_guide
from .fine.layers import FineLayers
from .fine.passes import Passes
from .fine.patches import patch_under
from .fine.shifts import recorded_shifts
from .lidar.detail import survey_of
from .lidar.heights import open_heights
from .maps.fractions import open_estimate
from .rasters.grid import Extent, Grid
from .rasters.placement import Placement
from .readers.gaps import Range
from .tiling.choice import start_workers
from .tiling.scratch import Scratch
from .writing.provenance import run_metadata
from .writing.staging import PathLike, staged
from .writing.writer import RasterWriter


@dataclass(frozen=True)
class Sharpened:
    materials: tuple[str, ...]  # the bands of the output
    classes: tuple[str, ...]  # the names of the class raster's values, from 1
    grid: Grid
    cells: int  # that have data
    mean_fractions: np.ndarray


def sharpen_files(
    fractions: PathLike,
    output: PathLike,
    *,
    dsm: PathLike,
    dtm: PathLike | None = None,
    guide: PathLike | None = None,
    cell_size: float | None = None,
    classes: PathLike | None = None,
    extent: Extent | None = None,
    dsm_band: int = 1,
    dsm_nodata: Sequence[Range] = (),
    height_unit: str = "",
    threads: int | None = None,
    memory_mb: float = 1024,
    scheduler: str = "",
    feedback: Feedback | None = None,
    shade_material: str = "",
    fractions_nodata: Sequence[Range] = (),
    guide_nodata: Sequence[Range] = (),
) -> Sharpened:
    """The algorithm `sharpen` without QGIS. `cell_size` is in metres, and `extent` in the fractions' CRS."""
    feedback = feedback or Feedback(on_warning=warnings.warn)
    with ExitStack() as stack:
        opening = feedback.part(0, 0.02, "Opening the files")
        bands = open_estimate(os.fspath(fractions), fractions_nodata, shade_material, opening)
        coarse = CoarseMap(stack.enter_context(closing(bands)), extent, opening)
        grid = fine_grid(coarse, dsm, dsm_band, cell_size, opening)
        surface = open_heights(
            dsm, grid, band=dsm_band, nodata=dsm_nodata, unit=height_unit, feedback=opening
        )
        terrain = open_heights(dtm, grid, unit=height_unit, label="DTM", feedback=opening) if dtm else None
        placement = Placement(grid, coarse.grid, "INPUT", ImageError, Feedback())
        colours = open_guide(guide, guide_nodata, grid, 1 / placement.fineness, opening) if guide else None
        files = list(bands.reader.files)
        for layer in filter(None, (surface, terrain, *(colours.bands if colours else ()))):
            files += stack.enter_context(closing(layer)).files
        survey = survey_of(surface, terrain, grid, opening)
        shifts = recorded_shifts(bands.metadata, os.fspath(dsm), placement, grid, survey.pixel_m, opening)
        layers = FineLayers(replace(survey, shift=shifts.heights), colours)
        patches = partial(patch_under, coarse, placement, shifts.lookup)

        drafts = stack.enter_context(staged([output, classes], inputs=files))
        workers = start_workers(scheduler, threads, memory_mb, feedback)
        # Beside the output, because the temporary folder may be small or in memory.
        folder = os.path.dirname(drafts[0])
        scratch = [stack.enter_context(closing(Scratch(folder, each.shape))) for each in (grid, coarse.grid)]
        passes = Passes(coarse, patches, layers, stack.enter_context(closing(workers)), *scratch)

        labeller = passes.find_clusters(feedback.part(0.02, 0.08, "Studying the scene"))
        passes.label(labeller, feedback.part(0.08, 0.4, "Reading the heights"))
        model = passes.learn(labeller)
        model.describe(coarse.classes, passes.guided_share if guide else None, feedback)
        factors = passes.balance(model, feedback.part(0.42, 0.48))

        given = {"input": fractions, "dsm": dsm, "dtm": dtm, "guide": guide, "height_unit": height_unit}
        metadata = run_metadata(feedback, **given, cell_size=cell_size)
        tiles = passes.sharpen(model, factors, feedback.part(0.48, 1, "Writing the maps"))
        cells, means = _write(tiles, drafts, grid, coarse, metadata)
    return Sharpened(tuple(coarse.materials), tuple(coarse.classes), grid, cells, means)


def _write(
    tiles: Iterable[tuple[Window, np.ndarray]],
    paths: Sequence[str],
    grid: Grid,
    coarse: CoarseMap,
    metadata: Mapping[str, str],
) -> tuple[int, np.ndarray]:
    """Returns the number of cells with data, and each material's mean."""
    cells, sums = 0, np.zeros(len(coarse.materials))
    with ExitStack() as stack:
        output = stack.enter_context(RasterWriter(paths[0], grid, coarse.materials, metadata=metadata))
        classes = None
        if paths[1]:
            kind: dict[str, Any] = {"dtype": "uint8", "nodata": 0, "categories": ["", *coarse.classes]}
            classes = RasterWriter(paths[1], grid, ["dominant material"], metadata=metadata, **kind)
            stack.enter_context(classes)
        for tile, fractions in tiles:
            valid = np.isfinite(fractions[0])
            cells += int(valid.sum())
            sums += fractions[: len(sums)].sum(axis=(1, 2), where=valid, dtype=np.float64)
            output.write(tile, fractions[: len(sums)])
            if classes:
                classes.write(tile, dominant(fractions, None)[None])
    return cells, sums / cells
