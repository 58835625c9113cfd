"""Where the sun stood, by an image's metadata. Products differ in spelling, so one rule reads them all."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress

import numpy as np

from ...core.errors import ImageError
from ..rasters.datasets import gdal_errors, open_raster
from .headers import header_beside
from .products.companions import above, companions, text_of
from .products.container import Container, is_container

Sun = tuple[float, float]  # azimuth clockwise from north, and elevation, in degrees

_SUN = r"(?:sun|solar|illumination)[ _-]?"
_ANGLES = {
    "azimuth": "az(?:imuth)?",
    "elevation": "(?:el(?:ev(?:ation)?)?|altitude)",
    "zenith": "zen(?:ith)?",
}
_NAME = r"(?:[ _-]?(?:angles?|deg(?:rees)?|avg|mean))*"
# After a name: the rest of an XML tag and perhaps EnMAP's tag for a corner, or a sign such as "=".
_VALUE = r"""(?:(?: [^<>]*)?>\s*(?:<\w[^<>]*>\s*)?|["']?\s*[=:]\s*["'{]?\s*)([-+]?\d+\.?\d*(?:e[-+]?\d+)?)"""
_METADATA = r"(?:MTL|metadata\w*|stac)\.(?:txt|xml|json)$"
_MOST_FILES = 20
_SAME_DEGREES = 10.0


def sun_position(files: Sequence[str]) -> Sun | None:
    """`files` are the image's own, then those behind it. None for a mosaic of scenes under different suns."""
    found = []
    for path in files[:_MOST_FILES]:
        with suppress(ImageError), gdal_errors(ImageError, path):
            found += [*filter(None, [next(filter(None, map(_in_text, _texts(path))), None)])]
    if not found:
        return None
    apart = np.abs((np.subtract(found, found[0]) + 180) % 360 - 180)
    return found[0] if apart.max() <= _SAME_DEGREES else None


def _in_text(text: str) -> Sun | None:
    if mean := re.search(r"<Mean_Sun_Angle>(.*?)</Mean_Sun_Angle>", text, re.DOTALL):  # Sentinel-2
        text = mean[1].replace("<", "<sun_")
    azimuth, elevation, zenith = (
        float(found[1]) if (found := re.search(_SUN + angle + _NAME + _VALUE, text, re.I)) else math.nan
        for angle in _ANGLES.values()
    )
    elevation = 90 - zenith if math.isnan(elevation) else elevation
    is_unset = azimuth == 0 and elevation == 90
    return (
        (azimuth % 360, elevation) if abs(azimuth) <= 360 and 0 < elevation <= 90 and not is_unset else None
    )


def _texts(path: str) -> Iterator[str]:
    if is_container(path):
        yield _of_container(path)
    else:
        yield text_of(header_beside(path) or "")
        dataset = open_raster(path, ImageError)
        holders = [dataset, *([dataset.GetRasterBand(1)] if dataset.RasterCount else [])]
        domains = (holder.GetMetadata(domain) or {} for holder in holders for domain in ("", "ENVI", "IMD"))
        yield "\n".join(f"{key}={value}" for items in domains for key, value in items.items())
    yield from map(text_of, [*companions([path], _METADATA), *above(path, "MTD_TL.xml")])
    yield from map(_of_observations, companions([path], r"_obs(_ort)?(_.*)?\.nc$"))


def _of_container(path: str) -> str:
    """Attributes, and the middle value of each variable that is an angle of the sun."""
    with closing(Container(path)) as container:
        lines = [f"{key}={value}" for items in container.attributes.values() for key, value in items.items()]
        for variable in container.variables:
            if re.search(f"{_SUN}(?:{'|'.join(_ANGLES.values())}){_NAME}$", variable.name):
                lines.append(f"{variable.name}={_middle(container.values(variable))}")
        return "\n".join(lines)


def _of_observations(path: str) -> str:
    """EMIT keeps its angles in a cube of their own, whose fourth and fifth bands are the sun's."""
    with closing(Container(path)) as container:
        cube = container.find("obs")
        if cube is None or len(cube.shape) != 3 or cube.shape[2] < 5:
            return _of_container(path)
        angles = container.read(cube, [cube.shape[0] // 2, 0, 3], [1, cube.shape[1], 2])[0]
        return f"sun_azimuth={_middle(angles[:, 0])} sun_zenith={_middle(angles[:, 1])}"


def _middle(degrees: np.ndarray) -> float:
    """One of the values, as a mean of 359 and 1 would point south."""
    known = np.sort(degrees[np.abs(degrees) <= 360], axis=None)
    return float(known[len(known) // 2]) if len(known) else math.nan
