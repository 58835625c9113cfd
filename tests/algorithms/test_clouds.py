"""Clouds are nodata, whether a quality layer is given as MASK, lies beside the image, or is stacked in it."""

import h5py
import numpy as np
import pytest
from image_files import UTM, bands_of, mixed, opened, write_raster
from osgeo import gdal
from product_files import SPECTRA, write_emit, write_netcdf, write_tanager
from qgis.core import QgsProcessingException
from satellite_files import ENMAP, HLS, LANDSAT, MSI, OLI, PLANET, SHAPE, SUPERDOVE, TILE, read, stack

CLOUD, SHADOW, SNOW = (np.zeros(SHAPE, bool) for _ in range(3))
CLOUD[2:6, 2:8], SHADOW[6:8, 2:8], SNOW[10:, :4] = True, True, True


def coded(clear, cloud, shadow, snow, dtype=np.uint8):
    return np.select([CLOUD, SHADOW, SNOW], [cloud, shadow, snow], clear).astype(dtype)[None]


SCL, FMASK = coded(4, 9, 3, 11), coded(64, 66, 72, 80)
QA_PIXEL = coded(21824, 22280, 23888, 30048, np.uint16)
NONE = np.zeros(SHAPE, bool)
UDM2 = np.uint8([~(CLOUD | SHADOW | SNOW), SNOW, SHADOW, NONE, NONE, CLOUD, ~NONE, NONE])


@pytest.fixture
def unmix(run, tmp_path):
    """Gives the pixels that are left out, and the results."""

    def unmix(image, **options):
        library = OLI.write_library(tmp_path)
        results = run(
            "unmix", INPUT=image, ENDMEMBERS=library, SCHEME="fcls", OUTPUT=tmp_path / "out.tif", **options
        )
        return np.isnan(read(results["OUTPUT"])[0]), results

    return unmix


@pytest.mark.parametrize(
    ("name", "codes", "nodata"),
    [
        (f"{TILE}_SCL_20m.tif", SCL, 0),
        ("clip scl.tif", SCL.astype(np.float32), None),
        (f"{HLS}.Fmask.tif", FMASK, 255),
        ("fmask.tif", FMASK - 64, 0),
        ("scene_Fmask4.tif", coded(0, 4, 2, 3), 255),
        (f"{LANDSAT}_QA_PIXEL.TIF", QA_PIXEL, 1),
        ("renamed.tif", coded(5440, 5896, 7440, 13664, np.uint16), None),
        ("LC08_pixel_qa.tif", coded(322, 480, 328, 336, np.uint16), 1),
        ("sur_refl_state_500m.tif", coded(8, 9, 12, 4104, np.uint16), None),
        (f"{PLANET}_3B_udm2_clip.tif", UDM2, 0),
        ("MSK_CLDPRB_20m.tif", coded(2, 100, 60, 0), None),
        ("scene_CLM.tif", coded(0, 1, 1, 0), None),
        ("SCL_made_binary.tif", coded(1, 0, 0, 1), None),
    ],
)
def test_a_quality_layer_as_mask(unmix, tmp_path, name, codes, nodata):
    mask = write_raster(tmp_path / name, codes, nodata=nodata)
    left_out, results = unmix(OLI.write(tmp_path / "image.tif"), MASK=mask)
    assert (left_out == CLOUD | SHADOW).all()
    assert "leaves out 19% of the pixels" in results["log"]
    assert not results["warnings"]


def test_codes_on_another_grid_are_not_averaged(unmix, tmp_path):
    fine = QA_PIXEL.repeat(2, axis=1).repeat(2, axis=2)
    mask = write_raster(tmp_path / "QA_PIXEL.tif", fine, transform=(UTM[0], 0.5, 0, UTM[3], 0, -0.5))
    assert (unmix(OLI.write(tmp_path / "image.tif"), MASK=mask)[0] == CLOUD | SHADOW).all()


@pytest.mark.parametrize(
    ("name", "codes", "warning"),
    [
        ("ones.tif", coded(1, 1, 1, 1), "leaves out no pixel"),
        ("SCL.tif", coded(4, 5, 6, 4), "leaves out no pixel"),
        ("renamed.tif", coded(4, 9, 3, 0), "put SCL in the file's name"),
        ("renamed.tif", coded(64, 66, 72, 0), "put Fmask in the file's name"),
        ("clouds.tif", coded(0, 1, 1, 0), "only the clouds are mapped"),
    ],
)
def test_a_mask_that_cannot_be_what_was_meant(unmix, tmp_path, name, codes, warning):
    _, results = unmix(OLI.write(tmp_path / "image.tif"), MASK=write_raster(tmp_path / name, codes))
    assert warning in " ".join(results["warnings"])


@pytest.mark.parametrize(
    ("bands", "pattern", "quality", "codes"),
    [
        (OLI, f"{LANDSAT}_SR_{{}}.TIF", f"{LANDSAT}_QA_PIXEL.TIF", QA_PIXEL),
        (OLI, f"clip_{LANDSAT}_SR_{{}}.TIF", f"clip_{LANDSAT}_QA_PIXEL.TIF", QA_PIXEL),
        (OLI, f"{HLS}.{{}}.tif", f"{HLS}.Fmask.tif", FMASK),
        (MSI, f"IMG_DATA/R10m/{TILE}_{{}}_10m.tif", f"IMG_DATA/R20m/{TILE}_SCL_20m.tif", SCL),
        (MSI, "{}.tif", "SCL.tif", SCL),
    ],
)
@pytest.mark.parametrize("is_stacked", [False, True])
def test_the_layer_beside_the_bands_or_among_them(
    unmix, tmp_path, bands, pattern, quality, codes, is_stacked
):
    files = bands.write_each(tmp_path, pattern)
    (tmp_path / quality).parent.mkdir(exist_ok=True)
    layer = write_raster(tmp_path / quality, codes)
    left_out, results = unmix(stack(tmp_path / "stack.vrt", [*files, *[layer] * is_stacked]))
    assert (left_out == CLOUD | SHADOW).all()
    assert "cloud 12%, cloud shadow 6%" in results["log"]
    assert not results["warnings"]


