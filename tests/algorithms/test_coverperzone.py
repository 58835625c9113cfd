import csv
import json

import numpy as np
import pytest
from map_files import NORTH, WEST, MapFiles, box, point, polygon
from osgeo import gdal
from qgis.core import (
    QgsDistanceArea,
    QgsExpression,
    QgsFeature,
    QgsGeometry,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingUtils,
    QgsVectorLayer,
)

from lidar_unmixing.algorithms.display.colours import material_colours

NAMES, STEMS = ["tree", "low vegetation", "roof"], ["tree", "low_vegetation", "roof"]
RNG = np.random.default_rng(0)
FRACTIONS = RNG.dirichlet(np.ones(3), (40, 50)).transpose(2, 0, 1).astype(np.float32)


def read(path):
    dataset = gdal.OpenEx(str(path))
    return [feature.items() for feature in dataset.GetLayer(0)]


def each(row, ending="share"):
    return np.array([row[f"{stem}_{ending}"] for stem in STEMS])


@pytest.fixture
def files(tmp_path):
    return MapFiles(tmp_path)


@pytest.fixture
def cover(run, files, tmp_path):
    def cover(*zones, **parameters):
        defaults = {"INPUT": files.raster(FRACTIONS, NAMES), "OUTPUT": tmp_path / "cover.gpkg"}
        if zones:
            defaults["ZONES"] = files.features(
                [(wkt, {"id": n}) for n, wkt in enumerate(zones)], crs="EPSG:4326"
            )
        results = run("coverperzone", **{**defaults, **parameters})
        return {**results, "rows": read(results["OUTPUT"])}

    return cover


def test_without_zones_the_whole_map_is_one(qgis_process, files, tmp_path):
    fractions = files.raster(FRACTIONS, NAMES, pixel_m=2)
    results = qgis_process("coverperzone", INPUT=fractions, OUTPUT=tmp_path / "cover.gpkg")
    (row,), means = read(results["OUTPUT"]), FRACTIONS.mean(axis=(1, 2), dtype=float)
    assert each(row) == pytest.approx(means)
    assert each(row, "area_m2") == pytest.approx(8000 * means)
    assert (row["data_share"], row["data_area_m2"], row["dominant"]) == (1, 8000, NAMES[means.argmax()])
    assert json.loads(results["SHARES"]) == pytest.approx(dict(zip(NAMES, means)))


@pytest.mark.parametrize(
    ("pixel_m", "whole", "hectares"),
    [(1, 0.2, [0.025, 0.113, 0.062]), (10, 20, [2.5, 11.3, 6.2]), (251, 12600, [1600, 7100, 3900])],
)
def test_percent_and_hectares_are_rounded_and_follow_the_exact_fields(cover, files, pixel_m, whole, hectares):
    shares = np.ones(FRACTIONS.shape) * np.reshape([0.1234, 0.5666, 0.31], (3, 1, 1))
    errors = files.raster(np.full(FRACTIONS.shape, 0.02), NAMES, pixel_m=pixel_m)
    fractions = files.raster(shares, NAMES, pixel_m=pixel_m)
    (row,) = cover(INPUT=fractions, UNCERTAINTY=errors, SCENE_ERROR=1)["rows"]
    assert (list(each(row, "pct")), list(each(row, "ha"))) == ([12, 57, 31], hectares)
    assert (row["data_pct"], row["data_ha"]) == (100, whole)
    assert 0 <= 100 * row["tree_low"] - row["tree_low_pct"] < 1
    assert 0 <= row["tree_high_pct"] - 100 * row["tree_high"] < 1
    assert list(row).index("data_pct") == list(row).index("roof_high") + 1


def test_pixels_count_by_their_part_inside_and_zones_may_overlap(cover):
    bow_tie = polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
    rows = cover(box(1.5, 2, 4, 3.25), box(2.1, 2.1, 2.2, 2.2), bow_tie)["rows"]
    weights = np.outer([1, 0.25], [0.5, 1, 1])
    assert each(rows[0], "area_m2") == pytest.approx(
        (FRACTIONS[:, 2:4, 1:4] * weights).sum(axis=(1, 2)), 1e-5
    )
    assert each(rows[1]) == pytest.approx(FRACTIONS[:, 2, 2])
    assert each(rows[2], "area_m2") == pytest.approx(FRACTIONS[:, :2, :2].sum(axis=(1, 2)) / 2, 1e-5)
    assert [row["id"] for row in rows] == [0, 1, 2]


