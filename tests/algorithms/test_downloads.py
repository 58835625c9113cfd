"""Downloaded products through QGIS."""

import json

import numpy as np
import pytest
from image_files import write_raster
from numpy.testing import assert_allclose
from osgeo import gdal
from product_files import GRID, SPECTRA, WAVELENGTHS, write_aviris, write_emit, write_tanager

from lidar_unmixing.geodata.rasters.grid import epsg_wkt

FRACTIONS = np.moveaxis(np.random.default_rng(0).dirichlet(np.full(5, 0.5), (20, 28)), 2, 0)
IMAGE = np.tensordot(SPECTRA.T, FRACTIONS, 1).astype(np.float32)


@pytest.fixture
def files(tmp_path):
    table = np.column_stack([WAVELENGTHS, SPECTRA.T])
    np.savetxt(tmp_path / "library.csv", table, delimiter=",", header="wavelength,a,b,c,d,e", comments="")
    return {"ENDMEMBERS": str(tmp_path / "library.csv"), "OUTPUT": str(tmp_path / "out.tif")}


@pytest.mark.parametrize(
    ("write", "name", "source"),
    [
        (write_aviris, "a.nc", 'NETCDF:"{}":/reflectance/reflectance'),
        (write_tanager, "a.h5", "{}"),
    ],
)
def test_a_path_or_a_layers_name_on_the_command_line(qgis_process, tmp_path, files, write, name, source):
    qgis_process("unmix", INPUT=source.format(write(tmp_path / name, IMAGE)), SCHEME="fcls", **files)
    output = gdal.Open(files["OUTPUT"])
    assert output.GetGeoTransform() == GRID
    assert_allclose(output.ReadAsArray()[:, 1:], FRACTIONS[:, 1:], atol=1e-3)


def test_emit_takes_a_dsm(run, tmp_path, files):
    rows, columns = np.indices((20, 28), np.int32)
    table = {"glt_y": np.pad(rows[::-1] + 1, 1), "glt_x": np.pad(columns + 1, 1)}
    place = {"geotransform": (3.0, 0.0005, 0.0, 43.35, 0.0, -0.0005), "spatial_ref": epsg_wkt(4326)}
    image = write_emit(tmp_path / "a.nc", IMAGE, table, place)
    heights = np.random.default_rng(0).uniform(5, 20, (1, 80, 80))
    dsm = write_raster(tmp_path / "dsm.tif", heights, transform=(499700, 30, 0, 4800000, 0, -30), epsg=32631)
    log = run("unmix", INPUT=str(image), DSM=str(dsm), SCHEME="w-DSM", LAMBDA=1e-6, **files)["log"]
    fractions = gdal.Open(files["OUTPUT"]).ReadAsArray()
    assert "reprojected" in log and "covers" not in log  # which is said of part coverage
    assert np.isnan(fractions[:, 0]).all()
    assert_allclose(fractions[:, 1:-1, 1:-1], FRACTIONS[:, ::-1], atol=0.01)


def test_offset_and_wavelengths_are_used_and_stored(run, tmp_path, files):
    image = write_raster(tmp_path / "a.tif", np.round(IMAGE[::2] * 10000 + 700).astype(np.uint16))
    wavelengths = ", ".join(f"{nm}/5" for nm in WAVELENGTHS[::2])
    run("unmix", INPUT=str(image), SCHEME="fcls", IMAGE_OFFSET=-700, WAVELENGTHS=wavelengths, **files)
    output = gdal.Open(files["OUTPUT"])
    assert_allclose(output.ReadAsArray(), FRACTIONS, atol=0.01)
    assert float(output.GetMetadataItem("IMAGE_OFFSET")) == -0.07
    assert_allclose(json.loads(output.GetMetadataItem("WAVELENGTHS")), WAVELENGTHS[::2], atol=0.01)
