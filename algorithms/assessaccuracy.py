"""Assess accuracy: estimated fractions against true ones."""

from __future__ import annotations

import json
from typing import Any

from qgis.core import QgsProcessingOutputNumber, QgsProcessingOutputString

from ..core.errors import ParameterError
from ..core.feedback import Feedback
from .framework import parameters as p
from .framework.base import Algorithm
from .framework.given import Given
from .framework.translation import tr


class AssessAccuracy(Algorithm):
    def displayName(self) -> str:
        return tr("Assess accuracy")

    def tags(self) -> list[str]:
        return tr("accuracy,validation,rmse,error,reference,truth,unmixing,abundance").split(",")

    def about(self) -> list[str]:
        return [
            tr("Measures how far estimated fractions are from reference fractions."),
            tr(
                "RMSEw is the root mean square error over all pixels and materials. RMSEe is the same on "
                "edges, where smoothing does most harm; it needs an edge mask or heights."
            ),
            tr("The table gives each material's error and bias. Every figure is also an output for models."),
        ]

    def declare(self) -> list[Any]:
        return [
            p.raster("INPUT", tr("Estimated fractions"), tr("A band per material, as “Unmix” writes them.")),
            p.raster("REFERENCE", tr("Reference fractions"), tr("A band per material, 0 to 1, on any grid.")),
            p.raster(
                "EDGES", tr("Edge mask"), tr("Pixels of 0.5 or more are edges, for RMSEe."), optional=True
            ),
            *p.advanced(
                p.raster(
                    "DSM", tr("Heights, to find edges"), tr("Used when there is no edge mask."), optional=True
                ),
                p.number(
                    "EDGE_STEP",
                    tr("Height step that makes an edge"),
                    tr("Pixels that differ from a neighbour by more than this are edges."),
                    default=2.0,
                    minimum=0,
                    decimals=3,
                ),
                p.mask(
                    "MASK",
                    tr("Only inside this mask"),
                    tr("Polygons, or a raster that is not 0 where to compare."),
                ),
                p.choice(
                    "MATCH",
                    tr("Pair the bands by"),
                    tr("auto goes by name; by best fit if the names differ; in order if there are none."),
                    ("auto", "name", "order", "best-fit"),
                ),
                p.text(
                    "MATERIAL",
                    tr("Material for the single-material figures"),
                    tr("A band name of the reference. Unset, the material with the largest error."),
                ),
            ),
            p.file_output(
                "OUTPUT",
                tr("Errors per material"),
                tr("A table with a row for each material."),
                tr("CSV files (*.csv)"),
                optional=True,
                by_default=True,
            ),
            QgsProcessingOutputNumber("RMSE_W", tr("RMSEw: error over all pixels")),
            QgsProcessingOutputNumber("RMSE_E", tr("RMSEe: error on edges")),
            QgsProcessingOutputNumber(
                "WRONG_DOMINANT", tr("Share of pixels with the wrong dominant material")
            ),
            QgsProcessingOutputNumber("PIXELS", tr("Pixels compared")),
            QgsProcessingOutputString("MATERIAL_NAME", tr("The single material")),
            QgsProcessingOutputNumber("MATERIAL_RMSE", tr("Error of the single material")),
            QgsProcessingOutputNumber("MATERIAL_BIAS", tr("Bias of the single material")),
            QgsProcessingOutputString("PER_MATERIAL", tr("Error of each material, as JSON")),
        ]

    def execute(self, given: Given, feedback: Feedback) -> dict[str, Any]:
        from ..geodata.assessment import assess
        from ..geodata.images.inventory import files_behind
        from ..geodata.writing.staging import staged

        estimate, reference, edges, dsm = (
            given.raster(name) for name in ("INPUT", "REFERENCE", "EDGES", "DSM")
        )
        mask = given.layer_file("MASK")
        inputs = files_behind(estimate.source, reference.source, edges.source, dsm.source, mask)
        with staged([given.output("OUTPUT")], inputs=inputs) as (table,):
            result = assess(
                estimate.source,
                reference.source,
                match=given.choice("MATCH"),
                edges=edges.source,
                dsm=dsm.source,
                edge_step=given.number("EDGE_STEP"),
                mask=mask,
                estimate_nodata=estimate.nodata,
                reference_nodata=reference.nodata,
                feedback=feedback,
            )
            single = _single_material(result.materials, given.text("MATERIAL"))
            if table:
                result.write_csv(table)
        for row in result.materials:
            feedback.note(tr("{material}: RMSE {rmse:.4f}, bias {bias:+.4f}").format(**row))
        return {
            "RMSE_W": result.rmse_whole,
            "RMSE_E": result.rmse_edges,
            "WRONG_DOMINANT": result.wrong_dominant,
            "PIXELS": result.pixels,
            "MATERIAL_NAME": single["material"],
            "MATERIAL_RMSE": single["rmse"],
            "MATERIAL_BIAS": single["bias"],
            "PER_MATERIAL": json.dumps(
                {row["material"]: row["rmse"] for row in result.materials}, ensure_ascii=False
            ),
        }


def _single_material(rows: list[dict[str, Any]], name: str) -> dict[str, Any]:
    named = [row for row in rows if not name or row["material"].casefold() == name.casefold()]
    if not named:
        message = tr("The reference has no material “{name}”; set MATERIAL to one of {materials}.")
        raise ParameterError(message.format(name=name, materials=", ".join(row["material"] for row in rows)))
    return max(named, key=lambda row: row["rmse"])
