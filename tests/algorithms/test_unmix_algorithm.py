import json
import os
import shutil

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsGeometry,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsRasterLayer,
    QgsRasterRange,
    QgsRectangle,
    QgsVectorLayer,
)

from lidar_unmixing.core import SCHEMES

RASTERS = ("OUTPUT", "RMSE", "CLASSES", "NORMALISED", "UNCERTAINTY", "EDGES")
MATERIALS = ["roof", "road", "tree", "grass", "soil"]


def read(path):
    return gdal.Open(str(path)).ReadAsArray()


def band_names(path):
    return [band["description"] for band in gdal.Info(str(path), format="json")["bands"]]


@pytest.fixture
def unmix(run, town, tmp_path):
    defaults = {**town["scene"], "SCHEME": "fcls", "OUTPUT": tmp_path / "out.tif"}
    return lambda **parameters: run("unmix", **{**defaults, **parameters})


def test_a_real_pair_through_qgis_process(qgis_process, data, tmp_path):
    scene = shutil.copytree(data / "scenes/sjer", tmp_path / "sjer")
    before = sorted(os.listdir(scene))
    results = qgis_process(
        "unmix",
        INPUT=scene / "image.tif",
        DSM=scene / "SJER_052_CHM.tif",
        ENDMEMBERS=scene / "endmembers.csv",
        OUTPUT=tmp_path / "out.tif",
    )
    fractions = read(results["OUTPUT"])
    assert fractions.min() >= 0
    np.testing.assert_allclose(fractions.sum(axis=0), 1, atol=1e-6)
    assert (results["PIXELS"], results["CONVERGED"]) == (1600, True)
    assert results["MEAN_RMSE"] < 0.05
    tree, tall = fractions[band_names(results["OUTPUT"]).index("tree")], read(scene / "SJER_052_CHM.tif") > 3
    assert tree[tall].mean() > 2 * tree[~tall].mean()
    assert sorted(os.listdir(scene)) == before, "nothing is left beside the inputs"


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_finds_the_town(unmix, run, town, scheme):
    results = unmix(SCHEME=scheme, LAMBDA=0.001, SIGMA_IMAGE=0.01, SIGMA_HEIGHT=0.001, ADD_SHADE=True)
    assert run("assessaccuracy", INPUT=results["OUTPUT"], REFERENCE=town["OUTPUT_FRACTIONS"])["RMSE_W"] < 0.2


def test_all_outputs_agree_and_lie_on_the_images_grid(unmix, town):
    temporary = dict.fromkeys(RASTERS, "TEMPORARY_OUTPUT")
    results = unmix(SCHEME="w-DSM", LAMBDA=0.01, SIGMA_HEIGHT=1e-4, ADD_SHADE=True, **temporary)
    image = gdal.Open(town["OUTPUT"])
    for name in RASTERS:
        output = gdal.Open(results[name])
        assert (output.GetGeoTransform(), output.GetProjection()) == (
            image.GetGeoTransform(),
            image.GetProjection(),
        )
        assert (output.GetMetadataItem("SCHEME"), json.loads(output.GetMetadataItem("LAMBDA"))) == (
            "w-DSM",
            0.01,
        )
    assert band_names(results["OUTPUT"]) == [*MATERIALS, "shade"]
    assert band_names(results["NORMALISED"]) == band_names(results["UNCERTAINTY"]) == MATERIALS
    lit = read(results["OUTPUT"])[:5]
    np.testing.assert_allclose(read(results["NORMALISED"]) * lit.sum(axis=0), lit, atol=1e-6)
    np.testing.assert_array_equal(read(results["CLASSES"]), lit.argmax(axis=0) + 1)
    assert results["MEAN_RMSE"] == pytest.approx(read(results["RMSE"]).mean(), rel=1e-4)
    assert (results["LAMBDA_USED"], results["SIGMA_HEIGHT_USED"], results["SIGMA_IMAGE_USED"]) == (
        0.01,
        1e-4,
        None,
    )


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"SCHEME": "w-DSM", "DSM": None}, "needs heights; give a DSM"),
        ({"SCHEME": "w-dsm"}, "choose one of auto, fcls"),
        ({"LAMBDA": "0,1"}, "with a point for decimals"),
        ({"LAMBDA": -1}, "at least 0"),
        ({"LAMBDA": "nan"}, "finite"),
        ({"THREADS": 1.5}, "whole number"),
        ({"DSM_BAND": "first"}, "band's number"),
        ({"ADD_SHADE": "maybe"}, "true or false"),
        ({"ADD_SHADE": True, "SHADE_MATERIAL": "road"}, "only one"),
        ({"HEIGHT_RANGES": "tree is tall"}, "HEIGHT_RANGES"),
        ({"INPUT": None}, "INPUT. is empty"),
        ({"INPUT": "absent.tif"}, "check the path"),
        ({"MASK": "absent.gpkg"}, "check the path"),
        ({"ENDMEMBERS": "absent.csv"}, "no such file"),
        ({"RMSE": "residual.png"}, "end the name in .tif"),
    ],
)
def test_mistakes_are_caught_before_run(unmix, parameters, words):
    with pytest.raises(QgsProcessingException, match=f"Unable to execute algorithm\n.*{words}"):
        unmix(**parameters)


