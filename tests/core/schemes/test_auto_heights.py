"""When `auto` uses heights and the sun, and what it says of them. Through files, as `height_m` needs one."""

import json
import warnings

import numpy as np
import pytest
from image_files import write_raster
from osgeo import gdal

from lidar_unmixing.core import unmix
from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.core.simulate import town
from lidar_unmixing.core.simulate.scene import texture
from lidar_unmixing.geodata.run import unmix_files

NAMES = ("roof", "road", "tree", "grass")
# In four bands, roofs are like roads and trees nearly like grass.
SPECTRA = np.array([[12, 13, 14, 17], [12, 13, 14, 17], [4, 8, 5, 36], [4, 9, 5, 38]]) / 100
HEIGHTS_M = np.array([8, 0, 14, 0])
RANGES = "roof > 2; tree > 2; road < 1; grass < 1"


def layout(seed=0):
    rng = np.random.default_rng(seed)
    return np.argmax([texture((100, 100), 5, rng) for _ in NAMES], axis=0)


@pytest.fixture
def unmixed(tmp_path):
    """The fractions of a map of labels, the true ones, the summary and the feedback."""

    def unmixed(labels, dsm, *, pixel_m=1, spectra=SPECTRA, height_m=True, **options):
        rng, side = np.random.default_rng(1), 100 // pixel_m
        fine = np.moveaxis(spectra[labels], 2, 0) * rng.normal(1, 0.08, (4, 100, 100))
        image, truth = (
            planes.reshape(4, side, pixel_m, side, pixel_m).mean(axis=(2, 4))
            for planes in (fine, np.moveaxis(np.eye(4)[labels], 2, 0))
        )
        write_raster(tmp_path / "image.tif", image, transform=(0, pixel_m, 0, 100, 0, -pixel_m))
        if dsm is not None:
            write_raster(tmp_path / "dsm.tif", 1.0 * dsm[None], transform=(0, 1, 0, 100, 0, -1))
        rows = [
            [name, *([height] * height_m), *spectrum * rng.normal(1, 0.08, 4) * rng.normal(1, 0.08)]
            for name, height, spectrum in zip(NAMES, HEIGHTS_M, spectra)
            for _ in range(30)
        ]
        header = ["name", *(["height_m"] * height_m), 470, 540, 650, 820]
        (tmp_path / "library.csv").write_text("\n".join(",".join(map(str, row)) for row in [header, *rows]))
        feedback, files = Feedback(), [tmp_path / name for name in ("image.tif", "library.csv", "out.tif")]
        dsm = None if dsm is None else tmp_path / "dsm.tif"
        summary = unmix_files(*files, dsm=dsm, wavelengths="470,540,650,820", feedback=feedback, **options)
        return gdal.Open(str(files[2])).ReadAsArray(), truth, summary, feedback

    return unmixed


def rmse(found, truth, *_):
    return np.sqrt(np.mean((found - truth) ** 2))


@pytest.mark.parametrize("pixel_m", [1, 10])
@pytest.mark.parametrize(
    "stated", [{}, {"height_m": False, "height_ranges": RANGES}], ids=["sampled", "ranges"]
)
def test_heights_part_what_four_bands_cannot_even_in_ten_by_ten_pixels(unmixed, pixel_m, stated):
    labels = layout()
    without = unmixed(labels, None, pixel_m=pixel_m)
    found = unmixed(labels, HEIGHTS_M[labels], pixel_m=pixel_m, **stated)
    assert rmse(*found) < 0.6 * rmse(*without)
    assert "“roof” and “road”" in " ".join(without[3].notes + without[3].warnings)
    assert "told apart" not in " ".join(found[3].notes) and not found[3].warnings


@pytest.mark.parametrize("name", ["tree", "grass"], ids=["closed forest", "lawn"])
def test_heights_without_edges_are_used(unmixed, name):
    index = NAMES.index(name)
    dsm = HEIGHTS_M[index] * (1 + 0.08 * texture((100, 100), 2, np.random.default_rng(0)))
    found, _, summary, _ = unmixed(np.full((100, 100), index), dsm)
    assert summary.settings["heights_used"] and found[index].mean() > 0.9


DISTINCT = np.array([[10, 14, 25, 28], [12, 13, 14, 15], [2, 5, 3, 30], [6, 13, 8, 45]]) / 100


