import csv
import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsRasterLayer, QgsVectorLayer
from report_pages import Page

AWKWARD = ["<script>alert(1)</script>", "\"a\" & 'b' $(id) {0}", "=1+1", "草地 عشب", "</td><img src=x>"]


@pytest.fixture
def report(run, town, tmp_path):
    def report(**parameters):
        outputs = {"OUTPUT": tmp_path / "out.tif", "REPORT": tmp_path / "report.html"}
        results = run("unmix", **{**town["scene"], "SCHEME": "fcls", **outputs, **parameters})
        return results, Page(results["REPORT"])

    return report


def test_the_page_is_complete_and_needs_no_other_file(report, town, tmp_path):
    scaled = gdal.Translate(str(tmp_path / "scaled.tif"), town["OUTPUT"], scaleParams=[[0, 1, 0, 10000]])
    del scaled
    results, page = report(INPUT=tmp_path / "scaled.tif")
    pictures = page.pictures()
    assert list(pictures) == [
        "Dominant material",
        "True colour",
        "Blend of materials",
        *("roof", "road", "tree", "grass", "soil"),
        "Residual",
    ]
    assert {(picture.width(), picture.height()) for picture in pictures.values()} == {(56, 48)}
    assert not any("href" in attributes for _, attributes in page.elements)
    assert sum(attributes.get("class") == "spectrum" for _, attributes in page.elements) == 5
    assert page.after("Converged") == ["yes"]
    assert float(*page.after("Mean residual, in reflectance")) == pytest.approx(
        results["MEAN_RMSE"], rel=0.05
    )
    assert any("IMAGE_SCALE" in text for text in page.texts), "the guessed scale is told"
    assert not (tmp_path / "residual.tif").exists()


@pytest.mark.parametrize(
    ("crs", "corners", "pixel_m2"),
    [
        ("EPSG:32631", [500000, 4800096, 500112, 4800000], 4),
        ("EPSG:2227", [6561666, 1640896, 6562226, 1640416], 9.29),  # ten feet
        ("EPSG:3857", [0, 8400218, 560, 8399738], 25.08),  # at 60° north
        ("EPSG:4326", [0, 0.0048, 0.0056, 0], 123.09),
    ],
)
def test_areas_are_true_in_any_crs(report, town, tmp_path, crs, corners, pixel_m2):
    gdal.Translate(str(tmp_path / "moved.tif"), town["OUTPUT"], outputSRS=crs, outputBounds=corners)
    results, page = report(INPUT=tmp_path / "moved.tif", DSM=None)
    grass_pixels = gdal.Open(results["OUTPUT"]).ReadAsArray()[3].sum()
    hectares = 48 * 56 * pixel_m2 / 1e4
    assert float(page.after("grass", 2)[1]) == pytest.approx(grass_pixels * pixel_m2 / 1e4, abs=hectares / 60)
    assert float(*page.after("Total")) == pytest.approx(hectares, rel=0.02)
    assert page.map_width_m() == pytest.approx(56 * pixel_m2**0.5, rel=0.005)


def test_a_map_in_degrees_is_not_stretched(report, town, tmp_path):
    corners = [0, 60.0024, 0.0056, 59.9976]
    gdal.Translate(str(tmp_path / "north.tif"), town["OUTPUT"], outputSRS="EPSG:4326", outputBounds=corners)
    page = report(INPUT=tmp_path / "north.tif", DSM=None)[1]
    assert page.map_width_m() == pytest.approx(312.5, rel=0.005)
    assert page.first_number("img", "aspect-ratio") == pytest.approx(312.5 / 534.8, rel=0.005)


def test_cover_has_shade_divided_out_and_shade_apart(report, run, town, tmp_path):
    gdal.Translate(str(tmp_path / "wide.tif"), town["OUTPUT"], srcWin=[-600, 0, 656, 48], noData=-1)
    results, page = report(INPUT=tmp_path / "wide.tif", ADD_SHADE=True, NORMALISED=tmp_path / "lit.tif")
    lit, shaded = (
        np.nanmean(gdal.Open(results[name]).ReadAsArray(), (1, 2)) for name in ("NORMALISED", "OUTPUT")
    )
    assert shaded[5] > 0.03
    assert page.after("grass", 2) == [f"{lit[3]:.0%}", f"{lit[3] * 48 * 56 / 1e4:.3f}"]
    assert f"Shade ({shaded[5]:.0%} of the image)" in page.text
    assert page.texts.index("shade") > page.texts.index("Total")
    zones = run("coverperzone", INPUT=results["OUTPUT"], OUTPUT="TEMPORARY_OUTPUT")
    assert page.after("grass") == [f"{json.loads(zones['SHARES'])['grass']:.0%}"]


