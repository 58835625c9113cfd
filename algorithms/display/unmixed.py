"""The layers that show a set of fractions, and those that show a run of “Unmix”."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...geodata.writing.blend import blend_path, write_blend
from ..framework.translation import tr
from . import styles
from .canvas import View
from .colours import material_colours, rgb

if TYPE_CHECKING:
    from ...geodata.run import Summary
    from .delivery import Outputs


def unmixed_views(summary: Summary, outputs: Outputs) -> list[View]:
    paths, materials = outputs.paths, summary.materials
    colours = material_colours(materials, summary.shade)
    lit = [index for index in range(len(materials)) if index != summary.shade] or [0]
    lit_colours = [colours[index] for index in lit]
    main = max(lit, key=lambda index: summary.mean_fractions[index])
    legend = {index + 1: (materials[index], colours[index]) for index in lit}
    return [
        *blend_view(tr("Blend of materials"), outputs, "OUTPUT", colours),
        *blend_view(tr("Blend without shade"), outputs, "NORMALISED", lit_colours),
        View(tr("Dominant material"), paths["CLASSES"], styles.classes(legend), legend_open=True),
        *material_views(materials, paths["OUTPUT"], colours, main),
        View(
            tr("{material}, without shade").format(material=materials[main]),
            paths["NORMALISED"],
            styles.fraction(colours[main], lit.index(main) + 1),
        ),
        View(tr("Residual"), paths["RMSE"], styles.ramp(styles.RESIDUAL, 0, residual_limit(summary))),
        View(tr("Edges kept"), paths["EDGES"], styles.ramp(styles.EDGES, 0, 1)),
    ]


def blend_view(name: str, outputs: Outputs, output: str, colours: Sequence[str]) -> list[View]:
    """Write the blend that goes beside an output of fractions, if that is wanted."""
    if not outputs.paths[output]:
        return []
    write_blend(outputs.drafts[output], rgb(colours))
    return [View(name, blend_path(outputs.paths[output]), goes_with=outputs.paths[output])]


def material_views(materials: Sequence[str], path: str, colours: Sequence[str], main: int) -> list[View]:
    """A layer for each band. The file's own style shows the `main` material."""
    return [
        View(name, path, styles.fraction(colour, index + 1), goes_with="" if index == main else path)
        for index, (name, colour) in enumerate(zip(materials, colours))
    ]


def residual_limit(summary: Summary) -> float:
    """The residual from which a fit counts as poor: far above the scene's own, and above rounding."""
    return float(np.fmax(3 * summary.mean_rmse, 1e-3))
