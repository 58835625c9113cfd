"""Unmix file to file: open, prepare, reduce, solve, write."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass

import numpy as np

from ..core.band_ranges import format_bands
from ..core.diagnosis import warn_of_poor_fit
from ..core.feedback import Feedback
from ..core.height_ranges import parse_height_ranges
from ..core.options import MAX_ITERATIONS, TOLERANCE, Options
from ..core.planning import check_options, make_plan, warn_unless_converged
from ..core.selection import select_materials
from ..core.source import Source
from .cluster import Cluster
from .cube import Cube, open_cube
from .grid import Extent
from .heights import open_heights
from .images.gaps import Range
from .libraries import library_files, read_library
from .outputs import Paths, write_outputs
from .prepare import prepare
from .provenance import run_metadata
from .scratch import Scratch
from .staging import PathLike, staged
from .tiles import TiledRun
from .workers import Threads, Workers


@dataclass(frozen=True)
class Summary:
    materials: tuple[str, ...]
    shade: int | None  # its index in `materials`
    spectra: np.ndarray  # (materials, bands in use), as reflectance
    wavelengths_nm: np.ndarray | None
    cube: Cube
    settings: dict[str, object]
    pixels: int
    mean_fractions: np.ndarray
    mean_rmse: float
    iterations: int  # of the slowest tile
    converged: bool


def unmix_files(
    image: PathLike,
    endmembers: PathLike,
    output: PathLike,
    *,
    dsm: PathLike | None = None,
    dsm_band: int = 1,
    dtm: PathLike | None = None,
    scheme: str = "auto",
    smoothing: float | None = None,
    sigma_image: float | None = None,
    sigma_height: float | None = None,
    add_shade: bool = False,
    shade_material: str = "",
    class_field: str = "",
    select: str = "",
    height_ranges: str = "",
    extent: Extent | None = None,
    mask: PathLike | None = None,
    exclude_bands: str = "",
    image_scale: float | None = None,
    library_scale: float | None = None,
    image_nodata: Sequence[Range] = (),
    dsm_nodata: Sequence[Range] = (),
    rmse: PathLike | None = None,
    classes: PathLike | None = None,
    normalised: PathLike | None = None,
    edges: PathLike | None = None,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
    threads: int | None = None,
    memory_mb: float = 1024,
    scheduler: str = "",
    feedback: Feedback | None = None,
) -> Summary:
    """The algorithm `unmix` without QGIS. Options are its parameters in lower case; LAMBDA is smoothing."""
    feedback = feedback or Feedback(on_warning=warnings.warn)
    ranges = parse_height_ranges(height_ranges)
    options = Options(
        scheme,
        smoothing,
        sigma_image,
        sigma_height,
        add_shade,
        shade_material,
        ranges,
        tolerance,
        max_iterations,
    )
    check_options(options, has_dsm=bool(dsm), has_dtm=bool(dtm), feedback=feedback)
    library = read_library(endmembers, feedback=feedback)
    library = select_materials(library, class_field=class_field, select=select, feedback=feedback)

    with ExitStack() as stack:
        cube = open_cube(
            image,
            extent=extent,
            mask=mask,
            exclude_bands=exclude_bands,
            nodata=image_nodata,
            feedback=feedback,
        )
        stack.callback(cube.close)
        cube, library = prepare(
            cube, library, image_scale=image_scale, library_scale=library_scale, feedback=feedback
        )
        surface = terrain = None
        if dsm and options.uses_heights:
            surface = open_heights(dsm, cube.grid, band=dsm_band, nodata=dsm_nodata, feedback=feedback)
        if dtm and scheme == "auto":
            terrain = open_heights(dtm, cube.grid, label="DTM", feedback=feedback)
        inputs = [dsm, dtm, mask, *cube.files, *library_files(endmembers)]
        for heights in filter(None, (surface, terrain)):
            inputs += stack.enter_context(closing(heights)).files
        drafts = stack.enter_context(staged([output, rmse, classes, normalised, edges], inputs=inputs))
        readers = (layer.read if layer else None for layer in (surface, terrain))
        source = Source(cube.grid.shape, cube.read, *readers)
        workers = stack.enter_context(closing(_workers(scheduler.strip(), threads, memory_mb, feedback)))
        # Beside the output, because the temporary folder may be small or in memory.
        reduced, solved = (
            stack.enter_context(closing(Scratch(os.path.dirname(drafts[0]), source.shape))) for _ in range(2)
        )

        run = TiledRun(source, cube.blocks(), len(cube.bands), workers)
        plan = make_plan(source, library, options, moments=run.moments, feedback=feedback.part(0, 0.1))
        warn_of_poor_fit(plan.spectra, cube.sample().T, feedback)
        read = 0.3 if plan.method.halo else 0.6
        tiles = run.reduce(plan, reduced, feedback.part(0.1, read))
        iterations, converged = run.solve(plan, tiles, reduced, solved, feedback.part(read, 0.9))
        warn_unless_converged(converged, options, feedback)

        metadata = run_metadata(
            feedback,
            **plan.settings,
            input=image,
            endmembers=endmembers,
            dsm=surface and dsm,
            dtm=terrain and dtm,
            mask=mask,
            class_field=class_field,
            select=select,
            height_ranges=height_ranges,
            bands_used=format_bands(cube.bands),
            image_scale=cube.scale,
            iterations=iterations,
            converged=converged,
        )
        totals = write_outputs(Paths(*drafts), cube.grid, plan, solved, metadata, feedback.part(0.9, 1))
    described = plan.materials, plan.shade, plan.spectra, cube.wavelengths_nm, cube, plan.settings
    return Summary(*described, *totals, iterations, converged)


def _workers(scheduler: str, threads: int | None, memory_mb: float, feedback: Feedback) -> Workers:
    return Cluster(scheduler, feedback) if scheduler else Threads(threads, memory_mb, feedback)
