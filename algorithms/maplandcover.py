"""Map land cover: an image and heights in, a named map of five covers out."""

from __future__ import annotations

from typing import Any

from ..core.feedback import Feedback
from .dialogs.heights import chosen_height_unit
from .dialogs.libraries import image_options
from .dialogs.spectra import height_options, report_output
from .framework import parameters as p
from .framework.base import Algorithm
from .framework.given import Given
from .framework.translation import tr

# Inputs that `land_cover_files` takes as they are, under the same name in lower case.
_OPTIONS = (
    "CELL_SIZE",
    "DSM_BAND",
    "EXCLUDE_BANDS",
    "WAVELENGTHS",
    "IMAGE_SCALE",
    "IMAGE_OFFSET",
    "QUALITY_MASK",
)


class MapLandCover(Algorithm):
    def displayName(self) -> str:
        return tr("Map land cover")

    def tags(self) -> list[str]:
        return tr("land cover,classification,roof,building,impervious,tree,canopy,grass,water").split(",")

    def about(self) -> list[str]:
        return [
            tr("Maps roof, paved or bare, tree, low vegetation and water from an image and heights alone."),
            tr(
                "Start here. Choose an image that has a red and a near-infrared band, choose a surface or "
                "canopy height model, and press Run. The map is as fine as the finer of the two."
            ),
            tr(
                "You get a class map, each cover's fraction in every cell, and a report with shares and "
                "areas. A cover that is not found is not mapped. Dry grass may be mapped as bare, and trees "
                "without leaves as roof."
            ),
            tr(
                "To correct the map or add a cover, edit the spectra that were drawn from the scene, and "
                "give them to “Unmix”. For a LAS or LAZ file, run “Point cloud to DSM” first."
            ),
        ]

    def declare(self) -> list[Any]:
        return [
            p.raster(
                "INPUT",
                tr("Image"),
                tr("Reflectance or a photograph, with a red and a near-infrared band."),
            ),
            p.raster(
                "DSM",
                tr("LiDAR heights"),
                tr("A surface or canopy height model, on any grid and in any CRS."),
            ),
            p.raster(
                "GUIDE",
                tr("Finer photograph"),
                tr(
                    "Places what heights cannot, such as lawn against paving, inside a coarse image's pixels."
                ),
                optional=True,
            ),
            *p.advanced(
                p.number(
                    "CELL_SIZE",
                    tr("Cell size in metres"),
                    tr("Unset, it is that of the image or of the heights, whichever is finer."),
                    minimum=0,
                    decimals=2,
                ),
                *height_options(),
                p.extent("EXTENT", tr("Only this extent"), tr("Only this rectangle is mapped.")),
                p.mask(
                    "MASK",
                    tr("Only inside this mask"),
                    tr("Polygons, or a raster that is 0 or nodata where nothing is mapped."),
                ),
                *image_options(),
            ),
            p.raster_output("OUTPUT", tr("Fractions"), tr("A band for each cover, from 0 to 1.")),
            p.raster_output(
                "CLASSES",
                tr("Land cover"),
                tr("1 roof, 2 paved or bare, 3 tree, 4 low vegetation, 5 water."),
                optional=True,
                by_default=True,
            ),
            *p.advanced(
                p.file_output(
                    "LIBRARY",
                    tr("Spectra drawn from the scene"),
                    tr("A library with heights, which you can correct and give to “Unmix”."),
                    tr("CSV files (*.csv);;ENVI spectral libraries (*.sli)"),
                    optional=True,
                    by_default=True,
                )
            ),
            report_output(tr("The map, with each cover's share and area.")),
        ]

    def execute(self, given: Given, feedback: Feedback) -> dict[str, Any]:
        from ..core.landcover.rules import COVERS, TREE
        from ..geodata.land_cover import land_cover_files
        from ..geodata.libraries.writing import check_library_output
        from ..geodata.readers.inventory import files_behind
        from .display import styles
        from .display.canvas import View
        from .display.colours import material_colours
        from .display.delivery import delivery
        from .display.unmixed import blend_view, fractions_view
        from .reports.command import command_line
        from .reports.cover_report import write_cover_report

        image, dsm, dtm, guide = map(given.raster, ("INPUT", "DSM", "DTM", "GUIDE"))
        mask = given.layer_file("MASK")
        inputs = files_behind(image.source, dsm.source, dtm.source, guide.source, mask)
        if given.output("LIBRARY"):
            check_library_output(given.output("LIBRARY"), inputs=inputs)
        with delivery(given, inputs, feedback) as outputs:
            drafts, paths = outputs.drafts, outputs.paths
            mapping = 0.9 if drafts["REPORT"] else 1.0
            library = land_cover_files(
                image.source,
                drafts["OUTPUT"],
                classes=drafts["CLASSES"],
                library=drafts["LIBRARY"],
                dsm=dsm.source,
                dtm=dtm.source or None,
                guide=guide.source or None,
                mask=mask or None,
                extent=given.extent("EXTENT", "INPUT"),
                image_nodata=image.nodata,
                dsm_nodata=dsm.nodata,
                guide_nodata=guide.nodata,
                height_unit=chosen_height_unit(given),
                feedback=feedback.part(0, mapping),
                **{name.lower(): given.value(name) for name in _OPTIONS},
            )
            title, colours = tr("Land cover of {image}").format(image=image.name), material_colours(COVERS)
            if drafts["REPORT"]:
                write_cover_report(
                    drafts["REPORT"],
                    title,
                    drafts["OUTPUT"],
                    colours,
                    feedback.part(mapping, 1, tr("Writing the report")),
                    method=tr(
                        "Samples of each cover were chosen by vegetation and water indices and by height, "
                        "and the image was unmixed with them. Nobody labelled or checked the samples."
                    ),
                    command=command_line(given),
                    settings={tr("Image"): image.name, tr("Heights"): dsm.name},
                )
            found = [COVERS.index(name) for name in library.materials]
            legend = styles.classes({index + 1: (COVERS[index], colours[index]) for index in found})
            main = TREE if TREE in found else found[0]
            views = [
                View(tr("Land cover"), paths["CLASSES"], legend, legend_open=True),
                *blend_view(tr("Blend of covers"), outputs, "OUTPUT", colours),
                fractions_view(tr("Fractions"), paths["OUTPUT"], COVERS, colours, main),
            ]
            outputs.show(title, [view._replace(name=f"{view.name}: {image.name}") for view in views])
        return {}
