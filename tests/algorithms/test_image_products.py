"""A product gives the right fractions by any of its files, with only the bands that see the ground."""

import shutil

import numpy as np
import pytest
from image_files import UTM, listed, write_envi, write_raster
from numpy.testing import assert_allclose
from product_files import cf_variables, write_netcdf
from qgis.core import QgsProcessingException
from satellite_files import (
    ENMAP,
    HLS,
    LANDSAT,
    MSI,
    OLI,
    PLANET,
    SHAPE,
    SUPERDOVE,
    TILE,
    TRUTH,
    Bands,
    read,
    stack,
)


@pytest.fixture
def unmix(run, tmp_path):
    def unmix(image, **options):
        options.setdefault("ENDMEMBERS", Bands.write_library(tmp_path))
        return run("unmix", INPUT=image, SCHEME="fcls", OUTPUT=tmp_path / "out.tif", **options)

    return unmix


def assert_right(results):
    assert_allclose(read(results["OUTPUT"]), TRUTH, atol=0.02)
    assert not results["warnings"]


def with_planes(bands, **planes):
    """Values and names, with further bands that each hold about one value."""
    noise = np.random.default_rng(0).integers(0, 3, SHAPE)
    return np.int16([*bands.stored, *(value + noise for value in planes.values())]), [*bands.names, *planes]


@pytest.mark.parametrize(
    ("name", "bands", "planes"),
    [
        (f"{HLS}.tif", OLI, {"B09": 10, "B10": 2500, "SZA": 3000, "VAA": 10000}),
        ("export.tif", MSI, {"B09": 700, "B10": 10, "AOT": 120, "WVP": 1500, "MSK_CLDPRB": 0}),
        ("export.tif", MSI, {"sunZenithAngles": 30, "viewAzimuthMean": 100, "dataMask": 1, "CLP": 9}),
        ("export.tif", MSI, {"view_zenith_B02": 5, "B03_uncertainty": 20, "B_detector_footprint_B04": 3}),
        ("export.tif", SUPERDOVE, {"NDVI": 6000, "DSM": 300}),
    ],
)
def test_bands_that_do_not_see_the_ground(unmix, tmp_path, name, bands, planes):
    values, names = with_planes(bands, **planes)
    assert_right(unmix(bands.write(tmp_path / name, values, names=names, wavelengths=False)))


@pytest.mark.parametrize(
    ("table", "absorbed"),
    [
        ("a 492 66, b 560 36, c 665 31, d 865 21, e 945 20, f 1374 31, g 1614 91", [4, 5]),  # Sentinel-2's
        ("a 470 20, b 600 20, c 800 20, d 1240 20, e 1380 20, f 1700 20, g 1880 20, h 2100 20", [4, 6]),
    ],
)
def test_absorbed_bands_are_known_by_their_wavelengths(unmix, tmp_path, table, absorbed):
    bands = Bands(table)
    values = bands.stored.copy()
    values[absorbed] //= 200
    results = unmix(bands.write(tmp_path / "a.tif", values, names=()))
    assert_allclose(read(results["OUTPUT"]), TRUTH, atol=0.04)  # the widths are a guess
    assert f"not the ground: {absorbed[0] + 1}" in results["log"]


@pytest.mark.parametrize(
    ("bands", "names", "wavelengths"),
    [
        (SUPERDOVE, SUPERDOVE.names, ""),
        (SUPERDOVE, ["Coastal Blue", "Blue", "Green I", "Green", "Yellow", "Red", "Red Edge", "NIR"], ""),
        (SUPERDOVE, ["coastal", "blue", "green1", "green2", "yellow", "red", "rededge", "nir"], "SuperDove"),
        (
            MSI,
            [
                "Blue",
                "Green",
                "Red",
                "Red Edge 1",
                "Red Edge 2",
                "Red Edge 3",
                "NIR Broad",
                "NIR Narrow",
                "SWIR 1",
                "SWIR 2",
            ],
            "",
        ),
        (MSI, [f"cloud_free_b1_{name}_median" for name in MSI.names], ""),
        (OLI, [f"Layer (Band 1:{LANDSAT}_SR_{name}.TIF)" for name in OLI.names], ""),
        (
            OLI,
            [f"green_bay_{name}" for name in ("blue", "green", "red", "nir", "swir1", "swir2")],
            "Landsat 8",
        ),
        (
            Bands("Blue-444 444 28, Blue 475 32, Green-531 531 14, Green 560 27, Red-650 650 16, NIR 842 57"),
            None,
            "",
        ),
    ],
)
def test_names_are_matched_whole(unmix, tmp_path, bands, names, wavelengths):
    image = bands.write(tmp_path / "a.tif", names=names, wavelengths=False)
    assert_right(unmix(image, WAVELENGTHS=wavelengths))


