import csv
import itertools
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsLayerTreeModel, QgsPointXY, QgsProcessingException, QgsRasterLayer, QgsVectorLayer

from lidar_unmixing.algorithms.display.colours import SHADE, contrast, material_colours, rgb
from lidar_unmixing.algorithms.display.legend import keys_in_legends
from lidar_unmixing.algorithms.display.view import View

MATERIALS = ["roof", "road", "tree", "grass", "soil", "shade"]


def drawn(layer):
    """The layer as QGIS paints it: (rows, columns, RGBA)."""
    image = layer.renderer().block(1, layer.extent(), layer.width(), layer.height()).image()
    pixels = np.frombuffer(image.constBits().asstring(image.sizeInBytes()), np.uint8)
    return pixels.reshape(layer.height(), layer.width(), 4)[..., [2, 1, 0, 3]]


@pytest.fixture
def load(town, project):
    import processing

    def load(**parameters):
        outputs = dict.fromkeys(("OUTPUT", "CLASSES", "RMSE"), "TEMPORARY_OUTPUT")
        values = {**town["scene"], "SCHEME": "fcls", "ADD_SHADE": True, **outputs, **parameters}
        results = processing.runAndLoadResults("lidarunmixing:unmix", values)
        return results, {
            node.name().partition(":")[0]: node.layer()
            for node in project.layerTreeRoot().findGroups()[0].findLayers()
        }

    return load


def test_common_names_get_the_colours_people_expect():
    names = ["Oak trees", "WATER", "bare_soil", "cast shadow", "street"]
    tree, water, soil, shade, street = rgb(material_colours(names))
    assert (tree.argmax(), water.argmax(), soil.argmax()) == (1, 2, 0)
    assert shade.max() < 50 and np.ptp(street) < 30
    assert material_colours(["Raised vegetation", "low vegetation"]) == material_colours(["tree", "grass"])
    assert material_colours(["a", "b"], shade=1)[1] == SHADE


@pytest.mark.parametrize(
    "names",
    [[*MATERIALS, "water", "vegetation", "npv", "snow"], list("abcdefghij"), ["tree 1", "tree 2", "x"]],
)
def test_colours_stay_apart_for_colour_blind_users(names):
    assert contrast(["#cc3311"], ["#668811"]).item() < 40, "the measure sees that red and green are confused"
    for first, second in itertools.combinations(material_colours(names), 2):
        assert contrast([first], [second]).item() > 50


def test_a_name_whose_colour_is_taken_gets_its_next_best():
    assert material_colours(["oak", "raised vegetation"]) == material_colours(["tree", "vegetation"])


def test_shade_changes_no_other_colour():
    assert material_colours(["a", "b", "dark"], shade=2)[:2] == material_colours(["a", "b"])


def test_forty_materials_get_forty_colours():
    assert len(set(material_colours([f"m{number}" for number in range(40)]))) == 40


def test_each_run_adds_one_tidy_group(load, project):
    load()
    _, layers = load()
    groups = project.layerTreeRoot().children()
    assert [group.name() for group in groups] == ["Unmixing of town (fcls) 2", "Unmixing of town (fcls)"]
    assert list(layers) == ["Blend of materials", "Fractions", "Dominant material", "Residual"]
    assert [node.name() for node in groups[0].children() if node.isVisible()] == [
        "Blend of materials: town (fcls) 2"
    ]
    assert len({layer.name() for layer in project.mapLayers().values()}) == len(project.mapLayers()) == 8


@pytest.fixture
def files(tmp_path):
    return {name: str(tmp_path / f"{name.lower()}.tif") for name in ("OUTPUT", "CLASSES", "RMSE")}


def values(layer):
    block = layer.dataProvider().block(1, layer.extent(), layer.width(), layer.height())
    return [[block.value(row, column) for column in range(layer.width())] for row in range(layer.height())]


def legend(layer):
    model = QgsLayerTreeModel(layer.project().layerTreeRoot())
    return [entry.data(0) for entry in model.layerLegendNodes(model.rootGroup().findLayer(layer))]


