import csv
import json
from pathlib import Path

import numpy as np
import pytest
from map_files import MapFiles
from qgis.core import QgsProcessingException

RNG = np.random.default_rng(0)
TRUTH = RNG.dirichlet(np.ones(3), (300, 20)).transpose(2, 0, 1).astype(np.float32)
ESTIMATE = (0.8 * TRUTH + 0.2 * RNG.dirichlet([5, 1, 1], (300, 20)).transpose(2, 0, 1)).astype(np.float32)
SQUARED = (ESTIMATE.astype(float) - TRUTH) ** 2


@pytest.fixture
def raster(tmp_path):
    return MapFiles(tmp_path).raster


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


@pytest.mark.parametrize("names", ["abc", ""])
def test_shade_is_divided_out_under_the_name_that_unmix_recorded(assess, raster, names):
    dark = np.random.default_rng(1).uniform(0, 0.8, TRUTH.shape[1:])
    bands, labels = [dark, *((1 - dark) * TRUTH)], ["Schatten", *"abc"]
    shaded, truth = raster(bands, labels, metadata={"SHADE_MATERIAL": "Schatten"}), raster(TRUTH, names)
    assert assess(INPUT=shaded, REFERENCE=truth)["RMSE_W"] < 1e-6
    assert assess(INPUT=raster(bands, labels), REFERENCE=truth, SHADE_MATERIAL="schatten")["RMSE_W"] < 1e-6
    assert assess(INPUT=shaded, SHADE_MATERIAL="none")["RMSE_W"] > 0.1


def test_shade_is_compared_if_both_have_it_and_divided_out_of_a_reference_alone(assess, raster):
    shaded = raster([*(0.6 * TRUTH), np.full(TRUTH.shape[1:], 0.4)], [*"abc", "shade"])
    assert list(json.loads(assess(INPUT=shaded, REFERENCE=shaded)["PER_MATERIAL"])) == [*"abc", "shade"]
    assert assess(REFERENCE=shaded)["RMSE_W"] == pytest.approx(np.sqrt(SQUARED.mean()))


def test_a_band_that_pairs_with_nothing_is_named(assess, raster):
    results = assess(INPUT=raster(ESTIMATE[:2]))
    assert json.loads(results["UNPAIRED"]) == ["c"] and "reference's “c”" in results["warnings"][0]
    assert results["RMSE_W"] == pytest.approx(np.sqrt(SQUARED[:2].mean()))


def test_mae_r2_and_the_confusion_matrix(assess, raster, tmp_path):
    results = assess(INPUT=raster(ESTIMATE[[2, 0, 1]], "cab"), MATERIAL="a", CONFUSION=tmp_path / "c.csv")
    assert results["MAE"] == pytest.approx(np.sqrt(SQUARED).mean())
    assert results["MATERIAL_MAE"] == pytest.approx(np.sqrt(SQUARED[0]).mean())
    assert results["MATERIAL_R2"] == pytest.approx(1 - SQUARED[0].mean() / TRUTH[0].var())
    head, *rows = csv.reader((tmp_path / "c.csv").read_text(encoding="utf-8-sig").splitlines())
    true, found = TRUTH.argmax(axis=0), ESTIMATE.argmax(axis=0)
    assert head[1:] == [*"abc"]
    assert rows == [
        ["abc"[i], *(str(np.sum((true == i) & (found == j))) for j in range(3))] for i in range(3)
    ]


def test_the_report_plots_each_material_and_keeps_names_as_text(assess, raster, tmp_path):
    names = ["<script>alert(1)</script>", '=1+1"', "a & b"]
    files = {name: tmp_path / file for name, file in (("REPORT", "r.html"), ("CONFUSION", "c.csv"))}
    assess(INPUT=raster(ESTIMATE, names), REFERENCE=raster(TRUTH, names), **files)
    page = files["REPORT"].read_text(encoding="utf-8")
    assert page.count("<svg") == 3 and "<script" not in page and "&lt;script&gt;" in page
    assert f"{np.sqrt(SQUARED[2].mean()):.3f}" in page
    assert files["CONFUSION"].read_text(encoding="utf-8-sig").count("'=1+1") == 2


def test_a_failed_run_leaves_earlier_outputs_alone(assess, tmp_path):
    files = {name: tmp_path / "out" / name for name in ("OUTPUT", "CONFUSION", "REPORT")}
    results = assess(**files)
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    with pytest.raises(QgsProcessingException):
        assess(MATERIAL="d", **{name: results[name] for name in files})
    assert len(before) == 3 and {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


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
        ({"INPUT": raster(3 + TRUTH.argmax(axis=0), "a")}, "not percentages or class numbers"),
        ({"REFERENCE": None}, "no truth to compare with"),
        ({"SHADE_MATERIAL": "dark"}, "no band “dark”"),
        ({"REFERENCE": raster(TRUTH, west_m=600000)}, "no valid pixel in common"),
        ({"INPUT": raster(ESTIMATE, "xyz"), "MATCH": "name"}, "MATCH. to auto"),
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
