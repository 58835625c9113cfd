"""Which of the estimate's materials each class of the reference stands for."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...core.errors import ParameterError
from ...core.feedback import Feedback
from ..maps.fractions import Fractions, is_shade, quoted
from .names import find, is_anonymous, is_background, is_unlabelled
from .reference import Reference, Truth

Pairs = dict[int, int]  # the index of a class, and that of its band in the estimate, shade included


def pair_up(
    truth: Truth,
    estimate: Fractions,
    reference: Reference,
    misfits: Callable[[], np.ndarray],
    feedback: Feedback,
) -> Pairs:
    """`misfits` gives the squared error between each class and each material, for the best fit."""
    match, pairs = reference.match, _given(reference.pairs, truth, estimate)
    left = [index for index in range(len(truth.names)) if index not in pairs]
    by_name = {index: band for index in left if (band := _band_named(index, truth, estimate)) is not None}
    is_lone = truth.is_measured and len(truth.names) == 1 and left and not by_name
    if (
        is_lone
        and (band := 0 if len(estimate.names) == 1 else find(reference.material, estimate.names)) is not None
    ):
        by_name = {0: band}
    blank = [i for i in left if truth.is_labels and is_unlabelled(truth.names[i]) and i not in by_name]
    left = [index for index in left if index not in blank]
    lack_names = all(is_anonymous(truth.names[index]) for index in left) and not by_name
    is_numbered = None not in [truth.codes[index] for index in left] and not truth.is_measured

    if match == "order" or (
        match == "auto"
        and is_numbered
        and not pairs
        and (lack_names or any(map(is_anonymous, estimate.names)))
    ):
        zero = [index for index in blank if truth.names[index] == "0"]
        first = _first_code(left, zero, truth, estimate, misfits)
        ordered = _in_order(left if first else [*zero, *left], first, truth, estimate)
        if ordered:
            is_sure = match == "order" or len(left) == len(estimate.names) == 1
            _tell_order(ordered, zero, truth, estimate, feedback, is_sure=is_sure)
        pairs.update(ordered)
    elif match == "best-fit":
        pairs.update(_by_fit(left, pairs, truth, estimate, misfits, feedback))
    else:
        pairs.update(by_name)
        if loose := [
            i for i, band in by_name.items() if truth.names[i].casefold() != estimate.names[band].casefold()
        ]:
            feedback.note(f"Paired by name (see PAIRS): {_described(loose, pairs, truth, estimate)}.")
        rest = [index for index in left if index not in pairs]
        if match == "name" and rest:
            raise ParameterError(
                f"The reference's {_classes(truth, rest)} cannot be paired by name with any of "
                f"{quoted(estimate.names)}; set MATCH to auto, order or best-fit, or pair them in PAIRS."
            )
        # Labels often hold classes that the estimate lacks, so once a name pairs, no other is forced to.
        if rest and not truth.is_measured and not (truth.is_labels and pairs):
            pairs.update(_by_fit(rest, pairs, truth, estimate, misfits, feedback))

    if blank := [index for index in unlabelled(truth, estimate) if index not in pairs]:
        feedback.note(f"{_classes(truth, blank)} is taken to mean unlabelled (see PAIRS).")
    unpaired = [index for index in left if index not in pairs]
    if not set(pairs.values()) - {estimate.shade}:
        raise ParameterError(
            f"Nothing in the reference ({_classes(truth, unpaired) or 'no labelled pixel'}) pairs with a "
            f"material of the estimate ({quoted(estimate.materials)}); say which is which in PAIRS, as in "
            f"“{estimate.materials[0]} = {truth.names[unpaired[0]] if unpaired else 1}”."
        )
    return pairs


def unlabelled(truth: Truth, estimate: Fractions) -> list[int]:
    """The classes that say nothing of a place. In a mask of a map's only material, 0 is its absence."""
    blank = [index for index, name in enumerate(truth.names) if truth.is_labels and is_unlabelled(name)]
    is_mask = len(estimate.materials) == 1 and len(truth.names) - len(blank) == 1
    return [index for index in blank if not (is_mask and is_background(truth.names[index]))]


def shade_class(truth: Truth, estimate: Fractions) -> int | None:
    """The class that is named as shade, unless the estimate has that name as a material."""
    for index, name in enumerate(truth.names):
        band = find(name, estimate.names)
        if is_shade(name) if band is None else band == estimate.shade:
            return index
    return None


def _band_named(index: int, truth: Truth, estimate: Fractions) -> int | None:
    name = truth.names[index]
    if is_anonymous(name) and not (name.isdecimal() and name in estimate.names):
        return None
    band = find(name, estimate.names, is_field=truth.is_measured)
    return estimate.shade if band is None and is_shade(name) else band


