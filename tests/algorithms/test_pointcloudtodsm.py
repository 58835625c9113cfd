"""Point cloud to DSM, through Processing."""

import struct
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from image_files import UTM, write_raster
from numpy.testing import assert_allclose, assert_array_equal
from osgeo import gdal
from qgis.core import QgsProcessingException, QgsProcessingFeedback

from lidar_unmixing.core.errors import HeightError
from lidar_unmixing.geodata.lidar import las
from lidar_unmixing.geodata.rasters.grid import Reprojection, epsg_wkt

laspy = pytest.importorskip("laspy")

ROW, COLUMN = np.indices((20, 30))
GROUND = 100 + 0.1 * COLUMN
ROOF = (abs(ROW - 10) < 4) & (abs(COLUMN - 15) < 4)
SURFACE = np.where(ROOF, 112, GROUND)


def points(kept=None):
    """x, y, z and class: a return from the surface in each kept pixel, and a lower one beside it."""
    kept = np.ones(ROOF.shape, bool) if kept is None else kept
    top = np.array([UTM[0] + COLUMN + 0.5, UTM[3] - ROW - 0.5, SURFACE, np.where(ROOF, 6, 2)])[:, kept]
    lower = top + np.array([[0.2], [0.2], [-0.5], [0]])
    lower[3] = 1
    return np.hstack([top, lower])


def write_cloud(path, cloud, *, version="1.4", wkt=None, keys=None, withheld=None):
    header = laspy.LasHeader(version=version, point_format=6 if version == "1.4" else 1)
    header.scales, header.offsets = [0.001] * 3, np.floor(cloud[:3].min(axis=1))
    if wkt:
        header.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr(wkt))
    if keys:
        entries = [1, 1, 0, len(keys), *(n for key, value in keys.items() for n in (key, 0, 1, value))]
        header.vlrs.append(laspy.VLR("LASF_Projection", 34735, "", np.array(entries, "<u2").tobytes()))
    data = laspy.LasData(header)
    data.x, data.y, data.z = cloud[:3]
    data.classification = cloud[3].astype(np.uint8)
    if withheld is not None:
        data.withheld = withheld
    data.write(path)
    return path


def read(path):
    return gdal.Open(str(path)).ReadAsArray()


@pytest.fixture
def grid_it(run, tmp_path):
    reference = write_raster(tmp_path / "image.tif", np.ones((3, 20, 30), np.int16))

    def grid_it(cloud, **parameters):
        defaults = {"INPUT": cloud, "REFERENCE": reference, "OUTPUT": tmp_path / "dsm.tif"}
        return run("pointcloudtodsm", **{**defaults, **parameters})

    return grid_it


@pytest.mark.parametrize("name", ["a.las", "a.laz"])
@pytest.mark.parametrize("version", ["1.2", "1.4"])
def test_highest_return_without_noise_in_many_chunks(grid_it, tmp_path, monkeypatch, name, version):
    monkeypatch.setattr(las, "_CHUNK_BYTES", 5000)
    birds = points()[:, :3] + np.array([[0], [0], [500], [0]])
    birds[3] = [7, 18, 1]
    cloud = np.hstack([points(), birds])
    path = write_cloud(tmp_path / name, cloud, version=version, withheld=np.arange(1203) == 1202)
    results = grid_it(path, DTM=tmp_path / "dtm.tif")
    assert_allclose(read(results["OUTPUT"]), SURFACE, atol=1e-3)
    assert_allclose(read(results["DTM"])[~ROOF], GROUND[~ROOF], atol=1e-3)
    assert_allclose(read(results["DTM"]), GROUND, atol=0.15)
    assert (results["POINTS"], results["COVERAGE"]) == (1200, 1)
    assert "Left out 3 points" in results["log"]
    assert gdal.Open(results["OUTPUT"]).GetGeoTransform() == UTM


def test_small_holes_are_filled_and_large_ones_are_not(grid_it, tmp_path):
    small, large = np.zeros((2, 20, 30), bool)
    small[9:12, 14:17] = small[0, 0] = small[:, 22] = True
    large[3:9, 3:9] = large[:, 26:] = True
    path = write_cloud(tmp_path / "a.las", points(~small & ~large))
    heights = read(grid_it(path)["OUTPUT"])
    assert_array_equal(np.isnan(heights), large)
    assert_allclose(heights[~large], SURFACE[~large], atol=0.101)
    assert_array_equal(np.isnan(read(grid_it(path, FILL=0)["OUTPUT"])), small | large)


def test_tiles_join_in_a_virtual_raster(grid_it, tmp_path):
    halves = [
        grid_it(
            write_cloud(tmp_path / "a.las", points(side == (COLUMN < 15))), OUTPUT=tmp_path / f"{side}.tif"
        )
        for side in (True, False)
    ]
    assert_allclose(gdal.BuildVRT("", [half["OUTPUT"] for half in halves]).ReadAsArray(), SURFACE, atol=1e-3)


def in_feet():
    cloud = points()
    cloud[:2] = Reprojection(epsg_wkt(32611), epsg_wkt(2228))(*cloud[:2])
    cloud[2] *= 3937 / 1200
    return cloud


def compound_wkt(name):
    crs = gdal.osr.SpatialReference()
    crs.SetFromUserInput(name)
    return crs.ExportToWkt()


