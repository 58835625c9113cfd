"""Cover per zone: fractions and polygons in, the polygons out with each material's share and area."""

from __future__ import annotations

import json
from contextlib import closing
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
            tr("Gives each polygon, or the whole map, the share and the area of each material."),
            tr("Shade is divided out, and a pixel on a zone's edge counts by the part of it that is inside."),
            tr(
                "With the uncertainty from “Unmix”, each share gets a 95% interval. With reference data that "
                "is typical of the map, it also gets an estimate with the map's bias taken out."
            ),
        ]

    def declare(self) -> list[Any]:
        zones = QgsProcessingParameterFeatureSource("ZONES", tr("Zones"), [_POLYGONS], optional=True)
        return [
            p.raster("INPUT", tr("Fractions"), tr("A band per material, as “Unmix” writes them.")),
            p.described(
                zones, tr("Polygons in any CRS; they may overlap. Unset, the whole map is one zone.")
            ),
            p.raster(
                "UNCERTAINTY",
                tr("Uncertainty"),
                tr("From the same run of “Unmix”. It gives each share an interval."),
                optional=True,
            ),
            *reference_inputs(),
            *p.advanced(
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
                tr("The zones, with fields such as tree_share, from 0 to 1, and tree_area_m2."),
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
        from ..core.cover.intervals import SCENE_WIDE
        from ..geodata.cover import measure_cover
        from ..geodata.maps.fractions import open_estimate
        from ..geodata.readers.inventory import files_behind
        from ..geodata.writing.provenance import run_metadata
        from .display.canvas import show_as_group
        from .display.cover_layer import CoverLayer
        from .framework.sinks import vector_output

        raster, uncertainty = given.raster("INPUT"), given.raster("UNCERTAINTY").source
        scene_wide = given.number("SCENE_ERROR") if given.has("SCENE_ERROR") else SCENE_WIDE
        inputs = [
            *files_behind(raster.source, uncertainty),
            *reference_files(given),
            *sources_behind(given, "ZONES"),
        ]
        with vector_output(given, "OUTPUT", inputs, feedback) as output:
            shade = given.text("SHADE_MATERIAL")
            with closing(open_estimate(raster.source, raster.nodata, shade, feedback)) as fractions:
                grid, reading = fractions.grid, feedback.part(0, 0.1, tr("Reading the zones"))
                zones = (
                    read_features(given, "ZONES", grid, reading) if given.has("ZONES") else whole_map(grid)
                )
                reference = (
                    given_reference(given, grid, self._legend, feedback) if has_reference(given) else None
                )
                cover = measure_cover(
                    fractions,
                    zones.geometries,
                    uncertainty=uncertainty,
                    scene_wide=scene_wide,
                    reference=reference,
                    feedback=feedback.part(0.1, 0.85),
                )
            is_shapefile = output.source.lower().endswith(".shp")
            layer = CoverLayer(cover, zones.fields, is_shapefile, given.switch("NUMBERED_FIELDS"), feedback)
            shares = _tell_shares(cover, feedback)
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
        title = tr("Cover of {layer}").format(layer=raster.name)
        show_as_group(given.context, title, [layer.view(title, output.source)])
        return {"OUTPUT": output.source, "SHARES": json.dumps(shares, ensure_ascii=False)}


def _tell_shares(cover: Cover, feedback: Feedback) -> dict[str, float]:
    """Each material's share in all zones together. A single zone's are logged with their intervals."""
    filled = cover.data_area > 0
    weights = cover.data_area[filled] / cover.data_area.sum()
    shares = (cover.shares[:, filled] * weights).sum(axis=1).tolist()
    for index, (name, share) in enumerate(zip(cover.materials, shares)):
        text = f"“{name}”: {share:.1%}"
        for estimate, words in (
            (cover.interval, tr(" (95% interval {1:.1%} to {2:.1%})")),
            (cover.corrected, tr("; corrected {0:.1%} ({1:.1%} to {2:.1%})")),
        ):
            if filled.size == 1 and estimate is not None and estimate.shares[index, 0] >= 0:
                text += words.format(*(each[index, 0] for each in estimate))
        feedback.note(text)
    return dict(zip(cover.materials, shares))
