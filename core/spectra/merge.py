"""Several libraries made into one."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .library import Library


def concatenate(libraries: Sequence[Library]) -> Library:
    """One library from several with the same bands and scale. A missing attribute is left empty."""
    fields = dict.fromkeys(field for library in libraries for field in library.attributes)
    return replace(
        libraries[0],
        names=tuple(name for library in libraries for name in library.names),
        spectra=np.concatenate([library.spectra for library in libraries]),
        attributes={
            field: tuple(
                value for part in libraries for value in part.attributes.get(field, ("",) * len(part.names))
            )
            for field in fields
        },
    )


def group_by_bands(libraries: Iterable[Library]) -> list[Library]:
    """One library for each distinct set of bands, in order of first appearance."""
    groups: dict[object, list[Library]] = {}
    for library in libraries:
        wavelengths_nm = library.wavelengths_nm
        bands = library.spectra.shape[1] if wavelengths_nm is None else wavelengths_nm.round(2).tobytes()
        groups.setdefault((bands, library.band_names, library.scale), []).append(library)
    return [group[0] if len(group) == 1 else concatenate(group) for group in groups.values()]


def mean_per_material(library: Library) -> Library:
    """One spectrum for each material. It keeps their median height, and attributes on which they agree."""
    names = np.array(library.names)
    members = [np.flatnonzero(names == material) for material in library.materials]
    means = [np.ma.masked_invalid(library.spectra[rows]).mean(axis=0).filled(np.nan) for rows in members]
    shared = {
        field: tuple(_shared(field, [values[row] for row in rows]) for rows in members)
        for field, values in library.attributes.items()
    }
    attributes = {field: values for field, values in shared.items() if any(values)}
    return replace(library, names=library.materials, spectra=np.array(means), attributes=attributes)


def _shared(field: str, values: list[str]) -> str:
    if len(set(values)) == 1:
        return values[0]
    if field == "height_m":
        with suppress(ValueError):
            return f"{np.median([float(value) for value in values if value]):.6g}"
    return ""
