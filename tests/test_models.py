import json
import shutil
from pathlib import Path

import laspy
import numpy as np
import pytest
from osgeo import gdal, ogr
from qgis.core import QgsProcessingModelAlgorithm

MODELS = Path(__file__).resolve().parents[1] / "models"
MATERIALS = ("roof", "road", "tree", "grass", "soil")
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


def write_cloud(path, heights):
    rows, columns = np.indices(heights.shape).reshape(2, -1) + 0.5
    cloud = laspy.create()
    cloud.x, cloud.y, cloud.z = WEST + columns, NORTH - rows, heights.ravel()
    cloud.write(path)
    return str(path)


def write_samples(path, image, truth):
    """The five brightest pure pixels of each material."""
    rows, columns = np.indices(truth.shape[1:]).reshape(2, -1) + 0.5
    brightness = gdal.Open(image).ReadAsArray().mean(axis=0)
    samples = [
        (name, f"POINT ({WEST + columns[pixel]} {NORTH - rows[pixel]})")
        for name, plane in zip(MATERIALS, truth)
        for pixel in np.argsort(brightness * (plane > 0.99), axis=None)[-5:]
    ]
    return str(write_features(path, samples))


def box(left, top, right, bottom):
    corners = (left, top), (right, top), (right, bottom), (left, bottom), (left, top)
    return f"POLYGON (({', '.join(f'{WEST + x} {NORTH - y}' for x, y in corners)}))"


def load(name):
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(MODELS / f"{name}.model3"))
    return model


@pytest.fixture
def image(town, tmp_path):
    """A copy, since a model loads its inputs as layers, and QGIS then writes beside them."""
    return shutil.copy(town["OUTPUT"], tmp_path)


@pytest.mark.parametrize("name", ["point_cloud_to_fractions", "cover_per_polygon"])
def test_the_modeler_finds_no_fault(qgis_app, name):
    assert load(name).validate() == (True, [])


def test_point_cloud_to_fractions(qgis_process, run, town, image, tmp_path):
    heights, truth = (gdal.Open(town[name]).ReadAsArray() for name in ("OUTPUT_DSM", "OUTPUT_FRACTIONS"))
    results = qgis_process(
        MODELS / "point_cloud_to_fractions.model3",
        IMAGE=image,
        POINT_CLOUD=write_cloud(tmp_path / "town.las", heights),
        SAMPLES=write_samples(tmp_path / "samples.gpkg", image, truth),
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


@pytest.mark.parametrize("name", ["a.tif", "z.tif"])  # QGIS loads outputs in the order of their files
def test_heights_of_any_cell_size_lie_under_the_result(town, image, project, tmp_path, name):
    import processing

    heights, truth = (gdal.Open(town[name]).ReadAsArray() for name in ("OUTPUT_DSM", "OUTPUT_FRACTIONS"))
    values = {
        "IMAGE": image,
        "POINT_CLOUD": write_cloud(tmp_path / "town.las", heights),
        "CELL_SIZE": 0.5,
        "SAMPLES": write_samples(tmp_path / "samples.gpkg", image, truth),
        "grid:Heights": str(tmp_path / name),
        "sample:Library": "TEMPORARY_OUTPUT",
        "unmix:Fractions": str(tmp_path / "out.tif"),
    }
    processing.runAndLoadResults(load("point_cloud_to_fractions"), values)
    *above, lowest = (node.layer() for node in project.layerTreeRoot().findLayers())
    assert above and (Path(lowest.source()).name, lowest.rasterUnitsPerPixelX()) == (name, 0.5)


def test_cover_per_polygon_takes_a_library_and_extracts_nothing(qgis_process, town, image, tmp_path):
    results = qgis_process(
        MODELS / "cover_per_polygon.model3",
        IMAGE=image,
        ENDMEMBERS=town["OUTPUT_LIBRARY"],
        ADD_SHADE=True,
        POLYGONS=write_features(tmp_path / "plots.gpkg", [("town", box(0, 0, 56, 48))]),
        **{
            "extract:Library": tmp_path / "extracted.csv",
            "cover:Report": tmp_path / "cover.html",
            "unmix:Fractions": "TEMPORARY_OUTPUT",
            "cover:Cover": tmp_path / "cover.geojson",
        },
    )
    assert not (tmp_path / "extracted.csv").exists() and results["extract:Library"] == town["OUTPUT_LIBRARY"]
    assert "<h1>Cover of town</h1>" in (tmp_path / "cover.html").read_text(encoding="utf-8")
    (feature,) = json.loads(Path(results["cover:Cover"]).read_text())["features"]
    shares = [feature["properties"][f"{name}_share"] for name in MATERIALS]
    assert shares == pytest.approx(
        gdal.Open(town["OUTPUT_FRACTIONS"]).ReadAsArray().mean(axis=(1, 2)), abs=0.05
    )
    assert feature["properties"]["shade_share"] > 0
    assert feature["properties"]["tree_low"] < shares[2] < feature["properties"]["tree_high"]


def test_cover_per_polygon(qgis_process, image, tmp_path):
    boxes = {"first": (2, 3, 20, 15), "overlapping": (10, 8, 40, 30)}  # left, top, right, bottom
    polygons = [(name, box(*edges)) for name, edges in boxes.items()]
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
