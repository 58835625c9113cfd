"""Small files in the layouts of the products that people download."""

import h5py
import numpy as np
from osgeo import gdal, gdal_array

from lidar_unmixing.core.simulate.spectra import town_spectra
from lidar_unmixing.geodata.rasters.grid import epsg_wkt

WAVELENGTHS = town_spectra().wavelengths_nm[::8]  # 28 bands
SPECTRA = town_spectra().spectra[:, ::8]
GRID = (500000.0, 30.0, 0.0, 4800000.0, 0.0, -30.0)  # in EPSG:32631


def write_netcdf(path, variables, attributes=None, options=()):
    """`variables` maps "group/name" to (dimension names, values, attributes). Dimensions are the root's."""
    dataset = gdal.GetDriverByName("netCDF").CreateMultiDimensional(str(path), [], list(options))
    groups, dimensions = {"": dataset.GetRootGroup()}, {}
    _set(groups[""], attributes or {})
    for full_name, (names, values, items) in variables.items():
        group, _, name = full_name.rpartition("/")
        if group not in groups:
            groups[group] = groups[""].CreateGroup(group)
        values = np.array(values, order="C")
        for axis, size in zip(names.split(), values.shape):
            if axis not in dimensions:
                dimensions[axis] = groups[""].CreateDimension(axis, None, None, size)
        is_text = values.dtype.kind == "U"
        code = None if is_text else gdal_array.NumericTypeCodeToGDALTypeCode(values.dtype)
        kind = gdal.ExtendedDataType.CreateString() if is_text else gdal.ExtendedDataType.Create(code)
        array = groups[group].CreateMDArray(name, [dimensions[axis] for axis in names.split()], kind)
        if "_FillValue" in items:
            array.SetNoDataValueDouble(items["_FillValue"])
        _set(array, {key: value for key, value in items.items() if key != "_FillValue"})
        if names:
            array.Write(values.tolist()) if is_text else array.WriteArray(values)
    return path


def _set(holder, attributes):
    for key, value in attributes.items():
        if isinstance(value, str):
            holder.CreateAttribute(key, [], gdal.ExtendedDataType.CreateString()).WriteString(value)
        else:
            values = np.atleast_1d(value).astype(float).tolist()
            kind = gdal.ExtendedDataType.Create(gdal.GDT_Float64)
            holder.CreateAttribute(key, [len(values)], kind).WriteDoubleArray(values)


def cf_variables(image, order="wavelength y x"):
    """A cube on `GRID`, to be changed and then given to `write_netcdf`."""
    _, rows, columns = image.shape
    cube = image.transpose([["wavelength", "y", "x"].index(name) for name in order.split()])
    return {
        "x": ("x", GRID[0] + 30 * (np.arange(columns) + 0.5), {"units": "m"}),
        "y": ("y", GRID[3] - 30 * (np.arange(rows) + 0.5), {"units": "m"}),
        "wavelength": ("wavelength", WAVELENGTHS, {"units": "nm"}),
        "crs": ("", np.int32(0), {"crs_wkt": epsg_wkt(32631)}),
        "reflectance": (order, cube, {"grid_mapping": "crs"}),
    }


def write_aviris(path, image):
    own = cf_variables(image)
    mapping = {"spatial_ref": epsg_wkt(32631), "GeoTransform": " ".join(map(str, GRID))}
    items = {"grid_mapping": "transverse_mercator", "_FillValue": -9999}
    variables = {
        "easting": ("easting", *own["x"][1:]),
        "northing": ("northing", *own["y"][1:]),
        "transverse_mercator": ("", np.int32(0), mapping),
        "reflectance/wavelength": own["wavelength"],
        "reflectance/fwhm": ("wavelength", np.full(len(image), 8.0), {}),
        "reflectance/reflectance": ("wavelength northing easting", image, items),
        "water_vapor/water_vapor": ("northing easting", image[0], items),
    }
    return write_netcdf(path, variables)


