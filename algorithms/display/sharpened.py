"""The layers that show a run of “Sharpen”."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..framework.translation import tr
from . import styles
from .canvas import View
from .colours import material_colours
from .unmixed import blend_view, fractions_view

if TYPE_CHECKING:
    from ...geodata.sharpening import Sharpened
    from .delivery import Outputs


def sharpened_views(run: str, result: Sharpened, outputs: Outputs) -> list[View]:
    """The blend comes first, as it alone shows where materials stay mixed."""
    colours = material_colours(result.classes)
    legend = dict(enumerate(zip(result.classes, colours), 1))
    colours, main = colours[: len(result.materials)], int(result.mean_fractions.argmax())
    views = [
        *blend_view(tr("Sharpened blend"), outputs, "OUTPUT", colours, legend_open=True),
        View(tr("Sharpened classes"), outputs.paths["CLASSES"], styles.classes(legend)),
        fractions_view(tr("Sharpened fractions"), outputs.paths["OUTPUT"], result.materials, colours, main),
    ]
    return [view._replace(name=f"{view.name}: {run}") for view in views]
