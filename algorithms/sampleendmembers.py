"""Sample endmembers: an image and labelled places in, a library out."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, closing
from typing import Any

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsFeatureRequest,
    QgsGeometry,
    QgsProcessing,
    QgsProcessingFeatureSource,
    QgsProcessingOutputNumber,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProviderRegistry,
)

from ..core.errors import ParameterError
from ..core.feedback import Feedback
from .dialogs.libraries import (
    dsm_band,
    image_options,
    library_outputs,
    mean_switch,
    open_height_layer,
    open_input,
)
from .framework import parameters as p
from .framework.base import Algorithm
from .framework.compat import is_null
from .framework.given import Given
from .framework.translation import tr

_USUAL_FIELDS = ("material", "class", "label", "name")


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
            p.raster("INPUT", tr("Hyperspectral image"), tr("Reflectance at any scale.")),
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
                dsm_band(),
                p.raster(
                    "DTM",
                    tr("Terrain heights"),
                    tr("The bare ground under the DSM. Without it, the ground is estimated."),
                    optional=True,
                ),
                *image_options(),
            ),
            *library_outputs(),
            QgsProcessingOutputNumber("PIXELS", tr("Number of labelled pixels")),
        ]

    def check(self, given: Given) -> None:
        if given.has("DTM") and not given.has("DSM"):
            raise ParameterError(tr("A DTM alone gives no heights above ground; give a DSM too, or neither."))

    def execute(self, given: Given, feedback: Feedback) -> dict[str, Any]:
        from ..geodata.libraries import check_library_output, write_library
        from ..geodata.sampling import sample_library

        with ExitStack() as opened:
            cube = opened.enter_context(closing(open_input(given, feedback)))
            dsm, dtm = (open_height_layer(given, name, cube, feedback) for name in ("DSM", "DTM"))
            inputs = [*cube.files, self._samples_file(given)]
            for heights in filter(None, (dsm, dtm)):
                inputs += opened.enter_context(closing(heights)).files
            check_library_output(given.output("OUTPUT"), inputs=inputs)
            library, pixels = sample_library(
                cube,
                self._samples(given, cube.grid.crs_wkt, feedback),
                dsm=dsm,
                dtm=dtm,
                max_spectra=given.integer("MAX_SPECTRA"),
                mean=given.switch("MEAN"),
                feedback=feedback,
            )
        feedback.check()
        write_library(library, given.output("OUTPUT"), inputs=inputs)
        return {"MATERIALS": len(library.materials), "SPECTRA": len(library.names), "PIXELS": pixels}

    def _samples_file(self, given: Given) -> str:
        value = given.parameters["SAMPLES"]
        value = value.source.staticValue() if hasattr(value, "selectedFeaturesOnly") else value
        layer = self.parameterAsVectorLayer({"SAMPLES": value}, "SAMPLES", given.context)
        return (
            QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source()).get("path", "")
            if layer
            else ""
        )

    def _samples(self, given: Given, crs_wkt: str, feedback: Feedback) -> Iterator[tuple[str, bytes]]:
        """(material, WKB in the image's CRS), with an empty part where a feature lacks it."""
        source = self.parameterAsSource(given.parameters, "SAMPLES", given.context)
        if source is None:
            raise given.refusal("SAMPLES", tr("give a layer of points or polygons"))
        field = _class_field(given, source.fields().names(), feedback)
        crs = QgsCoordinateReferenceSystem.fromWkt(crs_wkt)
        if not (crs.isValid() and source.sourceCrs().isValid()):
            feedback.note(
                tr("The image or the samples have no CRS, so their coordinates are taken to agree.")
            )
        transform = QgsCoordinateTransform(source.sourceCrs(), crs, given.context.transformContext())
        unchecked = (
            QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
        )  # hand-drawn rings often cross
        for feature in source.getFeatures(QgsFeatureRequest(), unchecked):
            feedback.check()
            geometry = QgsGeometry(feature.geometry())
            try:
                geometry.transform(transform)
            except QgsCsException:
                geometry = QgsGeometry()
            yield _as_name(feature[field]), b"" if geometry.isEmpty() else bytes(geometry.asWkb())


def _class_field(given: Given, fields: list[str], feedback: Feedback) -> str:
    wanted = given.text("CLASS_FIELD")
    if wanted in fields:
        return wanted
    by_lower_case = {field.lower(): field for field in fields}
    for name in [wanted.lower()] if wanted else _USUAL_FIELDS:
        if name in by_lower_case:
            feedback.note(tr("The field “{field}” names the materials.").format(field=by_lower_case[name]))
            return by_lower_case[name]
    message = tr("CLASS_FIELD must be the field of SAMPLES that names the material; choose one of: {fields}.")
    raise ParameterError(message.format(fields=", ".join(fields) or tr("none, so add one")))


def _as_name(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if is_null(value) else " ".join(str(value).split())
