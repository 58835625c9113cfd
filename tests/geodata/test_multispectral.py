"""Satellite and drone images reach the library's bands and level, whatever they leave unsaid."""

from dataclasses import replace

import numpy as np
import pytest
from image_files import LIBRARY, bands_of, listed, mixed, opened, write_envi, write_raster
from numpy.testing import assert_allclose
from osgeo import gdal

from lidar_unmixing.core.errors import LibraryError, ParameterError
from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.core.spectra.library import Library
from lidar_unmixing.core.window import Window
from lidar_unmixing.geodata.images.cube import open_cube
from lidar_unmixing.geodata.prepare import prepare


class Bands:
    """A sensor's names, and the library and an image as it would see them."""

    def __init__(self, names, centres_nm, widths_nm):
        self.names, self.centres_nm = names.split(), np.array(centres_nm, float)
        response = np.exp(-0.5 * ((LIBRARY.wavelengths_nm[:, None] - centres_nm) * 2.355 / widths_nm) ** 2)
        self.spectra = LIBRARY.spectra @ (response / response.sum(axis=0))
        self.image = mixed(spectra=self.spectra, noise=0.001)
        self.library = Library(LIBRARY.names, self.spectra)


LANDSAT = Bands(
    "SR_B2 SR_B3 SR_B4 SR_B5 SR_B6 SR_B7", [482, 561, 655, 865, 1609, 2201], [60, 57, 37, 28, 85, 187]
)
SENTINEL = Bands(
    "B2 B3 B4 B5 B6 B7 B8 B8A B11 B12",
    [492, 560, 665, 704, 740, 783, 833, 865, 1614, 2202],
    [66, 36, 31, 15, 15, 20, 106, 21, 91, 175],
)
DRONE = Bands("Blue Green Red RedEdge NIR", [475, 560, 668, 717, 842], [32, 27, 14, 12, 57])
COLLECTION_2, SINCE_2022 = (2.75e-5, -0.2), (1e-4, -0.1)


def stored(reflectance, gain, offset=0.0):
    return np.round((reflectance - offset) / gain).clip(1).astype(np.uint16)


def write(path, values, names=(), *, on_bands=None, shared=None):
    """Each value of `on_bands` is one for all bands, or a list."""

    def edit(dataset):
        dataset.SetMetadata(shared or {})
        for band, name in zip(bands_of(dataset), names):
            band.SetDescription(name)
        for key, items in (on_bands or {}).items():
            for band, item in zip(bands_of(dataset), np.broadcast_to(items, len(values))):
                band.SetMetadataItem(key, str(item))

    return write_raster(path, values, edit=edit)


def prepared(path, library, **options):
    feedback = Feedback()
    cube, library = prepare(open_cube(path, feedback=feedback, **options), library, feedback=feedback)
    return cube.read(Window(0, 0, *cube.grid.shape))[0], library.spectra, feedback


def assert_prepared(path, bands, library=None, *, atol=2e-4, **options):
    values, spectra, feedback = prepared(path, library or bands.library, **options)
    assert_allclose(values, bands.image, atol=2e-4)
    assert_allclose(spectra, bands.spectra, atol=atol)
    assert not feedback.warnings
    return " ".join(feedback.notes)


CONVENTIONS = [
    (LANDSAT, COLLECTION_2),
    (LANDSAT, (1e-4, 0)),
    (SENTINEL, SINCE_2022),
    (SENTINEL, (1e-4, 0)),
    (DRONE, (1 / 32768, 0)),
    (DRONE, (1 / 65535, 0)),
    (DRONE, (1e-4, 0)),
]


@pytest.mark.parametrize("is_named", [True, False])
@pytest.mark.parametrize(("bands", "convention"), CONVENTIONS)
def test_undeclared_conventions_are_found(tmp_path, bands, convention, is_named):
    path = write(tmp_path / "a.tif", stored(bands.image, *convention), bands.names if is_named else ())
    notes = assert_prepared(path, bands)
    assert "set IMAGE_SCALE" in notes
    assert ("set IMAGE_OFFSET" in notes) == bool(convention[1])


