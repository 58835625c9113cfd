"""The first two stages of a run: open the image and the library, and prepare them for each other."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass

from ..core.feedback import Feedback
from ..core.spectra.library import Library
from ..core.spectra.selection import select_materials
from .images.cube import Cube, open_cube
from .libraries import read_library
from .prepare import prepare
from .rasters.grid import Extent
from .readers.gaps import Range
from .writing.staging import PathLike


@dataclass(frozen=True)
class Inputs:
    """The arguments of `unmix_files` that say what to read."""

    image: PathLike
    endmembers: PathLike
    dsm: PathLike | None
    dsm_band: int
    dtm: PathLike | None
    class_field: str
    select: str
    extent: Extent | None
    mask: PathLike | None
    exclude_bands: str
    image_scale: float | None
    library_scale: float | None
    image_nodata: Sequence[Range]
    dsm_nodata: Sequence[Range]
    image_offset: float | None
    wavelengths: str
    height_unit: str
    quality_mask: str


def open_spectra(inputs: Inputs, stack: ExitStack, feedback: Feedback) -> tuple[Cube, Library]:
    """`stack` closes the image."""
    library = read_library(inputs.endmembers, feedback=feedback)
    library = select_materials(
        library, class_field=inputs.class_field, select=inputs.select, feedback=feedback
    )
    cube = open_cube(
        inputs.image,
        extent=inputs.extent,
        mask=inputs.mask,
        quality_mask=inputs.quality_mask,
        exclude_bands=inputs.exclude_bands,
        nodata=inputs.image_nodata,
        wavelengths=inputs.wavelengths,
        scale=inputs.image_scale,
        offset=inputs.image_offset,
        feedback=feedback,
    )
    stack.callback(cube.close)
    return cube, library


def prepare_spectra(inputs: Inputs, cube: Cube, library: Library, feedback: Feedback) -> tuple[Cube, Library]:
    return prepare(cube, library, library_scale=inputs.library_scale, feedback=feedback)
