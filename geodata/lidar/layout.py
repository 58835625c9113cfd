"""Whether the sizes in a LAS or LAZ file add up.

The decoder allocates what they say, and where it cannot, it ends the process with no exception to catch.
So every size that it will read is checked against the file first.
"""

from __future__ import annotations

import os
import struct
from typing import Any, BinaryIO, NamedTuple

from ..optional import require

# How LAZ compresses points: all in one stream, as before LASzip 2.0, or chunk by chunk in one of two ways.
_UNCHUNKED, _POINTWISE, _LAYERED = 1, 2, 3
# The items of a compressed point, by type: their size (0 for extra bytes, a layer each) and their layers.
_ITEMS = {
    _POINTWISE: {0: (0, 0), 6: (20, 0), 7: (8, 0), 8: (6, 0), 9: (29, 0)},
    _LAYERED: {10: (30, 9), 11: (6, 1), 12: (8, 2), 13: (29, 1), 14: (0, 0)},
}
_MOST_POINT_BYTES = 1024  # the decoder keeps some 10 kB of tables for each byte of a point
_SMALLEST_POINT_BYTES, _SMALLEST_HEADER_BYTES, _RECORD_HEADER_BYTES = 20, 227, 54
# Points that never change compress to zeros, but to fewer than this share of their size, plus a start-up.
_ZEROS_SHARE, _ZEROS_AT_START = 0.002, 512
_BEST_RATIO = 1000  # of compression; it keeps an absurd count from excusing any number of zeros


class Damage(Exception):
    """Its text is the evidence."""


class Layout(NamedTuple):
    size: int
    start: int  # of the points
    end: int  # of the room for them
    points: int
    point_bytes: int
    is_compressed: bool
    is_whole: bool  # False if the records after the points are missing or do not fit


def read_layout(file: BinaryIO) -> Layout:
    """Refuses records that the file is too small for."""
    size = os.fstat(file.fileno()).st_size
    head = _read(file, 0, 255).ljust(255, b"\0")
    start, records, point_format, point_bytes, points = struct.unpack_from("<IIBHI", head, 96)
    waveforms = struct.unpack_from("<Q", head, 227)[0] if head[25] >= 3 else 0
    extended = extended_records = 0
    if head[25] >= 4:  # LAS 1.4
        extended, extended_records, points = struct.unpack_from("<QIQ", head, 235)
    if not _SMALLEST_HEADER_BYTES + records * _RECORD_HEADER_BYTES <= start <= size:
        raise Damage("its header describes records beyond its end")
    end = min(place for place in (size, waveforms, extended * bool(extended_records)) if place >= start)
    is_whole = _extended_records_fit(file, extended, extended_records, range(start, size + 1))
    return Layout(size, start, end, points, point_bytes, point_format >= 128, is_whole)


def _extended_records_fit(file: BinaryIO, position: int, count: int, room: range) -> bool:
    for _ in range(count):
        record = _read(file, position, 60) if position in room else b""
        position += 60 + int.from_bytes(record[20:28], "little")
        if not any(record) or position not in room:
            return False
    return True


def first_point(file: BinaryIO, layout: Layout, description: bytes) -> tuple[int, ...] | None:
    """Its stored x and y, which even LAZ leaves uncompressed; None where they are missing or blank."""
    stored = _read(file, layout.start + 8 * _is_chunked(description), 8)
    return struct.unpack("<2i", stored) if layout.points and len(stored) == 8 and any(stored) else None


def check_records(file: BinaryIO, layout: Layout) -> None:
    """For LAS: the header's count must be that of the file. A writer may have padded it with zeros."""
    last = layout.start + layout.points * layout.point_bytes
    if last > layout.end:
        raise Damage(f"{layout.size:,} bytes cannot hold {layout.points:,} points")
    more, rest = divmod(layout.end - last, layout.point_bytes)
    if more and not rest and any(_read(file, last, layout.point_bytes)):
        raise Damage(f"it holds {layout.points + more:,} points, and its header counts {layout.points:,}")