@pytest.mark.parametrize(("bands", "convention"), [CONVENTIONS[0], CONVENTIONS[2], CONVENTIONS[4]])
def test_a_library_of_the_images_own_integers_shares_its_convention(tmp_path, bands, convention):
    path = write(tmp_path / "a.tif", stored(bands.image, *convention), bands.names)
    assert_allclose(opened(path)[1], bands.image, atol=2e-4)  # as sampling sees it, without a library
    assert_prepared(path, bands, replace(bands.library, spectra=stored(bands.spectra, *convention) * 1.0))


def test_a_whole_export_with_its_thermal_and_quality_bands(tmp_path):
    others = ["SR_QA_AEROSOL", "ST_B10", "ST_ATRAN", "ST_CDIST", "ST_DRAD", "ST_EMIS", "ST_QA", "QA_PIXEL"]
    values = np.vstack([stored(LANDSAT.image, *COLLECTION_2), np.full((8, 12, 10), 96)]).astype(float)
    path = write(tmp_path / "a.tif", values, [*LANDSAT.names, *others])
    assert "no wavelength: 7-14" in assert_prepared(path, LANDSAT, LIBRARY, atol=0.003)


def test_a_zero_in_one_band_is_fill_where_there_is_an_offset(tmp_path):
    values = stored(LANDSAT.image, *COLLECTION_2)
    values[:, :3] = values[1, 3] = 0
    _, found, valid, _ = opened(write(tmp_path / "a.tif", values))
    assert not valid[:4].any()
    assert_allclose(found[:, 4:], LANDSAT.image[:, 4:], atol=2e-4)


def test_a_bright_scene_without_the_offset_is_known_by_the_library(tmp_path):
    path = write(tmp_path / "a.tif", stored(SENTINEL.image + 0.1, 1e-4), SENTINEL.names)
    values, _, feedback = prepared(path, replace(SENTINEL.library, spectra=SENTINEL.spectra + 0.1))
    assert_allclose(values, SENTINEL.image + 0.1, atol=2e-4)
    assert not feedback.warnings


@pytest.mark.parametrize("names", [SENTINEL.names, ()])
def test_an_offset_that_the_library_cannot_settle_is_a_warning(tmp_path, names):
    path = write(tmp_path / "a.tif", stored(SENTINEL.image, *SINCE_2022), names)
    flat = np.vstack([SENTINEL.spectra, SENTINEL.spectra + 0.1])
    assert "IMAGE_OFFSET" in prepared(path, Library(tuple("abcdefghij"), flat))[2].warnings[0]


@pytest.mark.parametrize(
    ("items", "offset"),
    [
        ({"on_bands": {"BOA_ADD_OFFSET": -1000}}, -0.1),
        ({"on_bands": {"RADIO_ADD_OFFSET": -1000}}, -0.1),
        ({"shared": {"PRODUCT_TYPE": "S2MSI2A", "PROCESSING_BASELINE": "05.10"}}, -0.1),
        ({"shared": {"PRODUCT_TYPE": "S2MSI2A", "PROCESSING_BASELINE": "03.01"}}, 0),
        ({"on_bands": {"scale_factor": 1e-4, "add_offset": -0.1}}, -0.1),
    ],
)
def test_offsets_in_metadata(tmp_path, items, offset):
    cube, values, _, _ = opened(
        write(tmp_path / "a.tif", stored(SENTINEL.image + 0.1, 1e-4, offset), **items)
    )
    assert_allclose(values, SENTINEL.image + 0.1, atol=2e-4)
    assert cube.calibration.origin == "declared"


@pytest.mark.parametrize("values", [SENTINEL.image, stored(SENTINEL.image / 2, 1e-4)])
def test_an_offset_that_has_been_applied_is_not_applied_again(tmp_path, values):
    cube, found, _, _ = opened(write(tmp_path / "a.tif", values, on_bands={"BOA_ADD_OFFSET": -1000}))
    assert_allclose(found * cube.scale, values, rtol=1e-5)
    assert "offset" in cube.calibration.contradicted


def stack(folder, values, names):
    folder.mkdir(parents=True, exist_ok=True)
    files = [str(write_raster(folder / name, plane[None])) for plane, name in zip(values, names)]
    gdal.BuildVRT(str(folder / "stack.vrt"), files, separate=True).FlushCache()
    return folder / "stack.vrt"


