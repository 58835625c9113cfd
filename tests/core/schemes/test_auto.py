"""What `auto` promises. Figures come from benchmarks/accuracy.py."""

from dataclasses import replace

import numpy as np
import pytest
from osgeo import gdal

from lidar_unmixing.core import unmix
from lidar_unmixing.core.schemes.auto.ranges import capped
from lidar_unmixing.core.simulate import sim1, slope, town
from lidar_unmixing.geodata.run import unmix_files

TOWN = town(shape=(80, 80), seed=5)
ROWS, COLUMNS = np.indices((80, 80))
GROUND = 120 + 0.02 * ROWS + 0.01 * COLUMNS


def run(scene, **options):
    options = {"dsm": scene.dsm, "add_shade": scene.shadow is not None, **options}
    return unmix(scene.image, scene.library.spectra, names=scene.library.names, **options)


def error(scene, where=..., **options):
    return np.sqrt(np.mean((run(scene, **options).normalised - scene.abundances)[:, where] ** 2))


def best_w_dsm(scene, where=...):
    return min(
        error(scene, where, scheme="w-DSM", smoothing=smoothing, sigma_height=variance, tolerance=3e-3)
        for smoothing in (0.02, 0.05, 0.1, 0.3)
        for variance in (1e-5, 1e-3)
    )


@pytest.mark.parametrize(("protocol", "ratio"), [(sim1, 0.7), (slope, 0.9)])
def test_it_beats_the_paper_tuned_on_the_truth(protocol, ratio):
    scene = protocol(shape=(70, 70), seed=11)
    assert error(scene) < ratio * best_w_dsm(scene)


def test_it_sees_into_shadows():
    assert error(TOWN, TOWN.shadow) < 0.7 * best_w_dsm(TOWN, TOWN.shadow)


def test_mixed_pixels_stay_mixed():
    mixed = TOWN.abundances.max(axis=0) < 0.7
    purity = run(TOWN).normalised.max(axis=0)
    assert purity[mixed].mean() == pytest.approx(TOWN.abundances.max(axis=0)[mixed].mean(), abs=0.05)


@pytest.mark.parametrize(
    "dsm",
    [np.full((80, 80), 7.0), np.random.default_rng(0).random((80, 80)), town(shape=(80, 80), seed=6).dsm],
    ids=["flat", "noise", "another place"],
)
def test_a_useless_dsm_changes_nothing(dsm):
    result = run(TOWN, dsm=dsm)
    assert not result.settings["heights_used"]
    assert np.array_equal(result.abundances, run(TOWN, dsm=None).abundances)


def test_datum_unit_and_repetition_change_nothing():
    first = run(TOWN)
    assert first.settings["heights_used"]
    assert np.array_equal(first.abundances, run(TOWN).abundances)
    assert np.abs(first.abundances - run(TOWN, dsm=TOWN.dsm * 3.28 - 2000).abundances).max() < 1e-3


def test_a_small_shift_is_found_and_undone():
    result = run(TOWN, dsm=np.roll(TOWN.dsm, (2, -1), (0, 1)))
    assert result.settings["dsm_shift_pixels"] == [-2, 1]
    assert "moved 2 px up and 1 px right" in " ".join(result.notes)
    assert run(TOWN).settings["dsm_shift_pixels"] is None


@pytest.mark.parametrize("dtm", [None, GROUND])
def test_stated_heights_rule_materials_out(dtm):
    above = TOWN.dsm - GROUND
    roof, _, tree, grass, *_ = run(TOWN, dtm=dtm, height_ranges="Tree above 2 m; grass < 0.5").abundances
    assert not tree[above < 1.5].any()
    assert not grass[above > 1].any()
    assert tree.max() > 0.9 and roof.max() > 0.9


def test_lambda_sets_the_smoothing():
    scene = sim1(shape=(40, 40), seed=3)
    chosen = run(scene)
    again, off = run(scene, smoothing=chosen.settings["lambda"]), run(scene, smoothing=0)
    assert np.abs(again.abundances - chosen.abundances).max() < 2e-3
    assert (off.edges == 1).all()
    assert chosen.edges[scene.edges].mean() > 0.9 > 0.1 > chosen.edges[~scene.edges].mean()


def test_nodata_does_not_pull_on_its_neighbours():
    scene = sim1(shape=(60, 60), seed=3)
    valid = np.random.default_rng(0).random((60, 60)) > 0.15
    holed = replace(scene, image=np.where(valid, scene.image, np.nan))
    assert error(holed, valid) < 1.5 * error(scene, valid)


def test_the_real_scenes(data, tmp_path):
    def fractions(name, **options):
        folder = data / "scenes" / name
        unmix_files(folder / "image.tif", folder / "endmembers.csv", tmp_path / "out.tif", **options)
        return gdal.Open(str(tmp_path / "out.tif")).ReadAsArray()

    labels = gdal.Open(str(data / "scenes/muufl/labels.tif")).ReadAsArray()
    found = fractions("muufl", dsm=data / "scenes/muufl/dsm.tif", shade_material="shadow")
    wrong = np.array([1, 2, 3, 5])[found[[0, 1, 2, 4]].argmax(axis=0)] != labels
    assert wrong[labels > 0].mean() < 0.75 * 0.196
    reference = gdal.Open(str(data / "scenes/jasper/reference.tif")).ReadAsArray()
    assert np.sqrt(np.mean((fractions("jasper") - reference) ** 2)) < 1.05 * 0.085


def test_a_material_covers_at_most_the_share_that_its_heights_allow():
    tree_grass_road = np.array([[0.03, 0.3], [0.06, 0.5], [0.1, 0.1]])
    fractions = np.array([[0.7, 0.7, 1.0], [0.2, 0.2, 0.0], [0.1, 0.1, 0.0]])
    found = capped(fractions, {0: np.array([0.0, 0.6, 1.0])}, tree_grass_road)
    np.testing.assert_allclose(found.T, [[0.7, 0.2, 0.1], [0.4, 0.5, 0.1], [0, 1, 0]], atol=1e-3)
    nowhere = dict.fromkeys(range(3), np.ones(3))
    np.testing.assert_allclose(capped(fractions, nowhere, tree_grass_road), fractions)