def check_chunks(file: BinaryIO, layout: Layout, description: bytes) -> bytes:
    """For LAZ, whose LASzip record is `description`. Returns the bytes that follow the last point."""
    layers = _layers(description, layout.point_bytes)
    if not _is_chunked(description):
        return b""
    position, left = layout.start + 8, layout.points
    for points, length in _chunk_table(file, layout, description):
        if not left:
            if length >= layout.point_bytes + 4 * layers + 8 and any(
                _read(file, position, layout.point_bytes)
            ):
                raise Damage(f"it holds more than the {layout.points:,} points that its header counts")
            break
        if position + length > layout.size:
            raise Damage("its table of chunks describes points beyond its end")
        points = min(points, left)
        if layers and (points or length):
            _check_layers(_read(file, position, length), points, layout.point_bytes, layers)
        position, left = position + length, left - points
    if left:
        raise Damage(f"it holds fewer than the {layout.points:,} points that its header counts")
    return _read(file, position, 8)


def with_chunk_size(description: bytes) -> bytes:
    """An unchunked file may state none, which lazrs takes for chunks of varying size, and fails."""
    return (
        description if _is_chunked(description) else description[:12] + b"\xff\xff\xff\x7f" + description[16:]
    )


def _is_chunked(description: bytes) -> bool:
    """If so, the points start with the place of a table of chunks."""
    return int.from_bytes(description[:2], "little") > _UNCHUNKED


def _layers(description: bytes, point_bytes: int) -> int:
    """How many layers each chunk has; none before LAS 1.4's formats."""
    (compressor,), (count,) = struct.unpack_from("<H", description), struct.unpack_from("<H", description, 32)
    known = _ITEMS.get(_POINTWISE if compressor == _UNCHUNKED else compressor, {})
    items = [struct.unpack_from("<2H", description, 34 + 6 * index) for index in range(count)]
    if not _SMALLEST_POINT_BYTES <= sum(size for _, size in items) == point_bytes <= _MOST_POINT_BYTES or any(
        kind not in known or known[kind][0] not in (0, size) for kind, size in items
    ):
        raise Damage("its description of the compressed points does not fit them")
    return sum(known[kind][1] or size for kind, size in items) if compressor == _LAYERED else 0


def _chunk_table(file: BinaryIO, layout: Layout, description: bytes) -> Any:
    """Each chunk's points and bytes."""
    lazrs = require("lazrs", "Reading LAZ files")
    table = int.from_bytes(_read(file, layout.start, 8), "little", signed=True)
    if table == -1:  # written to a stream, which puts the table's place last
        table = int.from_bytes(_read(file, layout.size - 8, 8), "little", signed=True)
    count = (
        int.from_bytes(_read(file, table + 4, 4), "little") if layout.start < table <= layout.size - 8 else 0
    )
    if not 0 < count <= layout.size // _SMALLEST_POINT_BYTES:
        raise Damage("its table of chunks is missing")
    file.seek(layout.start)
    return lazrs.read_chunk_table(file, lazrs.LazVlr(description))


def _check_layers(chunk: bytes, points: int, point_bytes: int, layers: int) -> None:
    """A chunk holds its first point, the number of points, the size of each layer, and the layers."""
    head = point_bytes + 4 + 4 * layers
    stated, *sizes = struct.unpack_from(f"<{1 + layers}I", chunk.ljust(head, b"\0"), point_bytes)
    if stated != points or head + sum(sizes) != len(chunk):
        raise Damage("the sizes in a chunk of points do not add up")
    # Without layers, zeros put the decoder out of step, which shows. Within one, they may pass for points.
    zeros = _ZEROS_AT_START + int(_ZEROS_SHARE * min(points * point_bytes, _BEST_RATIO * len(chunk)))
    if chunk.find(bytes(zeros), head) >= 0:
        raise Damage("a stretch of its points is blank")


def _read(file: BinaryIO, position: int, length: int) -> bytes:
    file.seek(position)
    return file.read(length)
