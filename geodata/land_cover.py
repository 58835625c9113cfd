"""Map land cover, file to file: a first map by rules, samples from it, then Unmix and Sharpen."""

from __future__ import annotations

import math
import os
import tempfile
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.errors import HeightError, ParameterError
from ..core.feedback import Feedback
from ..core.heights.survey import Survey
from ..core.landcover.first_map import FirstMap
from ..core.landcover.indices import Thresholds, band_groups, indices_of
from ..core.landcover.rules import COVERS, ROOF, combined, mixing_at
from ..core.landcover.samples import Sampler
from ..core.overlap import Overlap
from ..core.spectra.library import Library
from ..core.window import Window
from .fine.fine_grid import LEAST_RATIO
from .images.cube import Cube, open_cube
from .libraries.writing import check_library_output, write_draft
from .lidar.heights import Heights, open_heights
from .maps.fractions import Bands
from .rasters.grid import Extent
from .readers.gaps import Range
from .readers.inventory import files_behind
from .run import unmix_files
from .sampling import on_all_bands
from .sharpening import sharpen_files
from .surface import ShadowMask, height_attribute, overlap_of, tell_ground, tell_scale
from .writing.cover_maps import add_metadata, tiles, write_coarser, write_cover
from .writing.provenance import run_metadata
from .writing.staging import PathLike, staged
from .writing.writer import RasterWriter

_COARSEST_HEIGHTS_M = 8.0
_SHARP_M = 2.0  # in wider pixels, the outlines of sound heights often go unseen


def land_cover_files(
    image: PathLike,
    output: PathLike,
    *,
    dsm: PathLike,
    dtm: PathLike | None = None,
    guide: PathLike | None = None,
    cell_size: float | None = None,
    classes: PathLike | None = None,
    library: PathLike | None = None,
    dsm_band: int = 1,
    height_unit: str = "",
    extent: Extent | None = None,
    mask: PathLike | None = None,
    exclude_bands: str = "",
    wavelengths: str = "",
    quality_mask: str = "auto",
    image_scale: float | None = None,
    image_offset: float | None = None,
    image_nodata: Sequence[Range] = (),
    dsm_nodata: Sequence[Range] = (),
    guide_nodata: Sequence[Range] = (),
    feedback: Feedback | None = None,
) -> Library:
    """The algorithm `maplandcover` without QGIS. Returns the spectra that it drew from the scene."""
    feedback = feedback or Feedback(on_warning=warnings.warn)
    reading: dict[str, Any] = {
        "extent": extent,
        "mask": mask,
        "exclude_bands": exclude_bands,
        "wavelengths": wavelengths,
        "quality_mask": quality_mask,
    }
    heights: dict[str, Any] = {
        "dsm": dsm,
        "dtm": dtm,
        "dsm_band": dsm_band,
        "dsm_nodata": dsm_nodata,
        "height_unit": height_unit,
    }
    with ExitStack() as stack:
        opening = feedback.part(0, 0.02, "Opening the files")
        cube = open_cube(
            image, nodata=image_nodata, scale=image_scale, offset=image_offset, feedback=opening, **reading
        )
        stack.callback(cube.close)
        band_groups(cube.wavelengths_nm)
        cube.calibration.tell(feedback)
        surface = open_heights(
            dsm, cube.grid, band=dsm_band, nodata=dsm_nodata, unit=height_unit, feedback=opening
        )
        terrain = (
            open_heights(dtm, cube.grid, unit=height_unit, label="DTM", feedback=opening) if dtm else None
        )
        files = [*cube.files, *files_behind(os.fspath(guide or ""))]
        for layer in filter(None, (surface, terrain)):
            files += stack.enter_context(closing(layer)).files
        if library:
            check_library_output(library, inputs=files, others=[output, classes or ""])
        drafts = stack.enter_context(staged([output, classes, library], inputs=files))
        # Beside the output, because the temporary folder may be small or in memory.
        scratch = stack.enter_context(tempfile.TemporaryDirectory(dir=os.path.dirname(drafts[0])))
        first, spectra_file, unmixed, coarse = (
            os.path.join(scratch, name) for name in ("first.tif", "spectra.csv", "unmixed.tif", "cover.tif")
        )

        # Samples keep clear of edges, so need no registration. Unmix does it later, on surer evidence.
        overlap = overlap_of(cube, surface, terrain, feedback.part(0.02, 0.08, "Studying the scene"))
        pixel_m = overlap.survey.pixel_m
        scale = _cell_scale(pixel_m, surface, cell_size)
        if guide and scale >= 1:
            feedback.warn("GUIDE was not used, as it helps only where the map is finer than the image.")
        first_map = _fit_first_map(cube, overlap.survey, feedback)
        spectra = _sample(first_map, cube, first, feedback.part(0.08, 0.25, "Choosing samples"))
        _check_heights(overlap, COVERS[ROOF] in spectra.names, feedback)
        write_draft(spectra, spectra_file, spectra_file)
        if library:
            write_draft(spectra, drafts[2], library)

        # Unmix would repeat what was said of the files, and advise on a library that the user did not make.
        unmixing = feedback.part(0.25, 0.6 if scale < 1 else 0.9, "Unmixing")
        unmix_files(
            image,
            spectra_file,
            unmixed,
            image_nodata=image_nodata,
            image_scale=image_scale,
            image_offset=image_offset,
            feedback=Feedback(on_progress=unmixing.on_progress, is_cancelled=feedback.is_cancelled),
            **reading,
            **heights,
        )
        writing = feedback.part(*((0.6, 0.65) if scale < 1 else (0.9, 1)))
        with closing(Bands(first, "first map")) as rules, closing(Bands(unmixed, "fractions")) as fractions:
            present = [COVERS.index(name) for name in fractions.names]

            def read(window: Window) -> np.ndarray:
                values, valid = fractions.read(window)
                return np.where(valid, combined(rules.read(window)[0], values, present, pixel_m), np.nan)

            write_cover(cube.grid, COVERS, read, drafts[:2] if scale == 1 else (coarse, ""), writing)
        if scale < 1:
            sharpen_files(
                coarse,
                drafts[0],
                classes=drafts[1],
                guide=guide,
                guide_nodata=guide_nodata,
                cell_size=cell_size,
                feedback=_silent_on(surface.title, feedback.part(0.65, 1)),
                **heights,
            )
        elif scale > 1:
            write_coarser(coarse, COVERS, scale, drafts[:2], writing)
        given = {"input": image, "dsm": dsm, "dtm": dtm, "mask": mask, "cell_size": cell_size}
        add_metadata(drafts[:2], run_metadata(feedback, **given, **cube.settings))
    return spectra