@pytest.mark.parametrize(("level", "convention"), [("L2SP", COLLECTION_2), ("L1TP", (4e-5, -0.2))])
def test_landsat_bands_with_their_mtl(tmp_path, level, convention):
    product = f"LC08_{level}_192023_20210724_20210730_02_T1"
    groups = {
        "LEVEL2_SURFACE_REFLECTANCE_PARAMETERS": COLLECTION_2,
        "LEVEL1_RADIOMETRIC_RESCALING": (2e-5, -0.1),
    }
    lines = ["SUN_ELEVATION = 30.0"]
    for group, (gain, offset) in groups.items():
        lines += [f"GROUP = {group}", *(f"REFLECTANCE_MULT_BAND_{band} = {gain:.4E}" for band in range(1, 8))]
        lines += [
            *(f"REFLECTANCE_ADD_BAND_{band} = {offset}" for band in range(1, 8)),
            f"END_GROUP = {group}",
        ]
    (tmp_path / f"{product}_MTL.txt").write_text("\n".join(lines))
    path = stack(tmp_path, stored(LANDSAT.image, *convention), [f"{product}_B{n}.TIF" for n in range(2, 8)])
    notes = assert_prepared(path, LANDSAT, LIBRARY, atol=0.003)
    assert "as its file declares" in notes
    assert "Landsat 8-9" in notes


def test_sentinel_2_bands_in_their_safe_folder(tmp_path):
    names = [f"T31TCJ_20230801T104629_B{name[1:]:0>2}_20m.tif" for name in SENTINEL.names]
    path = stack(tmp_path / "GRANULE/L2A/IMG_DATA/R20m", stored(SENTINEL.image, *SINCE_2022), names)
    (tmp_path / "MTD_MSIL2A.xml").write_text('<a><BOA_ADD_OFFSET band_id="0">-1000</BOA_ADD_OFFSET></a>')
    assert "as its file declares" in assert_prepared(path, SENTINEL, LIBRARY, atol=0.003)


@pytest.mark.parametrize(
    ("convention", "scale", "offset"),
    [
        (COLLECTION_2, 2.75e-5, -0.2),
        (COLLECTION_2, 2.75e-5, None),
        (COLLECTION_2, None, -0.2),
        (SINCE_2022, None, -1000),
        (SINCE_2022, None, 1000),
        (SINCE_2022, None, -0.1),
        (SINCE_2022, 10000, -1000),
        ((1e-4, -0.05), None, -500),
        ((1 / 7000, -0.03), 7000, -0.03),
    ],
)
def test_scale_and_offset_as_products_quote_them(tmp_path, convention, scale, offset):
    path = write(tmp_path / "a.tif", stored(LANDSAT.image, *convention))
    assert_allclose(opened(path, scale=scale, offset=offset)[1], LANDSAT.image, atol=2e-4)
    assert_prepared(path, LANDSAT, scale=scale, offset=offset)


@pytest.mark.parametrize("items", [None, {"BOA_ADD_OFFSET": -1000}])
def test_a_given_offset_wins_and_the_warning_names_the_right_one(tmp_path, items):
    path = write(tmp_path / "a.tif", stored(SENTINEL.image, *SINCE_2022), SENTINEL.names, on_bands=items)
    values, _, feedback = prepared(path, SENTINEL.library, offset=0)
    assert_allclose(values, SENTINEL.image + 0.1, atol=2e-4)
    assert "IMAGE_OFFSET at about -0.1;" in feedback.warnings[0]


@pytest.mark.parametrize("scale", [4000, 20000])
def test_an_unknown_scale_is_named_in_a_warning(tmp_path, scale):
    path = write(tmp_path / "a.tif", np.int16(mixed() * scale))
    warning = prepared(path, LIBRARY)[2].warnings[0]
    assert "Divided by 10000" in warning
    assert float(warning.partition("IMAGE_SCALE at about ")[2].split()[0].rstrip(";")) == pytest.approx(
        scale, 0.05
    )


def test_an_offset_that_leaves_nothing(tmp_path):
    with pytest.raises(ParameterError, match="IMAGE_OFFSET is -1000"):
        opened(write(tmp_path / "a.tif", SENTINEL.image), offset=-1000)


def named(bands, names, order=slice(None)):
    return Library(LIBRARY.names, bands.spectra[:, order], band_names=tuple(names.split()))


