"""The names of a raster's class codes, from wherever GIS tools keep them."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from osgeo import gdal

from ...core.errors import ImageError
from ..rasters.datasets import checked, gdal_errors

Legend = dict[int, str]

# Headings in small letters, without punctuation. Those of codes come in order of trust.
_CODES = (
    "value",
    "pixelvalue",
    "gridcode",
    "dn",
    "code",
    "classvalue",
    "classcode",
    "classid",
    "class",
    "id",
)
_LOWEST, _HIGHEST = ("valuemin", "min"), ("valuemax", "max")
_NO_CODES = re.compile(
    r"count|histo|area|pixels|^(r|g|b|a|red|green|blue|alpha|opacity|[of]id|objectid|rowid)$"
)
_NAMES = re.compile("class|name|label|cover|categor|legend")
_NO_NAME = re.compile(r"(?i)#[0-9a-f]{3,8}|[-+\d\s.,;%]*")  # a colour, or numbers
_WIDEST_RANGE = 1000  # of codes in one row of a table
_COLOUR_MAP_LINE = re.compile(r"(?m)^[ \t]*(-?\d+)(?:\.0*)?(?:[ \t,]+\d+){3,4}[ \t,]+([^\d\s].*)$")
_LEGEND_LINE = re.compile(r"(?m)^[ \t]*(\d+)[ \t:=]+(.+)$")


class _Column(NamedTuple):
    heading: str
    usage: int
    cells: list[str]


def legends_of(dataset: gdal.Dataset) -> list[Legend]:
    """Every set of names for the first band's values, the likeliest first."""
    band, path = dataset.GetRasterBand(1), dataset.GetDescription()
    found = [
        dict(enumerate(band.GetCategoryNames() or ())),
        *_from_attribute_table(band.GetDefaultRAT()),
        *_from_dbf(path),
        *_from_metadata({**dataset.GetMetadata(), **band.GetMetadata()}),
        *_from_colour_map(path),
    ]
    named = ({code: name.strip() for code, name in legend.items() if name.strip()} for legend in found)
    return [legend for legend in named if legend]


def _from_attribute_table(table: gdal.RasterAttributeTable | None) -> list[Legend]:
    if table is None:
        return []
    rows = range(table.GetRowCount())
    columns = [
        _column(
            table.GetNameOfCol(at), [table.GetValueAsString(row, at) for row in rows], table.GetUsageOfCol(at)
        )
        for at in range(table.GetColumnCount())
    ]
    is_binned, first, step = table.GetLinearBinning()
    return _from_columns(columns, round(first) if is_binned and step == 1 else 0)


def _from_dbf(path: str) -> list[Legend]:
    """ArcGIS's attribute table, which GDAL reads by itself only from version 3.11."""
    for sidecar in _existing(f"{path}.vat.dbf", f"{os.path.splitext(path)[0]}.vat.dbf"):
        with gdal_errors(ImageError, sidecar):
            table = checked(gdal.OpenEx(sidecar, gdal.OF_VECTOR | gdal.OF_VERBOSE_ERROR))
            layer = table.GetLayer(0)
            rows = list(layer)
            return _from_columns(
                [
                    _column(field.GetName(), [row.GetFieldAsString(at) for row in rows])
                    for at, field in enumerate(layer.schema)
                ]
            )
    return []


def _from_metadata(items: dict[str, str]) -> Iterator[Legend]:
    """NetCDF's CF flags, and a legend of one class a line, as in ESA WorldCover."""
    codes, names = re.findall(r"-?\d+", items.get("flag_values", "")), items.get("flag_meanings", "").split()
    if len(codes) == len(names):
        yield {int(code): name.replace("_", " ") for code, name in zip(codes, names)}
    yield {int(code): name for code, name in _LEGEND_LINE.findall(items.get("legend", ""))}


def _from_colour_map(path: str) -> Iterator[Legend]:
    """Lines of a code, a colour and a name, as QGIS exports them."""
    for sidecar in _existing(f"{path}.clr", f"{os.path.splitext(path)[0]}.clr"):
        with gdal_errors(ImageError, sidecar):
            text = _decoded(Path(sidecar).read_bytes())
        yield {int(code): name for code, name in _COLOUR_MAP_LINE.findall("\n".join(text.splitlines()))}


def _from_columns(columns: list[_Column], first_code: int = 0) -> list[Legend]:
    """A legend for each column of words. With no column of codes, the rows count from `first_code`."""
    texts = [column for column in columns if not all(map(_NO_NAME.fullmatch, column.cells))]
    texts.sort(
        key=lambda column: (
            column.usage != gdal.GFU_Name,
            not _NAMES.search(column.heading),
            -len(set(column.cells)),
        )
    )
    if not texts:
        return []
    codes = _codes(columns) or [range(row, row + 1) for row, _ in enumerate(texts[0].cells, first_code)]
    return [{code: name for row, name in zip(codes, column.cells) for code in row} for column in texts]


def _codes(columns: list[_Column]) -> list[range]:
    """Of each row; none if no column holds them."""
    whole = [
        column for column in columns if all(re.fullmatch(r"-?\d+(\.0*)?", cell) for cell in column.cells)
    ]

    def numbers(usage: int, headings: tuple[str, ...]) -> list[int]:
        found = [column for column in whole if column.usage == usage]
        found += [column for heading in headings for column in whole if column.heading == heading]
        return [int(float(cell)) for cell in found[0].cells] if found else []

    lowest, highest = numbers(gdal.GFU_Min, _LOWEST), numbers(gdal.GFU_Max, _HIGHEST)
    first = columns[0]
    is_key = len(set(first.cells)) == len(first.cells) and first.usage == gdal.GFU_Generic
    unusual = (first.heading,) if is_key and not _NO_CODES.search(first.heading) else ()
    codes = numbers(gdal.GFU_MinMax, _CODES)
    if not codes and lowest and highest:
        return [range(low, min(high, low + _WIDEST_RANGE) + 1) for low, high in zip(lowest, highest)]
    return [range(code, code + 1) for code in codes or numbers(gdal.GFU_MinMax, unusual)]


def _column(heading: str, cells: list[str], usage: int = gdal.GFU_Generic) -> _Column:
    # GDAL hands on text that is not UTF-8 with its bytes escaped.
    texts = [_decoded(cell.encode(errors="surrogateescape")).strip() for cell in cells]
    return _Column(re.sub("[^a-z0-9]", "", heading.lower()), usage, texts)


def _decoded(content: bytes) -> str:
    try:
        return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def _existing(*paths: str) -> list[str]:
    return [path for path in paths if os.path.isfile(path)]
