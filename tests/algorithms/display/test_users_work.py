"""Names, points, colours and results outlast another run and the end of the session."""

import shutil
from pathlib import Path

import pytest
from osgeo import gdal
from qgis.core import (
    QgsFeature,
    QgsGeometry,
    QgsPointXY,
    QgsProcessingUtils,
    QgsVectorLayer,
    QgsVectorLayerUtils,
)
from qgis.PyQt.QtGui import QColor

from lidar_unmixing.algorithms.display.material_layer import colours_following_names
from lidar_unmixing.algorithms.display.panel import tidy_groups
from lidar_unmixing.algorithms.display.saving import results_saved_with
from lidar_unmixing.algorithms.framework.legends import legend_of
from lidar_unmixing.algorithms.framework.project_library import latest_library, libraries_remembered
from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.geodata.libraries import read_library

TEMPORARY, PINK = "TEMPORARY_OUTPUT", "#ff00aa"


@pytest.fixture
def load(project):
    """Runs as the dialog does, with the plugin's services on. Gives the new group's layers."""
    import processing

    def load(algorithm, **parameters):
        values = {name: str(value) for name, value in {"OUTPUT": TEMPORARY, **parameters}.items()}
        processing.runAndLoadResults(f"lidarunmixing:{algorithm}", values)
        return [node.layer() for node in project.layerTreeRoot().findGroups()[0].findLayers()]

    with colours_following_names(project), tidy_groups(project), results_saved_with(project):
        yield load


@pytest.fixture
def scene(town):
    return {"INPUT": town["OUTPUT"], "DSM": town["OUTPUT_DSM"]}


@pytest.fixture
def find(load, scene):
    return lambda **more: load("findmaterials", **{**scene, "COUNT": 5, **more})[0]


@pytest.fixture
def unmix(load, town):
    return lambda **more: load("unmix", **{**town["scene"], "SCHEME": "fcls", "CLASSES": TEMPORARY, **more})


def names(layer):
    return [row["name"] for row in layer.getFeatures()]


def rename(layer, new_names):
    layer.startEditing()
    for row, name in zip(list(layer.getFeatures()), new_names):
        layer.changeAttributeValue(row.id(), layer.fields().indexOf("name"), name)


def add_point(layer, name, x=500010.5, y=4799979.5):
    """As the digitising tool does. The default place is row 20, column 10."""
    layer.startEditing()
    point = QgsGeometry.fromMultiPointXY([QgsPointXY(x, y)])
    assert layer.addFeature(
        QgsVectorLayerUtils.createFeature(layer, point, {layer.fields().indexOf("name"): name})
    )


def recolour(layer, index):
    category = layer.renderer().categories()[index]
    symbol = category.symbol().clone()
    symbol.setColor(QColor(PINK))
    layer.renderer().updateCategorySymbol(index, symbol)


def bands(path):
    dataset = gdal.Open(path)
    return {
        dataset.GetRasterBand(number).GetDescription(): dataset.GetRasterBand(number).ReadAsArray()
        for number in range(1, dataset.RasterCount + 1)
    }


@pytest.mark.parametrize("file", ["a.gpkg", "a.csv"])
def test_finding_again_keeps_names_points_and_colours(find, tmp_path, file):
    layer = find(OUTPUT=tmp_path / file)
    typed = ["one", "two", "merged", "merged"]
    rename(layer, typed)
    add_point(layer, "pond")
    recolour(layer, 1)
    assert layer.commitChanges()
    before = names(layer)
    layer = find(OUTPUT=tmp_path / file)
    assert names(layer) == before and before[:4] == typed and before[-1] == "pond"
    assert legend_of(layer)["two"] == PINK
    assert read_library(tmp_path / file, feedback=Feedback()).materials[:3] == ("one", "two", "merged")
    assert not list(tmp_path.glob("*earlier*"))


def test_names_follow_their_materials_when_the_count_changes(find, town, tmp_path):
    truth = bands(town["OUTPUT_FRACTIONS"])

    def true_names(layer):
        cells = [row.geometry().asMultiPoint()[0] for row in layer.getFeatures()]
        return [
            max(truth, key=lambda name: truth[name][int(4800000 - at.y()), int(at.x() - 500000)])
            for at in cells
        ]

    layer = find(OUTPUT=tmp_path / "a.gpkg")
    rename(layer, true_names(layer))
    layer.commitChanges()
    layer = find(OUTPUT=tmp_path / "a.gpkg", COUNT=7)
    kept = [(name, true) for name, true in zip(names(layer), true_names(layer)) if name in truth]
    assert len(kept) >= 4 and all(name == true for name, true in kept)


