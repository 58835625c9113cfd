"""Libraries as CSV, TSV and other text tables."""

import codecs
import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from lidar_unmixing.core.errors import LibraryError
from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.core.spectra.resample import match_bands
from lidar_unmixing.geodata.libraries import read_library

WAVELENGTHS = [400, 500.5, 1600]
SPECTRA = [[0.1, 0.2, 0.35], [0.5, 0.25, 0.125]]
PLAIN = "wavelength,tree,dry soil\n400,0.1,0.5\n500.5,0.2,0.25\n1600,0.35,0.125\n"
BY_ROW = "name,400,500.5,1600\ntree,0.1,0.2,0.35\ndry soil,0.5,0.25,0.125\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")

    def read(content, feedback=None):
        (folder / "plot.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_library(folder / "plot.csv", feedback=feedback or Feedback())

    return read


def european(text):
    return text.replace(",", ";").replace(".", ",")


SAME_LIBRARY = {
    "plain": PLAIN,
    "no final line end": PLAIN.strip(),
    "old Mac line ends": PLAIN.replace("\n", "\r"),
    "declared delimiter": "sep=;\n" + european(PLAIN),
    "title and empty rows": "Plot 7; 2020;;\n;;\n" + european(PLAIN).replace("\n", "\n;;\n"),
    "indented": "".join(f",,{line}\n" for line in PLAIN.splitlines()),
    "row numbers": ",wavelength,tree,dry soil\n0,400,0.1,0.5\n1,500.5,0.2,0.25\n2,1600,0.35,0.125\n",
    "band and wavelength": "band,wl,tree,dry soil\n4,400,0.1,0.5\n5,500.5,0.2,0.25\n9,1600,0.35,0.125\n",
    "wavelength last": "tree,dry soil,wavelength\n0.1,0.5,400\n0.2,0.25,500.5\n0.35,0.125,1600\n",
    "units row": PLAIN.replace("soil\n", "soil\nnm,reflectance,reflectance\n"),
    "micrometres": "x,tree,dry soil\n0.4,0.1,0.5\n0.5005,0.2,0.25\n1.6,0.35,0.125\n",
    "percent cells": "nm,tree,dry soil\n400,10%,50%\n500.5,20%,25%\n1600,35%,12.5 %\n",
    "quoted commas": 'nm,tree,dry soil\n400,"0,1","0,5"\n"500,5","0,2","0,25"\n"1.600","0,35","0,125"\n',
    "spaces": '# nm tree "dry soil"\n400  0.1 0.5\n 500.5 0.2 0.25\n1600 0.35 0.125\n',
    "two wavelength columns": "nm,tree,nm,dry soil\n400,.1,1600,.125\n500.5,.2,400,.5\n1600,.35,500.5,.25\n",
    "spaces and decimal commas": 'nm tree "dry soil"\n400 0,1 0,5\n500,5 0,2 0,25\n1600 0,35 0,125\n',
    "footer": PLAIN + "\nMeasured in 2020\n",
    "by row": BY_ROW,
    "by row with a total": BY_ROW + "Total,0.6,0.45,0.475\n",
    "by row from R": BY_ROW.replace("400,500.5,1600", "X400,X500.5,X1600"),
    "by row with units": BY_ROW.replace("400,500.5,1600", "400 nm,500.5 nm,1600 nm"),
    "by row after numbers": "id,name,400,500.5,1600\n201,tree,.1,.2,.35\n202,dry soil,.5,.25,.125\n",
    "by row, transposed in Excel": BY_ROW.replace("name", "wavelength"),
    "long": "name,wavelength,reflectance\n"
    + "".join(
        f"{name},{nm},{value}\n"
        for name, spectrum in zip(("tree", "dry soil"), SPECTRA)
        for nm, value in zip(WAVELENGTHS, spectrum)
    ),
}


@pytest.mark.parametrize("content", SAME_LIBRARY.values(), ids=SAME_LIBRARY)
def test_every_layout_gives_the_same_library(read, content):
    library = read(content)
    assert library.names == ("tree", "dry soil")
    assert_allclose(library.wavelengths_nm, WAVELENGTHS)
    assert_allclose(library.spectra, SPECTRA)


@pytest.mark.parametrize(
    "content",
    [
        "band,soil1,soil2\n1,0.1,0.5\n2,0.2,0.25\n3,0.35,0.125\n",
        "band,soil1,soil2\nB1,0.1,0.5\nB2,0.2,0.25\nB3,0.35,0.125\n",
        "soil1,soil2\n0.1,0.5\n0.2,0.25\n0.35,0.125\n",
        "class,band_1,band_2,band_3\nsoil1,0.1,0.2,0.35\nsoil2,0.5,0.25,0.125\n",
        "soil1,0.1,0.2,0.35\nsoil2,0.5,0.25,0.125\n",
    ],
)
def test_tables_without_wavelengths_keep_their_band_order(read, content):
    library = read(content)
    assert (library.names, library.wavelengths_nm) == (("soil1", "soil2"), None)
    assert_allclose(library.spectra, SPECTRA)


def test_one_damaged_byte_does_not_change_the_encoding(read):
    feedback = Feedback()
    content = PLAIN.replace("tree", "forêt élevée").encode().replace(b"dry", b"d\xffy")
    assert read(content, feedback).names == ("forêt élevée", "d\ufffdy soil")
    assert "not UTF-8" in feedback.warnings[0]


def test_numbers_can_name_materials(read):
    assert read(PLAIN.replace("tree,dry soil", "1,2")).names == ("1", "2")
    assert read("band,210,311,512\n1,.1,.2,.3\n2,.3,.2,.1\n").names == ("210", "311", "512")
    assert read(BY_ROW.replace("tree", "007").replace("dry soil", "8")).names == ("007", "8")


def test_unsorted_wavelengths_need_no_heading(read):
    assert_allclose(read("class,900,400,700,500\na,.1,.2,.3,.4\n").wavelengths_nm, [900, 400, 700, 500])


@pytest.mark.parametrize(
    ("numbers", "expected"),
    [
        ((1, 2, 4), [0.1, 0.2, np.nan, 0.4]),
        ((0, 1, 3), [0.1, 0.2, np.nan, 0.4]),
        ((3, 1, 2), [0.2, 0.4, 0.1]),
        ((2, 3, 4), [0.1, 0.2, 0.4]),
    ],
)
def test_band_numbers_place_the_values_in_an_image_that_has_no_names(read, numbers, expected):
    library = read("band,a\n{},0.1\n{},0.2\n{},0.4\n".format(*numbers))
    assert_allclose(match_bands(library, len(expected), None, None, feedback=Feedback()).spectra, [expected])


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1252", "forêt"),
        ("cp1252", "Grünfläche"),
        ("cp1251", "Трава"),
        ("cp932", "アスファルト"),
        ("mac-roman", "Grün"),
        ("utf-16-le", "草地"),
        ("utf-16-be", "Łąka"),
    ],
)
def test_unmarked_encodings(read, encoding, name):
    feedback = Feedback()
    assert read(PLAIN.replace("tree", name).encode(encoding), feedback).names[0] == name
    assert bool(feedback.warnings) == (not encoding.startswith("utf"))