def test_running_again_to_the_same_files_shows_the_new_result(load, project, files):
    _, before = load(**files)
    ids = {layer.id() for layer in before.values()}
    for layer in before.values():
        drawn(layer)  # fills GDAL's cache with the old result
    _, layers = load(
        **files, SCHEME="no-weight", LAMBDA=0.1, SELECT="soil,tree", EXTENT="500000,500050,4799960,4800000"
    )
    assert [group.name() for group in project.layerTreeRoot().children()] == ["Unmixing of town (no-weight)"]
    assert set(project.mapLayers()) == ids, "layouts and themes still find their layers"
    for name, output in (("Fractions", "OUTPUT"), ("Dominant material", "CLASSES"), ("Residual", "RMSE")):
        np.testing.assert_array_equal(
            values(layers[name]), gdal.Open(files[output]).ReadAsArray(band_list=[1])
        )
    materials = legend(layers["Blend of materials"])
    assert (
        sorted(materials) == sorted(layers["Fractions"].styleManager().styles()) == ["shade", "soil", "tree"]
    )
    mixed = np.moveaxis(gdal.Open(files["OUTPUT"]).ReadAsArray(), 0, -1) @ rgb(material_colours(materials))
    np.testing.assert_allclose(drawn(layers["Blend of materials"])[..., :3], mixed, atol=1)


def test_running_again_drops_old_layers_and_keeps_the_users_own(load, project, files):
    load(OUTPUT=files["OUTPUT"], EDGES="TEMPORARY_OUTPUT")
    plots = project.addMapLayer(QgsVectorLayer("Polygon", "plots", "memory"), False)
    project.layerTreeRoot().findGroups()[0].addLayer(plots)
    _, layers = load(OUTPUT=files["OUTPUT"], RMSE=None)
    assert list(layers) == ["Blend of materials", "Fractions", "Dominant material", "plots"]
    assert len(project.mapLayers()) == 4


def test_a_file_that_another_run_takes_over_leaves_its_old_group(load, project, files):
    load(CLASSES=files["CLASSES"])
    load(CLASSES=files["CLASSES"])
    assert [len(group.children()) for group in project.layerTreeRoot().children()] == [4, 3]


def test_a_run_that_loads_nothing_still_updates_what_is_open(load, run, town, project, files):
    load(**files)
    own = project.addMapLayer(QgsRasterLayer(files["OUTPUT"], "mine"))
    values(own)
    run("unmix", **town["scene"], **files, SCHEME="no-weight", LAMBDA=0.1, SELECT="soil,tree")
    assert (own.name(), own.bandCount()) == ("mine", 2)
    np.testing.assert_array_equal(values(own), gdal.Open(files["OUTPUT"]).ReadAsArray()[0])
    (group,) = project.layerTreeRoot().findGroups()
    assert group.name() == "Unmixing of town (no-weight)"
    assert sorted(legend(group.findLayers()[0].layer())) == ["soil", "tree"]


@pytest.mark.parametrize("file", ["cover.gpkg", "cover.geojson", "cover.shp"])
def test_a_vector_output_is_reloaded_too(run, town, project, files, tmp_path, file):
    import processing

    for select in ("roof,road", "tree,soil"):
        run("unmix", **town["scene"], SCHEME="fcls", SELECT=select, OUTPUT=files["OUTPUT"])
        parameters = {"INPUT": files["OUTPUT"], "OUTPUT": str(tmp_path / file)}
        processing.runAndLoadResults("lidarunmixing:coverperzone", parameters)
        (layer,) = project.mapLayers().values()
        assert next(layer.getFeatures())["dominant"] in select.split(",")
        assert any(name.startswith(select[:4]) for name in layer.fields().names())


