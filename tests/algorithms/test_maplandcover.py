import json
from pathlib import Path

import laspy
import numpy as np
import pytest
from image_files import LIBRARY, UTM, bands_of, write_raster
from osgeo import gdal
from qgis.core import QgsProcessingException, QgsProcessingFeedback, QgsProcessingModelAlgorithm

COVERS = ["roof", "paved or bare", "tree", "low vegetation", "water"]
ROOF, PAVED, TREE, GRASS, WATER = range(5)
FOUR_NM, SIDE = (480, 555, 660, 840), 120
REFLECTANCE = np.array(
    [
        *(np.interp(FOUR_NM, LIBRARY.wavelengths_nm, spectrum) for spectrum in LIBRARY.spectra[:4]),
        (0.04, 0.05, 0.03, 0.012),
    ]
)
SKYLIGHT = np.array([0.35, 0.27, 0.2, 0.12])


def layout(*covers):
    """Stripes of ground, with a house and a wood where those are asked for. Nothing is aligned to 10 m."""
    low = [cover for cover in covers if cover not in (ROOF, TREE)] or [TREE]
    labels = np.tile(
        np.array(low)[np.minimum((np.arange(SIDE) + 3) * len(low) // SIDE, len(low) - 1)], (SIDE, 1)
    )
    if ROOF in covers:
        labels[34:57, 8:33] = labels[92:113, 44:69] = ROOF
    if TREE in covers:
        labels[28:61, 45:73] = labels[86:116, 5:32] = TREE
    return labels


def scene(folder, labels, *, pixel_m=1, photograph=False, datum=0.0, voids=False, wavelengths=FOUR_NM):
    """With the sun in the south, 45 degrees up."""
    rng = np.random.default_rng(0)
    heights = 15.0 * (labels == ROOF) + (labels == TREE) * rng.normal(14, 1.5, labels.shape)
    horizon = np.max([np.pad(heights, ((0, n), (0, 0)))[n:] - n for n in range(1, 20)], axis=0)
    image = REFLECTANCE[labels] * np.where((horizon > heights + 1)[..., None], SKYLIGHT, 1)
    image = image * rng.normal(1, 0.05, (*labels.shape, 1)) + rng.normal(0, 0.001, image.shape)
    image = image.reshape(-1, pixel_m, labels.shape[1] // pixel_m, pixel_m, 4).mean(axis=(1, 3))
    image = np.moveaxis(image, 2, 0).astype(np.float32)
    if photograph:  # gamma, and a lower gain in the near infrared
        image = (255 * (image * np.array([3, 3, 3, 1])[:, None, None]).clip(0, 1) ** 0.45).astype(np.uint8)
    if datum:
        heights += datum + 0.02 * np.arange(len(labels))[:, None] * (labels != WATER)
    if voids:
        heights[labels == WATER] = np.nan

    def describe(dataset):
        for band, nm in zip(bands_of(dataset), wavelengths):
            band.SetMetadata({"wavelength": str(nm), "wavelength_units": "nm"})

    transform = np.multiply(UTM, (1, pixel_m, 1, 1, 1, pixel_m))
    options = {"transform": tuple(transform), "edit": describe, "options": ["PHOTOMETRIC=MINISBLACK"]}
    return {
        "INPUT": write_raster(folder / "image.tif", image, **options),
        "DSM": write_raster(folder / "dsm.tif", heights.astype(np.float32)),
        "OUTPUT": folder / "cover.tif",
    }


def read(path):
    return gdal.Open(str(path)).ReadAsArray()


def wrong(fractions, labels):
    return np.mean([np.mean(fractions.argmax(axis=0)[labels == k] != k) for k in np.unique(labels)])


@pytest.mark.parametrize(
    "options", [{}, {"photograph": True, "datum": 300, "voids": True}], ids=["chm", "photo"]
)
@pytest.mark.parametrize("pixel_m", [1, 10])
@pytest.mark.parametrize(
    "covers",
    [(ROOF, PAVED, TREE, GRASS, WATER), (ROOF, PAVED), (TREE, GRASS), (TREE,), (GRASS,), (TREE, WATER)],
    ids=["all", "no vegetation, deep shadow", "park", "closed forest", "meadow", "forest and lake"],
)
def test_what_is_there_is_mapped_and_nothing_else(run, tmp_path, covers, pixel_m, options):
    labels = layout(*covers)
    made = run("maplandcover", **scene(tmp_path, labels, pixel_m=pixel_m, **options))
    fractions = read(made["OUTPUT"])
    assert all("covers only" in warning for warning in made["warnings"])  # a lake is void in some
    assert np.flatnonzero(fractions.any(axis=(1, 2))).tolist() == sorted(covers)
    assert fractions.min() >= 0 and np.allclose(fractions.sum(axis=0), 1, atol=1e-4)
    assert wrong(fractions, labels) < (0.03 if pixel_m == 1 else 0.08)


@pytest.fixture
def village(tmp_path):
    return scene(tmp_path, layout(ROOF, PAVED, TREE, GRASS), pixel_m=10)


def test_the_outputs_are_named_styled_and_taken_by_the_other_algorithms(run, qgis_process, village, tmp_path):
    files = {"CLASSES": "classes.tif", "LIBRARY": "spectra.csv", "REPORT": "report.html"}
    made = qgis_process("maplandcover", **village, **{key: tmp_path / name for key, name in files.items()})
    fractions, classes = gdal.Open(made["OUTPUT"]), gdal.Open(made["CLASSES"])
    assert [band.GetDescription() for band in bands_of(fractions)] == COVERS
    assert fractions.GetGeoTransform() == classes.GetGeoTransform() == UTM
    assert fractions.GetMetadataItem("INPUT") == str(village["INPUT"])
    assert "not mapped: water" in " ".join(json.loads(fractions.GetMetadataItem("NOTES")))
    assert not fractions.GetMetadataItem("WARNINGS")
    assert classes.GetRasterBand(1).GetCategoryNames() == ["", *COVERS]
    assert np.array_equal(classes.ReadAsArray(), fractions.ReadAsArray().argmax(axis=0) + 1)
    assert "low vegetation" in (tmp_path / "classes.qml").read_text()
    assert "paved or bare" in (tmp_path / "report.html").read_text()

    truth = write_raster(tmp_path / "truth.tif", layout(ROOF, PAVED, TREE, GRASS).astype(np.uint8) + 1)
    assert run("assessaccuracy", INPUT=made["OUTPUT"], REFERENCE=truth)["WRONG_DOMINANT"] < 0.08
    again = run("unmix", **{**village, "OUTPUT": tmp_path / "again.tif"}, ENDMEMBERS=made["LIBRARY"])
    kept = gdal.Open(again["OUTPUT"])
    assert [band.GetDescription() for band in bands_of(kept)] == COVERS[:4]
    assert (
        np.abs(kept.ReadAsArray().mean(axis=(1, 2)) - read(made["OUTPUT"]).mean(axis=(1, 2))[:4]).max() < 0.05
    )


@pytest.mark.parametrize(("cell_m", "side"), [(2, 60), (10, 12), (25, 5)])
def test_cell_size(run, village, cell_m, side):
    result = gdal.Open(run("maplandcover", **village, CELL_SIZE=cell_m)["OUTPUT"])
    fractions = result.ReadAsArray()
    assert fractions.shape == (5, side, side) and result.GetGeoTransform()[1] == cell_m
    assert np.allclose(fractions.sum(axis=0), 1, atol=1e-4)
    assert fractions[ROOF].mean() == pytest.approx(np.mean(layout(ROOF, PAVED) == ROOF), abs=0.02)


def test_a_guide_places_lawn_against_paving(run, village, tmp_path):
    labels = layout(ROOF, PAVED, TREE, GRASS)
    (tmp_path / "fine").mkdir()
    photo = scene(tmp_path / "fine", labels, photograph=True)["INPUT"]
    plain, guided = (read(run("maplandcover", **village, GUIDE=guide)["OUTPUT"]) for guide in (None, photo))
    errors = [np.abs(fractions[GRASS] - (labels == GRASS)).mean() for fractions in (plain, guided)]
    assert errors[1] < 0.9 * errors[0]


def test_nodata_stays_and_pixels_beyond_the_heights_are_mapped(run, tmp_path):
    files = scene(tmp_path, labels := layout(ROOF, PAVED, TREE, GRASS))
    write_raster(files["DSM"], read(files["DSM"])[:, :90])
    mask = write_raster(tmp_path / "mask.tif", (np.indices(labels.shape)[0] >= 10).astype(np.uint8))
    fractions = read(run("maplandcover", **files, MASK=mask)["OUTPUT"])
    assert np.isnan(fractions[:, :10]).all() and np.isfinite(fractions[:, 10:]).all()
    assert fractions[[TREE, GRASS], 10:, 90:].sum(axis=0).mean() > 0.9


def test_part_coverage_is_told_once(run, village):
    write_raster(village["DSM"], read(village["DSM"])[:, :44])
    assert sum("covers only" in warning for warning in run("maplandcover", **village)["warnings"]) == 1


def test_coarse_heights_get_a_warning(run, village, tmp_path):
    gdal.Warp(str(tmp_path / "coarse.tif"), str(village["DSM"]), xRes=10, yRes=10)
    (warning,) = run("maplandcover", **{**village, "DSM": tmp_path / "coarse.tif"})["warnings"]
    assert "cells of 10 m" in warning


def test_heights_of_another_place_get_a_warning(run, town, tmp_path):
    heights = gdal.Translate(str(tmp_path / "other.tif"), town["OUTPUT_DSM"])
    heights.GetRasterBand(1).WriteArray(heights.ReadAsArray()[::-1, ::-1].copy())
    del heights
    scene = {"INPUT": town["OUTPUT"], "OUTPUT": tmp_path / "cover.tif"}
    assert not run("maplandcover", **scene, DSM=town["OUTPUT_DSM"])["warnings"]
    (warning,) = run("maplandcover", **scene, DSM=tmp_path / "other.tif")["warnings"]
    assert "same place" in warning


def test_houses_smaller_than_a_pixel_are_found(run, tmp_path):
    files = {name: tmp_path / f"{name}.tif" for name in ("OUTPUT", "OUTPUT_DSM", "OUTPUT_FRACTIONS")}
    run("simulatescene", ROWS=15, PIXEL_SIZE=30, OUTPUT_LIBRARY=tmp_path / "library.csv", **files)
    made = run("maplandcover", INPUT=files["OUTPUT"], DSM=files["OUTPUT_DSM"], OUTPUT=tmp_path / "cover.tif")
    found, true = (read(path).mean(axis=(1, 2)) for path in (made["OUTPUT"], files["OUTPUT_FRACTIONS"]))
    assert found[[ROOF, TREE]] == pytest.approx(true[[ROOF, TREE]], abs=0.05)


def test_red_and_near_infrared_are_enough(run, tmp_path):
    files = scene(tmp_path, labels := layout(ROOF, PAVED, TREE, GRASS))
    assert wrong(read(run("maplandcover", **files, EXCLUDE_BANDS="1-2")["OUTPUT"]), labels) < 0.05


@pytest.mark.parametrize(
    ("made", "given", "message"),
    [
        ({"wavelengths": ()}, {}, "no wavelengths.*WAVELENGTHS"),
        ({}, {"EXCLUDE_BANDS": "4"}, "no band in the near infrared"),
        ({"wavelengths": (480, 555, 720, 840)}, {}, "no band in the red"),
        ({}, {"CELL_SIZE": 0.5}, "finer than both.*give 1 m or more"),
        ({}, {"CELL_SIZE": 0}, "CELL_SIZE.* is 0 m"),
        ({"pixel_m": 10}, {"CELL_SIZE": 0.001}, "too large.*CELL_SIZE.*EXTENT"),
        ({}, {"LIBRARY": "spectra.txt"}, "end its name in .csv or .sli"),
    ],
)
def test_refusals_say_what_is_needed(run, tmp_path, made, given, message):
    with pytest.raises(QgsProcessingException, match=message):
        run("maplandcover", **scene(tmp_path, layout(PAVED, GRASS), **made), **given)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["dsm.tif", "image.tif"]


@pytest.mark.parametrize("percent", [15, 45, 80])
def test_cancelling_leaves_nothing(run, village, tmp_path, percent):
    feedback = QgsProcessingFeedback()
    feedback.progressChanged.connect(lambda done: done >= percent and feedback.cancel())
    with pytest.raises(QgsProcessingException, match="cancelled"):
        run("maplandcover", **village, LIBRARY=tmp_path / "spectra.csv", feedback=feedback)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["dsm.tif", "image.tif"]


@pytest.mark.parametrize(
    ("image", "dsm", "covers"),
    [
        ("real/muufl/image.tif", "real/muufl/dsm.tif", [ROOF, PAVED, TREE, GRASS]),
        ("scenes/sjer/image.tif", "scenes/sjer/SJER_052_CHM.tif", [TREE, GRASS]),
        ("real/berlin/image.tif", "real/berlin/made_up_dsm.tif", [ROOF, PAVED, TREE, GRASS]),
        ("towns/river/image_1m.tif", "towns/river/dsm.tif", [PAVED, TREE, GRASS, WATER]),
    ],
)
def test_real_scenes_get_their_own_covers(run, data, tmp_path, image, dsm, covers):
    result = run("maplandcover", INPUT=data / image, DSM=data / dsm, OUTPUT=tmp_path / "cover.tif")
    assert np.flatnonzero(np.nansum(read(result["OUTPUT"]), axis=(1, 2))).tolist() == covers
    assert all("covers only" in warning for warning in result["warnings"])


def test_the_shipped_model_takes_a_point_cloud(qgis_app, qgis_process, village, tmp_path):
    path = Path(__file__).resolve().parents[2] / "models" / "point_cloud_to_land_cover.model3"
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(path)) and model.validate() == (True, [])
    rows, columns = np.indices((SIDE, SIDE)).reshape(2, -1) + 0.5
    cloud = laspy.create()
    cloud.x, cloud.y, cloud.z = UTM[0] + columns, UTM[3] - rows, 50 + read(village["DSM"]).ravel()
    cloud.write(tmp_path / "points.las")
    files = {"grid:Heights": "grid.tif", "map:Fractions": "out.tif", "map:Classes": "classes.tif"}
    outputs = {key: tmp_path / name for key, name in files.items()}
    made = qgis_process(path, IMAGE=village["INPUT"], POINT_CLOUD=tmp_path / "points.las", **outputs)
    assert np.mean(read(made["map:Classes"]) == layout(ROOF, PAVED, TREE, GRASS) + 1) > 0.92


def test_the_desktop_opens_on_the_class_map(village, project):
    import processing

    values = {name: str(path) for name, path in village.items()}
    processing.runAndLoadResults("lidarunmixing:maplandcover", {**values, "CLASSES": "TEMPORARY_OUTPUT"})
    (shown,) = (node.layer() for node in project.layerTreeRoot().findLayers() if node.isVisible())
    assert [entry.label for entry in shown.renderer().classes()] == COVERS[:WATER]


def test_a_terrain_model_an_extent_and_typed_wavelengths(run, tmp_path):
    files = scene(tmp_path, labels := layout(ROOF, PAVED, TREE, GRASS), photograph=True, wavelengths=())
    terrain = 200 + 0.3 * np.indices(labels.shape, np.float32)[1]
    write_raster(files["DSM"], read(files["DSM"]) + terrain)
    extent = f"{UTM[0]},{UTM[0] + 90},{UTM[3] - 80},{UTM[3] - 10} [EPSG:32611]"
    given = {"DTM": write_raster(tmp_path / "dtm.tif", terrain), "WAVELENGTHS": "480, 555, 660, 840"}
    made = run("maplandcover", **files, **given, EXTENT=extent)
    assert wrong(read(made["OUTPUT"]), labels[10:80, :90]) < 0.03
