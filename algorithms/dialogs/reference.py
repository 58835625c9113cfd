"""The parameters that give reference data, which “Assess accuracy” and “Cover per zone” share."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING

from qgis.core import (
    QgsColorRampShader,
    QgsPalettedRasterRenderer,
    QgsProcessing,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsRasterLayer,
    QgsSingleBandPseudoColorRenderer,
)

from ...core.errors import ParameterError
from ...core.feedback import Feedback
from ..framework import parameters as p
from ..framework.compat import is_null
from ..framework.features import read_features, sources_behind
from ..framework.given import Given
from ..framework.translation import tr

if TYPE_CHECKING:
    from ...geodata.rasters.grid import Grid
    from ...geodata.truth.reference import Reference


def reference_inputs() -> list[p.Parameter]:
    kinds = [QgsProcessing.SourceType.TypeVectorPoint, QgsProcessing.SourceType.TypeVectorPolygon]
    samples = QgsProcessingParameterFeatureSource(
        "SAMPLES", tr("Reference points or polygons"), kinds, optional=True
    )
    return [
        p.raster(
            "REFERENCE",
            tr("Reference raster"),
            tr("Class codes, or a band of fractions from 0 to 1 per material, on any grid."),
            optional=True,
        ),
        p.described(samples, tr("Instead of a raster: with a class or measured fractions, in any CRS.")),
        p.described(
            _field("CLASS_FIELD", tr("Field that names the class")),
            tr("Names or band numbers. Unset, it is the field whose values are the materials' names."),
        ),
    ]


def fraction_fields() -> p.Parameter:
    return p.described(
        _field("FRACTION_FIELDS", tr("Fields with measured fractions"), allowMultiple=True),
        tr("A field per material, or one beside the class. Unset, any that are named after materials."),
    )


def reference_options() -> list[p.Parameter]:
    return [
        p.choice(
            "MATCH",
            tr("Pair the classes by"),
            tr("auto goes by name; by best fit if the names differ; in order if there are none."),
            ("auto", "name", "order", "best-fit"),
        ),
        p.text(
            "PAIRS",
            tr("Classes of each material"),
            tr(
                "Names, codes or fields, for those that do not pair by themselves: tree = oak, pine; roof = 3"
            ),
        ),
        p.optional(
            p.number(
                "MIN_LABELLED",
                tr("Least labelled share of a pixel"),
                tr("A pixel of which the reference covers less is left out."),
                default=0.8,
                minimum=0,
                maximum=1,
                decimals=2,
            )
        ),
        p.optional(
            p.choice(
                "FRACTION_UNIT",
                tr("Unit of the measured fractions"),
                tr("auto takes percent if the values go above 1."),
                ("auto", "fraction", "percent"),
            )
        ),
        p.text(
            "SHADE_MATERIAL",
            tr("Band that is shade"),
            tr("It is divided out. Unset, it is the one that “Unmix” recorded; none keeps every band."),
        ),
    ]


def has_reference(given: Given) -> bool:
    return given.has("REFERENCE") or given.has("SAMPLES")


def check_reference(given: Given, *, required: bool) -> None:
    if given.has("REFERENCE") and given.has("SAMPLES"):
        raise ParameterError(tr("REFERENCE and SAMPLES both give the truth; leave one of them empty."))
    if required and not has_reference(given):
        message = tr("There is no truth to compare with; give a raster as REFERENCE or features as SAMPLES.")
        raise ParameterError(message)


def reference_files(given: Given) -> list[str]:
    from ...geodata.readers.inventory import files_behind

    return [*files_behind(given.raster("REFERENCE").source), *sources_behind(given, "SAMPLES")]


def legend_of_reference(given: Given) -> dict[int, str]:
    """The labels that the user gave the codes in the layer's style. Touches layers: for the main thread."""
    if path := given.unloaded_file("REFERENCE"):  # Processing would load it without its style
        layer = QgsRasterLayer(path) if Path(path).with_suffix(".qml").is_file() else None
    else:
        layer = given.algorithm.parameterAsRasterLayer(given.parameters, "REFERENCE", given.context)
    renderer = layer.renderer() if isinstance(layer, QgsRasterLayer) else None
    entries = renderer.classes() if isinstance(renderer, QgsPalettedRasterRenderer) else []
    if isinstance(renderer, QgsSingleBandPseudoColorRenderer) and renderer.shader():
        ramp = renderer.shader().rasterShaderFunction()
        if isinstance(ramp, QgsColorRampShader) and ramp.colorRampTypeAsQString() == "EXACT":
            entries = ramp.colorRampItemList()
    return {
        int(entry.value): entry.label.strip()
        for entry in entries
        if entry.value % 1 == 0 and entry.label.strip()
    }


def given_reference(given: Given, grid: Grid, legend: dict[int, str], feedback: Feedback) -> Reference:
    from ...geodata.truth.rasters import holds_only_features
    from ...geodata.truth.reference import Features, Reference

    raster, features = given.raster("REFERENCE"), None
    # On the command line, a file of features is as likely to be given as REFERENCE.
    if given.has("SAMPLES") or holds_only_features(raster.source):
        holder = "SAMPLES" if given.has("SAMPLES") else "REFERENCE"
        fields, _, _, rows, geometries = read_features(given, holder, grid, feedback)
        columns = zip(*(map(_as_text, row.attributes()) for row in rows))
        features = Features(geometries, dict(zip(fields.names(), columns)))
    listed = given.text("FRACTION_FIELDS")
    names = [listed] if features and listed in features.fields else re.split("[;,]", listed)
    return Reference(
        raster=raster.source,
        nodata=raster.nodata,
        legend=legend,
        features=features,
        class_field=given.text("CLASS_FIELD"),
        fraction_fields=[name.strip() for name in names if name.strip()],
        fraction_unit=given.choice("FRACTION_UNIT"),
        match=given.choice("MATCH"),
        pairs=given.text("PAIRS"),
        min_labelled=given.number("MIN_LABELLED"),
    )


def _field(name: str, label: str, **options: bool) -> p.Parameter:
    return QgsProcessingParameterField(
        name, label, parentLayerParameterName="SAMPLES", optional=True, **options
    )


def _as_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if is_null(value) else " ".join(str(value).split())
