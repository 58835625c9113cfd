"""Finding endmembers in arrays."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lidar_unmixing.core.errors import ImageError
from lidar_unmixing.core.extraction.endmembers import extract
from lidar_unmixing.core.extraction.reservoir import Candidates
from lidar_unmixing.core.extraction.subspace import hysime, principal_axes
from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.core.heights.open_ground import brightness_of, learn_relief
from lidar_unmixing.core.simulate import town

METHODS = ["N-FINDR", "VCA"]


def mixtures(materials=4, pixels=2000, concentration=0.3, noise=0.003):
    generator = np.random.default_rng(1)
    spectra = generator.uniform(0, 0.2, (materials, 60)) + np.linspace(0.5, 0.1, materials)[:, None]
    mixed = generator.dirichlet([concentration] * materials, pixels) @ spectra
    return spectra, (mixed + generator.normal(0, noise, mixed.shape)).astype(np.float32)


def found(pixels, count, method="N-FINDR", seed=0):
    return extract(pixels, count=count, method=method, seed=seed, feedback=Feedback())


@pytest.mark.parametrize("method", METHODS)
def test_lone_pure_pixels_are_found_exactly(method):
    spectra, pixels = mixtures(concentration=1, noise=0)
    pixels[10:14] = spectra
    endmembers = found(pixels, 4, method)
    assert_array_equal(endmembers.sources, [10, 11, 12, 13])
    assert_allclose(endmembers.spectra, spectra, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_glints_spikes_and_dead_pixels_change_next_to_nothing(method):
    spectra, pixels = mixtures()
    pixels[:9], pixels[9], pixels[10, 7], pixels[11] = 6.0, 2 * pixels[9], 3.0, 1e-4
    pixels[12:30] = np.random.default_rng(0).random((18, 60))
    endmembers = found(pixels, None, method)
    assert endmembers.sources.min() >= 30
    assert_allclose(endmembers.spectra, spectra, atol=0.01)
    assert_array_equal(found(pixels, None, method).spectra, endmembers.spectra)


@pytest.mark.parametrize(("materials", "pixels"), [(2, 2000), (5, 2000), (9, 2000), (4, 200)])
def test_hysime_counts_the_materials(materials, pixels):
    assert hysime(mixtures(materials, pixels)[1]) == materials


def test_what_the_pixels_cannot_give_is_refused():
    with pytest.raises(ImageError, match="at most 3 materials apart, not 5"):
        found(mixtures(3, noise=0)[1], 5)
    with pytest.raises(ImageError, match="give COUNT"):
        found(mixtures(pixels=70)[1], None)


def test_candidates_are_bounded_keep_a_rare_material_and_ignore_block_order():
    spectra, pixels = mixtures(pixels=100_000)
    pixels[500:506] = 1.5 * spectra[0] - 0.5 * spectra[3]
    results = []
    for blocks in (np.split(np.arange(100_000), 4), np.split(np.arange(100_000), 50)[::-1]):
        candidates = Candidates(principal_axes(pixels[::50])[2][:, :8], seed=0)
        for block in blocks:
            candidates.offer(block, pixels[block])
        results.append(candidates.contents()[0])
    assert_array_equal(*results)
    assert len(results[0]) < 23_000
    assert np.isin(range(500, 506), results[0]).all()


def clear_of(heights, brightness):
    return brightness >= learn_relief([(heights, brightness)]).least_lit(heights, for_extremes=True)


def test_shadows_and_edges_are_avoided_at_any_datum_and_unit():
    scene = town()
    brightness = brightness_of(scene.image)
    clear, in_feet = (clear_of(heights, brightness) for heights in (scene.dsm, 3.28 * scene.dsm - 900))
    assert (clear == in_feet).mean() > 0.999
    assert clear[scene.shadow].mean() < 0.05
    assert clear[scene.edges].mean() < 0.15
    assert all(clear[(plane > 0.95) & ~scene.shadow].mean() > 0.15 for plane in scene.abundances)


def test_a_dull_material_is_not_lost_to_the_variants_of_a_bright_one():
    scene = town(seed=1)
    spectra = found(scene.image[:, clear_of(scene.dsm, brightness_of(scene.image))].T, 5).spectra
    errors = np.linalg.norm(scene.library.spectra[:, None] - spectra, axis=2).min(axis=1)
    assert (errors < 0.15 * np.linalg.norm(scene.library.spectra, axis=1)).all()


def test_flat_heights_and_voids_hide_nothing():
    heights = np.zeros((40, 40))
    heights[10:20] = np.nan
    assert clear_of(heights, np.ones((40, 40))).all()
