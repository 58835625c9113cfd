"""Tiles, threads and clusters give the result of one solve over the whole image."""

import json
import socket
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest
from image_files import write_raster
from osgeo import gdal

from lidar_unmixing.core import UnmixingError, unmix
from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.core.simulate import sim1
from lidar_unmixing.geodata.run import unmix_files
from lidar_unmixing.geodata.tiling import tiles, workers

SMOOTH = {"smoothing": 0.05, "sigma_image": 0.05, "sigma_height": 0.01}


def saved(folder, made):
    image, spectra = made.image[::16], made.library.spectra[:, ::16]
    write_raster(folder / "image.tif", image)
    write_raster(folder / "dsm.tif", made.dsm[None])
    table = np.column_stack([np.arange(len(image)) + 1, spectra.T])
    np.savetxt(folder / "library.csv", table, delimiter=",", header="band,a,b,c", comments="")
    return folder, image, spectra, made.dsm


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    """Of 90,000 pixels for the paper's schemes, so that small scenes have seams."""
    monkeypatch.setattr(tiles, "TILE_BYTES", 28_000_000)


@pytest.fixture
def solved_tiles(monkeypatch):
    """Every tile that is solved, in order."""
    seen, solve = [], tiles._solve

    def spy(plan, source, job, check):
        seen.append(job.tile)
        return solve(plan, source, job, check)

    monkeypatch.setattr(tiles, "_solve", spy)
    return seen


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    """Two by three cells, of which one is empty."""
    made = sim1(shape=(244, 470), materials=3, snr_db=28, seed=2)
    made.image[:, :224, 224:448] = np.nan
    return saved(tmp_path_factory.mktemp("tiles"), made)


def from_files(scene, **options):
    folder = scene[0]
    unmix_files(
        folder / "image.tif", folder / "library.csv", folder / "out.tif", dsm=folder / "dsm.tif", **options
    )
    return gdal.Open(str(folder / "out.tif")).ReadAsArray()


@pytest.mark.parametrize(
    "options",
    [
        {"scheme": "auto"},
        {"scheme": "fcls"},
        {"scheme": "no-weight", "smoothing": 1.5},
        {"scheme": "w-HI", **SMOOTH},
        {"scheme": "w-PC1-DSM", **SMOOTH},
        {"scheme": "w-A-DSM", **SMOOTH},
    ],
    ids=lambda options: options["scheme"],
)
def test_there_are_no_seams(scene, options):
    _, image, spectra, dsm = scene
    whole, tiled = unmix(image, spectra, dsm=dsm, **options).abundances, from_files(scene, **options)
    assert np.array_equal(np.isnan(tiled), np.isnan(whole))
    assert np.nanmax(np.abs(tiled - whole)) < 0.01


def test_an_image_that_fits_is_solved_once_and_as_in_memory(scene, solved_tiles, monkeypatch):
    monkeypatch.setattr(tiles, "TILE_BYTES", 100_000_000)
    _, image, spectra, dsm = scene
    whole = unmix(image, spectra, dsm=dsm, scheme="w-DSM", **SMOOTH).abundances
    assert np.nanmax(np.abs(from_files(scene, scheme="w-DSM", threads=3, **SMOOTH) - whole)) < 1e-4
    assert [tile.outer for tile in solved_tiles] == [(0, 0, 244, 470)]


def with_plateaus(folder, *spans):
    """A strip of 8 x 3000 pixels in blocks 20 wide, but for these spans of columns, where fractions drift."""
    rng = np.random.default_rng(0)
    made = sim1(shape=(8, 3000), materials=3, seed=2)
    heights = np.tile([5.0, 20.0], 75).repeat(20)
    fractions = rng.dirichlet(np.ones(3), 150).T.repeat(20, axis=1)
    for start, stop in spans:
        heights[start:stop] = 50
        fractions[:, start:stop] = np.linspace((0.2, 0.4, 0.4), (0.4, 0.3, 0.3), stop - start).T
    image = (made.library.spectra.T @ fractions)[:, None].repeat(8, axis=1).astype(np.float32)
    return saved(folder, replace(made, image=image, dsm=np.tile(heights, (8, 1))))


FLATTEN = {"scheme": "w-DSM", "smoothing": 50, "sigma_height": 1e-3}


