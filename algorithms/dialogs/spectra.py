"""What the algorithms that take spectra from an image share."""

from __future__ import annotations

from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, NamedTuple

from ...core.errors import ParameterError
from ...core.feedback import Feedback
from ..framework import parameters as p
from ..framework.given import Given
from ..framework.translation import tr
from .heights import chosen_height_unit, height_unit
from .libraries import dsm_band, open_input

if TYPE_CHECKING:
    from ...geodata.images.cube import Cube
    from ...geodata.lidar.heights import Heights


class Scene(NamedTuple):
    cube: Cube
    dsm: Heights | None
    dtm: Heights | None
    files: list[str]  # which no output may replace


def image_input() -> p.Parameter:
    return p.raster("INPUT", tr("Hyperspectral image"), tr("Reflectance at any scale."))


def height_options() -> list[p.Parameter]:
    """For an algorithm that measures heights above ground."""
    terrain = p.raster(
        "DTM",
        tr("Terrain heights"),
        tr("The bare ground under the DSM. Without it, the ground is estimated."),
        optional=True,
    )
    return [dsm_band(), terrain, p.optional(height_unit())]


def subset_options() -> list[p.Parameter]:
    return [
        p.extent("EXTENT", tr("Only this extent"), tr("Only pixels in this rectangle are searched.")),
        p.mask(
            "MASK",
            tr("Only inside this mask"),
            tr("Polygons, or a raster that is 0 or nodata where nothing is searched."),
        ),
    ]


def report_output(help_text: str) -> p.Parameter:
    return p.file_output(
        "REPORT", tr("Report"), help_text, tr("HTML files (*.html)"), optional=True, by_default=True
    )


def check_terrain(given: Given) -> None:
    if given.has("DTM") and not given.has("DSM"):
        raise ParameterError(tr("A DTM alone gives no heights above ground; give a DSM too, or neither."))


def open_scene(given: Given, stack: ExitStack, feedback: Feedback) -> Scene:
    """INPUT, and whichever of DSM, DTM and the `subset_options` the algorithm has. `stack` closes them."""
    known = {definition.name() for definition in given.algorithm.parameterDefinitions()}
    subset = {}
    if "EXTENT" in known:
        subset = {"extent": given.extent("EXTENT", "INPUT"), "mask": given.layer_file("MASK") or None}
    cube = stack.enter_context(closing(open_input(given, feedback, **subset)))
    dsm, dtm = (
        _heights(given, name, cube, feedback) if given.has(name) and name in known else None
        for name in ("DSM", "DTM")
    )
    files = list(cube.files)
    for heights in filter(None, (dsm, dtm)):
        files += stack.enter_context(closing(heights)).files
    return Scene(cube, dsm, dtm, files)


def _heights(given: Given, name: str, cube: Cube, feedback: Feedback) -> Heights:
    from ...geodata.lidar.heights import open_heights

    layer, unit = given.raster(name), chosen_height_unit(given)
    band = given.value("DSM_BAND") if name == "DSM" else 1
    return open_heights(
        layer.source, cube.grid, band=band, nodata=layer.nodata, unit=unit, label=name, feedback=feedback
    )
