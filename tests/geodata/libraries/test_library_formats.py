"""The formats of instruments, archives and other programs, and the two that are written."""

import json
import pickle
import shutil
import sqlite3
import struct
from contextlib import closing

import numpy as np
import pytest
import spectral
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from osgeo import ogr

from lidar_unmixing.core.errors import LibraryError, OutputError
from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.core.spectra.library import Library
from lidar_unmixing.geodata.libraries import library_files, read_library, write_library

SOIL = "ecostress_aster/soil.alfisol.fragiboralf.none.all.86p1994.jhu.becknic"
BRICK = "usgs_splib07/splib07a_Brick_GDS355_Paving_Dk_Gry_ASDFRa_AREF.txt"
SMALL = Library(("a", "b"), np.array([[0.1, 0.2, 0.3], [0.6, np.nan, 0.4]]), np.array([400.0, 500, 600]))


def read(path):
    return read_library(path, feedback=Feedback())


@pytest.mark.parametrize(
    ("file", "shape", "name", "wavelength_nm", "value", "scale"),
    [
        ("csv/basic_endmember_library.csv", (5, 224), "SOIL", 385.262512, 144.538462, None),
        ("csv/excel_csv_example.csv", (6, 2151), "BAPI_1_Old", 351, 0.030731841, None),
        (f"{SOIL}.spectrum.txt", (1, 2844), "Pale brown silty loam", 13973.4, 1.7046, 100),
        ("enmapbox/libraryWithBadBands.geojson", (2, 4), "1", 665, np.nan, None),
        ("enmapbox/speclib.geojson", (3, 224), "speclib 1", 423.874, 0.0282, None),
        ("envi_sli/library_berlin.sli", (75, 177), "red clay tile 1", 465, 655.978173, None),
        ("field/HR.020824.0000.sig", (1, 1024), "HR.020824.0000", 340, 1.2, 100),
        ("field/darwin.sed", (1, 2151), "darwin", 351, 3.8824, 100),
        ("muufl_asd_txt/Dirt01_05.txt", (5, 751), "Dirt01_05", 327, 0.071, None),
        (BRICK, (1, 2151), "Brick GDS355 Paving Dk Gry ASDFRa AREF", 351, 0.065851063, 1),
    ],
)
def test_public_files_give_the_values_printed_in_them(data, file, shape, name, wavelength_nm, value, scale):
    library = read(data / "libraries" / file)
    assert (library.spectra.shape, library.names[0], library.scale) == (shape, name, scale)
    assert_allclose(library.spectra[0, np.isclose(library.wavelengths_nm, wavelength_nm)], [value], rtol=1e-6)


@pytest.mark.parametrize(
    "file",
    [
        "envi_sli/library_berlin.hdr",
        "envi_sli/library_berlin.csv",
        "envi_ascii/SpecLib_BerlinUrbanGradient.txt",
        "enmapbox/library_berlin.gpkg",
    ],
)
def test_the_berlin_library_is_the_same_in_each_format(data, file):
    expected = spectral.envi.open(data / "libraries/envi_sli/library_berlin.hdr")
    library = read(data / "libraries" / file)
    assert_allclose(library.spectra, expected.spectra, rtol=1e-6)
    assert_allclose(library.wavelengths_nm, np.multiply(expected.bands.centers, 1000))
    assert library.names[-1].lower() == "water 2"
    assert "ascii" in file or library.attributes["level_3"][0] == "roof"


def test_asd_counts_give_the_reflectance_that_the_vendor_exports(data):
    binary, text = (read(data / f"libraries/field/ribb00001.asd{ending}") for ending in ("", ".txt"))
    known = np.isfinite(binary.spectra)
    assert known.mean() > 0.95
    assert_allclose(binary.spectra[known], text.spectra[known], rtol=1e-6)
    assert_allclose(binary.wavelengths_nm, text.wavelengths_nm)


