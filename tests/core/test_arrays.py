"""`core.unmix` on awkward and on wrong input."""

import math
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lidar_unmixing.core import SCHEMES, UnmixingError, unmix
from lidar_unmixing.core.heights.height_ranges import parse_height_ranges
from lidar_unmixing.core.simulate import sim1, town

SCENE = sim1(shape=(24, 22), materials=4, seed=1)
IMAGE, SPECTRA, DSM = SCENE.image, SCENE.library.spectra, SCENE.dsm
HOLES = np.indices(DSM.shape).sum(axis=0) % 2 == 0

AWKWARD = {
    "one row": (IMAGE[:, :1], SPECTRA, DSM[:1]),
    "one long column": (IMAGE.reshape(224, -1, 1), SPECTRA, DSM.reshape(-1, 1)),
    "one pixel": (IMAGE[:, :1, :1], SPECTRA, DSM[:1, :1]),
    "one material": (IMAGE, SPECTRA[:1], DSM),
    "two materials": (IMAGE, SPECTRA[:2], DSM),
    "a duplicate": (IMAGE, SPECTRA[[0, 1, 2, 3, 0]], DSM),
    "nothing but duplicates": (IMAGE, SPECTRA[[0, 0]], DSM),
    "fewer bands than materials": (IMAGE[::120], SPECTRA[:, ::120], DSM),
    "four bands": (IMAGE[::56], SPECTRA[:, ::56], DSM),
    "one band": (IMAGE[:1], SPECTRA[:2, :1], DSM),
    "no noise": (np.tensordot(SPECTRA.T, SCENE.abundances, 1), SPECTRA, DSM),
    "one spectrum everywhere": (SPECTRA[0][:, None, None] + 0 * DSM, SPECTRA, 0 * DSM),
    "black": (0 * IMAGE, SPECTRA, DSM),
    "no two pixels touch": (np.where(HOLES, np.nan, IMAGE), SPECTRA, DSM),
    "heights of both signs": (IMAGE, SPECTRA, np.round(DSM - 17.5)),
    "half the heights void": (IMAGE, SPECTRA, np.where(HOLES, np.nan, DSM)),
    "all heights void": (IMAGE, SPECTRA, np.nan * DSM),
}


def rms(first, second):
    return np.sqrt(np.mean((first - second) ** 2))


@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("scheme", ["auto", "auto with shade", "fcls", "w-PC1-DSM", "w-A-DSM"])
@pytest.mark.parametrize("case", AWKWARD)
def test_fractions_are_valid_whatever_the_input(case, scheme):
    image, spectra, dsm = AWKWARD[case]
    result = unmix(image, spectra, dsm=dsm, scheme=scheme.split()[0], add_shade="shade" in scheme)
    valid = np.isfinite(image).all(axis=0)
    for fractions in (result.abundances, result.normalised):
        assert (fractions[:, valid] >= 0).all()
        assert (fractions[:, valid].sum(axis=0) == 1).all()
        assert np.isnan(fractions[:, ~valid]).all()
    assert np.isfinite(result.rmse[valid]).all()


@pytest.mark.parametrize("scheme", ["auto", "fcls", "w-DSM"])
def test_a_scene_without_noise_comes_back(scheme):
    result = unmix(*AWKWARD["no noise"][:2], dsm=DSM, scheme=scheme)
    assert np.abs(result.abundances - SCENE.abundances).max() < 2e-3


@pytest.mark.parametrize("noise", [0, 0.001, 1])
def test_the_residual_is_that_of_the_fractions(noise):
    clean = AWKWARD["no noise"][0]
    image = clean + noise * (IMAGE - clean)
    result = unmix(image, SPECTRA, scheme="no-weight", smoothing=0.01 * noise)
    expected = np.sqrt(np.mean((image - np.tensordot(SPECTRA.T, result.abundances, 1)) ** 2, axis=0))
    assert result.rmse == pytest.approx(expected, rel=2e-3, abs=1e-6)


@pytest.mark.parametrize("scheme", SCHEMES[2:])
def test_chosen_parameters_beat_fcls(scheme):
    result = unmix(IMAGE, SPECTRA, dsm=DSM, scheme=scheme)
    plain = unmix(IMAGE, SPECTRA, scheme="fcls")
    assert rms(result.abundances, SCENE.abundances) < 0.7 * rms(plain.abundances, SCENE.abundances)
    assert f"λ = {result.settings['lambda']:.2g}" in result.notes[0 if "DSM" in scheme else 1]