@pytest.mark.parametrize(("fill", "nodata"), [(np.nan, None), (0, None), (0, 0), (-9999, None), (255, 255)])
def test_the_share_with_data_is_given_and_empty_zones_are_kept(cover, files, fill, nodata):
    holed = FRACTIONS.copy()
    holed[:, :5], holed[:, 6, 45] = fill, (1, 0, 0)
    zones = box(40, 0, 60, 10), box(0, 0, 9, 4), box(80, 0, 90, 9), None
    results = cover(*zones, INPUT=files.raster(holed, NAMES, nodata=nodata))
    partly, *empty = results["rows"]
    assert partly["data_share"] == pytest.approx(0.25)
    assert each(partly) == pytest.approx(holed[:, 5:10, 40:].mean(axis=(1, 2)), 1e-5)
    assert [(row["data_share"], row["tree_share"], row["dominant"]) for row in empty] == [(0, None, None)] * 3
    assert [(row["data_ha"], row["tree_pct"], row["tree_ha"]) for row in empty] == [(0, None, None)] * 3
    assert "3 of 4 zones have no data" in results["warnings"][0]


def test_shade_is_divided_out_as_in_normalised(cover, run, town, tmp_path):
    files = {name: tmp_path / f"{name}.tif" for name in ("OUTPUT", "NORMALISED")}
    run("unmix", **town["scene"], SCHEME="fcls", SHADE_MATERIAL="road", **files)
    (row,) = cover(INPUT=files["OUTPUT"])["rows"]
    plain, normalised = (gdal.Open(str(path)).ReadAsArray().mean(axis=(1, 2)) for path in files.values())
    assert [row[f"{name}_share"] for name in ("roof", "tree", "grass", "soil")] == pytest.approx(
        normalised, 1e-5
    )
    assert "road_share" not in row and row["shade_share"] == pytest.approx(plain[1], 1e-5)


@pytest.mark.parametrize(
    ("crs", "west", "north", "pixel"),
    [("EPSG:4326", 10, 60, 1e-4), ("EPSG:3857", 1e6, 8e6, 10), ("EPSG:2229", 6.5e6, 1.85e6, 3)],
)
def test_areas_are_square_metres_on_the_ground_in_any_crs(cover, files, crs, west, north, pixel):
    results = cover(INPUT=files.raster(FRACTIONS, NAMES, crs=crs, west_m=west, north_m=north, pixel_m=pixel))
    layer, ruler = QgsVectorLayer(results["OUTPUT"]), QgsDistanceArea()
    ruler.setSourceCrs(layer.crs(), QgsProcessingContext().transformContext())
    ruler.setEllipsoid("EPSG:7030")
    expected = ruler.measureArea(next(layer.getFeatures()).geometry())
    assert results["rows"][0]["data_area_m2"] == pytest.approx(expected, 1e-3)


def test_without_a_crs_areas_claim_no_unit(cover, files):
    assert cover(INPUT=files.raster(FRACTIONS, NAMES, crs=""))["rows"][0]["data_area"] == 2000


def test_intervals_narrow_with_size_but_far_less_than_for_independent_errors(cover, files):
    even = files.raster(np.full(FRACTIONS.shape, 1 / 3), NAMES)
    errors = files.raster(np.ones(FRACTIONS.shape) * [[[0.05]], [[0.1]], [[0.02]]], NAMES[::-1])
    zones = box(0, 0, 1, 1), box(0, 0, 10, 10), box(0, 0, 50, 40)
    rows = cover(*zones, INPUT=even, UNCERTAINTY=errors)["rows"]
    pixel, block, whole = ((each(row, "high") - each(row, "low")) / 2 for row in rows)
    assert pixel == pytest.approx(1.96 * np.array([0.02, 0.1, 0.05]), 1e-4)
    assert (pixel > block).all() and (block > whole).all() and (whole > pixel / 3).all()
    (row,) = cover(INPUT=even, UNCERTAINTY=errors, SCENE_ERROR=1)["rows"]
    assert each(row, "high") - 1 / 3 == pytest.approx(pixel, 1e-4)


def test_unmix_s_uncertainty_gives_intervals_that_hold(cover, run, town, tmp_path):
    files = {name: tmp_path / f"{name}.tif" for name in ("OUTPUT", "UNCERTAINTY")}
    run("unmix", **town["scene"], SCHEME="fcls", ADD_SHADE=True, **files)
    (row,) = cover(INPUT=files["OUTPUT"], UNCERTAINTY=files["UNCERTAINTY"])["rows"]
    truth = gdal.Open(town["OUTPUT_FRACTIONS"]).ReadAsArray().mean(axis=(1, 2))
    for name, true in zip(("roof", "road", "tree", "grass", "soil"), truth):
        assert true - 0.3 < row[f"{name}_low"] <= true <= row[f"{name}_high"] < true + 0.3


