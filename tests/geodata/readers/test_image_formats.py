"""Every kind of file gives the values that were put in it, or a clear error."""

import gzip
import pickle
import socket
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from image_files import LIBRARY, UTM, counts, listed, mixed, opened, write_envi, write_raster
from numpy.testing import assert_allclose, assert_array_equal
from osgeo import gdal

from lidar_unmixing.core.errors import ImageError, UnmixingError
from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.core.window import Window
from lidar_unmixing.geodata.images.cube import open_cube
from lidar_unmixing.geodata.readers.blocks import file_blocks
from lidar_unmixing.geodata.readers.formats import open_image

STORED = counts((37, 41))
WINDOWS = [Window(0, 0, 37, 41), Window(5, 0, 9, 41), Window(3, 7, 30, 29), Window(36, 40, 1, 1)]
TILED = ["TILED=YES", "BLOCKXSIZE=16", "BLOCKYSIZE=16"]


@pytest.fixture(params=[gdal.UseExceptions, gdal.DontUseExceptions])
def either_exception_mode(request):
    restore = gdal.UseExceptions if gdal.GetUseExceptions() else gdal.DontUseExceptions
    request.param()
    yield
    restore()


def assert_holds_stored(path):
    cube = opened(path)[0]
    assert cube.grid.transform == UTM
    assert "11N" in cube.grid.crs_wkt or "-117" in cube.grid.crs_wkt
    for window in WINDOWS:
        values, valid = cube.read(window)
        assert valid.all()
        assert values.dtype == np.float32
        assert_allclose(values, STORED[(slice(None), *window.slices)] / 10000, atol=1e-7)
    return cube


@pytest.mark.parametrize("interleave", ["INTERLEAVE=PIXEL", "INTERLEAVE=BAND"])
@pytest.mark.parametrize("layout", [[], TILED, ["BLOCKYSIZE=37"]])
@pytest.mark.parametrize("coding", ["ENDIANNESS=LITTLE", "ENDIANNESS=BIG", "COMPRESS=DEFLATE"])
def test_geotiff_layouts(tmp_path, interleave, layout, coding):
    assert_holds_stored(write_raster(tmp_path / "a.tif", STORED, options=[interleave, coding, *layout]))


@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
@pytest.mark.parametrize("order", "<>")
def test_envi_layouts(tmp_path, interleave, order):
    assert_holds_stored(write_envi(tmp_path / "a.img", STORED, interleave=interleave, order=order, offset=7))


def test_envi_by_its_header(tmp_path):
    write_envi(tmp_path / "a.dat", STORED)
    assert set(assert_holds_stored(tmp_path / "a.hdr").files) == {
        str(tmp_path / "a.dat"),
        str(tmp_path / "a.hdr"),
    }


def test_envi_header_with_a_line_too_long_for_gdal(tmp_path):
    wavelengths = listed(f"{value:.50f}" for value in LIBRARY.wavelengths_nm)
    path = write_envi(
        tmp_path / "a.img", STORED, interleave="bil", order=">", extra=f"wavelength = {wavelengths}"
    )
    assert_allclose(assert_holds_stored(path).wavelengths_nm, LIBRARY.wavelengths_nm)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_envi_header_saved_by_a_windows_editor(tmp_path, encoding):
    path = write_envi(tmp_path / "a.img", STORED, order=">", extra="description = {Höhe, µm}")
    header = path.with_suffix(".hdr")
    header.write_bytes(header.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert_holds_stored(path)


def test_gzipped_envi_whole_and_cut_short(tmp_path, either_exception_mode):
    path = write_envi(tmp_path / "a.img", STORED, extra="file compression = 1")
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert_holds_stored(path).close()
    assert len(list(tmp_path.iterdir())) == 2
    path.write_bytes(path.read_bytes()[:-5000])
    with pytest.raises(ImageError, match="cannot be read"):
        opened(path)


@pytest.mark.parametrize("make", [gdal.Translate, gdal.BuildVRT, gdal.Warp])
def test_vrt_lists_the_files_behind_it(tmp_path, make):
    make(str(tmp_path / "a.vrt"), str(write_raster(tmp_path / "a.tif", STORED)))
    assert str(tmp_path / "a.tif") in assert_holds_stored(tmp_path / "a.vrt").files


def test_a_truncated_envi_file_behind_a_vrt(tmp_path):
    path = write_envi(tmp_path / "a.img", STORED)
    gdal.Translate(str(tmp_path / "a.vrt"), str(path))
    assert_holds_stored(tmp_path / "a.vrt").close()
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ImageError, match="header describes"):
        opened(tmp_path / "a.vrt")


