"""Point cloud to DSM, through Processing."""

import json
import shutil
import struct
import sys
import zipfile

import numpy as np
import pytest
from cloud_files import COLUMN, GROUND, ROOF, ROW, SURFACE, laspy, points, write_cloud
from image_files import UTM, write_raster
from numpy.testing import assert_allclose, assert_array_equal
from osgeo import gdal
from qgis.core import QgsProcessingException, QgsProcessingFeedback

from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.core.window import Window
from lidar_unmixing.geodata.lidar import las
from lidar_unmixing.geodata.lidar.heights import open_heights
from lidar_unmixing.geodata.rasters.grid import Grid, Reprojection, epsg_wkt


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


def virtual_cloud(path, links):
    features = [{"type": "Feature", "assets": {"data": {"href": link}}} for link in links]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


@pytest.fixture
def survey(tmp_path):
    """Two tiles under the image, with what else lies in such a folder."""
    folder = tmp_path / "tiles é"
    folder.mkdir()
    write_cloud(folder / "west.laz", points(COLUMN < 15), wkt=epsg_wkt(32611))
    write_cloud(folder / "EAST.LAS", points(COLUMN >= 15), version="1.2")
    shutil.copy(folder / "west.laz", folder / "west.copc.laz")
    laspy.LasData(laspy.LasHeader()).write(folder / "empty.laz")
    (folder / "._west.laz").write_text("left by macOS")
    notes = [laspy.VLR("notes", 1, "", b"text")]
    far = write_cloud(folder / "far.laz", points() + np.array([[5000], [0], [0], [0]]), records=notes)
    far.write_bytes(far.read_bytes()[:-200])  # only reading its points would show this
    return folder


@pytest.mark.parametrize("way", ["folder", "parent", "list", "text", "beside", "vpc"])
def test_a_survey_in_tiles_is_read_in_one_run(grid_it, survey, way):
    tiles = [survey / name for name in ("west.laz", "EAST.LAS", "far.laz")]
    links = ["./tiles é/west.laz", tiles[1].as_uri(), str(tiles[2])]
    source = {
        "folder": survey,
        "parent": survey.parent,
        "list": [*tiles, tiles[0]],
        "text": ";".join(map(str, tiles)),
        "beside": tiles[2],
        "vpc": virtual_cloud(survey.parent / "all.vpc", links),
    }[way]
    results = grid_it(source, WHOLE_FOLDER=way == "beside")
    assert_allclose(read(results["OUTPUT"]), SURFACE, atol=1e-3)
    assert results["POINTS"] == 1200
    assert "Reading 2 of 3 tiles" in results["log"]


def test_tiles_on_the_command_line(qgis_process, survey, tmp_path):
    reference = write_raster(tmp_path / "image.tif", np.ones((20, 30), np.int16))
    for source in (survey, [survey / "west.laz", survey / "EAST.LAS"]):
        results = qgis_process(
            "pointcloudtodsm", INPUT=source, REFERENCE=reference, OUTPUT=tmp_path / "s.tif"
        )
        assert results["POINTS"] == 1200


def test_each_tile_has_its_own_crs_and_unit(grid_it, tmp_path):
    is_west = points()[0] < UTM[0] + 15
    west = write_cloud(tmp_path / "w.las", points()[:, is_west], wkt=epsg_wkt(32611))
    east = write_cloud(tmp_path / "e.las", in_feet()[:, ~is_west], wkt=epsg_wkt(2228))
    assert_allclose(read(grid_it([west, east])["OUTPUT"]), SURFACE, atol=2e-3)


def test_a_tile_is_never_left_out_in_silence(grid_it, survey, tmp_path):
    (tmp_path / "bad.vpc").write_text("{}")
    (tmp_path / "nothing").mkdir()
    for message, source in [
        ("gone.laz, which does not exist", virtual_cloud(survey / "a.vpc", ["west.laz", "gone.laz"])),
        ("on the web", virtual_cloud(survey / "b.vpc", ["https://localhost/a.laz"])),
        ("cannot be read as a virtual point cloud", tmp_path / "bad.vpc"),
        ("holds no LAS or LAZ files", tmp_path / "nothing"),
        ("gone.laz", [survey / "west.laz", survey / "gone.laz"]),
    ]:
        with pytest.raises(QgsProcessingException, match=message):
            grid_it(source)
    content = (survey / "EAST.LAS").read_bytes()
    (survey / "EAST.LAS").write_bytes(content[:179] + bytes(32) + content[211:])  # its box in x and y
    with pytest.raises(QgsProcessingException, match=r"'EAST\.LAS' is damaged.*its header says 0 to 0"):
        grid_it(survey)


