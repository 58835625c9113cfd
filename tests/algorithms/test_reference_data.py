"""Each kind of truth that Assess accuracy takes."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from map_files import WEST, MapFiles, box, point, polygon
from osgeo import gdal
from qgis.core import (
    QgsPalettedRasterRenderer,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtGui import QColor

NAMES = ["tree", "low vegetation", "roof"]
RNG = np.random.default_rng(0)
ESTIMATE = RNG.dirichlet(np.ones(3), (6, 8)).transpose(2, 0, 1).astype(np.float32)
CODES = RNG.integers(1, 4, (6, 8))
PLACES = [(0, 0), (2, 5), (5, 7), (3, 3), (4, 1)]  # row, column
AT_PLACES = np.array([ESTIMATE[:, r, c] for r, c in PLACES]).T


def one_hot(codes):
    return (codes == np.arange(1, 4).reshape(-1, *[1] * np.ndim(codes))).astype(float)


def rmse(found, true):
    return pytest.approx(np.sqrt(np.mean((found - true) ** 2)), abs=1e-6)


def points(fields):
    return [(point(column + 0.3, row + 0.6), each) for (row, column), each in zip(PLACES, fields)]


@pytest.fixture
def files(tmp_path):
    return MapFiles(tmp_path)


@pytest.fixture
def assess(run, files):
    def assess(**parameters):
        defaults = {"INPUT": files.raster(ESTIMATE, NAMES), "OUTPUT": "TEMPORARY_OUTPUT"}
        results = run("assessaccuracy", **{**defaults, **parameters})
        rows = csv.DictReader(Path(results["OUTPUT"]).read_text(encoding="utf-8-sig").splitlines())
        return {**results, "rows": {row["material"]: row for row in rows}}

    return assess


def test_code_k_is_band_k_and_0_is_unlabelled(assess, files):
    codes = np.where(np.indices(CODES.shape)[0] == 2, 0, CODES)
    results = assess(REFERENCE=files.classes(codes))
    assert results["RMSE_W"] == rmse(ESTIMATE[:, codes > 0], one_hot(codes[codes > 0]))
    assert (results["PIXELS"], list(results["rows"])) == (40, NAMES)
    assert "in order" in results["warnings"][0] and "Code 0 is left out" in results["warnings"][0]
    assert not assess(REFERENCE=files.classes(codes), MATCH="order")["warnings"]


def test_codes_count_the_shade_band_and_what_is_labelled_shade_is_left_out(assess, files):
    bands = np.insert(ESTIMATE / 2, 1, 0.5, axis=0)
    shaded = files.raster(bands, [NAMES[0], "dark", *NAMES[1:]], metadata={"SHADE_MATERIAL": "dark"})
    codes = CODES + (CODES > 1)
    codes[0] = 2
    results = assess(INPUT=shaded, REFERENCE=files.classes(codes))
    assert results["RMSE_W"] == rmse(ESTIMATE[:, 1:], one_hot(CODES[1:]))


def test_codes_from_0_are_warned_of_and_can_be_paired(assess, files):
    labels = files.classes(CODES - 1)
    assert "Code 0" in assess(REFERENCE=labels)["warnings"][0]
    paired = assess(REFERENCE=labels, PAIRS="tree = 0; 1 = Low vegetation; roof=2")
    assert paired["RMSE_W"] == rmse(ESTIMATE, one_hot(CODES))


@pytest.mark.parametrize("kept_in", ["categories", "table", "layer", "qml"])
def test_class_names_come_from_the_file_or_the_style(assess, files, kept_in):
    names = ["Unclassified", "Roofs", "Low_Vegetation", "TREE"]
    labels = files.classes(4 - CODES, categories=names if kept_in == "categories" else None)
    if kept_in == "table":
        table = gdal.RasterAttributeTable()
        table.CreateColumn("Value", gdal.GFT_Integer, gdal.GFU_Generic)
        table.CreateColumn("Class", gdal.GFT_String, gdal.GFU_Generic)
        for row, code in enumerate((3, 1, 2)):
            table.SetValueAsInt(row, 0, code)
            table.SetValueAsString(row, 1, names[code])
        dataset = gdal.Open(labels, gdal.GA_Update)
        dataset.GetRasterBand(1).SetDefaultRAT(table)
        del dataset
    elif kept_in != "categories":
        layer = QgsRasterLayer(labels)
        entries = [QgsPalettedRasterRenderer.Class(n, QColor("red"), name) for n, name in enumerate(names)]
        layer.setRenderer(QgsPalettedRasterRenderer(layer.dataProvider(), 1, entries))
        layer.saveNamedStyle(
            str(Path(labels).with_suffix(".qml")) if kept_in == "qml" else f"{labels}.other.qml"
        )
        labels = labels if kept_in == "qml" else layer
    assert assess(REFERENCE=labels)["RMSE_W"] == rmse(ESTIMATE, one_hot(CODES))


def test_classes_that_do_not_pair_are_named_and_can_be_merged(assess, files):
    labels = files.classes(CODES, categories=["", "oak", "pine", "roof", "absent"])
    results = assess(REFERENCE=labels)
    assert json.loads(results["UNPAIRED"]) == ["oak", "pine"] and "“oak”, “pine”" in results["warnings"][0]
    assert results["PIXELS"] == np.sum(CODES == 3)
    merged = assess(REFERENCE=labels, PAIRS="tree = oak, pine")
    assert merged["RMSE_W"] == rmse(ESTIMATE, one_hot(np.where(CODES == 2, 1, CODES)))
    assert "“9”" in assess(REFERENCE=files.classes(np.where(CODES == 3, 9, CODES)))["warnings"][1]


def test_labels_pair_with_unnamed_endmembers_by_fit(assess, files):
    estimate = files.raster((0.7 * one_hot(CODES) + 0.1)[[1, 2, 0]], [f"endmember {n}" for n in (1, 2, 3)])
    results = assess(INPUT=estimate, REFERENCE=files.classes(CODES, categories=["", *NAMES]))
    assert results["WRONG_DOMINANT"] == 0 and results["rows"]["tree"]["estimated_as"] == "endmember 3"


@pytest.mark.parametrize("fineness", [3, 30])
def test_fine_labels_become_fractions(assess, files, fineness):
    codes = np.random.default_rng(1).integers(1, 4, (6 * fineness, 8 * fineness))
    shares = one_hot(codes).reshape(3, 6, fineness, 8, fineness).mean(axis=(2, 4))
    codes[: fineness // 2 + 1, :fineness] = 255  # too little of the first pixel is labelled
    results = assess(REFERENCE=files.classes(codes, pixel_m=1 / fineness, nodata=255))
    assert results["RMSE_W"] == rmse(ESTIMATE.reshape(3, -1)[:, 1:], shares.reshape(3, -1)[:, 1:])


def test_labels_that_straddle_the_pixels_or_are_coarser_or_in_another_crs(assess, files, tmp_path):
    halves = (one_hot(CODES)[..., 1:] + one_hot(CODES)[..., :-1]) / 2
    assert assess(REFERENCE=files.classes(CODES, west_m=WEST + 0.5))["RMSE_W"] == rmse(
        ESTIMATE[..., 1:], halves
    )
    coarse = assess(REFERENCE=files.classes(CODES[:3, :4], pixel_m=2))
    assert coarse["RMSE_W"] == rmse(ESTIMATE, one_hot(CODES[:3, :4].repeat(2, 0).repeat(2, 1)))
    assert "coarser" in coarse["warnings"][0]
    fine = files.classes(CODES.repeat(40, 0).repeat(40, 1), pixel_m=1 / 40)
    gdal.Warp(str(tmp_path / "degrees.tif"), fine, dstSRS="EPSG:4326")
    warped = assess(INPUT=files.raster(one_hot(CODES), NAMES), REFERENCE=tmp_path / "degrees.tif")
    assert warped["RMSE_W"] < 0.02 and warped["PIXELS"] == 48


def test_one_band_of_fractions_is_one_material(assess, files):
    cover = np.random.default_rng(1).random(CODES.shape)
    for results in (
        assess(REFERENCE=files.raster(cover, ["roof"])),
        assess(REFERENCE=files.raster(cover, ""), MATERIAL="roof"),
    ):
        assert (results["RMSE_W"], results["WRONG_DOMINANT"]) == (rmse(ESTIMATE[2], cover), None)


@pytest.mark.parametrize("labels", [NAMES, [1, 2, 3], [1.0, 2.0, 3.0]])
def test_labelled_points_in_another_crs(assess, files, labels):
    codes = np.array([1, 3, 2, 2, 1])
    rows = [*points({"class": labels[code - 1]} for code in codes), (point(50, 0), {"class": labels[0]})]
    results = assess(SAMPLES=files.features([*rows, (point(1, 1), {"class": None})], crs="EPSG:4326"))
    assert (results["RMSE_W"], results["PIXELS"]) == (rmse(AT_PLACES, one_hot(codes)), 5)
    assert "1 of 7 samples have no value" in results["warnings"][0]
    assert "1 of 6 samples lie outside" in results["warnings"][1]


def test_polygons_become_exact_fractions(assess, files):
    rows = [
        (box(0, 0, 2.25, 6), {"what": "tree"}),
        (box(1, 0, 2.25, 3), {"what": "Tree"}),  # overlaps its own class
        (polygon([(2.25, 0), (7.5, 0), (7.5, 6), (2.25, 6)], [(4, 2), (5, 2), (4, 3)]), {"what": "roof"}),
        (polygon([(4, 2), (5, 2), (4, 3)]), {"what": "low vegetation"}),
        (box(6, 0, 7, 1), {"what": "tree"}),  # disputed
    ]
    true = np.zeros((3, 6, 7))
    true[0, :, :3] = 1, 1, 0.25
    true[1, 2, 4] = 0.5
    true[2] = 1 - true.sum(axis=0)
    kept = np.arange(42).reshape(6, 7) != 6
    results = assess(SAMPLES=files.features(rows, crs="EPSG:3857"))
    assert (results["RMSE_W"], results["PIXELS"]) == (rmse(ESTIMATE[..., :7][:, kept], true[:, kept]), 41)
    assert "6 pixels are less than 80% labelled" in results["log"] and "overlap" in results["warnings"][0]
    assert assess(SAMPLES=files.features(rows), MIN_LABELLED=0.5)["PIXELS"] == 47


@pytest.mark.parametrize(
    ("fields", "write", "suffix"),
    [
        (NAMES, float, ".gpkg"),
        (NAMES, float, ".shp"),
        (["TreeCover", "pct_low_vegetation", "roof %"], lambda share: 100 * share, ".gpkg"),
        (NAMES, lambda share: f"{100 * share} %".replace(".", ","), ".geojson"),
    ],
)
def test_points_with_a_field_per_material(assess, files, fields, write, suffix):
    true = np.random.default_rng(1).dirichlet(np.ones(3), 5)
    rows = points({"class": "plot", **dict(zip(fields, map(write, shares)))} for shares in true)
    results = assess(SAMPLES=files.features(rows, suffix=suffix))
    assert results["RMSE_W"] == rmse(AT_PLACES, true.T)
    assert results["WRONG_DOMINANT"] == pytest.approx(
        np.mean(AT_PLACES.argmax(axis=0) != true.argmax(axis=1))
    )


def test_points_with_the_fraction_of_one_material(assess, files):
    true = [0.1, 0.0, None, 1.0, 0.5]
    samples = files.features(points({"measured": share} for share in true))
    for options in ({"MATERIAL": "roof"}, {"PAIRS": "roof = measured"}):
        results = assess(SAMPLES=samples, FRACTION_FIELDS=["measured"], **options)
        assert results["RMSE_W"] == rmse(np.delete(AT_PLACES[2], 2), np.array([0.1, 0, 1, 0.5]))
        assert (list(results["rows"]), results["WRONG_DOMINANT"]) == (["roof"], None)
    with pytest.raises(QgsProcessingException, match="“tree = measured”"):
        assess(SAMPLES=samples, FRACTION_FIELDS="measured")


def test_points_with_a_class_and_its_fraction(assess, files):
    rows = [*points([{"class": "tree", "cover": 0.25}] * 5), *points([{"class": "roof", "cover": 0.5}] * 2)]
    results = assess(SAMPLES=files.features(rows))
    assert float(results["rows"]["tree"]["rmse"]) == rmse(AT_PLACES[0], 0.25)
    assert float(results["rows"]["roof"]["rmse"]) == rmse(AT_PLACES[2, :2], 0.5)
    assert (
        "“cover” is its measured" in assess(SAMPLES=files.features(rows), CLASS_FIELD="class")["warnings"][0]
    )


def test_a_measured_plot_is_compared_with_the_mean_inside_it(assess, files):
    results = assess(
        SAMPLES=files.features([(box(1, 1, 3, 4), {"tree": 0.9}), (box(4, 0, 8, 2), {"tree": 0.1})])
    )
    means = np.array([ESTIMATE[0, 1:4, 1:3].mean(), ESTIMATE[0, :2, 4:].mean()])
    assert (results["RMSE_W"], results["PIXELS"]) == (rmse(means, [0.9, 0.1]), 2)


def test_only_selected_features_count(assess, files, project):
    layer = project.addMapLayer(QgsVectorLayer(files.features(points([{"class": "tree"}] * 5))))
    layer.selectByIds([1, 2])
    assert assess(SAMPLES=QgsProcessingFeatureSourceDefinition(layer.id(), True))["PIXELS"] == 2


def test_features_may_be_given_as_the_reference_on_the_command_line(qgis_process, files):
    samples = files.features(points([{"class": "tree"}] * 5))
    results = qgis_process("assessaccuracy", INPUT=files.raster(ESTIMATE, NAMES), REFERENCE=samples)
    assert results["RMSE_W"] == rmse(AT_PLACES, one_hot(np.ones(5)))


def test_reference_data_that_cannot_be_used_is_explained(assess, files):
    trees = files.features(points([{"class": "tree"}] * 5))
    for parameters, words in [
        ({"SAMPLES": trees, "REFERENCE": files.classes(CODES)}, "leave one of them empty"),
        ({"SAMPLES": trees, "CLASS_FIELD": "kind"}, "no field “kind”"),
        ({"SAMPLES": trees, "PAIRS": "tree = oak"}, "cannot use “tree = oak”"),
        ({"SAMPLES": trees, "OUTPUT": trees}, "overwrite an input"),
        ({"SAMPLES": files.features(points([{"note": "x"}]))}, "plainly holds classes"),
        ({"SAMPLES": files.features(points([{"tree": 0.5}, {"tree": -9999}]))}, "Feature 2 .* “-9999”"),
        ({"SAMPLES": files.features([(point(900, 0), {"class": "tree"})])}, "lie outside the estimate"),
        ({"SAMPLES": files.features([(None, {"class": "tree"})])}, "no feature with a place"),
        ({"SAMPLES": files.features([(box(0, 0, 0.5, 0.5), {"class": "tree"})])}, "lower .*MIN_LABELLED"),
        ({"REFERENCE": files.classes(CODES + 10)}, "“11”, “12”, “13”"),
        ({"REFERENCE": files.classes(0 * CODES)}, "no labelled pixel"),
        ({"REFERENCE": files.classes(0 * CODES, nodata=0)}, "no labelled pixel"),
    ]:
        with pytest.raises(QgsProcessingException, match=words):
            assess(**parameters)


def test_places_of_an_unpaired_class_stay_out_of_the_confusion_matrix(assess, files):
    truth = one_hot(ESTIMATE.argmax(axis=0) + 1)
    truth[:, :2] = 0
    water = 1 - truth.sum(axis=0)
    results = assess(REFERENCE=files.raster([*truth, water], [*NAMES, "water"]))
    assert (results["WRONG_DOMINANT"], results["UNPAIRED"]) == (0, '["water"]')
