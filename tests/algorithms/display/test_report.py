import base64
import csv
import json
import shlex
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsRasterLayer, QgsVectorLayer
from qgis.PyQt.QtGui import QImage

AWKWARD = ["<script>alert(1)</script>", "\"a\" & 'b' $(id) {0}", "=1+1", "草地 عشب", "</td><img src=x>"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.elements, self.texts = [], []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.append(text)

    def after(self, text, count=1):
        """What follows the first `text` in a table."""
        start = self.texts.index(text, self.texts.index("Area per material")) + 1
        return self.texts[start : start + count]

    def pictures(self):
        return {
            attributes["alt"]: QImage.fromData(base64.b64decode(attributes["src"].partition(";base64,")[2]))
            for tag, attributes in self.elements
            if tag == "img"
        }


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
        "True colour",
        "Blend of materials",
        "Dominant material",
        *("roof", "road", "tree", "grass", "soil"),
        "Residual",
    ]
    assert {(picture.width(), picture.height()) for picture in pictures.values()} == {(56, 48)}
    assert not any("href" in attributes for _, attributes in page.elements)
    assert sum(attributes.get("class") == "spectrum" for _, attributes in page.elements) == 5
    assert page.after("Converged") == ["yes"]
    assert float(*page.after("Mean residual, in reflectance")) == pytest.approx(
        results["MEAN_RMSE"], rel=0.01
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
    assert float(page.after("grass", 3)[2].replace(",", "")) == pytest.approx(
        grass_pixels * pixel_m2, rel=0.003
    )


def test_cover_has_shade_divided_out_and_shade_apart(report, run, town, tmp_path):
    gdal.Translate(str(tmp_path / "wide.tif"), town["OUTPUT"], srcWin=[-600, 0, 656, 48], noData=-1)
    results, page = report(INPUT=tmp_path / "wide.tif", ADD_SHADE=True, NORMALISED=tmp_path / "lit.tif")
    lit, shaded = (
        np.nanmean(gdal.Open(results[name]).ReadAsArray(), (1, 2)) for name in ("NORMALISED", "OUTPUT")
    )
    assert shaded[5] > 0.03
    assert page.after("grass", 2) == [f"{lit[3]:.1%}", f"{lit[3] * 48 * 56:,.0f}"]
    assert page.after("Mean fraction", 12)[1::2] == [f"{share:.1%}" for share in shaded]
    assert page.texts.index("With shade") < page.texts.index("shade") < page.texts.index("Maps")
    zones = run("coverperzone", INPUT=results["OUTPUT"], OUTPUT="TEMPORARY_OUTPUT")
    assert page.after("grass") == [f"{json.loads(zones['SHARES'])['grass']:.1%}"]


def test_uncertainty_is_mapped_and_gives_each_cover_an_interval(report, run, tmp_path):
    results, page = report(ADD_SHADE=True, UNCERTAINTY=tmp_path / "errors.tif")
    assert [name for name in page.pictures() if name.startswith("Error of")] == [
        f"Error of {name}" for name in ("roof", "road", "tree", "grass", "soil")
    ]
    maps = {"INPUT": results["OUTPUT"], "UNCERTAINTY": results["UNCERTAINTY"]}
    zones = QgsVectorLayer(run("coverperzone", **maps, OUTPUT=tmp_path / "cover.gpkg")["OUTPUT"])
    whole = next(zones.getFeatures())
    error = np.sqrt(np.mean(gdal.Open(results["UNCERTAINTY"]).ReadAsArray()[3] ** 2))
    assert page.after("grass", 3)[1:] == [
        f"{whole['grass_low']:.1%} to {whole['grass_high']:.1%}",
        f"± {error:.2f}",
    ]
    assert not any("ask for the output" in text for text in page.texts)


def test_no_problem_is_reported_in_none_of_the_map(report, town, tmp_path):
    image = gdal.Translate(
        str(tmp_path / "even.tif"), town["OUTPUT"], srcWin=[0, 0, 1, 1], width=50, height=50
    )
    image.FlushCache()
    verdict = report(INPUT=tmp_path / "even.tif")[1].after("Where the fit is poor")
    assert verdict == ["No part of the map fits far worse than the rest."]
    image.WriteArray(np.linspace(0.9, 0.1, 224, dtype=np.float32).reshape(-1, 1, 1), 30, 10)
    del image
    assert "in < 0.1% of the map" in report(INPUT=tmp_path / "even.tif")[1].after("Where the fit is poor")[0]


def test_the_worst_fit_is_where_a_material_is_missing(report, town, tmp_path):
    image = gdal.Translate(str(tmp_path / "tarp.tif"), town["OUTPUT"])
    image.WriteArray(np.linspace(0.9, 0.1, 224, dtype=np.float32).reshape(-1, 1, 1), 30, 10)
    del image
    _, page = report(INPUT=tmp_path / "tarp.tif")
    assert page.after("Map x, y", 3)[2] == "500030.5, 4799989.5"


def test_a_wide_image_and_a_single_pixel_both_fit(report, town, tmp_path):
    gdal.Translate(str(tmp_path / "wide.tif"), town["OUTPUT"], width=1300, height=5)
    assert {(p.width(), p.height()) for p in report(INPUT=tmp_path / "wide.tif")[1].pictures().values()} == {
        (434, 2),
        (217, 1),
    }
    assert report(EXTENT="500000,500001,4799999,4800000", SELECT="tree")[1].after("tree") == ["100.0%"]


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