@pytest.mark.parametrize("destination", ["{}", "ogr:dbname='{}' table=\"other\" (geom)"])
def test_a_file_that_is_being_edited_is_not_replaced(run, town, project, tmp_path, destination):
    path = run("coverperzone", INPUT=town["OUTPUT_FRACTIONS"], OUTPUT=tmp_path / "cover.gpkg")["OUTPUT"]
    project.addMapLayer(QgsVectorLayer(path, "mine")).startEditing()
    with pytest.raises(QgsProcessingException, match="“mine” of that file is being edited"):
        run("coverperzone", INPUT=town["OUTPUT_FRACTIONS"], OUTPUT=destination.format(path))


def test_a_saved_project_keeps_its_legend_and_its_group_is_still_replaced(load, project, files, tmp_path):
    load(**files)
    project.write(str(tmp_path / "saved.qgs"))
    with keys_in_legends(project):
        project.read(str(tmp_path / "saved.qgs"))
        (blend,) = project.mapLayersByName("Blend of materials: town (fcls)")
        assert legend(blend) == MATERIALS
    assert "Red" in legend(blend)[0], "an unloaded plugin leaves nothing of its own behind"
    load(**files)
    assert len(project.layerTreeRoot().children()) == 1 and len(project.mapLayers()) == 4


def test_a_click_on_the_blend_tells_each_materials_fraction(load):
    results, layers = load()
    blend = layers["Blend of materials"]
    found = [blend.dataProvider().sample(QgsPointXY(500010.5, 4799979.5), band)[0] for band in range(5, 11)]
    assert [blend.bandName(band).partition(": ")[2] for band in range(5, 11)] == MATERIALS
    np.testing.assert_allclose(found, gdal.Open(results["OUTPUT"]).ReadAsArray()[:, 20, 10])


def test_the_blend_stands_for_its_fractions_in_the_next_dialog(load, run):
    _, layers = load()
    blend, fractions = (
        run("coverperzone", INPUT=layers[name], OUTPUT="TEMPORARY_OUTPUT")["SHARES"]
        for name in ("Blend of materials", "Fractions")
    )
    assert blend == fractions


def test_our_view_of_an_image_stands_for_the_users_layer(load, town, project):
    project.addMapLayer(QgsRasterLayer(town["OUTPUT"], "flight"))
    view = project.addMapLayer(QgsRasterLayer(town["OUTPUT"], "flight (true colour)"))
    View(view.name(), view.source(), goes_with="materials.gpkg").dress(view)
    assert load(INPUT=view)[1]["Fractions"].name() == "Fractions: flight (fcls)"


def test_every_file_is_well_formed_whatever_the_names(load, town, project, files, tmp_path):
    names = ["a\x1b[0m", "a\x07[0m", "]]> --> <i>", "line\nbreak", "end\uffff"]
    _, *rows = csv.reader(Path(town["OUTPUT_LIBRARY"]).read_text(encoding="utf-8-sig").splitlines())
    with (tmp_path / "odd.csv").open("w", newline="", encoding="utf-8") as stream:
        csv.writer(stream).writerows([["wavelength", *names], *rows])
    image = project.addMapLayer(QgsRasterLayer(town["OUTPUT"], "image\x1b"))
    _, layers = load(
        **files, INPUT=image, ENDMEMBERS=str(tmp_path / "odd.csv"), REPORT=str(tmp_path / "a.html")
    )
    assert legend(layers["Dominant material"])[-5:-3] == ["a␛[0m", "a␇[0m"]
    project.removeMapLayer(image)
    project.write(str(tmp_path / "saved.qgs"))
    written = [path for path in tmp_path.iterdir() if path.suffix in (".qml", ".vrt", ".xml", ".qgs")]
    assert len(written) == 7
    for path in written:
        ElementTree.parse(path)
    assert not set("\x1b\x07\uffff") & set((tmp_path / "a.html").read_text(encoding="utf-8"))