@pytest.mark.parametrize(("cell", "values"), [("1,234", [987, 1234]), ("1.234", [987, 1234])])
def test_a_thousands_separator_is_told_from_a_decimal_mark_with_a_warning(read, cell, values):
    feedback = Feedback()
    assert_allclose(read(f"nm;a\n400;987\n500;{cell}\n", feedback).spectra, [values])
    assert cell in feedback.warnings[0]
    assert_allclose(read(f"nm;a\n400;25{cell[1:]}\n500;{cell}\n").spectra, [[25.234, 1.234]])


@pytest.mark.parametrize("mark", ["", "NA", "#DIV/0!", "nan", "-9999", "-1.23e34", "inf"])
def test_missing_values_are_gaps(read, mark):
    assert_allclose(read(PLAIN.replace("0.25", mark)).spectra, [SPECTRA[0], [0.5, np.nan, 0.125]])


def test_zeros_are_gaps_only_where_every_spectrum_has_them(read):
    library = read("nm,a,b,shade\n400,0,0.1,0\n500,0,0,0\n600,0.2,0.3,0\n")
    assert_allclose(library.spectra, [[0, np.nan, 0.2], [0.1, np.nan, 0.3], [0, np.nan, 0]])


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (PLAIN.replace("400", "4OO"), "“4OO” among its bands at row 2"),
        ("soil,tree\n1600,100\n3000,200\n3500,100\n", "if it is a spectrum"),
        ("0.1,0.5\n0.3,0.2\n0.2,0.4\n", "each column was read as a spectrum"),
        ("nm,a,b\n400,0.1,\n500,0.2,\n", "no values were left out: b"),
    ],
)
def test_nothing_is_left_out_in_silence(read, content, warning):
    feedback = Feedback()
    read(content, feedback)
    assert warning in feedback.warnings[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("nm,tree\n", "holds no spectra"),
        (PLAIN.replace("0.25", "O.25"), "“O.25” among its values at row 3, column 3"),
        ("nm,a\n400,.1\n410,.1\n42O,.1\n430,.1\n", "“42O” among its bands at row 4, column 1"),
        ("id,400,410,,430\na,.1,.2,.1,.2\n", "among its bands at row 1, column 4"),
        (PLAIN[:-8], "cut short"),
        ('400\t"0.1 400"\t0.2\n500\t"0.3 500"\t0.4\n', "“0.1 400” among its values"),
        (PLAIN.replace(".", ","), "commas mark decimals"),
        (PLAIN + "# lidar_unmixing_format,2,\n", "newer LiDAR Unmixing"),
        ("band,a\n1,0.1\n2,0.2\n2,0.3\n", "repeats a band"),
        ("1," * 100_000 + "\n1" * 1000, "past the limit"),
        (PLAIN.replace("1600", "1.600"), "wavelength 1.6 beside 400"),
    ],
    ids=range(12),
)
def test_bad_tables_name_the_cause(read, content, message):
    with pytest.raises(LibraryError, match=message):
        read(content)


