"""Cover per zone: fractions and polygons in, the polygons out with each material's share and area."""

from __future__ import annotations

import json
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingOutputString,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
)

from ..core.feedback import Feedback
from .dialogs.reference import (
    check_reference,
    fraction_fields,
    given_reference,
    has_reference,
    legend_of_reference,
    reference_files,
    reference_inputs,
    reference_options,
)
from .framework import parameters as p
from .framework.base import Algorithm
from .framework.features import read_features, sources_behind, whole_map
from .framework.given import Given
from .framework.translation import tr

if TYPE_CHECKING:
    from ..geodata.cover import Cover

_POLYGONS = QgsProcessing.SourceType.TypeVectorPolygon


class CoverPerZone(Algorithm):
    def displayName(self) -> str:
        return tr("Cover per zone")

    def tags(self) -> list[str]:
        return tr("cover,area,zonal statistics,polygon,parcel,plot,share,interval,bias").split(",")

    def about(self) -> list[str]:
        return [
            tr("Gives each polygon, or the whole map, the cover of each material in percent and hectares."),
            tr("Choose a map of fractions and your zones. You get a table, and a report with a chart."),
            tr("Shade is divided out, and a pixel on a zone's edge counts by the part of it that is inside."),
            tr(
                "With the uncertainty from “Unmix”, each share gets a 95% interval. Reference data, under "
                "the advanced parameters, corrects the map's bias if it is typical of the map."
            ),
        ]

    def declare(self) -> list[Any]:
        zones = QgsProcessingParameterFeatureSource("ZONES", tr("Zones"), [_POLYGONS], optional=True)
        return [
            p.raster("INPUT", tr("Fractions"), tr("From “Map land cover”, “Unmix” or “Sharpen”.")),
            p.described(
                zones, tr("Polygons in any CRS; they may overlap. Unset, the whole map is one zone.")
            ),
            p.raster(
                "UNCERTAINTY",
                tr("Uncertainty"),
                tr("From the same run of “Unmix”. It gives each share an interval."),
                optional=True,
            ),
            *p.advanced(
                *reference_inputs(),
                fraction_fields(),
                *reference_options(),
                p.number(
                    "SCENE_ERROR",
                    tr("Share of the error that is scene-wide"),
                    tr("The part of the squared error that averaging leaves. Unset, as on real scenes."),
                    minimum=0,
                    maximum=1,
                    decimals=2,
                ),
                p.switch(
                    "NUMBERED_FIELDS",
                    tr("Also give the shares by number"),
                    tr("As cover_1_mean, cover_2_mean and so on, for models that cannot know the names."),
                ),
            ),
            p.described(
                QgsProcessingParameterFeatureSink("OUTPUT", tr("Cover"), _POLYGONS),
                tr("The zones, with each material's cover in percent and hectares."),
            ),
            p.file_output(
                "REPORT",
                tr("Report"),
                tr("One page to send on or print: the map, a chart and a table of the zones."),
                tr("HTML files (*.html)"),
                optional=True,
                by_default=True,
            ),
            QgsProcessingOutputString("SHARES", tr("Share of each material in all zones together, as JSON")),
        ]

    def check(self, given: Given) -> None:
        check_reference(given, required=False)

    def prepareAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        self._legend = legend_of_reference(Given(self, parameters, context))
        return super().prepareAlgorithm(parameters, context, feedback)

    def execute(self, given: Given, feedback: Feedback) -> dict[str, Any]:
        from ..geodata.cover import measure_cover
        from ..geodata.maps.fractions import open_estimate
        from ..geodata.readers.inventory import files_behind
        from ..geodata.writing.provenance import run_metadata
        from ..geodata.writing.staging import staged
        from .display.canvas import show_as_group
        from .display.cover_layer import CoverLayer
        from .framework.sinks import vector_output
        from .reports.command import command_line
        from .reports.zone_report import write_zone_report

        raster, uncertainty = given.raster("INPUT"), given.raster("UNCERTAINTY").source
        scene_wide = given.number("SCENE_ERROR")
        inputs = [
            *files_behind(raster.source, uncertainty),
            *reference_files(given),
            *sources_behind(given, "ZONES"),
        ]
        with ExitStack() as stack:
            files = [source.partition("|")[0] for source in inputs]
            (report,) = stack.enter_context(staged([given.output("REPORT")], inputs=files))
            output = stack.enter_context(vector_output(given, "OUTPUT", inputs, feedback))
            shade = given.text("SHADE_MATERIAL")
            with closing(open_estimate(raster.source, raster.nodata, shade, feedback)) as fractions:
                title = tr("Cover of {layer}").format(layer=_subject(raster.name, fractions.metadata))
                grid, reading = fractions.grid, feedback.part(0, 0.1, tr("Reading the zones"))
                zones = (
                    read_features(given, "ZONES", grid, reading) if given.has("ZONES") else whole_map(grid)
                )
                reference = (
                    given_reference(given, grid, self._legend, feedback) if has_reference(given) else None
                )
                measured = 0.6 if report else 0.85
                cover = measure_cover(
                    fractions,
                    zones.geometries,
                    uncertainty=uncertainty,
                    scene_wide=scene_wide,
                    reference=reference,
                    feedback=feedback.part(0.1, measured),
                )
                if report:
                    reporting = feedback.part(measured, 0.85, tr("Writing the report"))
                    write_zone_report(
                        report,
                        title,
                        fractions,
                        zones,
                        cover,
                        reporting,
                        settings=_inputs(given),
                        command=command_line(given),
                    )
            is_shapefile = output.source.lower().endswith((".shp", ".dbf"))
            layer = CoverLayer(cover, zones.fields, is_shapefile, given.switch("NUMBERED_FIELDS"), feedback)
            shares = _tell_shares(cover.together or cover, feedback)
            metadata = run_metadata(
                feedback,
                input=raster.source,
                uncertainty=uncertainty,
                scene_error=scene_wide if uncertainty else None,
                shade_material=None if fractions.shade is None else fractions.names[fractions.shade],
                materials=layer.materials,
            )
            features = layer.filled(zones.features, feedback.part(0.85, 1, tr("Writing the zones")))
            output.write(layer.fields, zones.geometry_type, zones.crs, features, metadata)
        show_as_group(given.context, title, [layer.view(title, output.source)])
        return {"OUTPUT": output.source, "SHARES": json.dumps(shares, ensure_ascii=False)}


