import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException

from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.geodata.libraries import read_library

OUTPUTS = ("OUTPUT", *(f"OUTPUT_{part}" for part in ("DSM", "LIBRARY", "FRACTIONS", "EDGES", "SHADOW")))


@pytest.fixture
def simulate(run):
    def simulate(**parameters):
        paths = run("simulatescene", **{**dict.fromkeys(OUTPUTS, "TEMPORARY_OUTPUT"), **parameters})
        made = {name: gdal.Open(paths[name]).ReadAsArray() for name in OUTPUTS if name != "OUTPUT_LIBRARY"}
        return {**made, "library": read_library(paths["OUTPUT_LIBRARY"], feedback=Feedback()), "paths": paths}

    return simulate


def snr_db(scene):
    clean = np.tensordot(scene["library"].spectra.T, scene["OUTPUT_FRACTIONS"], axes=1)
    return 10 * np.log10(np.mean(clean**2) / np.mean((scene["OUTPUT"] - clean) ** 2))


@pytest.mark.parametrize("kind", ["town", "SIM1", "slope", "SIM1-filtered"])
def test_the_seed_decides_the_scene(simulate, kind):
    first, again, other = (simulate(SCENE=kind, ROWS=16, COLUMNS=24, SEED=seed) for seed in (1, 1, 2))
    assert first["OUTPUT"].shape == (224, 16, 24)
    np.testing.assert_allclose(first["OUTPUT_FRACTIONS"].sum(axis=0), 1, atol=1e-6)
    np.testing.assert_array_equal(first["OUTPUT"], again["OUTPUT"])
    assert not np.array_equal(first["OUTPUT"], other["OUTPUT"])
    assert gdal.Open(first["paths"]["OUTPUT_DSM"]).GetSpatialRef().IsProjected()


def test_sim1_has_the_noise_and_edges_asked_for(simulate):
    scene = simulate(SCENE="SIM1", ROWS=40, MATERIALS=3, SNR=25, DSM_SNR=200)
    assert len(scene["library"].materials) == 3
    assert snr_db(scene) == pytest.approx(25, abs=0.1)
    steps = np.abs(np.diff(scene["OUTPUT_DSM"], axis=0)) > 1
    assert scene["OUTPUT_EDGES"][1:][steps].all() and 0 < scene["OUTPUT_EDGES"].mean() < 1


def test_sim1_filtered_is_sim1_without_its_lone_pixels(simulate):
    def lone_pixels(scene):
        values = scene["OUTPUT_FRACTIONS"][0]
        neighbours = [values[:-2, 1:-1], values[2:, 1:-1], values[1:-1, :-2], values[1:-1, 2:]]
        return (values[1:-1, 1:-1] != neighbours).all(axis=0).sum()

    plain, filtered = (simulate(SCENE=kind, ROWS=60, SEED=3) for kind in ("SIM1", "SIM1-filtered"))
    assert lone_pixels(plain) > 10 and lone_pixels(filtered) == 0
    np.testing.assert_array_equal(plain["library"].spectra, filtered["library"].spectra)
    assert (plain["OUTPUT_FRACTIONS"] == filtered["OUTPUT_FRACTIONS"]).mean() > 0.9
    assert snr_db(filtered) == pytest.approx(20, abs=0.1)


def test_the_town_can_have_coarse_pixels_over_fine_heights(simulate):
    scene = simulate(ROWS=12, COLUMNS=16, PIXEL_SIZE=10, DSM_SNR=200)
    image, dsm = (gdal.Open(scene["paths"][name]).GetGeoTransform() for name in ("OUTPUT", "OUTPUT_DSM"))
    assert (image[1], dsm[1]) == (10, 1) and image[::3] == dsm[::3]
    rows, columns = np.indices((120, 160))
    raised = (scene["OUTPUT_DSM"] - 0.02 * rows - 0.01 * columns > 122).reshape(12, 10, 16, 10)
    roof, _, tree, *_ = scene["OUTPUT_FRACTIONS"]
    np.testing.assert_allclose(raised.mean(axis=(1, 3)), roof + tree, atol=1e-6)


def test_the_towns_shadows_are_dark_and_its_roofs_high(simulate):
    scene = simulate(ROWS=64)
    brightness, shadow = scene["OUTPUT"].mean(axis=0), scene["OUTPUT_SHADOW"] == 1
    assert brightness[shadow].mean() < 0.5 * brightness[~shadow].mean()
    roof, road = scene["OUTPUT_FRACTIONS"][:2] == 1
    assert scene["OUTPUT_DSM"][roof].min() > scene["OUTPUT_DSM"][road].max()


def test_a_small_library_in_percent_is_used_as_reflectance(simulate, tmp_path):
    (tmp_path / "percent.csv").write_text("band,a,b\n1,10,50\n2,20,40\n3,60,30\n")
    scene = simulate(SCENE="SIM1", ROWS=8, ENDMEMBERS=tmp_path / "percent.csv")
    np.testing.assert_allclose(scene["library"].spectra, [[0.1, 0.2, 0.6], [0.5, 0.4, 0.3]])
    assert "LIBRARY_SCALE" in scene["paths"]["log"]


def test_spectra_are_drawn_from_the_usgs_library(simulate, data):
    scene = simulate(SCENE="SIM1", ROWS=20, ENDMEMBERS=next((data / "libraries/usgs").glob("*.hdr")))
    assert len(scene["library"].materials) == 5
    assert snr_db(scene) == pytest.approx(20, abs=0.2)


def test_sim2_keeps_the_real_grid_and_heights(simulate, town):
    scene = simulate(SCENE="SIM2", EXTENT="500010,500040,4799970,4799990", **town["scene"])
    assert scene["library"].materials[-1] == "shade"
    assert snr_db(scene) == pytest.approx(20, abs=0.1)
    assert gdal.Open(scene["paths"]["OUTPUT"]).GetGeoTransform() == (500010, 1, 0, 4799990, 0, -1)
    np.testing.assert_array_equal(
        scene["OUTPUT_DSM"], gdal.Open(town["OUTPUT_DSM"]).ReadAsArray(10, 10, 30, 20)
    )


def test_what_cannot_be_simulated_is_explained(simulate, town):
    for parameters, words in [
        ({"SCENE": "SIM1", "PIXEL_SIZE": 3}, "Only the town has"),
        ({"SCENE": "SIM2"}, "give its .*INPUT.*DSM.*ENDMEMBERS"),
        (town["scene"], "choose SIM2"),
        ({"ROWS": 100_000}, "too large"),
        ({"ENDMEMBERS": town["OUTPUT_LIBRARY"], "SELECT": "tree,road"}, "needs 5 materials"),
        (
            {"ENDMEMBERS": town["OUTPUT_LIBRARY"], "OUTPUT_LIBRARY": town["OUTPUT_LIBRARY"]},
            "overwrite an input",
        ),
    ]:
        with pytest.raises(QgsProcessingException, match=words):
            simulate(**parameters)