def write_emit(path, image, location, attributes=None, name="reflectance"):
    """`location` maps lat and lon, or glt_x and glt_y, to their values."""
    variables = {
        name: ("downtrack crosstrack bands", image.transpose(1, 2, 0), {"_FillValue": -9999}),
        "sensor_band_parameters/wavelengths": ("bands", WAVELENGTHS, {"units": "nm"}),
        "sensor_band_parameters/fwhm": ("bands", np.full(len(image), 8.0), {}),
        "sensor_band_parameters/good_wavelengths": ("bands", np.uint8(np.arange(len(image)) != 12), {}),
    }
    for key, values in location.items():
        axes = "ortho_y ortho_x" if key.startswith("glt") else "downtrack crosstrack"
        variables[f"location/{key}"] = (axes, values, {})
    return write_netcdf(path, variables, attributes)


def write_prisma(path, image, level="L2D", **changes):
    """VNIR has two unused bands and SWIR one, and each has its own scale."""
    _, rows, columns = image.shape
    with h5py.File(path, "w") as file:
        fields = file.create_group(f"HDFEOS/SWATHS/PRS_{level}_HCO/Data Fields")
        for name, bands, unused, low, high in (
            ("Vnir", slice(0, 8), (0, 2), 0.0, 1.0),
            ("Swir", slice(8, None), (1, 0), -0.05, 0.9),
        ):
            stored = np.round((image[bands] - low) / (high - low) * 65535).astype(np.uint16)
            stored = np.pad(stored, (unused, (0, 0), (0, 0)))[::-1].transpose(1, 0, 2)
            fields[f"{name.upper()}_Cube"] = stored
            fields[f"{name.upper()}_PIXEL_L2_ERR_MATRIX"] = np.zeros(stored.shape, np.uint8)
            centres = np.pad(WAVELENGTHS[bands], unused)[::-1]
            file.attrs[f"List_Cw_{name}"] = np.float32(centres)
            file.attrs[f"List_Fwhm_{name}"] = np.float32(8 * (centres > 0))
            file.attrs[f"List_Cw_{name}_Flags"] = np.uint8(centres > 0)
            file.attrs.update({f"L2Scale{name}Min": np.float32(low), f"L2Scale{name}Max": np.float32(high)})
        corners = {
            "ULcorner_easting": GRID[0] + 15,
            "ULcorner_northing": GRID[3] - 15,
            "LRcorner_easting": GRID[0] + 30 * columns - 15,
            "LRcorner_northing": GRID[3] - 30 * rows + 15,
        }
        file.attrs.update({f"Product_{key}": np.float32(value) for key, value in corners.items()})
        file.attrs.update({"Epsg_Code": np.uint32(32631), **changes})
    return path


def write_tanager(path, image, *, location=None, zone=31, name="surface_reflectance"):
    """With a `location` of Latitude and Longitude, the basic product. The first pixel is marked as nodata."""
    _, rows, columns = image.shape
    with h5py.File(path, "w") as file:
        group = file.create_group(f"HDFEOS/{'SWATHS' if location else 'GRIDS'}/HYP")
        cube = group.create_dataset(f"Data Fields/{name}", data=image, compression="gzip")
        cube.attrs.update(
            wavelengths=WAVELENGTHS,
            fwhm=np.full(len(image), 8.0),
            good_wavelengths=np.uint8(np.arange(len(image)) != 12),
            _FillValue=-9999.0,
        )
        group[f"Data Fields/{name}_uncertainty"] = image / 50
        group["Data Fields/nodata_pixels"] = np.uint8(np.arange(rows * columns) == 0).reshape(rows, columns)
        for key, values in (location or {}).items():
            group[f"Geolocation Fields/{key}"] = values
        file["HDFEOS INFORMATION/StructMetadata.0"] = np.bytes_(
            f'GROUP=GRID_1\n\tGridName="HYP"\n\tXDim={columns}\n\tYDim={rows}\n'
            f"\tUpperLeftPointMtrs=({GRID[0]:.2f},{GRID[3]:.2f})\n"
            f"\tLowerRightMtrs=({GRID[0] + 30 * columns:.2f},{GRID[3] - 30 * rows:.2f})\n"
            f"\tProjection=HE5_GCTP_UTM\n\tZoneCode={zone}\n\tOBJECT=DataField_1\n"
            f'\t\tDataFieldName="{name}"\n\t\tDimList=("Band","YDim","XDim")\n\tEND_OBJECT=DataField_1\n'
        )
    return path