@given(
    spectra=st.integers(2, 9).flatmap(
        lambda bands: st.lists(st.lists(st.integers(1, 9999), min_size=bands, max_size=bands), min_size=1)
    ),
    delimiter=st.sampled_from(",;\t"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from([[], [["Survey of 3 May, 2021"], []]]),
    by_row=st.booleans(),
)
def test_any_way_that_excel_saves_a_table(read, spectra, delimiter, decimal, encoding, title, by_row):
    values = np.array(spectra) / 10000
    wavelengths = 900.25 + 50 * np.arange(values.shape[1])
    names = [f'pré; "{number}", sec' for number in range(len(values))]
    lines = [
        [name, *(f"{value:g}".replace(".", decimal) for value in line)]
        for name, line in zip(["wavelength", *names], [wavelengths, *values])
    ]
    stream = io.StringIO()
    csv.writer(stream, delimiter=delimiter).writerows([*title, *(lines if by_row else zip(*lines))])
    library = read(stream.getvalue().encode(encoding))
    assert library.names == tuple(names)
    assert_allclose(library.wavelengths_nm, wavelengths)
    assert_allclose(library.spectra, values)


@given(st.lists(st.sampled_from([*',,;\t \n\n\n"#', "nm", "band", "a", "1", "2", "400", "500", "0.5", "-1"])))
def test_any_text_gives_a_consistent_library_or_a_library_error(read, pieces):
    try:
        library = read(codecs.BOM_UTF8 + "".join(pieces).encode())
    except LibraryError as error:
        assert str(error).startswith("plot.csv ")
    else:
        assert len(library.names) == len(library.spectra) > 0
