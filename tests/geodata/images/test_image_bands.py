"""Wavelengths, bad bands, junk bands and EXCLUDE_BANDS."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from image_files import LIBRARY, bands_of, counts, listed, mixed, opened, write_envi, write_raster
from numpy.testing import assert_allclose, assert_array_equal
from osgeo import gdal

from lidar_unmixing.core.errors import ParameterError
from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.core.simulate import sim1, slope, town
from lidar_unmixing.core.spectra.band_ranges import format_bands, parse_bands
from lidar_unmixing.geodata.readers.wavelengths import from_descriptions, to_nanometres

NM = [450.5, 980.0, 905.25, 2200.0]  # not in order, as where detectors overlap
FEW = mixed()[10:200:50]


def on_bands(domain="", **items):
    def edit(dataset):
        for index, band in enumerate(bands_of(dataset)):
            band.SetMetadata({key: str(values[index]) for key, values in items.items()}, domain)

    return edit


def described(template, values=NM):
    def edit(dataset):
        for number, (band, value) in enumerate(zip(bands_of(dataset), values), 1):
            band.SetDescription(template.format(n=number, nm=value, um=value / 1000))

    return edit


UM = [value / 1000 for value in NM]
PLACES = {
    "band items": on_bands(wavelength=NM, wavelength_units=["Nanometers"] * 4),
    "no unit": on_bands(WAVELENGTH=UM),
    "wrong unit": on_bands(wavelength=UM, wavelength_units=["nm"] * 4),
    "a unit for each band": on_bands(wavelength=NM[:2] + UM[2:], wavelength_units=["nm", "nm", "µm", "um"]),
    "decimal commas": on_bands(wavelength=[str(value).replace(".", ",") for value in NM]),
    "unit in the value": on_bands(wavelength=[f"{value} nm" for value in NM]),
    "wavenumbers": on_bands(wavelength=[1e7 / value for value in NM], wavelength_units=["Wavenumber"] * 4),
    "IMAGERY": on_bands("IMAGERY", CENTRAL_WAVELENGTH_UM=UM),
    "ENVI domain": lambda dataset: dataset.SetMetadataItem("wavelength", listed(UM), "ENVI"),
    "dataset list": lambda dataset: dataset.SetMetadataItem("wavelengths", str(NM)),
    "left by gdalwarp": lambda dataset: dataset.SetMetadata(
        {f"Band_{n + 1}": f"{NM[n]} nm" for n in range(4)}
    ),
    "name with unit": described("band {n} ({um} Micrometers)"),
    "name with suffix": described("B{n}_{nm}nm"),
    "name with brackets": described("channel_{n} ({nm})"),
    "bare name": described("{nm}"),
}


@pytest.mark.parametrize("place", PLACES)
def test_wavelengths_from_each_place(tmp_path, place):
    assert_allclose(opened(write_raster(tmp_path / "a.tif", FEW, edit=PLACES[place]))[0].wavelengths_nm, NM)


@pytest.mark.parametrize(
    "edit",
    [
        described("Band {n}"),
        described("{nm}", [8, 9, 20, 140]),
        on_bands(wavelength=[1, 2, 3, 4], wavelength_units=["Index"] * 4),
        on_bands(wavelength=[1, 2, 5, 9], wavelength_units=["Index"] * 4),
        on_bands(wavelength=[0, 0, 0, 0]),
    ],
)
def test_band_numbers_are_not_wavelengths(tmp_path, edit):
    assert opened(write_raster(tmp_path / "a.tif", FEW, edit=edit))[0].wavelengths_nm is None


@pytest.mark.parametrize("widths", [[10, 10, 12, 12], [0.01, 0.01, 0.012, 0.012]])
@pytest.mark.parametrize("centres", [NM, UM])
def test_widths_and_bad_bands_from_an_envi_header(tmp_path, centres, widths):
    extra = f"wavelength = {listed(centres)}\nfwhm = {listed(widths)}\nbbl = {{1.0, 0.0,\n 1, 1,}}"
    cube, values, _, said = opened(write_envi(tmp_path / "a.img", FEW, extra=extra))
    assert_allclose(cube.fwhm_nm, [10, 12, 12])
    assert_array_equal(values, FEW[[0, 2, 3]])
    assert "marks as bad: 2." in said


def test_a_list_of_the_wrong_length_is_not_used(tmp_path):
    cube, _, _, said = opened(write_envi(tmp_path / "a.img", FEW, extra=f"wavelength = {listed([400, *NM])}"))
    assert cube.wavelengths_nm is None
    assert "'wavelength' list" in said


def test_files_beside_a_geotiff(tmp_path):
    path = write_raster(tmp_path / "X-SPECTRAL_IMAGE.TIF", FEW)
    header = f"ENVI\nbands = 4\nwavelength = {listed(NM)}\nfile type = "
    path.with_suffix(".hdr").write_text(header + "ENVI Standard")
    assert opened(path)[0].wavelengths_nm is None
    path.with_suffix(".hdr").write_text(header + "TIFF")
    assert_allclose(opened(path)[0].wavelengths_nm, NM)
    path.with_suffix(".hdr").unlink()
    bands = [f"<wavelengthCenterOfBand>{nm}</wavelengthCenterOfBand><FWHMOfBand>7</FWHMOfBand>" for nm in NM]
    (tmp_path / "X-METADATA.XML").write_text("<level_X>" + "\n".join(bands) + "</level_X>")
    cube = opened(path)[0]
    assert_allclose([cube.wavelengths_nm, cube.fwhm_nm], [NM, [7] * 4])


@given(
    st.lists(st.floats(300, 15000), min_size=2, unique=True), st.sampled_from([1, 1000]), st.text(max_size=9)
)
def test_nanometres_and_micrometres_are_told_apart_whatever_the_label(values, divisor, label):
    found, _ = to_nanometres(np.array(values) / divisor, [label] * len(values), None, Feedback())
    assert_allclose(found, values, atol=1e-5)


@given(st.lists(st.text("0123456789.,() nmuµ_x", max_size=12), min_size=1, max_size=3))
def test_descriptions_give_a_number_for_each_band_or_nothing(descriptions):
    found = from_descriptions(descriptions)
    assert found is None or found[0].shape == (len(descriptions),)


def random_spectra(count, bands):
    return np.random.default_rng(1).uniform(0.02, 0.9, (count, bands))


CLEAN = {
    "sim1 at 20 dB": lambda: sim1(shape=(40, 40)).image,
    "sim1 at 5 dB": lambda: sim1(shape=(20, 20), snr_db=5, seed=1).image,
    "slope": lambda: slope(shape=(30, 30), snr_db=50).image,
    "town": lambda: town(shape=(48, 48)).image,
    "no noise": lambda: mixed(noise=0),
    "dark, with negative values": lambda: mixed(spectra=LIBRARY.spectra / 10, noise=0.02),
    "jagged spectra": lambda: mixed(spectra=random_spectra(30, 60), noise=0),
    "jagged spectra, few pixels": lambda: mixed((6, 6), random_spectra(12, 200), noise=0),
    "few bands": lambda: mixed(spectra=random_spectra(3, 4)),
    "flat spectra": lambda: mixed(spectra=np.outer([0.01, 0.3, 0.9], np.ones(50)), noise=0),
    "a flat material on the edge": lambda: np.pad(
        mixed(noise=0), [(0, 0), (2, 2), (2, 2)], constant_values=0.01
    ),
    "pure regions": lambda: np.repeat(np.vstack([LIBRARY.spectra, [[0.5] * 224]]).T[..., None], 9, axis=2),
    "uniform": lambda: np.tile(mixed((1, 1), noise=0.05), (1, 8, 8)),
    "one row": lambda: mixed((1, 60), noise=0.03),
    "one pixel": lambda: mixed((1, 1), noise=0.05),
    "one flat pixel": lambda: np.full((30, 1, 1), 0.01),
}


@pytest.mark.parametrize("kind", CLEAN)
def test_clean_cubes_lose_nothing(tmp_path, kind):
    image = CLEAN[kind]().astype(np.float32)
    cube, values, valid, said = opened(write_raster(tmp_path / "a.tif", image))
    assert (cube.scale, said) == (1, "")
    assert valid.all()
    assert_array_equal(values, image)


@pytest.mark.parametrize("noise", [0, 0.002, 0.02])
@pytest.mark.parametrize(
    "junk",
    [
        lambda band, rng: rng.uniform(0, 1.5, band.shape),
        lambda band, rng: band + rng.normal(0, 0.3, band.shape),
        lambda band, rng: band * 40,
        lambda band, rng: 0,
        lambda band, rng: -0.01,
        lambda band, rng: 3.2767,
        lambda band, rng: np.nan,
        lambda band, rng: -9999,
        lambda band, rng: np.where(rng.random(band.shape) < 0.6, np.nan, band),
    ],
)
def test_unflagged_junk_bands_are_dropped_and_no_pixel_is(tmp_path, noise, junk):
    image, spoilt = mixed((20, 20), noise=noise), [0, 100, 101, 102, 103, 160]
    image[spoilt] = junk(image[spoilt], np.random.default_rng(0))
    _, values, valid, said = opened(write_raster(tmp_path / "a.tif", image))
    assert_array_equal(values, np.delete(image, spoilt, axis=0))
    assert valid.all()
    assert "1, 101-104, 161." in said


def test_bad_bands_that_a_clip_to_geotiff_forgets_are_found_again(data, tmp_path):
    source = next((data / "rasters" / "aviris").glob("ang2015*.img"))
    gdal.Translate(str(tmp_path / "a.tif"), str(source))
    cube, values, valid, _ = opened(tmp_path / "a.tif")
    assert (cube.scale, valid.sum()) == (1, 40)
    assert values.max() < 0.6
    assert len(cube.bands) > 360


WAVELENGTHS = np.arange(400.0, 2500, 10)


@pytest.mark.parametrize(
    ("text", "bands"),
    [
        ("", ""),
        ("1-5,200", "1-5, 200"),
        (" 3 ; 7 – 9\n12..13 20 to 21,", "3, 7-9, 12-13, 20-21"),
        ("bands 1-2, Band 7", "1-2, 7"),
        ("[4, 5]", "4-5"),
        ("1340-1445", "95-105"),
        ("1340nm-1445NM, 2", "2, 95-105"),
        ("1.34-1.445", "95-105"),
        ("1.34 - 1.445 µm", "95-105"),
        ("0-420 nm", "1-3"),
        ("761 nm", "37"),
        ("2450-3000 nm, 5000-6000 nm", "206-210"),
    ],
)
def test_exclude_bands(text, bands):
    assert format_bands(np.flatnonzero(parse_bands(text, 210, WAVELENGTHS))) == bands


@pytest.mark.parametrize(
    "text", ["water", "0", "1-", "-3", "205-215", "250", "1,34-1,45 µm", "1,34-1,45", "1-2-3"]
)
def test_exclude_bands_refuses_what_is_unclear(text):
    with pytest.raises(ParameterError, match="EXCLUDE_BANDS"):
        parse_bands(text, 210, WAVELENGTHS)


@given(st.sets(st.integers(0, 209)))
def test_formatted_bands_are_read_back(indices):
    indices = np.array(sorted(indices), int)
    assert_array_equal(np.flatnonzero(parse_bands(format_bands(indices), 210, None)), indices)


@given(st.text("0123456789.,;- nmµto", max_size=20) | st.text(max_size=8))
def test_any_text_gives_bands_or_a_clear_error(text):
    try:
        assert parse_bands(text, 210, WAVELENGTHS).shape == (210,)
    except ParameterError as error:
        assert "EXCLUDE_BANDS" in str(error)


def test_excluded_bands_are_not_read_and_their_gaps_spoil_nothing(tmp_path):
    stored = counts()
    stored[5, 0, 0] = -9999
    path = write_raster(tmp_path / "a.tif", stored)
    _, values, valid, _ = opened(path, exclude_bands="3-6")
    assert valid.all()
    assert_allclose(values * 10000, np.delete(stored, [2, 3, 4, 5], axis=0), atol=1e-2)
    with pytest.raises(ParameterError, match="no wavelengths"):
        opened(path, exclude_bands="1340-1445 nm")
    with pytest.raises(ParameterError, match="fewer than two"):
        opened(path, exclude_bands="1-224")