def test_usgs_records_that_are_not_spectra_and_its_gaps_are_left_out(data):
    library = read(data / "libraries/usgs/s07_AV95_envi.sli")
    assert len(library.names) == 3139 - 680 - 2
    assert np.isnan(library.spectra).any()
    assert 0 <= np.nanmin(library.spectra) < np.nanmax(library.spectra) < 1.3


def test_a_usgs_spectrum_finds_its_wavelengths_in_the_folder_above(tmp_path):
    (tmp_path / "Chapter").mkdir()
    spectrum = tmp_path / "Chapter/splib07a_Oak_BECKa_AREF.txt"
    spectrum.write_text(" splib07a Record=5: Oak   BECKa AREF\n0.1\n-1.23e+034\n0.3\n")
    with pytest.raises(LibraryError, match="no USGS “Wavelengths” file"):
        read(spectrum)
    for name, values in (("ASD", "0.35\n0.36\n"), ("BECK", "0.2\n1.0\n3.0\n")):
        (tmp_path / f"splib07a_Wavelengths_{name}.txt").write_text(
            f" splib07a Record=1: Wavelengths\n{values}"
        )
    assert_allclose(read(spectrum).wavelengths_nm, [200, 1000, 3000])
    assert_allclose(read(spectrum).spectra, [[0.1, np.nan, 0.3]])
    assert str(tmp_path / "splib07a_Wavelengths_BECK.txt") in library_files(spectrum)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        (
            "a.sig",
            "/*** Spectra Vista SIG Data ***/\ndata=\n400,5  80,0  20,0  25,0\n500,0  80,0  40,0  50,0\n",
        ),
        ("a.csv", "Data:,,\nWvl,Norm. DN (Ref.),Reflect. %\n400.5,723,25.0\n500,741,50.0\n"),
        ("a.sed", "Channels: 2\nData:\nWvl\tReflect. [1.0]\n400.5\t0.25\n500.0\t0.5\n"),
        ("a.sed", "Data:\nChan.#\tWvl\tRad. (Ref.)\tRad. (Target)\n1\t400.5\t8\t2\n2\t500\t8\t4\n"),
    ],
)
def test_other_settings_of_field_spectrometers(tmp_path, name, content):
    (tmp_path / name).write_text(content)
    library = read(tmp_path / name)
    assert_allclose(library.spectra / library.scale, [[0.25, 0.5]])
    assert_allclose(library.wavelengths_nm, [400.5, 500])


def test_the_first_asd_version_holds_reflectance_or_is_refused(tmp_path):
    header = bytearray(b"ASD".ljust(484, b"\0"))
    struct.pack_into("<B4xffB4xH", header, 186, 1, 350, 2, 0, 2)
    (tmp_path / "leaf.001").write_bytes(header + struct.pack("<2f", 0.25, 0.5))
    assert_allclose(read(tmp_path / "leaf.001").spectra, [[0.25, 0.5]])
    header[186] = 0  # raw counts
    (tmp_path / "leaf.001").write_bytes(header + struct.pack("<2f", 2500, 5000))
    with pytest.raises(LibraryError, match="no white reference"):
        read(tmp_path / "leaf.001")


@pytest.mark.parametrize("encode", [json.dumps, lambda profile: json.dumps(profile).encode(), pickle.dumps])
def test_each_encoding_of_an_enmapbox_profile(tmp_path, encode):
    profile = {
        "x": [0.4, 0.5, 0.6],
        "y": [300, None, 70000.5],
        "xUnit": "μm",
        "yUnit": None,
        "bbl": [0, 1, 1],
    }
    value = encode(profile)
    dataset = ogr.GetDriverByName("GPKG").CreateDataSource(str(tmp_path / "a.gpkg"))
    layer = dataset.CreateLayer("spectra", geom_type=ogr.wkbNone)
    layer.CreateField(ogr.FieldDefn("name"))
    layer.CreateField(ogr.FieldDefn("profiles", ogr.OFTString if isinstance(value, str) else ogr.OFTBinary))
    del layer, dataset
    with closing(sqlite3.connect(tmp_path / "a.gpkg")) as database, database:
        database.execute("INSERT INTO spectra (name, profiles) VALUES ('oak', ?)", [value])
    library = read(tmp_path / "a.gpkg")
    assert library.names == ("oak",)
    assert_allclose(library.spectra, [[np.nan, np.nan, 70000.5]])
    assert_allclose(library.wavelengths_nm, [400, 500, 600])


