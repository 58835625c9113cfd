"""The fast solver, the paper's ADMM, an interior-point solver and the stored optima all agree."""

from itertools import islice

import clarabel
import numpy as np
import pytest
from scipy import fft, optimize, sparse

from lidar_unmixing.core import unmix
from lidar_unmixing.core.options import PAPER_SCHEMES
from lidar_unmixing.core.schemes.weights import contrast, paper_weights
from lidar_unmixing.core.simulate import sim1, town
from lidar_unmixing.core.solvers import strip, superpixels
from lidar_unmixing.core.solvers.fcls import fcls
from lidar_unmixing.core.solvers.mixing import Mixing
from lidar_unmixing.core.solvers.paper_admm import paper_admm

pytestmark = pytest.mark.filterwarnings("ignore:The fit is poor")
FIXED_WEIGHTS = [scheme for scheme in PAPER_SCHEMES if "A" not in scheme]


def rms(first, second):
    return np.sqrt(np.mean((first - second) ** 2))


def written_out_weights(terms, valid):
    """{(i, j): w_ij}, pixel by pixel from the paper's formulas, sharing no code with the plugin."""
    weights = {}
    for i in zip(*np.nonzero(valid)):
        near = [(i[0] + down, i[1] + right) for down, right in ((1, 0), (-1, 0), (0, 1), (0, -1))]
        near = [j for j in near if 0 <= j[0] < valid.shape[0] and 0 <= j[1] < valid.shape[1] and valid[j]]
        exponents = np.zeros((max(len(terms), 1), len(near)))
        for row, (guide, variance) in enumerate(terms):
            for column, j in enumerate(near):
                u, v = guide[(..., *i)].astype(float), guide[(..., *j)].astype(float)
                exponents[row, column] = np.sum((u - v) ** 2) / (np.sum((u + v) ** 2) or 1) / variance
        shares = np.exp(exponents.min(initial=np.inf) - exponents).sum(axis=0)
        weights.update({(i, j): share / shares.sum() for j, share in zip(near, shares)})
    return weights


def guides(scheme, image, dsm, valid, variance):
    first = np.linalg.eigh(np.cov(image[:, valid]))[1][:, -1]
    found = {"HI": image, "PC1": np.tensordot(first, image, 1), "DSM": dsm}
    return [(found[part], variance) for part in scheme.split("-") if part in found]


def interior_point(image, spectra, weights, smoothing):
    count, shape = len(spectra), image.shape[1:]
    pixels, eye = int(np.prod(shape)), sparse.identity
    pairs = [(i, j) for i, j in weights if i < j]
    ends = np.ravel_multi_index(np.array(pairs).T, shape)
    steps = sparse.kron(eye(pixels, format="csr")[ends[0]] - eye(pixels, format="csr")[ends[1]], eye(count))
    costs = np.repeat([smoothing * (weights[i, j] + weights[j, i]) for i, j in pairs], count)
    quadratic = sparse.block_diag([sparse.kron(eye(pixels), spectra @ spectra.T), 0 * eye(len(costs))])
    linear = np.concatenate(
        [-(spectra @ np.nan_to_num(image).reshape(len(image), -1)).T.ravel(), costs + 1e-12]
    )
    constraints = sparse.bmat(
        [
            [sparse.kron(eye(pixels), np.ones((1, count))), None],
            [-eye(pixels * count), None],
            [steps, -eye(len(costs))],
            [-steps, -eye(len(costs))],
        ]
    )
    sides = np.concatenate([np.ones(pixels), np.zeros(constraints.shape[0] - pixels)])
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel = False, 1e-11, 1e-12
    cones = [clarabel.ZeroConeT(pixels), clarabel.NonnegativeConeT(len(sides) - pixels)]
    solver = clarabel.DefaultSolver(
        sparse.triu(quadratic, format="csc"), linear, constraints.tocsc(), sides, cones, settings
    )
    return np.array(solver.solve().x[: pixels * count]).reshape(pixels, count).T.reshape(count, *shape)


def solved(scene, scheme, smoothing, variance, image=None):
    image = scene.image if image is None else image
    return unmix(
        image,
        scene.library.spectra,
        dsm=scene.dsm,
        scheme=scheme,
        smoothing=smoothing,
        sigma_image=variance,
        sigma_height=variance,
    )


@pytest.mark.parametrize("scheme", ["fcls", *FIXED_WEIGHTS])
def test_the_stored_optima_are_reached(data, scheme):
    case = np.load(data / "optimum.npz")
    settings = {"smoothing": 0.05, "sigma_image": 1e-3, "sigma_height": 1e-3}
    result = unmix(case["image"], case["endmembers"], dsm=case["dsm"], scheme=scheme, **settings)
    assert result.converged
    assert rms(result.abundances, case[scheme]) < (1e-6 if scheme == "fcls" else 5e-4)


