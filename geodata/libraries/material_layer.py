"""A library as a map layer with a row for each material, so that one edit renames or deletes a material.

`profiles` holds the material's mean as EnMAP-Box does. The same dictionary lists the single spectra under
`members`, each with its `y` and its own attributes.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ...core.spectra.library import Library
from .limits import FormatError

_MEMBERS = "members"


def as_profile(material: Library) -> str:
    """The `profiles` cell of a material's spectra."""
    good = np.isfinite(material.spectra).any(axis=0)
    profile: dict[str, Any] = {"y": _listed(material.spectra.mean(axis=0)), "bbl": good.astype(int).tolist()}
    if material.wavelengths_nm is not None:
        profile.update(x=_listed(material.wavelengths_nm), xUnit="nm")
    if material.fwhm_nm is not None:
        profile["fwhm"] = _listed(material.fwhm_nm)
    profile[_MEMBERS] = [
        {"y": _listed(spectrum), **{field: values[index] for field, values in material.attributes.items()}}
        for index, spectrum in enumerate(material.spectra)
    ]
    return json.dumps(profile, separators=(",", ":"))


def members(profile: dict[str, Any]) -> Iterator[tuple[dict[str, Any], dict[str, tuple[str]]]]:
    """Each single spectrum of a profile, with the attributes that it has beyond its row's."""
    listed = profile.get(_MEMBERS, [{"y": profile["y"]}])
    if not (isinstance(listed, list) and listed and all(_is_member(member, profile) for member in listed)):
        raise FormatError("has a damaged cell in “profiles”; undo the edit, or delete that row")
    for member in listed:
        yield {**profile, "y": member["y"]}, {key: (str(member[key]),) for key in member if key != "y"}


def _is_member(member: object, profile: dict[str, Any]) -> bool:
    return isinstance(member, dict) and isinstance(y := member.get("y"), list) and len(y) == len(profile["y"])


def _listed(values: Iterable[float]) -> list[float | None]:
    return [float(f"{value:.7g}") if np.isfinite(value) else None for value in values]