@pytest.mark.parametrize(
    ("spans", "halo", "patches"),
    [([], 64, 0), ([(960, 1120)], 64, 1), ([(start, start + 120) for start in range(0, 2900, 140)], 128, 0)],
    ids=["short reach", "one long plateau on a seam", "long plateaus everywhere"],
)
def test_only_what_reaches_far_is_solved_wider(tmp_path, solved_tiles, monkeypatch, spans, halo, patches):
    monkeypatch.setattr(tiles, "TILE_BYTES", 8 * 1300 * 310)
    strip = _, image, spectra, dsm = with_plateaus(tmp_path, *spans)
    whole = unmix(image, spectra, dsm=dsm, **FLATTEN).abundances
    assert np.abs(from_files(strip, threads=1, **FLATTEN) - whole).max() < 0.01
    first, _, _, *later = (tile for tile in solved_tiles if tile.core.columns > 128)
    assert first == ((0, 0, 8, 1000), (0, 0, 8, 1000 + halo))
    assert len(later) == patches
    assert all(tile.core.columns <= 256 for tile in later)


def test_smoothing_that_reaches_past_the_widest_overlap_is_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(tiles, "TILE_BYTES", 8 * 700 * 310)
    with pytest.warns(UserWarning, match="where tiles meet"):
        from_files(with_plateaus(tmp_path, (0, 3000)), **FLATTEN)


def test_a_tile_that_shares_a_cell_with_valid_pixels_may_have_none(tmp_path, monkeypatch):
    monkeypatch.setattr(tiles, "TILE_BYTES", 8 * 400 * 310)
    made = sim1(shape=(8, 640), materials=3, seed=2)
    made.image[..., 230:] = np.nan
    strip = _, image, spectra, _ = saved(tmp_path, made)
    whole = unmix(image, spectra, scheme="w-A", **SMOOTH).abundances
    assert np.allclose(from_files(strip, scheme="w-A", **SMOOTH), whole, atol=0.01, equal_nan=True)


def test_progress_moves_while_values_are_chosen_and_within_a_tile(scene, monkeypatch):
    monkeypatch.setattr(workers, "WAIT_S", 0.005)
    stages = {"": []}
    feedback = Feedback(
        on_stage=lambda stage: stages.setdefault(stage, []),
        on_progress=lambda done: [*stages.values()][-1].append(done),
    )
    from_files(scene, scheme="w-DSM", sigma_height=0.01, feedback=feedback)
    assert len(set(stages["Choosing λ"])) >= 5
    assert len(set(stages["Unmixing"])) >= 10
    assert np.diff([done for steps in stages.values() for done in steps]).min() > -1e-9


@pytest.mark.parametrize("options", [{}, {"scheme": "w-PC1-DSM", **SMOOTH}], ids=["auto", "w-PC1-DSM"])
def test_threads_and_memory_do_not_change_the_result(scene, options):
    one = from_files(scene, threads=1, memory_mb=1, **options)
    assert np.array_equal(one, from_files(scene, threads=5, **options), equal_nan=True)


def test_the_metadata_holds_settings_and_guesses(scene):
    from_files(scene, scheme="w-DSM", **SMOOTH)
    items = gdal.Open(str(scene[0] / "out.tif")).GetMetadata()
    expected = {"LIDAR_UNMIXING_FORMAT": "1", "SCHEME": "w-DSM", "LAMBDA": "0.05", "SIGMA_HEIGHT": "0.01"}
    assert expected.items() <= items.items()
    assert "SIGMA_IMAGE" not in items
    assert "The scheme w-DSM does not use SIGMA_IMAGE." in json.loads(items["NOTES"])


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers, each a process of its own, on loopback."""
    distributed = pytest.importorskip("distributed")
    address = free_address()
    local = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(role, *arguments):
            command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *arguments, *local]
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        start("scheduler", "--host", address)
        processes = [
            start("worker", address, "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny") for _ in "ab"
        ]
        with distributed.Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes


def test_a_cluster_gives_the_local_result_even_if_a_worker_is_killed(scene, cluster, qgis_process):
    address, processes = cluster
    folder, local = scene[0], from_files(scene)
    files = {"INPUT": folder / "image.tif", "DSM": folder / "dsm.tif", "ENDMEMBERS": folder / "library.csv"}
    qgis_process("unmix", **files, SCHEDULER=address, OUTPUT=folder / "remote.tif")
    assert np.allclose(gdal.Open(str(folder / "remote.tif")).ReadAsArray(), local, atol=1e-5, equal_nan=True)

    def kill_while_solving(progress):
        if progress > 0.31:
            processes[0].kill()

    options = {"scheme": "w-PC1-DSM", **SMOOTH}
    remote = from_files(
        scene, scheduler=address, feedback=Feedback(on_progress=kill_while_solving), **options
    )
    assert processes[0].poll() is not None
    assert np.allclose(remote, from_files(scene, **options), atol=1e-5, equal_nan=True)


@pytest.mark.parametrize(
    "address", [free_address(), "nonsense://127.0.0.1:1"], ids=["closed port", "protocol"]
)
def test_an_unreachable_scheduler_is_named(scene, address):
    pytest.importorskip("distributed")
    with pytest.raises(UnmixingError, match="No Dask scheduler answers at"):
        from_files(scene, scheduler=address)
