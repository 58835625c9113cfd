"""What each algorithm's dialog opens with, and that none of it reaches scripts."""

import gc
import shutil

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsFeature, QgsGeometry, QgsProcessingContext, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt import sip
from qgis.PyQt.QtWidgets import QComboBox, QGroupBox, QMainWindow

from lidar_unmixing.algorithms.framework.project_library import libraries_remembered
from lidar_unmixing.geodata.maps.contents import Kind, contents_of

TEMPORARY = "TEMPORARY_OUTPUT"


@pytest.fixture
def fields(qgis_app, project):
    """Opens an algorithm's dialog, and gives its fields."""
    from processing.gui.AlgorithmDialog import AlgorithmDialog

    window = QMainWindow()

    def fields(name):
        algorithm = qgis_app.processingRegistry().createAlgorithmById(f"lidarunmixing:{name}")
        dialog = AlgorithmDialog(algorithm, parent=window)
        gc.collect()
        return dialog.mainWidget().wrappers

    yield fields
    sip.delete(window)


@pytest.fixture
def add(project):
    return lambda path, name: project.addMapLayer(QgsRasterLayer(str(path), name))


@pytest.fixture
def scene(town, add, project, tmp_path):
    """Image and heights among layers that are neither, or that lie elsewhere."""
    image = add(town["OUTPUT"], "flight")
    add(town["OUTPUT_DSM"], "survey")
    gdal.Translate(str(tmp_path / "far.tif"), town["OUTPUT_DSM"], outputBounds=[0, 50, 50, 0])
    add(tmp_path / "far.tif", "far dsm")
    add(shutil.copy(town["OUTPUT_DSM"], tmp_path / "a.tif"), "dsm_hillshade")
    add(shutil.copy(town["OUTPUT_DSM"], tmp_path / "b.tif"), "lidar dtm")
    gdal.Translate(str(tmp_path / "c.tif"), town["OUTPUT"], bandList=[1, 2, 3], xRes=0.5, yRes=0.5)
    add(tmp_path / "c.tif", "photo")
    add(town["OUTPUT_FRACTIONS"], "truth")
    plots, plot = QgsVectorLayer("Polygon?crs=EPSG:32631&field=class:string", "plots", "memory"), QgsFeature()
    plot.setGeometry(QgsGeometry.fromRect(image.extent()))
    plots.dataProvider().addFeature(plot)
    project.addMapLayer(plots)


@pytest.fixture
def unmix(town):
    import processing

    outputs = dict.fromkeys(("OUTPUT", "CLASSES", "RMSE"), TEMPORARY)
    return lambda **more: processing.runAndLoadResults(
        "lidarunmixing:unmix", {**town["scene"], "SCHEME": "fcls", **outputs, **more}
    )


def chosen(fields, project):
    values = {name: field.parameterValue() for name, field in fields.items()}
    layers = {name: project.mapLayer(value) for name, value in values.items() if isinstance(value, str)}
    return {name: layer.name().partition(":")[0] for name, layer in layers.items() if layer is not None}


def choose(field, layer):
    context = QgsProcessingContext()
    context.setProject(layer.project())
    field.setParameterValue(layer.id(), context)


def test_the_toolbox_goes_by_the_work(qgis_app):
    algorithms = qgis_app.processingRegistry().providerById("lidarunmixing").algorithms()
    groups = {algorithm.group(): algorithm.groupId() for algorithm in algorithms}
    assert [groups[title] for title in sorted(groups)] == ["map", "prepare", "check"]


def test_every_dialog_opens_with_the_likely_layers(scene, unmix, fields, project):
    unmix(UNCERTAINTY=TEMPORARY)
    both = {"INPUT": "flight", "DSM": "survey"}
    expected = {
        **dict.fromkeys(("unmix", "findmaterials", "extractendmembers", "removeshadows"), both),
        "maplandcover": {**both, "GUIDE": "photo"},
        "sampleendmembers": {**both, "SAMPLES": "plots"},
        "sharpen": {"INPUT": "Fractions", "DSM": "survey", "GUIDE": "photo"},
        "coverperzone": {"INPUT": "Fractions", "ZONES": "plots", "UNCERTAINTY": "Uncertainty"},
        "assessaccuracy": {"INPUT": "Fractions", "REFERENCE": "truth"},
        "pointcloudtodsm": {"REFERENCE": "flight"},
        "buildlibrary": {"REFERENCE": "flight"},
        "simulatescene": {},
    }
    opened = {name: chosen(fields(name), project) for name in expected}
    opened["pointcloudtodsm"].pop("INPUT", None)  # QGIS 3.22 takes any layer for a point cloud
    assert opened == expected

    cover = fields("coverperzone")
    choose(cover["INPUT"], project.mapLayersByName("truth")[0])
    assert chosen(cover, project) == {"INPUT": "truth", "ZONES": "plots"}, "the uncertainty is another map's"
    own = fields("unmix")
    choose(own["DSM"], project.mapLayersByName("lidar dtm")[0])
    choose(own["INPUT"], project.mapLayersByName("photo")[0])
    assert chosen(own, project) == {"INPUT": "photo", "DSM": "lidar dtm"}


