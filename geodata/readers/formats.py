"""Choosing the reader for a file."""

from __future__ import annotations

import os
from contextlib import suppress
from functools import partial

from osgeo import gdal

from ...core.errors import ImageError
from ...core.feedback import Feedback
from ..rasters.datasets import display_name, driver_name, gdal_errors, local_source, open_raster
from .envi import open_envi
from .headers import data_beside, header_beside, read_header, xml_beside
from .metadata import band_info
from .products.arrays import ArrayReader
from .products.choice import open_product
from .products.container import LAYER, is_container
from .products.landsat import with_mtl
from .products.sentinel2 import with_safe
from .raster import RasterReader
from .reader import MAX_BLOCK_BYTES, BandInfo, Reader, check_size
from .recognition import with_sensor_bands
from .vrt import inherit

_OWN_DRIVERS = ("KEA", "BAG", "S102")  # HDF5 files that GDAL knows better
_MOST_NESTED = 4  # VRTs in VRTs; one may even name itself


def open_image(source: str | os.PathLike, feedback: Feedback) -> tuple[Reader, BandInfo]:
    """`source` is a path or anything else that GDAL opens, such as the source of a QGIS layer."""
    reader, info = open_file(source, feedback)
    return reader, with_sensor_bands(info, reader.name, feedback)


def open_file(source: str | os.PathLike, feedback: Feedback, depth: int = 0) -> tuple[Reader, BandInfo]:
    """The same with only what the files declare. `depth` counts the virtual rasters that lead here."""
    source = local_source(source, ImageError)
    with gdal_errors(ImageError, source):
        if source.lower().endswith(".hdr"):
            source = data_beside(source)
        layer = LAYER.fullmatch(source)
        path, variable = (os.path.abspath(layer[1]), layer[2]) if layer else (source, "")
        is_product = is_container(path) and driver_name(path) not in _OWN_DRIVERS
        if is_product and (opened := open_product(path, variable, feedback)):
            return opened
        header_path = header_beside(source)
        if header_path and driver_name(source) in ("ENVI", ""):  # none, if GDAL cannot read the header
            return open_envi(source, header_path, read_header(header_path), feedback)
        return _open_other(source, feedback, depth)


def _open_other(source: str, feedback: Feedback, depth: int) -> tuple[Reader, BandInfo]:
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
    info = band_info(dataset, reader.band_count, header, feedback)
    if reader.band_count == 1 and not depth:  # heights or a mask, whose values stay as they are
        return reader, info
    if dataset.GetDriver().ShortName == "VRT" and depth < _MOST_NESTED:
        info = inherit(info, dataset, partial(_declared_by, depth=depth + 1), feedback)
    return reader, info if info.declares_scale else with_safe(with_mtl(info, source), source)


def _declared_by(source: str, depth: int) -> BandInfo | None:
    """None for the source of a virtual raster that does not open by itself."""
    try:
        reader, info = open_file(source, Feedback(), depth)
    except ImageError:
        return None
    reader.close()
    is_bands_first = isinstance(reader, ArrayReader) and reader.parts[0].axes.replace(".", "") == "byx"
    if not (is_bands_first or isinstance(reader, RasterReader)):
        raise ImageError(
            f"GDAL mistakes the axes of '{reader.name}', so a virtual raster of it is wrong; choose the "
            "file itself."
        )
    return info


def _describes(header: dict[str, str], dataset: gdal.Dataset) -> bool:
    """False for the header of an ENVI file that only shares its name with `dataset`."""
    if "bands" not in header:
        return True
    return "tif" in header.get("filetype", "").lower() and header["bands"] == str(dataset.RasterCount)