@pytest.mark.parametrize("datum", [-17.5, -400, 2000])
def test_a_chosen_height_variance_copes_with_any_datum(datum):
    here, there = (unmix(IMAGE, SPECTRA, dsm=DSM + np.float64(d), scheme="w-DSM") for d in (0, datum))
    assert np.abs(here.abundances - there.abundances).max() < 5e-3


def test_dependent_materials_are_named():
    spectra = np.vstack([SPECTRA, (SPECTRA[0] + SPECTRA[2]) / 2])
    with pytest.warns(UserWarning, match="spectra of “a”, “c”, “blend” are duplicates or nearly"):
        unmix(IMAGE, spectra, names=[*"abcd", "blend"], scheme="fcls")


def test_a_poor_fit_is_a_warning_but_noise_and_shadows_are_not():
    scene = town(shape=(60, 60))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        unmix(scene.image, scene.library.spectra, scheme="fcls")
        unmix(IMAGE, SPECTRA, scheme="fcls")
    radiance = scene.image * np.linspace(1.5, 0.1, 224)[:, None, None]
    for image, spectra in (
        (radiance, scene.library.spectra),
        (scene.image, scene.library.spectra[[0, 1, 4]]),
    ):
        with pytest.warns(UserWarning, match="fit is poor"):
            unmix(image, spectra, scheme="fcls")


@pytest.mark.parametrize("scheme", ["fcls", "auto"])
def test_several_spectra_per_material_beat_their_mean(scheme):
    scene = town(shape=(70, 70), spectra_per_material=12, seed=3)
    library, lit = scene.library, ~scene.shadow
    each = unmix(scene.image, library.spectra, names=library.names, scheme=scheme, add_shade=True)
    mean = unmix(scene.image, library.spectra.reshape(5, 12, -1).mean(axis=1), scheme=scheme, add_shade=True)
    errors = [rms(result.normalised[:, lit], scene.abundances[:, lit]) for result in (each, mean)]
    assert each.materials == (*library.materials, "shade")
    assert errors[0] < 0.95 * errors[1]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"scheme": "w-DSM", "dsm": None}, "needs a DSM"),
        ({"scheme": "wDSM"}, "no scheme 'wDSM'"),
        ({"endmembers": SPECTRA.T}, "224 bands"),
        ({"image": IMAGE[0]}, "bands, rows, columns"),
        ({"image": np.nan * IMAGE}, "No pixel"),
        ({"dsm": DSM.T}, "one grid"),
        ({"smoothing": -1}, "LAMBDA is -1"),
        ({"smoothing": math.nan}, "LAMBDA is nan"),
        ({"sigma_height": 0}, "SIGMA_HEIGHT is 0"),
        ({"shade_material": "dark"}, "use one of material 1"),
        ({"shade_material": "material 1", "add_shade": True}, "only one"),
        ({"height_ranges": "tree > 2"}, "'tree', which is no material"),
        ({"height_ranges": "material 1 is tall"}, "cannot read"),
        ({"height_ranges": "material 1 > 5; material 1 < 2"}, "leaves no height"),
    ],
)
def test_wrong_input_names_the_cause(change, words):
    with pytest.raises(UnmixingError, match=words):
        unmix(**{"image": IMAGE, "endmembers": SPECTRA, "dsm": DSM, **change})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("tree above 2 m", {"tree": (2, math.inf)}),
        ("tree>2,grass<0,5", {"tree": (2, math.inf), "grass": (-math.inf, 0.5)}),
        ("tree > 2 m, low shrub: 0.5-2 m;", {"tree": (2, math.inf), "low shrub": (0.5, 2)}),
        ("roof 2 3..12\r\nroof 2 ≤ 9", {"roof 2": (3, 9)}),
        ("cover over 1", {"cover": (1, math.inf)}),
        (" ", {}),
    ],
)
def test_height_ranges_as_people_type_them(text, expected):
    assert parse_height_ranges(text) == expected


@given(st.text("ab 12.,;:<>-m\n", max_size=24))
def test_any_height_ranges_are_read_or_refused(text):
    try:
        ranges = parse_height_ranges(text)
    except UnmixingError as error:
        assert "HEIGHT_RANGES" in str(error)
    else:
        assert all(name in text and low < high for name, (low, high) in ranges.items())
