"""What the name of a band says: its number, its colour, or that it is not reflectance."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

_NUMBERED = re.compile(r"(?:^|[\W_])(?:b|band|ch|channel)[\W_]*0*(\d{1,4}a?)(?![a-z\d])|^0*(\d{1,4}a?)$")
_POSITION = re.compile(r"(?:band|ch|channel|layer|)[\W_]*\d+(?:\s*\(.*)?")
_COLOURS = {  # the first that is found wins
    "swir1": r"swir ?(?:1|16)|shortwave infrared 1",
    "swir2": r"swir ?(?:2|22)|shortwave infrared 2",
    "rededge": r"red ?edge|re|reg",
    "nir": r"nir|near ?(?:ir|infra ?red)",
    "coastal": r"coastal(?: blue| aerosol)?",
    "blue": r"blue|^b$",
    "green": r"green|gre|^g$",
    "yellow": r"yellow",
    "red": r"red|^r$",
}
COLOUR_NM = {
    "coastal": (400, 450),
    "blue": (445, 515),
    "green": (520, 585),
    "yellow": (585, 625),
    "red": (625, 690),
    "rededge": (695, 750),
    "nir": (760, 920),
    "swir1": (1550, 1750),
    "swir2": (2050, 2350),
}
_NOT_REFLECTANCE = re.compile(
    r"(?:^|[\W_])(?:lwir\d*|thermal|tirs?\d*|st_[a-z]+\d*|opacity|qa\d*|scl|aot|wvp|cld|snw|tci|msk|f?mask|alpha|nd[vw]i)"
    r"(?![a-z\d])"
)


def band_key(name: str) -> str:
    """A name as it is compared: B02, SR_B2 and "band 2" are b2; "Near-IR" is nir."""
    if found := _NUMBERED.search(name.strip().casefold()):
        return f"b{found[1] or found[2]}"
    return colour_of(name) or re.sub(r"[\W_]", "", name.casefold())


def colour_of(name: str) -> str:
    """A key of `COLOUR_NM`, or "". One of several, such as "Red edge 2", has none."""
    words = re.sub(r"[\W_]+", " ", name.casefold()).strip()
    found = (key for key, form in _COLOURS.items() if re.search(rf"\b(?:{form})\b", words))
    colour = next(found, "")
    return "" if colour and re.search(rf"\b(?:{_COLOURS[colour]}) \d\b", words) else colour


def band_numbers(names: Sequence[str]) -> list[int] | None:
    """The number in each name, if all have one of their own."""
    numbers = [int(key[1:]) for key in map(band_key, names) if re.fullmatch(r"b[0-9]{1,4}", key)]
    return numbers if names and len(set(numbers)) == len(names) else None


def are_positions(names: Sequence[str]) -> bool:
    """Whether these are names that software gives, such as "Band 3", rather than a sensor's."""
    return all(_POSITION.fullmatch(name.strip().casefold()) for name in names)


def only_count(names: Sequence[str]) -> bool:
    """Whether the names say no more than the order does."""
    counts = [[*range(first, first + len(names))] for first in (0, 1)]
    return not any(names) or (are_positions(names) and band_numbers(names) in counts)


def not_reflectance(names: Sequence[str], band_count: int) -> np.ndarray:
    """The thermal, quality and index bands that products stack with the rest."""
    found = np.array([bool(_NOT_REFLECTANCE.search(name.casefold())) for name in names], bool)
    return found if np.count_nonzero(~found) >= 2 else np.zeros(band_count, bool)
