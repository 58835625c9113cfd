"""What the dialogs that read heights share."""

from __future__ import annotations

from ..framework import parameters as p
from ..framework.translation import tr
from ..framework.values import Values

UNITS = ("auto", "metre", "foot", "US survey foot", "decimetre", "centimetre", "millimetre")


def height_unit() -> p.Parameter:
    unit = p.choice(
        "HEIGHT_UNIT",
        tr("Unit of the heights"),
        tr(
            "For every height raster given. “auto” takes the unit that its band declares, or else that of "
            "its vertical CRS, or else that of its x and y. The log says which."
        ),
        UNITS,
    )
    return p.optional(unit)


def chosen_height_unit(given: Values) -> str:
    """For `open_heights` and `unmix_files`: "" for automatic, and where the dialog has no `height_unit`."""
    unit = given.choice("HEIGHT_UNIT") if given.algorithm.parameterDefinition("HEIGHT_UNIT") else "auto"
    return "" if unit == "auto" else unit
