"""Small image files for tests, and the cubes that go in them."""

import numpy as np
from osgeo import gdal, gdal_array

from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.core.simulate.spectra import town_spectra
from lidar_unmixing.core.window import Window
from lidar_unmixing.geodata.images.cube import open_cube
from lidar_unmixing.geodata.rasters.grid import epsg_wkt

UTM = (500000.0, 1.0, 0.0, 4100000.0, 0.0, -1.0)
LIBRARY = town_spectra()


def mixed(shape=(12, 10), spectra=LIBRARY.spectra, noise=0.002, seed=0):
    """Float32 reflectance (bands, rows, columns) of random mixtures."""
    rng = np.random.default_rng(seed)
    fractions = rng.dirichlet(np.full(len(spectra), 0.5), shape)
    image = np.moveaxis(fractions @ spectra, 2, 0)
    return (image + rng.normal(0, noise, image.shape)).astype(np.float32)


def counts(shape=(12, 10)):
    return np.round(mixed(shape) * 10000).astype(np.int16)


def write_raster(path, values, *, transform=UTM, epsg=32611, nodata=None, options=(), edit=None):
    """`edit(dataset)` may set metadata before the file is closed."""
    dataset = gdal_array.OpenArray(np.ascontiguousarray(values))
    dataset = gdal.GetDriverByName("MEM").CreateCopy("", dataset)
    if transform:
        dataset.SetGeoTransform(transform)
    if epsg:
        dataset.SetProjection(epsg_wkt(epsg))
    for band in bands_of(dataset) if nodata is not None else ():
        band.SetNoDataValue(nodata)
    written = gdal.GetDriverByName("GTiff").CreateCopy(str(path), dataset, options=list(options))
    if edit:
        edit(written)
    return path


def bands_of(dataset):
    return [dataset.GetRasterBand(number + 1) for number in range(dataset.RasterCount)]


def write_envi(path, values, *, interleave="bsq", order="<", offset=0, extra=""):
    """Written without GDAL. `extra` comes before the lines that give the layout."""
    axes = {"bsq": (0, 1, 2), "bil": (1, 0, 2), "bip": (1, 2, 0)}[interleave]
    path.write_bytes(
        bytes(offset) + values.transpose(axes).astype(values.dtype.newbyteorder(order)).tobytes()
    )
    bands, rows, columns = values.shape
    code = {"uint8": 1, "int16": 2, "float32": 4, "float64": 5, "uint16": 12}[values.dtype.name]
    path.with_suffix(".hdr").write_text(
        f"ENVI\nsamples = {columns}\nlines = {rows}\nbands = {bands}\n{extra}\ndata type = {code}\n"
        f"header offset = {offset}\ninterleave = {interleave}\nbyte order = {int(order == '>')}\n"
        "map info = {UTM, 1, 1, 500000, 4100000, 1, 1, 11, North, WGS-84}\n",
        encoding="utf-8",
    )
    return path


def listed(values):
    return "{" + ", ".join(map(str, values)) + "}"


def opened(path, **options):
    """The cube, all its reflectance, its valid pixels, and everything that was said."""
    feedback = Feedback()
    cube = open_cube(path, feedback=feedback, **options)
    return cube, *cube.read(Window(0, 0, *cube.grid.shape)), " ".join(feedback.notes + feedback.warnings)
