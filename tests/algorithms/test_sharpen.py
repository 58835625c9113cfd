"""Sharpen, as a user runs it, on a village whose every cell is known."""

import numpy as np
import pytest
from map_files import NORTH, WEST, MapFiles, box
from osgeo import gdal, ogr
from qgis.core import (
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsRasterLayer,
)
from scipy import ndimage

from lidar_unmixing.geodata.fine import passes

NAMES = ("roof", "tree", "lawn", "paving")
ROOF, TREE, LAWN, PAVING = range(4)
COLOURS = np.array([[170, 90, 70], [40, 80, 45], [100, 150, 70], [160, 160, 165]])
SIDE, RATIO = 200, 10


def read(path):
    return gdal.Open(str(path)).ReadAsArray()


def averaged(planes, times):
    return planes.reshape(len(planes), -1, times, planes.shape[2] // times, times).mean(axis=(2, 4))


def interpolated(planes, times=RATIO):
    return ndimage.zoom(planes, (1, times, times), order=1, mode="nearest", grid_mode=True)


class Village:
    """Flat roofs and rough crowns on a slope of lawn and paving, which only their colours tell apart."""

    def __init__(self, folder):
        rng, (row, column) = np.random.default_rng(0), np.indices((SIDE, SIDE))
        self.cover = np.where(ndimage.gaussian_filter(rng.normal(size=row.shape), 3) > 0, LAWN, PAVING)
        self.above = rng.normal(0, 0.02, row.shape)
        for number, corner in enumerate(np.ndindex(8, 8)):
            top, left = 25 * np.array(corner) + rng.integers(1, 12, 2)
            if number % 3:
                where = np.s_[top : top + rng.integers(7, 13), left : left + rng.integers(7, 13)]
                self.cover[where], self.above[where] = ROOF, rng.uniform(5, 9)
            else:
                where = np.hypot(row - top - 6, column - left - 6) < 6
                self.cover[where], self.above[where] = TREE, rng.uniform(5, 11, where.sum())
        self.files, self.terrain = MapFiles(folder), 300 + 0.03 * row
        self.heights, self.truth = self.terrain + self.above, np.eye(4)[:, self.cover]
        self.fractions = averaged(self.truth, RATIO)
        self.colours = np.moveaxis(COLOURS[self.cover], 2, 0) + rng.integers(-8, 9, (3, SIDE, SIDE))
        self.inputs = {"INPUT": self.map(self.fractions), "DSM": self.files.raster(self.heights, "")}
        self.photo = self.files.raster(self.colours, "", dtype=np.uint8)

    def map(self, fractions, names=NAMES, **options):
        return self.files.raster(fractions, names, **{"pixel_m": RATIO, **options})

    def raised_found(self, fractions):
        """The worse of roof's and tree's intersection over union."""
        pairs = ((fractions.argmax(axis=0) == code, self.cover == code) for code in (ROOF, TREE))
        return min((found & true).sum() / (found | true).sum() for found, true in pairs)


@pytest.fixture(scope="module")
def village(tmp_path_factory):
    return Village(tmp_path_factory.mktemp("village é"))


@pytest.fixture
def sharpen(run, village, tmp_path):
    def sharpen(**parameters):
        results = run("sharpen", **{**village.inputs, "OUTPUT": tmp_path / "fine.tif", **parameters})
        return {**results, "values": read(results["OUTPUT"])}

    return sharpen


def assert_same_totals(fine, coarse):
    assert np.nanmean(fine, axis=(1, 2)) == pytest.approx(np.nanmean(coarse, axis=(1, 2)), abs=0.005)


def on_village_grid(path):
    bounds = WEST, NORTH - SIDE, WEST + SIDE, NORTH
    warped = gdal.Warp("", str(path), format="MEM", dstSRS="EPSG:32611", outputBounds=bounds, xRes=1, yRes=1)
    return np.nan_to_num(warped.ReadAsArray())


def test_roofs_and_crowns_come_out_on_the_heights_grid(sharpen, village, tmp_path):
    results = sharpen(CLASSES=tmp_path / "classes.tif")
    fine, dataset = results["values"], gdal.Open(results["OUTPUT"])
    assert village.raised_found(fine) > 0.9 > 0.7 > village.raised_found(interpolated(village.fractions))
    assert dataset.GetGeoTransform() == gdal.Open(village.inputs["DSM"]).GetGeoTransform()
    assert tuple(dataset.GetRasterBand(number).GetDescription() for number in range(1, 5)) == NAMES
    assert fine.min() >= 0 and np.allclose(fine.sum(axis=0), 1, atol=1e-5)
    assert np.array_equal(read(results["CLASSES"]), fine.argmax(axis=0) + 1)
    assert_same_totals(fine, village.fractions)
    assert results["CELLS"] == SIDE**2 and not results["warnings"]
    layer = QgsRasterLayer(results["CLASSES"])
    legend = layer.renderer().classes()
    assert [(entry.value, entry.label) for entry in legend] == list(enumerate(NAMES, 1))


def test_what_the_heights_cannot_separate_stays_mixed_and_is_named(sharpen, village):
    fractions = village.fractions.copy()
    low = fractions[LAWN] + fractions[PAVING]
    share = np.random.default_rng(1).uniform(0.45, 0.55, low.shape)
    fractions[LAWN], fractions[PAVING] = low * share, low * (1 - share)
    results = sharpen(INPUT=village.map(fractions))
    lawn, paving = results["values"][LAWN:]
    assert np.abs(lawn / (lawn + paving) - 0.5)[village.cover >= LAWN].max() < 0.1
    assert "tell these apart: “roof”; “tree”; “lawn” or “paving”." in results["log"]
    assert "hardly separate “lawn” and “paving”" in results["log"]


@pytest.mark.parametrize("length", [0, 2, 8])
def test_unrelated_heights_add_no_detail(sharpen, village, length):
    noise = ndimage.gaussian_filter(np.random.default_rng(length).normal(size=(SIDE, SIDE)), length)
    level = sharpen(DSM=village.files.raster(np.zeros((SIDE, SIDE)), ""))
    noisy = sharpen(DSM=village.files.raster(3 * np.abs(noise) / noise.std(), ""))
    assert np.std(noisy["values"] - level["values"]) < 0.015
    assert all("little sharper than" in each["warnings"][0] for each in (level, noisy))


def test_no_blocks_show_at_the_pixels_edges(sharpen):
    fine = sharpen()["values"]
    for axis in (1, 2):
        steps = np.abs(np.diff(fine, axis=axis)).mean(axis=(0, 3 - axis))
        assert steps[RATIO - 1 :: RATIO].mean() < 1.25 * steps.mean()


def test_a_guide_places_lawn_and_paving(sharpen, village):
    plain, guided = sharpen(), sharpen(GUIDE=village.photo)
    wrong = [np.mean(each["values"].argmax(axis=0) != village.cover) for each in (plain, guided)]
    assert wrong[1] < 0.03 and wrong[0] > 0.1
    assert "tell these apart: “roof”; “tree”; “lawn”; “paving”." in guided["log"]
    assert_same_totals(guided["values"], village.fractions)


@pytest.mark.parametrize("gap", ["cut", "black", "transparent"])
def test_heights_take_over_where_the_guide_ends(sharpen, village, gap):
    colours = np.repeat(np.repeat(village.colours, 2, axis=1), 2, axis=2)
    if gap == "transparent":
        colours = np.concatenate([colours, np.full_like(colours[:1], 255)])
        colours[:3, SIDE:] = 255
    colours[-1 if gap == "transparent" else ..., SIDE:, :] = 0
    guide = village.files.raster(
        colours[:, :SIDE] if gap == "cut" else colours, "", pixel_m=0.5, dtype=np.uint8
    )
    results = sharpen(GUIDE=guide)
    assert village.raised_found(results["values"]) > 0.85
    assert np.mean((results["values"].argmax(axis=0) != village.cover)[: SIDE // 2]) < 0.03
    assert "covers 50% of the heights" in results["log"]


def test_a_guide_too_small_to_learn_from_leaves_the_heights_in_charge(sharpen, village):
    results = sharpen(GUIDE=village.files.raster(village.colours[:, :30, :30], ""))
    assert np.mean(results["values"][TREE, :30, :30][village.cover[:30, :30] == TREE]) > 0.8
    assert "covers 2% of the heights and tells no materials apart" in results["warnings"][0]


@pytest.mark.parametrize("fill", [-9999, np.inf])
def test_undeclared_fill_in_the_guide_is_no_colour(sharpen, village, fill):
    colours = np.where(np.arange(SIDE) < 50, fill, village.colours)
    assert "covers 75% of the heights" in sharpen(GUIDE=village.files.raster(colours, ""))["log"]


@pytest.mark.parametrize("crs", ["EPSG:32612", "EPSG:4326", "EPSG:2229"])
def test_heights_in_another_crs(sharpen, village, tmp_path, crs):
    gdal.Warp(dsm := str(tmp_path / "dsm.tif"), village.inputs["DSM"], dstSRS=crs, dstNodata=-9999)
    results = sharpen(DSM=dsm, HEIGHT_UNIT="metre", GUIDE=village.photo)
    output, heights = gdal.Open(results["OUTPUT"]), gdal.Open(dsm)
    assert output.GetSpatialRef().IsSame(heights.GetSpatialRef())
    assert output.GetGeoTransform()[1::4] == heights.GetGeoTransform()[1::4]
    assert village.raised_found(on_village_grid(results["OUTPUT"])) > 0.8
    assert_same_totals(results["values"], village.fractions)


@pytest.mark.parametrize(("pixel_m", "degrees"), [(7.3, 30), (1.4, 0), (12.5, 180), (4, 90)])
def test_a_map_at_any_angle_and_ratio(sharpen, village, pixel_m, degrees):
    side, (cos, sin) = int(1.45 * SIDE / pixel_m), (f(np.radians(degrees)) for f in (np.cos, np.sin))
    west, north = WEST + 100.3 - 145 * (cos + sin), NORTH - 100.6 + 145 * (cos - sin)
    path = village.map(np.zeros((4, side, side)))
    dataset = gdal.Open(path, gdal.GA_Update)
    dataset.SetGeoTransform((west, pixel_m * cos, pixel_m * sin, north, pixel_m * sin, -pixel_m * cos))
    gdal.Warp(dataset, village.files.raster(village.truth, NAMES), resampleAlg="average")
    fractions, dataset = dataset.ReadAsArray(), None
    results = sharpen(INPUT=path)
    assert village.raised_found(on_village_grid(results["OUTPUT"])) > 0.85
    assert_same_totals(results["values"], np.where(fractions.any(axis=0), fractions, np.nan))


@pytest.mark.parametrize("cell_m", [0.5, 2])
def test_cell_size(sharpen, village, cell_m):
    results = sharpen(CELL_SIZE=cell_m)
    assert results["values"].shape[1:] == (SIDE / cell_m,) * 2
    assert village.raised_found(on_village_grid(results["OUTPUT"])) > (0.85 if cell_m < 1 else 0.7)
    assert_same_totals(results["values"], village.fractions)


def test_extent(sharpen, village):
    results = sharpen(EXTENT=f"{WEST + 53},{WEST + 200},{NORTH - 150},{NORTH - 20} [EPSG:32611]")
    assert gdal.Open(results["OUTPUT"]).GetGeoTransform()[::3] == (WEST + 50, NORTH - 20)
    assert results["values"].shape[1:] == (130, 150)
    assert_same_totals(results["values"], village.fractions[:, 2:15, 5:])


def test_voids_and_part_coverage_keep_the_coarse_values(sharpen, village):
    heights = village.heights[:, :130].copy()
    heights[43:88, 21:77] = -9999
    fine = sharpen(DSM=village.files.raster(heights, ""))["values"]
    void = np.pad(heights < 0, [(0, 0), (0, 70)], constant_values=True)
    assert np.allclose(fine[:, void], interpolated(village.fractions)[:, void], atol=1e-4)
    assert np.mean(fine[ROOF][~void & (village.cover == ROOF)]) > 0.8
    assert_same_totals(fine, village.fractions)


def test_totals_hold_where_the_heights_end_at_a_change_of_cover(sharpen, village):
    fractions = np.eye(2)[:, np.indices((4, 4))[1] // 2]
    results = sharpen(INPUT=village.map(fractions), DSM=village.files.raster(village.heights[:, :20], ""))
    assert_same_totals(results["values"], fractions)


@pytest.mark.parametrize(("east_m", "moved"), [(3, "heights"), (8, "map")])
def test_a_shift_that_unmix_recorded_is_undone(sharpen, village, east_m, moved):
    """Either way the result lies where the village does: a small error is the heights', a large one not."""
    truth = np.roll(village.truth, east_m * (moved == "map"), axis=2)
    dsm = village.files.raster(np.roll(village.heights, -east_m * (moved == "heights"), axis=1), "")

    def found(**metadata):
        fractions = village.map(averaged(truth, RATIO), metadata={"DSM": dsm, **metadata})
        fine = sharpen(INPUT=fractions, DSM=dsm)["values"]
        assert_same_totals(fine, truth)
        return village.raised_found(fine)

    shift = f"[0, {east_m / RATIO}]"
    assert found(DSM_SHIFT_PIXELS=shift) > 0.85 > 0.7 > found()
    assert found(DSM_SHIFT_PIXELS=shift, DSM="another.tif") == found(DSM_SHIFT_PIXELS="[NaN]") == found()


def test_the_maps_nodata_stays_nodata(sharpen, village, tmp_path):
    fractions = village.fractions.copy()
    fractions[:, 3:9, 5:7] = fractions[:, 12, 12] = np.nan
    results = sharpen(INPUT=village.map(fractions), CLASSES=tmp_path / "classes.tif")
    missing = np.kron(np.isnan(fractions[0]), np.ones((RATIO, RATIO))) > 0
    assert (np.isnan(results["values"]) == missing).all()
    assert np.array_equal(read(results["CLASSES"]) == 0, missing)
    assert_same_totals(results["values"], fractions)


def test_shade_is_divided_out_and_an_absent_material_stays_absent(sharpen, village):
    shade = np.random.default_rng(0).uniform(0, 0.6, (1, 20, 20))
    planes = np.concatenate([shade, village.fractions * (1 - shade), 0 * shade])
    shaded = sharpen(
        INPUT=village.map(planes, ("dark", *NAMES, "water"), metadata={"SHADE_MATERIAL": "dark"})
    )
    assert not shaded["values"][4].any() and "water" not in shaded["log"]
    assert np.allclose(shaded["values"][:4], sharpen()["values"], atol=0.01)


@pytest.mark.parametrize("bands", [1, 2])
def test_a_map_of_only_some_materials(sharpen, village, tmp_path, bands):
    results = sharpen(INPUT=village.map(village.fractions[:bands]), CLASSES=tmp_path / "classes.tif")
    assert_same_totals(results["values"].reshape(bands, SIDE, SIDE), village.fractions[:bands])
    assert np.mean(read(results["CLASSES"]) == np.minimum(village.cover, bands) + 1) > 0.97


def test_noisy_fractions_keep_their_totals(sharpen, village):
    noisy = village.fractions + np.random.default_rng(0).uniform(0, 0.3, village.fractions.shape)
    noisy /= noisy.sum(axis=0)
    fine = sharpen(INPUT=village.map(noisy))["values"]
    assert village.raised_found(fine) > village.raised_found(interpolated(noisy))
    assert_same_totals(fine, noisy)


def test_a_terrain_model_a_canopy_model_and_feet(sharpen, village):
    raster = village.files.raster
    for parameters in (
        {"DTM": raster(village.terrain, "")},
        {"DSM": raster(village.above.clip(0), "")},
        {"DSM": raster(village.heights / 0.3048, ""), "HEIGHT_UNIT": "foot"},
        {"DSM": raster([0 * village.heights, village.heights], ""), "DSM_BAND": 2},
    ):
        assert village.raised_found(sharpen(**parameters)["values"]) > 0.9


@pytest.mark.parametrize("pixels", [1, 2, 4])
def test_a_map_of_very_few_pixels(sharpen, village, pixels):
    fractions = averaged(village.truth, SIDE // pixels)
    assert_same_totals(sharpen(INPUT=village.map(fractions, pixel_m=SIDE / pixels))["values"], fractions)


@pytest.mark.parametrize("crs", ["EPSG:32611", "EPSG:32612"])
def test_tiles_and_threads_leave_no_seams(sharpen, village, monkeypatch, tmp_path, crs):
    gdal.Warp(dsm := str(tmp_path / "dsm.tif"), village.inputs["DSM"], dstSRS=crs, dstNodata=-9999)
    parameters = {
        "INPUT": village.map(averaged(village.truth, 4), pixel_m=4),
        "DSM": dsm,
        "GUIDE": village.photo,
    }
    whole = sharpen(**parameters, THREADS=1)["values"]
    monkeypatch.setattr(passes, "_SIDE", 62)
    assert np.allclose(sharpen(**parameters, THREADS=3)["values"], whole, atol=2e-4, equal_nan=True)


def test_dask_workers_give_the_local_result(sharpen, village):
    distributed, loopback = pytest.importorskip("distributed"), "127.0.0.1:0"
    addresses = {"host": "127.0.0.1", "dashboard_address": loopback, "worker_dashboard_address": loopback}
    with distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp", **addresses) as cluster:
        remote = sharpen(GUIDE=village.photo, SCHEDULER=cluster.scheduler_address)
    assert "Dask cluster" in remote["log"]
    assert np.allclose(remote["values"], sharpen(GUIDE=village.photo)["values"], atol=1e-5)


def refused(village):
    raster, heights = village.files.raster, village.heights
    return {
        "no finer than the 10 m pixels": {"DSM": raster(heights[::10, ::10], "", pixel_m=10)},
        "cells of 20 m, no finer": {"DSM": raster(heights[::20, ::20], "", pixel_m=20)},
        "too large.*CELL_SIZE.*EXTENT": {"CELL_SIZE": 0.001},
        "600,000 × 600,000.*CELL_SIZE.*EXTENT": {"INPUT": village.map(village.fractions, pixel_m=30_000)},
        "CELL_SIZE.* is 10 m": {"CELL_SIZE": 10},
        "CELL_SIZE.* is 0": {"CELL_SIZE": 0},
        "DSM.*does not overlap": {"DSM": raster(heights, "", west_m=WEST + 5000)},
        "GUIDE.*has no data where": {"GUIDE": raster(village.colours, "", west_m=WEST + 5000)},
        "GUIDE.*is no finer": {"GUIDE": village.inputs["INPUT"]},
        "not percentages": {"INPUT": village.map(100 * village.fractions)},
        "add up to 2 ": {"INPUT": village.map([*village.fractions] * 2, "")},
        "map of classes": {"INPUT": village.files.classes(village.cover, categories=NAMES)},
        "no valid pixel": {"INPUT": village.map(np.nan * village.fractions)},
        "would overwrite an input": {"GUIDE": village.photo, "OUTPUT": village.photo},
    }


def test_refusals_name_the_cause_and_write_nothing(sharpen, village, tmp_path):
    for message, parameters in refused(village).items():
        with pytest.raises(QgsProcessingException, match=message):
            sharpen(**parameters)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("percent", [2, 30, 45, 90])
def test_progress_rises_and_cancelling_leaves_the_old_output(sharpen, tmp_path, percent):
    (tmp_path / "fine.tif").write_text("earlier")
    feedback, steps = QgsProcessingFeedback(), []
    feedback.progressChanged.connect(steps.append)
    feedback.progressChanged.connect(lambda done: done >= percent and feedback.cancel())
    with pytest.raises(QgsProcessingException, match="cancelled"):
        sharpen(feedback=feedback, CLASSES=tmp_path / "classes.tif")
    assert steps == sorted(steps)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"fine.tif": "earlier"}


def test_from_the_command_line(qgis_process, sharpen, village, tmp_path):
    results = qgis_process("sharpen", **village.inputs, GUIDE=village.photo, OUTPUT=tmp_path / "shell.tif")
    assert np.allclose(read(results["OUTPUT"]), sharpen(GUIDE=village.photo)["values"], atol=1e-3)


def test_in_a_model_with_cover_per_zone(qgis_app, village, tmp_path):
    source, model = QgsProcessingModelChildParameterSource, QgsProcessingModelAlgorithm()
    zones, table = (
        village.files.features([(box(0, 0, SIDE, SIDE), {"name": "all"})]),
        str(tmp_path / "a.gpkg"),
    )
    steps = {"sharpen": village.inputs, "coverperzone": {"ZONES": zones, "OUTPUT": table}}
    for name, values in steps.items():
        step = QgsProcessingModelChildAlgorithm(f"lidarunmixing:{name}")
        step.setChildId(name)
        for parameter, value in values.items():
            step.addParameterSources(parameter, [source.fromStaticValue(value)])
        if "INPUT" not in values:
            step.addParameterSources("INPUT", [source.fromChildOutput("sharpen", "OUTPUT")])
        model.addChildAlgorithm(step)
    model.run({}, QgsProcessingContext(), QgsProcessingFeedback(), catchExceptions=False)
    cover = ogr.Open(table)
    zone = cover.GetLayer().GetNextFeature()
    assert [zone[f"{name}_share"] for name in NAMES] == pytest.approx(
        village.truth.mean(axis=(1, 2)), abs=0.005
    )


def test_assess_accuracy_takes_the_result(run, sharpen, village):
    reference = village.files.raster(village.truth, NAMES)
    results = sharpen(GUIDE=village.photo)
    error = run("assessaccuracy", INPUT=results["OUTPUT"], REFERENCE=reference)["RMSE_W"]
    assert error == pytest.approx(np.sqrt(np.mean((results["values"] - village.truth) ** 2)), abs=1e-4)