def test_results_are_never_offered_as_heights(town, add, unmix, run, fields, project, qgis_app, tmp_path):
    add(town["OUTPUT"], "flight")
    run("unmix", **town["scene"], SCHEME="fcls", OUTPUT=TEMPORARY, RMSE=tmp_path / "dsm.tif")
    add(tmp_path / "dsm.tif", "a residual, whatever its name")
    opened = fields("unmix")
    unmix()
    qgis_app.processEvents()
    for dialog in (opened, fields("unmix")):
        layers = dialog["DSM"].wrappedWidget().findChild(QComboBox)
        assert {layers.itemText(index).partition(" [")[0] for index in range(layers.count())} == {
            "",
            "flight",
        }
        assert "DSM" not in chosen(dialog, project)


def test_unchosen_heights_give_a_warning_and_no_other_change(town, add, run, project):
    parameters = {"INPUT": town["OUTPUT"], "COUNT": 3, "OUTPUT": TEMPORARY}
    alone = run("extractendmembers", **parameters)
    add(town["OUTPUT_DSM"], "survey")
    beside = run("extractendmembers", **parameters)
    (warning,) = set(beside["warnings"]) - set(alone["warnings"])
    assert "“survey”" in warning and "“LiDAR heights” (DSM)" in warning
    np.testing.assert_array_equal(
        *(np.loadtxt(each["OUTPUT"], str, delimiter=",") for each in (alone, beside))
    )
    assert warning not in run("extractendmembers", **parameters, DSM=town["OUTPUT_DSM"])["warnings"]
    flat = run("unmix", **{**town["scene"], "DSM": None}, SCHEME="fcls", OUTPUT=TEMPORARY)
    assert warning not in flat["warnings"], "fcls has no use for them"


def test_the_batch_dialog_chooses_no_heights(scene, qgis_app):
    from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog

    dialog = BatchAlgorithmDialog(qgis_app.processingRegistry().createAlgorithmById("lidarunmixing:unmix"))
    panel = dialog.mainWidget()
    assert not panel.wrappers[0][panel.parameter_to_column["DSM"]].parameterValue()
    sip.delete(dialog)


def test_unmix_shows_seven_fields_and_describes_its_schemes(fields):
    dialog = fields("unmix")
    advanced = dialog["INPUT"].wrappedWidget().window().findChild(QGroupBox, "grpAdvanced")
    shown = [name for name, field in dialog.items() if not advanced.isAncestorOf(field.wrappedWidget())]
    assert shown == ["INPUT", "DSM", "ENDMEMBERS", "SCHEME", "OUTPUT", "CLASSES", "REPORT"]
    assert dialog["RMSE"].parameterValue().sink.staticValue() == TEMPORARY
    schemes = dialog["SCHEME"].wrappedWidget()
    for index, scheme in enumerate(dialog["SCHEME"].parameterDefinition().options()):
        schemes.setCurrentIndex(index)
        assert dialog["SCHEME"].parameterValue() == scheme and schemes.currentText().startswith(f"{scheme}: ")


def test_the_library_that_was_made_last_is_offered(town, run, fields, project):
    project.addMapLayer(QgsVectorLayer(town["OUTPUT_LIBRARY"], "a table"))
    assert fields("unmix")["ENDMEMBERS"].parameterValue() == town["OUTPUT_LIBRARY"]
    with libraries_remembered(project):
        library = run("extractendmembers", INPUT=town["OUTPUT"], COUNT=2, OUTPUT=TEMPORARY)["OUTPUT"]
    assert fields("unmix")["ENDMEMBERS"].parameterValue() == library


def test_a_librarys_shadow_is_shade_in_the_dialog_and_offered_to_scripts(town, run, fields):
    def unmix(**more):
        outputs = dict.fromkeys(("OUTPUT", "NORMALISED"), TEMPORARY)
        values = {"SCHEME": "fcls", "SELECT": "tree; grass; Shadow = road", **outputs, **more}
        results = run("unmix", **town["scene"], **values)
        offered = any("SHADE_MATERIAL" in warning for warning in results["warnings"])
        return (
            gdal.Open(results["NORMALISED"]).RasterCount,
            offered,
            gdal.Open(results["OUTPUT"]).ReadAsArray(),
        )

    as_opened = fields("unmix")["SHADE_MATERIAL"].parameterValue()
    script, dialog = unmix(), unmix(SHADE_MATERIAL=as_opened)
    assert (script[:2], dialog[:2], unmix(SHADE_MATERIAL="none")[:2]) == ((3, True), (2, False), (3, False))
    np.testing.assert_array_equal(script[2], dialog[2])
    assert unmix(SHADE_MATERIAL=as_opened, SELECT="tree; grass", ADD_SHADE=True)[:2] == (2, False)


@pytest.mark.parametrize(
    ("name", "top", "kind"),
    [
        ("tile 7", 30, Kind.MAYBE_SURFACE),
        ("tile 7", 1, Kind.OTHER),
        ("B04", 9000, Kind.OTHER),
        ("site_nDSM2021", 1, Kind.SURFACE),
        ("Height above ground", 30, Kind.SURFACE),
        ("DEM", 30, Kind.TERRAIN),
        ("slope of the DSM", 30, Kind.OTHER),
    ],
)
def test_heights_are_told_by_name_or_else_by_relief(tmp_path, name, top, kind):
    dataset = gdal.GetDriverByName("GTiff").Create(str(tmp_path / "a.tif"), 9, 9, 1, gdal.GDT_Float32)
    dataset.GetRasterBand(1).WriteArray(np.linspace(0, top, 81).reshape(9, 9))
    del dataset
    assert contents_of(str(tmp_path / "a.tif"), name).kind is kind
