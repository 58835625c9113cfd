"""Remove shadows: an image and heights in, the image as it would be in sunlight out."""

from __future__ import annotations

from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingOutputNumber

from ..core.feedback import Feedback
from ..core.heights.sun import Sun, given_sun
from .dialogs.heights import chosen_height_unit, height_unit
from .dialogs.libraries import dsm_band, image_options, open_input
from .dialogs.sun import sun_position
from .dialogs.workers import worker_options
from .framework import parameters as p
from .framework.base import Algorithm
from .framework.given import Given
from .framework.translation import tr

if TYPE_CHECKING:
    from ..geodata.images.cube import Cube
    from .display.delivery import Outputs
    from .display.view import View


class RemoveShadows(Algorithm):
    def displayName(self) -> str:
        return tr("Remove shadows")

    def tags(self) -> list[str]:
        return tr("shadow,deshadow,illumination,sun,relight,correction,lidar").split(",")

    def about(self) -> list[str]:
        return [
            tr("Brightens the shadows of buildings and trees to what the ground would show in sunlight."),
            tr(
                "Give an image and LiDAR heights of the same place. The heights say where shadows can be, so "
                "dark roofs and roads stay dark. Tick “With shadows” to compare."
            ),
            tr(
                "Leave the sun empty, unless you are asked for it. “Unmix” allows for shadows by itself, so "
                "this is for pictures and for other tools."
            ),
        ]

    def declare(self) -> list[Any]:
        extent = tr("The outputs are cut to the image's pixels in this rectangle.")
        return [
            p.raster("INPUT", tr("Image"), tr("Any number of bands, with pixels smaller than the shadows.")),
            p.raster("DSM", tr("LiDAR heights"), tr("A surface or canopy height model, on any grid.")),
            *sun_position(),
            *p.advanced(
                dsm_band(),
                height_unit(),
                p.extent("EXTENT", tr("Only this extent"), extent),
                *image_options(),
                *worker_options(),
            ),
            p.raster_output("OUTPUT", tr("Image without shadows"), tr("The same bands, as reflectance.")),
            p.raster_output(
                "SUNLIT",
                tr("Sunlit share"),
                tr("From 0 in full shadow to 1 in the sun."),
                optional=True,
                by_default=True,
            ),
            QgsProcessingOutputNumber("SUN_AZIMUTH_USED", tr("Sun azimuth used")),
            QgsProcessingOutputNumber("SUN_ELEVATION_USED", tr("Sun elevation used")),
            QgsProcessingOutputNumber("SHADED_SHARE", tr("Share of the image in shadow")),
        ]

    def check(self, given: Given) -> None:
        _sun(given)

    def execute(self, given: Given, feedback: Feedback) -> dict[str, Any]:
        from ..geodata.deshadowing import remove_shadows
        from ..geodata.lidar.heights import open_heights
        from ..geodata.readers.inventory import files_behind
        from ..geodata.tiling.choice import start_workers
        from .display.delivery import delivery

        image, dsm, unit = given.raster("INPUT"), given.raster("DSM"), chosen_height_unit(given)
        with ExitStack() as stack:
            outputs = stack.enter_context(delivery(given, files_behind(image.source, dsm.source), feedback))
            cube = open_input(given, feedback, extent=given.extent("EXTENT", "INPUT"))
            stack.callback(cube.close)
            band = given.value("DSM_BAND")
            heights = open_heights(
                dsm.source, cube.grid, band=band, nodata=dsm.nodata, unit=unit, feedback=feedback
            )
            stack.callback(heights.close)
            workers = start_workers(
                given.text("SCHEDULER"), given.value("THREADS"), given.value("MEMORY_MB"), feedback
            )
            stack.callback(workers.close)
            paths = outputs.drafts["OUTPUT"], outputs.drafts["SUNLIT"]
            inputs = {"input": image.source, "dsm": dsm.source, "height_unit": unit}
            result = remove_shadows(cube, heights, _sun(given), paths, inputs, workers, feedback)
            outputs.show(tr("Shadows of {run}").format(run=image.name), _views(cube, image.source, outputs))
        return {
            "SUN_AZIMUTH_USED": float(result.sun.azimuth_deg),
            "SUN_ELEVATION_USED": float(result.sun.elevation_deg),
            "SHADED_SHARE": result.shaded_share,
        }


def _sun(given: Given) -> Sun | None:
    return given_sun(given.number("SUN_AZIMUTH"), given.number("SUN_ELEVATION"))


def _views(cube: Cube, source: str, outputs: Outputs) -> list[View]:
    """Before and after share their bands and their stretch, so that only the shadows differ."""
    import numpy as np

    from ..geodata.maps.preview import colour_bands
    from .display import styles
    from .display.view import View

    shown, _ = colour_bands(cube.wavelengths_nm, len(cube.bands))
    bright, numbers = (
        float(np.percentile(cube.sample()[:, shown], 98)),
        [int(at) + 1 for at in cube.bands[shown]],
    )
    output = outputs.paths["OUTPUT"]
    return [
        View(tr("Without shadows"), output, styles.composite(numbers, bright)),
        View(tr("With shadows"), source, styles.composite(numbers, bright * cube.scale), goes_with=output),
        View(tr("Sunlit share"), outputs.paths["SUNLIT"], styles.ramp(styles.EDGES[::-1], 0, 1)),
    ]
