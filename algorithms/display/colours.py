"""A colour for each material: the expected one for a common name, and all as distinct as can be."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from ...core.spectra.selection import folded
from ..framework.legends import Legend, legends_in_use

SHADE = "#1c1c28"

# A name takes the first colour that one of its words, or pairs of words, asks for.
_COMMON = {
    SHADE: "shade shadow",
    "#e3d9c0": "npv dry dead litter senescent",
    "#1f78d1": "water lake river sea pond",
    "#0b5d34": "tree forest canopy woodland oak pine conifer raised-vegetation",
    "#b5e061": "grass lawn meadow pasture crop low herbaceous",
    "#55b868": "vegetation veg gv green shrub plant leaf",
    "#b03a8c": "roof rooftop building tile brick house",
    "#b4b9c8": "road asphalt pavement paved street impervious concrete",
    "#b8791f": "soil dirt sand bare earth substrate",
    "#d6f3ff": "snow ice",
}
# The colour-blind-safe sets of Okabe and Ito, and of Paul Tol.
_OTHERS = re.findall(
    r"#\w+",
    "#e69f00 #56b4e9 #009e73 #f0e442 #0072b2 #d55e00 #cc79a7 #332288 #88ccee #44aa99 #117733 #999933 #ddcc77 "
    "#cc6677 #882255 #aa4499 #4477aa #66ccee #228833 #ccbb44 #ee6677 #aa3377 #0077bb #33bbee #009988 #ee7733 "
    "#cc3311 #ee3377 #77aadd #99ddff #44bb99 #bbcc33 #aaaa00 #eedd88 #ee8866 #ffaabb #225555 #666633 #663333 "
    "#6699cc #004488 #994455",
)
# Linear RGB as seen with full colour vision, protanopia and deuteranopia (Machado, Oliveira and Fernandes).
_EYES = np.array(
    [
        np.eye(3),
        [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
        [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    ]
)


def material_colours(materials: Sequence[str], shade: int | None = None) -> list[str]:
    """Colours such as "#0b5d34". During a run, those that the user has given the materials come first."""
    chosen: Legend = {}
    for legend in [*map(changed_colours, legends_in_use())][::-1]:
        chosen.update({folded(name): colour for name, colour in legend.items()})
    usual = usual_colours(materials, shade)
    return [chosen.get(folded(name), colour) for name, colour in zip(materials, usual)]


def changed_colours(legend: Legend) -> Legend:
    """The entries that are not as the plugin would make them."""
    usual = usual_colours(list(legend))
    return {name: colour for (name, colour), own in zip(legend.items(), usual) if colour not in (own, SHADE)}


def usual_colours(materials: Sequence[str], shade: int | None = None) -> list[str]:
    """The same whenever the names are, with or without shade."""
    colours: dict[int, str] = {} if shade is None else {shade: SHADE}
    for choice in (0, 1):  # every name's first wish comes before any second one
        for index, asked in enumerate(map(_asked_for, materials)):
            if choice < len(asked) and asked[choice] not in colours.values():
                colours.setdefault(index, asked[choice])
    for index in range(len(materials)):
        if index not in colours:
            nearest = contrast(_OTHERS, [SHADE, *colours.values()]).min(axis=1)
            colours[index] = _OTHERS[int(np.argmax(nearest))]
    return [colours[index] for index in range(len(materials))]


def _asked_for(name: str) -> list[str]:
    spelt = re.findall(r"[a-z]+", name.lower())
    words = {*spelt, *(word.removesuffix("s") for word in spelt), *map("-".join, zip(spelt, spelt[1:]))}
    return [colour for colour, names in _COMMON.items() if words & set(names.split())]


def rgb(colours: Sequence[str]) -> np.ndarray:
    """(colours, 3) values in 0..255."""
    return np.array([list(bytes.fromhex(colour[1:])) for colour in colours], float)


def contrast(first: Sequence[str], second: Sequence[str]) -> np.ndarray:
    """How far apart each pair of colours looks, in 0..255 units, to whoever sees the least difference."""
    seen = [
        255 * np.clip((rgb(colours) / 255) ** 2.2 @ _EYES.swapaxes(1, 2), 0, 1) ** (1 / 2.2)
        for colours in (first, second)
    ]
    return np.linalg.norm(seen[0][:, :, None] - seen[1][:, None], axis=-1).min(axis=0)
