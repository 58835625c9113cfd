"""The sun's position."""

from __future__ import annotations

from typing import NamedTuple

from ..errors import ParameterError


class Sun(NamedTuple):
    azimuth_deg: float  # clockwise from north
    elevation_deg: float

    def __str__(self) -> str:
        return f"azimuth {self.azimuth_deg:.0f}°, elevation {self.elevation_deg:.0f}°"


def given_sun(azimuth_deg: float | None, elevation_deg: float | None) -> Sun | None:
    if azimuth_deg is None and elevation_deg is None:
        return None
    if azimuth_deg is None or elevation_deg is None:
        raise ParameterError("Only one of SUN_AZIMUTH and SUN_ELEVATION is given; give both, or neither.")
    if not abs(azimuth_deg) <= 360:
        raise ParameterError(f"SUN_AZIMUTH is {azimuth_deg:g}; give degrees clockwise from north, 0 to 360.")
    if not 0 < elevation_deg <= 90:
        raise ParameterError(
            f"SUN_ELEVATION is {elevation_deg:g}; give degrees above the horizon, over 0 and up to 90."
        )
    return Sun(azimuth_deg % 360, elevation_deg)