@pytest.mark.parametrize(
    ("choice", "expected"),
    [("auto", CLOUD | SHADOW), ("clouds", CLOUD), ("strict", CLOUD | SHADOW | SNOW), ("none", NONE)],
)
def test_choices(tmp_path, run, choice, expected):
    image = SUPERDOVE.write(tmp_path / f"{PLANET}_3B_AnalyticMS_SR_8b.tif")
    write_raster(tmp_path / f"{PLANET}_3B_udm2.tif", UDM2)
    write_raster(tmp_path / "20230101_101010_11_2474_3B_udm2.tif", np.ones_like(UDM2))  # another scene's
    library, output = SUPERDOVE.write_library(tmp_path), tmp_path / "out.tif"
    run("unmix", INPUT=image, ENDMEMBERS=library, SCHEME="fcls", QUALITY_MASK=choice, OUTPUT=output)
    assert (np.isnan(read(output)[0]) == expected).all()


def test_a_clear_scene_has_no_warning_and_an_overcast_one_is_refused(unmix, tmp_path):
    image = OLI.write(tmp_path / f"{ENMAP}-SPECTRAL_IMAGE.TIF")
    write_raster(tmp_path / f"{ENMAP}-QL_QUALITY_CLOUD.TIF", np.uint8([NONE]))
    left_out, results = unmix(image)
    assert not left_out.any()
    assert not results["warnings"]
    write_raster(tmp_path / f"{ENMAP}-QL_QUALITY_CLOUDSHADOW.TIF", np.uint8([~NONE]))
    with pytest.raises(QgsProcessingException, match=r"no clear pixel \(cloud shadow 100%\).*QUALITY_MASK"):
        unmix(image)
    assert not unmix(image, QUALITY_MASK="clouds")[0].any()


def test_the_nodata_value_of_a_stacked_quality_band_is_not_the_others(unmix, tmp_path):
    stored = OLI.stored.copy()
    stored[0, 0, 0] = 255
    files = OLI.write_each(tmp_path, f"{HLS}.{{}}.tif", stored)
    files.append(write_raster(tmp_path / f"{HLS}.Fmask.tif", FMASK, nodata=255))
    assert (unmix(stack(tmp_path / "stack.vrt", files))[0] == CLOUD | SHADOW).all()


def test_each_scene_of_a_mosaic_has_its_own_clouds(unmix, tmp_path):
    shifted = (UTM[0] + 4, *UTM[1:])
    for name, codes, transform in (("west", SCL, UTM), ("east", coded(4, 4, 4, 9), shifted)):
        OLI.write(tmp_path / f"{name}.tif", transform=transform)
        write_raster(tmp_path / f"{name}_SCL.tif", codes, transform=transform)
    gdal.BuildVRT(
        str(tmp_path / "m.vrt"), [str(tmp_path / "west.tif"), str(tmp_path / "east.tif")]
    ).FlushCache()
    assert (unmix(tmp_path / "m.vrt")[0] == np.hstack([(CLOUD | SHADOW)[:, :4], SNOW])).all()


def test_spectra_are_not_taken_from_clouds(run, tmp_path):
    def name_bands(dataset):
        for band, name in zip(bands_of(dataset), [*MSI.names, "QA60"]):
            band.SetDescription(name)

    values = np.concatenate([np.where(CLOUD, 9000, MSI.stored), [1024 * CLOUD]]).astype(np.uint16)
    image = write_raster(tmp_path / "export.tif", values, edit=name_bands)
    results = run("extractendmembers", INPUT=image, COUNT=3, OUTPUT=tmp_path / "library.csv")
    assert np.genfromtxt(results["OUTPUT"], delimiter=",")[-8:, -3:].max() < 0.7


def test_flags_inside_and_beside_containers(tmp_path):
    image = mixed(SHAPE, SPECTRA)
    with h5py.File(tanager := write_tanager(tmp_path / "t.h5", image), "a") as file:
        file["HDFEOS/GRIDS/HYP/Data Fields/beta_cloud_mask"] = np.uint8(CLOUD)
    assert (~opened(tanager)[2] == CLOUD).ravel()[1:].all()

    rows, columns = np.int32(np.indices(SHAPE)[:, ::-1] + 1)
    name = "EMIT_L2A_{}_001_20240628T101010_2418007_003.nc"
    transform = {"geotransform": [3, 0.001, 0, 43, 0, -0.001]}
    emit = write_emit(tmp_path / name.format("RFL"), image, {"glt_x": columns, "glt_y": rows}, transform)
    variables = {
        "mask": ("downtrack crosstrack bands", np.float32(np.dstack([CLOUD, SHADOW, SNOW])), {}),
        "sensor_band_parameters/mask_bands": (
            "bands",
            ["Cloud flag", "Dilated Cloud Flag", "Water flag"],
            {},
        ),
    }
    mask = write_netcdf(tmp_path / name.format("MASK"), variables)
    assert (~opened(emit)[2] == (CLOUD | SHADOW)[::-1]).all()
    assert (~opened(emit, mask=mask, quality_mask="none")[2] == (CLOUD | SHADOW)[::-1]).all()
