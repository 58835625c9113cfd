"""An image made of a container's variables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....core.feedback import Feedback
from ....core.window import Window
from ...rasters.grid import Grid
from ..reader import BandInfo, Reader, check_size
from ..wavelengths import to_nanometres
from .container import Container, Variable

_ASSUMED_CHUNK = (256, 128)  # large, so that few chunks are unpacked twice


class Part(NamedTuple):
    """A variable that holds some of the bands."""

    variable: Variable
    axes: str  # a letter for each dimension: b, y, x, or "." for one of size 1
    is_descending: bool = False  # its bands are then read from last to first

    def size(self, axis: str) -> int:
        return self.variable.shape[self.axes.index(axis)] if axis in self.axes else 1

    def read(self, container: Container, window: Window) -> np.ndarray:
        """(bands, rows, columns)"""
        start = {"y": window.row, "x": window.column}
        count = {"y": window.rows, "x": window.columns, "b": self.size("b"), ".": 1}
        stored = container.read(
            self.variable, [start.get(axis, 0) for axis in self.axes], [count[axis] for axis in self.axes]
        )
        axes = self.axes.replace(".", "")
        axes = axes if "b" in axes else f"b{axes}"
        stored = stored.reshape([count[axis] for axis in axes]).transpose([*map(axes.index, "byx")])
        return stored[::-1] if self.is_descending else stored


class ArrayReader:
    """Not georeferenced until it is given a `grid`."""

    def __init__(self, container: Container, parts: Sequence[Part], *, nodata: Part | None = None) -> None:
        """`nodata` is non-zero in the pixels to hide."""
        self.container, self.parts, self._nodata = container, parts, nodata
        self.name = container.name
        self.files: tuple[str, ...] = (container.path,)
        self.band_count = sum(part.size("b") for part in parts)
        self.dtype = np.result_type(*(part.variable.dtype for part in parts))
        self.grid = Grid(parts[0].size("y"), parts[0].size("x"))
        self.is_bottom_up = False  # the rows are then read from last to first
        check_size(self.name, *self.grid.shape, self.band_count)
        for part in filter(None, (*parts, nodata)):
            if (part.size("y"), part.size("x")) != self.grid.shape:
                raise container.refusal(f"{part.variable.path} and {parts[0].variable.path} differ in size")
        rows, columns = (parts[0].variable.chunk[parts[0].axes.index(axis)] for axis in "yx")
        self.block_shape = (rows, columns) if rows and columns else _ASSUMED_CHUNK

    def read(self, window: Window) -> np.ndarray:
        parts = [self._read(part, window) for part in self.parts]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def read_mask(self, window: Window) -> np.ndarray | None:
        return None if self._nodata is None else self._read(self._nodata, window)[0] == 0

    def close(self) -> None:
        self.container.close()

    def part_like(self, variable: Variable) -> Part | None:
        """A plane or cube whose axes are in the image's order, if it has the image's rows and columns."""
        own = self.parts[0].axes
        orders = (own, own.replace("b", ""), own.replace("b", "").replace(".", ""))
        parts = (Part(variable, axes) for axes in orders if len(axes) == len(variable.shape))
        return next((part for part in parts if (part.size("y"), part.size("x")) == self.grid.shape), None)

    def on_same_grid(self, other: ArrayReader) -> Reader:
        other.grid, other.is_bottom_up = self.grid, self.is_bottom_up
        return other

    def _read(self, part: Part, window: Window) -> np.ndarray:
        if not self.is_bottom_up:
            return part.read(self.container, window)
        return part.read(self.container, window._replace(row=self.grid.rows - window.row - window.rows))[
            :, ::-1
        ]


class Lists(NamedTuple):
    """What a product lists of its bands. Each may be empty."""

    wavelengths: np.ndarray
    widths: np.ndarray
    good: np.ndarray  # 0 for a bad band
    unit: str = ""


def described(reader: ArrayReader, lists: Lists, feedback: Feedback) -> BandInfo:
    """With the scale, offset and fill that the variables declare in the manner of CF."""
    count = reader.band_count
    if len(lists.wavelengths) not in (0, count):
        raise reader.container.refusal(f"it lists {len(lists.wavelengths)} wavelengths for {count} bands")
    widths = lists.widths if len(lists.widths) == count else None
    wavelengths_nm, fwhm_nm = to_nanometres(lists.wavelengths, [lists.unit] * count, widths, feedback)
    variables = [part.variable for part in reader.parts for _ in range(part.size("b"))]
    gain, offset = (
        np.array([[*variable.listed(key), neutral][0] for variable in variables])
        for key, neutral in (("scalefactor", 1.0), ("addoffset", 0.0))
    )
    fills = ("fillvalue", "missingvalue", "dataignorevalue")
    nodata = {float(value) for part in reader.parts for key in fills for value in part.variable.listed(key)}
    divides = (gain == gain[0]).all() and gain[0] > 1  # as NEON's does, against CF
    return BandInfo(
        wavelengths_nm,
        fwhm_nm,
        flagged=lists.good == 0 if len(lists.good) == count else np.zeros(count, bool),
        gain=np.ones(count) if divides else gain,
        offset=offset,
        scale_factor=float(gain[0]) if divides else None,
        nodata=tuple(sorted(filter(np.isfinite, nodata))),
        description=" ".join(variables[0].attributes.get(key, "") for key in ("longname", "standardname")),
        units=tuple(variable.attributes.get("units", "") for variable in variables),
    )
