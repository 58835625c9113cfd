"""Heights reach the image's grid unblurred, from any grid."""

import pickle

import numpy as np
import pytest
from image_files import UTM, write_envi, write_raster
from numpy.testing import assert_allclose, assert_array_equal
from osgeo import gdal

from lidar_unmixing.core.errors import HeightError
from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.core.window import Window, cover
from lidar_unmixing.geodata.lidar.heights import open_heights
from lidar_unmixing.geodata.rasters.grid import Grid, epsg_wkt, horizontal_crs

GRID = Grid(40, 50, UTM, epsg_wkt(32611))
BUILDING = np.full((40, 50), 100, np.float32)
BUILDING[10:24, 16:30] = 112
ROUGH = np.random.default_rng(0).uniform(0, 30, (40, 50)).astype(np.float32)


def aligned(path, grid=GRID, **options):
    feedback = Feedback()
    heights = open_heights(path, grid, feedback=feedback, **options)
    whole = heights.read(Window(0, 0, *grid.shape))
    copy = pickle.loads(pickle.dumps(heights))
    for window in cover(grid.shape, 17, 23):
        assert_array_equal(copy.read(window), whole[window.slices])
    return whole, feedback


def placed(size=1.0, east=0.0, north=0.0):
    return (UTM[0] + east, size, 0, UTM[3] + north, 0, -size)


@pytest.mark.parametrize(
    ("values", "transform"),
    [
        (BUILDING, UTM),
        (BUILDING, placed(east=0.4, north=-0.3)),
        (np.pad(BUILDING, 7), placed(east=-7, north=7)),
        (BUILDING[::2, ::2], placed(2)),
        (np.kron(BUILDING, np.ones((2, 2))), placed(0.5)),
        (np.kron(BUILDING, np.ones((10, 10))), placed(0.1, east=0.2)),
        (BUILDING[::-1], (UTM[0], 1, 0, UTM[3] - 40, 0, 1)),
        (BUILDING.T, (UTM[0], 0, 1, UTM[3], -1, 0)),
    ],
)
def test_steps_stay_sharp_and_in_place(tmp_path, values, transform):
    heights, feedback = aligned(write_raster(tmp_path / "h.tif", values, transform=transform))
    assert_array_equal(heights, BUILDING)
    assert not feedback.warnings and "covers" not in feedback.notes[-1]


def test_a_half_pixel_offset_shifts_every_pixel_alike(tmp_path):
    grid = Grid(39, 49, (257957.6, 0.3, 0, 4110508.8, 0, -0.3), GRID.crs_wkt)
    path = write_raster(tmp_path / "h.tif", ROUGH, transform=(257957.45, 0.3, 0, 4110508.95, 0, -0.3))
    assert_array_equal(aligned(path, grid)[0], ROUGH[1:, 1:])


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", "EPSG:32610", "EPSG:2228"])
def test_another_crs(tmp_path, crs):
    source = write_raster(tmp_path / "h.tif", np.pad(BUILDING, 9, "edge"), transform=placed(east=-9, north=9))
    gdal.Warp(str(tmp_path / "w.tif"), str(source), dstSRS=crs, width=280, height=240, dstNodata=-1)
    assert_array_equal(aligned(tmp_path / "w.tif", unit="metre")[0], BUILDING)


def test_a_rotated_image(tmp_path):
    grid = Grid(50, 40, (UTM[0], 0, 1, UTM[3], -1, 0), GRID.crs_wkt)
    assert_array_equal(aligned(write_raster(tmp_path / "h.tif", ROUGH), grid)[0], ROUGH.T)


@pytest.mark.parametrize(
    ("void", "declared", "on_layer"),
    [
        (np.nan, None, []),
        (-5, -5, []),
        (-9999, None, []),
        (-3.4e38, None, []),
        (-32768, None, []),
        (0, None, [(0, 0)]),
    ],
)
@pytest.mark.parametrize("fineness", [1, 3])
def test_a_void_is_never_a_cliff(tmp_path, void, declared, on_layer, fineness):
    expected = BUILDING.copy()
    expected[:10, :30] = np.nan
    values = np.kron(np.where(np.isnan(expected), void, expected), np.ones((fineness, fineness))).astype("f4")
    path = write_raster(tmp_path / "h.tif", values, transform=placed(1 / fineness), nodata=declared)
    heights, feedback = aligned(path, nodata=on_layer)
    assert_array_equal(heights, expected)
    assert "covers 85%" in feedback.notes[-1]


def test_little_coverage_is_a_warning_and_none_an_error(tmp_path):
    heights, feedback = aligned(write_raster(tmp_path / "h.tif", ROUGH, transform=placed(east=40)))
    assert_array_equal(heights[:, 40:], ROUGH[:, :10])
    assert np.isnan(heights[:, :40]).all()
    assert "only 20%" in feedback.warnings[0]
    for place in ({"transform": placed(east=500)}, {"epsg": 32612}, {"epsg": 4326}, {"epsg": 32750}):
        with pytest.raises(HeightError, match="does not overlap"):
            aligned(write_raster(tmp_path / "far.tif", ROUGH, **place))


@pytest.mark.parametrize("dsm_transform", [UTM, None, (0, 1, 0, 40, 0, -1)])
@pytest.mark.parametrize("grid", [GRID, Grid(40, 50, UTM), Grid(40, 50), Grid(40, 50, (0, 1, 0, 0, 0, -1))])
def test_grids_that_plainly_match_need_no_crs(tmp_path, dsm_transform, grid):
    path = write_raster(tmp_path / "h.tif", ROUGH, transform=dsm_transform, epsg=None)
    assert_array_equal(aligned(path, grid)[0], ROUGH)
    assert_array_equal(aligned(path, grid.cropped(Window(3, 5, 20, 30)))[0], ROUGH[3:23, 5:35])


@pytest.mark.parametrize(
    ("grid", "transform"),
    [
        (Grid(30, 30), None),
        (Grid(30, 30, (0, 1, 0, 30, 0, -1)), (0, 1, 0, 40, 0, -1)),
        (Grid(30, 30, UTM, GRID.crs_wkt), None),
        (GRID, placed(east=5000)),
    ],
)
def test_grids_that_do_not_match_are_not_guessed_at(tmp_path, grid, transform):
    with pytest.raises(HeightError, match="no CRS"):
        aligned(write_raster(tmp_path / "h.tif", ROUGH, transform=transform, epsg=None), grid)


def test_band_scale_and_unit(tmp_path):
    def edit(dataset):
        band = dataset.GetRasterBand(2)
        band.SetScale(0.1)
        band.SetOffset(50)
        band.SetUnitType("ft")

    path = write_raster(tmp_path / "h.tif", np.stack([ROUGH, BUILDING]).astype(np.int16), edit=edit)
    assert_allclose(aligned(path, band=2)[0], (BUILDING * 0.1 + 50) * 0.3048, rtol=1e-6)
    with pytest.raises(HeightError, match="no band 3"):
        aligned(path, band=3)


@pytest.mark.parametrize(("name", "write"), [("h.tif", write_raster), ("h.img", write_envi)])
def test_a_truncated_file_is_not_flat_ground(tmp_path, name, write):
    path = write(tmp_path / name, ROUGH[None])
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(HeightError, match=name):
        aligned(path)


@pytest.mark.parametrize("code", ["0", "32767"])
def test_a_crs_with_a_placeholder_code_is_read_by_its_definition(code):
    crs = horizontal_crs(epsg_wkt(32617).replace("32617", code))
    assert crs.GetAuthorityCode(None) is None
    assert crs.GetUTMZone() == 17
