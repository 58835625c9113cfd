"""HDF5 and netCDF products give their values, bands and position from the path alone, or are refused."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest
from image_files import mixed, opened, write_raster
from numpy.testing import assert_allclose, assert_array_equal
from osgeo import gdal, osr
from product_files import (
    GRID,
    SPECTRA,
    WAVELENGTHS,
    cf_variables,
    write_aviris,
    write_emit,
    write_netcdf,
    write_prisma,
    write_tanager,
)

from lidar_unmixing.core.errors import ImageError
from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.core.window import Window, cover
from lidar_unmixing.geodata.rasters.grid import epsg_wkt
from lidar_unmixing.geodata.readers.formats import open_image

IMAGE = mixed((9, 7), SPECTRA)
SQUARE = mixed((28, 28), SPECTRA)  # no size tells its axes apart
GOOD = np.arange(28) != 12


def epsg(grid):
    return int(osr.SpatialReference(grid.crs_wkt).GetAuthorityCode(None))


def assert_holds(source, image=IMAGE, bands=slice(None), transform=GRID):
    cube, values, valid, said = opened(source)
    assert_allclose(values[:, valid], image[bands][:, valid], atol=1e-4)
    assert valid.ravel()[1:].all()
    assert_allclose(cube.wavelengths_nm, WAVELENGTHS[bands], atol=1e-3)
    assert_allclose(cube.grid.transform, transform, rtol=0, atol=1e-6)
    part = Window(2, 1, 4, 5)
    assert_array_equal(pickle.loads(pickle.dumps(cube)).read(part)[0], values[(slice(None), *part.slices)])
    return cube, valid, said


@pytest.mark.parametrize("image", [IMAGE, SQUARE])
@pytest.mark.parametrize(
    ("write", "name", "layer", "bands"),
    [
        (write_aviris, "a.nc", 'NETCDF:"{}":/reflectance/reflectance', slice(None)),
        (write_prisma, "a.he5", 'HDF5:"{}"://HDFEOS/SWATHS/PRS_L2D_HCO/Data_Fields/SWIR_Cube', slice(None)),
        (write_tanager, "a.h5", 'HDF5:"{}"://HDFEOS/GRIDS/HYP/Data_Fields/surface_reflectance', GOOD),
    ],
)
def test_a_product_by_its_path_or_its_layer(tmp_path, image, write, name, layer, bands):
    path = write(tmp_path / name, image)
    for source in (path, layer.format(path)):
        cube, valid, _ = assert_holds(source, image, bands)
        assert epsg(cube.grid) == 32631
        assert_allclose(cube.fwhm_nm, 8)
        assert valid[0, 0] == (write is not write_tanager)


def test_tanager_south_of_the_equator(tmp_path):
    assert epsg(opened(write_tanager(tmp_path / "a.h5", IMAGE, zone=-31))[0].grid) == 32731


@pytest.mark.parametrize("order", ["wavelength y x", "y x wavelength", "y wavelength x", "x y wavelength"])
@pytest.mark.parametrize("options", [[], ["FORMAT=NC"]])
def test_cf_axes_come_from_their_names(tmp_path, order, options):
    path = write_netcdf(tmp_path / "a.nc", cf_variables(SQUARE, order), options=options)
    assert epsg(assert_holds(path, SQUARE)[0].grid) == 32631


def changed(variables, name, *, axes=None, values=None, **attributes):
    old = variables[name]
    variables[name] = (axes or old[0], old[1] if values is None else values, {**old[2], **attributes})


def bottom_up(variables):
    changed(variables, "y", values=variables["y"][1][::-1])
    changed(variables, "reflectance", values=IMAGE[:, ::-1])


def packed(variables):
    stored = np.round((IMAGE - 0.5) / 2e-5).astype(np.int16)
    changed(variables, "reflectance", values=stored, scale_factor=2e-5, add_offset=0.5, _FillValue=-32768)


def with_one_time(variables):
    changed(variables, "reflectance", axes="time wavelength y x", values=IMAGE[None])


def in_kilometres_and_micrometres(variables):
    for name, unit in (("x", "km"), ("y", "km"), ("wavelength", "um")):
        changed(variables, name, values=variables[name][1] / 1000, units=unit)


def with_odd_names(variables):
    variables["i"] = ("i", variables.pop("x")[1], {"standard_name": "projection_x_coordinate"})
    variables["j"] = ("j", variables.pop("y")[1], {"axis": "Y"})
    variables["k"] = ("k", variables.pop("wavelength")[1], {"standard_name": "radiation_wavelength"})
    variables["data"] = ("i k j", IMAGE.transpose(2, 0, 1), variables.pop("reflectance")[2])


def beside_other_cubes(variables):
    variables["a_uncertainty"] = variables["albedo"] = ("wavelength y x", IMAGE / 9, {})


def cropped_since_its_geotransform(variables):
    changed(variables, "crs", GeoTransform="499700 30 0 4800600 0 -30")


def with_corners_as_coordinates(variables):
    changed(variables, "crs", GeoTransform=" ".join(map(str, GRID)))
    changed(variables, "x", values=variables["x"][1] - 15)
    changed(variables, "y", values=variables["y"][1] + 15)


def with_a_geotransform_alone(variables):
    changed(variables, "crs", GeoTransform=" ".join(map(str, GRID)))
    del variables["x"], variables["y"]


def with_wavelengths_as_an_attribute(variables):
    changed(variables, "reflectance", axes="band y x", wavelength=variables.pop("wavelength")[1])
    variables["band"] = ("band", np.arange(1, 29, dtype=np.int32), {})


def with_a_variable_for_each_band(variables):
    del variables["reflectance"], variables["wavelength"]
    for prefix, factor in (("rhot", 2), ("rhos", 1)):
        for plane, nm in zip(IMAGE, WAVELENGTHS):
            variables[f"{prefix}_{nm:.0f}"] = ("y x", plane * factor, {"wavelength": nm})


@pytest.mark.parametrize(
    "change",
    [
        bottom_up,
        packed,
        with_one_time,
        in_kilometres_and_micrometres,
        with_odd_names,
        beside_other_cubes,
        cropped_since_its_geotransform,
        with_corners_as_coordinates,
        with_a_geotransform_alone,
        with_wavelengths_as_an_attribute,
        with_a_variable_for_each_band,
    ],
)
def test_cf_cubes_as_they_are_written(tmp_path, change):
    change(variables := cf_variables(IMAGE))
    assert epsg(assert_holds(write_netcdf(tmp_path / "a.nc", variables))[0].grid) == 32631


def test_a_cf_cube_through_gdals_hdf5_driver(tmp_path):
    path = write_netcdf(tmp_path / "a.nc", cf_variables(SQUARE, "x y wavelength"))
    assert epsg(assert_holds(path.rename(tmp_path / "a.h5"), SQUARE)[0].grid) == 32631


def test_a_crs_from_the_parameters_of_a_grid_mapping(tmp_path):
    mapping = {
        "grid_mapping_name": "transverse_mercator",
        "longitude_of_central_meridian": 3,
        "latitude_of_projection_origin": 0,
        "scale_factor_at_central_meridian": 0.9996,
        "false_easting": 500000,
        "false_northing": 0,
        "semi_major_axis": 6378137,
        "inverse_flattening": 298.257223563,
    }
    variables = {**cf_variables(IMAGE), "crs": ("", np.int32(0), mapping)}
    cube = assert_holds(write_netcdf(tmp_path / "a.nc", variables))[0]
    assert osr.SpatialReference(cube.grid.crs_wkt).GetUTMZone() == 31


def test_an_orthorectified_copy_of_emit(tmp_path):
    variables = {
        "latitude": ("latitude", 43 - 0.001 * np.arange(9), {}),
        "longitude": ("longitude", 3 + 0.001 * np.arange(7), {}),
        "wavelengths": ("wavelengths", WAVELENGTHS, {}),
        "good_wavelengths": ("wavelengths", np.float32(GOOD), {}),
        "reflectance": ("latitude longitude wavelengths", IMAGE.transpose(1, 2, 0), {}),
    }
    transform = (2.9995, 0.001, 0, 43.0005, 0, -0.001)
    cube = assert_holds(write_netcdf(tmp_path / "a.nc", variables), bands=GOOD, transform=transform)[0]
    assert epsg(cube.grid) == 4326


def test_band_names_and_gdals_own_netcdf(tmp_path):
    variables = cf_variables(IMAGE[:4])
    del variables["wavelength"]
    changed(variables, "reflectance", axes="band y x")
    variables["band"] = ("band", ["B02", "B03", "B04", "B08"], {})
    assert_allclose(
        opened(write_netcdf(tmp_path / "a.nc", variables))[0].wavelengths_nm, [492, 560, 665, 833]
    )

    gdal.Translate(str(tmp_path / "b.nc"), str(write_raster(tmp_path / "b.tif", IMAGE, transform=GRID)))
    cube, values, _, _ = opened(tmp_path / "b.nc")
    assert_array_equal(values, IMAGE)
    assert_allclose(cube.grid.transform, GRID)


def test_a_plane_of_a_product_is_an_ordinary_raster(tmp_path):
    path = write_aviris(tmp_path / "a.nc", IMAGE)
    assert open_image(f'NETCDF:"{path}":/water_vapor/water_vapor', Feedback())[0].band_count == 1


def lookup_table(shape, side):
    """A swath turned by 30 degrees, counted from 1."""
    down, across = np.mgrid[:side, :side] - side / 2
    rows = np.floor(0.866 * down + 0.5 * across + shape[0] / 2).astype(np.int32)
    columns = np.floor(0.866 * across - 0.5 * down + shape[1] / 2).astype(np.int32)
    inside = (rows >= 0) & (rows < shape[0]) & (columns >= 0) & (columns < shape[1])
    return {"glt_y": (rows + 1) * inside, "glt_x": (columns + 1) * inside}


ORTHO = {"geotransform": (3.0, 0.0005, 0.0, 43.0, 0.0, -0.0005), "spatial_ref": epsg_wkt(4326)}


def test_emit_is_orthorectified_by_its_lookup_table(tmp_path):
    image, table = mixed((110, 28), SPECTRA), lookup_table((110, 28), 140)
    cube, values, valid, _ = opened(write_emit(tmp_path / "a.nc", image, table, ORTHO))
    assert (cube.grid.transform, epsg(cube.grid)) == (ORTHO["geotransform"], 4326)
    assert_array_equal(valid, table["glt_x"] > 0)
    assert_array_equal(values[:, valid], image[GOOD][:, table["glt_y"][valid] - 1, table["glt_x"][valid] - 1])
    windows = cover(valid.shape, 50, 60)
    with ThreadPoolExecutor(3) as pool:
        for window, (part, _) in zip(windows, pool.map(pickle.loads(pickle.dumps(cube)).read, windows)):
            assert_array_equal(part, values[(slice(None), *window.slices)])


def positions(shape, bend=0.0, west=3.0):
    rows, columns = np.indices(shape)
    longitude = west + 0.0006 * columns + 0.0003 * rows + bend * np.sin(rows / 5)
    return (longitude + 180) % 360 - 180, 43 - 0.0004 * rows + 0.0002 * columns


def test_regular_latitudes_and_longitudes_need_no_resampling(tmp_path):
    longitude, latitude = positions((9, 7))
    cube, values, _, _ = opened(write_emit(tmp_path / "a.nc", IMAGE, {"lon": longitude, "lat": latitude}))
    assert_array_equal(values, IMAGE[GOOD])
    assert_allclose(cube.grid.to_map(*np.indices((9, 7)) + 0.5), (longitude, latitude), rtol=0, atol=1e-8)


@pytest.mark.parametrize("west", [3.0, 179.99])
@pytest.mark.parametrize("product", ["emit", "tanager"])
def test_a_bent_swath_takes_the_nearest_spectrum(tmp_path, product, west):
    longitude, latitude = positions((28, 28), bend=0.001, west=west)
    if product == "emit":
        path = write_emit(tmp_path / "a.nc", SQUARE, {"lon": longitude, "lat": latitude})
    else:
        path = write_tanager(
            tmp_path / "a.h5", SQUARE, location={"Longitude": longitude, "Latitude": latitude}
        )
    cube, values, valid, said = opened(path)
    x, y = cube.grid.to_map(*(index + 0.5 for index in np.nonzero(valid)))
    east = ((x[:, None] - longitude.ravel() + 180) % 360 - 180) * np.cos(np.radians(latitude.mean()))
    distance = np.hypot(east, y[:, None] - latitude.ravel())
    assert_array_equal(values[:, valid], SQUARE[GOOD].reshape(27, -1)[:, distance.argmin(axis=1)])
    assert distance.min(axis=1).max() < 0.0004
    assert 784 * 0.9 < valid.sum() < valid.size
    assert "nearest" in said
    assert len(pickle.dumps(cube)) < 20_000


def plain_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)
    return path


def test_unnamed_axes_are_read_only_where_the_bands_cannot_be_mistaken(tmp_path):
    path = plain_hdf5(tmp_path / "a.h5", reflectance=IMAGE.transpose(1, 2, 0), wavelengths=WAVELENGTHS)
    _, values, _, said = opened(path)
    assert_array_equal(values, IMAGE)
    assert "rows are taken to come first" in said


def cf_with(path, name, **changes):
    changed(variables := cf_variables(IMAGE), name, **changes)
    return write_netcdf(path, variables)


def cut_short(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    return path


REFUSED = {
    "as many columns as bands": (
        lambda path: plain_hdf5(path, reflectance=SQUARE[:9], wavelengths=WAVELENGTHS),
        "do not say which",
    ),
    "nothing said": (lambda path: plain_hdf5(path, cube=IMAGE), "do not say which"),
    "its layer": (lambda path: f'HDF5:"{plain_hdf5(path, cube=IMAGE)}"://cube', "do not say which"),
    "several times": (
        lambda path: cf_with(path, "reflectance", axes="time wavelength y x", values=[IMAGE, IMAGE]),
        "time 2",
    ),
    "uneven": (lambda path: cf_with(path, "x", values=np.arange(7.0) ** 2), "not evenly spaced"),
    "too few wavelengths": (
        lambda path: write_netcdf(
            path, {"reflectance": ("band y x", IMAGE, {}), "wavelength": ("wavelength", WAVELENGTHS[1:], {})}
        ),
        "27 wavelengths for 28 bands",
    ),
    "classic, cut short": (
        lambda path: cut_short(write_netcdf(path, cf_variables(SQUARE), options=["FORMAT=NC"])),
        "shorter than its header",
    ),
    "cut short": (lambda path: cut_short(write_prisma(path, SQUARE)), "cannot be read"),
    "PRISMA L1": (lambda path: write_prisma(path, IMAGE, "L1"), "radiance"),
    "PRISMA's corners": (lambda path: write_prisma(path, IMAGE, Product_LRcorner_easting=5.1e5), "corners"),
    "PRISMA's bands": (lambda path: write_prisma(path, IMAGE, List_Cw_Vnir=np.ones(9)), "9 listed bands"),
    "Tanager's radiance": (lambda path: write_tanager(path, IMAGE, name="toa_radiance"), "no reflectance"),
    "EMIT's uncertainty": (
        lambda path: write_emit(path, IMAGE, {}, name="reflectance_uncertainty"),
        "no reflectance",
    ),
    "EMIT cropped": (lambda path: write_emit(path, IMAGE, lookup_table((12, 12), 16), ORTHO), "outside"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_is_not_understood_is_refused(tmp_path, case):
    write, message = REFUSED[case]
    with pytest.raises(ImageError, match=message):
        opened(write(tmp_path / ("a.he5" if "PRISMA" in case else "a.nc")))


def test_of_several_cubes_the_message_names_layers_that_open(tmp_path):
    variables = cf_variables(IMAGE)
    variables["june"] = variables.pop("reflectance")
    variables["july"] = ("y x wavelength", IMAGE.transpose(1, 2, 0) / 2, {})
    with pytest.raises(ImageError, match="several cubes") as refusal:
        opened(write_netcdf(tmp_path / "a.nc", variables))
    june, july = str(refusal.value).partition("its name: ")[2].split(", ")
    assert_holds(june)
    assert_holds(july, IMAGE / 2)


def test_a_virtual_raster_of_a_cube_that_gdal_transposes_is_refused(tmp_path):
    layer = (
        f'HDF5:"{write_prisma(tmp_path / "a.he5", IMAGE)}"://HDFEOS/SWATHS/PRS_L2D_HCO/Data_Fields/VNIR_Cube'
    )
    gdal.Translate(str(tmp_path / "a.vrt"), layer)
    with pytest.raises(ImageError, match="choose the file itself"):
        opened(tmp_path / "a.vrt")
