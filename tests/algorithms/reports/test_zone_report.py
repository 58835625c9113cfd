import json
import shlex

import numpy as np
import pytest
from map_files import NORTH, WEST, MapFiles, box
from osgeo import gdal
from qgis.core import QgsPalettedRasterRenderer
from qgis.PyQt.QtGui import QColor
from report_pages import Page

NAMES = ["tree", "grass", "roof"]
# Tree in the north-west quarter, roof in the east half, and a mixture in the rest.
FRACTIONS = np.ones((3, 40, 60), np.float32) * np.reshape([0.25, 0.75, 0], (3, 1, 1))
FRACTIONS[:, :20, :30], FRACTIONS[:, :, 30:] = (
    np.reshape([1, 0, 0], (3, 1, 1)),
    np.reshape([0, 0, 1], (3, 1, 1)),
)


@pytest.fixture
def files(tmp_path):
    return MapFiles(tmp_path)


@pytest.fixture
def report(run, files, tmp_path):
    def report(zones=(), **parameters):
        values = {"INPUT": files.raster(FRACTIONS, NAMES), "OUTPUT": tmp_path / "cover.gpkg", **parameters}
        if zones:
            values["ZONES"] = files.features(zones)
        return Page(run("coverperzone", **values, REPORT=tmp_path / "cover.html")["REPORT"])

    return report


def bars(page):
    return np.reshape(
        [float(each["width"]) for tag, each in page.elements if tag == "rect"], (-1, len(NAMES))
    )


def test_each_zone_is_charted_listed_and_outlined_under_its_name(report):
    west, east = "<b>West</b>", "East"
    page = report(
        [
            (box(0, 0, 30, 40), {"type": "park", "code": west}),
            (box(20, 0, 60, 10), {"type": "park", "code": east}),
        ]
    )
    assert page.after("tree", 2) == ["53%", "0.085"] and page.after("Total") == ["0.160"]
    assert bars(page) / bars(page).sum(axis=1)[:, None] == pytest.approx(
        np.array([[5 / 8, 3 / 8, 0], [1 / 4, 0, 3 / 4]]), abs=1e-3
    )
    assert page.after(east, 7, start="Zone") == [
        "0.040",
        "25%",
        "0.010 ha",
        "0%",
        "0.000 ha",
        "75%",
        "0.030 ha",
    ]
    assert page.texts.count(west) == 3 and "Warnings" not in page.texts
    outlines = next(each["d"] for _, each in page.elements if each.get("class") == "casing")
    assert set(outlines.split("M")[2].split()) == {"333,0", "1000,0", "1000,167", "333,167"}


def test_the_map_closes_in_on_the_zones(report):
    page = report([(box(32, 10, 52, 20), {"id": 7})])
    assert page.map_width_m() == pytest.approx(22, abs=0.1)
    assert page.after("roof") == ["100%"]


@pytest.mark.parametrize(
    ("stored", "transform"),
    [
        (FRACTIONS[:, ::-1], (WEST, 1, 0, NORTH - 40, 0, 1)),
        (FRACTIONS.transpose(0, 2, 1), (WEST, 0, 1, NORTH, -1, 0)),
    ],
)
def test_north_is_up_however_the_raster_is_stored(report, files, stored, transform):
    def corners(page):
        picture = page.pictures()["Dominant material"]
        return [picture.pixel(x, y) for x in (0, picture.width() - 1) for y in (0, picture.height() - 1)]

    path = files.raster(stored, NAMES)
    gdal.Open(str(path), gdal.GA_Update).SetGeoTransform(transform)
    turned, upright = report(INPUT=path), report()
    assert corners(turned) == corners(upright) and len(set(corners(upright))) == 3
    assert turned.map_width_m() == pytest.approx(60, abs=0.1)


def test_of_many_zones_the_largest_are_shown_and_the_page_says_so(report):
    zones = [(box(n / 8, 0, n / 8 + 1, 1 + n / 20), {"name": f"plot {n}"}) for n in range(120)]
    page = report(zones)
    assert len(bars(page)) == 30 and "The 100 largest of 120 zones" in page.text
    assert "plot 20" in page.texts and "plot 19" not in page.texts


def test_the_reader_sees_the_warnings_of_the_run_that_made_the_map(report, files):
    path = files.raster(FRACTIONS, NAMES)
    gdal.Open(str(path), gdal.GA_Update).SetMetadataItem("WARNINGS", json.dumps(["The fit is poor."]))
    assert report(INPUT=path).after("Warnings") == ["When the map was made: The fit is poor."]


def test_reference_data_gives_corrected_cover_and_the_command_repeats_the_run(
    report, files, qgis_process, tmp_path
):
    zones = [(box(0, 0, 30, 40), {"id": 1}), (box(30, 0, 60, 40), {"id": 2})]
    page = report(zones, REFERENCE=files.classes(FRACTIONS.argmax(axis=0) + 1))
    assert page.after("tree", 2) == ["31%", "25%"] and "Corrected cover of each zone" in page.texts
    words = shlex.split(page.after("Repeat this run")[0].replace("\\\n", ""))[4:]
    (tmp_path / "cover.html").unlink()
    qgis_process("coverperzone", **dict(word.split("=", 1) for word in words))
    assert Page(tmp_path / "cover.html").after("tree", 4) == page.after("tree", 4)


def test_the_colours_that_the_user_gave_the_classes_are_the_report_s(report, town, project, tmp_path):
    import processing

    outputs = {name: str(tmp_path / f"{name}.tif") for name in ("OUTPUT", "CLASSES")}
    processing.runAndLoadResults("lidarunmixing:unmix", {**town["scene"], "SCHEME": "fcls", **outputs})
    (layer,) = (each for each in project.mapLayers().values() if each.source() == outputs["CLASSES"])
    classes = layer.renderer().classes()
    classes[0].color = QColor("#123456")
    layer.setRenderer(QgsPalettedRasterRenderer(layer.dataProvider(), 1, classes))
    page = report(INPUT=outputs["OUTPUT"])
    assert next(each["fill"] for tag, each in page.elements if tag == "rect") == "#123456"
    picture = page.pictures()["Dominant material"]
    assert "#123456" in {picture.pixelColor(x, y).name() for x in range(56) for y in range(48)}
