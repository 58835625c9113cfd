"""Assess accuracy: estimated fractions against reference data."""

from __future__ import annotations

import json
from contextlib import closing
from dataclasses import replace
from typing import Any

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingOutputNumber,
    QgsProcessingOutputString,
)

from ..core.errors import ParameterError
from ..core.feedback import Feedback
from .dialogs.heights import chosen_height_unit, height_unit
from .dialogs.reference import (
    check_reference,
    fraction_fields,
    given_reference,
    legend_of_reference,
    reference_files,
    reference_inputs,
    reference_options,
)
from .framework import parameters as p
from .framework.base import Algorithm
from .framework.given import Given
from .framework.translation import tr


class AssessAccuracy(Algorithm):
    def displayName(self) -> str:
        return tr("Assess accuracy")

    def tags(self) -> list[str]:
        return tr("accuracy,validation,rmse,error,confusion matrix,reference,truth,unmixing,abundance").split(
            ","
        )

    def about(self) -> list[str]:
        return [
            tr("Tells how far a map of fractions can be trusted, by comparing it with your reference data."),
            tr(
                "Choose the map, then either a reference raster of classes or fractions at any resolution, "
                "or points or polygons with a class or with measured fractions."
            ),
            tr(
                "Classes pair with the map's materials by name. Where names differ or are missing, say which "
                "is which in “Classes of each material”, under the advanced parameters."
            ),
            tr(
                "The report gives each material's error and bias, scatter plots and a confusion matrix. "
                "Shade is divided out first."
            ),
        ]

    def declare(self) -> list[Any]:
        return [
            p.raster(
                "INPUT", tr("Estimated fractions"), tr("A band per material, or a map of named classes.")
            ),
            *reference_inputs(),
            fraction_fields(),
            *p.advanced(
                p.raster(
                    "EDGES",
                    tr("Edge mask"),
                    tr("Pixels of 0.5 or more are edges, whose error is given apart as RMSEe."),
                    optional=True,
                ),
                p.raster(
                    "DSM", tr("Heights, to find edges"), tr("Used when there is no edge mask."), optional=True
                ),
                p.number(
                    "EDGE_STEP",
                    tr("Height step that makes an edge"),
                    tr("Pixels that differ from a neighbour by more metres than this are edges."),
                    default=2.0,
                    minimum=0,
                    decimals=3,
                ),
                height_unit(),
                p.mask(
                    "MASK",
                    tr("Only inside this mask"),
                    tr("Polygons, or a raster that is not 0 where to compare."),
                ),
                *reference_options(),
                p.text(
                    "MATERIAL",
                    tr("Material for the single-material figures"),
                    tr("A material's name. Unset, the material with the largest error."),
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
            *p.advanced(
                p.file_output(
                    "CONFUSION",
                    tr("Confusion matrix"),
                    tr("Counts by the largest material: the reference's in rows, the estimate's in columns."),
                    tr("CSV files (*.csv)"),
                    optional=True,
                )
            ),
            p.file_output(
                "REPORT",
                tr("Report"),
                tr("One page with the figures, scatter plots and the confusion matrix."),
                tr("HTML files (*.html)"),
                optional=True,
                by_default=True,
            ),
            QgsProcessingOutputNumber("RMSE_W", tr("RMSEw: error over all pixels")),
            QgsProcessingOutputNumber("RMSE_E", tr("RMSEe: error on edges")),
            QgsProcessingOutputNumber(
                "WRONG_DOMINANT", tr("Share of pixels with the wrong dominant material")
            ),
            QgsProcessingOutputNumber("PIXELS", tr("Pixels or samples compared")),
            QgsProcessingOutputString("MATERIAL_NAME", tr("The single material")),
            QgsProcessingOutputNumber("MATERIAL_RMSE", tr("Error of the single material")),
            QgsProcessingOutputNumber("MATERIAL_BIAS", tr("Bias of the single material")),
            QgsProcessingOutputString("PER_MATERIAL", tr("Error of each material, as JSON")),
            QgsProcessingOutputNumber("MAE", tr("Mean absolute error over all pixels")),
            QgsProcessingOutputNumber("MATERIAL_MAE", tr("Mean absolute error of the single material")),
            QgsProcessingOutputNumber("MATERIAL_R2", tr("R² of the single material")),
            QgsProcessingOutputString("UNPAIRED", tr("Classes that pair with no material, as JSON")),
        ]

    def check(self, given: Given) -> None:
        check_reference(given, required=True)

    def prepareAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        self._legend = legend_of_reference(Given(self, parameters, context))
        return super().prepareAlgorithm(parameters, context, feedback)

    def execute(self, given: Given, feedback: Feedback) -> dict[str, Any]:
        from ..geodata.assessment import assess
        from ..geodata.readers.inventory import files_behind
        from ..geodata.truth.class_map import open_map
        from ..geodata.writing.staging import staged
        from .reports.accuracy_report import write_accuracy_report

        estimate, edges, dsm = (given.raster(name) for name in ("INPUT", "EDGES", "DSM"))
        mask, material, shade = given.layer_file("MASK"), given.text("MATERIAL"), given.text("SHADE_MATERIAL")
        inputs = [*files_behind(estimate.source, edges.source, dsm.source, mask), *reference_files(given)]
        files = [source.partition("|")[0] for source in inputs]
        outputs = [given.output(name) for name in ("OUTPUT", "CONFUSION", "REPORT")]
        with staged(outputs, inputs=files) as (table, confusion, report):
            with closing(open_map(estimate.source, estimate.nodata, shade, feedback)) as fractions:
                reference = given_reference(given, fractions.grid, self._legend, feedback)
                result = assess(
                    fractions,
                    replace(reference, material=material),
                    compare_shade=not shade,
                    edges=edges.source,
                    dsm=dsm.source,
                    edge_step=given.number("EDGE_STEP"),
                    height_unit=chosen_height_unit(given),
                    mask=mask,
                    feedback=feedback,
                )
            single = _single_material(result.materials, material)
            if table:
                result.write_csv(table)
            if confusion:
                result.write_confusion(confusion)
            if report:
                title = tr("Accuracy of {layer}").format(layer=estimate.name)
                compared = {tr("Estimate"): [estimate.source], tr("Reference"): reference_files(given)}
                write_accuracy_report(report, title, compared, result, feedback)
            feedback.check()
        for row in result.materials:
            if row["count"]:
                feedback.note(
                    tr("“{material}”: MAE {mae:.3f}, RMSE {rmse:.3f}, bias {bias:+.3f}").format(**row)
                )
        return {
            "RMSE_W": result.rmse_whole,
            "RMSE_E": result.rmse_edges,
            "MAE": result.mae,
            "WRONG_DOMINANT": result.wrong_dominant,
            "PIXELS": result.places,
            "MATERIAL_NAME": single["material"],
            **{f"MATERIAL_{key.upper()}": single[key] for key in ("rmse", "bias", "mae", "r2")},
            "PER_MATERIAL": json.dumps(
                {row["material"]: row["rmse"] for row in result.materials}, ensure_ascii=False
            ),
            "UNPAIRED": json.dumps(result.unpaired, ensure_ascii=False),
        }


def _single_material(rows: list[dict[str, Any]], name: str) -> dict[str, Any]:
    named = [row for row in rows if not name or row["material"].casefold() == name.casefold()]
    if not named:
        message = tr("The reference has no material “{name}”; set MATERIAL to one of {materials}.")
        raise ParameterError(message.format(name=name, materials=", ".join(row["material"] for row in rows)))
    return max(named, key=lambda row: row["rmse"] or 0)
