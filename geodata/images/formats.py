"""Choosing the reader for a file."""

from __future__ import annotations

import os
import re
from contextlib import suppress

from osgeo import gdal

from ...core.errors import ImageError
from ...core.feedback import Feedback
from ..rasters.datasets import display_name, driver_name, gdal_errors, local_source, open_raster
from .envi import open_envi
from .hdf import is_hdf5, open_hdf
from .headers import data_beside, header_beside, read_header, xml_beside
from .metadata import band_info
from .raster import RasterReader
from .reader import MAX_BLOCK_BYTES, BandInfo, Reader, check_size

_REFLECTANCE_LAYER = re.compile(r'(?i)(?:HDF5|NETCDF):"?(.+?)"?:/*(?:[^:]*/)?reflectance(?:_data)?')


def open_image(source: str | os.PathLike, feedback: Feedback) -> tuple[Reader, BandInfo]:
    """`source` is a path or anything else that GDAL opens, such as the source of a QGIS layer."""
    source = local_source(source, ImageError)
    with gdal_errors(ImageError, source):
        if source.lower().endswith(".hdr"):
            source = data_beside(source)
        layer = _REFLECTANCE_LAYER.fullmatch(source)
        container = os.path.abspath(layer[1]) if layer else source
        if is_hdf5(container) and (opened := open_hdf(container, feedback)):
            return opened
        header_path = header_beside(source)
        if header_path and driver_name(source) in ("ENVI", ""):  # none, if GDAL cannot read the header
            return open_envi(source, header_path, read_header(header_path), feedback)
        return _open_other(source, feedback)


def _open_other(source: str, feedback: Feedback) -> tuple[Reader, BandInfo]:
    dataset = open_raster(source, ImageError)
    if dataset.RasterCount == 0:
        names = ", ".join(name for name, _ in dataset.GetSubDatasets()[:5]) or "nothing"
        raise ImageError(
            f"'{display_name(source)}' is a container without bands of its own; add the right one of its "
            f"layers to the project and choose that (it holds {names})."
        )
    check_size(display_name(source), dataset.RasterYSize, dataset.RasterXSize, dataset.RasterCount)
    reader = RasterReader(source, dataset)
    rows, columns = reader.block_shape
    if rows * columns * reader.dtype.itemsize > MAX_BLOCK_BYTES:
        raise ImageError(
            f"'{reader.name}' claims to be stored in blocks of {columns:,} × {rows:,} pixels, too large to "
            "read; check its header, or save it again with smaller tiles."
        )
    for path in reader.files if dataset.GetDriver().ShortName == "VRT" else ():
        if header_beside(path) and driver_name(path) == "ENVI":
            open_image(path, Feedback())  # refuses one that is cut short
    header = {}
    for path in filter(None, (xml_beside(source), header_beside(source))):
        with suppress(ImageError):  # other formats have a .hdr of their own kind
            found = read_header(path)
            if _describes(found, dataset):
                header.update(found)
                reader.files += (path,)
    return reader, band_info(dataset, reader.band_count, header, feedback)


def _describes(header: dict[str, str], dataset: gdal.Dataset) -> bool:
    """False for the header of an ENVI file that only shares its name with `dataset`."""
    if "bands" not in header:
        return True
    return "tif" in header.get("filetype", "").lower() and header["bands"] == str(dataset.RasterCount)
