"""Which band of a library is which of an image, where nothing need be resampled.

A pairing holds the library's index for each of the image's bands, or -1.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..errors import LibraryError
from ..feedback import Feedback
from .band_names import COLOUR_NM, are_positions, band_key, band_numbers, colour_of, only_count
from .library import Library
from .sensors import MOST_BANDS, sensor_of

_SAME_BAND = 0.02  # of the wavelength: how far the quoted centres of one broad band differ


def by_any_name(
    library: Library,
    wavelengths_nm: np.ndarray | None,
    names: Sequence[str],
    in_use: np.ndarray,
    feedback: Feedback,
) -> np.ndarray | None:
    """By the names of both sides, or by the names of one and the wavelengths of the other."""
    own = library.band_names or ()
    sensor, other = sensor_of(own), sensor_of(names)
    if sensor and other and sensor != other:  # B5 is red edge in one and near infrared in the next
        raise LibraryError(
            f"The library's bands are named as {sensor.name}'s and the image's as {other.name}'s; use "
            "spectra from the image's sensor, or field spectra with wavelengths."
        )
    if (index := _by_name(own, names, feedback)) is not None:
        return index
    used = np.flatnonzero(in_use)
    if library.wavelengths_nm is not None and names:
        index = _by_colour([names[band] for band in used], library.wavelengths_nm)
    elif wavelengths_nm is not None and own:
        index = by_centre(sensor.axis(own)[0], wavelengths_nm[used]) if sensor else None
        if index is None and (colours := _by_colour(own, wavelengths_nm[used])) is not None:
            index = _inverse(colours, len(used))
    if index is None:
        return None
    feedback.note("Bands were matched by their names on one side and their wavelengths on the other.")
    return _spread(index, in_use)


def _by_name(own: Sequence[str], wanted: Sequence[str], feedback: Feedback) -> np.ndarray | None:
    """None unless both sides name their bands, and mostly alike."""
    if not any(wanted) or only_count(own) or (only_count(wanted) and len(own) != len(wanted)):
        return None
    fewest = min(len(own), len(wanted))
    # Colours come first, as "B4 red" and "B3 red" are one band of two sensors.
    index = max(
        (_same_keys([*map(key, own)], [*map(key, wanted)]) for key in (colour_of, band_key)),
        key=lambda index: np.count_nonzero(index >= 0),
    )
    shared = np.flatnonzero(index >= 0)
    if len(shared) < fewest and (only_count(wanted) or 2 * len(shared) <= fewest):
        return None
    if len(shared) < fewest and len(own) == len(wanted) and (index[shared] == shared).all():
        first = int(index.argmin())
        feedback.warn(
            f"The bands were matched by order, though the image has '{wanted[first]}' where the library has "
            f"'{own[first]}'; check that they are the same band."
        )
        return np.arange(fewest)
    if len(shared) < 2:
        return None
    feedback.note(f"{len(shared)} bands were matched by name.")
    if len(shared) < fewest:
        lacking = _listed([name for name, place in zip(wanted, index) if place < 0])
        feedback.warn(f"The library has no band named {lacking}; check that both name their bands alike.")
    return index


def _same_keys(own: list[str], wanted: list[str]) -> np.ndarray:
    counts = Counter(own), Counter(wanted)
    places = {key: place for place, key in enumerate(own) if key and counts[0][key] == counts[1][key] == 1}
    return np.array([places.get(key, -1) for key in wanted])


def _by_colour(names: Sequence[str], wavelengths_nm: np.ndarray) -> np.ndarray | None:
    """For each name such as Red, the one wavelength of that colour; -1 for names that are no colour."""
    colours = [*map(colour_of, names)]
    index = np.full(len(names), -1)
    for band, colour in enumerate(colours):
        low, high = COLOUR_NM.get(colour, (0, 0))
        inside = np.flatnonzero((wavelengths_nm >= low) & (wavelengths_nm <= high))
        if len(inside) > 1:
            return None
        index[band] = inside[0] if len(inside) else -1
    paired = index[index >= 0]
    return index if 2 <= len(set(paired)) == len(paired) == min(len(names), len(wavelengths_nm)) else None


def _inverse(index: np.ndarray, count: int) -> np.ndarray:
    """The same pairing, seen from the other side, which has `count` bands."""
    other = np.full(count, -1)
    other[index[index >= 0]] = np.flatnonzero(index >= 0)
    return other


def _spread(index: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """A pairing of the `chosen` bands as one of all bands."""
    whole = np.full(len(chosen), -1)
    whole[chosen] = index
    return whole


def by_centre(own_nm: np.ndarray, wanted_nm: np.ndarray) -> np.ndarray | None:
    """Where both sides have the few broad bands of one sensor, whose centres are quoted in many ways."""
    fewest = min(len(own_nm), len(wanted_nm))
    if fewest < 3 or max(len(own_nm), len(wanted_nm)) > MOST_BANDS:
        return None
    apart = np.abs(np.log(wanted_nm[:, None] / own_nm))
    nearest, second = np.sort(apart, axis=1)[:, :2].T
    index = np.where((nearest <= _SAME_BAND) & (second > 2.5 * nearest), apart.argmin(axis=1), -1)
    paired = index[index >= 0]
    return index if len(set(paired)) == len(paired) == fewest else None


def by_order(
    library: Library, names: Sequence[str], choices: Sequence[np.ndarray], feedback: Feedback
) -> np.ndarray:
    """`choices` mark all the image's bands, then smaller sets of them that a library may be made for."""
    count, size = len(choices[0]), library.spectra.shape[1]
    numbers = band_numbers(library.band_names or ())
    if numbers and size != count and max(numbers) == count and min(numbers) > 0:
        feedback.note("The library's bands were placed by their numbers.")
        return _inverse(np.array(numbers) - 1, count)
    own, filled = np.arange(size), np.isfinite(library.spectra).any(axis=0)
    if numbers and numbers != sorted(numbers):
        own = _in_uncertain_order(library.band_names, numbers, feedback)
    lacking = "library" if library.wavelengths_nm is None else "image"
    for chosen in choices:
        for kept in (own, own[filled[own]]):
            if len(kept) == chosen.sum():
                feedback.note(
                    f"The {lacking} has no wavelengths, so the {len(kept)} bands were matched by order."
                )
                return _spread(kept, chosen)
    in_use = f" ({choices[-1].sum()} in use)" if not choices[-1].all() else ""
    named = ""
    if any(names) and library.band_names:
        named = f" Their names do not match either: {_listed(names)} against {_listed(library.band_names)}."
    fix = "give the library wavelengths" if lacking == "library" else "set WAVELENGTHS"
    raise LibraryError(
        f"The image has {count} bands{in_use} and the library {size}, and the {lacking} has no wavelengths "
        f"to match them by; use a library with the image's bands, or {fix}.{named}"
    )


def _in_uncertain_order(names: Sequence[str], numbers: list[int], feedback: Feedback) -> np.ndarray:
    """Names of a sensor's bands keep their order, unless it is that of the alphabet: B1, B10, B2."""
    by_number = are_positions(names) or list(names) == sorted(names)
    feedback.warn(
        f"The library lists its bands as {_listed(names)}, and the image has no such names, so they are "
        f"taken {'by their numbers' if by_number else 'as listed'}; check that this is the image's order."
    )
    return np.argsort(numbers) if by_number else np.arange(len(names))


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:13]) + ", …" * (len(names) > 13)
