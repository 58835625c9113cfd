"""Find, name and unmix, as QGIS runs them."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal, ogr
from qgis.core import (
    QgsProcessingException,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsProcessingModelOutput,
    QgsVectorLayer,
)
from scipy.optimize import linear_sum_assignment

from lidar_unmixing.algorithms.display.material_layer import colours_following_names
from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.geodata.libraries import read_library

TEMPORARY = "TEMPORARY_OUTPUT"
RAISED, LOW = "raised vegetation (suggested)", "low vegetation (suggested)"


def read(path):
    return read_library(path, feedback=Feedback())


def pixels(path):
    return gdal.Open(str(path)).ReadAsArray()


def band_names(path):
    dataset = gdal.Open(str(path))
    return [dataset.GetRasterBand(n + 1).GetDescription() for n in range(dataset.RasterCount)]


def wrong(fractions, truth):
    """The mean over classes, with a name of its own for each material."""
    known = np.isfinite(truth).all(axis=0)
    found, true = fractions[:, known].argmax(axis=0), truth[:, known].argmax(axis=0)
    shares = np.array([np.bincount(found[true == k], minlength=len(fractions)) for k in np.unique(true)])
    shares = shares / shares.sum(axis=1, keepdims=True)
    return 1 - shares[linear_sum_assignment(-shares)].mean()


@pytest.fixture
def scene(town):
    return {"INPUT": town["OUTPUT"], "DSM": town["OUTPUT_DSM"]}


@pytest.fixture
def find(qgis_app, project, scene):
    """As the dialog does it. Gives the results, and the layers from the top down."""
    import processing

    def find(**parameters):
        values = {name: str(value) for name, value in {**scene, "OUTPUT": TEMPORARY, **parameters}.items()}
        results = processing.runAndLoadResults("lidarunmixing:findmaterials", values)
        return results, [node.layer() for node in project.layerTreeRoot().findLayers()]

    return find


def test_the_town_gives_its_cover_with_heights_and_plain_names(run, town, scene, tmp_path):
    results = run("findmaterials", **scene, COUNT=5, OUTPUT=tmp_path / "a.csv")
    library, truth = read(results["OUTPUT"]), read(town["OUTPUT_LIBRARY"])
    names, heights_m = np.array(library.names), np.array(library.attributes["height_m"], float)
    assert (results["MATERIALS"], results["SPECTRA"]) == (5, len(names))
    assert min(np.sum(names == name) for name in library.materials) > 3
    for name, true_name in ((RAISED, "tree"), (LOW, "grass")):
        true = truth.spectra[truth.names.index(true_name)]
        assert np.linalg.norm(library.spectra[names == name].mean(axis=0) - true) < 0.15 * np.linalg.norm(
            true
        )
    assert heights_m[names == RAISED].min() > 3 > 1 > heights_m[names == LOW].max()
    assert library.spectra.mean(axis=1).min() > 0.7 * truth.spectra.mean(axis=1).min()  # no shadow
    assert sum("suggested" in name for name in library.materials) == 2


def test_the_layer_lies_over_the_image_and_its_points_on_their_materials(find, town):
    _, (layer, picture) = find()
    assert layer.labelsEnabled() and layer.labeling().settings().fieldName == "name"
    assert [entry.label() for entry in layer.renderer().categories()][:-1] == [
        row["name"] for row in layer.getFeatures()
    ]
    wavelengths_nm, renderer = read(town["OUTPUT_LIBRARY"]).wavelengths_nm, picture.renderer()
    shown_nm = wavelengths_nm[np.array([renderer.redBand(), renderer.greenBand(), renderer.blueBand()]) - 1]
    assert picture.source() == town["OUTPUT"] and np.abs(shown_nm - [640, 550, 460]).max() < 10
    white = renderer.greenContrastEnhancement().maximumValue()
    assert 0.5 < white / pixels(town["OUTPUT"])[renderer.redBand() - 1].max() < 1

    trees = pixels(town["OUTPUT_FRACTIONS"])[band_names(town["OUTPUT_FRACTIONS"]).index("tree")]
    corner = picture.extent()
    (row,) = (row for row in layer.getFeatures() if row["name"] == RAISED)
    for point in row.geometry().asMultiPoint():
        assert trees[int(corner.yMaximum() - point.y()), int(point.x() - corner.xMinimum())] > 0.9
    assert sum(row["share_percent"] for row in layer.getFeatures()) == pytest.approx(100, abs=0.5)


@pytest.mark.parametrize("saved", [False, True])
def test_renaming_merging_and_deleting_reach_unmix_and_the_legend(find, run, project, scene, saved):
    with colours_following_names(project):
        results, (layer, _) = find(COUNT=5)
        rows = {row["name"]: row.id() for row in layer.getFeatures()}
        first, second, third = (id_ for name, id_ in rows.items() if name not in (RAISED, LOW))
        layer.startEditing()
        for id_, name in {rows[RAISED]: "Green", rows[LOW]: "green", first: "a<b", second: "built"}.items():
            layer.changeAttributeValue(id_, layer.fields().indexOf("name"), name)
        layer.deleteFeature(third)
        legend = [entry.label().lower() for entry in layer.renderer().categories()]
    assert sorted(legend) == ["a<b", "built", "green", "other"]
    if saved:
        assert layer.commitChanges()
    else:
        with pytest.raises(QgsProcessingException, match="being edited"):
            run("findmaterials", **scene, OUTPUT=results["OUTPUT"])
    unmixed = run("unmix", INPUT=scene["INPUT"], ENDMEMBERS=layer.id(), SCHEME="fcls", OUTPUT=TEMPORARY)
    assert sorted(map(str.lower, band_names(unmixed["OUTPUT"]))) == ["a<b", "built", "green"]


def test_running_again_replaces_the_layer(find, project, tmp_path):
    find(COUNT=5, OUTPUT=tmp_path / "a.gpkg")
    _, (layer, _) = find(COUNT=3, OUTPUT=tmp_path / "a.gpkg")
    assert len(list(layer.getFeatures())) == len(layer.renderer().categories()) - 1 == 3
    assert len(project.layerTreeRoot().findGroups()) == 1
    assert QgsVectorLayer(str(tmp_path / "a.gpkg")).labelsEnabled()  # in any other project too


def test_every_format_holds_the_same_library(find, run, scene, tmp_path):
    _, (layer, _) = find(OUTPUT=tmp_path / "a.csv")
    table = read(tmp_path / "a.csv")
    for path in (layer.source(), run("findmaterials", **scene, OUTPUT=tmp_path / "b.sli")["OUTPUT"]):
        other = read(path)
        assert (other.names, other.attributes["height_m"]) == (table.names, table.attributes["height_m"])
        np.testing.assert_allclose(other.spectra, table.spectra, rtol=1e-6)


def test_a_geopackage_keeps_its_other_layers(run, scene, tmp_path):
    target = tmp_path / "project.gpkg"
    ogr.GetDriverByName("GPKG").CreateDataSource(str(target)).CreateLayer("plots")
    results = run("findmaterials", **scene, COUNT=2, OUTPUT=target)
    assert sorted(layer.GetName() for layer in ogr.Open(str(target))) == ["plots", "project"]
    assert not target.with_suffix(".qml").exists()
    unmixed = run("unmix", **scene, ENDMEMBERS=results["OUTPUT"], SCHEME="fcls", OUTPUT=TEMPORARY)
    assert len(band_names(unmixed["OUTPUT"])) == 2


def test_heights_in_feet_or_in_no_unit_give_the_same_materials(run, scene, tmp_path):
    def found(**parameters):
        library = read(run("findmaterials", **parameters, COUNT=4, OUTPUT=TEMPORARY)["OUTPUT"])
        return library.materials, np.array(library.attributes["height_m"], float)

    def copy(name, gain, **changes):
        top = 1000 * gain
        gdal.Translate(str(tmp_path / f"{name}.tif"), scene[name], scaleParams=[[0, 1000, 0, top]], **changes)
        return tmp_path / f"{name}.tif"

    names, heights_m = found(**scene)
    in_feet = found(INPUT=scene["INPUT"], DSM=copy("DSM", 1 / 0.3048), HEIGHT_UNIT="foot")
    assert in_feet[0] == names and in_feet[1].max() == pytest.approx(heights_m.max(), abs=0.1)

    unplaced = {"INPUT": shutil.copy(scene["INPUT"], tmp_path / "image.tif"), "DSM": copy("DSM", 0.01)}
    for path in unplaced.values():
        dataset = gdal.Open(str(path), gdal.GA_Update)
        dataset.SetProjection("")
        dataset.GetRasterBand(1).SetUnitType("")
        del dataset
    assert {RAISED, LOW} <= set(found(**unplaced)[0])


def test_the_report_shows_each_material(run, scene, tmp_path):
    results = run("findmaterials", **scene, COUNT=4, OUTPUT=TEMPORARY, REPORT=tmp_path / "a.html")
    page = Path(results["REPORT"]).read_text(encoding="utf-8")
    assert RAISED in page and "leafy, raised" in page and "Typical height" in page
    assert page.count("<img") == 2 + 4 * 4 and page.count("<svg") == 1 + 4


def test_mistakes_are_named_and_nothing_is_written(run, scene, tmp_path):
    output = tmp_path / "a.gpkg"
    with pytest.raises(QgsProcessingException, match=r"end its name in \.gpkg"):
        run("findmaterials", **scene, OUTPUT=tmp_path / "a.shp")
    with pytest.raises(QgsProcessingException, match="Two outputs"):
        run("findmaterials", **scene, OUTPUT=output, REPORT=output)
    with pytest.raises(QgsProcessingException, match="overwrite an input"):
        run("findmaterials", **scene, OUTPUT=output, REPORT=scene["DSM"])
    with pytest.raises(QgsProcessingException, match="at most 4 materials apart, not 5"):
        corner = "500000,500002,4799998,4800000"
        run(
            "findmaterials",
            INPUT=scene["INPUT"],
            EXTENT=corner,
            COUNT=5,
            OUTPUT=output,
            REPORT=tmp_path / "r",
        )
    assert list(tmp_path.iterdir()) == []


def test_an_image_that_qgis_cannot_draw_gets_a_picture(find, data):
    _, (layer, picture) = find(INPUT=data / "rasters/neon/ex.h5", DSM="", COUNT=2)
    assert picture.bandCount() == 3 and picture.extent().contains(layer.extent())


def test_an_image_with_no_crs_gives_a_layer_with_none(find, project, data):
    with colours_following_names(project):
        _, (layer, picture) = find(INPUT=data / "scenes/muufl/image.tif", DSM="", COUNT=2)
    assert not layer.crs().isValid() and picture.extent().contains(layer.extent())


def test_a_model_hands_the_materials_to_unmix(scene):
    import processing

    source, model = QgsProcessingModelChildParameterSource, QgsProcessingModelAlgorithm()
    image = source.fromStaticValue(scene["INPUT"])
    steps = {
        "findmaterials": {"COUNT": source.fromStaticValue(3)},
        "unmix": {
            "ENDMEMBERS": source.fromChildOutput("findmaterials", "OUTPUT"),
            "SCHEME": source.fromStaticValue("fcls"),
        },
    }
    for name, sources in steps.items():
        step = QgsProcessingModelChildAlgorithm(f"lidarunmixing:{name}")
        step.setChildId(name)
        for parameter, value in {"INPUT": image, **sources}.items():
            step.addParameterSources(parameter, [value])
        output = QgsProcessingModelOutput("result")
        output.setChildOutputName("OUTPUT")
        step.setModelOutputs({"result": output} if name == "unmix" else {})
        model.addChildAlgorithm(step)
    model.updateDestinationParameters()
    (result,) = (definition.name() for definition in model.destinationParameterDefinitions())
    assert len(band_names(processing.run(model, {result: TEMPORARY})[result])) == 3


def test_muufl_through_qgis_process(qgis_process, data, tmp_path):
    muufl = data / "real/muufl"
    scene = {"INPUT": muufl / "image.tif", "DSM": muufl / "dsm.tif"}
    library = qgis_process("findmaterials", **scene, COUNT=4, OUTPUT=tmp_path / "a.gpkg")["OUTPUT"]
    qgis_process("unmix", **scene, ENDMEMBERS=library, ADD_SHADE=True, OUTPUT=tmp_path / "a.tif")
    assert {RAISED, LOW} < set(band_names(tmp_path / "a.tif"))
    assert wrong(pixels(tmp_path / "a.tif")[:4], pixels(muufl / "truth.tif")) <= 0.15


def test_heights_that_are_two_pixels_off_invent_no_material(run, tmp_path):
    files = {name: tmp_path / f"{name}.tif" for name in ("OUTPUT", "OUTPUT_DSM")}
    run("simulatescene", ROWS=120, SEED=1, OUTPUT_LIBRARY=TEMPORARY, **files)
    scene = {"INPUT": files["OUTPUT"], "DSM": files["OUTPUT_DSM"], "OUTPUT": TEMPORARY}
    in_place = run("findmaterials", **scene)
    heights = gdal.Open(str(scene["DSM"]), gdal.GA_Update)
    heights.SetGeoTransform(np.add(heights.GetGeoTransform(), (2, 0, 0, 2, 0, 0)))
    del heights
    moved = run("findmaterials", **scene)
    assert "2 px down and 2 px left" in moved["log"] and "register" not in in_place["log"]
    assert moved["MATERIALS"] == in_place["MATERIALS"] == 5
