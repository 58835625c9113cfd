"""Vector outputs arrive whole or not at all, through an algorithm that does nothing else."""

import csv
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from full_disk import files_in, room_for
from osgeo import gdal
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsFields,
    QgsGeometry,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingParameterFeatureSink,
    QgsVectorLayer,
    QgsWkbTypes,
)

from lidar_unmixing.algorithms.framework.compat import field
from lidar_unmixing.algorithms.framework.given import Given
from lidar_unmixing.algorithms.framework.sinks import vector_output
from lidar_unmixing.core.errors import UnmixingError
from lidar_unmixing.core.feedback import Feedback

FORMATS = ["gpkg", "shp", "geojson", "csv"]


@pytest.fixture
def write(qgis_app):
    import processing

    def write(destination, names=("a", "é"), *, inputs=(), column="name", context=None):
        class Points(QgsProcessingAlgorithm):
            """Not a subclass of `Algorithm`, which the provider would list."""

            def name(self):
                return "points"

            displayName = name

            def createInstance(self):
                return Points()

            def initAlgorithm(self, _=None):
                self.addParameter(QgsProcessingParameterFeatureSink("OUTPUT", "Points"))

            def processAlgorithm(self, parameters, context, _):
                given, fields = Given(self, parameters, context), QgsFields()
                fields.append(field(column, type(names[0])))
                try:
                    with vector_output(given, "OUTPUT", inputs, Feedback()) as output:
                        features = (point(fields, name) for name in names)
                        crs = QgsCoordinateReferenceSystem("EPSG:32611")
                        output.write(fields, QgsWkbTypes.Type.Point, crs, features, {"MADE_BY": "a test"})
                except UnmixingError as error:
                    raise QgsProcessingException(str(error)) from None
                return {"OUTPUT": output.source}

        value = str(destination) if isinstance(destination, Path) else destination
        algorithm = Points()
        algorithm.initAlgorithm()
        return processing.run(
            algorithm, {"OUTPUT": value}, context=context, is_child_algorithm=bool(context)
        )["OUTPUT"]

    return write


def point(fields, name):
    feature = QgsFeature(fields)
    feature.setGeometry(QgsGeometry.fromWkt("POINT (500000 4100000)"))
    feature[fields.count() - 1] = name
    return feature


def names_in(source):
    layer = QgsVectorLayer(str(source)) if isinstance(source, (str, Path)) else source
    return [feature["name"] for feature in layer.getFeatures()]


def table(path, name):
    return f"ogr:dbname='{path}' table=\"{name}\" (geom)"


@pytest.mark.parametrize(
    "extension", [*FORMATS, "ods", "gml", "fgb", "sqlite", "tab", "dbf", "json", "geojsonl"]
)
def test_each_format_replaces_its_file(write, tmp_path, extension):
    path = tmp_path / f"new é/points.{extension}"
    write(path, "xyz")
    assert write(path) == str(path)
    assert sorted(names_in(path)) == ["a", "é"]
    assert not list(path.parent.glob(".*"))


@pytest.mark.parametrize("extension", ["dxf", "txt", "MIF"])
def test_a_format_that_cannot_be_written_is_named(write, tmp_path, extension):
    with pytest.raises(QgsProcessingException, match=f"format “.{extension}”; choose .gpkg"):
        write(tmp_path / f"a.{extension}")


def test_a_table_does_not_replace_part_of_a_shapefile(write, tmp_path):
    write(tmp_path / "a.shp")
    with pytest.raises(QgsProcessingException, match="part of the shapefile"):
        write(tmp_path / "a.dbf", "x")
    assert names_in(tmp_path / "a.shp") == ["a", "é"]


@pytest.mark.parametrize("destination", ["TEMPORARY_OUTPUT", "memory:"])
def test_temporary_layers(write, destination):
    assert names_in(write(destination)) == ["a", "é"]


def test_a_layer_is_loaded_under_the_name_that_is_returned(write, tmp_path, project):
    context = QgsProcessingContext()
    source = write(QgsProcessingOutputLayerDefinition(str(tmp_path / "points"), project), context=context)
    assert list(context.layersToLoadOnCompletion()) == [source] == [str(tmp_path / "points.gpkg")]


def test_a_geopackage_keeps_its_other_layers_and_those_who_have_it_open(write, tmp_path):
    path = tmp_path / "all.gpkg"
    zones = QgsVectorLayer(write(table(path, "zones"), "z"))
    with closing(sqlite3.connect(path)) as other_program:
        other_program.execute("PRAGMA journal_mode=WAL")
        write(table(path, "cover"), "old", inputs=[zones.source()])
        assert names_in(write(table(path, "cover"), inputs=[zones.source()])) == ["a", "é"]
        assert names_in(write(path, "b")) == ["b"]
        assert other_program.execute("SELECT name FROM cover").fetchall() == [("a",), ("é",)]
    assert zones.dataProvider().addFeature(point(zones.fields(), "later"))
    assert names_in(f"{path}|layername=zones") == ["z", "later"]
    dataset = gdal.OpenEx(str(path))
    assert dataset.GetLayerByName("cover").GetMetadataItem("MADE_BY") == "a test"
    assert dataset.GetLayerByName("cover").GetSpatialRef().GetAuthorityCode(None) == "32611"


@pytest.mark.parametrize("is_shared", [False, True])
@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("fid", [3, 7]),
        ("fid", [4, 4]),
        ("fid", [-1, 0]),
        ("FID", [3, 7]),
        ("fid", ["a", "b"]),
        ("geom", ["a"]),
    ],
)
def test_a_field_named_as_a_geopackages_own_keeps_its_values(write, tmp_path, is_shared, column, values):
    if is_shared:
        write(table(tmp_path / "a.gpkg", "other"))
    layer = QgsVectorLayer(write(tmp_path / "a.gpkg", values, column=column))
    assert [feature[column] for feature in layer.getFeatures()] == values
    assert all(feature.hasGeometry() for feature in layer.getFeatures())


def test_an_input_is_never_replaced(write, tmp_path):
    path = tmp_path / "zones.gpkg"
    source = write(table(path, "zones"), "z")
    for destination in (path, table(path, "Zones")):
        with pytest.raises(QgsProcessingException, match="overwrite an input"):
            write(destination, inputs=[source])
    assert names_in(path) == ["z"]


def test_a_shapefiles_old_index_goes_with_it(write, tmp_path):
    (tmp_path / "a.qix").write_text("old")
    write(tmp_path / "a.shp")
    assert not (tmp_path / "a.qix").exists()


def test_text_stays_text_in_a_spreadsheet(write, tmp_path):
    write(tmp_path / "a.csv", ["=1+1", "@a", "-a", "-1.5"], column="+x")
    rows = csv.reader((tmp_path / "a.csv").read_text().splitlines())
    assert [row[0] for row in rows] == ["'+x", "'=1+1", "'@a", "'-a", "-1.5"]


@pytest.mark.parametrize("name", [*(f"points.{extension}" for extension in FORMATS), "shared.gpkg"])
def test_on_a_full_disk_the_output_is_whole_or_nothing_changes(write, tmp_path, name):
    path, names, failures = tmp_path / name, [f"{number:0100}" for number in range(1000)], 0
    write(table(path, "other") if name == "shared.gpkg" else path)
    before = files_in(tmp_path)
    for size in range(0, 10**6, 45_000):
        try:
            with room_for(size):
                source = write(path, names)
            break
        except QgsProcessingException as error:
            failures += 1
            assert "disk is full" in str(error)
            assert files_in(tmp_path) == before
    assert failures > 1
    assert names_in(source) == names
