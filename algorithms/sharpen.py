"""Sharpen: coarse fractions and finer heights in, fractions and classes on the heights' grid out."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingOutputNumber

from ..core.errors import ParameterError
from ..core.feedback import Feedback
from .dialogs.heights import chosen_height_unit, height_unit
from .dialogs.libraries import dsm_band
from .dialogs.workers import worker_options
from .framework import parameters as p
from .framework.base import Algorithm
from .framework.given import Given
from .framework.translation import tr

# Inputs that `sharpen_files` takes as they are, under the same name in lower case.
_OPTIONS = ("CELL_SIZE", "DSM_BAND", "SHADE_MATERIAL", "THREADS", "MEMORY_MB", "SCHEDULER")


class Sharpen(Algorithm):
    def displayName(self) -> str:
        return tr("Sharpen")

    def tags(self) -> list[str]:
        return tr("downscale,subpixel,super-resolution,fusion,fraction,cover,lidar,resolution").split(",")

    def about(self) -> list[str]:
        return [
            tr("Redraws a coarse map of fractions on the grid of finer LiDAR heights."),
            tr(
                "Give the fractions of “Unmix” or of any other tool. The run learns which heights go with "
                "each material, and moves cover to where they are. Each material keeps its total."
            ),
            tr(
                "Heights cannot tell lawn from paving, so such materials stay mixed unless you add an aerial "
                "photograph. The log says which materials were told apart."
            ),
        ]

    def declare(self) -> list[Any]:
        return [
            *_main_inputs(),
            *p.advanced(*_data_options(), *worker_options()),
            p.raster_output("OUTPUT", tr("Sharpened fractions"), tr("The same bands, on the fine grid.")),
            p.raster_output(
                "CLASSES",
                tr("Dominant material"),
                tr("The band number of the material with the largest fraction."),
                optional=True,
                by_default=True,
            ),
            QgsProcessingOutputNumber("CELLS", tr("Cells with data")),
        ]

    def check(self, given: Given) -> None:
        if given.number("CELL_SIZE") == 0:
            raise ParameterError(tr("CELL_SIZE is 0; give a size in metres, or leave it empty."))

    def execute(self, given: Given, feedback: Feedback) -> dict[str, Any]:
        from ..geodata.readers.inventory import files_behind
        from ..geodata.sharpening import sharpen_files
        from .display.delivery import delivery
        from .display.sharpened import sharpened_views

        fractions, dsm, dtm, guide = (given.raster(name) for name in ("INPUT", "DSM", "DTM", "GUIDE"))
        inputs = files_behind(fractions.source, dsm.source, dtm.source, guide.source)
        with delivery(given, inputs, feedback) as outputs:
            result = sharpen_files(
                fractions.source,
                outputs.drafts["OUTPUT"],
                classes=outputs.drafts["CLASSES"],
                dsm=dsm.source,
                dtm=dtm.source or None,
                guide=guide.source or None,
                extent=given.extent("EXTENT", "INPUT"),
                fractions_nodata=fractions.nodata,
                guide_nodata=guide.nodata,
                dsm_nodata=dsm.nodata,
                height_unit=chosen_height_unit(given),
                feedback=feedback,
                **{name.lower(): given.value(name) for name in _OPTIONS},
            )
            title = tr("Sharpening of {run}").format(run=fractions.name)
            outputs.show(title, sharpened_views(fractions.name, result, outputs))
        return {"CELLS": result.cells}


def _main_inputs() -> list[p.Parameter]:
    return [
        p.raster("INPUT", tr("Fractions"), tr("A band per material, 0 to 1, such as “Unmix” writes.")),
        p.raster(
            "DSM",
            tr("LiDAR heights"),
            tr("A surface or canopy height model, finer than the fractions. It sets the grid."),
        ),
        p.raster(
            "GUIDE",
            tr("Finer image"),
            tr("Such as an aerial photograph. It places what heights cannot, like lawn against paving."),
            optional=True,
        ),
        p.number(
            "CELL_SIZE", tr("Cell size (metres)"), tr("Unset, the cells are those of the heights."), minimum=0
        ),
        p.extent(
            "EXTENT", tr("Only this extent"), tr("The outputs are cut to the map's pixels in this rectangle.")
        ),
    ]


def _data_options() -> list[p.Parameter]:
    return [
        p.raster(
            "DTM",
            tr("Terrain heights"),
            tr("The bare ground under the DSM. Without it, the ground is estimated."),
            optional=True,
        ),
        dsm_band(),
        height_unit(),
        p.text(
            "SHADE_MATERIAL",
            tr("Band that is shade"),
            tr("It is divided out. Unset, it is the one that Unmix recorded, or the band named shade."),
        ),
    ]
