"""Build library, Sample endmembers and Extract endmembers, as QGIS runs them."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from osgeo import gdal, ogr
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsGeometry,
    QgsProcessingException,
    QgsVectorLayer,
)

from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.geodata.libraries import read_library

WAVELENGTHS_NM = np.linspace(450, 900, 10)
SPECTRA = np.array([np.linspace(0.6, 0.4, 10), np.geomspace(0.05, 0.5, 10), 0.1 + 0.02 * np.sin(range(10))])
X0, Y0 = 500_000, 4_000_000  # the top left corner, in UTM zone 11 north


def read(path):
    return read_library(path, feedback=Feedback())


def write_raster(path, values):
    dataset = gdal.GetDriverByName("GTiff").Create(
        str(path), *values.shape[:0:-1], len(values), gdal.GDT_Float32
    )
    dataset.SetGeoTransform((X0, 1, 0, Y0, 0, -1))
    dataset.SetProjection("EPSG:32611")
    for number, (plane, wavelength_nm) in enumerate(zip(values, WAVELENGTHS_NM), start=1):
        dataset.GetRasterBand(number).WriteArray(plane)
        dataset.GetRasterBand(number).SetMetadata(
            {"wavelength": str(wavelength_nm), "wavelength_units": "nm"}
        )
    return path


@pytest.fixture
def scene(tmp_path):
    """Columns 0-9 are roof, 8 m high and casting a shadow on 10-14; 10-39 are grass and 40-59 road."""
    material = np.tile(np.repeat([0, 1, 2], [10, 30, 20]), (30, 1))
    image = SPECTRA[material].transpose(2, 0, 1) + np.random.default_rng(0).normal(0, 1e-3, (10, 30, 60))
    image[:, :, 10:15] *= 0.1
    image[:, 29, 59] = np.nan
    return {
        "INPUT": write_raster(tmp_path / "image.tif", image * 10000),
        "DSM": write_raster(tmp_path / "dsm.tif", 300 + 8.0 * (material == 0)[None]),
        "OUTPUT": tmp_path / "library.csv",
    }


def box(left, top, right, bottom):
    corners = [(left, top), (right, top), (right, bottom), (left, bottom), (left, top)]
    return "POLYGON((" + ",".join(f"{X0 + x} {Y0 - y}" for x, y in corners) + "))"


def layer(*samples, crs="EPSG:32611"):
    result = QgsVectorLayer("Polygon?field=Material:string", "samples", "memory")
    result.setCrs(QgsCoordinateReferenceSystem(crs))
    for name, wkt in samples:
        feature = QgsFeature(result.fields())
        feature.setAttributes([name])
        feature.setGeometry(QgsGeometry.fromWkt(wkt))
        result.dataProvider().addFeature(feature)
    return result


def test_polygons_in_another_crs_give_their_pixels_and_heights(run, scene):
    samples = layer(
        ("roof", box(2, 2, 6, 5)),
        ("grass", box(20, 0, 30, 10)),
        ("Grass", box(35.1, 5.1, 35.3, 5.3)),  # smaller than a pixel
        ("road", box(58, 28, 70, 40)),  # partly outside, and on a nodata pixel
        ("road", box(29, 0, 30, 1)),  # a grass pixel too
        (None, box(0, 0, 9, 9)),
        ("water", box(100, 0, 110, 10)),
    )
    degrees = run("native:reprojectlayer", INPUT=samples, TARGET_CRS="EPSG:4326", OUTPUT="memory:")["OUTPUT"]
    results = run("sampleendmembers", **scene, SAMPLES=degrees, MAX_SPECTRA=20)
    library = read(results["OUTPUT"])
    assert results["PIXELS"] == 12 + 100 + 3
    assert library.names == ("roof",) * 12 + ("grass",) * 20 + ("road",) * 3
    assert_allclose(library.spectra, np.repeat(SPECTRA, [12, 20, 3], axis=0), atol=5e-3)
    assert_allclose(library.wavelengths_nm, WAVELENGTHS_NM)
    assert library.attributes["height_m"][12:] == ("0",) * 23
    for warning in ("no material", "outside the image", "two materials", "left out: water"):
        assert warning in " ".join(results["warnings"])


def test_means_and_heights_above_a_terrain_model(run, scene, tmp_path):
    dtm = write_raster(tmp_path / "dtm.tif", np.full((1, 30, 60), 299.5))
    samples = layer(("roof", box(0, 0, 10, 30)), ("road", box(40, 0, 50, 30)))
    library = read(run("sampleendmembers", **scene, SAMPLES=samples, DTM=dtm, MEAN=True)["OUTPUT"])
    assert_allclose(library.spectra, SPECTRA[::2], atol=3e-4)
    assert library.attributes["height_m"] == ("8.5", "0.5")


@pytest.mark.parametrize("mean", [False, True])
def test_the_report_names_the_mislabelled_polygon(run, scene, tmp_path, mean):
    road = "<script>road"
    samples = layer(
        ("grass", box(20, 0, 30, 5)),
        (road, box(42, 0, 52, 5)),
        ("grass", box(45, 20, 48, 24)),  # on the road
        ("roof", box(2, 2, 6, 5)),
    )
    results = run("sampleendmembers", **scene, SAMPLES=samples, MEAN=mean, REPORT=tmp_path / "a.html")
    assert "These look mislabelled, and were kept: feature 3." in results["log"]
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert re.search(r"feature 3<.*?>grass<.*?>&lt;script&gt;road<.*?>12 / 12<", page) and road not in page


def test_the_report_of_a_built_library_names_twins_and_the_odd_file(run, tmp_path):
    files = {f"{name}{n}": (name, row) for name, row in (("oak", 1), ("sand", 0)) for n in range(4)}
    files.update(oak4=("oak", 0), pine=("pine", 1))
    for number, (file, (name, row)) in enumerate(files.items()):
        lines = (f"{nm},{value * (1 + number / 500)}" for nm, value in zip(WAVELENGTHS_NM, SPECTRA[row]))
        (tmp_path / f"{file}.csv").write_text("\n".join([f"nm,{name}", *lines]))
    results = run("buildlibrary", FOLDER=tmp_path, OUTPUT="TEMPORARY_OUTPUT", REPORT=tmp_path / "a.html")
    assert "were kept: “oak” in oak4.csv." in results["log"] and "“oak” / “pine”" in results["log"]
    assert "“oak” in oak4.csv" in (tmp_path / "a.html").read_text(encoding="utf-8")


def test_a_reference_without_wavelengths_can_be_given_them(run, tmp_path):
    gdal.GetDriverByName("GTiff").Create(str(tmp_path / "plain.tif"), 2, 2, 2)
    (tmp_path / "a.csv").write_text("nm,sand\n" + "".join(f"{nm},{nm / 2000}\n" for nm in range(400, 900, 5)))
    given = {"INPUT": [tmp_path / "a.csv"], "REFERENCE": tmp_path / "plain.tif", "OUTPUT": tmp_path / "b.csv"}
    with pytest.raises(QgsProcessingException, match="WAVELENGTHS"):
        run("buildlibrary", **given)
    run("buildlibrary", **given, WAVELENGTHS="500/20, 800/20")
    assert_allclose(read(tmp_path / "b.csv").spectra, [[0.25, 0.4]], atol=1e-4)


def test_wrong_samples_name_the_cause_and_write_nothing(run, scene):
    roof = ("roof", box(2, 2, 6, 5))
    with pytest.raises(QgsProcessingException, match="check the CRS"):
        run("sampleendmembers", **scene, SAMPLES=layer(roof, crs="EPSG:32612"))
    with pytest.raises(QgsProcessingException, match="choose one of: Material"):
        run("sampleendmembers", **scene, SAMPLES=layer(roof), CLASS_FIELD="kind")
    assert not scene["OUTPUT"].exists()


def test_a_library_cannot_replace_the_samples(run, scene):
    scene["OUTPUT"].write_text(f"WKT,material\nPOINT({X0 + 1} {Y0 - 1}),roof\n")
    with pytest.raises(QgsProcessingException, match="overwrite an input"):
        run("sampleendmembers", **scene, SAMPLES=scene["OUTPUT"])


def test_sampled_points_through_qgis_process_give_the_published_means(qgis_process, data, tmp_path):
    sjer = data / "scenes/sjer"
    inputs = {
        "INPUT": sjer / "image.tif",
        "SAMPLES": sjer / "samples.geojson",
        "DSM": sjer / "SJER_052_CHM.tif",
    }
    qgis_process("sampleendmembers", **inputs, CLASS_FIELD="material", OUTPUT=tmp_path / "a.sli")
    library, expected = read(tmp_path / "a.sli"), read(sjer / "endmembers.csv")
    names, good = np.array(library.names), np.isfinite(library.spectra[0])
    assert library.materials == expected.names
    means = [library.spectra[names == name].mean(axis=0)[good] for name in expected.names]
    assert_allclose(means, expected.spectra[:, good], atol=1e-4)
    heights_m = np.array(library.attributes["height_m"], float)
    assert heights_m[names == "tree"].min() > 2 > heights_m[names != "tree"].max()


@pytest.mark.parametrize("method", ["N-FINDR", "VCA"])
def test_heights_keep_extraction_out_of_the_shadow(run, scene, method):
    results = run("extractendmembers", **scene, METHOD=method, POINTS="memory:")
    assert_allclose(read(results["OUTPUT"]).spectra, SPECTRA, atol=1e-3)
    points = list(results["POINTS"].getFeatures())
    assert [np.searchsorted([10, 15, 40], point["column"], "right") for point in points] == [0, 2, 3]
    assert points[0].geometry().asPoint().x() == X0 + points[0]["column"] + 0.5
    without = run("extractendmembers", **{**scene, "DSM": None}, METHOD=method, COUNT=3)
    assert read(without["OUTPUT"]).spectra[-1].mean() < 0.03


def test_extraction_keeps_to_its_extent_and_off_its_inputs(run, scene):
    extent = f"{X0 + 20},{X0 + 60},{Y0 - 30},{Y0} [EPSG:32611]"
    results = run("extractendmembers", **scene, COUNT=2, EXTENT=extent, POINTS="memory:")
    assert_allclose(read(results["OUTPUT"]).spectra, SPECTRA[1:], atol=1e-3)
    assert [point["column"] >= 40 for point in results["POINTS"].getFeatures()] == [False, True]
    with pytest.raises(QgsProcessingException, match="Two outputs"):
        run("extractendmembers", **scene, POINTS=scene["OUTPUT"])


def test_a_failed_extraction_leaves_the_old_points(run, scene, tmp_path):
    points = tmp_path / "points.gpkg"
    run("extractendmembers", **scene, COUNT=2, POINTS=points)
    before = points.read_bytes()
    with pytest.raises(QgsProcessingException, match="materials apart"):
        run("extractendmembers", **scene, COUNT=30, POINTS=points)
    assert points.read_bytes() == before


def test_muufl_gives_no_shadow_and_sjer_few_endmembers(run, data):
    muufl, sjer, output = data / "real/muufl", data / "scenes/sjer", "TEMPORARY_OUTPUT"
    found = run("extractendmembers", INPUT=muufl / "image.tif", DSM=muufl / "dsm.tif", COUNT=4, OUTPUT=output)
    published = read(muufl / "library.csv")
    shadow = published.spectra[published.names.index("shadow")]
    assert np.nanmean(read(found["OUTPUT"]).spectra, axis=1).min() > 1.7 * shadow.mean()
    assert 3 <= run("extractendmembers", INPUT=sjer / "image.tif", OUTPUT=output)["MATERIALS"] <= 7


def test_jasper_ridge_through_qgis_process(qgis_process, data, tmp_path):
    jasper, outputs = data / "scenes/jasper", {"OUTPUT": tmp_path / "a.csv", "POINTS": tmp_path / "a.gpkg"}
    assert qgis_process("extractendmembers", INPUT=jasper / "image.tif", COUNT=4, **outputs)["MATERIALS"] == 4
    found, truth = (read(path).spectra for path in (outputs["OUTPUT"], jasper / "endmembers.csv"))
    good = np.isfinite(found[0])
    found, truth = (part[:, good] / np.linalg.norm(part[:, good], axis=1)[:, None] for part in (found, truth))
    assert np.degrees(np.arccos((truth @ found.T).max(axis=1))).mean() < 6
    points = ogr.Open(str(outputs["POINTS"]))
    assert points.GetLayer().GetFeatureCount() == 4


def test_files_of_many_kinds_through_qgis_process(qgis_process, data, tmp_path):
    libraries = data / "libraries"
    files = [
        libraries / name
        for name in ("field/darwin.sed", "envi_sli/library_berlin.hdr", "field/ribb00001.asd")
    ]
    qgis_process(
        "buildlibrary",
        INPUT=files,
        FOLDER=libraries / "ecostress_aster",
        REFERENCE=data / "scenes/sjer/image.tif",
        SELECT="darwin; zinc; panel = ribb*; soil = *loam",
        OUTPUT=tmp_path / "a.sli",
    )
    library = read(tmp_path / "a.sli")
    assert library.names == ("darwin", "zinc", "panel", "soil", "soil")
    assert library.attributes["file"][0] == "darwin.sed"
    band = np.argmin(abs(library.wavelengths_nm - 1250))
    zinc = read(files[1])
    expected = np.interp(library.wavelengths_nm[band], zinc.wavelengths_nm, zinc.spectra[22]) / 10000
    assert_allclose(library.spectra[1, band], expected, rtol=1e-6)
    assert ((library.spectra[:, band] > 0.05) & (library.spectra[:, band] < 1.05)).all()
    assert np.isnan(library.spectra[1, 0])


def test_building_keeps_the_order_scales_each_file_and_averages(run, tmp_path):
    (tmp_path / "a.csv").write_text("nm,oak,sand\n400,10,30\n600,20,50\n")
    (tmp_path / "b.csv").write_text("um,road\n0.4,0.1\n0.5,0.2\n0.6,0.1\n")
    (tmp_path / "c.csv").write_text("nm,oak\n400,3000\n600,4000\n")
    (tmp_path / "readme.txt").write_text("Measured at noon.\n")
    results = run("buildlibrary", FOLDER=tmp_path, MEAN=True, OUTPUT="TEMPORARY_OUTPUT")
    assert "readme.txt holds no spectra" in results["warnings"][0]
    library = read(results["OUTPUT"])
    assert library.names == ("oak", "sand", "road")
    assert_allclose(library.spectra, [[0.2, 0.25, 0.3], [0.3, 0.4, 0.5], [0.1, 0.2, 0.1]])
    with pytest.raises(QgsProcessingException, match="overwrite an input"):
        run("buildlibrary", INPUT=[tmp_path / "a.csv"], OUTPUT=tmp_path / "a.csv")
    (tmp_path / "d.csv").write_text("band,ice\n1,0.9\n2,0.8\n")
    with pytest.raises(QgsProcessingException, match="“ice” has 2 bands where 3 are wanted"):
        run("buildlibrary", FOLDER=tmp_path, OUTPUT="TEMPORARY_OUTPUT")
    with pytest.raises(QgsProcessingException, match="No library file"):
        run("buildlibrary", OUTPUT="TEMPORARY_OUTPUT")