def test_the_group_covers_no_vector_layer(load, project):
    project.addMapLayer(QgsVectorLayer("Polygon", "plots", "memory"))
    zones = project.addMapLayer(QgsVectorLayer("Polygon", "zones", "memory"), False)
    project.layerTreeRoot().addGroup("vectors").addLayer(zones)
    load()
    assert [node.name() for node in project.layerTreeRoot().children()] == [
        "plots",
        "vectors",
        "Unmixing of town (fcls)",
    ]


def test_a_material_has_one_colour_in_every_layer(load):
    results, layers = load(EXTENT="500000,500050,4799960,4800000")
    fractions, colours = gdal.Open(results["OUTPUT"]).ReadAsArray(), rgb(material_colours(MATERIALS))
    planes = np.moveaxis(fractions, 0, -1)
    np.testing.assert_allclose(drawn(layers["Blend of materials"])[..., :3], planes @ colours, atol=1)
    np.testing.assert_array_equal(
        drawn(layers["Dominant material"])[..., :3], colours[fractions[:5].argmax(axis=0)]
    )
    assert [name for name, _ in layers["Dominant material"].renderer().legendSymbologyItems()] == MATERIALS[
        :5
    ]
    for name, plane, colour in zip(MATERIALS, fractions, colours):
        assert layers["Fractions"].styleManager().setCurrentStyle(name)
        np.testing.assert_allclose(
            drawn(layers["Fractions"])[..., :3], 255 + plane[..., None] * (colour - 255), atol=2
        )


def test_uncertainty_has_a_style_for_each_material_and_is_darker_where_larger(load):
    results, layers = load(UNCERTAINTY="TEMPORARY_OUTPUT")
    layer = layers["Uncertainty"]
    assert sorted(layer.styleManager().styles()) == sorted(MATERIALS[:5])
    for name, errors in zip(MATERIALS, gdal.Open(results["UNCERTAINTY"]).ReadAsArray()):
        layer.styleManager().setCurrentStyle(name)
        lightness = drawn(layer)[..., :3].sum(axis=-1, dtype=int).ravel()[errors.argsort(axis=None)]
        assert (np.diff(lightness) <= 0).all() and lightness[0] > lightness[-1]
        assert (errors > layer.renderer().classificationMax()).mean() < 0.2


def test_headless_files_look_the_same_when_moved_and_opened_later(load, run, town, tmp_path):
    names = {name: f"{name.lower()}.tif" for name in ("OUTPUT", "CLASSES", "RMSE", "NORMALISED", "EDGES")}
    _, layers = load(**{name: str(tmp_path / "canvas" / file) for name, file in names.items()})
    files = {name: tmp_path / "headless" / file for name, file in names.items()}
    run("unmix", **town["scene"], SCHEME="fcls", ADD_SHADE=True, **files)
    moved = (tmp_path / "headless").rename(tmp_path / "moved")
    for file in [*names.values(), "output.blend.vrt", "normalised.blend.vrt"]:
        later = drawn(QgsRasterLayer(str(moved / file)))
        shown = [drawn(layer) for layer in layers.values() if Path(layer.source()).name == file]
        assert any(np.array_equal(later, picture) for picture in shown), file


@pytest.mark.parametrize("select", ["tree", "tree,road"])
def test_nodata_is_see_through_in_the_blend(load, town, select):
    _, layers = load(MASK=town["OUTPUT_EDGES"], ADD_SHADE=False, SELECT=select)
    kept = gdal.Open(town["OUTPUT_EDGES"]).ReadAsArray()
    np.testing.assert_array_equal(drawn(layers["Blend of materials"])[..., 3], 255 * kept)


def test_an_input_of_the_same_name_keeps_its_style(run, town, tmp_path):
    image = shutil.copy(town["OUTPUT"], tmp_path / "scene.tiff")
    (tmp_path / "scene.qml").write_text("the user's")
    results = run("unmix", **{**town["scene"], "INPUT": image}, SCHEME="fcls", OUTPUT=tmp_path / "scene.tif")
    assert (tmp_path / "scene.qml").read_text() == "the user's"
    assert "No style is saved with scene.tif" in results["log"]