@pytest.mark.parametrize("options", [["NBITS=14"], ["SPARSE_OK=YES"], ["SPARSE_OK=YES", *TILED]])
@pytest.mark.parametrize("interleave", ["INTERLEAVE=PIXEL", "INTERLEAVE=BAND"])
def test_packed_bits_and_blocks_that_were_never_written(tmp_path, options, interleave):
    stored = STORED.astype(np.uint16)
    stored[:, :16] = 9000
    path = write_raster(
        tmp_path / "a.tif", stored, nodata=9000, options=[*options, interleave, "BLOCKYSIZE=16"]
    )
    _, values, valid, _ = opened(path)
    assert_array_equal(valid, stored[0] != 9000)
    assert_allclose(values[:, 16:], STORED[:, 16:] / 10000, atol=1e-7)


@pytest.mark.parametrize("interleave", ["INTERLEAVE=PIXEL", "INTERLEAVE=BAND"])
def test_parts_of_large_uncompressed_tiles(tmp_path, interleave):
    stored = np.random.default_rng(0).integers(1, 5000, (130, 270, 300), np.int16)
    cube = open_cube(
        write_raster(tmp_path / "a.tif", stored, options=["TILED=YES", interleave]), feedback=Feedback()
    )
    for block in cube.blocks():
        assert_array_equal(np.rint(cube.read(block)[0] * 10000), stored[(slice(None), *block.slices)])


def write_neon(path, stored=STORED, **storage):
    h5py = pytest.importorskip("h5py")
    with h5py.File(path, "w") as file:
        group = file.create_group("SITE/Reflectance")
        cube = group.create_dataset("Reflectance_Data", data=stored.transpose(1, 2, 0), **storage)
        cube.attrs.update({"Scale_Factor": [10000.0], "Data_Ignore_Value": -9999.0, "Units": "Unitless"})
        group["Metadata/Spectral_Data/Wavelength"] = LIBRARY.wavelengths_nm.astype(np.float32)
        group["Metadata/Spectral_Data/FWHM"] = np.full(224, 9.5)
        group["Metadata/Coordinate_System/EPSG Code"] = "32611"
        group["Metadata/Coordinate_System/Map_Info"] = np.bytes_(
            "UTM,  1.000,  1.000,  500000.00,  4100000.0,  1.0,  1.0,  11,  North,  WGS-84,  units=Meters, 0"
        )
        group["Metadata/Ancillary_Imagery/Aspect"] = np.zeros(stored.shape[1:])
    return path


@pytest.mark.parametrize("source", ["{}", 'HDF5:"{}"://SITE/Reflectance/Reflectance_Data'])
@pytest.mark.parametrize("storage", [{}, {"chunks": (10, 7, 30), "compression": "gzip"}])
def test_neon_hdf5(tmp_path, source, storage, either_exception_mode):
    cube = assert_holds_stored(source.format(write_neon(tmp_path / "a.h5", **storage)))
    assert cube.calibration.origin == "declared"
    assert_allclose(cube.wavelengths_nm, LIBRARY.wavelengths_nm, atol=1e-3)
    assert_allclose(cube.fwhm_nm, 9.5)


