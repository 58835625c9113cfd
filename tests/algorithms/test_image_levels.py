"""Radiance is named, advice on scale and offset works when followed, and a sound image gets none."""

import re

import numpy as np
import pytest
from image_files import LIBRARY, bands_of, listed, write_envi, write_raster
from numpy.testing import assert_allclose
from satellite_files import ENMAP, MSI, OLI, PLANET, SPECTRA, SUPERDOVE, TRUTH, Bands, read

NM = LIBRARY.wavelengths_nm
HYPERSPECTRAL = np.einsum("mb,myx->byx", SPECTRA, TRUTH)
WAVELENGTHS = f"wavelength = {listed(NM)}"


@pytest.fixture
def unmix(run, tmp_path):
    def unmix(image, **options):
        options.setdefault("ENDMEMBERS", Bands.write_library(tmp_path))
        return run("unmix", INPUT=image, SCHEME="fcls", OUTPUT=tmp_path / "out.tif", **options)

    return unmix


def sunlit(image, wavelengths_nm):
    irradiance = np.interp(
        wavelengths_nm, [400, 480, 660, 860, 1240, 1610, 2200], [15, 20, 15, 10, 4.6, 2.4, 0.8]
    )
    return image * irradiance[:, None, None]


def assert_radiance(results, reason):
    assert re.search(f"seems to be radiance.* as .*{reason}.*reflectance product", results["warnings"][0])
    assert "at about" not in results["log"]


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        (f"{PLANET}_3B_AnalyticMS_8b_clip.tif", "radiance product"),
        (f"{ENMAP.replace('L2A', 'L1C')}-SPECTRAL_IMAGE.TIF", "radiance product"),
        ("ang20170101t101010_rdn_v2.tif", "radiance product"),
        ("LC08_L1TP_197030_20240628_20240709_02_T1.tif", "Level 1"),
        ("scene.tif", "the sun's spectrum"),
    ],
)
@pytest.mark.parametrize("bands", [SUPERDOVE, OLI])
def test_radiance_by_its_name_or_its_fit(unmix, tmp_path, bands, name, reason):
    radiance = np.uint16(sunlit(bands.image, bands.centres_nm) * 2500)
    assert_radiance(unmix(bands.write(tmp_path / name, radiance)), reason)


def test_radiance_by_its_metadata(unmix, tmp_path):
    def set_unit(dataset):
        for band in bands_of(dataset):
            band.SetUnitType("W m-2 sr-1 um-1")

    radiance = np.float32(sunlit(HYPERSPECTRAL, NM))
    assert_radiance(unmix(write_raster(tmp_path / "a.tif", radiance, edit=set_unit)), "its unit")
    described = write_envi(tmp_path / "b.img", radiance, extra="description = {Calibrated Radiance}")
    assert_radiance(unmix(described), "its metadata")


def test_radiance_without_a_library_and_with_its_own(run, unmix, tmp_path):
    air = 1 - 0.5 * np.exp(-(((NM - 762) / 8) ** 2)) - 0.6 * np.exp(-(((NM - 940) / 25) ** 2))
    radiance = np.int16(sunlit(HYPERSPECTRAL, NM) * air[:, None, None] * 1000)
    image = write_envi(tmp_path / "a.img", radiance, extra=WAVELENGTHS)
    extracted = run("extractendmembers", INPUT=image, COUNT=3, OUTPUT=tmp_path / "own.csv")
    assert_radiance(extracted, "absorptions")
    assert not unmix(image, ENDMEMBERS=extracted["OUTPUT"])["warnings"]
    reflectance = write_envi(tmp_path / "b.img", np.float32(HYPERSPECTRAL), extra=WAVELENGTHS)
    assert "library seems to be radiance" in unmix(reflectance, ENDMEMBERS=extracted["OUTPUT"])["warnings"][0]


@pytest.mark.parametrize(
    "name",
    [
        f"{PLANET}_3B_AnalyticMS_SR_8b.tif",
        f"{PLANET}_3B_AnalyticMS_8b_toar.tif",
        "a_rdn_v2_rfl.tif",
        "Radlett.tif",
    ],
)
def test_reflectance_is_not_called_radiance(unmix, tmp_path, name):
    assert not unmix(SUPERDOVE.write(tmp_path / name))["warnings"]


@pytest.mark.parametrize("options", [{}, {"IMAGE_SCALE": 0.0001}])
def test_a_gain_that_was_applied_twice(unmix, tmp_path, options):
    results = unmix(MSI.write(tmp_path / "a.tif", np.float32(MSI.image * 1e-4)), **options)
    assert_allclose(read(results["OUTPUT"]), TRUTH, atol=0.02)


@pytest.mark.parametrize(
    ("gain", "offset", "dtype"),
    [
        *((gain, 0, "f4") for gain in (1e-7, 3e-5, 0.004, 0.03, 0.3, 0.45, 2.5, 30)),
        *((gain, 0, "u2") for gain in (3000, 22000)),
        (1, 0.15, "f4"),
        (10000, 2000, "u2"),
        (10000, -600, "i2"),
    ],
)
@pytest.mark.parametrize("bands", [OLI, MSI])
def test_advice_works_when_followed(unmix, tmp_path, bands, gain, offset, dtype):
    image = bands.write(tmp_path / "a.tif", (bands.image * gain + offset).astype(dtype))
    advice = re.search("would agree with (.*?)(, or with|;)", " ".join(unmix(image)["warnings"]))
    values = re.findall(r"\((\w+)\) at about (\S+)", advice[1] if advice else "")
    results = unmix(image, **{name: float(value) for name, value in values})
    assert_allclose(read(results["OUTPUT"]), TRUTH, atol=0.04)
    assert not results["warnings"]


def test_a_scene_mostly_in_shade_is_not_called_too_dark(unmix, tmp_path):
    light = np.where(TRUTH.max(axis=0) > 0.85, 1, 0.55)
    results = unmix(
        write_envi(tmp_path / "a.img", np.int16(HYPERSPECTRAL * light * 10000), extra=WAVELENGTHS)
    )
    assert "at about" not in results["log"]