def test_uncertainty_is_mapped_and_gives_each_cover_an_interval(report, run, tmp_path):
    results, page = report(ADD_SHADE=True, UNCERTAINTY=tmp_path / "errors.tif")
    assert [name for name in page.pictures() if name.startswith("Error of")] == [
        f"Error of {name}" for name in ("roof", "road", "tree", "grass", "soil")
    ]
    maps = {"INPUT": results["OUTPUT"], "UNCERTAINTY": results["UNCERTAINTY"]}
    zones = QgsVectorLayer(run("coverperzone", **maps, OUTPUT=tmp_path / "cover.gpkg")["OUTPUT"])
    whole = next(zones.getFeatures())
    low, high = np.floor(100 * whole["grass_low"]), np.ceil(100 * whole["grass_high"])
    assert page.after("grass", 2)[1] == f"{low:.0f}–{high:.0f}%"
    assert "probably within" in page.text


def test_no_problem_is_reported_in_none_of_the_map(report, town, tmp_path):
    image = gdal.Translate(
        str(tmp_path / "even.tif"), town["OUTPUT"], srcWin=[0, 0, 1, 1], width=50, height=50
    )
    image.FlushCache()
    assert "No part of the map fits far worse" in report(INPUT=tmp_path / "even.tif")[1].text
    image.WriteArray(np.linspace(0.9, 0.1, 224, dtype=np.float32).reshape(-1, 1, 1), 30, 10)
    del image
    assert "in < 1% of the map" in report(INPUT=tmp_path / "even.tif")[1].text


def test_the_worst_fit_is_where_a_material_is_missing(report, town, tmp_path):
    image = gdal.Translate(str(tmp_path / "tarp.tif"), town["OUTPUT"])
    image.WriteArray(np.linspace(0.9, 0.1, 224, dtype=np.float32).reshape(-1, 1, 1), 30, 10)
    del image
    _, page = report(INPUT=tmp_path / "tarp.tif")
    assert page.after("Map x, y", 3)[2] == "500030.5, 4799989.5"


def test_a_wide_image_and_a_single_pixel_both_fit(report, town, tmp_path):
    gdal.Translate(str(tmp_path / "wide.tif"), town["OUTPUT"], width=1300, height=5)
    assert {(p.width(), p.height()) for p in report(INPUT=tmp_path / "wide.tif")[1].pictures().values()} == {
        (650, 3),
        (217, 1),
    }
    assert report(EXTENT="500000,500001,4799999,4800000", SELECT="tree")[1].after("tree") == ["100%"]


def test_temporary_files_show_no_folder(report, run, town):
    found = run("extractendmembers", INPUT=town["OUTPUT"], COUNT=3, OUTPUT="TEMPORARY_OUTPUT")["OUTPUT"]
    results, page = report(ENDMEMBERS=found, OUTPUT="TEMPORARY_OUTPUT", REPORT="TEMPORARY_OUTPUT")
    assert "processing_" in found and "processing_" not in page.text
    assert (
        f"ENDMEMBERS={Path(found).name}" in page.text
        and f"OUTPUT={Path(results['OUTPUT']).name}" in page.text
    )


def test_awkward_names_stay_text_and_the_command_repeats_the_run(report, run, qgis_process, town, tmp_path):
    rows = list(csv.reader(Path(town["OUTPUT_LIBRARY"]).read_text(encoding="utf-8-sig").splitlines()))
    library = tmp_path / "it's $HOME.csv"
    with library.open("w", newline="", encoding="utf-8") as stream:
        csv.writer(stream).writerows([[rows[0][0], *AWKWARD], *rows[1:]])
    extent = "500004,500040,4799970,4799999 [EPSG:32631]"
    results, page = report(
        ENDMEMBERS=library,
        CLASSES=tmp_path / "classes.tif",
        EXTENT=extent,
        SCHEME="w-DSM",
        LAMBDA=0.02,
        SIGMA_HEIGHT=1e-5,
    )
    assert set(AWKWARD) <= set(page.texts) & set(page.pictures())
    assert "script" not in {tag for tag, _ in page.elements}
    classes = QgsRasterLayer(results["CLASSES"])
    legend = classes.renderer().legendSymbologyItems()
    assert [name for name, _ in legend] == AWKWARD
    table = run(
        "assessaccuracy", INPUT=results["OUTPUT"], REFERENCE=results["OUTPUT"], OUTPUT=tmp_path / "errors.csv"
    )
    cells = [row[0] for row in csv.reader(Path(table["OUTPUT"]).read_text(encoding="utf-8-sig").splitlines())]
    assert cells[1:] == [name.replace("=1", "'=1") for name in AWKWARD]

    first = gdal.Open(results["OUTPUT"]).ReadAsArray()
    Path(results["OUTPUT"]).unlink()
    words = shlex.split(page.after("Repeat this run")[0].replace("\\\n", ""))
    assert words[:4] == ["qgis_process", "run", "lidarunmixing:unmix", "--"]
    qgis_process("unmix", **dict(word.split("=", 1) for word in words[4:]))
    np.testing.assert_allclose(gdal.Open(results["OUTPUT"]).ReadAsArray(), first, atol=1e-4)
