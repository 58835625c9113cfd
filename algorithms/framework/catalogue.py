"""Where each algorithm stands in the toolbox and the Raster menu: in the order of the work."""

from __future__ import annotations

from typing import NamedTuple

from .translation import tr


class Group(NamedTuple):
    id: str
    title: str  # numbered, as the toolbox sorts by it
    algorithms: tuple[str, ...]


def groups() -> list[Group]:
    libraries = ("findmaterials", "sampleendmembers", "extractendmembers", "buildlibrary")
    return [
        Group("map", tr("1. Map"), ("maplandcover", "unmix", "sharpen", "coverperzone")),
        Group("prepare", tr("2. Prepare"), (*libraries, "pointcloudtodsm", "removeshadows")),
        Group("check", tr("3. Check"), ("assessaccuracy", "simulatescene")),
    ]


def group_of(algorithm: str) -> Group:
    return next(group for group in groups() if algorithm in group.algorithms)
