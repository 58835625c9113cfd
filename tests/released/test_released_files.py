"""What users stored with release 1.0.0 still opens whole.

That release wrote every other file in this folder, from simulated data. Never write them again.
"""

import json
import shutil
from pathlib import Path

import laspy
import numpy as np
import pytest
from numpy.testing import assert_allclose
from osgeo import gdal
from qgis.core import QgsProcessingModelAlgorithm

from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.geodata.libraries import read_library

HERE = Path(__file__).parent
MATERIALS = ("roof", "road", "tree", "grass", "soil")
PLAIN = np.loadtxt(HERE / "plain.csv", delimiter=",", skiprows=1).T
WAVELENGTHS_NM, SPECTRA = PLAIN[0], PLAIN[1:]
WEST, NORTH, SIDE = 500_000, 4_800_000, 16


@pytest.fixture
def files(tmp_path):
    """A copy, since QGIS writes beside the layers that it opens."""
    return shutil.copytree(HERE, tmp_path / "released")


def read(name):
    feedback = Feedback()
    library = read_library(HERE / name, feedback=feedback)
    assert not feedback.warnings
    return library


def pixels(path):
    return gdal.Open(str(path)).ReadAsArray()


def write_features(path, features):
    listed = [
        {"type": "Feature", "properties": {"name": name}, "geometry": shape} for name, shape in features
    ]
    crs = {"type": "name", "properties": {"name": "EPSG:32631"}}
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": listed}))
    return path


def test_bare_tables():
    plain, numbered = read("plain.csv"), read("numbered.csv")
    assert plain.names == numbered.names == (*MATERIALS, "dark")
    assert_allclose([plain.spectra, numbered.spectra], [SPECTRA, SPECTRA])
    assert_allclose(plain.wavelengths_nm, WAVELENGTHS_NM)
    assert numbered.wavelengths_nm is None


@pytest.mark.parametrize("name", ["library.csv", "envi.sli", "envi.hdr", "envi.csv"])
def test_libraries_with_attributes_widths_and_gaps(name):
    expected = SPECTRA[[0, 2, 2, 3, 4]] * [[1], [1], [0.5], [1], [1]]
    expected[:, 5] = expected[0, 8] = np.nan
    library = read(name)
    assert library.names == ('roof, "red"', "forêt", "forêt", "=grass", "soil")
    assert_allclose(library.spectra, expected)
    assert_allclose([library.wavelengths_nm, library.fwhm_nm], [WAVELENGTHS_NM, np.arange(10, 22)])
    assert library.attributes == {
        "height_m": ("6.5", "12", "9.25", "0.1", ""),
        "cover": ("built", "green", "green", "green", "bare"),
    }


def test_an_outputs_metadata_still_names_its_shade(run, files):
    """The shade is called "dark", so only the metadata says that it is to be divided out."""
    stored, truth = pixels(files / "fractions.tif")[:5], pixels(files / "truth.tif")
    expected = np.sqrt(np.mean((stored / stored.sum(axis=0) - truth) ** 2))
    accuracy = run("assessaccuracy", INPUT=files / "fractions.tif", REFERENCE=files / "truth.tif")
    assert accuracy["RMSE_W"] == pytest.approx(expected, abs=1e-6)


def test_an_outputs_metadata_repeats_its_run(run, files):
    stored = gdal.Open(str(files / "fractions.tif")).GetMetadata()
    inputs = {name: files / stored[name] for name in ("INPUT", "DSM", "ENDMEMBERS")}
    settings = {name: stored[name] for name in ("SCHEME", "LAMBDA", "SIGMA_HEIGHT", "SHADE_MATERIAL")}
    again = run("unmix", **inputs, **settings, OUTPUT=files / "again.tif")["OUTPUT"]
    assert_allclose(pixels(again), pixels(files / "fractions.tif"), atol=2e-3)
    written = gdal.Open(again).GetMetadata()
    assert stored.keys() <= written.keys()
    for name in (*settings, "LIDAR_UNMIXING_FORMAT", "BANDS_USED", "IMAGE_SCALE", "CONVERGED"):
        assert written[name] == stored[name]


@pytest.mark.parametrize("name", ["point_cloud_to_fractions", "cover_per_polygon"])
def test_the_modeler_finds_no_fault(qgis_app, name):
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(HERE / f"{name}.model3"))
    assert model.validate() == (True, [])


def test_the_point_cloud_model_runs(qgis_process, files):
    heights, truth = pixels(files / "dsm.tif"), pixels(files / "truth.tif")
    rows, columns = np.indices(heights.shape).reshape(2, -1) + 0.5
    cloud = laspy.create()
    cloud.x, cloud.y, cloud.z = WEST + columns, NORTH - rows, heights.ravel()
    cloud.write(files / "town.las")
    purest = {name: plane.argmax() for name, plane in zip(MATERIALS, truth) if plane.max() > 0.9}
    points = [
        (name, {"type": "Point", "coordinates": [WEST + columns[pixel], NORTH - rows[pixel]]})
        for name, pixel in purest.items()
    ]
    results = qgis_process(
        files / "point_cloud_to_fractions.model3",
        IMAGE=files / "image.tif",
        POINT_CLOUD=files / "town.las",
        SAMPLES=write_features(files / "samples.geojson", points),
        **{
            "grid:Heights": files / "h.tif",
            "sample:Library": files / "l.csv",
            "unmix:Fractions": files / "f.tif",
        },
    )
    assert_allclose(pixels(results["grid:Heights"]), heights, atol=0.01)
    dominant = pixels(results["unmix:Fractions"]).argmax(axis=0).ravel()
    assert len(purest) > 1 and list(dominant[list(purest.values())]) == list(range(len(purest)))


def test_the_cover_model_runs(qgis_process, files):
    ring = [[WEST + x, NORTH - y] for x, y in ((0, 0), (8, 0), (8, SIDE), (0, SIDE), (0, 0))]
    results = qgis_process(
        files / "cover_per_polygon.model3",
        IMAGE=files / "image.tif",
        COUNT=3,
        POLYGONS=write_features(
            files / "plots.geojson", [("west", {"type": "Polygon", "coordinates": [ring]})]
        ),
        **{
            "extract:Library": files / "l.csv",
            "unmix:Fractions": files / "f.tif",
            "cover:Cover": files / "c.geojson",
        },
    )
    (feature,) = json.loads(Path(results["cover:Cover"]).read_text())["features"]
    expected = pixels(results["unmix:Fractions"])[:, :, :8].mean(axis=(1, 2))
    assert_allclose([feature["properties"][f"cover_{band}_mean"] for band in (1, 2, 3)], expected, atol=1e-5)
