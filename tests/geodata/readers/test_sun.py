"""The sun's position, wherever a product keeps it."""

import json

import h5py
import numpy as np
import pytest
from image_files import counts, mixed, opened, write_envi, write_raster
from osgeo import gdal
from product_files import SPECTRA, write_emit, write_netcdf, write_prisma, write_tanager

SUN = pytest.approx((150.5, 60.25))
LANDSAT = "LC08_L2SP_197030_20240628_20240709_02_T1"
ENMAP = "ENMAP01-____L2A-DT0000000001_20250701T100000Z_001_V010502_20250709T100000Z"
DESIS = "DESIS-HSI-L2A-DT0483257123_002-20200804T234520-V0210"
PLANET = "20240628_101010_11_2474"


@pytest.mark.parametrize(
    "items",
    [
        {"MEAN_SUN_AZIMUTH_ANGLE": "150.5", "MEAN_SUN_ZENITH_ANGLE": "29.75", "MEAN_VIEW_ZENITH_ANGLE": "3"},
        {"SUN_AZIMUTH": "-209.5", "SUN_ELEVATION": "60.25"},
        {"IMAGE_1.meanSunAz": "150.5", "IMAGE_1.meanSunEl": "60.25"},
        {"TIFFTAG_IMAGEDESCRIPTION": json.dumps({"solar_azimuth_angle": 150.5, "solar_zenith_angle": 29.75})},
    ],
)
def test_metadata_items(tmp_path, items):
    path = write_raster(tmp_path / "a.tif", counts(), edit=lambda dataset: dataset.SetMetadata(items))
    gdal.BuildVRT(str(tmp_path / "a.vrt"), [str(path)]).FlushCache()
    assert opened(path)[0].sun == SUN
    assert opened(tmp_path / "a.vrt")[0].sun == SUN


@pytest.mark.parametrize(
    ("extra", "sun"),
    [
        ("sun azimuth = 150.5\nsun elevation = 60.25", SUN),
        ("sun azimuth = 150.5", None),
        ("sun azimuth = 0\nsun elevation = 0", None),
        ("sun azimuth = -9999\nsun elevation = 50", None),
    ],
)
def test_envi_header(tmp_path, extra, sun):
    assert opened(write_envi(tmp_path / "a.img", counts(), extra=extra))[0].sun == sun


@pytest.mark.parametrize(
    ("image", "beside", "text"),
    [
        (f"clip_{LANDSAT}.tif", f"{LANDSAT}_MTL.txt", "SUN_AZIMUTH = 150.5\n SUN_ELEVATION = 60.25"),
        (
            f"{ENMAP}-SPECTRAL_IMAGE.TIF",
            f"{ENMAP}-METADATA.XML",
            '<sunElevationAngle>\n <upper_left unit="DEG">60.25</upper_left></sunElevationAngle>'
            '<sunAzimuthAngle>\n <upper_left unit="DEG">150.5</upper_left></sunAzimuthAngle>',
        ),
        (
            f"{DESIS}-SPECTRAL_IMAGE.tif",
            f"{DESIS}-METADATA.xml",
            "<sunAzimuthAngle>150.5</sunAzimuthAngle><sunZenithAngle>29.75</sunZenithAngle>",
        ),
        (
            f"{PLANET}_3B_AnalyticMS_SR_8b_clip.tif",
            f"{PLANET}_3B_AnalyticMS_8b_metadata_clip.xml",
            '<opt:illuminationAzimuthAngle uom="deg">1.505e+02</opt:illuminationAzimuthAngle>'
            '<opt:illuminationElevationAngle uom="deg">6.025e+01</opt:illuminationElevationAngle>',
        ),
        (
            "L2A/IMG_DATA/R10m/T31TEJ_20240628T103000_B02_10m.tif",
            "L2A/MTD_TL.xml",
            '<Sun_Angles_Grid><Zenith><COL_STEP unit="m">5000</COL_STEP></Zenith></Sun_Angles_Grid>'
            '<Mean_Sun_Angle><ZENITH_ANGLE unit="deg">29.75</ZENITH_ANGLE>'
            '<AZIMUTH_ANGLE unit="deg">150.5</AZIMUTH_ANGLE></Mean_Sun_Angle>',
        ),
    ],
)
def test_files_beside_the_image(tmp_path, image, beside, text):
    (tmp_path / image).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / beside).write_text(text)
    assert opened(write_raster(tmp_path / image, counts()))[0].sun == SUN


def test_containers(tmp_path):
    image = mixed(spectra=SPECTRA)
    prisma = write_prisma(tmp_path / "p.he5", image, Sun_azimuth_angle=150.5, Sun_zenith_angle=29.75)
    with h5py.File(tanager := write_tanager(tmp_path / "t.h5", image), "a") as file:
        file["HDFEOS/GRIDS/HYP/Data Fields/sun_zenith"] = np.full(image.shape[1:], 29.75)
        file["Metadata/Logs/Solar_Azimuth_Angle"] = 150.5  # as NEON has it
    emit = write_emit(tmp_path / "EMIT_L2A_RFL_001_20240628T101010_2418007_003.nc", image, {})
    angles = np.tile(np.float32([4e5, 10, 5, 150.5, 29.75, 0]), (12, 10, 1))
    write_netcdf(
        tmp_path / "EMIT_L1B_OBS_001_20240628T101010_2418007_003.nc",
        {"obs": ("downtrack crosstrack bands", angles, {})},
    )
    assert [opened(path)[0].sun for path in (prisma, tanager, emit)] == [SUN] * 3


def test_a_mosaic_under_two_suns_has_none(tmp_path):
    tiles = [
        str(
            write_envi(
                tmp_path / f"{azimuth}.img", counts(), extra=f"sun azimuth={azimuth}\nsun elevation=50"
            )
        )
        for azimuth in (120, 200)
    ]
    gdal.BuildVRT(str(tmp_path / "a.vrt"), tiles).FlushCache()
    assert opened(tmp_path / "a.vrt")[0].sun is None