def test_names_that_fit_no_new_material_are_saved(find, run, town, tmp_path):
    layer = find(OUTPUT=tmp_path / "a.gpkg")
    rename(layer, "abcde")
    layer.commitChanges()
    gdal.Translate(str(tmp_path / "other.tif"), town["OUTPUT"], bandList=[5, 15, 25, 45])
    results = run("findmaterials", INPUT=tmp_path / "other.tif", COUNT=2, OUTPUT=tmp_path / "a.gpkg")
    assert any("a.earlier.csv" in warning for warning in results["warnings"])
    assert read_library(tmp_path / "a.earlier.csv", feedback=Feedback()).materials == tuple("abcde")


@pytest.mark.parametrize("saved", [False, True])
def test_an_added_point_is_a_sample(find, run, scene, saved):
    layer = find(COUNT=2)
    rename(layer, "ab")
    add_point(layer, "mine")
    add_point(layer, "lost", x=0)
    add_point(layer, None)
    if saved:
        assert layer.commitChanges()
    results = run("unmix", **scene, ENDMEMBERS=layer.source(), SCHEME="fcls", OUTPUT=TEMPORARY)
    fractions = bands(results["OUTPUT"])
    assert list(fractions) == ["a", "b", "mine"]
    assert fractions["mine"][20, 10] == pytest.approx(1, abs=1e-3)
    (warning,) = (text for text in results["warnings"] if "added" in text or "no spectrum" in text)
    assert "lost" in warning and "(no name)" in warning


def test_a_part_or_a_pasted_row_adds_to_its_material(find, run, scene):
    layer = find(COUNT=2)
    rename(layer, "ab")
    first, second = sorted(layer.getFeatures(), key=QgsFeature.id)
    counts = read_library(layer.source(), feedback=Feedback()).names
    points = [*first.geometry().asMultiPoint(), QgsPointXY(500010.5, 4799979.5)]
    layer.changeGeometry(first.id(), QgsGeometry.fromMultiPointXY(points))
    second.setGeometry(QgsGeometry.fromMultiPointXY([QgsPointXY(500020.5, 4799979.5)]))
    layer.addFeature(second)
    log = run("unmix", **scene, ENDMEMBERS=layer.id(), SCHEME="fcls", OUTPUT=TEMPORARY)["log"]
    a, b = (counts.count(name) + 1 for name in dict.fromkeys(counts))
    assert f"a ({a}), b ({b})" in log


def test_a_chosen_colour_survives_edits_and_reaches_every_map(find, unmix, load, project, tmp_path):
    layer = find()
    recolour(layer, 2)
    rename(layer, ["water", "b", "c"])
    assert (legend_of(layer)["c"], legend_of(layer)["water"]) == (PINK, "#1f78d1")
    blend, _, classes = unmix(ENDMEMBERS=layer.source(), OUTPUT=tmp_path / "a.tif", REPORT=TEMPORARY)
    assert legend_of(blend) == legend_of(classes) == legend_of(layer)
    assert PINK in (tmp_path / "a.unmix-report.html").read_text(encoding="utf-8")
    assert not project.layerTreeRoot().findLayer(layer).isVisible(), "its labels would lie on the map"
    project.clear()
    assert legend_of(load("coverperzone", INPUT=tmp_path / "a.tif")[0])["c"] == PINK


def test_a_colour_chosen_on_the_class_map_outlasts_further_runs(unmix, tmp_path):
    classes = unmix(OUTPUT=tmp_path / "a.tif")[2]
    entries = classes.renderer().classes()
    entries[0].color = QColor(PINK)
    classes.setRenderer(type(classes.renderer())(classes.dataProvider(), 1, entries))
    for _ in range(2):
        blend, _, classes = unmix(OUTPUT=tmp_path / "a.tif")
        assert legend_of(blend)["roof"] == legend_of(classes)["roof"] == PINK


def test_temporary_layers_are_kept_beside_the_main_output(unmix, run, town, tmp_path):
    run("unmix", **town["scene"], SCHEME="fcls", OUTPUT=tmp_path / "script.tif", CLASSES=TEMPORARY)
    assert not list(tmp_path.glob("*classes*")), "a script's temporary files stay so"
    theirs = Path(shutil.copy(town["OUTPUT_DSM"], tmp_path / "a.rmse.tif"))
    for _ in range(2):
        layers = unmix(OUTPUT=tmp_path / "a.tif", RMSE=TEMPORARY, REPORT=TEMPORARY)
        files = ["a.blend.vrt", "a.tif", "a.classes.tif", "a.2.rmse.tif"]
        assert [Path(layer.source()) for layer in layers] == [tmp_path / file for file in files]
    assert [path.name for path in tmp_path.glob("*.html")] == ["a.unmix-report.html"]
    assert theirs.read_bytes() == Path(town["OUTPUT_DSM"]).read_bytes()


