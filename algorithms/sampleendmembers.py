"""Sample endmembers: an image and labelled places in, a library out."""

from __future__ import annotations

from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingOutputNumber,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
)

from ..core.errors import ParameterError
from ..core.feedback import Feedback
from .dialogs.libraries import image_options, library_outputs, mean_switch
from .dialogs.spectra import check_terrain, height_options, image_input, open_scene, report_output
from .framework import parameters as p
from .framework.base import Algorithm
from .framework.compat import is_null
from .framework.features import read_features, sources_behind
from .framework.given import Given
from .framework.likely import CLASS_FIELDS
from .framework.translation import tr

if TYPE_CHECKING:
    from ..geodata.rasters.grid import Grid
    from ..geodata.rasters.shapes import Sample


class SampleEndmembers(Algorithm):
    def displayName(self) -> str:
        return tr("Sample endmembers")

    def tags(self) -> list[str]:
        return tr("spectra,endmember,library,training,roi,points,polygons,signature").split(",")

    def about(self) -> list[str]:
        return [
            tr("Makes a spectral library from the image's pixels at your labelled points or polygons."),
            tr(
                "Mark a few pure, sunlit places for each material, in any CRS. Each pixel becomes a "
                "spectrum, so that unmixing can allow for how a material varies."
            ),
            tr("With LiDAR heights, the library also keeps each sample's height above ground."),
            tr("The report shows which materials are confused, and which samples look mislabelled."),
        ]

    def declare(self) -> list[Any]:
        samples = QgsProcessingParameterFeatureSource(
            "SAMPLES", tr("Labelled points or polygons"), [QgsProcessing.SourceType.TypeVectorAnyGeometry]
        )
        field = QgsProcessingParameterField(
            "CLASS_FIELD",
            tr("Field that names the material"),
            parentLayerParameterName="SAMPLES",
            optional=True,
        )
        return [
            image_input(),
            p.described(samples, tr("A point gives its pixel; a polygon gives the pixels centred in it.")),
            p.described(field, tr("Unset, it is the field called material, class, label or name.")),
            p.raster(
                "DSM",
                tr("LiDAR heights"),
                tr("A surface or canopy height model, on any grid."),
                optional=True,
            ),
            mean_switch(),
            *p.advanced(
                p.integer(
                    "MAX_SPECTRA",
                    tr("Most spectra per material"),
                    tr("Of a material with more pixels, this many are drawn at random."),
                    default=200,
                    minimum=1,
                    maximum=5000,
                ),
                *height_options(),
                *image_options(),
            ),
            *library_outputs(),
            report_output(tr("The spectra, the materials that are confused, and samples that look wrong.")),
            QgsProcessingOutputNumber("PIXELS", tr("Number of labelled pixels")),
        ]

    def check(self, given: Given) -> None:
        check_terrain(given)

    def execute(self, given: Given, feedback: Feedback) -> dict[str, Any]:
        from ..geodata.sampling import sample_library
        from .reports.library_delivery import library_delivery
        from .reports.library_report import LibraryReport

        title = tr("Spectra sampled from {image}").format(image=given.raster("INPUT").name)
        with ExitStack() as stack:
            cube, dsm, dtm, inputs = open_scene(given, stack, feedback)
            inputs += [source.partition("|")[0] for source in sources_behind(given, "SAMPLES")]
            write = stack.enter_context(library_delivery(given, title, inputs, feedback))
            sampled = sample_library(
                cube,
                _samples(given, cube.grid, feedback),
                dsm=dsm,
                dtm=dtm,
                max_spectra=given.integer("MAX_SPECTRA"),
                mean=given.switch("MEAN"),
                feedback=feedback.part(0, 0.9),
            )
            feedback.part(0.9, 1, tr("Comparing the materials"))
            origins = [tr("feature {id}").format(id=number) for number in sampled.feature_ids]
            write(sampled.library, LibraryReport(sampled.singles, origins, sampled.metres_per_unit))
        library = sampled.library
        return {"MATERIALS": len(library.materials), "SPECTRA": len(library.names), "PIXELS": sampled.pixels}


def _samples(given: Given, grid: Grid, feedback: Feedback) -> list[Sample]:
    from ..geodata.rasters.shapes import Sample

    placed = read_features(given, "SAMPLES", grid, feedback)
    field = _class_field(given, placed.fields.names(), feedback)
    return [
        Sample(_as_name(feature[field]), geometry, feature.id())
        for feature, geometry in zip(placed.features, placed.geometries)
    ]


def _class_field(given: Given, fields: list[str], feedback: Feedback) -> str:
    wanted = given.text("CLASS_FIELD")
    if wanted in fields:
        return wanted
    by_lower_case = {field.lower(): field for field in fields}
    for name in [wanted.lower()] if wanted else CLASS_FIELDS:
        if name in by_lower_case:
            feedback.note(tr("The field “{field}” names the materials.").format(field=by_lower_case[name]))
            return by_lower_case[name]
    message = tr("CLASS_FIELD must be the field of SAMPLES that names the material; choose one of: {fields}.")
    raise ParameterError(message.format(fields=", ".join(fields) or tr("none, so add one")))


def _as_name(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if is_null(value) else " ".join(str(value).split())
