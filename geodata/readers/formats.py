"""Choosing the reader for a file."""

from __future__ import annotations

import os
import re
from contextlib import suppress
from functools import partial

from osgeo import gdal

from ...core.errors import ImageError
from ...core.feedback import Feedback
from ..rasters.datasets import display_name, driver_name, gdal_errors, local_source, open_raster
from .envi import open_envi
from .headers import SIDECAR, data_beside, header_beside, read_header, xml_beside
from .metadata import band_info
from .products.arrays import ArrayReader
from .products.choice import open_product
from .products.container import LAYER, is_container
from .products.downloads import is_no_image, is_part, product_image
from .products.landsat import with_mtl
from .products.sentinel2 import with_safe
from .raster import RasterReader
from .reader import MAX_BLOCK_BYTES, BandInfo, Reader, check_size
from .recognition import with_sensor_bands
from .vrt import inherit

_OWN_DRIVERS = ("KEA", "BAG", "S102")  # HDF5 files that GDAL knows better
_NO_RASTER = {  # by the name of a file that GDAL does not know as a raster
    r"\.(csv|tsv|xlsx|ods|sli|asd|sed|sig)$": "is a table or a spectral library; choose a raster here",
    r"\.(shp|dbf|geojson|kml|gml|fgb|qgs|qgz|qml)$": "is a vector layer or a QGIS file; choose a raster here",
    r"\.(bsq|bil|bip|raw|dat)$": "has no header; keep its .hdr file beside it, under the same name",
    r"\.(ecw|sid|hdf|he4|mat|npy)$": "is in a format that this QGIS cannot read; convert it to GeoTIFF",
    r"\.(7z|rar|zip|tar|tar\.gz)$": "is an archive; unpack it, and choose the image in it",
}
_MOST_NESTED = 4  # VRTs in VRTs; one may even name itself


def open_image(source: str | os.PathLike, feedback: Feedback) -> tuple[Reader, BandInfo]:
    """`source` is a path or anything else that GDAL opens, such as the source of a QGIS layer."""
    reader, info = open_file(source, feedback)
    return reader, with_sensor_bands(info, reader.name, feedback)


def open_whole(source: str | os.PathLike, feedback: Feedback) -> tuple[Reader, BandInfo]:
    """Like `open_file`, but one band or quality layer of a product stands for the product's image."""
    path = local_source(source, ImageError)
    opened = None if is_part(path, 0) else open_file(path, feedback)
    if opened is None or is_part(path, opened[0].band_count):
        with gdal_errors(ImageError, path):
            opened = _open_product(path, feedback) or opened
    return opened or open_file(path, feedback)


def _open_product(path: str, feedback: Feedback) -> tuple[Reader, BandInfo] | None:
    found = product_image(path)
    if found is None:
        return None
    feedback.note(f"'{display_name(path)}' belongs to a product, whose image is used: {found.summary}.")
    reader, info = open_file(found.source, feedback)
    reader.name, reader.files = found.name, (*reader.files, path)
    return reader, info


def open_file(source: str | os.PathLike, feedback: Feedback, depth: int = 0) -> tuple[Reader, BandInfo]:
    """With only what the files declare. `depth` counts the virtual rasters that lead here."""
    source = local_source(source, ImageError)
    with gdal_errors(ImageError, source):
        if SIDECAR.search(source):
            source = data_beside(source)
        if is_no_image(source) and (opened := _open_product(source, feedback)):
            return opened
        layer = LAYER.fullmatch(source)
        path, variable = (os.path.abspath(layer[1]), layer[2]) if layer else (source, "")
        is_product = is_container(path) and driver_name(path) not in _OWN_DRIVERS
        if is_product and (opened := open_product(path, variable, feedback)):
            return opened
        header_path = header_beside(source)
        if header_path and driver_name(source) in ("ENVI", ""):  # none, if GDAL cannot read the header
            return open_envi(source, header_path, read_header(header_path), feedback)
        if os.path.isfile(source) and not driver_name(source):
            _refuse_unless_raster(source)
        return _open_other(source, feedback, depth)


def _refuse_unless_raster(path: str) -> None:
    """A file that no driver knows is more often sound, and of another kind, than damaged."""
    name = display_name(path)
    known = next((text for pattern, text in _NO_RASTER.items() if re.search(pattern, name, re.I)), "")
    if not os.path.getsize(path):
        raise ImageError(f"'{name}' is empty; download or copy it again.")
    if is_no_image(path) and not known:
        raise ImageError(
            f"'{name}' is a product's metadata, but no image was found with it; choose the image "
            "file itself, such as …-SPECTRAL_IMAGE.TIF, or put the product's files in one folder."
        )
    if known:
        raise ImageError(f"'{name}' {known}.")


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
    return reader, with_safe(info if info.declares_scale else with_mtl(info, source), source, reader.files)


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