def test_envi_byte_order_offset_bad_bands_and_a_class_table_in_another_order(tmp_path):
    (tmp_path / "a.sli").write_bytes(b"skip" + np.array([[1, 2, 3], [4, 5, -7]], ">i2").tobytes())
    (tmp_path / "a.sli.hdr").write_text(
        "ENVI\n; comment\nSamples = 3\nlines = 2\nheader offset = 4\ndata type = 2\nbyte order = 1\n"
        "bbl = {0,\n1, 1}\ndata ignore value = -7\nreflectance scale factor = 100\nspectra names = {x, y}\n"
    )
    (tmp_path / "a.csv").write_text("Name;class\ny;soil\nx;tree\n")
    library = read(tmp_path / "a.sli.hdr")
    assert_allclose(library.spectra, [[np.nan, 2, 3], [np.nan, 5, np.nan]])
    assert (library.scale, library.attributes["class"]) == (100, ("tree", "soil"))
    assert len(library_files(tmp_path / "a.sli")) == 3


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("lines = 2", "lines = 2000000000", "past the limit"),
        ("lines = 2", "lines = 20000", "cut short"),
        ("lines = 2", "lines = -2", "no whole number for “lines”"),
        ("bands = 1", "bands = 3", "is an image"),
        ("data type = 5", "data type = 6", "no real numbers"),
        ("data type = 5", "data type = 4", "header describes"),
        ("400, ", "", "3 bands but 2 values"),
        ("600}", "600", "header ends inside"),
        ("ENVI\n", "", "does not start with ENVI"),
    ],
)
def test_bad_envi_headers_name_the_cause(tmp_path, old, new, message):
    write_library(SMALL, tmp_path / "a.sli", inputs=[])
    (tmp_path / "a.hdr").write_text((tmp_path / "a.hdr").read_text().replace(old, new))
    with pytest.raises(LibraryError, match=message):
        read(tmp_path / "a.sli")