def test_reference_data_takes_out_a_bias_that_differs_between_zones(cover, files):
    chances = np.where(np.arange(50) < 25, 0.1, 0.7)
    codes = np.where(RNG.random((40, 50)) < chances, 2, RNG.choice([1, 3], (40, 50)))
    truth = (codes == np.arange(1, 4)[:, None, None]).astype(float)
    confused = files.raster([truth[0] + 0.4 * truth[1], 0.6 * truth[1], truth[2]], NAMES)
    places = RNG.integers(0, (40, 50), (200, 2))
    points = files.features([(point(c + 0.5, r + 0.5), {"class": NAMES[codes[r, c] - 1]}) for r, c in places])
    for reference in ({"SAMPLES": points}, {"REFERENCE": files.classes(codes)}):
        rows = cover(box(0, 0, 25, 40), box(25, 0, 50, 40), INPUT=confused, **reference)["rows"]
        for row, half in zip(rows, np.split(truth, 2, axis=2)):
            true = half.mean(axis=(1, 2))
            assert each(row)[0] - true[0] > 0.03
            assert each(row, "corrected") == pytest.approx(true, abs=0.01)
            assert each(row, "corrected_area_m2") == pytest.approx(1000 * true, abs=10)
            assert (each(row, "corrected_low") <= true).all() and (true <= each(row, "corrected_high")).all()


def test_a_margin_without_data_does_not_widen_the_corrected_interval(cover, files):
    labels = files.classes(FRACTIONS.argmax(axis=0) + 1)
    padded = files.raster(np.pad(FRACTIONS, ((0, 0), (0, 0), (0, 200)), constant_values=np.nan), NAMES)
    (plain,), (wide,) = (cover(REFERENCE=labels, **more)["rows"] for more in ({}, {"INPUT": padded}))
    assert each(wide, "corrected_high") == pytest.approx(each(plain, "corrected_high"))


def test_a_reference_in_other_cover_than_the_zones_is_warned_of(cover, files):
    labels = FRACTIONS.argmax(axis=0) + 1
    assert not cover(REFERENCE=files.classes(labels), MATCH="order")["warnings"]
    (warning,) = cover(REFERENCE=files.classes(labels * (FRACTIONS[0] > 0.4)), MATCH="order")["warnings"]
    assert "% “tree” in the zones" in warning


def test_the_zones_keep_their_ids(cover, files):
    for ids in ([7, 3], [4, 4], ["a", "b"]):
        zones = files.features([(box(0, 0, 2, 2), {"fid": each}) for each in ids], suffix=".geojson")
        layer = QgsVectorLayer(cover(ZONES=zones)["OUTPUT"])
        assert sorted(feature["fid"] for feature in layer.getFeatures()) == sorted(ids)


def test_only_measured_materials_are_corrected(cover, files):
    plots = [
        (box(c, 0, c + 2, 2), {"tree": FRACTIONS[0, :2, c : c + 2].mean().item() + 0.1})
        for c in range(0, 40, 2)
    ]
    (row,) = cover(SAMPLES=files.features(plots))["rows"]
    assert (row["tree_corrected"], row["roof_corrected"]) == (
        pytest.approx(row["tree_share"] + 0.1, 1e-5),
        None,
    )


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "dbf", "csv", "geojson"])
def test_awkward_names_stay_text_and_replace_no_field(cover, files, tmp_path, suffix):
    names = ["=cmd|' /c calc'!A0", "Dachziegel älter", "Dachziegel neu", "tree", "Tree", '"', "data"]
    shares = np.array([7, 6, 5, 4, 3, 2, 1]) / 28
    zones = files.features([(box(0, 0, 2, 2), {"tree_share": "mine", "note": "@SUM(1)"})])
    fractions = files.raster(np.ones((7, 2, 2)) * shares[:, None, None], names)
    (row,) = cover(INPUT=fractions, ZONES=zones, OUTPUT=tmp_path / f"out.{suffix}")["rows"]
    found = [
        float(value) for name, value in row.items() if name.endswith(("_share", "_shr")) and value != "mine"
    ]
    assert found == pytest.approx([1, *shares]) and row["tree_share"] == "mine"
    assert row["dominant"] == "'" * (suffix == "csv") + names[0]
    if suffix == "csv":
        cells = [
            cell
            for line in csv.reader((tmp_path / "out.csv").read_text("utf-8").splitlines())
            for cell in line
        ]
        assert not [cell for cell in cells if cell.startswith(("=", "@"))]


