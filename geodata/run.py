"""Unmix file to file: open, prepare, plan, reduce, solve, write."""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass

import numpy as np

from ..core.feedback import Feedback
from ..core.heights.height_ranges import parse_height_ranges
from ..core.options import MAX_ITERATIONS, TOLERANCE, Options
from ..core.schemes.diagnosis import warn_of_poor_fit
from ..core.schemes.plan import Plan
from ..core.schemes.planning import check_options, make_plan, warn_unless_converged
from ..core.schemes.uncertainty import options_for_auto
from ..core.source import Source
from ..core.spectra.band_ranges import format_bands
from ..core.spectra.library import Library
from .images.cube import Cube
from .libraries import library_files
from .lidar.heights import open_heights
from .opening import Inputs, open_spectra, prepare_spectra
from .rasters.grid import Extent
from .readers.gaps import Range
from .source import source_of
from .tiling.choice import start_workers
from .tiling.scratch import Scratch
from .tiling.tiles import TiledRun
from .writing.outputs import Maps, Paths, write_outputs
from .writing.provenance import run_metadata
from .writing.staging import PathLike, staged

__all__ = ["Extent", "Feedback", "Range", "Summary", "unmix_files"]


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
    image_offset: float | None = None,
    wavelengths: str = "",
    height_unit: str = "",
    uncertainty: PathLike | None = None,
    sun_azimuth: float | None = None,
    sun_elevation: float | None = None,
    quality_mask: str = "auto",
) -> Summary:
    """The algorithm `unmix` without QGIS. Options are its parameters in lower case; LAMBDA is smoothing."""
    inputs = Inputs(
        image=image,
        endmembers=endmembers,
        dsm=dsm,
        dsm_band=dsm_band,
        dtm=dtm,
        class_field=class_field,
        select=select,
        extent=extent,
        mask=mask,
        exclude_bands=exclude_bands,
        image_scale=image_scale,
        library_scale=library_scale,
        image_nodata=image_nodata,
        dsm_nodata=dsm_nodata,
        image_offset=image_offset,
        wavelengths=wavelengths,
        height_unit=height_unit,
        quality_mask=quality_mask,
    )
    options = Options(
        scheme=scheme,
        smoothing=smoothing,
        sigma_image=sigma_image,
        sigma_height=sigma_height,
        add_shade=add_shade,
        shade_material=shade_material,
        height_ranges=parse_height_ranges(height_ranges),
        tolerance=tolerance,
        max_iterations=max_iterations,
        sun_azimuth=sun_azimuth,
        sun_elevation=sun_elevation,
        with_uncertainty=bool(uncertainty),
    )
    feedback = feedback or Feedback(on_warning=warnings.warn)
    check_options(options, has_dsm=bool(dsm), has_dtm=bool(dtm), feedback=feedback)

    with ExitStack() as stack:
        cube, library = open_spectra(inputs, stack, feedback.part(0.01, 0.02, "Opening the files"))
        cube, library = prepare_spectra(inputs, cube, library, feedback)
        source, files = _source(inputs, options, cube, stack, feedback)
        outputs = [output, rmse, classes, normalised, edges, uncertainty]
        drafts = Paths(*stack.enter_context(staged(outputs, inputs=files)))
        workers = stack.enter_context(closing(start_workers(scheduler, threads, memory_mb, feedback)))
        run = TiledRun(source, cube.blocks(), len(cube.bands), workers)

        # The uncertainty of any other scheme takes a run of `auto`.
        needs_auto = options.with_uncertainty and (options.scheme != "auto" or len(library.materials) == 1)
        share = 0.5 if needs_auto else 0.9
        studying = feedback.part(0.02, 0.2 * share, "Studying the scene")
        plan = make_plan(source, library, options, moments=run.moments, feedback=studying)
        warn_of_poor_fit(plan, library, cube.sample().T, feedback)

        maps, iterations, converged = _solved(run, plan, drafts, stack, feedback.part(0.2 * share, share))
        warn_unless_converged(converged, options, feedback)
        auto = None
        if needs_auto:
            auto = _run_auto(
                run, library, options, drafts, stack, feedback.part(share, 0.9, "Finding the uncertainty")
            )

        outcome = {"height_ranges": height_ranges, "iterations": iterations, "converged": converged}
        metadata = run_metadata(feedback, **plan.settings, **_given(inputs, source, cube), **outcome)
        totals = write_outputs(
            drafts, cube.grid, maps, auto, metadata, feedback.part(0.9, 1, "Writing the maps")
        )
    described = plan.materials, plan.shade, plan.spectra, cube.wavelengths_nm, cube, plan.settings
    return Summary(*described, *totals, iterations, converged)


def _source(
    inputs: Inputs, options: Options, cube: Cube, stack: ExitStack, feedback: Feedback
) -> tuple[Source, list[PathLike | None]]:
    """The image with the heights that the scheme uses, and every file that no output may replace."""
    surface = terrain = None
    if inputs.dsm and options.uses_heights:
        surface = open_heights(
            inputs.dsm,
            cube.grid,
            band=inputs.dsm_band,
            nodata=inputs.dsm_nodata,
            unit=inputs.height_unit,
            feedback=feedback,
        )
    if inputs.dtm and options.scheme == "auto":
        terrain = open_heights(inputs.dtm, cube.grid, unit=inputs.height_unit, label="DTM", feedback=feedback)
    files = [inputs.dsm, inputs.dtm, inputs.mask, *cube.files, *library_files(inputs.endmembers)]
    for heights in filter(None, (surface, terrain)):
        files += stack.enter_context(closing(heights)).files
    return source_of(cube, surface, terrain, feedback), files


def _solved(
    run: TiledRun, plan: Plan, drafts: Paths, stack: ExitStack, feedback: Feedback
) -> tuple[Maps, int, bool]:
    """Reduce, then solve. Returns the iterations too, and whether they converged."""
    # Beside the output, because the temporary folder may be small or in memory.
    folder, shape = os.path.dirname(drafts.abundances), run.source.shape
    solved, read = stack.enter_context(closing(Scratch(folder, shape))), 0.3 if plan.method.halo else 0.6
    with closing(Scratch(folder, shape)) as reduced:
        tiles = run.reduce(plan, reduced, feedback.part(0, read, "Reading the image"))
        return Maps(plan, solved), *run.solve(
            plan, tiles, reduced, solved, feedback.part(read, 1, "Unmixing")
        )


def _run_auto(
    run: TiledRun, library: Library, options: Options, drafts: Paths, stack: ExitStack, feedback: Feedback
) -> Maps:
    # The messages of `auto` are not about the user's map.
    quiet = Feedback(on_progress=feedback.on_progress, is_cancelled=feedback.is_cancelled)
    plan = make_plan(
        run.source, library, options_for_auto(options), moments=run.moments, feedback=quiet.part(0, 0.2)
    )
    return _solved(run, plan, drafts, stack, quiet.part(0.2, 1))[0]


def _given(inputs: Inputs, source: Source, cube: Cube) -> dict[str, object]:
    return {
        "input": inputs.image,
        "endmembers": inputs.endmembers,
        "dsm": source.dsm and inputs.dsm,
        "dtm": source.survey and source.survey.terrain and inputs.dtm,
        "mask": inputs.mask,
        "quality_mask": inputs.quality_mask,
        "class_field": inputs.class_field,
        "select": inputs.select,
        "bands_used": format_bands(cube.bands),
        **cube.settings,
        "height_unit": inputs.height_unit,
    }