def test_wrong_data_gives_one_sentence_and_no_file(unmix, town, tmp_path):
    (tmp_path / "short.csv").write_text("band,a,b\n1,0.1,0.2\n2,0.3,0.1\n3,0.2,0.2\n")
    gdal.Translate(str(tmp_path / "far.tif"), town["OUTPUT_DSM"], outputBounds=[1000, 2048, 1056, 2000])
    before = set(tmp_path.iterdir())
    for parameters, words in [
        ({"ENDMEMBERS": tmp_path / "short.csv"}, "224"),
        ({"SCHEME": "w-DSM", "DSM": tmp_path / "far.tif"}, "does not overlap"),
        ({"EXTENT": "0,10,0,10"}, "does not overlap"),
        ({"EXTENT": "everywhere"}, "EXTENT"),
        ({"INPUT": tmp_path / "short.csv"}, "short.csv"),
        ({"OUTPUT": tmp_path / "short.csv" / "out.tif"}, "another folder"),
        ({"OUTPUT": town["OUTPUT_DSM"]}, "overwrite an input"),
        ({"REPORT": town["OUTPUT_LIBRARY"]}, "overwrite an input"),
        ({"RMSE": tmp_path / "out.tif"}, "Two outputs"),
    ]:
        with pytest.raises(QgsProcessingException, match=words) as caught:
            unmix(**parameters)
        assert "Traceback" not in str(caught.value)
        assert set(tmp_path.iterdir()) == before


def test_the_parts_of_a_virtual_raster_are_inputs_too(unmix, town, tmp_path):
    part = shutil.copy(town["OUTPUT"], tmp_path / "part.tif")
    gdal.Translate(str(tmp_path / "mosaic.vrt"), str(part), format="VRT")
    with pytest.raises(QgsProcessingException, match="overwrite an input"):
        unmix(INPUT=tmp_path / "mosaic.vrt", OUTPUT=part)


def test_gdals_name_for_a_part_of_a_file_is_an_image(unmix, qgis_process, town, tmp_path):
    cube = gdal.Translate(str(tmp_path / "two.tif"), town["OUTPUT"], bandList=[30, 60, 120])
    cube.SetMetadata(
        {"NETCDF_DIM_EXTRA": "{b}", "NETCDF_DIM_b_DEF": "{3,4}", "NETCDF_DIM_b_VALUES": "{1,2,3}"}
    )
    for band in (1, 2, 3):
        cube.GetRasterBand(band).SetMetadata({"NETCDF_VARNAME": "cube", "NETCDF_DIM_b": str(band)})
    gdal.Translate(str(tmp_path / "a b.nc"), cube, format="netCDF")
    (tmp_path / "two.csv").write_text("band,dark,light\n1,0.02,0.4\n2,0.03,0.5\n3,0.02,0.6\n")
    scene = {"ENDMEMBERS": tmp_path / "two.csv", "SCHEME": "fcls", "OUTPUT": tmp_path / "out.tif"}
    assert qgis_process("unmix", INPUT=f'NETCDF:"{tmp_path}/a b.nc":cube', **scene)["PIXELS"] == 48 * 56
    with pytest.raises(QgsProcessingException, match=r"absent\.nc"):
        unmix(INPUT=f'NETCDF:"{tmp_path}/absent.nc":cube')


