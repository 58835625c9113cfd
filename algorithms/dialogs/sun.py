"""The sun's position, for the algorithms that cast shadows from the heights."""

from __future__ import annotations

from ..framework import parameters as p
from ..framework.translation import tr


def sun_position() -> list[p.Parameter]:
    unset = tr("Unset, it is read from the image's metadata, or found from its shadows.")
    return [
        p.number(
            "SUN_AZIMUTH",
            tr("Sun azimuth"),
            tr("Degrees clockwise from north, when the image was taken.") + " " + unset,
            minimum=-360,
            maximum=360,
        ),
        p.number(
            "SUN_ELEVATION",
            tr("Sun elevation"),
            tr("Degrees above the horizon: 90 minus the zenith angle.") + " " + unset,
            minimum=0,
            maximum=90,
        ),
    ]