def test_neons_bad_band_windows(tmp_path):
    with pytest.importorskip("h5py").File(write_neon(tmp_path / "a.h5"), "r+") as file:
        file["SITE/Reflectance"].attrs["Band_Window_1_Nanometers"] = [1340, 1445]
    assert "marks as bad: 101-111." in opened(tmp_path / "a.h5")[3]


@pytest.mark.parametrize("source", ["{}", 'NETCDF:"{}":reflectance'])
def test_netcdf_with_the_bands_last(tmp_path, source):
    dataset = gdal.GetDriverByName("netCDF").CreateMultiDimensional(str(tmp_path / "a.nc"))
    root, number = dataset.GetRootGroup(), gdal.ExtendedDataType.Create(gdal.GDT_Float32)
    axes = [root.CreateDimension(name, None, None, size) for name, size in zip("yxb", (12, 10, 224))]
    root.CreateMDArray("reflectance", axes, number).WriteArray(mixed().transpose(1, 2, 0).copy())
    sensor = root.CreateGroup("sensor_band_parameters")
    for name, values in {
        "wavelengths": LIBRARY.wavelengths_nm,
        "good_wavelengths": np.arange(224.0) > 2,
    }.items():
        sensor.CreateMDArray(name, axes[2:], number).WriteArray(values.astype(np.float32))
    del dataset, root, axes, sensor
    cube, values, _, _ = opened(source.format(tmp_path / "a.nc"))
    assert_array_equal(values, mixed()[3:])
    assert_allclose(cube.wavelengths_nm, LIBRARY.wavelengths_nm[3:], atol=1e-3)


WRITERS = {
    "a.tif": write_raster,
    "band.tif": lambda path, values: write_raster(path, values, options=["INTERLEAVE=BAND"]),
    "tiled.tif": lambda path, values: write_raster(path, values, options=TILED),
    "packed.tif": lambda path, values: write_raster(path, values, options=["COMPRESS=LZW"]),
    "a.img": write_envi,
    "a.h5": write_neon,
}


@pytest.mark.parametrize("name", WRITERS)
def test_copies_and_threads_read_the_same(tmp_path, name):
    cube, whole, _, _ = opened(WRITERS[name](tmp_path / name, STORED))
    copy = pickle.loads(pickle.dumps(cube))
    assert len(pickle.dumps(cube)) < 40_000
    assert_array_equal(copy.sample(), cube.sample())
    rows = [Window(row, 0, 1, 41) for row in range(37)]
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(np.hstack([values for values, _ in pool.map(copy.read, rows)]), whole)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("kept", [0, 0.9])
def test_truncated_files_are_refused(tmp_path, name, kept, either_exception_mode):
    path = WRITERS[name](tmp_path / name, STORED)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(ImageError, match=name):
        opened(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("bands = 224", "bands = 2000000000", "limit is 5,000"),
        ("samples = 41", "samples = 99999999999", "limits are"),
        ("lines = 37", "lines = 900000", "header describes"),
        ("lines = 37", "lines = -1", "whole number for 'lines'"),
        ("data type = 2", "data type = 6", "complex"),
        ("data type = 2", "data type = 77", "cannot be read"),
        ("interleave = bsq", "interleave = xyz", "interleave"),
        ("WGS-84}", "WGS-84", "cut short"),
    ],
)
def test_absurd_envi_headers_cost_little_memory(tmp_path, old, new, message):
    header = write_envi(tmp_path / "a.img", STORED).with_suffix(".hdr")
    header.write_text(header.read_text().replace(old, new))
    tracemalloc.start()
    with pytest.raises(ImageError, match=message):
        opened(header)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def test_envi_file_longer_than_its_header_says(tmp_path):
    header = write_envi(tmp_path / "a.img", STORED).with_suffix(".hdr")
    header.write_text(header.read_text().replace("samples = 41", "samples = 40"))
    assert "check the header's samples" in opened(header)[3]


