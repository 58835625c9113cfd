"""Remove shadows file to file: find the sun and the sky's colour in a sample, then relight tile by tile."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from ..core.feedback import Feedback
from ..core.heights.shadows import Sunlight
from ..core.heights.sun import Sun
from ..core.heights.survey import Survey
from ..core.illumination import estimate_sunlight
from ..core.overlap import find_overlap
from ..core.window import Window, cover
from .images.cube import Cube
from .lidar.heights import Heights
from .source import source_of
from .tiling.workers import Check, Workers
from .writing.bands import describe_bands
from .writing.provenance import run_metadata
from .writing.writer import TILE, RasterWriter

_BYTES_PER_VALUE = 16  # of a tile and its copies


class Deshadowed(NamedTuple):
    sun: Sun
    shaded_share: float  # of the pixels, that are more in shadow than not


def remove_shadows(
    cube: Cube,
    dsm: Heights,
    sun: Sun | None,
    paths: tuple[str, str],
    given: Mapping[str, object],
    workers: Workers,
    feedback: Feedback,
) -> Deshadowed:
    """`paths` are for the image and for the sunlit share, which may be empty. `given` is for the metadata."""
    studying = feedback.part(0, 0.1, "Finding the sun")
    source = source_of(cube, dsm, None, studying)
    overlap = find_overlap(source, cast(Survey, source.survey), studying)
    sunlight = estimate_sunlight(overlap, sun, source.sun, studying)
    if unused := cube.band_count - len(cube.bands):
        feedback.note(f"{unused} bands are not usable as reflectance, and are nodata in the output.")
    shift = [round(pixels, 3) for pixels in sunlight.survey.shift]
    metadata = run_metadata(
        feedback, **given, **sunlight.settings, dsm_shift_pixels=shift if any(shift) else None
    )
    tiles = cover(cube.grid.shape, TILE, TILE)
    size = _BYTES_PER_VALUE * len(cube.bands) * TILE**2
    results = workers.map(partial(_relit, cube, sunlight), tiles, count=len(tiles), bytes_each=size)
    writing = feedback.part(0.1, 1, "Removing the shadows")
    return Deshadowed(sunlight.suns[0], _write(cube, tiles, results, paths, metadata, writing))


def _relit(
    cube: Cube, sunlight: Sunlight, tile: Window, check: Check
) -> tuple[np.ndarray, np.ndarray] | None:
    spectra, valid = cube.read(tile)
    if not valid.any():
        return None
    sunlit = np.where(valid, sunlight.sunlit(spectra, tile), np.float32(np.nan))
    check()
    return sunlight.relit(spectra, sunlit), sunlit


def _write(
    cube: Cube,
    tiles: list[Window],
    results: Iterable[tuple[np.ndarray, np.ndarray] | None],
    paths: tuple[str, str],
    metadata: Mapping[str, str],
    feedback: Feedback,
) -> float:
    names = cube.all_band_names or [""] * cube.band_count
    shaded = pixels = 0
    with ExitStack() as stack:
        image = stack.enter_context(RasterWriter(paths[0], cube.grid, names, metadata=metadata))
        describe_bands(image, cube.all_wavelengths_nm, cube.all_fwhm_nm)
        shares = paths[1] and stack.enter_context(
            RasterWriter(paths[1], cube.grid, ["sunlit"], metadata=metadata)
        )
        for done, (tile, result) in enumerate(zip(tiles, results), 1):
            if result is not None:
                relit, sunlit = result
                bands = np.full((cube.band_count, *sunlit.shape), np.nan, np.float32)
                bands[cube.bands] = relit
                image.write(tile, bands)
                if shares:
                    shares.write(tile, sunlit[None])
                shaded, pixels = shaded + int(np.sum(sunlit < 0.5)), pixels + int(np.isfinite(sunlit).sum())
            feedback.progress(done / len(tiles))
    return shaded / pixels