@pytest.mark.parametrize(("cell_size", "step"), [(None, 10), (1, 1), (5, 5)])
def test_cells_finer_than_the_pixels(grid_it, tmp_path, cell_size, step):
    place = (UTM[0], 10, 0, UTM[3], 0, -10)
    reference = write_raster(tmp_path / "coarse.tif", np.ones((2, 3), np.int16), transform=place)
    results = grid_it(write_cloud(tmp_path / "a.las", points()), REFERENCE=reference, CELL_SIZE=cell_size)
    highest = SURFACE.reshape(20 // step, step, 30 // step, step).max(axis=(1, 3))
    assert_allclose(read(results["OUTPUT"]), highest, atol=1e-3)
    assert gdal.Open(results["OUTPUT"]).GetGeoTransform() == (UTM[0], step, 0, UTM[3], 0, -step)
    assert results["COVERAGE"] == 1


def test_a_cell_size_is_in_metres_under_an_image_in_degrees(grid_it, tmp_path):
    place = (-117.0001, 0.0001, 0, 37.0463, 0, -0.0001)
    reference = write_raster(tmp_path / "deg.tif", np.ones((4, 5), np.int16), transform=place, epsg=4326)
    cloud = write_cloud(tmp_path / "a.las", points(), wkt=epsg_wkt(32611))
    heights = read(grid_it(cloud, REFERENCE=reference, CELL_SIZE=2)["OUTPUT"])
    assert heights.shape == (23, 23)  # 44.5 m each way
    assert np.count_nonzero(heights == 112) * 4 == pytest.approx(ROOF.sum(), rel=0.4)


def test_a_small_survey_under_a_large_scene_gives_a_small_raster(grid_it, tmp_path):
    place = (UTM[0] - 15000, 30, 0, UTM[3] + 15000, 0, -30)
    reference = write_raster(tmp_path / "scene.tif", np.ones((1000, 1000), np.uint8), transform=place)
    results = grid_it(write_cloud(tmp_path / "a.las", points()), REFERENCE=reference, CELL_SIZE=1)
    assert gdal.Open(results["OUTPUT"]).GetGeoTransform() == UTM
    assert_allclose(read(results["OUTPUT"])[:20], SURFACE, atol=1e-3)
    assert results["COVERAGE"] == pytest.approx(600 / 30000**2)


def test_blocks_leave_no_seams(grid_it, tmp_path):
    """The same points with a gap, once inside a block and once where four blocks meet."""
    cloud = write_cloud(tmp_path / "a.las", points((abs(ROW - 12) > 1) | (abs(COLUMN - 12) > 1)))
    found = []
    for shift in (40, 500):
        place = (UTM[0] - shift, 1, 0, UTM[3] + shift, 0, -1)
        reference = write_raster(tmp_path / "wide.tif", np.ones((600, 600), np.uint8), transform=place)
        results = grid_it(cloud, REFERENCE=reference, DTM=tmp_path / "dtm.tif")
        found.append([read(results[name])[shift:, shift:][:20, :30] for name in ("OUTPUT", "DTM")])
    assert np.isfinite(found).all()
    assert_array_equal(*found)


def in_feet():
    cloud = points()
    cloud[:2] = Reprojection(epsg_wkt(32611), epsg_wkt(2228))(*cloud[:2])
    cloud[2] *= 3937 / 1200
    return cloud


# EPSG:2228 as a user-defined projection.
SPELT_OUT = {1024: 1, 2048: 4269, 3072: 32767, 3074: 32767, 3075: 8, 3076: 9003, 3078: 37.25, 3079: 36.0}
SPELT_OUT.update({3084: -119.0, 3085: 35 + 1 / 3, 3086: 6561666.667, 3087: 1640416.667})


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
        ({"wkt": epsg_wkt(2228)}, {"CRS": "WKT:" + compound_wkt("EPSG:2228+5703")}, 3937 / 1200),
        ({"wkt": epsg_wkt(2228) + "\0left over"}, {}, 1),
        ({"records": [laspy.vlrs.known.WktCoordinateSystemVlr(epsg_wkt(2228))]}, {}, 1),
        # The same zone in metres, with a key that changes its unit.
        ({"version": "1.2", "keys": {3072: 26944, 3076: 9003}}, {}, 1),
        ({"version": "1.2", "keys": {3072: 26944, 3076: 9003, 4099: 9001}}, {}, 3937 / 1200),
        ({"version": "1.2", "keys": SPELT_OUT}, {}, 1),
    ],
)
def test_crs_and_height_unit(grid_it, tmp_path, declared, parameters, factor):
    results = grid_it(write_cloud(tmp_path / "a.las", in_feet(), **declared), **parameters)
    assert_allclose(read(results["OUTPUT"]), SURFACE * factor, atol=2e-3)
    assert results["log"].count("The unit of the heights") == 1


