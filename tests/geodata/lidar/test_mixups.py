"""Heights that cannot be right are named, and sound ones of any landscape are not."""

import re
from pathlib import Path

import numpy as np
import pytest
from map_files import MapFiles
from numpy.testing import assert_array_equal
from osgeo import gdal
from qgis.core import QgsProcessingException
from scipy import ndimage

RNG = np.random.default_rng(0)
ROW, COLUMN = np.indices((48, 48))
TERRAIN = 100 + 0.05 * ROW + np.sin(COLUMN / 9)
ROOF = (abs(ROW - 12) < 7) & (abs(COLUMN - 14) < 8)
TREE = np.hypot(ROW - 33, COLUMN - 32) < 8
CANOPY = 6 * ROOF + TREE * RNG.uniform(8, 11, ROW.shape)
SURFACE = TERRAIN + CANOPY
NOISE = RNG.normal(0, 0.05, ROW.shape)
SPECTRA = np.array([[0.05, 0.1, 0.06, 0.5], [0.3, 0.3, 0.32, 0.3], [0.03, 0.06, 0.03, 0.3]])
IMAGE = SPECTRA[ROOF + 2 * TREE].transpose(2, 0, 1) + RNG.normal(0, 0.003, (4, *ROW.shape))


def bumps(width, height):
    values = ndimage.gaussian_filter(RNG.normal(size=ROW.shape), width)
    return height * values / values.std()


@pytest.fixture
def files(tmp_path):
    return MapFiles(tmp_path)


@pytest.fixture
def unmix(run, files, tmp_path):
    library = tmp_path / "library.csv"
    rows = np.column_stack([np.arange(1, 5), SPECTRA.T])
    np.savetxt(library, rows, "%g", ",", header="band,grass,roof,tree", comments="")
    scene = {"INPUT": files.raster(IMAGE, ""), "ENDMEMBERS": library, "OUTPUT": "TEMPORARY_OUTPUT"}

    def unmix(dsm, dtm=None):
        dsm, dtm = (files.raster(each, "") if np.ndim(each) else each for each in (dsm, dtm))
        results = run("unmix", DSM=dsm, DTM=dtm, **scene)
        return {**results, "fractions": gdal.Open(results["OUTPUT"]).ReadAsArray()}

    return unmix


@pytest.mark.parametrize(
    ("dsm", "dtm", "words"),
    [
        (SURFACE, SURFACE, "same buildings and trees"),
        (SURFACE, ndimage.gaussian_filter(SURFACE, 0.6), "same buildings and trees"),
        (CANOPY, TERRAIN, "needs no terrain model"),
        (CANOPY, TERRAIN - 96, "needs no terrain model"),
        (SURFACE, CANOPY, "canopy height model, not a terrain model"),
        (SURFACE + 47, TERRAIN, "47 m above .* vertical datum"),
        (SURFACE + 12 + NOISE, TERRAIN, "12 m above .* vertical datum"),
        (SURFACE - 28, TERRAIN, "28 m below .* vertical datum"),
        (SURFACE, TERRAIN / 0.3048, "below .* datum or unit"),
    ],
)
def test_a_terrain_that_does_not_fit_is_named_and_ignored(unmix, dsm, dtm, words):
    results = unmix(dsm, dtm)
    assert [text for text in results["warnings"] if re.search(words, text)], results["warnings"]
    assert_array_equal(results["fractions"], unmix(dsm)["fractions"])


def test_declared_datums_are_compared_where_no_ground_is_open(unmix, files):
    forest = files.raster(TERRAIN + 22 + bumps(2, 3), "", crs="EPSG:32611+5703")
    for vertical, is_named in ((5773, True), (5703, False)):
        results = unmix(forest, files.raster(TERRAIN, "", crs=f"EPSG:32611+{vertical}"))
        assert any("vertical datum" in text for text in results["warnings"]) == is_named


def test_one_file_given_twice_is_named(unmix, files):
    both = files.raster(TERRAIN, "")
    assert "given as the terrain too" in unmix(both, both)["warnings"][0]


@pytest.mark.parametrize("datum", [0, -100])
def test_a_swapped_pair_is_refused(unmix, datum):
    with pytest.raises(QgsProcessingException, match="look swapped"):
        unmix(TERRAIN + datum, SURFACE + datum)


def test_a_terrain_given_as_the_surface_is_named(unmix, files, tmp_path):
    assert "this is a terrain model" in unmix(TERRAIN)["log"]
    named = Path(files.raster(TERRAIN, "")).rename(tmp_path / "DGM1_32_500.tif")
    assert "looks like a terrain model" in unmix(named)["warnings"][0]


@pytest.mark.parametrize(
    ("terrain", "canopy"),
    [
        pytest.param(TERRAIN, CANOPY, id="town"),
        pytest.param(TERRAIN - 102, CANOPY, id="polder"),
        pytest.param(TERRAIN + 0.9 * COLUMN, CANOPY + NOISE, id="hillside"),
        pytest.param(TERRAIN, 0, id="lawn"),
        pytest.param(TERRAIN + bumps(5, 3), NOISE, id="dunes"),
        pytest.param(TERRAIN + bumps(1, 2), NOISE, id="rocks"),
        pytest.param(TERRAIN, 4 * (RNG.random(ROW.shape) < 0.005), id="lone bushes"),
        pytest.param(TERRAIN, 22 + bumps(2, 3), id="closed forest"),
        pytest.param(TERRAIN, 15 + bumps(0, 0.4), id="plantation"),
    ],
)
@pytest.mark.parametrize("cell_m", [1, 4])
def test_sound_heights_keep_their_terrain(unmix, files, terrain, canopy, cell_m):
    dtm = files.raster(terrain[cell_m // 2 :: cell_m, cell_m // 2 :: cell_m], "", pixel_m=cell_m)
    results = unmix(terrain + canopy, dtm)
    assert gdal.Open(results["OUTPUT"]).GetMetadataItem("DTM") == dtm
    assert not [text for text in results["warnings"] if "DTM" in text]