@pytest.mark.parametrize(
    "file",
    [
        f"{SOIL}.spectrum.txt",
        BRICK,
        "csv/basic_endmember_library.csv",
        "enmapbox/library_berlin.gpkg",
        "enmapbox/speclib.geojson",
        "envi_ascii/SpecLib_BerlinUrbanGradient.txt",
        "field/darwin.sed",
        "field/group100000.asd",
    ],
)
def test_truncated_files_are_refused(data, tmp_path, file):
    whole = data / "libraries" / file
    (tmp_path / whole.name).write_bytes(whole.read_bytes()[: whole.stat().st_size * 3 // 5])
    with pytest.raises(LibraryError, match=r"cut short|check that it is complete"):
        read(tmp_path / whole.name)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "a.csv").open("wb") as file:
        file.truncate(2**28)
    with pytest.raises(LibraryError, match="256 MB, past the limit"):
        read(tmp_path / "a.csv")


@pytest.mark.parametrize(
    "file",
    [
        f"{SOIL}.spectrum.txt",
        "enmapbox/libraryWithBadBands.geojson",
        "envi_sli/speclib.hdr",
        "field/HR.020824.0000.sig",
        "field/darwin.sed",
        "field/group100000.asd",
    ],
)
@given(start=st.integers(0, 1000), length=st.integers(0, 8), patch=st.binary(max_size=8))
def test_damage_gives_a_consistent_library_or_a_library_error(
    data, tmp_path_factory, file, start, length, patch
):
    whole = data / "libraries" / file
    damaged = tmp_path_factory.getbasetemp() / whole.name
    shutil.copyfile(data / "libraries/envi_sli/speclib.sli", damaged.with_name("speclib.sli"))
    content = whole.read_bytes()
    content = content if whole.suffix == ".asd" else content[:5000]
    damaged.write_bytes(content[:start] + patch + content[start + length :])
    try:
        library = read(damaged)
    except LibraryError as error:
        assert str(error).startswith(whole.name)
    else:
        assert len(library.names) == len(library.spectra) > 0


WORDS = (
    st.text(st.sampled_from([*"abé草 ,;{}\"'=+-@#<1."]), min_size=1, max_size=6).map(str.strip).filter(bool)
)


@pytest.mark.parametrize("suffix", [".csv", ".sli"])
@given(names=st.lists(WORDS, min_size=1, max_size=4), bands=st.integers(3, 7), has_wavelengths=st.booleans())
def test_a_written_library_reads_back_whole(tmp_path_factory, suffix, names, bands, has_wavelengths):
    spectra = np.random.default_rng(bands).uniform(0.01, 1, (len(names), bands))
    spectra[0, -1] = np.nan
    wavelengths_nm = np.roll(np.linspace(400, 2400, bands), 1) if has_wavelengths else None
    fwhm_nm = np.linspace(5, 9, bands) if has_wavelengths else None
    attributes = {"height_m": ("-0.25", *[""] * (len(names) - 1)), "class": tuple(reversed(names))}
    path = tmp_path_factory.getbasetemp() / f"whole-{suffix[1:]}{suffix}"
    write_library(Library(tuple(names), spectra, wavelengths_nm, fwhm_nm, attributes), path, inputs=[])
    library = read(path)
    assert (library.names, library.attributes) == (tuple(names), attributes)
    assert_allclose(library.spectra, spectra)
    if has_wavelengths:
        assert_allclose([library.wavelengths_nm, library.fwhm_nm], [wavelengths_nm, fwhm_nm])
    else:
        assert library.wavelengths_nm is None


def test_a_written_material_may_be_named_like_a_statistic(tmp_path):
    names = ("oak", "oak sd", "error")
    write_library(
        Library(names, np.array([[0.3, 0.4, 0.5], [0.01, 0.02, 0.01], [0.1] * 3])),
        tmp_path / "a.csv",
        inputs=[],
    )
    assert read(tmp_path / "a.csv").names == names


def test_other_programs_open_what_is_written(tmp_path):
    library = Library(("a, b", "=1+1"), SMALL.spectra * 100, SMALL.wavelengths_nm, np.full(3, 9.0), scale=100)
    write_library(library, tmp_path / "a.sli", inputs=[])
    write_library(library, tmp_path / "b.csv", inputs=[])
    other = spectral.envi.open(tmp_path / "a.hdr")
    assert (other.names, other.bands.centers) == (["a- b", "=1+1"], [400, 500, 600])
    assert_allclose(other.spectra, SMALL.spectra)
    assert_allclose(np.loadtxt(tmp_path / "b.csv", delimiter=",", skiprows=1)[:, 1:].T, SMALL.spectra)
    assert "'=1+1" in (tmp_path / "b.csv").read_text()


def test_writing_spares_inputs_and_other_files_of_the_same_name(tmp_path):
    write_library(SMALL, tmp_path / "a.csv", inputs=[])
    (tmp_path / "a.hdr").write_text("ENVI\nfile type = ENVI Standard\n")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    write_library(SMALL, tmp_path / "a.sli", inputs=[])
    assert read(tmp_path / "a.sli").names == read(tmp_path / "a.csv").names == SMALL.names
    assert all(path.read_bytes() == content for path, content in before.items())
    with pytest.raises(OutputError, match="overwrite an input"):
        write_library(SMALL, tmp_path / "a.sli.csv", inputs=library_files(tmp_path / "a.sli"))
    with pytest.raises(OutputError, match=r"\.csv or \.sli"):
        write_library(SMALL, tmp_path / "a.xlsx", inputs=[])
