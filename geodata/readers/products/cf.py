"""Cubes that describe themselves by the CF conventions, as AVIRIS-3's and AVIRIS-NG's netCDF files do."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ....core.feedback import Feedback
from ....core.spectra.band_names import band_key, colour_of, not_reflectance
from ..metadata import numbers, plain
from ..reader import BandInfo, Reader
from ..wavelengths import from_descriptions, to_nanometres
from .arrays import ArrayReader, Lists, Part, described
from .cf_grid import coordinate, placed
from .container import Container, Variable

# Names are `plain`.
_AXES = {
    "x": r"x|x(dim|c)|nx|lon|longitude|gridlongitude|easting|projectionxcoordinate|(a?cross|x)track|"
    r"n?(samples?|col(umn)?s?)|pixelsperline|width",
    "y": r"y|y(dim|c)|ny|lat|latitude|gridlatitude|northing|projectionycoordinate|(down|along)track|"
    r"n?(lines?|rows?)|numberoflines|height",
}
_WAVELENGTH = re.compile(
    r"(cent(er|re|ral)|radiation|sensorbandcentralradiation)?wavelength\w*|wvl|wl|lambda"
)
_BAND = re.compile(rf"n?(bands?|channels?)|spectral|{_WAVELENGTH.pattern}")


def open_cf(container: Container, cube: Variable, feedback: Feedback) -> tuple[Reader, BandInfo]:
    reader, info = open_unplaced(container, cube, feedback)
    return placed(reader, feedback), info


def open_unplaced(container: Container, cube: Variable, feedback: Feedback) -> tuple[ArrayReader, BandInfo]:
    axis = _wavelength_variable(container, cube)
    axes = _axes(container, cube, axis, feedback)
    reader = ArrayReader(container, [Part(cube, axes)])
    dimension = cube.dimensions[axes.index("b")]
    labels = coordinate(container, cube, axes.index("b"))
    lists = band_lists(container, axis) if axis else _attribute_lists(container, cube)
    if not len(lists.wavelengths) and labels and labels.dtype is not None and _BAND.fullmatch(dimension):
        lists = band_lists(container, labels)  # band numbers are not taken for wavelengths
    info = described(reader, lists, feedback)
    return reader, _named(info, container.texts(labels) if labels and labels.dtype is None else [], feedback)


def open_planes(container: Container, feedback: Feedback) -> tuple[Reader, BandInfo] | None:
    """A cube with a variable for each band, as GDAL, ACOLITE and xarray write; None if there is none."""
    parts = [
        Part(variable, axes)
        for variable in container.variables
        if variable.dtype is not None
        and _is_band(variable)
        and sorted((axes := _spatial_axes(container, variable)).replace(".", "")) == [*"xy"]
    ]
    names = [part.variable.path.rpartition("/")[2] for part in parts]
    parts = [part for part, other in zip(parts, not_reflectance(names, len(names))) if not other]
    parts = [part for part in parts if part.variable.name.startswith("rhos")] or parts  # surface reflectance
    listed = [part for part in parts if _has_wavelength(part.variable)]
    parts = listed if len(listed) >= 2 else parts
    if len(parts) < 2:
        return None
    reader = ArrayReader(container, parts)
    lists = [_attribute_lists(container, part.variable, shared=False) for part in parts]
    wavelengths, widths, good = (np.concatenate([one[field] for one in lists]) for field in range(3))
    if len(set(wavelengths)) < len(wavelengths):
        raise container.refusal("several of its variables have the same wavelength")
    info = described(reader, Lists(wavelengths, widths, good, lists[0].unit), feedback)
    names = [part.variable.path.rpartition("/")[2] for part in parts]
    return placed(reader, feedback), _named(info, names, feedback)


def band_lists(container: Container, axis: Variable) -> Lists:
    """From the variable of the wavelengths and those beside it."""
    widths = container.find("fwhm", "bandwidth", under=axis.group) or container.find("fwhm")
    return Lists(
        container.values(axis).ravel(),
        container.values(widths).ravel(),
        container.values(container.find("goodwavelengths", "bbl")).ravel(),
        axis.attributes.get("units", ""),
    )


def _attribute_lists(container: Container, variable: Variable, *, shared: bool = True) -> Lists:
    items = {**(container.attributes[""] if shared else {}), **variable.attributes}

    def first(*keys: str) -> str:
        return next((items[key] for key in keys if key in items), "")

    return Lists(
        numbers(first("wavelength", "wavelengths", "radiationwavelength")),
        numbers(first("fwhm", "bandwidth")),
        numbers(first("goodwavelengths", "bbl")),
        first("wavelengthunits", "wavelengthunit", "wavelengthsunits", "radiationwavelengthunit"),
    )


def _named(info: BandInfo, names: list[str], feedback: Feedback) -> BandInfo:
    if info.wavelengths_nm is None and (found := from_descriptions(names)):
        info = replace(info, wavelengths_nm=to_nanometres(*found, None, feedback)[0])
    return replace(info, names=tuple(names))


def _is_band(variable: Variable) -> bool:
    name = variable.path.rpartition("/")[2]
    is_named = re.fullmatch(r"b\d+a?|(rededge|nir|green)(\d+|i+|narrow|broad)", band_key(name))
    return bool(
        is_named or colour_of(name) or re.fullmatch(r"rhos\d+", variable.name) or _has_wavelength(variable)
    )


def _has_wavelength(variable: Variable) -> bool:
    return bool((variable.listed("wavelength", "radiationwavelength") > 0).any())


def _wavelength_variable(container: Container, cube: Variable) -> Variable | None:
    """One on a dimension of the cube comes before one that merely has the right length."""
    listed = [
        variable
        for variable in container.variables
        if variable.dtype is not None
        and variable.shape
        and max(variable.shape) == np.prod(variable.shape)
        and (_WAVELENGTH.fullmatch(variable.name) or _WAVELENGTH.fullmatch(_standard_name(variable)))
    ]
    shared = [
        variable for variable in listed if set(filter(None, variable.dimensions)) & set(cube.dimensions)
    ]
    fitting = [variable for variable in listed if max(variable.shape) in cube.shape]
    nearest = sorted(shared or fitting or listed, key=lambda variable: variable.group != cube.group)
    return next(iter(nearest), None)


def _standard_name(variable: Variable | None) -> str:
    return plain(variable.attributes.get("standardname", "")) if variable else ""


def _spatial_axes(container: Container, variable: Variable) -> str:
    """A letter for each dimension: x, y, "." for another of size 1, or "?"."""
    letters = ""
    for index, (name, size) in enumerate(zip(variable.dimensions, variable.shape)):
        values = coordinate(container, variable, index)
        says = (values.attributes.get("axis", "").lower() if values else "", _standard_name(values), name)
        found = (axis for text in says for axis, form in _AXES.items() if re.fullmatch(form, text))
        letters += next(found, "." if size == 1 else "?")
    return letters


def _axes(container: Container, cube: Variable, wavelengths: Variable | None, feedback: Feedback) -> str:
    axes = _spatial_axes(container, cube)
    others = [index for index, letter in enumerate(axes) if letter == "?"]
    listed = wavelengths.dimensions if wavelengths else ()
    bands = [
        index
        for index in others
        if (name := cube.dimensions[index]) and (_BAND.fullmatch(name) or name in listed)
    ]
    if len(others) == 1:
        bands = others
    elif not bands and wavelengths and len(others) == 3:
        # Without names, a length settles the band axis only where no other axis has it.
        bands = [index for index in others if cube.shape[index] == max(wavelengths.shape)]
    if len(bands) == 1:
        axes = f"{axes[: bands[0]]}b{axes[bands[0] + 1 :]}"
        if axes.replace(".", "") in ("b??", "??b"):
            feedback.note(
                "The cube does not say which axis is x and which y, so the rows are taken to come first."
            )
        if axes.replace(".", "") != "?b?":
            for letter in (letter for letter in "yx" if letter not in axes):
                axes = axes.replace("?", letter, 1)
    if sorted(axes.replace(".", "")) != [*"bxy"]:
        sizes = " × ".join(f"{name} {size}".strip() for name, size in zip(cube.dimensions, cube.shape))
        raise container.refusal(
            f"the dimensions of {cube.path} ({sizes}) do not say which are the bands, rows and columns"
        )
    return axes
