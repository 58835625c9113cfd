"""Find materials: an image and heights in, its kinds of land cover out, as a layer to name."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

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
from .framework.reloading import being_edited, reload_layers
from .framework.translation import tr

if TYPE_CHECKING:
    from ..geodata.finding import Found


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
                "Add a point to give a material another sample, or to start a new one. “Unmix” then offers "
                "the layer as its spectra, and maps them in the layer's colours."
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
                tr(
                    "A library. As a .gpkg it is the layer itself. Running again keeps your names and points."
                ),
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
        if given.has("OUTPUT") and (layer := being_edited(given.context.project(), _layer_file(given))):
            fix = tr("its layer “{layer}” is being edited, so end the editing or choose another file")
            raise given.refusal("OUTPUT", fix.format(layer=layer.name()))

    def execute(self, given: Given, feedback: Feedback) -> dict[str, Any]:
        from ..geodata.finding import find_materials
        from ..geodata.libraries.material_layer import write_layer
        from ..geodata.libraries.writing import check_library_output, write_draft
        from ..geodata.writing.staging import check_outputs, staged
        from ..geodata.writing.vectors import staged_vector
        from .display.earlier_materials import EarlierMaterials
        from .display.material_layer import colour_view, material_style
        from .reports.library_report import LibraryReport, colour_title, found_sections

        output, report, layer_file = given.output("OUTPUT"), given.output("REPORT"), _layer_file(given)
        table = "" if layer_file == output else output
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
            earlier = EarlierMaterials(layer_file, layer.layer, table)
            names = earlier.pass_on_names(found.library, stack, feedback)
            added = [(points.name, points.placed(cube.grid.crs_wkt)) for points in earlier.added]
            write_layer(layer, found.library, found.materials, cube.grid, names, added)
            found = _renamed(found, names)
            style = material_style([*found.library.materials, *(name for name, _ in added if name)])
            if style_draft:
                Path(style_draft).write_text(style, encoding="utf-8")
            if table:
                write_draft(found.library, table_draft, table)
                message = tr(
                    "Renaming materials in the layer does not change {file}; to use your names, choose the "
                    "layer in Unmix."
                )
                feedback.note(message.format(file=Path(table).name))
            page = LibraryReport(found.library, metres_per_unit=found.metres_per_unit)
            page.tell(feedback)
            if report:
                page.write(report_draft, title, feedback, found_sections(found, cube))
            source = given.raster("INPUT").source
            picture = colour_view(image + colours, source, cube, found.picture, layer.source, stack)
            feedback.check()
        reload_layers(given.context.project(), [layer_file, picture.source])
        _show(given.context, [View(title, layer.source, style, legend_open=True), picture], output)
        return {
            "OUTPUT": table or layer.source,
            "MATERIALS": len(found.materials),
            "SPECTRA": len(found.library.names),
        }


def _layer_file(given: Given) -> str:
    """The layer of a .csv or .sli lies beside it, if there is a map to put it on."""
    output = given.output("OUTPUT")
    if output.lower().endswith(".gpkg"):
        return output
    if given.context.project() is None:
        return QgsProcessingUtils.generateTempFilename("materials.gpkg")
    return str(Path(output).with_suffix(".materials.gpkg"))


def _renamed(found: Found, names: dict[str, str]) -> Found:
    return found._replace(
        library=replace(found.library, names=tuple(names.get(name, name) for name in found.library.names)),
        materials=[each._replace(name=names.get(each.name, each.name)) for each in found.materials],
    )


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
