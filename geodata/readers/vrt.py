"""What the files behind a virtual raster say of their bands, which GDAL does not pass on."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from osgeo import gdal

from ...core.errors import ImageError
from ...core.feedback import Feedback
from ...core.spectra.band_names import only_count
from ..rasters.datasets import files_of, open_raster
from .products.container import LAYER
from .reader import BandInfo

_MOST_TILES = 20  # of a mosaic, that are compared
_SAME_NM = 1.0


class Origin(NamedTuple):
    path: str
    band: int  # from 0
    is_rescaled: bool


def files_within(files: Sequence[str]) -> list[str]:
    """A raster's files, with those of any virtual rasters among them."""
    found = {os.path.realpath(path): path for path in files}
    waiting = list(found.values())
    while waiting:
        path = waiting.pop(0)
        with suppress(ImageError):
            for inner in files_of(open_raster(path, ImageError), ImageError) if _is_vrt(path) else ():
                if (real := os.path.realpath(inner)) not in found:
                    found[real] = inner
                    waiting.append(inner)
    return list(found.values())


def _is_vrt(path: str) -> bool:
    return path.lower().endswith(".vrt")


def origins(dataset: gdal.Dataset) -> list[list[Origin]]:
    """The sources of each band; none for one that is computed."""
    root = gdal.ParseXMLString(dataset.GetMetadata("xml:VRT")[0])
    folder = os.path.dirname(dataset.GetDescription())
    for warp in _children(root, "GDALWarpOptions"):
        path = _path(_children(warp, "SourceDataset")[0], folder)
        mappings = [item for bands in _children(warp, "BandList") for item in _children(bands, "BandMapping")]
        mapped = {int(_text(item, "dst")): int(_text(item, "src")) - 1 for item in mappings}
        numbers = range(1, dataset.RasterCount + 1)
        return [[Origin(path, mapped[number], False)] if number in mapped else [] for number in numbers]
    return [
        [] if _children(band, "PixelFunctionType") else _sources(band, folder)
        for band in _children(root, "VRTRasterBand")
    ]


def _sources(band: list, folder: str) -> list[Origin]:
    return [
        Origin(
            _path(name, folder),
            int(_text(source, "SourceBand") or 1) - 1,
            any(_children(source, tag) for tag in ("ScaleRatio", "Exponent", "LUT")),
        )
        for source in band[2:]
        for name in _children(source, "SourceFilename")
        if (_text(source, "SourceBand") or "1").isdecimal()
    ][:_MOST_TILES]


def _children(node: list, tag: str) -> list[list]:
    """GDAL gives a node as [kind, tag, child, ...], with attributes and text among the children."""
    return [child for child in node[2:] if child[1] == tag and child[0] != gdal.CXT_Text]


def _text(node: list, tag: str = "") -> str:
    holders = _children(node, tag) if tag else [node]
    return "".join(child[1] for holder in holders for child in holder[2:] if child[0] == gdal.CXT_Text)


def _path(node: list, folder: str) -> str:
    name = _text(node)
    if _text(node, "relativeToVRT") != "1":
        return name
    layer = LAYER.fullmatch(name)
    start = layer.start(1) if layer else 0
    return name[:start] + os.path.join(folder, name[start:])


def inherit(
    info: BandInfo, dataset: gdal.Dataset, describe: Callable[[str], BandInfo | None], feedback: Feedback
) -> BandInfo:
    """`info` with what it lacks from the first source of each band, which `describe` opens."""
    describe = cache(describe)
    sources = origins(dataset)[: len(info.gain)]
    firsts = [(found[0], describe(found[0].path)) for found in sources if found]
    behind = [(origin, own) for origin, own in firsts if own and origin.band < len(own.gain)]
    if len(behind) != len(info.gain):
        return info

    def gathered(field: str) -> np.ndarray:
        return np.array([_of_band(own, field, origin.band) for origin, own in behind])

    _compare_tiles(sources, describe, feedback)
    names = tuple(_name(origin, own) for origin, own in behind)
    info = replace(
        info,
        flagged=info.flagged | gathered("flagged"),
        names=info.names or (names if any(names) else ()),
    )
    wavelengths_nm, fwhm_nm = gathered("wavelengths_nm"), gathered("fwhm_nm")
    known = np.isfinite(wavelengths_nm)
    if info.wavelengths_nm is None and known.any() and (known | info.unusable).all():
        feedback.note("The wavelengths are those of the files behind the virtual raster.")
        info = replace(info, wavelengths_nm=wavelengths_nm)
    if info.fwhm_nm is None and known.any() and np.isfinite(fwhm_nm[known]).all():
        info = replace(info, fwhm_nm=fwhm_nm)
    if info.declares_scale or any(origin.is_rescaled for origin, _ in behind):
        return info
    factors = np.array([own.scale_factor or 1.0 for _, own in behind])
    return replace(info, gain=gathered("gain") / factors, offset=gathered("offset") / factors)


def _of_band(info: BandInfo, field: str, band: int) -> object:
    values = getattr(info, field)
    return np.nan if values is None else values[band]


def _name(origin: Origin, info: BandInfo) -> str:
    """A file of one band is named after it, as Landsat's and Sentinel-2's are."""
    name = info.names[origin.band] if info.names else ""
    is_single = len(info.gain) == 1 and only_count([name])
    return os.path.splitext(os.path.basename(origin.path))[0] if is_single else name


def _compare_tiles(
    sources: list[list[Origin]], describe: Callable[[str], BandInfo | None], feedback: Feedback
) -> None:
    for band_sources in sources:
        tiles = [
            (one, own) for one in band_sources if (own := describe(one.path)) and one.band < len(own.gain)
        ]
        for field, what, tolerance in (
            ("wavelengths_nm", "wavelengths", _SAME_NM),
            ("offset", "offsets", 1e-6),
        ):
            values = np.array([_of_band(own, field, origin.band) for origin, own in tiles], float)
            if (differs := np.abs(values - values[:1]) > tolerance).any():
                first, other = (os.path.basename(tiles[index][0].path) for index in (0, differs.argmax()))
                feedback.warn(
                    f"'{other}' has other {what} than '{first}', but a mosaic is read as one image; unmix "
                    "them apart."
                )
                return
