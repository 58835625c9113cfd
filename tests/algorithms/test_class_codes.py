"""Class names wherever they are kept, code 0, and values that are no fractions."""

import json
from pathlib import Path

import numpy as np
import pytest
from map_files import MapFiles, point
from osgeo import gdal, ogr
from qgis.core import (
    QgsColorRampShader,
    QgsProcessingException,
    QgsRasterLayer,
    QgsRasterShader,
    QgsSingleBandPseudoColorRenderer,
)
from qgis.PyQt.QtGui import QColor

NAMES = ["tree", "prés", "bare soil"]
BANDS = np.random.default_rng(0).integers(0, 3, (6, 8))
EXACT = (np.arange(3)[:, None, None] == BANDS).astype(float)
CODES = np.array([30, 10, 20])  # of each band
TYPES = {int: gdal.GFT_Integer, float: gdal.GFT_Real, str: gdal.GFT_String}


@pytest.fixture
def files(tmp_path):
    return MapFiles(tmp_path)


@pytest.fixture
def assess(run, files):
    return lambda **given: run("assessaccuracy", **{"INPUT": files.raster(EXACT, NAMES), **given})


def is_exact(results):
    return (results["RMSE_W"], results["PIXELS"], results["warnings"]) == (0, BANDS.size, [])


def add_table(path, columns, usages=(), first_code=None):
    table = gdal.RasterAttributeTable()
    for at, (heading, cells) in enumerate(columns.items()):
        table.CreateColumn(heading, TYPES[type(cells[0])], dict(usages).get(heading, gdal.GFU_Generic))
        for row, cell in enumerate(cells):
            table.SetValueAsString(row, at, str(cell))
    if first_code:
        table.SetLinearBinning(first_code, 1)
    dataset = gdal.Open(path, gdal.GA_Update)
    dataset.GetRasterBand(1).SetDefaultRAT(table)
    return path


def add_dbf(path, columns, encoding="UTF-8"):
    table = ogr.GetDriverByName("ESRI Shapefile").CreateDataSource(f"{path}.vat.dbf")
    layer = table.CreateLayer("vat", geom_type=ogr.wkbNone, options=[f"ENCODING={encoding}"])
    for heading, cells in columns.items():
        layer.CreateField(ogr.FieldDefn(heading, {int: 0, float: 2, str: 4}[type(cells[0])]))
    for cells in zip(*columns.values()):
        feature = ogr.Feature(layer.GetLayerDefn())
        for at, cell in enumerate(cells):
            feature.SetField(at, cell)
        layer.CreateFeature(feature)
    return path


@pytest.mark.parametrize("add", [add_table, add_dbf])
@pytest.mark.parametrize(
    "columns",
    [
        {"OID": [0, 1, 2], "Value": [30, 10, 20], "Count": [5.0, 6.0, 7.0], "Class_Name": NAMES},
        {"Colour": ["#00ff00", "#ff0000", "#0000ff"], "Descr": NAMES, "VALUE": [30.0, 10.0, 20.0]},
        {"ID": [30, 10, 20], "Class": ["forest", "meadow", "field"], "Group": NAMES},
        {"lc_2020": [30, 10, 20], "Count": [1, 2, 3], "what": NAMES},
        {"ValueMin": [25, 5, 15], "ValueMax": [34, 14, 24], "Class": NAMES},
    ],
)
def test_a_tables_columns_are_chosen_by_use_and_content(assess, files, add, columns):
    assert is_exact(assess(REFERENCE=add(files.classes(CODES[BANDS]), columns)))


def test_tables_whose_codes_are_marked_or_are_their_rows(assess, files):
    columns = {"Value": [1, 2, 3], "x": [30, 10, 20], "y": NAMES}
    assert is_exact(assess(REFERENCE=add_table(files.classes(CODES[BANDS]), columns, {"x": gdal.GFU_MinMax})))
    columns = {"Histogram": [9, 8, 7], "Class_Names": NAMES[::-1]}
    assert is_exact(assess(REFERENCE=add_table(files.classes(2 - BANDS), columns)))
    assert is_exact(assess(REFERENCE=add_table(files.classes(7 - BANDS), columns, first_code=5)))


def test_a_dbf_that_does_not_state_its_encoding_or_is_damaged(assess, files):
    labels = add_dbf(files.classes(CODES[BANDS]), {"Value": [30, 10, 20], "Name": NAMES}, "CP1252")
    Path(f"{labels}.vat.cpg").unlink()
    assert is_exact(assess(REFERENCE=labels))
    Path(f"{labels}.vat.dbf").write_bytes(b"cut short")
    with pytest.raises(QgsProcessingException, match=r"cannot be read .*vat\.dbf"):
        assess(REFERENCE=labels)


def test_names_in_metadata_a_colour_map_or_a_style(assess, files):
    flags = {"flag_values": "{30,10,20}", "flag_meanings": "tree prés bare_soil"}
    for metadata in (flags, {"legend": "30  Tree\n10  Prés\n20  Bare soil"}):
        assert is_exact(assess(REFERENCE=files.classes(CODES[BANDS], metadata=metadata)))

    labels = files.classes(CODES[BANDS])
    lines = [f"{code} 0 128 0 255 {name}\r\n" for code, name in zip(CODES, NAMES)]
    Path(labels).with_suffix(".clr").write_bytes("".join(lines).encode("cp1252"))
    assert is_exact(assess(REFERENCE=labels))

    layer, shader = QgsRasterLayer(files.classes(CODES[BANDS])), QgsRasterShader()
    ramp = QgsColorRampShader()
    ramp.setColorRampType("EXACT")
    ramp.setColorRampItemList([ramp.ColorRampItem(c, QColor("red"), n) for c, n in zip(CODES, NAMES)])
    shader.setRasterShaderFunction(ramp)
    layer.setRenderer(QgsSingleBandPseudoColorRenderer(layer.dataProvider(), 1, shader))
    assert is_exact(assess(REFERENCE=layer))