def test_the_papers_admm_reaches_the_stored_optimum(data):
    case = np.load(data / "optimum.npz")
    weights = paper_weights([(contrast(case["dsm"][None]), 1e-3)], np.ones(case["dsm"].shape, bool))
    iterates = paper_admm(case["image"], case["endmembers"], weights, 0.05, mu=0.3)
    assert rms(next(islice(iterates, 3000, None)), case["w-DSM"]) < 1e-4


def test_the_papers_admm_agrees_with_both_other_solvers():
    scene, valid = sim1(shape=(9, 11), materials=3, seed=4), np.ones((9, 11), bool)
    weights = paper_weights([(contrast(scene.dsm[None]), 1e-2)], valid)
    reference = next(islice(paper_admm(scene.image, scene.library.spectra, weights, 0.1, mu=0.5), 3000, None))
    exact = interior_point(
        scene.image, scene.library.spectra, written_out_weights([(scene.dsm, 1e-2)], valid), 0.1
    )
    assert rms(reference, exact) < 1e-4
    assert rms(reference, solved(scene, "w-DSM", 0.1, 1e-2).abundances) < 5e-4


@pytest.mark.parametrize("seed", range(36))
def test_within_the_tolerance_over_the_papers_range_and_around_nodata(seed):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(7, 15, 2))
    scene = sim1(shape=shape, materials=2 + seed % 7, seed=seed) if seed % 5 else town(shape=shape, seed=seed)
    scheme, smoothing = FIXED_WEIGHTS[seed % 6], (0.001, 0.01, 0.05, 0.1, 0.5, 1.5)[seed // 6]
    variance, valid = 10.0 ** rng.integers(-5, 1), rng.random(shape) > 0.1 * (seed % 2)
    image = np.where(valid, scene.image, np.nan)
    weights = written_out_weights(guides(scheme, image, scene.dsm, valid, variance), valid)
    exact = interior_point(image, scene.library.spectra, weights, smoothing)
    result = solved(scene, scheme, smoothing, variance, image)
    assert result.converged
    assert rms(result.abundances[:, valid], exact[:, valid]) < 5e-4
    assert np.isnan(result.abundances[:, ~valid]).all()


@pytest.mark.parametrize("shape", [(13, 17), (17, 13), (1, 9), (9, 1)])
def test_strips_and_threads_reach_the_same_optimum(shape, monkeypatch):
    monkeypatch.setattr(strip, "_FRACTIONS", 100)
    monkeypatch.setattr(strip, "_FEWEST_ROWS", 3)
    scene = sim1(shape=shape, materials=4, seed=3)
    weights = written_out_weights([(scene.dsm, 1e-2)], np.ones(shape, bool))
    alone = solved(scene, "w-DSM", 0.1, 1e-2).abundances
    assert rms(alone, interior_point(scene.image, scene.library.spectra, weights, 0.1)) < 5e-4
    with fft.set_workers(3):
        assert np.array_equal(solved(scene, "w-DSM", 0.1, 1e-2).abundances, alone)


def blocks_under_a_weak_misfit(shape, seed):
    """A dim image, whose misfit pulls as weakly as a whitened one, under blocks of 30 to 50 m with holes."""
    rng, scene = np.random.default_rng(seed), sim1(shape=shape, materials=3, seed=seed)
    dsm = np.kron(rng.uniform(30, 50, (9, 9)), np.ones((5, 5)))[: shape[0], : shape[1]]
    valid = rng.random(shape) > 0.05 * (seed % 2)
    return np.where(valid, scene.image / 30, np.nan), scene.library.spectra / 30, dsm, valid


@pytest.mark.parametrize(("seed", "shape"), [*enumerate([(26, 29), (29, 17), (10, 10), (13, 40)])])
def test_superpixels_start_the_solver_at_the_optimum(seed, shape, monkeypatch):
    monkeypatch.setattr(strip, "_FRACTIONS", 400)
    monkeypatch.setattr(strip, "_FEWEST_ROWS", 3)
    image, spectra, dsm, valid = blocks_under_a_weak_misfit(shape, seed)
    # The same problem at a scale that the interior-point solver is more exact at.
    exact = interior_point(30 * image, 30 * spectra, written_out_weights([(dsm, 1e-3)], valid), 0.5 * 30**2)
    result = unmix(image, spectra, dsm=dsm, scheme="w-DSM", smoothing=0.5, sigma_height=1e-3)
    assert result.converged and result.iterations <= 18
    assert rms(result.abundances[:, valid], exact[:, valid]) < 5e-5


def test_pixels_that_superpixels_wrongly_join_are_parted_again(monkeypatch):
    monkeypatch.setattr(superpixels, "_OVER_PULL", 0)
    scene, valid = sim1(shape=(20, 26), materials=3, seed=5), np.ones((20, 26), bool)
    exact = interior_point(scene.image, scene.library.spectra, written_out_weights([], valid), 0.1)
    assert rms(solved(scene, "no-weight", 0.1, None).abundances, exact) < 5e-4


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("shape", [(1, 40), (9, 9), (25, 37)])
@pytest.mark.parametrize(("materials", "smoothing"), [([0, 1, 2], 1e6), ([0, 1, 2, 0], 1)])
def test_one_plateau_is_found_under_the_largest_smoothing_or_with_duplicates(shape, materials, smoothing):
    image, spectra, _, _ = blocks_under_a_weak_misfit(shape, 0)
    result = unmix(image, spectra[materials], scheme="no-weight", smoothing=smoothing)
    found = result.abundances
    found[0] += found[3:].sum(axis=0)
    mixing = Mixing.of(spectra)
    mean = fcls(mixing, mixing.coordinates(image.mean(axis=(1, 2), keepdims=True, dtype=float)))
    assert result.converged and rms(found[:3], mean) < 5e-4


def test_overwhelming_smoothing_gives_the_fractions_of_the_mean_spectrum():
    scene = sim1(shape=(90, 120), seed=1)
    mixing = Mixing.of(scene.library.spectra)
    mean = fcls(mixing, mixing.coordinates(scene.image.mean(axis=(1, 2), keepdims=True, dtype=float)))
    result = solved(scene, "no-weight", 1e6, None)
    assert result.converged
    assert rms(result.abundances, mean) < 5e-4


def test_weights_do_not_depend_on_the_bands_that_they_are_made_in(monkeypatch):
    rng = np.random.default_rng(0)
    terms, valid = [(contrast(rng.random((1, 50, 7))), 0.05)], rng.random((50, 7)) > 0.1
    whole = paper_weights(terms, valid)
    monkeypatch.setattr("lidar_unmixing.core.schemes.weights._BAND_PIXELS", 1)
    assert np.array_equal(paper_weights(terms, valid), whole)


@pytest.mark.parametrize("scheme", ["w-A", "w-A-DSM"])
def test_reweighting_ends_at_the_optimum_for_its_own_weights(scheme):
    scene, valid = sim1(shape=(12, 12), seed=2), np.ones((12, 12), bool)
    result = solved(scene, scheme, 0.1, 0.02)
    terms = [(result.abundances, 0.02), *guides(scheme, scene.image, scene.dsm, valid, 0.02)]
    exact = interior_point(scene.image, scene.library.spectra, written_out_weights(terms, valid), 0.1)
    assert result.converged
    assert rms(result.abundances, exact) < 1e-3


def test_weights_survive_underflow_and_zero_over_zero():
    heights = np.array([[0, 0, 0, 9], [0, 3, 0, 20], [0, 0, 0, 0.0]])
    weights = paper_weights([(contrast(heights[None]), 1e-5)], np.ones(heights.shape, bool))
    assert weights.sum() == pytest.approx(heights.size)
    assert weights[1, 1, 0] == pytest.approx(0.25)  # all from the lone tree, which must share out its 1
    assert weights[0, 0, 3] == pytest.approx(2)  # the two crown pixels have only each other


@pytest.mark.parametrize("materials", [2, 5, 10, 11, 25])
def test_fcls_is_exact(materials):
    scene = sim1(shape=(8, 8), materials=materials, seed=materials)
    spectra, pixels = scene.library.spectra, scene.image.reshape(224, -1).astype(float)
    system = np.vstack([spectra.T, np.full(materials, 1e4)])
    expected = np.transpose([optimize.nnls(system, np.append(y, 1e4), maxiter=5000)[0] for y in pixels.T])
    mixing = Mixing.of(spectra)
    assert np.abs(fcls(mixing, mixing.coordinates(pixels)) - expected).max() < 1e-5


@pytest.mark.parametrize("materials", [5, 14])
def test_a_duplicate_only_shares_out_its_materials_fraction(materials):
    scene = sim1(shape=(8, 8), materials=materials, seed=1)
    spectra = scene.library.spectra
    once, twice = (
        fcls(mixing, mixing.coordinates(scene.image))
        for mixing in (Mixing.of(spectra), Mixing.of(spectra[[*range(materials), 0]]))
    )
    twice[0] += twice[-1]
    assert np.abs(twice[:-1] - once).max() < 1e-4


def test_running_out_of_iterations_is_a_warning():
    scene = sim1(shape=(20, 20))
    with pytest.warns(UserWarning, match="ran out of iterations"):
        result = unmix(scene.image, scene.library.spectra, scheme="no-weight", smoothing=1, max_iterations=7)
    assert (result.converged, result.iterations) == (False, 7)
    assert (result.abundances.sum(axis=0) == 1).all()
