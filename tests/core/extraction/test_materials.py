"""Finding, naming and reviewing materials in arrays."""

import numpy as np
import pytest

from lidar_unmixing.core.extraction.dark_ground import learn_dark_ground
from lidar_unmixing.core.extraction.features import raised
from lidar_unmixing.core.extraction.materials import find_cover
from lidar_unmixing.core.extraction.naming import first_names, kind_of
from lidar_unmixing.core.extraction.review import review
from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.core.heights.open_ground import brightness_of, learn_relief
from lidar_unmixing.core.simulate import town
from lidar_unmixing.core.spectra.library import Library

WAVELENGTHS_NM = np.array([470, 555, 665, 840, 1650, 2200.0])
LEAF = [0.03, 0.08, 0.04, 0.45, 0.22, 0.1]
SOIL = [0.1, 0.14, 0.2, 0.27, 0.42, 0.36]
CONCRETE = [0.3, 0.32, 0.33, 0.33, 0.3, 0.25]
WATER = [0.04, 0.05, 0.03, 0.01, 0.003, 0.002]


def varied(spectra, counts, seed=0):
    generator = np.random.default_rng(seed)
    pixels = np.repeat(spectra, counts, axis=0)
    return pixels * generator.uniform(0.9, 1.1, (len(pixels), 1)) + generator.normal(0, 0.003, pixels.shape)


def labels_of(pixels, heights_m=None, count=None):
    heights_m = np.full(len(pixels), np.nan) if heights_m is None else heights_m
    labels = np.full(len(pixels), -1)
    for label, cover in enumerate(find_cover(pixels, raised(heights_m), count=count, feedback=Feedback())):
        labels[cover.pixels] = label
    return labels.tolist()


@pytest.mark.parametrize("seed", range(3))
def test_the_count_is_chosen_and_a_rare_material_is_kept(seed):
    counts = [2000, 600, 300, 40]
    assert (
        labels_of(varied([LEAF, SOIL, WATER, CONCRETE], counts, seed)) == np.repeat(range(4), counts).tolist()
    )


def test_heights_part_equal_spectra_but_not_tall_from_taller():
    counts = [500, 200, 200, 300]
    heights_m = np.repeat([0.2, 6, 30, 0], counts)
    found = labels_of(varied([LEAF, LEAF, LEAF, SOIL], counts), heights_m)
    assert found == np.repeat([0, 1, 1, 2], counts).tolist()


def test_a_common_mixture_does_not_take_the_place_of_a_material():
    found = labels_of(
        varied([LEAF, SOIL, np.mean([LEAF, SOIL], axis=0), CONCRETE], [900, 900, 900, 60]), count=3
    )
    assert found.count(found[-1]) == 60 and found[0] != found[900]


def test_trees_beyond_the_lidar_are_not_low_and_water_without_returns_is_found():
    counts = [500, 400, 300, 200]
    heights_m = np.repeat([12, np.nan, 0, np.nan], counts)
    found = labels_of(varied([LEAF, LEAF, SOIL, WATER], counts), heights_m)
    assert found == np.repeat([0, 0, 1, 2], counts).tolist()


@pytest.mark.parametrize("count", [1, 2, 12, 40])
def test_a_given_count_is_met(count):
    assert len(set(labels_of(varied([LEAF, SOIL], [300, 300]), count=count))) == count


@pytest.mark.parametrize("seed", range(2))
def test_a_dark_road_among_houses_is_not_taken_for_shadow(seed):
    scene = town(shape=(80, 80), seed=seed)
    brightness = brightness_of(scene.image)
    relief = learn_relief([(scene.dsm, brightness)])
    lit = brightness >= relief.least_lit(scene.dsm)
    lit[~lit] = learn_dark_ground([(scene.dsm, scene.image)], relief).holds(scene.image[:, ~lit].T)
    assert lit[(scene.abundances[1] > 0.9) & ~scene.shadow].mean() > 0.8
    assert lit[scene.shadow].mean() < 0.05


@pytest.mark.parametrize(
    ("spectrum", "heights_m", "kind"),
    [
        (LEAF, [9, 12], "raised vegetation"),
        (LEAF, [0, 0.4], "low vegetation"),
        (LEAF, [0, 9], "vegetation"),
        (LEAF, [np.nan], "vegetation"),
        (WATER, [np.nan], "water"),
        (WATER, [8], ""),
        (SOIL, [0], ""),
        (np.multiply(LEAF, 0.15), [0], ""),
        (np.multiply(CONCRETE, [0.2, 0.17, 0.15, 0.13, 0.1, 0.1]), [0], ""),  # lit by the sky alone
    ],
)
def test_only_clear_cases_are_named(spectrum, heights_m, kind):
    spectrum, shares = np.array(spectrum), raised(np.array(heights_m, float))
    assert kind_of(spectrum, WAVELENGTHS_NM, shares) == kind
    assert kind_of(spectrum[:3], WAVELENGTHS_NM[:3], shares) == kind_of(spectrum, None, shares) == ""


def test_two_suggestions_of_a_kind_are_not_merged():
    assert first_names(["water", "", "water"]) == ["water 1 (suggested)", "material 2", "water 2 (suggested)"]


def test_a_review_finds_the_twins_and_a_whole_wrong_polygon():
    counts = [40, 40, 12, 40, 40]
    names = np.repeat(["tree", "grass", "grass", "soil", "roof"], counts)
    heights_m = np.repeat(["9", "0", "0", "", "7"], counts)
    spectra = varied([LEAF, LEAF, SOIL, SOIL, CONCRETE], counts)
    spectra[3, 2] = np.nan
    found = review(Library(tuple(names), spectra, attributes={"height_m": tuple(heights_m)}))
    assert found.suspects == dict.fromkeys(range(80, 92), 2)
    assert {pair.materials: pair.heights_differ for pair in found.confusions} == {(0, 1): True}


def test_a_material_of_several_looks_is_not_suspect_but_a_tree_on_the_ground_is():
    counts = [30, 8, 30, 30, 1]
    names = np.repeat(["roof", "roof", "grass", "tree", "tree"], counts)
    heights_m = np.repeat(["7", "7", "0", "9", "0"], counts)
    spectra = varied([CONCRETE, SOIL, LEAF, LEAF, LEAF], counts)
    assert review(Library(tuple(names), spectra, attributes={"height_m": tuple(heights_m)})).suspects == {
        98: 1
    }


def test_single_spectra_are_confused_by_their_angle():
    found = review(Library(("a", "b", "c"), np.array([LEAF, SOIL, np.multiply(LEAF, 1.03)])))
    assert [pair.materials for pair in found.confusions] == [(0, 2)] and not found.suspects
