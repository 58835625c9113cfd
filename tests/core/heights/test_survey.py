from dataclasses import replace

import numpy as np
import pytest

from lidar_unmixing.core.heights.features import height_features, shares_outside
from lidar_unmixing.core.heights.survey import Survey, array_reader
from lidar_unmixing.core.window import Window

ROWS, COLUMNS = np.indices((300, 300))
HOUSES = 9.0 * ((ROWS % 60 >= 20) & (ROWS % 60 < 35) & (COLUMNS % 50 >= 10) & (COLUMNS % 50 < 30))


def survey_of(dsm, cells=1):
    whole = Window(0, 0, len(dsm) // cells, dsm.shape[1] // cells)
    return Survey(array_reader(dsm, cells), None, cells, cells).calibrated([whole]), whole


def above(dsm, cells=1):
    survey, whole = survey_of(dsm, cells)
    return survey.read(whole)[1]


@pytest.mark.parametrize(
    "terrain",
    [
        400 + 0.01 * ROWS + 0.02 * COLUMNS,
        0.25 * ROWS,
        25 * np.exp(-((ROWS - 150) ** 2 + (COLUMNS - 150) ** 2) / 9000),
    ],
    ids=["plain", "hillside", "hill"],
)
def test_the_ground_is_found_under_houses(terrain):
    found = above(terrain + HOUSES)
    assert np.percentile(np.abs(found[HOUSES == 0]), 90) < 0.7
    assert np.percentile(found[HOUSES > 0], 5) > 4


def test_a_wide_hall_is_no_ground_and_voids_stay_voids():
    objects = np.where((abs(ROWS - 150) < 40) & (abs(COLUMNS - 150) < 120), 6.0, HOUSES)
    dsm = 30 + objects
    dsm[60:75, 60:75], dsm[5, ::17] = np.nan, -40  # stray returns
    found = above(dsm + 0.01 * ROWS)
    assert np.array_equal(np.isnan(found), np.isnan(dsm))
    assert np.nanmax(np.abs(found - objects)[6:]) < 1


def test_a_closed_canopy_stands_on_a_canopy_models_floor():
    canopy = np.where(
        (ROWS < 130) & (COLUMNS < 130), np.random.default_rng(0).normal(20, 1, HOUSES.shape), HOUSES
    )
    np.testing.assert_allclose(above(canopy), canopy, rtol=1e-6)
    coast = np.where(COLUMNS < 100, 0, 0.05 * (COLUMNS - 100) + HOUSES)
    assert np.percentile(above(coast)[HOUSES == 0], 99) < 0.7


def test_the_ground_is_the_same_at_any_pixel_size_and_in_any_window():
    dsm = 0.1 * COLUMNS + HOUSES
    np.testing.assert_allclose(above(dsm, 20), above(dsm, 10), atol=0.3)
    survey, whole = survey_of(dsm, 3)
    part = Window(37, 11, 20, 50)
    np.testing.assert_allclose(survey.above_ground(part), survey.above_ground(whole)[part.slices], atol=1e-5)


def test_features_measure_the_raised_share_and_tell_roofs_from_crowns():
    crowns = np.where(COLUMNS >= 150, np.random.default_rng(0).normal(0, 1, HOUSES.shape), 0)
    dsm = 100 + HOUSES + crowns * (HOUSES > 0)
    dsm[:10, :5] = np.nan
    survey, whole = survey_of(dsm, 10)
    raised, _, rough = height_features(replace(survey, in_metres=True), whole)
    share = (HOUSES > 0).reshape(30, 10, 30, 10).mean(axis=(1, 3))
    np.testing.assert_allclose(raised, share, atol=0.02)
    outside = shares_outside(survey, [(2, np.inf)], whole)[0]
    np.testing.assert_allclose(outside[1:], 1 - share[1:], atol=1e-5)
    assert outside[0, 0] == pytest.approx(0.5)
    assert rough[:, 15:].sum() > 5 * rough[:, :15].sum()


def test_a_shift_moves_the_heights_by_whole_cells():
    survey, whole = survey_of(HOUSES, 10)
    moved = replace(survey, shift=(0.3, -1.2)).read(whole)[0]
    np.testing.assert_array_equal(moved[3:, :-12], HOUSES[:-3, 12:])