def test_two_bands_at_one_wavelength_are_named(unmix, tmp_path):
    values, names = with_planes(MSI, B04_2023=900)
    results = unmix(MSI.write(tmp_path / "a.tif", values, names=names, wavelengths=False))
    assert "Bands 3 ('B04') and 11 ('B04_2023') both have the wavelength 665 nm" in results["warnings"][0]


def test_a_snap_export_with_angles_and_classes(unmix, tmp_path):
    variables = {name: value for name, value in cf_variables(MSI.image).items() if name in ("x", "y")}
    for name, centre, plane in zip(MSI.names, MSI.centres_nm, MSI.image):
        variables[name] = ("y x", plane, {"radiation_wavelength": centre})
        variables[f"view_zenith_{name}"] = ("y x", np.full(SHAPE, 5.0), {})
    cloud = TRUTH[0] > 0.9
    variables["quality_scene_classification"] = ("y x", np.uint8(np.where(cloud, 9, 4)), {})
    results = unmix(write_netcdf(tmp_path / "export.nc", variables))
    assert_allclose(read(results["OUTPUT"]), np.where(cloud, np.nan, TRUTH), atol=0.02)


@pytest.mark.parametrize("has_wavelengths", [False, True])
def test_a_stack_that_is_mostly_angles_and_masks(unmix, tmp_path, has_wavelengths):
    others = {
        f"{kind}_{name}": 5 for name in MSI.names for kind in ("view_zenith", "view_azimuth", "nodata_mask")
    }
    values, names = with_planes(MSI, **others, scl_cloud_high_proba=0)
    values[-1] = 0
    header = f"band names = {listed(names)}\n"
    header += f"wavelength = {listed([*MSI.centres_nm, *[0] * 31])}" * has_wavelengths
    assert_right(unmix(write_envi(tmp_path / "a.img", values, extra=header)))


def write_safe(folder, baseline, offsets=()):
    """B02, B03, B04 and B08 have pixels half as wide as the rest."""
    images = folder / "S2A_MSIL2A.SAFE" / "GRANULE" / "L2A_T31TEJ" / "IMG_DATA"
    ids = [1, 2, 3, 4, 5, 6, 7, 8, 11, 12]
    for name, plane, offset in zip(MSI.names, MSI.stored, offsets or [0] * 10):
        fine = 2 if name in ("B02", "B03", "B04", "B08") else 1
        path = images / f"R{20 // fine}m" / f"{TILE}_{name}_{20 // fine}m.tif"
        path.parent.mkdir(parents=True, exist_ok=True)
        values = np.kron(plane - offset, np.ones((fine, fine))).astype(np.uint16)[None]
        write_raster(path, values, transform=(UTM[0], 20 / fine, 0, UTM[3], 0, -20 / fine))
    items = "".join(
        f'<BOA_ADD_OFFSET band_id="{n}">{value}</BOA_ADD_OFFSET>' for n, value in zip(ids, offsets)
    )
    xml = images.parents[2] / "MTD_MSIL2A.xml"
    xml.write_text(f"<a><PROCESSING_BASELINE>{baseline}</PROCESSING_BASELINE>{items}</a>")
    return xml


@pytest.mark.parametrize(
    ("baseline", "offsets"),
    [("99.99", ()), ("05.00", ()), ("99.99", [-1000] * 10), ("02.14", [-1000] * 5 + [-1500] * 5)],
)
def test_sentinel_2_has_the_offsets_that_it_lists(unmix, tmp_path, baseline, offsets):
    assert_right(unmix(write_safe(tmp_path, baseline, offsets)))


def test_sentinel_2_by_its_archive_or_a_band(unmix, tmp_path):
    safe = write_safe(tmp_path / "unpacked", "05.10", [-1000] * 10).parent
    assert_right(unmix(shutil.make_archive(tmp_path / "download", "zip", safe.parent)))
    fine = read(unmix(next(safe.rglob("*B04_10m.tif")))["OUTPUT"])
    assert_allclose(fine[:, ::2, 1::2], TRUTH, atol=0.02)


