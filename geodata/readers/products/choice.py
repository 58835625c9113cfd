"""Which cube of an HDF5 or netCDF file is read, and as which product."""

from __future__ import annotations

import re
from contextlib import closing

from ....core.errors import ImageError
from ....core.feedback import Feedback
from ..metadata import plain
from ..reader import BandInfo, Reader
from .cf import open_cf, open_planes
from .container import Container, Variable
from .emit import open_emit
from .neon import open_neon
from .prisma import is_prisma, open_prisma
from .tanager import open_tanager

_PRODUCTS = (open_prisma, open_tanager, open_emit, open_neon)  # each gives None for another's file
# Names are `plain`.
_REFLECTANCE = re.compile(r"(surface|boa)?(bidirectional)?(reflectance|refl|rfl)(data)?|rhos|sr")
_OTHER_QUANTITY = re.compile(r"radiance|^rdn$|uncert|mask|^obs$|err(or|matrix)")


def open_product(path: str, layer: str, feedback: Feedback) -> tuple[Reader, BandInfo] | None:
    """`layer` names a variable, or is empty. None where there is no cube, and GDAL's own view is right."""
    with closing(Container(path)) as container:
        cubes = [variable for variable in container.variables if variable.is_cube]
        if layer:
            cubes = [cube for cube in cubes if plain(cube.path) == plain(layer)] or [
                cube for cube in cubes if cube.name == plain(layer)
            ]
        if not cubes:
            return None if layer else open_planes(container, feedback)
        cube = cubes[0] if layer else _reflectance(container, cubes)
        if _OTHER_QUANTITY.search(cube.name):
            feedback.warn(
                f"By its name, the layer {cube.path} is not reflectance; check that it is the right one."
            )
        opened = (product(container, cube, feedback) for product in _PRODUCTS)
        return next(filter(None, opened), None) or open_cf(container, cube, feedback)


def _reflectance(container: Container, cubes: list[Variable]) -> Variable:
    if own := [cube for cube in cubes if is_prisma(cube)]:
        return own[0]
    possible = [cube for cube in cubes if not _OTHER_QUANTITY.search(cube.name)]
    if not possible:
        raise ImageError(
            f"'{container.name}' holds {', '.join(cube.path for cube in cubes[:3])} but no reflectance; "
            "download the surface reflectance product."
        )
    named = [cube for cube in possible if _REFLECTANCE.fullmatch(cube.name)] or [
        cube for cube in possible if _REFLECTANCE.fullmatch(plain(cube.attributes.get("standardname", "")))
    ]
    choices = named or possible
    if len(choices) > 1:
        raise ImageError(
            f"'{container.name}' holds several cubes; add the right one to the project and choose that "
            f"layer, or give its name: {', '.join(container.layer_name(cube) for cube in choices[:5])}"
        )
    return choices[0]
