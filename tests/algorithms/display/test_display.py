import itertools
import shutil
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsRasterLayer, QgsVectorLayer

from lidar_unmixing.algorithms.display.colours import SHADE, contrast, material_colours, rgb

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
            node.name(): node.layer() for node in project.layerTreeRoot().findGroups()[0].findLayers()
        }

    return load


def test_common_names_get_the_colours_people_expect():
    names = ["Oak trees", "WATER", "bare_soil", "cast shadow", "street"]
    tree, water, soil, shade, street = rgb(material_colours(names))
    assert (tree.argmax(), water.argmax(), soil.argmax()) == (1, 2, 0)
    assert shade.max() < 50 and np.ptp(street) < 30
    assert material_colours(["a", "b"], shade=1)[1] == SHADE


@pytest.mark.parametrize(
    "names",
    [[*MATERIALS, "water", "vegetation", "npv", "snow"], list("abcdefghij"), ["tree 1", "tree 2", "x"]],
)
def test_colours_stay_apart_for_colour_blind_users(names):
    assert contrast(["#cc3311"], ["#668811"]).item() < 40, "the measure sees that red and green are confused"
    for first, second in itertools.combinations(material_colours(names), 2):
        assert contrast([first], [second]).item() > 50


def test_forty_materials_get_forty_colours():
    assert len(set(material_colours([f"m{number}" for number in range(40)]))) == 40


def test_each_run_adds_one_tidy_group(load, project):
    load()
    _, layers = load()
    groups = project.layerTreeRoot().children()
    assert [group.name() for group in groups] == ["Unmixing of town (fcls) 2", "Unmixing of town (fcls)"]
    assert list(layers) == ["Blend of materials", "Dominant material", *MATERIALS, "Residual"]
    assert [node.name() for node in groups[0].children() if node.isVisible()] == ["Blend of materials"]
    assert len(project.mapLayers()) == 2 * len(layers)


def test_the_group_covers_no_vector_layer(load, project):
    project.addMapLayer(QgsVectorLayer("Polygon", "plots", "memory"))
    load()
    assert [node.name() for node in project.layerTreeRoot().children()] == [
        "plots",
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
        np.testing.assert_allclose(
            drawn(layers[name])[..., :3], 255 + plane[..., None] * (colour - 255), atol=2
        )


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
