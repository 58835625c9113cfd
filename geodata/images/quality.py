"""Finding a product's quality layers, and reading their flags on the image's grid."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from ...core.errors import ImageError
from ...core.feedback import Feedback
from ...core.spectra.band_names import not_reflectance
from ...core.window import Window
from ..rasters.grid import Grid
from ..readers.aligned import AlignedBand, Opened
from ..readers.formats import open_image
from ..readers.products.arrays import ArrayReader, Lists, described
from ..readers.products.companions import companions, identifier
from ..readers.products.container import Container, is_container
from ..readers.products.quality_flags import QUALITY_FILE, Flag, Layout, layout_called
from ..readers.products.swath import SwathReader
from ..readers.reader import Reader

_UNKNOWN = 128  # where a layer has no value; not a `Flag`
_LATTICE = 256  # points a side, at which a layer's codes are sampled


class Layer:
    """`first` is the number of the layout's first band in the raster."""

    def __init__(self, title: str, layout: Layout, opened: Opened, grid: Grid, first: int = 1) -> None:
        self.title, self.layout, self.files = title, layout, opened[0].files
        self._bands = {
            number: stored_band(opened, grid, first + number - 1, "The quality layer")
            for number in layout.bands
        }
        self._tables = {number: layout.table(number) for number in layout.bands}
        self.is_sound = layout.allows(codes_in(self._bands[min(layout.bands)], grid))

    def flags(self, window: Window) -> np.ndarray:
        flags = np.zeros(window[2:], np.uint8)
        rows, columns = (np.arange(part.start, part.stop) + 0.5 for part in window.slices)
        for number, band in self._bands.items():
            values = band.at(rows, columns)  # codes cannot be averaged
            unknown = np.isnan(values)
            values[unknown] = 0
            flags |= np.where(unknown, np.uint8(_UNKNOWN), self._tables[number][values.astype(np.uint16)])
        return flags

    def close(self) -> None:
        for band in self._bands.values():
            band.close()


def stored_band(opened: Opened, grid: Grid, number: int, label: str) -> AlignedBand:
    """Codes have no scale, though a stack may give them one, and their 0 is often wrongly called nodata."""
    band = AlignedBand(opened, grid, band=number, label=label, error=ImageError, feedback=Feedback())
    band.gain, band.offset, band.voids = 1.0, 0.0, [void for void in band.voids if not 0 <= void[0] < 255]
    return band


def codes_in(band: AlignedBand, grid: Grid) -> np.ndarray:
    """The distinct values in a sample."""
    values = band.at(*(np.arange(0, size, size // _LATTICE + 1) + 0.5 for size in grid.shape))
    return np.unique(values[np.isfinite(values)])


def flags_of(scenes: Sequence[Sequence[Layer]], window: Window, *, beyond: Flag) -> np.ndarray:
    """The layers of one scene add up. In a mosaic, a later scene covers an earlier one."""
    flags = np.full(window[2:], beyond, np.uint8)
    is_covered = np.zeros(flags.shape, bool)
    for layers in scenes:
        own = np.bitwise_or.reduce([layer.flags(window) for layer in layers])
        is_known = own != _UNKNOWN
        has_data = is_known & (own & int(Flag.NO_DATA) == 0)
        flags = np.where(has_data | (is_known & ~is_covered), own & np.uint8(_UNKNOWN - 1), flags)
        is_covered |= has_data
    return flags


def own_layers(image: Opened, files: Sequence[str], grid: Grid, feedback: Feedback) -> list[list[Layer]]:
    """Those in the image itself, or else those beside its `files`, scene by scene."""
    reader = image[0]
    scenes = {"": [*_among_bands(image, grid), *_among_variables(reader, "".join(files[:1]), grid)]}
    taken = set()
    for path in () if scenes[""] else companions(files, QUALITY_FILE):
        try:
            kind = (identifier(path), getattr(layout_called(os.path.basename(path)), "name", ""))
            layers = [] if kind in taken else layers_in(path, reader, grid)
        except ImageError as error:
            feedback.warn(f"Clouds are not masked, as the quality layer cannot be used: {error}")
            continue
        scenes.setdefault(kind[0], []).extend(layers)
        taken |= {kind for layer in layers if layer.is_sound}
    for layer in (layer for layers in scenes.values() for layer in layers if not layer.is_sound):
        feedback.note(f"{layer.title} holds no codes of {layer.layout.name} here, so it masks no cloud.")
        layer.close()
    order = ["", *map(identifier, files)]
    found = ([layer for layer in scenes[key] if layer.is_sound] for key in sorted(scenes, key=order.index))
    return [layers for layers in found if layers]


def layers_in(path: str, image: Reader, grid: Grid) -> list[Layer]:
    """The quality layers that a file holds, by its name or by the names of its bands."""
    if layers := [*_among_variables(image, path, grid)]:
        return layers
    opened = open_image(path, Feedback())
    layout = layout_called(opened[0].name)
    if layout is None or not max(layout.bands) <= opened[0].band_count < 2 * max(layout.bands):
        return [*_among_bands(opened, grid, is_image=False)]
    return [Layer(f"'{opened[0].name}'", layout, opened, grid)]


def _among_bands(opened: Opened, grid: Grid, *, is_image: bool = True) -> Iterator[Layer]:
    names = opened[1].names
    for number, (name, is_other) in enumerate(zip(names, not_reflectance(names, len(names))), 1):
        layout = layout_called(name)
        if layout and len(layout.bands) == 1 and (is_other or not is_image):
            yield Layer(f"'{name}'", layout, opened, grid, number)


def _among_variables(image: Reader, path: str, grid: Grid) -> Iterator[Layer]:
    """Planes, or a cube of named flags, in the geometry of an HDF5 or netCDF image."""
    if not (isinstance(image, (ArrayReader, SwathReader)) and is_container(path)):
        return
    with closing(Container(path)) as container:
        labels = container.texts(container.find("maskbands"))
        for variable in container.variables:
            names = (
                labels if variable.is_cube and variable.name == "mask" else [os.path.basename(variable.path)]
            )
            part = image.part_like(variable) if any(map(layout_called, names)) else None
            if part and part.size("b") == len(names):
                array = ArrayReader(container, [part])
                info = described(array, Lists(*np.empty((3, 0))), Feedback())
                opened = image.on_same_grid(array), replace(info, names=tuple(names))
                yield from _among_bands(opened, grid, is_image=False)
