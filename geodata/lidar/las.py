"""LAS and LAZ point clouds, read in chunks through laspy and held to what their headers say."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ...core.errors import HeightError, UnmixingError
from ..optional import require
from ..rasters.datasets import display_name, gdal_errors, local_source
from ..rasters.grid import Extent
from .classes import GROUND, NOISE, likely_noise
from .crs import CloudCrs, cloud_crs
from .layout import Damage, Layout, check_chunks, check_records, first_point, read_layout, with_chunk_size

_OTHER_FORMATS = {
    b"PK\3\4": "it is a ZIP file, so unpack it and choose the folder",
    b"ZLAS": "it is Esri's zLAS, so convert it to LAS in ArcGIS",
}
_CHUNK_BYTES = 2**24
_BOX_STEPS, _BOX_SHARE = 2, 1e-7  # writers take the box before rounding the points, or in single precision
_LARGEST_COORDINATE = 1e12  # more than the Earth's girth in millimetres
_EMPTY_LAZ_BYTES = 128  # more than a table of chunks with one empty chunk takes
_MOST_BLANK_POINTS = 3  # in a chunk; a real one lies exactly at the file's origin and has no attribute


class _OutsideBox(Damage):
    """The points may be sound, and the header merely out of date."""


class Points(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    is_ground: np.ndarray
    read: int  # how many points were read for these, noise included
    excluded: np.ndarray  # how many of each class were left out


@dataclass(frozen=True)
class Cloud:
    path: str
    count: int
    extent: Extent
    crs: CloudCrs
    first: tuple[float, float] | None  # x and y of the first point, which shows up a box in the wrong place
    noise: tuple[int, ...]  # the classes that its producer seems to use for noise

    def chunks(self, excluded: Sequence[int] | None = None) -> Iterator[Points]:
        """Every point that is neither noise nor withheld. `excluded` classes replace its producer's noise."""
        unwanted = (*NOISE, *(self.noise if excluded is None else excluded))
        with _reading(self.path) as (reader, file, layout):
            header, after = reader.header, b""
            if not layout.is_whole:
                raise Damage("the records after its points are missing")
            if layout.is_compressed:
                record = header.vlrs.get("LasZipVlr")[0]
                after = check_chunks(file, layout, record.record_data)
                record.record_data = with_chunk_size(record.record_data)
            else:
                check_records(file, layout)
            file.seek(layout.start)
            for points in reader.chunk_iterator(_CHUNK_BYTES // layout.point_bytes):
                if not layout.is_compressed:
                    _check_not_blank(points.array)
                classes = np.asarray(points.classification)
                is_unwanted = np.isin(classes, unwanted)
                kept = ~is_unwanted & (np.asarray(points.withheld) == 0)
                x, y, z = (np.asarray(values)[kept] for values in (points.x, points.y, points.z))
                _check_in_box(header, x, y, z)
                left_out = np.bincount(classes[is_unwanted], minlength=256)
                yield Points(x, y, z, np.isin(classes[kept], GROUND), len(points), left_out)
            # LAZ has no checksum, but a decoder that was led astray does not end where the points do.
            if after and reader.point_source.read_raw_bytes(len(after)) != after:
                raise Damage("its compressed points do not match their count")


def open_cloud(source: str | os.PathLike) -> Cloud:
    """Reads only the header and the first point, so damage to the rest shows in `Cloud.chunks`."""
    path = local_source(source, HeightError)
    with _reading(path) as (reader, file, layout):
        header = reader.header
        if layout.points:
            _check_ranges(header)
        elif not layout.is_compressed:
            check_records(file, layout)
        elif layout.end - layout.start > _EMPTY_LAZ_BYTES:
            raise Damage("it holds points, and its header counts none")
        compression = header.vlrs.get("LasZipVlr") if layout.is_compressed else []
        stored = first_point(file, layout, compression[0].record_data if compression else b"")
        first = tuple(np.array(stored) * header.scales[:2] + header.offsets[:2]) if stored else None
        records = {
            record.record_id: bytes(record.record_data_bytes())
            for record in (*header.vlrs, *(header.evlrs or ()))
            if record.user_id in ("LASF_Projection", "liblas")
        }
        tables = [record for record in header.vlrs if (record.user_id, record.record_id) == ("LASF_Spec", 0)]
        noise = likely_noise(bytes(tables[0].record_data_bytes()) if tables else b"")
        extent = (*header.mins[:2], *header.maxs[:2])
    with gdal_errors(HeightError, path):
        return Cloud(path, layout.points, extent, cloud_crs(records), first, noise)


@contextmanager
def _reading(path: str) -> Iterator[tuple[Any, BinaryIO, Layout]]:
    laspy, name = require("laspy", "Reading LAS and LAZ files"), display_name(path)
    with gdal_errors(HeightError, path):
        file = open(path, "rb")  # noqa: SIM115 (GDAL's error handler must not stay while points are yielded)
    try:
        if (signature := file.read(4)) != b"LASF":
            advice = _OTHER_FORMATS.get(signature, "choose one, or export the points as one")
            raise HeightError(f"'{name}' is not a LAS or LAZ file; {advice}.")
        layout = read_layout(file)
        file.seek(0)
        # Not the parallel decoder, which holds whole chunks of any size in memory.
        options = {"laz_backend": laspy.LazBackend.Lazrs, **_needed_layers(laspy)}
        if not layout.is_whole:
            options["read_evlrs"] = False
        yield laspy.open(file, **options), file, layout
    except (GeneratorExit, KeyboardInterrupt, UnmixingError):
        raise
    except BaseException as cause:  # lazrs reports some damage with a panic, which is no Exception
        if re.search(r"(?i)(compress|version).* not supported|unsupported", str(cause)):
            raise HeightError(
                f"'{name}' is compressed in a way that this version of lazrs cannot read ({cause}); update "
                "the Python package lazrs, or save the file anew with PDAL or LAStools."
            ) from cause
        fix = "download it again"
        if isinstance(cause, _OutsideBox):
            fix += ", or if only its header is out of date, save it anew with PDAL or LAStools"
        raise HeightError(f"'{name}' is damaged or cut short ({str(cause)[:100]}); {fix}.") from cause
    finally:
        file.close()


def _needed_layers(laspy: Any) -> dict[str, Any]:
    """From version 2.4, laspy can pass over the colours, times and intensities of a LAZ 1.4 file."""
    layers = getattr(laspy, "DecompressionSelection", None)
    if layers is None:
        return {}
    return {"decompression_selection": layers.base() | layers.Z | layers.CLASSIFICATION | layers.FLAGS}


def _check_ranges(header: Any) -> None:
    for axis, low, high, step, offset in zip("xyz", header.mins, header.maxs, header.scales, header.offsets):
        if not (step and all(abs(value) < _LARGEST_COORDINATE for value in (low, high, step, offset))):
            raise Damage(f"its header gives no range or scale for {axis}")


def _check_in_box(header: Any, *coordinates: np.ndarray) -> None:
    for axis, values, low, high, step in zip("xyz", coordinates, header.mins, header.maxs, header.scales):
        slack = _BOX_STEPS * abs(step) + _BOX_SHARE * np.abs(values)
        outside = (values < low - slack) | (values > high + slack)
        if outside.any():
            raise _OutsideBox(
                f"a point has {axis} = {values[outside][0]:.9g}, and its header says {low:.9g} to {high:.9g}"
            )


def _check_not_blank(records: np.ndarray) -> None:
    """A download that reserved its room and was not finished leaves zeros."""
    at_origin = records[(records["Y"] == 0) & (records["Z"] == 0)]
    blank = ~at_origin.view(np.uint8).reshape(-1, records.itemsize).any(axis=1)
    if np.count_nonzero(blank) > _MOST_BLANK_POINTS:
        raise Damage("a stretch of its points is blank")
