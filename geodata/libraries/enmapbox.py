"""EnMAP-Box libraries: vector layers in which a field holds each spectrum as a dictionary."""

from __future__ import annotations

import json
import pickletools  # reads opcodes, runs nothing  # nosec B403
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal, ogr

from ...core.errors import LibraryError
from ...core.feedback import Feedback
from ...core.spectra.library import Library
from ...core.spectra.merge import concatenate
from ..rasters.datasets import checked, gdal_errors
from .labels import name_field
from .limits import FormatError, check_shape
from .material_layer import members
from .units import to_nanometres

_KEYS = ("x", "y", "xUnit", "yUnit", "bbl")
_PICKLE_START = b"\x80"
_NO_PROFILES = "has no field of spectral profiles; to take spectra at its features, use Sample endmembers"


def read_geojson(path: Path, lines: list[str], feedback: Feedback) -> list[Library]:
    try:
        document = json.loads("\n".join(lines))
    except (ValueError, RecursionError) as error:
        raise FormatError(f"is cut short or is not valid JSON ({error}); export it again") from None
    features = document.get("features", [document]) if isinstance(document, dict) else document
    features = [item for item in features if isinstance(item, dict)] if isinstance(features, list) else []
    records = (feature.get("properties", feature) for feature in features)
    parts = _read_records((record for record in records if isinstance(record, dict)), path.stem, feedback)
    if not parts:
        raise FormatError(_NO_PROFILES)
    return parts


def read_geopackage(path: Path, feedback: Feedback) -> list[Library]:
    with gdal_errors(LibraryError, str(path)):
        dataset = checked(gdal.OpenEx(str(path), gdal.OF_VECTOR, allowed_drivers=["GPKG", "SQLite"]))
        layers = [dataset.GetLayer(index) for index in range(dataset.GetLayerCount())]
        layers = [layer for layer in layers if layer.GetName() != "layer_styles"]
        for layer in layers:
            parts = _read_records(map(_record, layer), path.stem, feedback)
            if gdal.GetLastErrorType() >= gdal.CE_Failure:  # a damaged page just ends the features
                raise RuntimeError(gdal.GetLastErrorMsg())
            if parts:
                if len(layers) > 1:
                    feedback.note(f"Of the layers in {path.name}, only “{layer.GetName()}” was read.")
                return parts
    raise FormatError(_NO_PROFILES)


def _record(feature: ogr.Feature) -> dict[str, Any]:
    fields = (feature.GetFieldDefnRef(index) for index in range(feature.GetFieldCount()))
    return {
        field.GetName(): (
            bytes(feature.GetFieldAsBinary(index))
            if field.GetType() == ogr.OFTBinary
            else feature.GetField(index)
        )
        for index, field in enumerate(fields)
        if feature.IsFieldSetAndNotNull(index)
    }


def _read_records(records: Iterable[dict[str, Any]], stem: str, feedback: Feedback) -> list[Library]:
    by_field: dict[str, list[Library]] = {}
    number = size = 0
    for number, record in enumerate(records, start=1):
        feedback.check()
        profiles = {field: profile for field, value in record.items() if (profile := _profile(value))}
        attributes = {
            field: (str(value).strip(),)
            for field, value in record.items()
            if isinstance(value, (str, int, float)) and field not in profiles
        }
        named = name_field(list(attributes))
        name = (attributes[named][0] if named else "") or f"{stem} {number}"
        for field, profile in profiles.items():
            spectra = [_spectrum(one, name, {**attributes, **own}, feedback) for one, own in members(profile)]
            part = concatenate(spectra)
            by_field.setdefault(field, []).append(part)
            size += part.spectra.size
            check_shape(number, size // number)
    if not by_field:
        return []
    field = "profiles" if "profiles" in by_field else next(iter(by_field))
    if len(by_field) > 1:
        feedback.note(f"Of the fields that hold spectra, only “{field}” was read.")
    if len(by_field[field]) < number:
        feedback.warn(f"{number - len(by_field[field])} features with no spectrum were left out.")
    return by_field[field]


def _profile(value: Any) -> dict[str, Any] | None:
    if isinstance(value, bytes) and value.startswith(b"qbjs"):
        raise FormatError(
            "keeps its spectra in Qt's retired binary JSON; export it from EnMAP-Box as GeoJSON"
        )
    try:
        if isinstance(value, bytes) and value.startswith(_PICKLE_START):
            value = _scan_pickle(value)
        elif isinstance(value, (bytes, str)) and value.lstrip()[:1] in ("{", b"{"):
            value = json.loads(value)
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) and isinstance(value.get("y"), list) and value["y"] else None


def _scan_pickle(data: bytes) -> dict[str, Any]:
    """Older versions pickled the dictionary. Its constants are read off; nothing is ever unpickled."""
    profile: dict[str, Any] = {}
    key = ""
    for operation, argument, _ in pickletools.genops(data):
        if "GLOBAL" in operation.name:
            raise FormatError("keeps its spectra as Python objects; export it from EnMAP-Box as GeoJSON")
        if isinstance(argument, str):
            if argument in _KEYS:
                key = argument
            else:
                profile[key] = argument
        elif operation.name == "EMPTY_LIST":
            profile[key] = []
        elif isinstance(profile.get(key), list):
            if operation.name.startswith(("BINFLOAT", "BININT", "LONG1", "NONE")):
                profile[key].append(argument)
            elif operation.name in ("NEWTRUE", "NEWFALSE"):
                profile[key].append(operation.name == "NEWTRUE")
    return profile


def _spectrum(
    profile: dict[str, Any], name: str, attributes: dict[str, tuple[str]], feedback: Feedback
) -> Library:
    def numbers(key: str) -> np.ndarray | None:
        try:
            return (
                np.array(profile[key], dtype=float).reshape(len(profile["y"])) if profile.get(key) else None
            )
        except (TypeError, ValueError, OverflowError):
            raise FormatError(
                f"has no number for each band in “{key}” of the spectrum “{name}”; correct or delete it"
            ) from None

    values, good = np.atleast_2d(np.asarray(numbers("y"))), numbers("bbl")
    if good is not None:
        values[:, good == 0] = np.nan
    wavelengths_nm, fwhm_nm = to_nanometres(
        numbers("x"), str(profile.get("xUnit")), feedback, fwhm=numbers("fwhm")
    )
    return Library((name,), values, wavelengths_nm, fwhm_nm, dict(attributes))