@pytest.mark.parametrize("prefix", ["", "clipped_"])
@pytest.mark.parametrize("given", ["MTL.txt", "SR_B4.TIF", "QA_PIXEL.TIF", "ST_B10.TIF", "tar"])
def test_landsat_by_any_file(unmix, tmp_path, prefix, given):
    folder = tmp_path / "scene"
    OLI.write_each(folder, f"{prefix}{LANDSAT}_SR_{{}}.TIF", np.uint16((OLI.image + 0.05) / 4e-5))
    for name, value in (("QA_PIXEL", 21824), ("ST_B10", 44000)):
        write_raster(folder / f"{prefix}{LANDSAT}_{name}.TIF", np.full((1, *SHAPE), value, np.uint16))
    items = "".join(
        f"REFLECTANCE_MULT_BAND_{n} = 4e-05\nREFLECTANCE_ADD_BAND_{n} = -0.05\n" for n in range(1, 8)
    )
    (folder / f"{LANDSAT}_MTL.txt").write_text(f"GROUP = LEVEL2_SURFACE_REFLECTANCE_PARAMETERS\n{items}")
    path = (
        shutil.make_archive(tmp_path / LANDSAT, "tar", folder)
        if given == "tar"
        else next(folder.glob(f"*{given}"))
    )
    assert_right(unmix(path))


@pytest.mark.parametrize("image", ["{}-SPECTRAL_IMAGE.TIF", "subset_{}-SPECTRAL_IMAGE_COG.tiff"])
@pytest.mark.parametrize("given", ["*METADATA.XML", "*QL_VNIR.TIF", "*SPECTRAL*"])
def test_enmap_by_any_file(unmix, tmp_path, image, given):
    write_raster(tmp_path / image.format(ENMAP), MSI.stored // 2)
    write_raster(tmp_path / f"{ENMAP}-QL_VNIR.TIF", np.ones((3, *SHAPE), np.uint8))
    band = "<wavelengthCenterOfBand>{}</wavelengthCenterOfBand><GainOfBand>0.0002</GainOfBand>"
    (tmp_path / f"{ENMAP}-METADATA.XML").write_text("".join(map(band.format, MSI.centres_nm)))
    assert_right(unmix(next(tmp_path.glob(given))))


@pytest.mark.parametrize("given", ["3B_AnalyticMS_8b_metadata.xml", "metadata.json", "3B_udm2.tif"])
def test_planet_by_any_file(unmix, tmp_path, given):
    SUPERDOVE.write(tmp_path / f"{PLANET}_3B_AnalyticMS_8b.tif", SUPERDOVE.stored[::-1])
    SUPERDOVE.write(tmp_path / f"{PLANET}_3B_AnalyticMS_SR_8b.tif")
    write_raster(tmp_path / f"{PLANET}_3B_udm2.tif", np.zeros((8, *SHAPE), np.uint8))
    (tmp_path / f"{PLANET}_{given}").touch()
    assert_right(unmix(tmp_path / f"{PLANET}_{given}"))


def test_no_output_replaces_another_file_of_the_product(run, tmp_path):
    first, second, *_ = OLI.write_each(tmp_path, f"{HLS}.{{}}.tif")
    quality = write_raster(tmp_path / f"{HLS}.Fmask.tif", np.full((1, *SHAPE), 64, np.uint8))
    for output in (second, quality):
        before = output.read_bytes()
        with pytest.raises(QgsProcessingException, match="input"):
            run("unmix", INPUT=first, ENDMEMBERS=OLI.write_library(tmp_path), OUTPUT=output)
        assert output.read_bytes() == before


def test_files_that_are_only_named_like_bands_are_not_stacked(unmix, tmp_path):
    files = OLI.write_each(tmp_path, "plot_{}.tif")
    with pytest.raises(QgsProcessingException, match="only one band"):
        unmix(files[0])
    assert_right(unmix(stack(tmp_path / "a.vrt", files), WAVELENGTHS="Landsat 8"))


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        (f"{ENMAP}-METADATA.XML", "<level_X/>", "no image was found with it"),
        ("spectra.csv", "band,a\n1,0.1", "spectral library"),
        ("cube.bsq", "0" * 99, "has no header"),
        ("cube.tif", "", "is empty"),
    ],
)
def test_a_refusal_names_the_true_cause(unmix, tmp_path, name, content, cause):
    (tmp_path / name).write_text(content)
    with pytest.raises(QgsProcessingException, match=cause):
        unmix(tmp_path / name)