@pytest.mark.parametrize(
    ("dsm", "cause"),
    [(100 + 0.05 * np.indices((100, 100))[0], "terrain model"), (HEIGHTS_M[layout(5)], "another place")],
    ids=["terrain", "another place"],
)
def test_heights_that_contradict_the_library_are_dropped_with_their_ranges(unmixed, dsm, cause):
    found, _, summary, feedback = unmixed(layout(), dsm, spectra=DISTINCT, height_ranges=RANGES)
    assert not summary.settings["heights_used"]
    assert any(cause in text and "HEIGHT_RANGES are not used" in text for text in feedback.warnings)
    assert np.array_equal(found, unmixed(layout(), None, spectra=DISTINCT)[0])


def test_a_building_newer_than_the_survey_is_pointed_out(unmixed):
    labels = layout()
    dsm = HEIGHTS_M[labels]
    labels[10:30, 60:80], dsm[10:30, 60:80] = 0, 0
    [told] = unmixed(labels, dsm, spectra=DISTINCT, height_ranges=RANGES)[3].warnings
    assert "removes “roof” from about 4%" in told
    x, y = map(float, told.split("around ")[1].split(". ")[0].split(", "))
    assert abs(x - 70) < 3 and abs(y - 80) < 3


@pytest.mark.parametrize(
    ("given", "azimuth", "warned"),
    [
        ({}, 146, False),
        ({"sun_azimuth": 150, "sun_elevation": 52}, 150, False),
        ({"sun_azimuth": 330, "sun_elevation": 52}, None, True),
    ],
    ids=["found", "given", "wrong"],
)
def test_the_sun_is_logged_and_stored(tmp_path, given, azimuth, warned):
    scene, feedback = town(shape=(80, 80), seed=5), Feedback()
    files = [tmp_path / name for name in ("image.tif", "library.csv", "out.tif")]
    write_raster(files[0], scene.image[::8], transform=(0, 1, 0, 80, 0, -1))
    write_raster(tmp_path / "dsm.tif", scene.dsm[None], transform=(0, 1, 0, 80, 0, -1))
    table = np.column_stack([np.arange(1, 29), scene.library.spectra[:, ::8].T])
    np.savetxt(files[1], table, delimiter=",", header=",".join(("band", *scene.library.names)), comments="")
    unmix_files(*files, dsm=tmp_path / "dsm.tif", feedback=feedback, **given)
    stored = json.loads(gdal.Open(str(files[2])).GetMetadata().get("SUN_AZIMUTH", "null"))
    assert stored == (azimuth and pytest.approx(azimuth, abs=3))
    assert any("does not match" in text for text in feedback.warnings) == warned
    assert any(text.startswith("The sun is at") for text in feedback.notes) != warned


def test_with_a_sampled_library_the_ground_in_muufls_shadow_is_not_raised(data, tmp_path):
    folder = data / "real/muufl"
    summary = unmix_files(
        folder / "image.tif", folder / "sampled_library.csv", tmp_path / "out.tif", dsm=folder / "dsm.tif"
    )
    marks = gdal.Open(str(folder / "open_shadow_raised.tif"))
    shadow = marks.GetRasterBand(1).GetMaskBand().ReadAsArray() > 0
    names = np.take(summary.materials, gdal.Open(str(tmp_path / "out.tif")).ReadAsArray().argmax(axis=0))
    assert np.isin(names[shadow], ["roof", "tree"]).mean() < 0.05


def test_stated_heights_part_exact_duplicates():
    labels = layout()
    spectra = DISTINCT[[1, 1, 2, 3]]
    image = np.moveaxis(spectra[labels], 2, 0) + np.random.default_rng(0).normal(0, 0.002, (4, 100, 100))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = unmix(image, spectra, names=NAMES, dsm=HEIGHTS_M[labels], height_ranges=RANGES)
    assert np.mean(found.abundances.argmax(axis=0) == labels) > 0.99


def test_lambda_smooths_wide_pixels_too(unmixed):
    plain, smooth = (unmixed(layout(), None, pixel_m=10, smoothing=given)[0] for given in (None, 10))
    assert np.abs(np.diff(smooth)).mean() < 0.8 * np.abs(np.diff(plain)).mean()
