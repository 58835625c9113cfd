"""One rule for the unit of heights: as given, or the band's, the vertical CRS's, or that of x and y."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from enum import IntEnum
from typing import NamedTuple

from osgeo import osr

from ...core.errors import ParameterError
from ...core.feedback import Feedback
from ..rasters.grid import horizontal_crs

# By name: the length in metres, and how files spell it. A longer spelling comes before one that it holds.
_UNITS = {
    "US survey foot": (1200 / 3937, r"(u ?s ?)?survey ?f(oo|ee)?t|u ?s ?f(oo|ee)?t|f(oo|ee)?t ?u ?s|sft"),
    "foot": (0.3048, r"(international |intl? |i)?f(oo|ee)?t"),
    "metre": (1.0, r"m|met(re|er)s?|m ?a ?m?s ?l"),
    "decimetre": (0.1, r"dm|decimet(re|er)s?"),
    "centimetre": (0.01, r"cm|centimet(re|er)s?"),
    "millimetre": (0.001, r"mm|millimet(re|er)s?"),
    "kilometre": (1000.0, r"km|kilomet(re|er)s?"),
    "inch": (0.0254, r"in$|inch(es)?"),
}


class Origin(IntEnum):
    """Where a unit comes from, the most trusted first."""

    GIVEN = 0
    DECLARED = 1
    VERTICAL_CRS = 2
    HORIZONTAL_CRS = 3
    DEGREES = 4
    UNKNOWN = 5


_REASONS = {
    Origin.GIVEN: "as {parameter} says",
    Origin.DECLARED: "as the file declares",
    Origin.VERTICAL_CRS: "that of the vertical CRS",
    Origin.HORIZONTAL_CRS: "assumed from its CRS, as it declares none",
    Origin.DEGREES: "a guess, as none is declared and x and y are in degrees",
    Origin.UNKNOWN: "a guess, as there is neither a unit nor a CRS",
}


class HeightUnit(NamedTuple):
    metres: float
    origin: Origin

    @property
    def name(self) -> str:
        names = (name for name, (metres, _) in _UNITS.items() if math.isclose(metres, self.metres))
        return next(names, f"unit of {self.metres:.7g} m")

    def tell(self, title: str, parameter: str, feedback: Feedback) -> None:
        """Log the unit of the heights in `title`, which `parameter` overrides."""
        reason = _REASONS[self.origin].format(parameter=parameter)
        conversion = "" if self.metres == 1 else ", so they are converted to metres"
        advice = f"; set {parameter} if that is wrong" if self.origin >= Origin.HORIZONTAL_CRS else ""
        feedback.note(
            f"The unit of the heights in {title} is the {self.name} ({reason}){conversion}{advice}."
        )


def metres_in(text: str) -> float | None:
    """The length of the unit that `text` starts with, as in "Feet" or "m above sea level"."""
    words = re.sub(r"[^a-z0-9/^]+", " ", text.lower()).strip()
    found = (metres for metres, spelling in _UNITS.values() if re.match(f"({spelling})( |$)", words))
    return next(found, None)


def stated_unit_m(name: str, factor: float) -> float:
    """Some writers name the foot and leave its factor at 1."""
    return (metres_in(name) or factor) if factor == 1 else factor


def vertical_unit_m(wkt: str) -> float | None:
    crs = parsed_crs(wkt)
    if crs is None or not crs.IsVertical():
        return None
    return stated_unit_m(crs.GetAttrValue("VERT_CS|UNIT") or "", crs.GetTargetLinearUnits("VERT_CS"))


def parsed_crs(wkt: str) -> osr.SpatialReference | None:
    crs = osr.SpatialReference()
    with suppress(RuntimeError):
        if wkt and crs.ImportFromWkt(wkt.strip()) == 0:
            return crs
    return None


def given_unit(text: str, parameter: str) -> HeightUnit | None:
    """None where the choice is left to the rule."""
    if text.strip().lower() in ("", "auto"):
        return None
    metres = metres_in(text)
    if metres is None:
        raise ParameterError(f"{parameter} cannot be '{text}'; choose one of {', '.join(_UNITS)}.")
    return HeightUnit(metres, Origin.GIVEN)


def unit_of(declared_m: float | None, crs_wkt: str) -> HeightUnit:
    """The rule, for a file that declares a unit of `declared_m` metres, or none."""
    if declared_m:
        return HeightUnit(declared_m, Origin.DECLARED)
    if vertical_m := vertical_unit_m(crs_wkt):
        return HeightUnit(vertical_m, Origin.VERTICAL_CRS)
    horizontal = horizontal_crs(crs_wkt)
    if horizontal is None:
        return HeightUnit(1.0, Origin.UNKNOWN)
    if horizontal.IsProjected():
        return HeightUnit(horizontal.GetLinearUnits(), Origin.HORIZONTAL_CRS)
    return HeightUnit(1.0, Origin.DEGREES)
