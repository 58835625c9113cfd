"""The public images give the values that GDAL reads from them, as reflectance."""

import numpy as np
import pytest
from image_files import opened
from numpy.testing import assert_allclose, assert_array_equal
from osgeo import gdal

from lidar_unmixing.core.errors import ImageError
from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.core.spectra.band_ranges import format_bands
from lidar_unmixing.geodata.lidar.heights import open_heights


@pytest.mark.parametrize(
    ("pattern", "scale", "pixels", "first_nm", "dropped"),
    [
        ("rasters/aviris/ang2015*.img", 1, 40, 346.3, "1-7, 201-217, 287-321"),
        ("rasters/berlin/*.bsq", 10000, 4800, 460, ""),
        ("rasters/emit/*_ex", 1, 100, 381, "128-142, 188-213"),
        ("rasters/enmap/*.tif", 10000, 1023, 418.2, "130-135, 164-166"),
        ("rasters/envi_misc/envi", 10000, 70, 460, ""),
        ("rasters/neon/ex.h5", 10000, 900, 383.5, "192-212, 282-314"),
        ("scenes/jasper/image.tif", 10000, 10000, None, ""),
        ("scenes/muufl/image.tif", 1, 8100, 405.8, ""),
        ("scenes/neon_plots/MLBS_39_HSI.tif", 10000, 400, None, "1"),
        ("scenes/neon_plots/OSBS_8_HSI.tif", 10000, 400, None, "1-2"),
        ("scenes/sjer/SJER_052_hyperspectral.tif", 10000, 1600, None, "195-206, 288-310"),
        ("scenes/sjer/image.tif", 10000, 1600, 383.5, "193-210, 284-315, 420-426"),
    ],
)
def test_values_bands_and_pixels(data, pattern, scale, pixels, first_nm, dropped):
    path = next(data.glob(pattern))
    cube, values, valid, _ = opened(path)
    assert (cube.scale, valid.sum()) == (scale, pixels)
    assert format_bands(np.setdiff1d(np.arange(cube.band_count), cube.bands)) == dropped
    assert (first_nm and cube.all_wavelengths_nm[0]) == pytest.approx(first_nm, abs=0.1)
    assert (first_nm is None) == (cube.wavelengths_nm is None)
    gdal.SetThreadLocalConfigOption("CPL_VSIL_GZIP_WRITE_PROPERTIES", "NO")
    stored = gdal.Open(str(path)).ReadAsArray()
    if path.suffix == ".h5":
        stored = stored.transpose(2, 0, 1)
    assert_allclose(values[:, valid], stored[cube.bands][:, valid] / scale, rtol=1e-6)


def test_neon_georeferencing(data):
    grid = opened(data / "rasters/neon/ex.h5")[0].grid
    assert grid.transform == (257000, 1, 0, 4112000, 0, -1)
    assert "UTM zone 11N" in grid.crs_wkt


def test_an_image_of_undeclared_fill(data):
    with pytest.raises(ImageError, match="no valid pixel"):
        opened(next(data.glob("rasters/aviris/ang2014*.img")))


@pytest.mark.parametrize(
    ("image", "dsm"),
    [
        ("sjer/image.tif", "sjer/SJER_052_CHM.tif"),
        ("sjer/SJER_052_hyperspectral.tif", "sjer/SJER_052_CHM.tif"),
        ("muufl/image.tif", "muufl/dsm.tif"),
        ("neon_plots/OSBS_8_HSI.tif", "neon_plots/OSBS_8_CHM.tif"),
    ],
)
def test_heights_of_the_scenes(data, image, dsm):
    cube = opened(data / "scenes" / image)[0]
    heights = open_heights(data / "scenes" / dsm, cube.grid, feedback=Feedback())
    (window,) = cube.blocks()
    assert_array_equal(heights.read(window), gdal.Open(str(data / "scenes" / dsm)).ReadAsArray())
