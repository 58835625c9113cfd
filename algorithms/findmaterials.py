"""Find materials: an image and heights in, its kinds of land cover out, as a layer to name."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingContext, QgsProcessingOutputNumber, QgsProcessingUtils

from ..core.feedback import Feedback
from ..core.spectra.selection import MAX_MATERIALS
from .dialogs.libraries import image_options
from .dialogs.spectra import (
    check_terrain,
    height_options,
    image_input,
    open_scene,
    report_output,
    subset_options,
)
from .display.canvas import View, show_as_group
from .framework import parameters as p
from .framework.base import Algorithm
from .framework.given import Given
from .framework.translation import tr


class FindMaterials(Algorithm):
    def displayName(self) -> str:
        return tr("Find materials")

    def tags(self) -> list[str]:
        return tr("spectra,endmember,library,land cover,cluster,k-means,unsupervised,name").split(",")

    def about(self) -> list[str]:
        return [
            tr("Finds the kinds of land cover in an image, for you to name and then unmix."),
            tr(
                "Start here if you have no spectral library. Each material gets several typical spectra. "
                "LiDAR heights keep shadow out, and tell trees from grass and roofs from roads."
            ),
            tr(
                "The materials appear as labelled points over the image. In the layer's attribute table, "
                "type over a name to rename it, give two rows the same name to merge them, or delete a row. "
                "“Unmix” then offers the layer as its spectra."
            ),
        ]

    def declare(self) -> list[Any]:
        return [
            image_input(),
            p.raster(
                "DSM",
                tr("LiDAR heights"),
                tr("A surface or canopy height model, on any grid and in any CRS."),
                optional=True,
            ),
            p.integer(
                "COUNT",
                tr("Number of materials"),
                tr("Unset, it is chosen, from 2 to 10. Too many are easily merged afterwards."),
                minimum=1,
                maximum=MAX_MATERIALS,
            ),
            *p.advanced(*height_options(), *subset_options(), *image_options()),
            p.file_output(
                "OUTPUT",
                tr("Materials"),
                tr("A library. As a .gpkg it is the layer itself, and keeps the names that you give."),
                tr("GeoPackage (*.gpkg);;CSV files (*.csv);;ENVI spectral libraries (*.sli)"),
            ),
            report_output(tr("Each material's spectra, typical height and look.")),
            QgsProcessingOutputNumber("MATERIALS", tr("Number of materials")),
            QgsProcessingOutputNumber("SPECTRA", tr("Number of spectra")),
        ]

    def check(self, given: Given) -> None:
        check_terrain(given)
        if given.has("OUTPUT") and not given.output("OUTPUT").lower().endswith((".gpkg", ".csv", ".sli")):
            raise given.refusal("OUTPUT", tr("end its name in .gpkg, .csv or .sli"))

    def execute(self, given: Given, feedback: Feedback) -> dict[str, Any]:
        from ..geodata.finding import find_materials
        from ..geodata.libraries.material_layer import write_layer
        from ..geodata.libraries.writing import check_library_output, write_draft
        from ..geodata.writing.staging import check_outputs, staged
        from ..geodata.writing.vectors import staged_vector
        from .display.library_report import LibraryReport, colour_title, found_sections
        from .display.material_layer import colour_view, material_style

        output, report = given.output("OUTPUT"), given.output("REPORT")
        table = "" if output.lower().endswith(".gpkg") else output
        layer_file = QgsProcessingUtils.generateTempFilename("materials.gpkg") if table else output
        with ExitStack() as stack:
            cube, dsm, dtm, inputs = open_scene(given, stack, feedback)
            colours = f" ({colour_title(cube).lower()})"
            image = given.raster("INPUT").name.removesuffix(colours)  # it may be an earlier run's view
            title = tr("Materials of {image}").format(image=image)
            check_outputs([output, report], inputs=inputs)
            if table:
                check_library_output(table, inputs=inputs, others=[report])
            table_draft, report_draft, style_draft = stack.enter_context(
                staged([table, report, _style_file(layer_file, inputs)], inputs=inputs)
            )
            layer = stack.enter_context(staged_vector(layer_file, inputs=inputs))
            count = given.integer("COUNT")
            found = find_materials(cube, count=count, dsm=dsm, dtm=dtm, feedback=feedback.part(0, 0.9))

            feedback.part(0.9, 1, tr("Writing the materials"))
            write_layer(layer, found.library, found.materials, cube.grid)
            style = material_style(found.library.materials)
            if style_draft:
                Path(style_draft).write_text(style, encoding="utf-8")
            if table:
                write_draft(found.library, table_draft, table)
                message = tr("Names given in the layer reach Unmix through the layer, and not {file}.")
                feedback.note(message.format(file=Path(table).name))
            page = LibraryReport(found.library, metres_per_unit=found.metres_per_unit)
            page.tell(feedback)
            if report:
                page.write(report_draft, title, feedback, found_sections(found, cube))
            source = given.raster("INPUT").source
            picture = colour_view(image + colours, source, cube, found.picture, goes_with=layer.source)
            feedback.check()
        _show(given.context, [View(title, layer.source, style, legend_open=True), picture], output)
        return {
            "OUTPUT": table or layer.source,
            "MATERIALS": len(found.materials),
            "SPECTRA": len(found.library.names),
        }


def _style_file(layer_file: str, inputs: list[str]) -> str:
    """QGIS applies a .qml to every layer in every file of that name, so it is written only for ours alone."""
    from ..geodata.writing.geopackage import contents

    style = Path(layer_file).absolute().with_suffix(".qml")
    shared = any(Path(file).absolute().with_suffix(".qml") == style for file in inputs)
    return "" if shared or set(contents(layer_file)) - {style.stem} else str(style)


def _show(context: QgsProcessingContext, views: list[View], output: str) -> None:
    """QGIS loads no file output by itself."""
    if context.project() is not None:
        title, hint = views[0].name, QgsProcessingUtils.LayerHint.Vector
        details = QgsProcessingContext.LayerDetails(title, context.project(), "OUTPUT", hint)
        context.addLayerToLoadOnCompletion(views[0].source, details)
        show_as_group(context, title, views, output, exclusive=False)
