"""Nodata, EXTENT, MASK and the sample."""

import json

import numpy as np
import pytest
from image_files import UTM, counts, mixed, opened, write_envi, write_raster
from numpy.testing import assert_allclose, assert_array_equal
from osgeo import gdal

from lidar_unmixing.core.errors import Cancelled, ImageError, ParameterError
from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.geodata.images.cube import open_cube

INSIDE = np.pad(np.ones((8, 6), bool), 2)


def assert_valid(path, expected, **options):
    cube, values, valid, said = opened(path, **options)
    assert_array_equal(valid, expected)
    assert len(cube.bands) == cube.band_count
    assert not values[:, ~valid].any()
    assert len(cube.sample()) == valid.sum()
    assert np.abs(values).max() < 1
    return said


@pytest.mark.parametrize(
    ("make", "fill"),
    [(counts, fill) for fill in (0, -1, -9999, -32768, 32767, 255, 10000)]
    + [(mixed, fill) for fill in (0, -0.005, 1, 9999, np.nan, np.inf, -3.4e38, 9.97e36)],
)
def test_an_undeclared_border_is_nodata(tmp_path, make, fill):
    stored = make()
    stored[:, ~INSIDE] = fill
    assert_valid(write_raster(tmp_path / "a.tif", stored), INSIDE)


def test_a_border_that_is_most_of_the_image_does_not_set_the_scale(tmp_path):
    stored = np.pad(mixed((3, 3)), [(0, 0), (9, 9), (9, 9)], constant_values=65535)
    said = assert_valid(write_raster(tmp_path / "a.tif", stored), stored[0] < 1)
    assert "65535 in every band" in said


@pytest.mark.parametrize(
    ("value", "declared", "on_layer"),
    [(np.nan, None, []), (-0.3, -0.3, []), (0.777, None, [(0.777, 0.777)]), (7, -1, [(5, np.nan)])],
)
def test_nodata_in_one_band_spoils_the_pixel(tmp_path, value, declared, on_layer):
    stored = mixed()
    stored[17, 3, 4] = value
    expected = np.ones((12, 10), bool)
    expected[3, 4] = False
    assert_valid(write_raster(tmp_path / "a.tif", stored, nodata=declared), expected, nodata=on_layer)


def test_declared_zero_keeps_pixels_that_are_only_clipped(tmp_path):
    stored = counts()
    stored[:5, 5] = 0
    stored[90:, ~INSIDE] = 0  # only the first detector saw these
    stored[:, :, :2] = stored[:, :, -2:] = 0
    assert_valid(write_raster(tmp_path / "a.tif", stored, nodata=0), INSIDE)


def test_a_glint_is_neither_nodata_nor_a_reason_to_rescale(tmp_path):
    stored = mixed()
    stored[:, 0, 0] = 500
    cube, values, valid, said = opened(write_raster(tmp_path / "a.tif", stored))
    assert (cube.scale, said) == (1, "")
    assert valid.all()
    assert_array_equal(values, stored)


def test_many_pixels_lost_to_some_bands_give_a_warning(tmp_path):
    stored = mixed()
    stored[40, :2] = np.nan
    assert "EXCLUDE_BANDS" in assert_valid(write_raster(tmp_path / "a.tif", stored), ~np.isnan(stored[40]))


def test_the_files_own_mask_and_alpha_band(tmp_path):
    def add_mask(dataset):
        dataset.CreateMaskBand(gdal.GMF_PER_DATASET)
        dataset.GetRasterBand(1).GetMaskBand().WriteArray(INSIDE * 255)

    assert_valid(write_raster(tmp_path / "mask.tif", counts(), edit=add_mask), INSIDE)
    plain = write_raster(
        tmp_path / "plain.tif", np.concatenate([counts(), INSIDE[None].astype(np.int16) * 255])
    )
    gdal.Translate(str(tmp_path / "alpha.tif"), str(plain), options="-colorinterp_225 alpha")
    assert_valid(tmp_path / "alpha.tif", INSIDE)
    assert opened(tmp_path / "alpha.tif")[0].band_count == 224


@pytest.mark.parametrize("fill", [0, -0.005, np.nan, 65535])
def test_nothing_but_fill(tmp_path, fill):
    with pytest.raises(ImageError, match="no valid pixel"):
        opened(write_raster(tmp_path / "a.tif", np.full((30, 5, 5), fill, np.float32)))