@given(st.data())
def test_damaged_envi_headers_never_give_a_traceback(tmp_path_factory, data):
    extra = (
        "wavelength = {400, 500, 600}\nbbl = {1, 1, 1}\ndata gain values = {1, 1, 1}\ndata ignore value = 5"
    )
    path = write_envi(tmp_path_factory.mktemp("envi") / "a.img", mixed((2, 3))[:3], extra=extra)
    text = path.with_suffix(".hdr").read_text()
    start = data.draw(st.integers(0, len(text)))
    damage = data.draw(st.text("0123456789-.,={}\n e", max_size=6) | st.sampled_from(["nan", "1e999"]))
    path.with_suffix(".hdr").write_text(text[:start] + damage + text[start + data.draw(st.integers(0, 4)) :])
    try:
        values = opened(path)[1]
    except UnmixingError:
        return
    assert np.isfinite(values).all()


@pytest.mark.parametrize(("side", "bands"), [(2_000_000_000, 3), (50_000, 200)])
def test_absurd_vrt_is_refused(tmp_path, side, bands):
    content = '<VRTRasterBand dataType="Int16"/>' * bands
    (tmp_path / "a.vrt").write_text(
        f'<VRTDataset rasterXSize="{side}" rasterYSize="{side}">{content}</VRTDataset>'
    )
    with pytest.raises(ImageError, match="limit"):
        opened(tmp_path / "a.vrt")


@pytest.mark.parametrize("prefix", ["", "/vsicurl/", "WMS:", "type=xyz&url="])
def test_web_sources_are_refused_without_a_request(prefix):
    with socket.create_server(("127.0.0.1", 0)) as server:
        with pytest.raises(ImageError, match="web service"):
            opened(f"{prefix}http://127.0.0.1:{server.getsockname()[1]}/a.tif")
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_wrong_files(tmp_path, either_exception_mode):
    (tmp_path / "notes.txt").write_text("not an image")
    (tmp_path / "alone.hdr").write_text("ENVI")
    write_raster(tmp_path / "dsm.tif", STORED[:1])
    expected = {"notes.txt": "cannot be read", "alone.hdr": "only a header", "dsm.tif": "only one band"}
    for name, message in {**expected, "gone.tif": "does not exist"}.items():
        with pytest.raises(ImageError, match=message):
            opened(tmp_path / name)


@pytest.mark.parametrize("options", [[], ["TILED=YES"], ["TILED=YES", "BLOCKXSIZE=1024", "BLOCKYSIZE=1024"]])
@pytest.mark.parametrize("area", [Window(0, 0, 300, 30000), Window(10, 100, 280, 28900)])
def test_blocks_of_a_wide_image_cover_it_once_and_stay_small(tmp_path, options, area):
    path = str(tmp_path / "wide.tif")
    options = [*options, "SPARSE_OK=YES", "COMPRESS=DEFLATE", "INTERLEAVE=BAND"]
    dataset = gdal.GetDriverByName("GTiff").Create(path, 30000, 300, 24, gdal.GDT_Byte, options)
    del dataset
    reader = open_image(path, Feedback())[0]
    visits = np.zeros(area[2:], np.uint8)
    for block in file_blocks(reader, area):
        visits[block.within(area).slices] += 1
        assert block.rows * block.columns * 24 <= 2**24
    assert (visits == 1).all()


def test_gdal_cache_does_not_grow_with_the_file(tmp_path):
    stored = np.tile(counts((20, 500)), (1, 8, 1))
    cube = open_cube(
        write_raster(tmp_path / "a.tif", stored, options=["COMPRESS=PACKBITS"]), feedback=Feedback()
    )
    before = gdal.GetCacheUsed()
    for block in cube.blocks():
        cube.read(block)
        assert gdal.GetCacheUsed() - before < stored.nbytes / 4
