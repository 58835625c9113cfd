import csv
import json
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal, osr
from qgis.core import QgsProcessingException

RNG = np.random.default_rng(0)
TRUTH = RNG.dirichlet(np.ones(3), (300, 20)).transpose(2, 0, 1).astype(np.float32)
ESTIMATE = (0.8 * TRUTH + 0.2 * RNG.dirichlet([5, 1, 1], (300, 20)).transpose(2, 0, 1)).astype(np.float32)
SQUARED = (ESTIMATE.astype(float) - TRUTH) ** 2


@pytest.fixture
def raster(tmp_path):
    def raster(values, names="abc", *, pixel_m=1.0, west_m=500000):
        path = str(tmp_path / f"{len(list(tmp_path.iterdir()))}.tif")
        values = np.array(values, np.float32, ndmin=3)
        dataset = gdal.GetDriverByName("GTiff").Create(path, *values.shape[::-1], gdal.GDT_Float32)
        dataset.SetGeoTransform((west_m, pixel_m, 0, 4000000, 0, -pixel_m))
        dataset.SetProjection(osr.GetUserInputAsWKT("EPSG:32611"))
        for number, plane in enumerate(values):
            dataset.GetRasterBand(number + 1).WriteArray(plane)
            dataset.GetRasterBand(number + 1).SetDescription(names[number] if number < len(names) else "")
        return path

    return raster


@pytest.fixture
def assess(run, raster):
    defaults = {"INPUT": raster(ESTIMATE), "REFERENCE": raster(TRUTH)}
    return lambda **parameters: run("assessaccuracy", **{**defaults, **parameters})


def test_the_figures_are_the_papers(assess, raster):
    edges = np.indices(TRUTH.shape[1:])[0] % 7 == 0
    results = assess(EDGES=raster(edges), MATERIAL="B", OUTPUT="TEMPORARY_OUTPUT")
    each = np.sqrt(SQUARED.mean(axis=(1, 2)))
    assert results["RMSE_W"] == pytest.approx(np.sqrt(SQUARED.mean()))
    assert results["RMSE_E"] == pytest.approx(np.sqrt(SQUARED[:, edges].mean()))
    assert results["WRONG_DOMINANT"] == pytest.approx(
        np.mean(ESTIMATE.argmax(axis=0) != TRUTH.argmax(axis=0))
    )
    assert (results["PIXELS"], results["MATERIAL_NAME"]) == (6000, "b")
    assert results["MATERIAL_RMSE"] == pytest.approx(each[1])
    assert results["MATERIAL_BIAS"] == pytest.approx((ESTIMATE[1] - TRUTH[1]).mean(), rel=1e-4)
    assert json.loads(results["PER_MATERIAL"]) == pytest.approx(dict(zip("abc", each)))
    table = csv.DictReader(Path(results["OUTPUT"]).read_text(encoding="utf-8-sig").splitlines())
    assert [float(row["rmse"]) for row in table] == pytest.approx(each)


def test_edges_from_heights_cross_the_blocks_that_are_read(assess, raster):
    heights = 5.0 * (np.indices(TRUTH.shape[1:])[0] >= 256)
    assert assess(DSM=raster(heights))["RMSE_E"] == pytest.approx(np.sqrt(SQUARED[:, 255:257].mean()))
    flat = assess(DSM=raster(heights), EDGE_STEP=6)
    assert flat["RMSE_E"] is None and "no RMSEe" in flat["warnings"][0]


@pytest.mark.parametrize(
    ("order", "names", "match"),
    [
        ([2, 0, 1], "CAB", "auto"),
        ([2, 0, 1], "xyz", "auto"),
        ([0, 1, 2], "", "auto"),
        ([2, 0, 1], "", "best-fit"),
        ([0, 1, 2], "cba", "order"),
    ],
)
def test_bands_are_paired(assess, raster, order, names, match):
    results = assess(INPUT=raster(ESTIMATE[order], names), MATCH=match)
    assert results["RMSE_W"] == pytest.approx(np.sqrt(SQUARED.mean()))


def test_shade_that_the_reference_lacks_is_divided_out(assess, raster):
    shaded = raster([*(0.6 * TRUTH), np.full(TRUTH.shape[1:], 0.4)], [*"abc", "shade"])
    assert assess(INPUT=shaded)["RMSE_W"] < 1e-6


def test_only_pixels_that_both_have_and_the_mask_keeps_count(assess, raster):
    holed, mask = ESTIMATE.copy(), np.ones(TRUTH.shape[1:])
    holed[:, :10], mask[290:] = np.nan, 0
    results = assess(INPUT=raster(holed), REFERENCE=raster(TRUTH[..., 5:], west_m=500005), MASK=raster(mask))
    assert results["PIXELS"] == 280 * 15
    assert results["RMSE_W"] == pytest.approx(np.sqrt(SQUARED[:, 10:290, 5:].mean()))


def test_a_finer_reference_is_averaged(assess, raster):
    coarse = TRUTH.reshape(3, 75, 4, 5, 4).mean(axis=(2, 4))
    assert assess(INPUT=raster(coarse, pixel_m=4))["RMSE_W"] < 1e-6


def test_what_cannot_be_compared_is_explained(assess, raster):
    for parameters, words in [
        ({"REFERENCE": raster(100 * TRUTH)}, "not percentages"),
        ({"REFERENCE": raster(TRUTH.argmax(axis=0), "")}, "a band of fractions"),
        ({"REFERENCE": raster(TRUTH, west_m=600000)}, "no valid pixel in common"),
        ({"INPUT": raster(ESTIMATE[:2])}, "estimate only 2"),
        ({"INPUT": raster(ESTIMATE, "xyz"), "MATCH": "name"}, "set MATCH"),
        ({"MATERIAL": "d"}, "one of a, b, c"),
    ]:
        with pytest.raises(QgsProcessingException, match=words):
            assess(**parameters)


def test_jasper_ridge_scores_as_expected(qgis_process, run, data, tmp_path):
    scene = data / "scenes/jasper"
    run(
        "unmix",
        INPUT=scene / "image.tif",
        ENDMEMBERS=scene / "endmembers.csv",
        SCHEME="fcls",
        OUTPUT=tmp_path / "a.tif",
    )
    results = qgis_process("assessaccuracy", INPUT=tmp_path / "a.tif", REFERENCE=scene / "reference.tif")
    assert results["RMSE_W"] == pytest.approx(0.085, abs=0.002)
    assert results["RMSE_E"] is None