@pytest.mark.parametrize(
    ("declared", "parameters", "factor"),
    [
        ({"wkt": epsg_wkt(2228)}, {}, 1),
        ({"wkt": compound_wkt("EPSG:2228+6360")}, {}, 1),
        ({"wkt": compound_wkt("EPSG:2228+5703")}, {}, 3937 / 1200),
        ({"version": "1.2", "keys": {2048: 4269, 3072: 2228, 4099: 9003}}, {}, 1),
        ({"version": "1.2", "keys": {3072: 2228, 4096: 5703}}, {}, 3937 / 1200),
        ({"version": "1.2", "keys": {3072: 2228, 4099: 9001}}, {"Z_UNIT": "US survey foot"}, 1),
        ({"wkt": epsg_wkt(32633)}, {"CRS": "EPSG:2228"}, 1),
    ],
)
def test_crs_and_height_unit(grid_it, tmp_path, declared, parameters, factor):
    results = grid_it(write_cloud(tmp_path / "a.las", in_feet(), **declared), **parameters)
    assert_allclose(read(results["OUTPUT"]), SURFACE * factor, atol=2e-3)


def test_wrong_input_leaves_an_existing_output_alone(grid_it, tmp_path):
    (tmp_path / "dsm.tif").write_text("earlier")
    good = write_cloud(tmp_path / "a.las", points())
    unclassified, noise = points(), points()
    unclassified[3], noise[3] = 1, 7
    unplaced = write_raster(tmp_path / "plain.tif", SURFACE, transform=None, epsg=None)
    for message, cloud, parameters in [
        ("does not overlap", write_cloud(tmp_path / "far.las", in_feet()), {}),
        ("classified as ground", write_cloud(tmp_path / "u.las", unclassified), {"DTM": tmp_path / "t.tif"}),
        ("only noise", write_cloud(tmp_path / "n.las", noise), {}),
        ("not a LAS", unplaced, {}),
        ("exists", tmp_path / "gone.las", {}),
        ("not georeferenced", good, {"REFERENCE": unplaced}),
        ("CRS", good, {"CRS": "EPSG:0"}),
        ("input", good, {"DTM": tmp_path / "image.tif"}),
    ]:
        with pytest.raises(QgsProcessingException, match=message):
            grid_it(cloud, **parameters)
    feedback = QgsProcessingFeedback()
    feedback.progressChanged.connect(feedback.cancel)
    with pytest.raises(QgsProcessingException, match="cancelled"):
        grid_it(good, feedback=feedback)
    assert (tmp_path / "dsm.tif").read_text() == "earlier"


def test_without_laspy_the_message_says_how_to_get_it(grid_it, tmp_path, monkeypatch):
    path = write_cloud(tmp_path / "a.las", points())
    monkeypatch.setitem(sys.modules, "laspy", None)
    with pytest.raises(QgsProcessingException, match=r"pip install .laspy"):
        grid_it(path)


def count_points(path):
    return sum(chunk.read for chunk in las.open_cloud(path).chunks())


@pytest.mark.parametrize("name", ["a.las", "a.laz"])
@pytest.mark.parametrize(
    "damage",
    [
        lambda content: content[:100],
        lambda content: content[: len(content) * 3 // 4],
        lambda content: content[:100] + struct.pack("<I", 4_000_000_000) + content[104:],
        lambda content: content[:247] + struct.pack("<Q", 10**15) + content[255:],
    ],
)
def test_truncated_files_and_absurd_counts(tmp_path, name, damage):
    path = write_cloud(tmp_path / name, points())
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(HeightError, match="damaged or cut short"):
        count_points(path)


@given(st.sampled_from(["a.las", "a.laz"]), st.integers(4, 480), st.binary(min_size=1, max_size=4))
def test_damaged_headers_never_give_a_traceback(tmp_path_factory, name, position, damage):
    path = write_cloud(tmp_path_factory.mktemp("las") / name, points())
    content = path.read_bytes()
    path.write_bytes(content[:position] + damage + content[position + len(damage) :])
    try:
        assert count_points(path) == las.open_cloud(path).count
    except HeightError as error:
        assert name in str(error)


@pytest.mark.parametrize(
    ("cloud", "image", "canopy"),
    [
        ("sjer/SJER_052.laz", "sjer/image.tif", "sjer/SJER_052_CHM.tif"),
        ("neon_plots/OSBS_8_LAS.las", "neon_plots/OSBS_8_HSI.tif", "neon_plots/OSBS_8_CHM.tif"),
        ("neon_plots/MLBS_39_LAS.las", "neon_plots/MLBS_39_HSI.tif", "neon_plots/MLBS_39_CHM.tif"),
    ],
)
def test_public_clouds_agree_with_neons_canopy_models(qgis_process, data, tmp_path, cloud, image, canopy):
    cloud, image, canopy = (data / "scenes" / name for name in (cloud, image, canopy))
    results = qgis_process(
        "pointcloudtodsm", INPUT=cloud, REFERENCE=image, OUTPUT=tmp_path / "s.tif", DTM=tmp_path / "t.tif"
    )
    assert results["COVERAGE"] == 1
    assert np.median(np.abs(read(results["OUTPUT"]) - read(results["DTM"]) - read(canopy))) < 0.5
