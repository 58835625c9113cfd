"""Tables that are easily misread, judged by the fractions that they give."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from osgeo import gdal
from satellite_files import OLI

BANDS = ("B1", "B2", "B3", "B5", "B4")
SPECTRA = {"tree": [0.03, 0.08, 0.05, 0.47, 0.2], "soil": [0.14, 0.16, 0.19, 0.22, 0.21]}
TREE_SHARE = np.linspace(0, 1, 16).reshape(4, 4)
BY_BAND = list(zip(BANDS, *SPECTRA.values()))

TABLES = {
    "bands in the image's order": [("band", "tree", "soil"), *BY_BAND],
    "bands in another order": [("band", "tree", "soil"), *sorted(BY_BAND)],
    "row numbers": [
        ("system:index", *BANDS, "class"),
        *((row, *values, name) for row, (name, values) in enumerate(SPECTRA.items())),
    ],
    "deviations": [("band", "tree", "soil", "tree_sd", "soil_sd"), *((*row, 0.011, 0.02) for row in BY_BAND)],
    "long": [
        ("material", "replicate", "band", "reflectance"),
        *((name, rep, *pair) for name in SPECTRA for rep in (1, 2) for pair in zip(BANDS, SPECTRA[name])),
    ],
}


@pytest.fixture
def unmix(run, tmp_path):
    cube = np.tensordot(np.transpose(list(SPECTRA.values())), [TREE_SHARE, 1 - TREE_SHARE], 1)
    image = gdal.GetDriverByName("GTiff").Create(str(tmp_path / "image.tif"), 4, 4, 5, gdal.GDT_Float32)
    for number, (name, plane) in enumerate(zip(BANDS, cube), start=1):
        image.GetRasterBand(number).WriteArray(plane)
        image.GetRasterBand(number).SetDescription(name)
    image = None

    def unmix(rows):
        (tmp_path / "table.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        files = {"INPUT": "image.tif", "ENDMEMBERS": "table.csv", "OUTPUT": "out.tif"}
        results = run("unmix", SCHEME="fcls", **{name: tmp_path / file for name, file in files.items()})
        assert_allclose(gdal.Open(results["OUTPUT"]).ReadAsArray(), [TREE_SHARE, 1 - TREE_SHARE], atol=1e-4)
        return results["warnings"]

    return unmix


@pytest.mark.parametrize("rows", TABLES.values(), ids=TABLES)
def test_the_fractions_are_right(unmix, rows):
    assert not unmix(rows)


def test_a_lost_decimal_point_is_named_and_costs_only_its_band(unmix):
    warnings = unmix([("band", "tree", "soil"), BY_BAND[0], ("B2", 0.08, 160), *BY_BAND[2:]])
    assert "160 for “soil” in band B2 (row 3, column 3)" in warnings[0]


def test_names_that_differ_by_a_full_stop_are_pointed_out(run, tmp_path):
    library = OLI.write_library(tmp_path)
    library.write_text(library.read_text().replace("a,b,c", "grass,grass.,soil"))
    results = run(
        "unmix", INPUT=OLI.write(tmp_path / "a.tif"), ENDMEMBERS=library, OUTPUT=tmp_path / "out.tif"
    )
    assert "“grass” and “grass.” differ only in punctuation" in results["warnings"][0]