def _cell_scale(pixel_m: float, dsm: Heights, cell_size_m: float | None) -> float:
    """The output's cells, in pixels of the image."""
    finest = 1 / dsm.fineness if dsm.fineness >= LEAST_RATIO else 1.0
    if cell_size_m is None:
        return finest
    scale = cell_size_m / pixel_m
    if not 0 < scale < math.inf or (finest == 1 and scale * LEAST_RATIO <= 1):
        raise ParameterError(
            f"CELL_SIZE is {cell_size_m:g} m, finer than both the image and the heights; give "
            f"{finest * pixel_m:.3g} m or more, or leave it empty."
        )
    return 1.0 if 1 / LEAST_RATIO < scale < 1.001 else scale


def _silent_on(title: str, feedback: Feedback) -> Feedback:
    """A channel that does not describe again a layer that has been opened before."""

    def unless_repeated(tell: Callable[[str], None]) -> Callable[[str], None]:
        return lambda text: None if text.startswith(title) else tell(text)

    note, warn = unless_repeated(feedback.note), unless_repeated(feedback.warn)
    return Feedback(note, warn, feedback.on_progress, feedback.is_cancelled, on_stage=feedback.on_stage)


def _check_heights(overlap: Overlap, has_roofs: bool, feedback: Feedback) -> None:
    survey = overlap.survey
    if (cell_m := survey.pixel_m / survey.fineness) > _COARSEST_HEIGHTS_M:
        feedback.warn(
            f"The heights have cells of {cell_m:.3g} m, wider than a house or a crown, so roof is confused "
            "with paving and tree with low vegetation; use heights of 1 or 2 m."
        )
    elif has_roofs and max(survey.pixel_m, cell_m) <= _SHARP_M and not overlap.edges_match:
        feedback.warn(
            "The outlines in the heights are not seen in the image, so roof and tree may be misplaced; "
            "check that both layers show the same place in about the same year."
        )


def _fit_first_map(cube: Cube, survey: Survey, feedback: Feedback) -> FirstMap:
    tell_ground(survey, feedback)
    tell_scale(survey, feedback)
    bands = band_groups(cube.wavelengths_nm)
    thresholds = Thresholds.fit(indices_of(cube.sample().T, bands), mixing_at(survey.pixel_m))
    shadows = ShadowMask(cube, survey, Feedback(is_cancelled=feedback.is_cancelled))
    first_map = FirstMap(cube.grid.shape, cube.read, shadows.sunlit, survey, bands, thresholds)
    return first_map.fitted(feedback.check)


def _sample(first_map: FirstMap, cube: Cube, path: str, feedback: Feedback) -> Library:
    """Writes the first map to `path` on the way."""
    sampler = Sampler(len(cube.bands), first_map.survey.pixel_m)
    with RasterWriter(path, cube.grid, COVERS) as writer:
        for window in tiles(cube.grid, feedback):
            mapped = first_map(window)
            rows, columns = np.ogrid[window.slices]
            sampler.add(mapped, rows * cube.grid.columns + columns)
            writer.write(window, mapped.shares)
    covers, spectra, heights = sampler.samples()
    if not covers.size:
        raise HeightError("The heights cover none of the image's valid pixels; check DSM, EXTENT and MASK.")
    library = on_all_bands(cube, (COVERS[index] for index in covers), spectra)
    if absent := [name for name in COVERS if name not in library.materials]:
        feedback.note(f"Not found in any clear patch, and so not mapped: {', '.join(absent)}.")
    return replace(library, attributes=height_attribute(list(heights[:, None])))
