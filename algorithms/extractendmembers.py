"""Extract endmembers: an image in, the spectra of its purest pixels out."""

from __future__ import annotations

from contextlib import ExitStack, closing
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsFields,
    QgsGeometry,
    QgsPointXY,
    QgsProcessing,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingParameterFeatureSink,
    QgsWkbTypes,
)

from ..core.errors import OutputError
from ..core.feedback import Feedback
from ..core.spectra.selection import MAX_MATERIALS
from .dialogs.libraries import dsm_band, image_options, library_outputs, open_height_layer, open_input
from .framework import parameters as p
from .framework.base import Algorithm
from .framework.compat import field
from .framework.given import Given
from .framework.translation import tr

if TYPE_CHECKING:
    from ..geodata.extraction import Source

_POINT_FIELDS = {"name": str, "row": int, "column": int, "averaged": int}


class ExtractEndmembers(Algorithm):
    def displayName(self) -> str:
        return tr("Extract endmembers")

    def tags(self) -> list[str]:
        return tr("spectra,endmember,library,vca,n-findr,hysime,pure pixels,unsupervised").split(",")

    def about(self) -> list[str]:
        return [
            tr("Finds the spectra of the purest materials in an image, with no labels."),
            tr(
                "Give the number of materials if you know it; the estimate is usually high on real scenes. "
                "Glints and dead pixels are passed over, and with LiDAR heights so are shadows and edges."
            ),
            tr(
                "The endmembers are numbered from bright to dark. Look at the source pixels on the map to "
                "see what each one is, then rename it in the library's first row."
            ),
        ]

    def declare(self) -> list[Any]:
        points = QgsProcessingParameterFeatureSink(
            "POINTS", tr("Source pixels"), QgsProcessing.SourceType.TypeVectorPoint, optional=True
        )
        return [
            p.raster("INPUT", tr("Hyperspectral image"), tr("Reflectance at any scale.")),
            p.integer(
                "COUNT",
                tr("Number of materials"),
                tr("Unset, it is estimated from the image by HySime."),
                minimum=1,
                maximum=MAX_MATERIALS,
            ),
            p.raster(
                "DSM",
                tr("LiDAR heights"),
                tr("A surface or canopy height model, used to keep off shadows and height edges."),
                optional=True,
            ),
            *p.advanced(
                p.choice(
                    "METHOD",
                    tr("Method"),
                    tr("N-FINDR seeks the pixels that enclose the most; VCA takes extremes one by one."),
                    ("N-FINDR", "VCA"),
                ),
                p.integer(
                    "SEED", tr("Random seed"), tr("The same seed gives the same endmembers."), default=0
                ),
                dsm_band(),
                p.extent("EXTENT", tr("Only this extent"), tr("Only pixels in this rectangle are searched.")),
                p.mask(
                    "MASK",
                    tr("Only inside this mask"),
                    tr("Polygons, or a raster that is 0 or nodata where nothing is searched."),
                ),
                *image_options(),
            ),
            *library_outputs(),
            p.described(points, tr("A point on the pixel most like each endmember.")),
        ]

    def execute(self, given: Given, feedback: Feedback) -> dict[str, Any]:
        from ..geodata.extraction import extract_library
        from ..geodata.libraries.writing import check_library_output, write_draft
        from ..geodata.writing.staging import check_outputs, staged

        output, points = given.output("OUTPUT"), _points_file(given)
        extent = given.extent("EXTENT", "INPUT")
        with ExitStack() as opened:
            cube = open_input(given, feedback, extent=extent, mask=given.layer_file("MASK") or None)
            dsm = open_height_layer(given, "DSM", opened.enter_context(closing(cube)), feedback)
            inputs = [*cube.files, *(opened.enter_context(closing(dsm)).files if dsm else ())]
            check_outputs([points], inputs=inputs)
            check_library_output(output, inputs=inputs, others=[points])
            (draft,) = opened.enter_context(staged([output], inputs=inputs))
            library, sources = extract_library(
                cube,
                count=given.integer("COUNT"),
                method=given.choice("METHOD"),
                seed=given.integer("SEED"),
                dsm=dsm,
                feedback=feedback,
            )
            write_draft(library, draft, output)
            feedback.check()
            results = self._write_points(given, sources, cube.grid.crs_wkt)
        return {"MATERIALS": len(sources), "SPECTRA": len(sources), **results}

    def _write_points(self, given: Given, sources: list[Source], crs_wkt: str) -> dict[str, str]:
        if not given.has("POINTS"):
            return {}
        fields = QgsFields()
        for name, kind in _POINT_FIELDS.items():
            fields.append(field(name, kind))
        crs = QgsCoordinateReferenceSystem.fromWkt(crs_wkt)
        sink, destination = self.parameterAsSink(
            given.parameters, "POINTS", given.context, fields, QgsWkbTypes.Type.Point, crs
        )
        for source in sources:
            feature = QgsFeature(fields)
            feature.setGeometry(QgsGeometry.fromPointXY(QgsPointXY(source.x, source.y)))
            feature.setAttributes([getattr(source, name) for name in _POINT_FIELDS])
            if sink is None or not sink.addFeature(feature):
                raise OutputError(tr("The source pixels cannot be written; choose another name for POINTS."))
        return {"POINTS": destination}


def _points_file(given: Given) -> str:
    """Read without QGIS's help, which would also put the layer on the list to be loaded."""
    value = given.parameters.get("POINTS")
    if isinstance(value, QgsProcessingOutputLayerDefinition):
        value = value.sink.valueAsString(given.context.expressionContext())[0]
    return value if isinstance(value, str) else ""