def test_layers_in_memory_go_in_and_come_out(run, files):
    zones, feature = QgsVectorLayer("CurvePolygonZ?crs=EPSG:32611", "zones", "memory"), QgsFeature()
    x, y = WEST + 10, NORTH - 10
    feature.setGeometry(
        QgsGeometry.fromWkt(f"CurvePolygonZ (CircularStringZ ({x} {y} 1, {x + 8} {y} 1, {x} {y} 1))")
    )
    zones.dataProvider().addFeatures([feature])
    layer = run(
        "coverperzone",
        INPUT=files.raster(FRACTIONS, NAMES),
        ZONES=zones,
        OUTPUT="memory:",
        REPORT="TEMPORARY_OUTPUT",
    )["OUTPUT"]
    assert next(layer.getFeatures())["data_area_m2"] == pytest.approx(16 * np.pi, 0.01)


def test_the_layer_is_coloured_by_its_largest_material(qgis_app, files, project, tmp_path):
    algorithm = qgis_app.processingRegistry().createAlgorithmById("lidarunmixing:coverperzone")
    context, feedback = QgsProcessingContext(), QgsProcessingFeedback()
    context.setProject(project)
    output = QgsProcessingOutputLayerDefinition(str(tmp_path / "cover.gpkg"), project)
    results, _ = algorithm.run({"INPUT": files.raster(FRACTIONS, NAMES), "OUTPUT": output}, context, feedback)
    layer = QgsProcessingUtils.mapLayerFromString(results["OUTPUT"], context)
    project.addMapLayer(context.temporaryLayerStore().takeMapLayer(layer))
    context.layerToLoadOnCompletionDetails(results["OUTPUT"]).postProcessor().postProcessLayer(
        layer, context, feedback
    )
    assert [category.label() for category in layer.renderer().categories()] == [*NAMES, "no data"]
    categories = layer.renderer().categories()[:3]
    dots = [category.symbol().symbolLayer(1).subSymbol().color().name() for category in categories]
    assert dots == [category.symbol().color().name() for category in categories] == material_colours(NAMES)
    scope, means = layer.createExpressionContext(), FRACTIONS.mean(axis=(1, 2))
    scope.setFeature(next(layer.getFeatures()))
    label = QgsExpression(layer.labeling().settings().fieldName).evaluate(scope)
    assert layer.labelsEnabled() and label == f"{NAMES[means.argmax()]} {means.max():.0%}"
    columns = layer.attributeTableConfig().columns()
    shown = [layer.fields().field(c.name).displayName() for c in columns if c.name and not c.hidden]
    amounts = [f"{name} ({unit})" for name in ["Mapped", *NAMES] for unit in ("%", "ha")]
    assert shown == ["Dominant material", *amounts]


def test_wrong_input_is_explained_and_the_old_output_stays(cover, files, tmp_path):
    before = cover()["rows"]
    zones, holed = files.features([(box(0, 0, 2, 2), {"id": 1})]), FRACTIONS.copy()
    holed[:, :5] = np.nan
    for parameters, words in [
        ({"INPUT": files.raster(100 * FRACTIONS, ["a", "b", "shade"])}, "not percentages"),
        ({"INPUT": files.classes(FRACTIONS.argmax(axis=0) + 1)}, "class numbers"),
        ({"INPUT": files.classes(FRACTIONS[0] > 0.5, categories=["tree", "roof"])}, "map of classes"),
        ({"INPUT": files.raster(holed), "ZONES": zones}, "no data in any zone"),
        ({"ZONES": files.features([(box(90, 0, 99, 2), {"id": 1})])}, "lie outside the map"),
        ({"ZONES": files.features([(point(1, 1), {"id": 1})])}, "buffer points or lines"),
        ({"ZONES": zones, "OUTPUT": zones}, "overwrite an input"),
        ({"ZONES": zones, "REPORT": zones}, "overwrite an input"),
        ({"UNCERTAINTY": files.raster(FRACTIONS[:, :9] / 9, NAMES)}, "not on the grid"),
        ({"UNCERTAINTY": files.raster(FRACTIONS / 9, "xyz")}, "same run of Unmix"),
        ({"UNCERTAINTY": files.raster(FRACTIONS, NAMES)}, "does not hold the errors"),
        ({"UNCERTAINTY": files.raster(20 * FRACTIONS, NAMES)}, "does not hold the errors"),
        ({"SAMPLES": files.features([(point(1, 1), {"class": "tree"})])}, "too few to correct"),
    ]:
        with pytest.raises(QgsProcessingException, match=words):
            cover(**parameters)
    assert read(tmp_path / "cover.gpkg") == before
