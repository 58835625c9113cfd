"""Files for simulated scenes: the real inputs they may start from, and their outputs."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
from osgeo import osr

from ..core.errors import ParameterError
from ..core.feedback import Feedback
from ..core.simulate import Scene, sim2
from ..core.spectra.library import Library
from ..core.spectra.scale import bright_level, given_scale, guess_scale, is_plausible
from ..core.window import Window, cover
from .images.cube import Cube
from .lidar.heights import Heights
from .rasters.grid import Grid
from .writing.bands import describe_bands
from .writing.writer import TILE, RasterWriter

MOST_VALUES = 300_000_000  # a scene is made in memory


def check_scene_size(shape: tuple[int, int], bands: int, pixel_m: int = 1) -> None:
    # Laying out a scene takes about as much memory as a hundred bands, or thirty for each square metre.
    each = max(bands, 100, 30 * pixel_m**2)
    if shape[0] * shape[1] * each > MOST_VALUES:
        side = int((MOST_VALUES / each) ** 0.5)
        raise ParameterError(
            f"A scene of {shape[1]:,} × {shape[0]:,} pixels and {bands} bands is too large for memory; "
            f"keep to about {side:,} × {side:,} with ROWS and COLUMNS, or with EXTENT for SIM2."
        )


def made_up_grid(shape: tuple[int, int], pixel_m: float = 1.0) -> Grid:
    """At an arbitrary place in UTM zone 31 N."""
    crs = osr.SpatialReference()
    crs.ImportFromEPSG(32631)
    return Grid(*shape, (500_000.0, pixel_m, 0.0, 4_800_000.0, 0.0, -pixel_m), crs.ExportToWkt())


def as_reflectance(library: Library, scale: float | None, feedback: Feedback) -> Library:
    """For a library that has no image to be compared with."""
    level = bright_level(library.spectra)
    if scale is not None:
        scale = given_scale(scale, "LIBRARY_SCALE")
    elif library.scale and is_plausible(level, library.scale):
        scale = library.scale
    else:
        scale = guess_scale(level)
        feedback.note(
            f"The library's value {scale:g} is taken as reflectance 1; LIBRARY_SCALE overrides this."
        )
    return replace(library, spectra=library.spectra / scale, scale=None)


def remix(cube: Cube, heights: Heights, library: Library, feedback: Feedback, **options: Any) -> Scene:
    """SIM2 from files. `cube` and `library` have been through `prepare`."""
    check_scene_size(cube.grid.shape, len(cube.bands))
    image = np.empty((len(cube.bands), *cube.grid.shape), np.float32)
    with closing(cube), closing(heights):
        blocks = cube.blocks()
        for done, block in enumerate(blocks):
            feedback.progress(0.2 * done / len(blocks))
            values, valid = cube.read(block)
            image[(slice(None), *block.slices)] = np.where(valid, values, np.nan)
        dsm = heights.read(Window(0, 0, *cube.grid.shape))
    feedback.part(0.2, 1, "Unmixing the real image")
    return sim2(image, dsm, library, **options)


def write_image(path: str, grid: Grid, scene: Scene, metadata: dict[str, str], feedback: Feedback) -> None:
    """The scene's cube, with its wavelengths where GDAL, QGIS and this plugin look for them."""
    wavelengths_nm, fwhm_nm = scene.library.wavelengths_nm, scene.library.fwhm_nm
    if wavelengths_nm is None:
        names = [f"band {number + 1}" for number in range(len(scene.image))]
    else:
        names = [f"{wavelength:.1f} nm" for wavelength in wavelengths_nm]
    with RasterWriter(path, grid, names, metadata=metadata) as writer:
        describe_bands(writer, wavelengths_nm, fwhm_nm)
        _write_tiles(writer, scene.image, feedback)


def write_planes(path: str, grid: Grid, names: Sequence[str], planes: np.ndarray, feedback: Feedback) -> None:
    """Heights or fractions as Float32, or a boolean mask as Byte."""
    options: dict[str, Any] = {"dtype": "uint8", "nodata": None} if planes.dtype == bool else {}
    with RasterWriter(path, grid, names, **options) as writer:
        _write_tiles(writer, planes.reshape(-1, *grid.shape), feedback)


def _write_tiles(writer: RasterWriter, values: np.ndarray, feedback: Feedback) -> None:
    tiles = cover((values.shape[1], values.shape[2]), TILE, TILE)
    for number, tile in enumerate(tiles):
        feedback.progress(number / len(tiles))
        writer.write(tile, values[(slice(None), *tile.slices)])