def test_pairs_may_name_the_classes_of_any_column_and_several_codes_at_once(assess, files):
    columns = {"Value": [30, 10, 20, 40], "Name": [*"abcd"], "Form": ["wood", "herb", "rock", "wood"]}
    codes = np.where((BANDS == 0) & (np.arange(8) > 3), 40, CODES[BANDS])
    labels = add_dbf(files.classes(codes), columns)
    assert is_exact(assess(REFERENCE=labels, PAIRS="tree = wood; prés = herb; bare soil = rock"))


@pytest.mark.parametrize("names", ["", ["lyr.1", "lyr.2", "lyr.3"]])
def test_bands_without_names_are_no_materials_names(assess, files, names):
    results = assess(INPUT=files.raster(EXACT, names), REFERENCE=files.raster(BANDS + 1, names))
    assert results["RMSE_W"] == 0 and "in order" in results["warnings"][0]


def test_codes_count_from_0_where_the_map_agrees_better_so(assess, files):
    rows = [(point(c + 0.5, r + 0.5), {"class": int(code)}) for (r, c), code in np.ndenumerate(BANDS)]
    for reference in ({"REFERENCE": files.classes(BANDS)}, {"SAMPLES": files.features(rows)}):
        results = assess(**reference)
        assert (results["RMSE_W"], results["PIXELS"]) == (0, BANDS.size)
        assert "Code 0 is taken for a class" in results["warnings"][0]
    results = assess(REFERENCE=files.classes((BANDS + 1) % 3))  # the last material was not labelled
    assert (results["RMSE_W"], results["PIXELS"]) == (0, np.sum(BANDS < 2))


def test_a_code_0_with_a_name_is_a_class(assess, files):
    labels = files.classes(BANDS, categories=NAMES)
    assert is_exact(assess(REFERENCE=labels))
    assert assess(INPUT=files.raster(EXACT, ""), REFERENCE=labels)["PIXELS"] == BANDS.size


@pytest.mark.parametrize("categories", [None, ["no tree", "tree"], ["Background", "Trees"]])
def test_a_mask_of_one_material_counts_its_false_finds(assess, files, categories):
    too_much = files.raster(BANDS < 2, ["tree"])
    results = assess(INPUT=too_much, REFERENCE=files.classes(BANDS == 0, categories=categories, nodata=255))
    assert results["RMSE_W"] == pytest.approx(np.sqrt(np.mean(BANDS == 1)))
    assert (results["PIXELS"], results["WRONG_DOMINANT"], results["warnings"]) == (BANDS.size, None, [])


def test_a_mask_for_one_of_several_materials_or_with_its_0_as_nodata(assess, files):
    assert assess(REFERENCE=files.classes(BANDS == 1), MATERIAL="prés")["PIXELS"] == BANDS.size
    results = assess(INPUT=files.raster(EXACT[0], ["tree"]), REFERENCE=files.classes(BANDS == 0, nodata=0))
    assert "goes unseen" in results["warnings"][-1]


def test_a_map_of_named_classes_can_be_assessed(assess, files):
    codes = BANDS + 1
    codes[0], codes[1], codes[2] = 0, 4, codes[2] % 3 + 1  # unclassified, shade, and wrong
    results = assess(
        INPUT=files.classes(codes, categories=["unclassified", *NAMES, "shade"]),
        REFERENCE=files.raster(EXACT, NAMES),
    )
    assert (results["WRONG_DOMINANT"], results["PIXELS"], results["warnings"]) == (0.25, 32, [])


def test_labels_that_differ_by_a_full_stop_are_pointed_out(assess, files):
    rows = [(point(0.5, 0.5), {"class": name}) for name in ("tree", "tree.")]
    assert "“tree.” differ from “tree”" in assess(SAMPLES=files.features(rows))["warnings"][0]
    twins = files.raster(EXACT, ["grass", "grass.", "soil"])
    assert "“grass” and “grass.”" in assess(INPUT=twins, REFERENCE=twins)["warnings"][0]


@pytest.mark.parametrize(
    "fill", [(-1, -1, -1), (-99, 0, 0), (255, 255, 255), (-0.01, -0.01, -0.01), (0.5, 9999, 0.5)]
)
def test_undeclared_fill_is_no_cover(run, assess, files, fill):
    values = EXACT.copy()
    values[:, 0] = np.array(fill)[:, None]
    filled = files.raster(values, NAMES)
    shares = json.loads(run("coverperzone", INPUT=filled, OUTPUT="memory:")["SHARES"])
    assert list(shares.values()) == pytest.approx(EXACT[:, 1:].mean(axis=(1, 2)), abs=1e-4)
    assert assess(REFERENCE=filled)["PIXELS"] == BANDS[1:].size


def test_overshoot_is_clipped_and_other_values_are_refused(assess, files):
    results = assess(REFERENCE=files.raster(1.2 * EXACT - 0.1, NAMES))
    assert results["RMSE_W"] == 0 and "below 0 or above 1" in results["warnings"][0]
    sparse_percent = 40.0 * (np.arange(48).reshape(6, 8) == 5)  # whose mean could be a fraction
    with pytest.raises(QgsProcessingException, match=r"holds the value 40; .* not percentages"):
        assess(INPUT=files.raster(sparse_percent, ["tree"]), REFERENCE=files.raster(EXACT, NAMES))