def test_a_web_layer_is_refused(unmix, tmp_path):
    tiles = QgsRasterLayer(f"type=xyz&url={tmp_path.as_uri()}/%7Bz%7D/%7Bx%7D/%7By%7D.png", "basemap", "wms")
    with pytest.raises(QgsProcessingException, match="“basemap” is a web"):
        unmix(INPUT=tiles)


def test_no_means_no(unmix):
    assert band_names(unmix(ADD_SHADE="no")["OUTPUT"]) == MATERIALS


def test_a_list_of_names_is_not_dropped(unmix):
    assert band_names(unmix(SELECT=["road", "tree"])["OUTPUT"]) == ["road", "tree"]


def test_what_is_ignored_is_said(unmix, town, tmp_path):
    layer = QgsRasterLayer(shutil.copy(town["OUTPUT"], str(tmp_path)), "moved")
    assert not any("CRS" in warning for warning in unmix(INPUT=layer)["warnings"])
    layer.setCrs(QgsCoordinateReferenceSystem("EPSG:32632"))
    misspelt, reassigned, *_ = unmix(INPUT=layer, LAMDA=0.1)["warnings"]
    assert "LAMDA is not a parameter" in misspelt
    assert "“moved”" in reassigned and "Assign projection" in reassigned


def test_nodata_set_on_the_layer_counts(unmix, town, tmp_path, project):
    image = gdal.Translate(str(tmp_path / "image.tif"), town["OUTPUT"])
    image.WriteArray(np.full((224, 3, 4), 0.25, np.float32), 10, 20)
    del image
    layer = project.addMapLayer(QgsRasterLayer(str(tmp_path / "image.tif"), "image"))
    layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(0.25, 0.25)])
    for value in (layer, layer.id(), layer.source()):
        gaps = np.isnan(read(unmix(INPUT=value)["OUTPUT"])[0])
        assert gaps[20:23, 10:14].all() and gaps.sum() == 12


def test_extent_in_another_crs_and_a_scratch_layer_as_mask(unmix):
    mask = QgsVectorLayer("Polygon?crs=EPSG:32631", "drawn", "memory")
    feature = QgsFeature()
    feature.setGeometry(QgsGeometry.fromRect(QgsRectangle(500005, 4799980, 500010, 4799990)))
    mask.dataProvider().addFeature(feature)
    # The southern zone differs by its false northing alone.
    results = unmix(EXTENT="500002.2,500021.8,14799970.2,14799999.8 [EPSG:32731]", MASK=mask)
    assert read(results["OUTPUT"]).shape == (5, 30, 20)
    assert results["PIXELS"] == 50


def test_progress_only_rises(unmix):
    feedback, seen = QgsProcessingFeedback(), []
    feedback.progressChanged.connect(seen.append)
    unmix(feedback=feedback, REPORT="TEMPORARY_OUTPUT")
    assert seen == sorted(seen) and len(seen) > 3 and seen[-1] == 100


@pytest.mark.parametrize("percent", [1, 50, 89])
def test_cancelling_leaves_the_old_outputs(unmix, tmp_path, percent):
    class Impatient(QgsProcessingFeedback):
        def __init__(self):
            super().__init__()
            self.progressChanged.connect(lambda done: done >= percent and self.cancel())

    for name in ("out.tif", "report.html"):
        (tmp_path / name).write_text("old")
    with pytest.raises(QgsProcessingException, match="cancelled"):
        unmix(feedback=Impatient(), REPORT=tmp_path / "report.html", RMSE=tmp_path / "rmse.tif")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "out.tif": "old",
        "report.html": "old",
    }
