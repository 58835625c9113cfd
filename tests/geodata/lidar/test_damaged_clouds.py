"""Damaged LAS and LAZ files are refused, and sound ones of every layout are not."""

import io
import struct
import subprocess
import sys

import numpy as np
import pytest
from cloud_files import laspy, points, write_cloud
from hypothesis import given
from hypothesis import strategies as st

from lidar_unmixing.core.errors import HeightError
from lidar_unmixing.geodata.lidar import las

lazrs = pytest.importorskip("lazrs")

KINDS = [("a.las", "1.2"), ("a.las", "1.4"), ("a.laz", "1.2"), ("a.laz", "1.4")]


def count_points(path):
    return sum(chunk.read for chunk in las.open_cloud(path).chunks())


@pytest.mark.parametrize("name", ["a.las", "a.laz"])
@pytest.mark.parametrize(
    "damage",
    [
        lambda content: content[:100],
        lambda content: content[: len(content) * 3 // 4],
        lambda content: content[:100] + struct.pack("<I", 4_000_000_000) + content[104:],
        lambda content: content[:247] + struct.pack("<Q", 10**15) + content[255:],
    ],
)
def test_truncated_files_and_absurd_counts(tmp_path, name, damage):
    path = write_cloud(tmp_path / name, points())
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(HeightError, match="damaged or cut short"):
        count_points(path)


@given(st.sampled_from(["a.las", "a.laz"]), st.integers(4, 480), st.binary(min_size=1, max_size=4))
def test_damaged_headers_never_give_a_traceback(tmp_path_factory, name, position, damage):
    path = write_cloud(tmp_path_factory.mktemp("las") / name, points())
    content = path.read_bytes()
    path.write_bytes(content[:position] + damage + content[position + len(damage) :])
    try:
        assert count_points(path) == las.open_cloud(path).count
    except HeightError as error:
        assert name in str(error)


def rough_cloud(path, version):
    """The file's bytes, and where its points start. Noise keeps it from compressing to nothing."""
    cloud = np.tile(points(), 3)
    cloud[:3] += np.random.default_rng(0).uniform(-0.2, 0.2, cloud[:3].shape)
    content = bytearray(write_cloud(path, cloud, version=version).read_bytes())
    return content, struct.unpack_from("<I", content, 96)[0]


def assert_refused(path, content):
    path.write_bytes(content)
    with pytest.raises(HeightError, match=f"'{path.name}' is damaged or cut short"):
        count_points(path)


@pytest.mark.parametrize(("name", "version"), KINDS)
@pytest.mark.parametrize(("first", "last"), [(0, 1), (0.5, 1), (0.95, 1), (0.2, 0.4), (0.6, 0.9)])
def test_a_download_that_left_zeros(tmp_path, name, version, first, last):
    content, start = rough_cloud(tmp_path / name, version)
    first, last = (start + int(share * (len(content) - start)) for share in (first, last))
    content[first:last] = bytes(last - first)
    assert_refused(tmp_path / name, content)


@pytest.mark.parametrize(("name", "version"), KINDS)
@pytest.mark.parametrize("count", [0, 1800, 3590, 3610])
def test_a_count_that_is_not_that_of_the_points(tmp_path, name, version, count):
    content, _ = rough_cloud(tmp_path / name, version)
    struct.pack_into("<I", content, 247 if version == "1.4" else 107, count)
    assert_refused(tmp_path / name, content)


@pytest.mark.parametrize(("name", "version"), KINDS)
@pytest.mark.parametrize(
    ("place", "value"), [(211, 105), (179, 500010), (147, 0.01), (131, 0), (171, np.nan)]
)
def test_a_box_or_scale_that_is_not_that_of_the_points(tmp_path, name, version, place, value):
    content, _ = rough_cloud(tmp_path / name, version)
    struct.pack_into("<d", content, place, value)
    assert_refused(tmp_path / name, content)


def test_a_box_that_was_taken_before_rounding_is_no_damage(tmp_path):
    content, _ = rough_cloud(tmp_path / "a.las", "1.2")
    struct.pack_into("<d", content, 211, struct.unpack_from("<d", content, 211)[0] - 0.001)
    (tmp_path / "a.las").write_bytes(content)
    assert count_points(tmp_path / "a.las") == 3600


READ_WITH_LITTLE_MEMORY = """
import pathlib, resource, sys
import laspy
from lidar_unmixing.core.errors import HeightError
from lidar_unmixing.geodata.lidar.las import open_cloud

used = int(pathlib.Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**29,) * 2)
for path in sys.argv[1:]:
    try:
        print(sum(chunk.read for chunk in open_cloud(path).chunks()))
    except HeightError:
        print("refused")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it limits memory as Linux does")
@pytest.mark.parametrize("version", ["1.2", "1.4"])
def test_no_size_in_a_laz_file_can_end_the_process(tmp_path, version):
    content, start = rough_cloud(tmp_path / "a.laz", version)
    # The description of the compression, the head of the first chunk, and the table of chunks.
    places = [*range(start - 46, start + 80, 2), *range(len(content) - 16, len(content) - 3)]
    paths = [tmp_path / f"{place}.laz" for place in places]
    for place, path in zip(places, paths):
        path.write_bytes(content[:place] + b"\xf0\xff\xff\xf0" + content[place + 4 :])
    command = [sys.executable, "-c", READ_WITH_LITTLE_MEMORY, *paths]
    outcomes = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert len(outcomes) == len(paths)
    assert set(outcomes) == {"refused", "3600"}


def lattice(point_format, count):
    data = laspy.LasData(laspy.LasHeader(version="1.4", point_format=point_format))
    data.add_extra_dim(laspy.ExtraBytesParams("width", "f4"))
    data.y, data.x = np.divmod(np.arange(count), 1000)
    data.z = np.full(count, 100)
    return data


@pytest.mark.parametrize(
    ("point_format", "count"), [*((form, 300) for form in range(11)), (1, 50001), (6, 50001)]
)
def test_every_point_format_even_where_it_compresses_to_nearly_nothing(tmp_path, point_format, count):
    lattice(point_format, count).write(tmp_path / "a.laz")
    assert count_points(tmp_path / "a.laz") == count


@pytest.mark.parametrize("point_format", [1, 6])
def test_chunks_of_varied_size_as_in_copc(tmp_path, point_format):
    path, data = tmp_path / "a.laz", lattice(point_format, 3000)
    data.write(path)
    content = path.read_bytes()
    description = lazrs.LazVlr.new_for_compression(point_format, 4, True)
    stream = io.BytesIO()
    start = struct.unpack_from("<I", content, 96)[0]
    stream.write(content[: start - len(description.record_data())] + description.record_data())
    compressor = lazrs.LasZipCompressor(stream, description)
    compressor.compress_chunks([part.tobytes() for part in np.split(data.points.array, [1, 700])])
    compressor.done()
    path.write_bytes(stream.getvalue())
    assert count_points(path) == 3000
