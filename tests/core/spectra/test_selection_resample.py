"""Choosing spectra, and bringing them to an image's bands."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from lidar_unmixing.core.errors import LibraryError, ParameterError
from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.core.spectra.library import Library
from lidar_unmixing.core.spectra.resample import match_bands
from lidar_unmixing.core.spectra.selection import select_materials

NAMES = ("oak 1", "Oak 2", "sand, dry", "oak", "roof (red)")
LIBRARY = Library(NAMES, np.arange(5.0)[:, None], attributes={"Class": ("tree", "Tree", "soil", "tree", "")})
FINE_NM = np.arange(400.0, 1001)


@pytest.mark.parametrize(
    ("class_field", "select", "expected"),
    [
        ("", "", dict(enumerate(NAMES))),
        ("", "OAK", {3: "oak"}),
        ("", "roof (red), oak ?", {0: "oak 1", 1: "Oak 2", 4: "roof (red)"}),
        ("", "sand, dry", {2: "sand, dry"}),
        ("", "wood = oak*; ground = sand", {0: "wood", 1: "wood", 2: "ground", 3: "wood"}),
        ("class", "", {0: "tree", 1: "tree", 2: "soil", 3: "tree"}),
        ("Class", "soil, 'oak 1'", {0: "tree", 2: "soil"}),
    ],
)
def test_selection_keeps_library_order_and_every_spectrum(class_field, select, expected):
    chosen = select_materials(LIBRARY, class_field=class_field, select=select, feedback=Feedback())
    assert list(zip(chosen.spectra[:, 0], chosen.names)) == list(expected.items())
    assert len(chosen.attributes["Class"]) == len(expected)


def test_unknown_names_and_fields_list_the_known_ones():
    with pytest.raises(ParameterError, match=r"“pine”.*oak 1"):
        select_materials(LIBRARY, select="oak, pine", feedback=Feedback())
    with pytest.raises(ParameterError, match=r"“kind”.*Class"):
        select_materials(LIBRARY, class_field="kind", feedback=Feedback())


def test_too_many_materials_suggest_a_field():
    library = Library(tuple(map(str, range(42))), np.ones((42, 2)), attributes={"kind": ("a", "b") * 21})
    with pytest.raises(LibraryError, match=r"SELECT.*CLASS_FIELD: kind \(2 classes\)"):
        select_materials(library, feedback=Feedback())


def resampled(source_nm, values, target_nm, fwhm_nm=None, source_fwhm_nm=None):
    library = Library(("a",), np.array([values], float), np.array(source_nm, float), source_fwhm_nm)
    widths = None if fwhm_nm is None else np.full(len(target_nm), float(fwhm_nm))
    return match_bands(library, len(target_nm), np.array(target_nm), widths, feedback=Feedback()).spectra[0]


@pytest.mark.parametrize("fwhm_nm", [5, 20, 60])
def test_an_absorption_is_blurred_by_the_band_width(fwhm_nm):
    target_nm = np.array([690.0, 700, 712.3])
    variance = 8**2 + (fwhm_nm / 2.3548) ** 2  # Gaussians convolve by adding variances
    expected = 8 / np.sqrt(variance) * np.exp(-((target_nm - 700) ** 2) / 2 / variance)
    line = np.exp(-((FINE_NM - 700) ** 2) / 2 / 8**2)
    assert_allclose(resampled(FINE_NM, line, target_nm, fwhm_nm), expected, atol=1e-3)


def test_gaps_holes_and_the_ends_are_not_bridged():
    values = np.where((FINE_NM > 600) & (FINE_NM < 650), np.nan, 0.5)
    kept = (FINE_NM < 800) | (FINE_NM > 850)
    found = resampled(FINE_NM[kept], values[kept], [398, 400, 598, 603, 700, 803, 1000, 1002], 10)
    assert_allclose(found, [np.nan, 0.5, 0.5, np.nan, 0.5, np.nan, 0.5, np.nan])


def test_a_library_on_the_images_own_bands_is_not_touched():
    target_nm = np.array([400.3, 410.2, 420.4, 415.1, 425.3, 435.2])
    values = np.random.default_rng(0).random(6)
    assert_array_equal(resampled(target_nm.round(), values, target_nm, 25), values)
    assert_array_equal(resampled(target_nm[1:], values[1:], target_nm, 25), [np.nan, *values[1:]])
    assert_array_equal(resampled(target_nm, values, target_nm[1:], 25), values[1:])
    assert resampled(target_nm, values, target_nm, 25, np.full(6, 5.0)).std() < values.std() / 2


@given(st.permutations([*range(400, 1001, 20), 700]), st.floats(520, 880), st.floats(1, 50))
def test_a_straight_line_survives_any_order_and_width(source_nm, centre_nm, fwhm_nm):
    found = resampled(source_nm, np.divide(source_nm, 1000), [centre_nm], fwhm_nm)
    assert_allclose(found, centre_nm / 1000, rtol=1e-6)


def test_without_wavelengths_bands_match_by_order_or_not_at_all():
    library, feedback = Library(("a",), np.array([[0.1, np.nan, 0.3]])), Feedback()
    assert_array_equal(match_bands(library, 3, FINE_NM[:3], None, feedback=feedback).spectra, library.spectra)
    assert "matched by order" in feedback.notes[0]
    with pytest.raises(LibraryError, match="4 bands and the library 3"):
        match_bands(library, 4, None, None, feedback=feedback)
    with pytest.raises(LibraryError, match="400 to 1000 nm"):
        resampled(FINE_NM, FINE_NM, [1500, 1600])
