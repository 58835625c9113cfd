"""Which of the estimate's materials each class of the reference stands for."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...core.errors import ParameterError
from ...core.feedback import Feedback
from ..maps.fractions import Fractions, is_shade, quoted
from .names import find, is_anonymous, is_unlabelled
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
    if truth.is_labels:
        blank = [index for index in left if is_unlabelled(truth.names[index]) and index not in by_name]
        if blank:
            feedback.note(f"{_classes(truth, blank)} is taken to mean unlabelled (see PAIRS).")
        left = [index for index in left if index not in blank]
    lack_names = all(is_anonymous(truth.names[index]) for index in left) and not by_name
    is_numbered = None not in [truth.codes[index] for index in left] and not truth.is_measured

    if match == "order" or (
        match == "auto"
        and is_numbered
        and not pairs
        and (lack_names or any(map(is_anonymous, estimate.names)))
    ):
        pairs.update(_in_order(left, truth, estimate, feedback))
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

    unpaired = [index for index in left if index not in pairs]
    if not set(pairs.values()) - {estimate.shade}:
        raise ParameterError(
            f"Nothing in the reference ({_classes(truth, unpaired) or 'no labelled pixel'}) pairs with a "
            f"material of the estimate ({quoted(estimate.materials)}); say which is which in PAIRS, as in "
            f"“{estimate.materials[0]} = {truth.names[unpaired[0]] if unpaired else 1}”."
        )
    return pairs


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

    def classes(side: str) -> list[int | None]:
        codes = [str(code) for code in truth.codes]
        names = [side] if find(side, truth.names) is not None else map(str.strip, side.split(","))
        return [codes.index(name) if name in codes else find(name, truth.names) for name in names]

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


def _in_order(left: list[int], truth: Truth, estimate: Fractions, feedback: Feedback) -> Pairs:
    bands = list(range(len(estimate.names)))
    if not truth.is_labels and len(truth.names) < len(bands):
        bands = [band for band in bands if band != estimate.shade]
        if len(truth.names) < len(bands):
            raise ParameterError(
                f"The estimate has {len(bands)} materials and the reference {len(truth.names)}, so they "
                "cannot be paired in order; pair them in PAIRS, or set MATCH to best-fit."
            )
    places = {index: index if (code := truth.codes[index]) is None else code - 1 for index in left}
    pairs = {index: bands[place] for index, place in places.items() if 0 <= place < len(bands)}
    if pairs:
        feedback.note(f"Paired in order (see MATCH): {_described(list(pairs), pairs, truth, estimate)}.")
    return pairs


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
