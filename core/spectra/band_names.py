"""What the name of a band says: its number, its colour, or that it is not reflectance."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

_SENSOR_NUMBER = re.compile(r"(?:^|[\W_])b[\W_]*0*(\d{1,4})(?:[ _]?(a))?(?![a-z\d])")
_NUMBER = re.compile(r"(?:(?:^|[\W_])(?:band|ch|channel)[\W_]*|^(?=\d+a?$))0*(\d{1,4})(a)?(?![a-z\d])")
_POSITION = re.compile(r"(?:band|ch|channel|layer|)[\W_]*\d+(?:\s*\(.*)?")
_COLOURS = {  # patterns for whole words, where digits are words of their own
    "swir1": r"(?:swir|short ?wave (?:ir|infra ?red)) (?:1|16)",
    "swir2": r"(?:swir|short ?wave (?:ir|infra ?red)) (?:2|22)",
    "rededge": r"red ?edge|re|reg",
    "nir": r"nir|near ?(?:ir|infra ?red)",
    "coastal": r"coastal(?: ?blue| ?aerosol)?|(?:ultra|deep) ?blue",
    "blue": r"blue|^b$",
    "green": r"green|gre|^g$",
    "yellow": r"yellow",
    "red": r"red|^r$",
}
# What tells apart a sensor's bands of one colour: Green I, NIR narrow, Red edge 2, nir08, Blue-444.
_VARIANT = r"\d|0[89]|[4-9]\d\d|i{1,3}|narrow|broad|wide"
_COLOUR = re.compile(
    r"\b(?:(?P<before>narrow|broad|wide) )?(?:"
    + "|".join(f"(?P<{colour}>{form})" for colour, form in _COLOURS.items())
    + rf")(?: (?P<after>{_VARIANT}))?\b"
)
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
_OTHER_QUANTITIES = {
    "heat": r"lwir|thermal|tirs?|st|lst|bt|temperature",
    "quality": r"qa|qc|bqa|qai|quality|flags?|scl|classification|(?:c?f|data)?mask|msk|udm|alpha|radsat|state"
    r"|footprint|uncert[a-z]*|std(?:dev)?|count",
    "atmosphere": r"clouds?|cld(?:prb)?|clm|clp|snw|aot|aod|wvp|opacity",
    "geometry": r"[a-z]*(?:zenith|azim|angle)[a-z]*|[sv][za]a|raa|[sv]zen|raz|lat|lon|latitude|longitude",
    "terrain": r"dem|n?dsm|dtm|chm|elevation|height|slope|aspect",
    "derived": r"tci|[a-z]?nd[a-z]{1,2}i|ndre|evi|[a-z]?savi|nbr",
}
_NOT_REFLECTANCE = re.compile(rf"(?<![a-z])(?:{'|'.join(_OTHER_QUANTITIES.values())})(?![a-z])")
_OF_THE_AIR = re.compile(r"cirrus|water ?vapou?r")


def band_key(name: str) -> str:
    """A name as it is compared: B02, SR_B2 and "band 2" are b2; "Near-IR" is nir; "Green I" is greeni."""
    text = name.strip().casefold()
    if found := _SENSOR_NUMBER.findall(text)[-1:] or _NUMBER.findall(text):  # a file's name ends in its band
        return f"b{''.join(found[0])}"
    return "".join(_colour(name)) or re.sub(r"[\W_]", "", text)


def colour_of(name: str) -> str:
    """A key of `COLOUR_NM`, or "". One of several, such as "Red edge 2" or "Green I", has none."""
    colour, variant = _colour(name)
    return colour if not variant or re.fullmatch(r"\d{3}", variant) else ""


def _colour(name: str) -> tuple[str, str]:
    """The last colour in a name, and its variant."""
    words = " ".join(re.findall(r"[^\W\d_]+|\d+", name.casefold()))
    for found in [*_COLOUR.finditer(words)][-1:]:
        return next(filter(found.group, _COLOURS)), found["after"] or found["before"] or ""
    return "", ""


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
    """The thermal, quality, angle and index bands that products stack with the rest."""
    found = np.array([bool(_NOT_REFLECTANCE.search(part)) for part in _own_words(names)], bool)
    return found if np.count_nonzero(~found) >= 2 else np.zeros(band_count, bool)


def named_for_the_air(names: Sequence[str]) -> np.ndarray:
    return np.array([bool(_OF_THE_AIR.search(part)) for part in _own_words(names)], bool)


def _own_words(names: Sequence[str]) -> list[str]:
    """Each name without the words that most have, such as those of the file "cloud_free_B02.tif"."""
    words = [re.findall(r"[^\W_]+", name.casefold()) for name in names]
    counts = Counter(word for own in words for word in set(own))
    # A product may have two angles and several masks for each band, but never most of its layers of one.
    return [" ".join(word for word in own if counts[word] < 0.75 * len(names)) for own in words]
