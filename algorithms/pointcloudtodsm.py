"""Point cloud to DSM."""

from __future__ import annotations

import os
from typing import Any

from qgis.core import (
    QgsPointCloudLayer,
    QgsProcessingContext,
    QgsProcessingOutputNumber,
    QgsProcessingParameterCrs,
    QgsProcessingParameterPointCloudLayer,
    QgsProcessingUtils,
)

from ..core.feedback import Feedback
from .display.beneath import keep_beneath
from .framework import parameters as p
from .framework.base import Algorithm
from .framework.given import Given
from .framework.translation import tr

_Z_UNITS = ("auto", "metre", "foot", "US survey foot")


def _paths(value: object) -> list[str]:
    """The files and folders in a value that names nothing else, as a list or with ";" between them."""
    if isinstance(value, str):
        value = [value] if os.path.exists(value) else value.split(";")
    if isinstance(value, list) and all(
        isinstance(item, str) and os.path.exists(item.strip()) for item in value
    ):
        return [item.strip() for item in value]
    return []


class _TilesParameter(QgsProcessingParameterPointCloudLayer):
    """Also takes a folder, or several files. Files are not loaded as layers, which some builds cannot do."""

    def checkValueIsAcceptable(self, value: object, context: QgsProcessingContext | None = None) -> bool:
        return bool(_paths(value)) or super().checkValueIsAcceptable(value, context)


class PointCloudToDsm(Algorithm):
    def displayName(self) -> str:
        return tr("Point cloud to DSM")

    def tags(self) -> list[str]:
        return tr("lidar,las,laz,point cloud,dsm,dtm,surface,terrain,height,rasterize,grid").split(",")

    def about(self) -> list[str]:
        return [
            tr("Makes the height raster that the other algorithms need from LAS or LAZ point clouds."),
            tr(
                "Choose the point cloud, and your image as the reference raster. If its pixels are several "
                "metres wide, set a cell size of about 1 m."
            ),
            tr(
                "For a survey in tiles, choose one and tick “Also read the other tiles in its folder”, or "
                "choose a virtual point cloud. The points may be in any CRS."
            ),
            tr(
                "Each cell takes its highest return, in metres. Noise and lone spikes are left out, and "
                "small holes are filled. If the ground is classified, you can save a terrain model too."
            ),
            tr("It needs the Python package laspy, and lazrs for LAZ files."),
        ]

    def declare(self) -> list:
        return [
            p.described(
                _TilesParameter("INPUT", tr("Point cloud")),
                tr(
                    "A point-cloud layer, or a LAS, LAZ, .vpc or .vpz file; in a script, also a folder or a "
                    "list. If this QGIS cannot open such files as layers, browse to it under “All files”."
                ),
            ),
            p.optional(
                p.switch(
                    "WHOLE_FOLDER",
                    tr("Also read the other tiles in its folder"),
                    tr("Every LAS and LAZ file beside the point cloud that lies under the reference."),
                )
            ),
            p.raster(
                "REFERENCE",
                tr("Reference raster"),
                tr("The outputs take its extent and CRS. Usually the hyperspectral image."),
            ),
            p.number(
                "CELL_SIZE",
                tr("Cell size (metres)"),
                tr(
                    "Unset, the cells are the reference's pixels. Finer heights, such as 1 m under a 30 m "
                    "image, let Unmix measure how much of each pixel is raised."
                ),
                minimum=0,
                decimals=2,
            ),
            *p.advanced(
                p.integer(
                    "FILL",
                    tr("Widest hole to fill (cells)"),
                    tr(
                        "Holes up to this wide take the nearest height; wider ones stay nodata. 0 fills none."
                    ),
                    default=3,
                    maximum=25,
                ),
                p.described(
                    QgsProcessingParameterCrs("CRS", tr("CRS of the points"), optional=True),
                    tr("Only for a file whose CRS is missing or wrong."),
                ),
                p.choice(
                    "Z_UNIT",
                    tr("Unit of the points' heights"),
                    tr(
                        "“auto” takes the unit that the file declares, or else that of its vertical CRS, or "
                        "else that of its x and y."
                    ),
                    _Z_UNITS,
                ),
                p.text(
                    "EXCLUDE_CLASSES",
                    tr("Other classes to leave out"),
                    tr(
                        "Such as “14, 64-66”, or “none”. Noise (7 and 18) is always left out. Unset, so are "
                        "class 65 and any class that the file names as noise."
                    ),
                ),
                p.optional(
                    p.number(
                        "SPIKE_HEIGHT",
                        tr("Least height of a spike (metres)"),
                        tr("A lone return this far above all around it is left out. 0 keeps them."),
                        default=30.0,
                        minimum=0,
                        decimals=1,
                    )
                ),
            ),
            p.raster_output("OUTPUT", tr("Surface model"), tr("The highest return in each cell, in metres.")),
            p.raster_output(
                "DTM",
                tr("Terrain model"),
                tr("The ground's height in metres, interpolated beneath buildings and trees."),
                optional=True,
            ),
            QgsProcessingOutputNumber("POINTS", tr("Points used")),
            QgsProcessingOutputNumber("COVERAGE", tr("Share of pixels with a height")),
        ]

    def prepareAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: Any
    ) -> bool:
        given = Given(self, parameters, context)
        self._sources = _paths(parameters.get("INPUT")) or _paths(given.text("INPUT"))
        self._crs_wkt = self._layer_wkt = ""
        layer = None
        if not self._sources:
            layer = self.parameterAsPointCloudLayer(parameters, "INPUT", context)
        elif len(self._sources) == 1:  # a file may be a layer of the project too, with a CRS set on it
            layer = QgsProcessingUtils.mapLayerFromString(self._sources[0], context, False)
        if isinstance(layer, QgsPointCloudLayer):
            self._sources, self._layer_wkt = [layer.source()], layer.crs().toWkt()
            if layer.crs() != layer.dataProvider().crs():  # the user has set it
                self._crs_wkt = self._layer_wkt
        if given.has("CRS"):
            self._crs_wkt = self.parameterAsCrs(parameters, "CRS", context).toWkt()
        return super().prepareAlgorithm(parameters, context, feedback)

    def execute(self, given: Given, feedback: Feedback) -> dict[str, Any]:
        from ..geodata.lidar.pointcloud import point_cloud_to_dsm

        if given.has("CRS") and not self._crs_wkt:
            raise given.refusal("CRS", tr("give a CRS such as EPSG:32611"))
        sources = self._sources or [given.text("INPUT")]
        if given.switch("WHOLE_FOLDER"):
            folders = [os.path.dirname(os.path.abspath(path)) for path in sources if os.path.isfile(path)]
            sources = [*sources, *folders]
        gridded = point_cloud_to_dsm(
            sources,
            given.raster("REFERENCE").source,
            given.output("OUTPUT"),
            dtm=given.output("DTM"),
            cell_size_m=given.number("CELL_SIZE"),
            fill_pixels=given.integer("FILL"),
            crs_wkt=self._crs_wkt,
            fallback_wkt=self._layer_wkt,
            z_unit=given.choice("Z_UNIT"),
            exclude_classes=given.text("EXCLUDE_CLASSES"),
            spike_m=given.number("SPIKE_HEIGHT"),
            feedback=feedback,
        )
        keep_beneath(given.context, [given.output("OUTPUT"), given.output("DTM")])
        return {"POINTS": gridded.points, "COVERAGE": gridded.coverage}