def _subject(layer: str, metadata: dict[str, str]) -> str:
    """Our layers are called "Fractions: <run>", and in a model just "OUTPUT"."""
    if "INPUT" not in metadata:
        return layer
    return Path(metadata["INPUT"]).stem if layer == "OUTPUT" else layer.partition(": ")[2] or layer


def _inputs(given: Given) -> dict[str, str]:
    def features(name: str) -> str:
        source = given.algorithm.parameterAsSource(given.parameters, name, given.context)
        return source.sourceName() if given.has(name) else ""

    return {
        tr("Fractions"): given.raster("INPUT").name,
        tr("Uncertainty"): given.raster("UNCERTAINTY").name,
        tr("Zones"): features("ZONES") or tr("the whole map"),
        tr("Reference data"): features("SAMPLES") or given.raster("REFERENCE").name,
    }


def _tell_shares(cover: Cover, feedback: Feedback) -> dict[str, float]:
    """Logs the cover of all zones together, and returns it."""
    from .display.rounding import area_text, areas_of, percent, percent_range

    (whole,), shares = areas_of(cover), dict(zip(cover.materials, cover.shares[:, 0].tolist()))
    for index, (name, share) in enumerate(shares.items()):
        text = f"“{name}”: {percent(share)}"
        if cover.interval:
            _, low, high = (each[index, 0] for each in cover.interval)
            text += tr(" (95% interval {})").format(percent_range(low, high))
        if cover.in_m2:
            text += tr(", {} ha").format(area_text(share * whole, whole))
        if cover.corrected and cover.corrected.shares[index, 0] >= 0:
            value, low, high = (each[index, 0] for each in cover.corrected)
            text += tr("; corrected {} ({})").format(percent(value), percent_range(low, high))
        feedback.note(text)
    return shares
