"""Image and library reach the same bands and the same scale."""

from dataclasses import replace

import numpy as np
import pytest
from image_files import LIBRARY, bands_of, counts, listed, mixed, opened, write_envi, write_raster
from numpy.testing import assert_allclose, assert_array_equal

from lidar_unmixing.core.errors import LibraryError, ParameterError
from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.core.window import Window
from lidar_unmixing.geodata.prepare import prepare


def prepared(path, library=LIBRARY, **options):
    feedback = Feedback()
    cube, library = prepare(opened(path)[0], library, feedback=feedback, **options)
    return cube, cube.read(Window(0, 0, *cube.grid.shape))[0], library, feedback


def times(factor, **changes):
    return replace(LIBRARY, spectra=LIBRARY.spectra * factor, **changes)


@pytest.mark.parametrize("library_scale", [1, 100, 10000])
@pytest.mark.parametrize(
    ("scale", "dtype"),
    [
        (1, "f4"),
        (100, "f4"),
        (100, "u1"),
        (255, "u1"),
        (1000, "i2"),
        (10000, "i2"),
        (10000, "f4"),
        (65535, "u2"),
    ],
)
def test_undeclared_scales(tmp_path, scale, dtype, library_scale):
    stored = (mixed() * scale + (0 if dtype == "f4" else 0.5)).astype(dtype)
    cube, values, library, feedback = prepared(write_raster(tmp_path / "a.tif", stored), times(library_scale))
    assert cube.scale == scale
    assert_allclose(values, mixed(), atol=0.006)
    assert_allclose(library.spectra, LIBRARY.spectra)
    assert ("IMAGE_SCALE" in " ".join(feedback.notes)) == (scale != 1)
    assert not feedback.warnings


@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_a_dark_scene_is_not_taken_for_percent(tmp_path, dtype):
    dark = times(0.02)
    stored = (mixed(spectra=dark.spectra, noise=1e-4) * 10000).astype(dtype)
    assert prepared(write_raster(tmp_path / "a.tif", stored), dark)[0].scale == 10000


@pytest.mark.parametrize("shade", [0.3, 0.5, 1.4])
def test_illumination_and_missing_materials_do_not_change_the_scale(tmp_path, shade):
    path = write_raster(tmp_path / "a.tif", (counts() * shade).astype(np.int16))
    for kept in ([0, 1, 2, 3, 4], [0, 1], [2, 3], [4]):
        library = replace(LIBRARY, names=tuple(LIBRARY.names[n] for n in kept), spectra=LIBRARY.spectra[kept])
        cube, _, found, _ = prepared(path, library)
        assert cube.scale == 10000
        assert_allclose(found.spectra, library.spectra)


@pytest.mark.parametrize("brightness", [0.01, 0.1, 0.39, 2.55])
def test_reflectance_stays_as_it_is_however_it_fits(tmp_path, brightness):
    cube, _, library, _ = prepared(write_raster(tmp_path / "a.tif", mixed() * brightness), times(1.5))
    assert cube.scale == 1
    assert_allclose(library.spectra, LIBRARY.spectra * 1.5)


def with_gain(gain, offset=0.0):
    def edit(dataset):
        for band, *values in zip(bands_of(dataset), *np.broadcast_arrays(gain, offset, np.zeros(224))):
            band.SetScale(float(values[0]))
            band.SetOffset(float(values[1]))

    return edit


@pytest.mark.parametrize(
    ("gain", "offset"), [(2e-4, 0), (2.75e-5, -0.2), (1e-4, -0.1), (np.linspace(2e-5, 9e-5, 224), 0.01)]
)
def test_declared_gain_and_offset(tmp_path, gain, offset):
    stored = np.round((mixed().T - offset) / gain).T.astype(np.int32)
    assert_allclose(
        prepared(write_raster(tmp_path / "a.tif", stored, edit=with_gain(gain, offset)))[1],
        mixed(),
        atol=2e-4,
    )


@pytest.mark.parametrize(
    ("stored", "gain", "offset"),
    [
        (mixed(), 1e-4, 0),
        (mixed(), 1e-4, -0.1),
        (counts(), 10000, 0),
        (counts(), 0.01, 0),
        (mixed(), 0.01, 0),
    ],
)
def test_metadata_that_the_values_contradict(tmp_path, stored, gain, offset):
    _, values, _, feedback = prepared(write_raster(tmp_path / "a.tif", stored, edit=with_gain(gain, offset)))
    assert_allclose(values, mixed(), atol=1e-4)
    assert "contradict" in " ".join(feedback.notes)


@pytest.mark.parametrize(
    "extra",
    [
        "reflectance scale factor = 5000",
        f"data gain values = {listed([0.0002] * 224)}",
        f"data reflectance gain values = {listed([0.0002] * 224)}",
        f"reflectance scale factor = 5000\ndata gain values = {listed([0.0002] * 224)}",
    ],
)
def test_envi_scales(tmp_path, extra):
    assert prepared(write_envi(tmp_path / "a.img", counts() // 2, extra=extra))[0].scale == 5000


@pytest.mark.parametrize("given", [4000, 1 / 4000])
def test_overrides_win(tmp_path, given):
    path = write_raster(tmp_path / "a.tif", mixed() * 4000, edit=with_gain(1e-4))
    _, values, library, _ = prepared(path, times(7, scale=100), image_scale=given, library_scale=7)
    assert_allclose(values, mixed(), atol=1e-6)
    assert_allclose(library.spectra, LIBRARY.spectra)


def test_a_library_in_thousandths_is_known_by_its_fit(tmp_path):
    cube, _, library, _ = prepared(write_raster(tmp_path / "a.tif", mixed() * 100), times(1000))
    assert cube.scale == 100
    assert_allclose(library.spectra, LIBRARY.spectra)


def test_wrong_overrides(tmp_path):
    path = write_raster(tmp_path / "a.tif", counts())
    assert "check IMAGE_SCALE" in prepared(path, image_scale=1)[3].warnings[0]
    with pytest.raises(ParameterError, match="LIBRARY_SCALE"):
        prepared(path, library_scale=0)


def test_spectra_taken_from_the_image_share_its_scale(tmp_path):
    path = write_raster(tmp_path / "a.tif", mixed() * 40000, edit=with_gain(1 / 40000))
    assert_allclose(prepared(path, times(40000))[2].spectra, LIBRARY.spectra)


def test_a_library_whose_spectra_differ_in_scale_gives_a_warning(tmp_path):
    library = times(np.array([[100], [1], [1], [1], [1]]))
    assert "'roof'" in prepared(write_raster(tmp_path / "a.tif", mixed()), library)[3].warnings[0]


def test_bands_that_a_material_lacks_are_dropped_from_both(tmp_path):
    spectra = np.vstack([LIBRARY.spectra, LIBRARY.spectra[4]])
    spectra[0, 10:13] = spectra[5, 50] = np.nan
    library = replace(LIBRARY, names=(*LIBRARY.names, "soil"), spectra=spectra)
    _, values, library, feedback = prepared(write_raster(tmp_path / "a.tif", mixed()), library)
    assert_array_equal(values, np.delete(mixed(), [10, 11, 12], axis=0))
    assert_allclose(library.spectra, np.delete(LIBRARY.spectra, [10, 11, 12], axis=1)[[0, 1, 2, 3, 4, 4]])
    assert "11-13" in " ".join(feedback.notes)


def test_band_counts_that_differ(tmp_path):
    with pytest.raises(LibraryError, match=r"200 bands.*224"):
        prepared(write_raster(tmp_path / "a.tif", mixed()[:200]))
