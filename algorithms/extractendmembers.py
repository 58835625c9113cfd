"""Extract endmembers: an image in, the spectra of its purest pixels out."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsFields,
    QgsGeometry,
    QgsPointXY,
    QgsProcessing,
    QgsProcessingParameterFeatureSink,
    QgsWkbTypes,
)

from ..core.feedback import Feedback
from ..core.spectra.selection import MAX_MATERIALS
from .dialogs.heights import height_unit
from .dialogs.libraries import dsm_band, image_options, library_outputs
from .dialogs.spectra import image_input, open_scene, subset_options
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
                "These are the image's extremes, which suit rare and striking materials. For land cover, use "
                "“Find materials”. Give the number of materials if you know it. "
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
            image_input(),
            p.integer(
                "COUNT",
                tr("Number of materials"),
                tr("Unset, it is estimated from the image."),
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
                p.optional(height_unit()),
                *subset_options(),
                *image_options(),
                p.file(
                    "EXISTING",
                    tr("Library to use instead"),
                    tr("For models. If given, nothing is extracted and this is the result."),
                    optional=True,
                ),
            ),
            *library_outputs(),
            p.described(points, tr("A point on the pixel most like each endmember.")),
        ]

    def execute(self, given: Given, feedback: Feedback) -> dict[str, Any]:
        from ..geodata.extraction import extract_library
        from ..geodata.libraries.writing import check_library_output, write_draft
        from ..geodata.writing.staging import staged
        from .framework.sinks import vector_output

        if given.has("EXISTING"):
            feedback.note(tr("A library was given, so no endmembers are extracted."))
            return {"OUTPUT": given.file("EXISTING")}
        output, fields = given.output("OUTPUT"), QgsFields()
        for name, kind in _POINT_FIELDS.items():
            fields.append(field(name, kind))
        with ExitStack() as stack:
            cube, dsm, _, inputs = open_scene(given, stack, feedback)
            (draft,) = stack.enter_context(staged([output], inputs=inputs))
            points = stack.enter_context(vector_output(given, "POINTS", inputs, feedback))
            check_library_output(output, inputs=inputs, others=[points.source])  # a .sli has a .csv beside it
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
            crs = QgsCoordinateReferenceSystem.fromWkt(cube.grid.crs_wkt)
            points.write(fields, QgsWkbTypes.Type.Point, crs, _as_points(sources, fields))
        counts = {"MATERIALS": len(sources), "SPECTRA": len(sources)}
        return {**counts, "POINTS": points.source} if points.source else counts


def _as_points(sources: list[Source], fields: QgsFields) -> Iterator[QgsFeature]:
    for source in sources:
        feature = QgsFeature(fields)
        feature.setGeometry(QgsGeometry.fromPointXY(QgsPointXY(source.x, source.y)))
        feature.setAttributes([getattr(source, name) for name in _POINT_FIELDS])
        yield feature