@pytest.mark.parametrize(
    ("bands", "image_names", "library"),
    [
        (DRONE, "B1 B2 B3 B5 B4", named(DRONE, "B1 B2 B3 B5 B4")),
        (DRONE, "B1 B2 B3 B5 B4", named(DRONE, "B1 B2 B3 B4 B5", [0, 1, 2, 4, 3])),
        (DRONE, "B1 B2 B3 B5 B4", DRONE.library),
        (DRONE, "", named(DRONE, "3 1 2 4 5", [2, 0, 1, 3, 4])),
        (
            DRONE,
            "Blue Green Red Red_Edge Near-IR",
            named(DRONE, "nir red rededge green blue", [4, 2, 3, 1, 0]),
        ),
        (DRONE, "Blue Green Red RedEdge NIR", replace(DRONE.library, wavelengths_nm=DRONE.centres_nm)),
        (LANDSAT, " ".join(LANDSAT.names), named(LANDSAT, "B1 B2 B3 B4 B5 B6 B7", [0, 0, 1, 2, 3, 4, 5])),
        (
            LANDSAT,
            " ".join(LANDSAT.names),
            named(LANDSAT, "swir2 swir1 nir red green blue", slice(None, None, -1)),
        ),
        (
            SENTINEL,
            " ".join(SENTINEL.names),
            named(SENTINEL, "B02 B03 B04 B05 B06 B07 B08 B11 B12 B8A", [0, 1, 2, 3, 4, 5, 6, 8, 9, 7]),
        ),
    ],
)
def test_bands_are_matched_by_name(tmp_path, bands, image_names, library):
    path = write(tmp_path / "a.tif", bands.image, image_names.split())
    assert_allclose(prepared(path, library)[1], bands.spectra)


def test_the_same_names_of_two_sensors_are_not_matched(tmp_path):
    path = write(tmp_path / "a.tif", LANDSAT.image, LANDSAT.names)
    with pytest.raises(LibraryError, match="named as Sentinel-2's and the image's as Landsat 8-9's"):
        prepared(path, named(SENTINEL, " ".join(SENTINEL.names)))


def test_names_that_differ_are_shown_when_counts_do_too(tmp_path):
    with pytest.raises(LibraryError, match=r"a, b, c, d, e against p, q, r"):
        prepared(write(tmp_path / "a.tif", DRONE.image, "abcde"), named(DRONE, "p q r", slice(3)))


@pytest.mark.parametrize("bands", [LANDSAT, SENTINEL, DRONE])
def test_a_sensors_widths_follow_from_its_wavelengths(tmp_path, bands):
    path = write(tmp_path / "a.tif", bands.image, on_bands={"wavelength": bands.centres_nm})
    assert "whose bands these resemble" in assert_prepared(path, bands, LIBRARY, atol=0.006)


@pytest.mark.parametrize(
    "names",
    [
        "Blue-475 Green-560 Red-668 RedEdge-717 NIR-842",
        "475nm 560nm 668nm 717nm 842nm",
        "X475 X560 X668 X717 X842",
        "0.475 0.56 0.668 0.717 0.842",
    ],
)
def test_names_that_are_plainly_wavelengths(tmp_path, names):
    assert_allclose(
        opened(write(tmp_path / "a.tif", DRONE.image, names.split()))[0].wavelengths_nm, DRONE.centres_nm
    )


@pytest.mark.parametrize(
    "names", ["B1 B2 B3 B4 B5", "b401 b402 b403 b404 b405", "y2001 y2005 y2010 y2015 y2020"]
)
def test_names_that_are_not(tmp_path, names):
    assert opened(write(tmp_path / "a.tif", DRONE.image, names.split()))[0].wavelengths_nm is None


@pytest.mark.parametrize(
    ("names", "excluded"), [((), "6"), ((*DRONE.names, "LWIR"), "6"), ((*DRONE.names, "LWIR"), "")]
)
@pytest.mark.parametrize("wavelengths_nm", [None, DRONE.centres_nm])
def test_five_bands_match_five_without_the_thermal_one(tmp_path, names, excluded, wavelengths_nm):
    path = write(tmp_path / "a.tif", np.vstack([DRONE.image, 20 + 9 * DRONE.image[:1]]), names)
    assert_prepared(
        path, DRONE, replace(DRONE.library, wavelengths_nm=wavelengths_nm), exclude_bands=excluded
    )