def test_extent_keeps_whole_pixels_of_the_same_grid(tmp_path):
    path = write_raster(tmp_path / "a.tif", mixed())
    cube, values, _, _ = opened(path, extent=(500002.4, 4099993, 500099, 4099997))
    assert cube.grid.transform == (500002, 1, 0, 4099997, 0, -1)
    assert_array_equal(values, mixed()[:, 3:7, 2:])
    with pytest.raises(ParameterError, match="does not overlap"):
        opened(path, extent=(0, 0, 10, 10))


def test_extent_on_rotated_and_unreferenced_grids(tmp_path):
    turned = write_raster(tmp_path / "a.tif", mixed(), transform=(100, 0, 1, 200, 1, 0))
    assert_array_equal(opened(turned, extent=(102, 203, 105, 207))[1], mixed()[:, 2:5, 3:7])
    plain = write_raster(tmp_path / "b.tif", mixed(), transform=None, epsg=None)
    assert opened(plain)[0].grid.transform is None
    assert_array_equal(opened(plain, extent=(3, -5, 7, -2))[1], mixed()[:, 2:5, 3:7])


def write_shapes(path, geometries):
    features = [{"type": "Feature", "properties": {"n": n}, "geometry": g} for n, g in enumerate(geometries)]
    crs = {"type": "name", "properties": {"name": "EPSG:32611"}}
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))
    return path


def box(left, top, right, bottom):
    corners = [(left, top), (right, top), (right, bottom), (left, bottom), (left, top)]
    return {"type": "Polygon", "coordinates": [[(UTM[0] + x, UTM[3] - y) for x, y in corners]]}


def test_polygon_masks(tmp_path):
    image = write_raster(tmp_path / "a.tif", mixed())
    shapes = write_shapes(tmp_path / "m.geojson", [box(2, 2, 8, 10), box(0, 0, 2, 2)])
    gdal.VectorTranslate(str(tmp_path / "m.gpkg"), str(shapes), dstSRS="EPSG:4326", layerName="fields")
    mask = f"{tmp_path / 'm.gpkg'}|layername=fields|subset=n = 0"
    assert_valid(image, INSIDE, mask=mask)
    assert_valid(image, INSIDE[1:, 3:], mask=mask, extent=(500003, 4099900, 500100, 4099999))
    cube, _, valid, _ = opened(image, mask=shapes)
    assert valid.sum() == INSIDE.sum() + 4
    assert str(shapes) in cube.files


def test_raster_mask_on_a_coarser_grid(tmp_path):
    coarse = INSIDE[::2, ::2].astype(np.uint8)
    coarse[0] = 255
    mask = write_raster(tmp_path / "m.tif", coarse, transform=(500000, 2, 0, 4100000, 0, -2), nodata=255)
    assert_valid(write_raster(tmp_path / "a.tif", mixed()), INSIDE, mask=mask)


@pytest.mark.parametrize(
    ("geometry", "message"),
    [
        (box(50, 50, 60, 60), "keeps no pixel"),
        ({"type": "Point", "coordinates": [500001, 4099999]}, "points"),
    ],
)
def test_useless_masks(tmp_path, geometry, message):
    with pytest.raises(ParameterError, match=message):
        opened(
            write_raster(tmp_path / "a.tif", mixed()), mask=write_shapes(tmp_path / "m.geojson", [geometry])
        )


def test_the_sample_of_a_large_image_is_spread_over_it(tmp_path):
    stored = np.empty((20, 1000, 1000), np.int16)
    stored[:] = np.arange(1000, 1020)[:, None, None]
    stored[:2] = 1 + np.indices((1000, 1000))
    positions = open_cube(write_envi(tmp_path / "a.img", stored), feedback=Feedback()).sample()[:, :2] * 10000
    assert 4000 <= len(positions) <= 8000
    assert_allclose(np.histogram2d(*positions.T, bins=4)[0], len(positions) / 16, rtol=0.3)


def test_a_small_patch_in_a_large_empty_image_is_found_and_the_search_can_be_cancelled(tmp_path):
    stored = np.zeros((23, 1000, 800), np.int16)
    stored[:, 613:616, 401:404] = counts((3, 3))[::10]
    path = write_envi(tmp_path / "a.img", stored)
    assert open_cube(path, feedback=Feedback()).sample().shape == (9, 23)
    with pytest.raises(Cancelled):
        open_cube(path, feedback=Feedback(is_cancelled=lambda: True))
