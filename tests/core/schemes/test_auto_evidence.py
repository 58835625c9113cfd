"""Varied libraries, heights inside the pixel, and the uncertainty."""

import pickle
import warnings

import numpy as np
import pytest
from image_files import write_raster
from osgeo import gdal

from lidar_unmixing.core import UnmixingError, unmix
from lidar_unmixing.core.simulate import sim1, town
from lidar_unmixing.core.simulate.scene import mix, noisy, texture
from lidar_unmixing.core.simulate.spectra import draw_spectra
from lidar_unmixing.geodata.run import unmix_files

COARSE = town(shape=(45, 45), seed=2, pixel_m=10)
COVERS = ("roof", "road", "tree", "grass", "soil")


def run(scene, **options):
    return unmix(scene.image, scene.library.spectra, names=scene.library.names, **options)


def rms(values):
    return float(np.sqrt(np.mean(values**2)))


def varied_scene():
    """Three materials of three unlike kinds each, which lie in patches under uneven light."""
    rng = np.random.default_rng(3)
    kinds = draw_spectra(None, 9, rng).spectra[:, ::32]
    shares = np.exp([4 * texture((50, 50), 3, rng) for _ in kinds])
    shares /= shares.sum(axis=0)
    return (
        noisy(mix(kinds, shares) * (1 + 0.1 * texture((50, 50), 2, rng)), 35, rng),
        kinds,
        shares.reshape(3, 3, 50, 50).sum(axis=1),
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_material_is_not_its_mean():
    image, kinds, truth = varied_scene()
    auto, plain = (unmix(image, kinds, names=list("aaabbbccc"), scheme=name) for name in ("auto", "fcls"))
    assert rms(auto.abundances - truth) < 0.7 * rms(plain.abundances - truth)
    assert any("weights the misfit" in note for note in plain.notes)


@pytest.mark.filterwarnings("error:The fit is poor")
def test_a_pixel_like_any_spectrum_of_a_material_is_no_poor_fit():
    image, kinds, _ = varied_scene()
    unmix(image, kinds, names=list("aaabbbccc"), scheme="fcls")
    with pytest.warns(UserWarning, match="fit is poor"):
        unmix(image, kinds.reshape(3, 3, -1).mean(axis=1), scheme="fcls")


def test_materials_that_cannot_be_told_apart_are_named():
    image, kinds, _ = varied_scene()
    rng = np.random.default_rng(0)
    spectra = np.repeat(kinds[[0, 0, 4]], 12, axis=0) * rng.normal(1, 0.1, (36, 1)) + rng.normal(
        0, 0.01, (36, 7)
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        unmix(image, spectra, names=np.repeat(["oak", "ash", "sand"], 12).tolist())
    [told] = [str(warning.message) for warning in caught if "told apart well" in str(warning.message)]
    assert "“oak” and “ash”" in told and "sand" not in told


def test_shade_is_handled_without_a_shade_band():
    scene = town(shape=(60, 60), seed=5)
    auto, plain = run(scene), run(scene, scheme="fcls")
    assert auto.materials == scene.library.materials
    assert rms((auto.abundances - scene.abundances)[:, scene.shadow]) < 0.65 * rms(
        (plain.abundances - scene.abundances)[:, scene.shadow]
    )


def test_heights_inside_the_pixel_measure_fractions_and_are_reported():
    without, found = (run(COARSE, dsm=dsm, pixel_size_m=10, add_shade=True) for dsm in (None, COARSE.dsm))
    errors = [rms((each.normalised - COARSE.abundances)[COVERS.index("tree")]) for each in (without, found)]
    assert errors[1] < 0.95 * errors[0]
    assert "At ground level: “road”, “grass”, “soil”. Raised: “roof”, “tree”." in found.notes


def test_heights_cost_little_where_materials_stand_at_any_height():
    scene = town(shape=(45, 45), seed=2, pixel_m=10, spectra_per_material=4)
    names = np.repeat(["built", "built", "green", "green", "soil"], 4).tolist()
    truth = np.add.reduceat(scene.abundances, [0, 2, 4])
    without, found = (
        unmix(scene.image, scene.library.spectra, names=names, dsm=dsm, pixel_size_m=10).abundances
        for dsm in (None, scene.dsm)
    )
    assert rms(found - truth) < rms(without - truth) + 0.01


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_heights_part_a_tall_kind_of_tree_from_a_short_one():
    rng, shape = np.random.default_rng(0), (400, 400)
    kind = np.argmax([texture(shape, 12, rng) for _ in range(3)], axis=0)
    dsm = np.array([0, 8, 25])[kind] + (kind > 0) * rng.normal(0, 1, shape)
    truth = np.array([(kind == k).reshape(40, 10, 40, 10).mean(axis=(1, 3)) for k in range(3)])
    soil, leaf, other = draw_spectra(None, 3, rng).spectra[:, ::16]
    means = np.array([soil, leaf, 0.9 * leaf + 0.1 * other])
    spectra = np.repeat(means, 10, axis=0) * rng.normal(1, 0.1, (30, 14))
    image = mix(means, truth) * rng.normal(1, 0.1, (14, 40, 40))
    names = np.repeat(["soil", "oak", "pine"], 10).tolist()
    without, found = (
        unmix(image, spectra, names=names, dsm=heights, pixel_size_m=10).abundances for heights in (None, dsm)
    )
    lead = [rms(np.subtract(*(each - truth)[1:])) for each in (without, found)]  # of oak over pine
    assert lead[1] < 0.7 * lead[0]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_heights_keep_a_black_roof_out_of_shadows():
    scene, rng = town(shape=(80, 80), seed=5), np.random.default_rng(0)
    spectra = np.vstack([np.linspace(0.016, 0.01, 28), scene.library.spectra[1:, ::8]])
    light = np.where(scene.shadow, 0.3, 1) * rng.normal(1, 0.05, scene.shadow.shape)
    light = light * (1 + 0.04 * np.linspace(-1, 1, 28)[:, None, None] * texture((80, 80), 3, rng))
    image, no_roof = noisy(mix(spectra, scene.abundances) * light, 30, rng), scene.abundances[0] == 0
    without, found = (
        unmix(image, spectra, dsm=dsm, add_shade=True).normalised[0] for dsm in (None, scene.dsm)
    )
    assert found[scene.shadow & no_roof].mean() < 0.5 * without[scene.shadow & no_roof].mean()
    assert found[scene.abundances[0] == 1].mean() > 0.9


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("add_shade", [False, True])
def test_heights_leave_an_exact_dark_material_to_its_spectrum(add_shade):
    scene = sim1(shape=(50, 50), seed=1)
    spectra = scene.library.spectra * np.array([0.2, 1, 1, 1, 1])[:, None]
    image = noisy(mix(spectra, scene.abundances), 40, np.random.default_rng(0))
    found = unmix(image, spectra, dsm=scene.dsm, add_shade=add_shade).normalised
    assert rms(found - scene.abundances) < 0.002


def test_a_shift_of_part_of_a_pixel_is_found():
    result = run(COARSE, dsm=np.roll(COARSE.dsm, (3, -12), (0, 1)))
    assert result.settings["dsm_shift_pixels"] == pytest.approx([-0.3, 1.2], abs=0.11)


def test_where_the_survey_has_no_heights_the_spectra_decide():
    dsm = COARSE.dsm.copy()
    dsm[:, 250:] = np.nan
    partly, without = (run(COARSE, dsm=heights, pixel_size_m=10) for heights in (dsm, None))
    change = np.abs(partly.abundances - without.abundances).max(axis=0)
    assert change[:, 27:].mean() < 0.2 * change[:, :25].mean()


def test_heights_coarser_than_the_image_are_used(tmp_path):
    scene = town(shape=(120, 120), seed=5)
    write_raster(tmp_path / "image.tif", scene.image[::8], transform=(0, 1, 0, 120, 0, -1))
    write_raster(tmp_path / "dsm.tif", scene.dsm[None, 1::3, 1::3], transform=(0, 3, 0, 120, 0, -3))
    table = np.column_stack([np.arange(1, 29), scene.library.spectra[:, ::8].T])
    np.savetxt(
        tmp_path / "library.csv", table, delimiter=",", header=",".join(("band", *COVERS)), comments=""
    )
    summary = unmix_files(
        tmp_path / "image.tif", tmp_path / "library.csv", tmp_path / "out.tif", dsm=tmp_path / "dsm.tif"
    )
    assert summary.settings["heights_used"] and summary.settings["dsm_shift_pixels"] is None


@pytest.mark.parametrize("shape", [(45, 46), (90, 135), (100, 100)])
def test_heights_that_do_not_divide_into_pixels_are_refused(shape):
    with pytest.raises(UnmixingError, match="whole number of cells"):
        run(COARSE, dsm=np.zeros(shape))


@pytest.mark.parametrize("scheme", ["auto", "fcls", "w-DSM"])
@pytest.mark.parametrize("scene", [sim1(seed=1), town(shape=(60, 60), seed=5)], ids=["SIM1", "town"])
def test_the_uncertainty_is_about_the_error_and_ranks_it(scene, scheme):
    given = {"smoothing": 0.05, "sigma_height": 1e-3} if scheme == "w-DSM" else {}
    result = run(scene, dsm=scene.dsm, scheme=scheme, add_shade=scene.shadow is not None, **given)
    errors, uncertainty = result.normalised - scene.abundances, pickle.loads(pickle.dumps(result)).uncertainty
    assert 0.65 < rms(uncertainty) / rms(errors) < 1.5
    surest, *_, least_sure = np.array_split(errors.ravel()[np.argsort(uncertainty, axis=None)], 4)
    assert rms(least_sure) > 2 * rms(surest)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_on_real_scenes_heights_count_and_no_roof_lies_in_a_shadow(data, tmp_path):
    def fractions(folder, **options):
        unmix_files(
            folder / "image.tif",
            folder / "library.csv",
            tmp_path / "out.tif",
            normalised=tmp_path / "lit.tif",
            **options,
        )
        return gdal.Open(str(tmp_path / "lit.tif")).ReadAsArray()

    berlin, muufl = data / "real/berlin", data / "real/muufl"
    reference = gdal.Open(str(berlin / "truth.tif"))
    known = reference.GetRasterBand(1).GetMaskBand().ReadAsArray() > 0
    truth = reference.ReadAsArray() * (reference.GetRasterBand(1).GetScale() or 1)
    plain, without, found = (
        rms((fractions(berlin, **options) - truth)[:, known])
        for options in ({"scheme": "fcls"}, {}, {"dsm": berlin / "made_up_dsm.tif"})
    )
    assert without < 0.8 * plain and found < 0.75 * without
    marks = gdal.Open(str(muufl / "open_shadow.tif"))
    shadow = marks.GetRasterBand(1).GetMaskBand().ReadAsArray() > 0
    dominant = fractions(muufl, dsm=muufl / "dsm.tif", shade_material="shadow").argmax(axis=0)
    assert np.mean(dominant[shadow] == 0) < 0.05


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(10))
def test_odd_little_scenes_still_give_fractions(seed):
    rng = np.random.default_rng(seed)
    bands, shape = rng.choice([2, 3, 6, 40]), tuple(rng.choice([1, 7, 25], 2))
    names = [f"m{k}" for k in range(rng.integers(2, 6)) for _ in range(rng.choice([1, 2, 5]))]
    spectra = rng.random((len(names), bands)) * rng.choice([0, 1, 1, 1], (len(names), 1))
    image = np.tensordot(spectra.T, np.moveaxis(rng.dirichlet(np.full(len(names), 0.2), shape), 2, 0), 1)
    dsm = np.kron(image[0] * 20, np.ones((seed % 3 + 1,) * 2))
    dsm[rng.random(dsm.shape) < rng.choice([0, 0.3, 1])] = np.nan
    options = {"add_shade": seed % 2 == 0, "height_ranges": "m0 > 2" * (seed % 4 < 2)}
    result = unmix(image, spectra, names=names, dsm=dsm, **options)
    assert (result.abundances >= 0).all() and (result.abundances.sum(axis=0) == 1).all()
    assert result.uncertainty.shape == result.normalised.shape
    assert ((result.uncertainty >= 0) & (result.uncertainty <= 1)).all()


def test_rounding_does_not_change_what_is_learnt():
    scene = town(shape=(50, 50), seed=5)
    first, second = (
        unmix(scene.image, scene.library.spectra.astype(float) * factor).abundances
        for factor in (1, 1 + 1e-12)
    )
    assert np.abs(first - second).max() < 1e-3
