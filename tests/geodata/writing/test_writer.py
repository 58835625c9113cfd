import subprocess
import sys

import numpy as np
import pytest
from osgeo import gdal, osr

from lidar_unmixing.core.window import Window, cover
from lidar_unmixing.geodata.rasters.grid import Grid
from lidar_unmixing.geodata.writing.writer import RasterWriter

TRANSFORM = (500000.0, 2.0, 0.5, 4000000.0, 0.5, -2.0)


def write(path, values, *, step=256, **options):
    grid = Grid(*values.shape[1:], TRANSFORM, osr.GetUserInputAsWKT("EPSG:32611"))
    with RasterWriter(str(path), grid, [f"<é> & {n}" for n in range(len(values))], **options) as writer:
        for window in cover(grid.shape, step, step):
            writer.write(window, values[(slice(None), *window.slices)])
        writer.metadata["LATE"] = "λ = 0.1\nsecond line"
    return gdal.Open(str(path))


@pytest.mark.parametrize(
    ("shape", "step"), [((1, 1), 256), ((1, 700), 256), ((601, 1100), 256), ((900, 530), 768)]
)
def test_values_names_place_and_statistics_survive(tmp_path, shape, step):
    values = np.random.default_rng(0).random((2, *shape), np.float32)
    values[:, 1:40, 1:90] = np.nan
    dataset = write(tmp_path / "a.tif", values, step=step)
    band = dataset.GetRasterBand(2)
    np.testing.assert_array_equal(dataset.ReadAsArray(), values)
    assert dataset.GetGeoTransform() == TRANSFORM
    assert dataset.GetSpatialRef().GetAuthorityCode(None) == "32611"
    assert dataset.GetMetadataItem("LATE") == "λ = 0.1\nsecond line"
    assert dataset.GetMetadataItem("COMPRESSION", "IMAGE_STRUCTURE") == "DEFLATE"
    assert (band.GetDescription(), band.GetBlockSize()) == ("<é> & 1", [256, 256])
    expected = [measure(values[1]) for measure in (np.nanmin, np.nanmax, np.nanmean, np.nanstd)]
    assert band.GetStatistics(False, False) == pytest.approx(expected, abs=1e-5)
    assert [path.name for path in tmp_path.iterdir()] == ["a.tif"]


def test_overviews_average_the_valid_pixels(tmp_path):
    values = np.random.default_rng(0).random((1, 1040, 520), np.float32)
    values[:, 0, ::2] = np.nan
    dataset = write(tmp_path / "a.tif", values)
    band, expected = dataset.GetRasterBand(1), values[0]
    assert band.GetOverviewCount() == 3
    for level in range(3):
        expected = np.nanmean(expected.reshape(len(expected) // 2, 2, -1, 2), axis=(1, 3))
        np.testing.assert_allclose(band.GetOverview(level).ReadAsArray(), expected, atol=1e-6)


def test_classes_keep_their_names_and_are_never_averaged(tmp_path):
    values = np.where(np.indices((1, 600, 300))[2] % 2, 1, 3)
    dataset = write(tmp_path / "a.tif", values, dtype="uint8", nodata=0, categories=["", "a", "b", "c"])
    band = dataset.GetRasterBand(1)
    assert gdal.Info(dataset, format="json")["bands"][0]["categories"] == ["", "a", "b", "c"]
    assert band.GetDefaultRAT().GetValueAsString(2, 1) == "c"
    assert set(np.unique(band.GetOverview(1).ReadAsArray())) <= {1, 3}


def test_what_is_never_written_is_nodata_at_every_level(tmp_path):
    with RasterWriter(str(tmp_path / "a.tif"), Grid(1024, 1024, None, ""), ["a"]) as writer:
        writer.write(Window(256, 512, 256, 256), np.ones((1, 256, 256)))
    dataset = gdal.Open(str(tmp_path / "a.tif"))
    band = dataset.GetRasterBand(1)
    for plane in (band.ReadAsArray(), band.GetOverview(1).ReadAsArray()):
        assert (np.nanmin(plane), np.isfinite(plane).mean()) == (1, 1 / 16)


FULL_DISK = """
import resource, sys
import numpy as np
from osgeo import gdal
from lidar_unmixing.core.errors import OutputError
from lidar_unmixing.core.window import cover
from lidar_unmixing.geodata.rasters.grid import Grid
from lidar_unmixing.geodata.writing.staging import staged
from lidar_unmixing.geodata.writing.writer import RasterWriter

path, mode, limit = sys.argv[1:]
getattr(gdal, mode)()
resource.setrlimit(resource.RLIMIT_FSIZE, (int(limit), int(limit)))
grid = Grid(768, 768, None, "")
try:
    with staged([path], inputs=[]) as (draft,), RasterWriter(draft, grid, "abcde") as writer:
        for window in cover((768, 768), 256, 256):
            writer.write(window, np.random.default_rng(0).random((5, 256, 256)))
except OutputError as error:
    print(error)
"""


@pytest.mark.parametrize("mode", ["UseExceptions", "DontUseExceptions"])
@pytest.mark.parametrize("free_bytes", [100, 2_000_000, 11_000_000])
def test_a_full_disk_is_named_and_loses_nothing(tmp_path, mode, free_bytes):
    target = tmp_path / "a.tif"
    target.write_text("old")
    command = [sys.executable, "-B", "-c", FULL_DISK, target, mode, str(free_bytes)]
    assert "disk is full" in subprocess.check_output(command, text=True)
    assert (target.read_text(), list(tmp_path.iterdir())) == ("old", [target])
