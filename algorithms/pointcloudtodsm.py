"""Point cloud to DSM."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsPointCloudLayer,
    QgsProcessingContext,
    QgsProcessingOutputNumber,
    QgsProcessingParameterCrs,
    QgsProcessingParameterPointCloudLayer,
)

from ..core.feedback import Feedback
from .framework import parameters as p
from .framework.base import Algorithm
from .framework.given import Given
from .framework.translation import tr

_Z_UNITS = ("auto", "metre", "foot", "US survey foot")


class PointCloudToDsm(Algorithm):
    def displayName(self) -> str:
        return tr("Point cloud to DSM")

    def tags(self) -> list[str]:
        return tr("lidar,las,laz,point cloud,dsm,dtm,surface,terrain,height,rasterize,grid").split(",")

    def about(self) -> list[str]:
        return [
            tr("Grids a LAS or LAZ point cloud to a surface model on the pixels of an image."),
            tr(
                "Each pixel takes its highest return, in metres. Noise and withheld points are left out and "
                "small holes are filled. The points may be in any CRS."
            ),
            tr("If the ground is classified, it can write a terrain model too. Give both to Unmix."),
            tr("It needs the Python package laspy, and lazrs for LAZ files."),
        ]

    def declare(self) -> list:
        return [
            p.described(
                QgsProcessingParameterPointCloudLayer("INPUT", tr("Point cloud")),
                tr(
                    "A point-cloud layer, or a LAS or LAZ file. If this QGIS cannot open such files as "
                    "layers, browse to the file under “All files”."
                ),
            ),
            p.raster(
                "REFERENCE",
                tr("Reference raster"),
                tr("The outputs take its pixels, extent and CRS. Usually the hyperspectral image."),
            ),
            *p.advanced(
                p.integer(
                    "FILL",
                    tr("Widest hole to fill (pixels)"),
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
                    tr("“auto” takes the unit that the file declares, or else that of its x and y."),
                    _Z_UNITS,
                ),
            ),
            p.raster_output(
                "OUTPUT", tr("Surface model"), tr("The highest return in each pixel, in metres.")
            ),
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
        self._source, self._crs_wkt = given.unloaded_file("INPUT"), ""
        layer = None if self._source else self.parameterAsPointCloudLayer(parameters, "INPUT", context)
        if isinstance(layer, QgsPointCloudLayer):
            self._source, self._crs_wkt = layer.source(), layer.crs().toWkt()
        if given.has("CRS"):
            self._crs_wkt = self.parameterAsCrs(parameters, "CRS", context).toWkt()
        return super().prepareAlgorithm(parameters, context, feedback)

    def execute(self, given: Given, feedback: Feedback) -> dict[str, Any]:
        from ..geodata.lidar.pointcloud import point_cloud_to_dsm

        if given.has("CRS") and not self._crs_wkt:
            raise given.refusal("CRS", tr("give a CRS such as EPSG:32611"))
        z_unit = given.choice("Z_UNIT")
        gridded = point_cloud_to_dsm(
            self._source or given.text("INPUT"),
            given.raster("REFERENCE").source,
            given.output("OUTPUT"),
            dtm=given.output("DTM"),
            fill_pixels=given.integer("FILL"),
            crs_wkt=self._crs_wkt,
            z_unit="" if z_unit == "auto" else z_unit,
            feedback=feedback,
        )
        return {"POINTS": gridded.points, "COVERAGE": gridded.coverage}
