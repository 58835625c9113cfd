"""The layers that show a set of fractions, and those that show a run of “Unmix”."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...geodata.maps.means import stored_statistics
from ...geodata.writing.blend import blend_path, write_blend
from ..framework.translation import tr
from . import styles
from .canvas import View
from .colours import material_colours, rgb

if TYPE_CHECKING:
    from ...geodata.run import Summary
    from .delivery import Outputs

_ERROR_LIMITS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5)


def unmixed_views(run: str, summary: Summary, outputs: Outputs) -> list[View]:
    """Every name ends in `run`, so that the layers of several runs can be told apart in a drop-down."""
    paths, materials = outputs.paths, summary.materials
    colours = material_colours(materials, summary.shade)
    lit = lit_materials(summary)
    lit_names, lit_colours = [materials[index] for index in lit], [colours[index] for index in lit]
    main = max(lit, key=lambda index: summary.mean_fractions[index])
    legend = {index + 1: (materials[index], colours[index]) for index in lit}
    views = [
        *blend_view(tr("Blend of materials"), outputs, "OUTPUT", colours, legend_open=True),
        fractions_view(tr("Fractions"), paths["OUTPUT"], materials, colours, main),
        View(tr("Dominant material"), paths["CLASSES"], styles.classes(legend)),
        *blend_view(tr("Blend without shade"), outputs, "NORMALISED", lit_colours),
        fractions_view(
            tr("Fractions without shade"), paths["NORMALISED"], lit_names, lit_colours, lit.index(main)
        ),
        *_uncertainty_view(outputs, lit_names, lit.index(main)),
        View(tr("Residual"), paths["RMSE"], styles.ramp(styles.RESIDUAL, 0, residual_limit(summary))),
        View(tr("Edges kept"), paths["EDGES"], styles.ramp(styles.EDGES, 0, 1)),
    ]
    return [view._replace(name=f"{view.name}: {run}") for view in views]


def blend_view(
    name: str, outputs: Outputs, output: str, colours: Sequence[str], *, legend_open: bool = False
) -> list[View]:
    """Write the blend that goes beside an output of fractions, if that is wanted."""
    path = outputs.paths[output]
    if not path:
        return []
    materials = write_blend(outputs.drafts[output], rgb(colours))
    return [View(name, blend_path(path), styles.blend(list(zip(materials, colours))), path, legend_open)]


def fractions_view(name: str, path: str, materials: Sequence[str], colours: Sequence[str], main: int) -> View:
    """One layer, with a style for each material. It opens on the `main` one."""
    menu = [styles.fraction(colour, band) for band, colour in enumerate(colours, 1)]
    return View(name, path, menu[main], styles=list(zip(materials, menu)))


def _uncertainty_view(outputs: Outputs, materials: Sequence[str], main: int) -> list[View]:
    """As the fractions have, a style for each material; all on one scale."""
    if not outputs.paths["UNCERTAINTY"]:
        return []
    high = error_limit(outputs.drafts["UNCERTAINTY"])
    menu = [styles.ramp(styles.UNCERTAINTY, 0, high, band=index + 1) for index in range(len(materials))]
    return [
        View(tr("Uncertainty"), outputs.paths["UNCERTAINTY"], menu[main], styles=list(zip(materials, menu)))
    ]


def error_limit(uncertainty: str) -> float:
    """The top of the colour scale: a round value that few of the raster's expected errors pass."""
    means, deviations = stored_statistics(uncertainty)
    usual = (means + 2 * deviations).max()
    return next((limit for limit in _ERROR_LIMITS if limit >= usual), 1.0)


def lit_materials(summary: Summary) -> list[int]:
    """The index of each material but shade."""
    return [index for index in range(len(summary.materials)) if index != summary.shade] or [0]


def residual_limit(summary: Summary) -> float:
    """The residual from which a fit counts as poor: far above the scene's own, and above rounding."""
    return float(np.fmax(3 * summary.mean_rmse, 1e-3))