def test_heights_in_metres_are_not_converted_again_in_a_crs_of_feet(grid_it, tmp_path):
    cloud = in_feet()
    place = (cloud[0].min() - 1, 4, 0, cloud[1].max() + 1, 0, -4)
    reference = write_raster(tmp_path / "feet.tif", np.ones((18, 26), np.int16), transform=place, epsg=2228)
    path = grid_it(write_cloud(tmp_path / "a.las", cloud), REFERENCE=reference, CELL_SIZE=2)["OUTPUT"]
    grid = Grid.of(gdal.Open(path))
    assert grid.transform[1] == pytest.approx(2 * 3937 / 1200)
    heights = open_heights(path, grid, feedback=Feedback()).read(Window(0, 0, *grid.shape))
    assert np.nanmax(heights) == pytest.approx(112, abs=2e-3)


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
        ("CELL_SIZE", good, {"CELL_SIZE": 0}),
        ("larger .*CELL_SIZE", good, {"CELL_SIZE": 1e-5}),
        ("is a point cloud, not a raster", good, {"REFERENCE": good}),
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


def returns(*rows):
    """Each is a row, a column, a height and a class."""
    row, column, z, kind = np.transpose(rows)
    return np.array([UTM[0] + column + 0.4, UTM[3] - row - 0.4, z, kind])


@pytest.mark.parametrize("cell_m", [None, 10])
def test_lone_spikes_stay_out(grid_it, tmp_path, monkeypatch, cell_m):
    monkeypatch.setattr(las, "_CHUNK_BYTES", 5000)
    flock = [(2, 2, 400, 1), (2, 2, 402, 1), (2, 3, 405, 1), (3, 3, 398, 1)]
    spikes = returns(*flock, (0, 29, 900, 0), (7, 12, 150, 5))  # in a corner, and over a roof's corner
    sound = read(grid_it(write_cloud(tmp_path / "a.las", points()), CELL_SIZE=cell_m)["OUTPUT"])
    path = write_cloud(tmp_path / "b.las", np.hstack([points(), spikes]))
    results = grid_it(path, CELL_SIZE=cell_m)
    # A cell with two spikes becomes a hole, and takes a neighbour's height.
    assert_allclose(read(results["OUTPUT"]), sound, atol=0.101)
    assert "spikes" in results["log"]
    assert read(grid_it(path, CELL_SIZE=cell_m, SPIKE_HEIGHT=0)["OUTPUT"]).max() == 900


def test_a_tower_and_a_slender_tree_are_no_spikes(grid_it, tmp_path):
    tower = [(row, column, 300, 6) for row in range(2, 6) for column in range(2, 6)]
    path = write_cloud(
        tmp_path / "a.las", np.hstack([points(), returns(*tower, (15, 25, 145, 5), (15, 25, 138, 5))])
    )
    heights = read(grid_it(path)["OUTPUT"])
    assert (heights[2:6, 2:6] == 300).all() and heights[15, 25] == 145


