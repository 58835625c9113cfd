"""Choosing the reader for a file."""

from __future__ import annotations

import os
import re

from osgeo import gdal

from ...core.errors import ImageError
from ...core.feedback import Feedback
from ..datasets import display_name, gdal_errors, local_source, open_raster
from . import envi
from .hdf import open_hdf
from .metadata import band_info
from .raster import EnviReader, RasterReader
from .reader import MAX_BLOCK_BYTES, BandInfo, Reader, check_size

_REFLECTANCE_SUBDATASET = re.compile(
    r'(?:HDF5|NETCDF):"?(.+?)"?:/*(?:[^:]*/)?reflectance(?:_data)?', re.IGNORECASE
)
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def open_image(source: str | os.PathLike, feedback: Feedback) -> tuple[Reader, BandInfo]:
    source = local_source(source, ImageError)
    with gdal_errors(ImageError, source):
        if source.lower().endswith(".hdr"):
            source = envi.data_beside(source)
        subdataset = _REFLECTANCE_SUBDATASET.fullmatch(source)
        container = os.path.abspath(subdataset[1]) if subdataset else source
        reader, info = (open_hdf(container, feedback) if _is_hdf5(container) else None) or _open_raster(
            source, feedback
        )
    rows, columns = map(min, reader.block_shape, reader.grid.shape)
    if not isinstance(reader, EnviReader) and rows * columns * reader.dtype.itemsize > MAX_BLOCK_BYTES:
        raise ImageError(
            f"'{reader.name}' claims to be stored in blocks of {columns:,} × {rows:,} pixels, too large to "
            "read; check its header, or save it again with smaller tiles."
        )
    return reader, info


def _is_hdf5(path: str) -> bool:
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        return file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE


def _open_raster(source: str, feedback: Feedback) -> tuple[Reader, BandInfo]:
    dataset = open_raster(source, ImageError)
    if dataset.RasterCount == 0:
        names = ", ".join(name for name, _ in dataset.GetSubDatasets()[:5]) or "none"
        raise ImageError(
            f"'{display_name(source)}' is a container without bands of its own; add its reflectance layer to "
            f"the project and choose that (it holds: {names})."
        )
    check_size(display_name(source), dataset.RasterYSize, dataset.RasterXSize, dataset.RasterCount)
    header_path = envi.header_beside(source)
    header = envi.read_header(header_path) if header_path else {}
    reader: RasterReader
    if header and dataset.GetDriver().ShortName == "ENVI":
        reader = EnviReader(source, dataset, header)
    else:
        reader = RasterReader(source, dataset)
        header = header if _describes(header, dataset) else {}
    if header and header_path:
        reader.files = tuple(dict.fromkeys((*reader.files, header_path)))
    return reader, band_info(dataset, reader.band_count, header, feedback)


def _describes(header: dict[str, str], dataset: gdal.Dataset) -> bool:
    """Whether a header beside another format is that file's, rather than an ENVI namesake's."""
    return "tif" in header.get("filetype", "").lower() and header.get("bands") == str(dataset.RasterCount)