@pytest.mark.parametrize(
    "text",
    [
        "475, 560, 668, 717, 842",
        "0.475 0.56 0.668 0.717 0.842 µm",
        "475,0; 560,0; 668,0; 717,0; 842,0",
        "[475/32, 560/27, 668/14, 717/12, 842/57]",
        "MicaSense RedEdge",
        "altum: blue green red rededge nir",
        "file:475\n560\n668\n717\n842\n",
        "file:band;Wavelength (nm);FWHM\n1;475,0;32\n2;560,0;27\n3;668,0;14\n4;717,0;12\n5;842,0;57\n",
    ],
)
def test_wavelengths_can_be_supplied(tmp_path, text):
    if text.startswith("file:"):
        (tmp_path / "bands.csv").write_text(text[5:])
        text = str(tmp_path / "bands.csv")
    path = write(tmp_path / "a.tif", DRONE.image, on_bands={"wavelength": [400, 410, 420, 430, 440]})
    assert "as WAVELENGTHS says" in assert_prepared(path, DRONE, LIBRARY, atol=0.006, wavelengths=text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("475, 560", "has 2 values and the image has 5 bands"),
        ("1 2 3 4 5", "neither nanometres nor micrometres"),
        ("Hubble", "no list of numbers, file or known sensor"),
        ("Sentinel-2", "does not say which"),
        ("Sentinel-2: B2 B3 B4 B5 B77", "B77"),
        ("475/32 560 668 717 842", "only some"),
    ],
)
def test_wavelengths_that_cannot_be_used(tmp_path, text, message):
    with pytest.raises(ParameterError, match=message):
        opened(write(tmp_path / "a.tif", DRONE.image), wavelengths=text)


@pytest.mark.parametrize("bbl", ["", f"bbl = {listed([0, 1, 1, 0, 1, 1, 1])}"])
@pytest.mark.parametrize("brackets", ["{%s}", "[%s]", "[ %s\n ]"])
def test_empty_bands_at_wavelength_zero_and_lists_as_python_prints_them(tmp_path, bbl, brackets):
    extra = f"wavelength = {brackets % '0, 475, 560, 0, 668, 717, 842'}\n{bbl}"
    path = write_envi(tmp_path / "a.img", np.insert(DRONE.image, [0, 2], 0, axis=0), extra=extra)
    assert_prepared(path, DRONE, LIBRARY, atol=0.006)


def test_a_virtual_raster_has_the_bands_and_scale_of_its_sources(tmp_path):
    extra = f"wavelength = {listed(DRONE.centres_nm)}\nreflectance scale factor = 5000"
    tile = str(write_envi(tmp_path / "a.img", stored(DRONE.image, 2e-4), extra=extra))
    mosaic, warped, picked = (str(tmp_path / f"{name}.vrt") for name in "abc")
    gdal.BuildVRT(mosaic, [tile]).FlushCache()
    gdal.Warp(warped, mosaic, format="VRT").FlushCache()
    gdal.BuildVRT(picked, [mosaic], bandList=[5, 3]).FlushCache()
    for path, bands in ((mosaic, slice(None)), (warped, slice(None)), (picked, [4, 2])):
        cube, values, _, _ = opened(path)
        assert_allclose(cube.wavelengths_nm, DRONE.centres_nm[bands])
        assert_allclose(values, DRONE.image[bands], atol=2e-4)


@pytest.mark.parametrize(
    ("key", "items", "what"),
    [
        ("wavelength", (DRONE.centres_nm, DRONE.centres_nm + 9), "wavelengths"),
        ("BOA_ADD_OFFSET", (0, -1000), "offsets"),
    ],
)
def test_a_mosaic_of_unlike_tiles_gives_a_warning(tmp_path, key, items, what):
    values = stored(DRONE.image, 1e-4)
    tiles = [
        str(write(tmp_path / f"{name}.tif", values, on_bands={key: item})) for name, item in zip("ab", items)
    ]
    gdal.BuildVRT(str(tmp_path / "a.vrt"), tiles).FlushCache()
    assert f"'b.tif' has other {what} than 'a.tif'" in opened(tmp_path / "a.vrt")[3]
