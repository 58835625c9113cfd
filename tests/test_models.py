import json
import shutil
from pathlib import Path

import laspy
import numpy as np
import pytest
from osgeo import gdal, ogr
from qgis.core import QgsProcessingModelAlgorithm

MODELS = Path(__file__).resolve().parents[1] / "models"
WEST, NORTH = 500_000, 4_800_000  # the corner of the town


def write_features(path, features):
    """(name, WKT in the town's CRS) pairs, saved in longitude and latitude."""
    collection = {
        "type": "FeatureCollection",
        "crs": {"type": "name", "properties": {"name": "EPSG:32631"}},
        "features": [
            {
                "type": "Feature",
                "properties": {"name": name},
                "geometry": json.loads(ogr.CreateGeometryFromWkt(wkt).ExportToJson()),
            }
            for name, wkt in features
        ],
    }
    gdal.VectorTranslate(str(path), json.dumps(collection), dstSRS="EPSG:4326")
    return path


@pytest.fixture
def image(town, tmp_path):
    """A copy, since a model loads its inputs as layers, and QGIS then writes beside them."""
    return shutil.copy(town["OUTPUT"], tmp_path)


@pytest.mark.parametrize("name", ["point_cloud_to_fractions", "cover_per_polygon"])
def test_the_modeler_finds_no_fault(qgis_app, name):
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(MODELS / f"{name}.model3"))
    assert model.validate() == (True, [])


def test_point_cloud_to_fractions(qgis_process, run, town, image, tmp_path):
    heights, truth = (gdal.Open(town[name]).ReadAsArray() for name in ("OUTPUT_DSM", "OUTPUT_FRACTIONS"))
    rows, columns = np.indices(heights.shape).reshape(2, -1) + 0.5
    cloud = laspy.create()
    cloud.x, cloud.y, cloud.z = WEST + columns, NORTH - rows, heights.ravel()
    cloud.write(tmp_path / "town.las")
    brightness = gdal.Open(image).ReadAsArray().mean(axis=0)
    samples = [
        (name, f"POINT ({WEST + columns[pixel]} {NORTH - rows[pixel]})")
        for name, plane in zip(("roof", "road", "tree", "grass", "soil"), truth)
        for pixel in np.argsort(brightness * (plane > 0.99), axis=None)[-5:]
    ]
    results = qgis_process(
        MODELS / "point_cloud_to_fractions.model3",
        IMAGE=image,
        POINT_CLOUD=tmp_path / "town.las",
        SAMPLES=write_features(tmp_path / "samples.gpkg", samples),
        ADD_SHADE=True,
        **{
            "grid:Heights": tmp_path / "dsm.tif",
            "sample:Library": tmp_path / "library.csv",
            "unmix:Fractions": tmp_path / "out.tif",
            "unmix:Report": tmp_path / "report.html",
        },
    )
    np.testing.assert_allclose(gdal.Open(results["grid:Heights"]).ReadAsArray(), heights, atol=0.01)
    accuracy = run("assessaccuracy", INPUT=results["unmix:Fractions"], REFERENCE=town["OUTPUT_FRACTIONS"])
    assert accuracy["WRONG_DOMINANT"] < 0.2
    assert (tmp_path / "report.html").exists()


def test_cover_per_polygon(qgis_process, image, tmp_path):
    boxes = {"first": (2, 3, 20, 15), "overlapping": (10, 8, 40, 30)}  # left, top, right, bottom
    polygons = [
        (
            name,
            "POLYGON (({0} {1}, {2} {1}, {2} {3}, {0} {3}, {0} {1}))".format(
                WEST + left, NORTH - top, WEST + right, NORTH - bottom
            ),
        )
        for name, (left, top, right, bottom) in boxes.items()
    ]
    results = qgis_process(
        MODELS / "cover_per_polygon.model3",
        IMAGE=image,
        COUNT=3,
        POLYGONS=write_features(tmp_path / "plots.gpkg", polygons),
        **{
            "extract:Library": tmp_path / "library.csv",
            "unmix:Fractions": tmp_path / "out.tif",
            "cover:Cover": tmp_path / "cover.geojson",
        },
    )
    fractions = gdal.Open(results["unmix:Fractions"]).ReadAsArray()
    rows = [
        feature["properties"] for feature in json.loads(Path(results["cover:Cover"]).read_text())["features"]
    ]
    assert [row["name"] for row in rows] == list(boxes)
    for row, (left, top, right, bottom) in zip(rows, boxes.values()):
        expected = fractions[:, top:bottom, left:right].mean(axis=(1, 2))
        assert [row[f"cover_{number}_mean"] for number in (1, 2, 3)] == pytest.approx(expected, abs=1e-5)
