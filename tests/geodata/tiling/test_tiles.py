"""Tiles, threads and clusters give the result of one solve over the whole image."""

import json
import socket
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest
from image_files import write_raster
from osgeo import gdal

from lidar_unmixing.core import UnmixingError, unmix
from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.core.simulate import sim1
from lidar_unmixing.geodata.run import unmix_files

SMOOTH = {"smoothing": 0.05, "sigma_image": 0.05, "sigma_height": 0.01}


def saved(folder, made):
    image, spectra = made.image[::16], made.library.spectra[:, ::16]
    write_raster(folder / "image.tif", image)
    write_raster(folder / "dsm.tif", made.dsm[None])
    table = np.column_stack([np.arange(len(image)) + 1, spectra.T])
    np.savetxt(folder / "library.csv", table, delimiter=",", header="band,a,b,c", comments="")
    return folder, image, spectra, made.dsm


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    """Two by three tiles, of which one is empty."""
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


@pytest.fixture(scope="module")
def strip(tmp_path_factory):
    """Enough tiles for a few to try the overlap first."""
    return saved(tmp_path_factory.mktemp("strip"), sim1(shape=(24, 3700), materials=3, snr_db=28, seed=2))


@pytest.mark.parametrize("smoothing", [0.005, 0.1], ids=["overlap kept", "overlap widened"])
def test_a_long_strip_has_no_seams(strip, smoothing):
    options = {"scheme": "no-weight", "smoothing": smoothing}
    assert np.abs(from_files(strip, **options) - unmix(*strip[1:3], **options).abundances).max() < 0.01


def test_smoothing_that_reaches_past_the_widest_overlap_is_a_warning(strip):
    with pytest.warns(UserWarning, match="where tiles meet"):
        from_files(strip, scheme="no-weight", smoothing=1.5)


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
        workers = [
            start("worker", address, "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny") for _ in "ab"
        ]
        with distributed.Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, workers


def test_a_cluster_gives_the_local_result_even_if_a_worker_is_killed(scene, cluster, qgis_process):
    address, workers = cluster
    folder, local = scene[0], from_files(scene)
    files = {"INPUT": folder / "image.tif", "DSM": folder / "dsm.tif", "ENDMEMBERS": folder / "library.csv"}
    qgis_process("unmix", **files, SCHEDULER=address, OUTPUT=folder / "remote.tif")
    assert np.allclose(gdal.Open(str(folder / "remote.tif")).ReadAsArray(), local, atol=1e-5, equal_nan=True)

    def kill_while_solving(progress):
        if progress > 0.31:
            workers[0].kill()

    options = {"scheme": "w-PC1-DSM", **SMOOTH}
    remote = from_files(
        scene, scheduler=address, feedback=Feedback(on_progress=kill_while_solving), **options
    )
    assert workers[0].poll() is not None
    assert np.allclose(remote, from_files(scene, **options), atol=1e-5, equal_nan=True)


@pytest.mark.parametrize(
    "address", [free_address(), "nonsense://127.0.0.1:1"], ids=["closed port", "protocol"]
)
def test_an_unreachable_scheduler_is_named(scene, address):
    pytest.importorskip("distributed")
    with pytest.raises(UnmixingError, match="No Dask scheduler answers at"):
        from_files(scene, scheduler=address)
