"""Opening GDAL datasets: local files only, one per thread, with errors that a user can act on."""

from __future__ import annotations

import os
import re
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from osgeo import gdal

from ...core.errors import UnmixingError

_WEB = re.compile(
    r"\b(https?|ftp|s3|gs)(://|%3A)|/vsi(curl|s3|gs|az|adls|oss|swift|webhdfs|hdfs)|(^|&)url=|^(WMS|WMTS|WCS):",
    re.IGNORECASE,
)
_WEB_DRIVERS = {"WMS", "WMTS", "WCS", "HTTP", "OGCAPI", "STACIT", "STACTA"}
# With GDAL's default block index, emptying the cache takes time in proportion to the file's size.
_OF_HASHSET_BLOCK_ACCESS = 0x200


@contextmanager
def _configured(key: str, value: str) -> Iterator[None]:
    """Set one of GDAL's options for this thread alone.

    Before GDAL 3.4, Python can only set them for the whole process, which would reach other plugins. Then
    none is set, so an option given here must not be one that a result depends on.
    """
    if not hasattr(gdal, "SetThreadLocalConfigOption"):
        yield
        return
    before = gdal.GetThreadLocalConfigOption(key, None)
    gdal.SetThreadLocalConfigOption(key, value)
    try:
        yield
    finally:
        gdal.SetThreadLocalConfigOption(key, before)


@contextmanager
def gdal_errors(error: type[UnmixingError], source: str) -> Iterator[None]:
    """Raise `error` if reading fails, whichever exception mode another plugin has chosen for GDAL."""
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    gdal.ErrorReset()
    try:
        with _configured("CPL_VSIL_GZIP_WRITE_PROPERTIES", "NO"):  # leave nothing beside the user's file
            yield
    except (RuntimeError, OSError, EOFError, zlib.error) as cause:
        reason = " ".join(str(cause).split()).rstrip(".")
        raise error(
            f"'{display_name(source)}' cannot be read ({reason}); check that it is complete and of the "
            "right kind, or copy it again."
        ) from cause
    finally:
        gdal.PopErrorHandler()


def checked(result: Any) -> Any:
    """The result of a GDAL call, which is None on failure when GDAL's exceptions are off."""
    if result is None:
        raise RuntimeError(gdal.GetLastErrorMsg() or "GDAL does not recognise it")
    return result


def display_name(source: str) -> str:
    return os.path.basename(source.rstrip("/\\")) or source


def local_source(source: str | os.PathLike, error: type[UnmixingError]) -> str:
    """`source` as a name that means the same in any working folder, unless it is on the web."""
    source = os.fspath(source)
    if os.path.exists(source):
        return os.path.abspath(source)
    if _WEB.search(source):
        raise _web_error(error)
    if not re.match(r"\w\w+:|<", source) and gdal.VSIStatL(source) is None:
        raise error(f"'{source}' does not exist; check the path, or save the layer as a file first.")
    return source


def driver_name(source: str) -> str:
    """Of a raster. In GDAL 3.3, a vector driver would take any gzipped file for its own, and raise."""
    return getattr(gdal.IdentifyDriverEx(source, gdal.OF_RASTER), "ShortName", "")


def open_raster(source: str, error: type[UnmixingError]) -> gdal.Dataset:
    if source.lower().endswith((".las", ".laz", ".vpc", ".vpz")):
        raise error(
            f"'{display_name(source)}' is a point cloud, not a raster; grid it with “Point cloud to DSM” "
            "(lidarunmixing:pointcloudtodsm), and give the result."
        )
    with gdal_errors(error, source):
        driver = driver_name(source)
        if driver in _WEB_DRIVERS:
            raise _web_error(error)
        flags = gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR | _OF_HASHSET_BLOCK_ACCESS
        # Skipping the cache is several times faster, but not behind a VRT, which asks band by band.
        with _configured("GTIFF_DIRECT_IO", "YES" if driver == "GTiff" else "NO"):
            return checked(gdal.OpenEx(source, flags))


def files_of(dataset: gdal.Dataset, error: type[UnmixingError]) -> tuple[str, ...]:
    """Every file behind a dataset, which must all be local."""
    files = tuple(dataset.GetFileList() or ())
    if any(_WEB.search(name) and not os.path.exists(name) for name in files):
        raise _web_error(error)
    return files


def _web_error(error: type[UnmixingError]) -> UnmixingError:
    return error(
        "A layer from a web service cannot be used, as its values must be read from a file; "
        "download the data, or export the layer as a GeoTIFF of raw values, and use that."
    )


class PerThread:
    """Keeps one open object for each thread. A pickled copy starts empty."""

    def __init__(self) -> None:
        self._held: dict[int, Any] = {}

    def __reduce__(self) -> tuple:
        return PerThread, ()

    def get(self, opener: Callable[[], Any]) -> Any:
        thread = threading.get_ident()
        if thread not in self._held:
            self._held[thread] = opener()
        return self._held[thread]

    def clear(self) -> None:
        self._held.clear()