@pytest.mark.parametrize("file", ["saved.qgs", "saved.qgz"])
def test_a_saved_project_reopens_with_every_result(find, unmix, load, run, town, project, tmp_path, file):
    materials = find(INPUT=shutil.copy(town["OUTPUT"], tmp_path), COUNT=2)
    rename(materials, "a")
    materials.commitChanges()
    rename(materials, "ab")  # still unsaved when the project is
    blend, fractions, _ = unmix(REPORT=TEMPORARY)
    load("coverperzone", INPUT=fractions.source())
    with libraries_remembered(project):
        run("extractendmembers", INPUT=town["OUTPUT"], COUNT=2, OUTPUT=TEMPORARY)
    key, count = legend_of(blend), len(project.mapLayers())
    assert project.write(str(tmp_path / file)) and project.write()
    assert materials.commitChanges()
    project.clear()

    assert project.read(str(tmp_path / file))
    layers = {layer.name().partition(":")[0]: layer for layer in project.mapLayers().values()}
    assert len(project.mapLayers()) == count
    assert all(layer.isValid() and tmp_path in Path(layer.source()).parents for layer in layers.values())
    assert names(layers["Materials of town"]) == ["a", "b"] and layers["Materials of town"].labelsEnabled()
    assert legend_of(layers["Blend of materials"]) == key
    assert layers["Fractions"].styleManager().setCurrentStyle("soil")
    assert len(list(tmp_path.glob("saved_results/*"))) == 4
    assert list(tmp_path.glob("saved_results/Unmixing of town (fcls)/*.html"))
    assert tmp_path in Path(latest_library(project)[0]).parents
    if file.endswith(".qgs"):
        assert Path(QgsProcessingUtils.tempFolder()).name not in (tmp_path / file).read_text(encoding="utf-8")


def test_results_that_cannot_be_saved_stay_on_the_map(unmix, project, tmp_path):
    sources = [layer.source() for layer in unmix()]
    (tmp_path / "saved_results").write_text("a file in the way")
    assert project.write(str(tmp_path / "saved.qgs"))
    assert sorted(layer.source() for layer in project.mapLayers().values()) == sorted(sources)


def test_one_map_shows_at_a_time_and_later_layers_land_outside(unmix, project, qgis_app):
    unmix()
    root = project.layerTreeRoot()
    (group,) = root.findGroups()
    group.children()[2].setItemVisibilityChecked(True)
    assert [node.isVisible() for node in group.children()] == [False, False, True]

    dragged = project.addMapLayer(QgsVectorLayer("Point", "dragged in", "memory"))
    old = root.findLayer(dragged)
    group.addChildNode(old.clone())
    root.removeChildNode(old)
    group.insertLayer(0, project.addMapLayer(QgsVectorLayer("Point", "new", "memory"), False))
    qgis_app.processEvents()
    assert [(node.name(), node.isVisible()) for node in root.children()] == [
        ("new", True),
        (group.name(), True),
    ]
    assert [node.isVisible() for node in group.children()] == [False, False, True, True]


def test_zones_hide_neither_the_map_nor_their_cover(unmix, load, town, project):
    zones, zone = QgsVectorLayer("Polygon?crs=EPSG:32631", "zones", "memory"), QgsFeature()
    zone.setGeometry(
        QgsGeometry.fromWkt("Polygon((500000 4799960,500050 4799960,500050 4800000,500000 4799960))")
    )
    zones.dataProvider().addFeature(zone)
    project.addMapLayer(zones)
    fractions = unmix()[1]
    assert project.layerTreeRoot().children()[-1].name() == "zones"
    points = project.addMapLayer(QgsVectorLayer("Point", "points", "memory"), False)
    project.layerTreeRoot().insertLayer(0, points)
    load("coverperzone", INPUT=fractions.source(), ZONES=zones.id())
    order = [node.name().split()[0] for node in project.layerTreeRoot().children()]
    assert order == ["Cover", "points", "Unmixing", "zones"]
    assert all(node.isVisible() for node in project.layerTreeRoot().children())
    later = project.addMapLayer(zones.clone(), False)
    node = project.layerTreeRoot().insertLayer(0, later)
    load("coverperzone", INPUT=fractions.source(), ZONES=later.id())
    assert not node.isVisible(), "they would hide the map"
    unmix()
    covers = [node for node in project.layerTreeRoot().findLayers() if node.name().startswith("Cover")]
    assert [node.isVisible() for node in covers] == [False, False], "their labels would lie on the new map"