def _given(text: str, truth: Truth, estimate: Fractions) -> Pairs:
    """Items such as “tree = oak, pine” or “roof = 3”, or the other way round."""
    distinct = list(dict.fromkeys(truth.names))

    def classes(side: str) -> list[int | None]:
        names = [side] if find(side, distinct) is not None else map(str.strip, side.split(","))
        return [index for name in names for index in called(name)]

    def called(name: str) -> Sequence[int | None]:
        """Several codes may share a name."""
        by_code = [index for index, code in enumerate(truth.codes) if str(code) == name]
        found = find(name, distinct)
        by_name = [index for index, other in enumerate(truth.names) if distinct.index(other) == found]
        return by_code or by_name or (None,)

    pairs: dict = {}
    for item in filter(None, map(str.strip, re.split(r"[;\n]", text))):
        sides = [side.strip(' \t"“”') for side in item.split("=", 1)]
        for material, named in (sides, sides[::-1]) if len(sides) == 2 else ():
            band, found = find(material, estimate.names), classes(named)
            if band is not None and None not in found:
                pairs.update(dict.fromkeys(found, band))
                break
        else:
            raise ParameterError(
                f"PAIRS cannot use “{item}”; write “material = class, class; …” with materials among "
                f"{quoted(estimate.names)} and classes among {quoted(truth.names)}."
            )
    return pairs


def _first_code(
    left: list[int], zero: list[int], truth: Truth, estimate: Fractions, misfits: Callable[[], np.ndarray]
) -> int:
    """The code of the first band: 1, or 0 if that is a class, or if the map agrees better with it so."""
    codes = {index: code for index in left if (code := truth.codes[index]) is not None}
    if not codes or max(codes.values()) >= len(estimate.names) or min(codes.values()) < 0:
        return 1
    if 0 in codes.values() or not zero:
        return int(0 not in codes.values())
    errors = misfits() if estimate.shade is None else np.insert(misfits(), estimate.shade, np.nan, axis=1)
    gain = np.nansum([errors[index, code - 1] - errors[index, code] for index, code in codes.items()])
    return 0 if gain > 0 else 1


def _in_order(left: list[int], first: int, truth: Truth, estimate: Fractions) -> Pairs:
    bands = list(range(len(estimate.names)))
    if not truth.is_labels and len(truth.names) < len(bands):
        bands = [band for band in bands if band != estimate.shade]
        if len(truth.names) < len(bands):
            raise ParameterError(
                f"The estimate has {len(bands)} materials and the reference {len(truth.names)}, so they "
                "cannot be paired in order; pair them in PAIRS, or set MATCH to best-fit."
            )
    places = {index: index if (code := truth.codes[index]) is None else code - first for index in left}
    return {index: bands[place] for index, place in places.items() if 0 <= place < len(bands)}


def _tell_order(
    pairs: Pairs, zero: list[int], truth: Truth, estimate: Fractions, feedback: Feedback, *, is_sure: bool
) -> None:
    text = f"Paired in order, not by name: {_described(list(pairs), pairs, truth, estimate)}."
    if zero and zero[0] in pairs:
        text += " Code 0 is taken for a class, as the map agrees better if the codes count from 0."
    elif zero and zero[0] in unlabelled(truth, estimate):
        text += " Code 0 is left out as unlabelled."
    if is_sure:
        feedback.note(text)
    else:
        feedback.warn(f"{text} If that is wrong, pair them in PAIRS; if it is right, set MATCH to order.")


def _by_fit(
    left: list[int],
    taken: Pairs,
    truth: Truth,
    estimate: Fractions,
    misfits: Callable[[], np.ndarray],
    feedback: Feedback,
) -> Pairs:
    pairs: Pairs = {}
    if (shade := shade_class(truth, estimate)) in left:
        left = [index for index in left if index != shade]
        pairs.update({} if estimate.shade is None else {shade: estimate.shade})
    bands = [band for band in range(len(estimate.names)) if band != estimate.shade]
    free = [column for column, band in enumerate(bands) if band not in taken.values()]
    if left and free:
        chosen = linear_sum_assignment(misfits()[np.ix_(left, free)])
        pairs.update({left[row]: bands[free[column]] for row, column in zip(*chosen)})
        tell = feedback.warn if taken else feedback.note  # beside names that agree, it is more of a guess
        tell(f"Paired by best fit (see PAIRS): {_described(list(pairs), pairs, truth, estimate)}.")
    return pairs


def _classes(truth: Truth, indices: list[int]) -> str:
    return quoted([truth.names[index] for index in indices])


def _described(indices: list[int], pairs: Pairs, truth: Truth, estimate: Fractions) -> str:
    return ", ".join(f"“{truth.names[index]}” as “{estimate.names[pairs[index]]}”" for index in indices)
