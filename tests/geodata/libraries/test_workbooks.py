"""Libraries as Excel and OpenDocument workbooks."""

import zipfile

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose
from osgeo import gdal

from lidar_unmixing.core.errors import LibraryError
from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.geodata.libraries import read_library

SPECTRA = [[0.1, 0.1, 0.35], [0.5, 0.25, 0.125]]


def read(path):
    return read_library(path, feedback=Feedback())


def element(tag, attributes, content=""):
    return f"<table:{tag} {attributes}>{content}</table:{tag}>"


def text(content, more=""):
    return element("table-cell", f'office:value-type="string" {more}', f"<text:p>{content}</text:p>")


def number(value, more=""):
    """Shown rounded and with a comma, as in a German LibreOffice."""
    shown = f"<text:p>{value:.1f}</text:p>".replace(".", ",")
    return element("table-cell", f'office:value-type="float" office:value="{value}" {more}', shown)


def row(*cells, repeats=1):
    to_the_edge = element("table-cell", 'table:number-columns-repeated="16380"')
    return element("table-row", f'table:number-rows-repeated="{repeats}"', "".join(cells) + to_the_edge)


def sheet(*rows, style="shown"):
    to_the_end = row(repeats=1048000)
    return element("table", f'table:name="{style}" table:style-name="{style}"', "".join(rows) + to_the_end)


def ods(folder, *sheets):
    hidden = '<style:style style:name="hidden"><style:table-properties table:display="false"/></style:style>'
    with zipfile.ZipFile(folder / "book.ods", "w") as book:
        book.writestr(
            "content.xml", f"<office:document-content>{hidden}{''.join(sheets)}</office:document-content>"
        )
    return folder / "book.ods"


HEADER = row(text("name"), *map(number, (400, 500, 600)))
SOIL = row(text("dry<text:s/>soil"), *map(number, SPECTRA[1]))


@pytest.mark.parametrize("ending", ["ods", "xlsx"])
def test_a_workbook_that_gdal_saved(tmp_path, ending):
    (tmp_path / "a.csv").write_text("nm,forêt,soil\n400,0.1,0.5\n500,0.1,0.25\n600,0.35,0.125\n", "utf-8")
    source = gdal.OpenEx(str(tmp_path / "a.csv"), open_options=["AUTODETECT_TYPE=YES"])
    gdal.VectorTranslate(str(tmp_path / f"a.{ending}"), source, format=ending.upper())
    library = read(tmp_path / f"a.{ending}")
    assert library.names == ("forêt", "soil")
    assert_allclose(library.wavelengths_nm, [400, 500, 600])
    assert_allclose(library.spectra, SPECTRA)


def test_ods_with_repeats_comments_and_a_hidden_sheet(tmp_path):
    commented = text("tree").replace(
        "<text:p>", "<office:annotation><text:p>?</text:p></office:annotation><text:p>"
    )
    tree = row(commented, number(0.1, 'table:number-columns-repeated="2"'), number(0.35), repeats=2)
    library = read(ods(tmp_path, sheet(HEADER, SOIL, style="hidden"), sheet(HEADER, tree, SOIL)))
    assert library.names == ("tree", "tree", "dry soil")
    assert_allclose(library.spectra, [SPECTRA[0], *SPECTRA])


def test_ods_errors_give_the_sheets_own_row(tmp_path):
    mistyped = row(text("tree"), number(0.1), text("O.2"), number(0.3))
    with pytest.raises(LibraryError, match=r"“O\.2” among its values at row 6, column 3"):
        read(ods(tmp_path, sheet(row(repeats=3), HEADER, SOIL, mistyped)))


def test_ods_that_is_cut_short_or_repeats_without_end(tmp_path):
    path = ods(
        tmp_path, sheet(HEADER, row(number(0.1, 'table:number-columns-repeated="999999999"'), repeats=10**9))
    )
    with pytest.raises(LibraryError, match="past the limit"):
        read(path)
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(LibraryError, match="damaged"):
        read(path)


def test_a_merged_name_holds_for_each_of_its_rows(tmp_path):
    title = row(text("Survey", 'table:number-columns-spanned="4"'))
    first = row(text("tree", 'table:number-rows-spanned="2"'), *map(number, SPECTRA[0]))
    second = row("<table:covered-table-cell/>", *map(number, SPECTRA[1]))
    book = openpyxl.Workbook()
    for cells in (["Survey"], [], ["name", 400, 500, 600], ["tree", *SPECTRA[0]], [None, *SPECTRA[1]]):
        book.active.append(cells)
    book.active.merge_cells("A1:D1")
    book.active.merge_cells("A4:A5")
    book.save(tmp_path / "book.xlsx")
    for path in (tmp_path / "book.xlsx", ods(tmp_path, sheet(title, row(), HEADER, first, second))):
        library = read(path)
        assert (library.names, list(library.attributes)) == (("tree", "tree"), ["name"])
        assert_allclose(library.spectra, SPECTRA)


def test_merged_headings_above_means_and_deviations(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Wavelength", "tree", None, "soil"])
    book.active.append([None, "Mean", "SD", "Mean", "SD"])
    for nm, tree, soil in zip((400, 500, 600), *SPECTRA):
        book.active.append([nm, tree, tree / 10, soil, soil / 10])
    for cells in ("A1:A2", "B1:C1", "D1:E1"):
        book.active.merge_cells(cells)
    book.save(tmp_path / "book.xlsx")
    library = read(tmp_path / "book.xlsx")
    assert library.names == ("tree", "soil")
    assert_allclose(library.spectra, SPECTRA)


def test_a_workbook_gives_its_sheet_of_spectra_however_wide(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Spectra")
    values = np.linspace(0.1, 0.6, 2151)
    for row in (["Survey"], [], [None, "name", *range(350, 2501)], [None, "forêt <1>", *values]):
        sheet.append(row)
    sheet["D4"], sheet["E4"] = "#N/A", None
    values[1:3] = np.nan
    book.save(tmp_path / "book.xlsx")
    library = read_library(tmp_path / "book.xlsx", feedback=Feedback())
    assert library.names == ("forêt <1>",)
    assert_allclose(library.wavelengths_nm, np.arange(350, 2501))
    assert_allclose(library.spectra, [values])
    (tmp_path / "book.xlsx").write_bytes((tmp_path / "book.xlsx").read_bytes()[:-200])
    with pytest.raises(LibraryError, match="damaged"):
        read_library(tmp_path / "book.xlsx", feedback=Feedback())
