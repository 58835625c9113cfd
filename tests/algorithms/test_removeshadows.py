import json
from dataclasses import replace

import numpy as np
import pytest
from image_files import write_raster
from osgeo import gdal, osr
from qgis.core import QgsProcessingException

from lidar_unmixing.core.simulate import town

TOWN = town(shape=(120, 120), seed=1)
TOWN = replace(TOWN, image=TOWN.image[::16])
NORTH_UP = (500000, 1, 0, 5000000, 0, -1)


def read(path):
    return gdal.Open(str(path)).ReadAsArray()


def write(folder, image=TOWN.image, dsm=TOWN.dsm, transform=NORTH_UP, epsg=32631):
    crs = osr.SpatialReference()
    crs.ImportFromEPSG(epsg)
    for name, values in (("image", image), ("dsm", dsm[None])):
        write_raster(folder / f"{name}.tif", values.astype(np.float32), transform=transform)
        dataset = gdal.Open(str(folder / f"{name}.tif"), gdal.GA_Update)
        dataset.SetProjection(crs.ExportToWkt())
        dataset = None
    return {"INPUT": folder / "image.tif", "DSM": folder / "dsm.tif", "OUTPUT": folder / "out.tif"}


@pytest.fixture(scope="module")
def plain(run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("shadows")
    return run("removeshadows", **write(folder), SUNLIT=folder / "sunlit.tif")


def test_shadows_are_as_bright_as_the_same_ground_in_the_sun(plain):
    relit, sunlit, grass = read(plain["OUTPUT"]), read(plain["SUNLIT"]), TOWN.abundances[3] > 0.9
    in_shadow, in_sun = (relit[:, grass & where].mean(axis=1) for where in (TOWN.shadow, ~TOWN.shadow))
    np.testing.assert_allclose(in_shadow, in_sun, rtol=0.15)
    assert np.mean((sunlit < 0.5) == TOWN.shadow) > 0.97
    assert plain["SHADED_SHARE"] == pytest.approx(TOWN.shadow.mean(), abs=0.02)
    assert np.array_equal(relit[:, sunlit == 1], TOWN.image[:, sunlit == 1]) and np.mean(sunlit == 1) > 0.5
    stored = gdal.Open(plain["OUTPUT"]).GetMetadata()
    assert json.loads(stored["SUN_AZIMUTH"]) == pytest.approx(plain["SUN_AZIMUTH_USED"], abs=0.1)
    assert not plain["warnings"]


def test_a_black_roof_stays_black(run, tmp_path):
    roof = (TOWN.abundances[0] == 1) & ~TOWN.shadow
    image = TOWN.image * (1 - 0.9 * TOWN.abundances[0])
    relit = read(run("removeshadows", **write(tmp_path, image))["OUTPUT"])
    assert relit[:, roof].mean() < 1.15 * image[:, roof].mean()


@pytest.mark.parametrize(
    ("transform", "epsg", "turn"),
    [
        ((500000, 0, -1, 5000000, -1, 0), 32631, 90),
        ((3, 1 / 55800, 0, 60, 0, -1 / 111400), 4326, 0),
    ],
    ids=["rotated", "degrees"],
)
def test_the_azimuth_is_from_north_on_any_grid(run, plain, tmp_path, transform, epsg, turn):
    found = run("removeshadows", **write(tmp_path, transform=transform, epsg=epsg))
    assert found["SUN_AZIMUTH_USED"] == pytest.approx((plain["SUN_AZIMUTH_USED"] + turn) % 360, abs=6)
    assert found["SUN_ELEVATION_USED"] == pytest.approx(plain["SUN_ELEVATION_USED"], abs=4)


def test_shadows_reach_across_tiles(run, plain, tmp_path):
    sun = {"SUN_AZIMUTH": plain["SUN_AZIMUTH_USED"], "SUN_ELEVATION": plain["SUN_ELEVATION_USED"]}
    level = TOWN.dsm - np.tensordot([0.02, 0.01], np.indices(TOWN.dsm.shape), 1)
    files = write(tmp_path, np.tile(TOWN.image, (3, 4)), np.tile(level, (3, 4)))
    result = run("removeshadows", **files, **sun, SUNLIT=tmp_path / "sunlit.tif")
    sunlit = read(result["SUNLIT"])
    # The second holds a border between tiles, and the first is the same ground without one.
    np.testing.assert_allclose(sunlit[120:200, 120:240], sunlit[240:320, 240:360], atol=0.01)
    assert "as given" in result["log"]


def test_each_flight_of_a_mosaic_has_its_own_sun(run, tmp_path):
    image, dsm, shadow, grass = (
        np.concatenate([layer, layer[..., ::-1]], axis=-1)
        for layer in (TOWN.image, TOWN.dsm, TOWN.shadow, TOWN.abundances[3] > 0.9)
    )
    relit = read(run("removeshadows", **write(tmp_path, image, dsm))["OUTPUT"]).mean(axis=0)
    for half in (np.s_[:, :120], np.s_[:, 120:]):
        in_shadow, in_sun = (relit[half][(grass & where)[half]].mean() for where in (shadow, ~shadow))
        assert in_shadow == pytest.approx(in_sun, rel=0.2)


@pytest.mark.parametrize(
    ("dsm", "given", "message"),
    [
        (TOWN.dsm[::-1], {}, "sun cannot be found.*SUN_AZIMUTH"),
        (TOWN.dsm, {"SUN_AZIMUTH": 40, "SUN_ELEVATION": 42}, "does not match.*suggest azimuth 15"),
        (TOWN.dsm, {"SUN_AZIMUTH": 153, "SUN_ELEVATION": 20}, "does not match"),
        (TOWN.dsm, {"SUN_AZIMUTH": 153}, "give both"),
    ],
    ids=["another place", "opposite sun", "too low", "one angle"],
)
def test_without_a_matching_sun_nothing_is_written(run, tmp_path, dsm, given, message):
    with pytest.raises(QgsProcessingException, match=message):
        run("removeshadows", **write(tmp_path, dsm=dsm), **given)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["dsm.tif", "image.tif"]


def test_on_muufl_through_qgis_process(qgis_process, data, tmp_path):
    folder = data / "real/muufl"
    found = qgis_process(
        "removeshadows", INPUT=folder / "image.tif", DSM=folder / "dsm.tif", OUTPUT=tmp_path / "o.tif"
    )
    assert found["SUN_AZIMUTH_USED"] == pytest.approx(172, abs=10)
    marks = gdal.Open(str(folder / "open_shadow.tif"))
    shadow, road = marks.GetRasterBand(1).GetMaskBand().ReadAsArray() > 0, read(folder / "truth.tif")[3]
    road = road == road[road < 255].max()
    before, after = read(folder / "image.tif").mean(axis=0) / 1e4, read(found["OUTPUT"]).mean(axis=0)
    assert 1 / 1.5 < after[shadow].mean() / before[road].mean() < 1.5
    assert after[road].mean() < 1.05 * before[road].mean()
