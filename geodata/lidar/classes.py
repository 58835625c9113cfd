"""Which classes of points are ground, and which are left out."""

from __future__ import annotations

import re

from ...core.errors import ParameterError

GROUND = (2, 8, 9)  # ground, its key points, water
NOISE = (7, 18)  # low and high, in the LAS standard
_PRODUCERS_NOISE = (65,)  # the artefacts of France's LiDAR HD
_NOISE_NAME = re.compile(rb"(?i)noise(?!\W*(barrier|wall))|art[ei]fa[ck]t|outlier|bruit|rausch|ruido")
_ENTRY_BYTES = 16  # of a header's table of class names: the class, then its name


def parse_classes(text: str) -> tuple[int, ...] | None:
    """EXCLUDE_CLASSES, such as "12, 64-66" or "none"; None where it is left to `likely_noise`."""
    if not text.strip():
        return None
    if text.strip().lower() == "none":
        return ()
    classes: list[int] = []
    for item in re.split(r"[\s,;]+", re.sub(r"\s*(?:-|\u2013|\.\.)\s*", "-", text).strip(" \t\r\n,;")):
        found = re.fullmatch(r"(\d{1,3})(?:-(\d{1,3}))?", item)
        if not found or not int(found[1]) <= int(found[2] or found[1]) <= 255:
            raise ParameterError(
                f"EXCLUDE_CLASSES cannot use “{item}”; give class numbers from 0 to 255, as in “12, 64-66”."
            )
        classes += range(int(found[1]), int(found[2] or found[1]) + 1)
    return tuple(classes)


def likely_noise(lookup: bytes) -> tuple[int, ...]:
    """Beyond the standard's. `lookup` is the header's table of class names, which outranks custom."""
    entries = (lookup[start : start + _ENTRY_BYTES] for start in range(0, len(lookup), _ENTRY_BYTES))
    names = {entry[0]: entry[1:] for entry in entries if entry[1:].strip(b"\0 ")}
    named = [code for code, name in names.items() if _NOISE_NAME.search(name)]
    return (*named, *(code for code in _PRODUCERS_NOISE if code not in names))