def test_classes_are_left_out_as_chosen_or_as_the_producer_means_them(grid_it, tmp_path):
    extra = returns((1, 1, 110, 65), (1, 3, 110, 14), (1, 5, 110, 40), (1, 7, 110, 18))
    path = write_cloud(tmp_path / "a.las", np.hstack([points(), extra]))

    def kept(**parameters):
        return extra[3, read(grid_it(path, **parameters)["OUTPUT"])[1, 1:8:2] == 110].tolist()

    assert kept() == [14, 40]
    assert kept(EXCLUDE_CLASSES="none") == [65, 14, 40]
    assert kept(EXCLUDE_CLASSES="14; 60 - 70,") == [40]
    assert "1 of class 18, 1 of class 65" in grid_it(path)["log"]
    for text in ("wires", "300", "9-3", "1.5"):
        with pytest.raises(QgsProcessingException, match=f"cannot use “{text}”"):
            kept(EXCLUDE_CLASSES=text)

    cloud = laspy.read(path)
    names = struct.pack("B15sB15s", 40, b"Air noise", 65, b"Solar panels")
    cloud.vlrs.append(laspy.VLR("LASF_Spec", 0, "", names.ljust(256 * 16, b"\0")))
    cloud.write(path)
    assert kept() == [65, 14]


def test_a_zipped_virtual_point_cloud(grid_it, tmp_path):
    write_cloud(tmp_path / "a.laz", points())
    with zipfile.ZipFile(tmp_path / "survey.vpz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(virtual_cloud(tmp_path / "a.vpc", ["./a.laz"]), "survey.vpc")
    assert_allclose(read(grid_it(tmp_path / "survey.vpz")["OUTPUT"]), SURFACE, atol=1e-3)
    for name, words in (("tiles.vpz", "holds 0 .vpc files"), ("tiles.zip", "unpack it")):
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.write(tmp_path / "a.laz", "a.laz")
        with pytest.raises(QgsProcessingException, match=words):
            grid_it(tmp_path / name)


@pytest.mark.parametrize("is_nested", [False, True])
def test_a_units_name_outranks_a_factor_of_1(grid_it, tmp_path, is_nested):
    vertical = 'VERT_CS["NAVD88",VERT_DATUM["NAVD88",2005],UNIT["US survey foot",1.0],AXIS["Up",UP]]'
    flat = epsg_wkt(32611)
    wkt = f"{flat[:-1]},{vertical}]" if is_nested else f'COMPD_CS["both",{flat},{vertical}]'
    results = grid_it(write_cloud(tmp_path / "a.las", points(), wkt=wkt))
    assert_allclose(read(results["OUTPUT"]), SURFACE * 1200 / 3937, atol=1e-3)


def as_old_laszip(path, item_version, chunk_size):
    """Compress it again in one stream with no table of chunks, as LASzip did before version 2."""
    import lazrs

    records, content = laspy.read(path).points.array, bytearray(path.read_bytes())
    start, at = struct.unpack_from("<I", content, 96)[0], content.find(b"laszip encoded") + 52
    struct.pack_into("<I", content, at + 12, 10**9)
    for item in range(2):
        struct.pack_into("<H", content, at + 38 + 6 * item, item_version)
    stream = bytes(lazrs.compress_points(lazrs.LazVlr(bytes(content[at:start])), records.tobytes(), False))
    struct.pack_into("<HHBBHII", content, at, 1, 0, 1, 2, 0, 0, chunk_size)
    path.write_bytes(content[:start] + stream[8 : struct.unpack_from("<q", stream)[0]])
    return path


@pytest.mark.parametrize(("item_version", "chunk_size"), [(1, 0), (1, 500), (2, 2**32 - 1)])
def test_files_from_old_laszip(grid_it, tmp_path, item_version, chunk_size):
    path = as_old_laszip(write_cloud(tmp_path / "a.laz", points(), version="1.2"), item_version, chunk_size)
    assert_allclose(read(grid_it(path)["OUTPUT"]), SURFACE, atol=1e-3)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(QgsProcessingException, match="cut short"):
        grid_it(path)


def test_an_unknown_compression_is_not_called_damage(grid_it, tmp_path):
    path = write_cloud(tmp_path / "a.laz", points())
    content = bytearray(path.read_bytes())
    struct.pack_into("<H", content, content.find(b"laszip encoded") + 52 + 38, 9)
    path.write_bytes(content)
    with pytest.raises(QgsProcessingException, match="this version of lazrs cannot read"):
        grid_it(path)
