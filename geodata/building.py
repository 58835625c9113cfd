"""One library from many files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..core.errors import LibraryError, ParameterError
from ..core.feedback import Feedback
from ..core.spectra.library import Library, with_known_wavelengths
from ..core.spectra.merge import concatenate, group_by_bands
from ..core.spectra.resample import match_bands
from ..core.spectra.scale import bright_level, given_scale, guess_scale, is_plausible
from ..core.spectra.selection import listing, select_spectra, take
from .images.supplied import supplied_file, with_wavelengths
from .libraries.limits import MAX_SPECTRA, MAX_VALUES
from .libraries.reading import LIBRARY_SUFFIXES, library_files, read_parts
from .readers.formats import open_whole
from .readers.recognition import with_sensor_bands

_SOLAR_NM = (350, 2500)


class Bands(NamedTuple):
    size: int
    wavelengths_nm: np.ndarray | None
    fwhm_nm: np.ndarray | None
    names: tuple[str, ...]


def library_paths(files: Sequence[str], folder: str = "") -> dict[str, bool]:
    """`files`, then the libraries in `folder` and below, and for each whether it was asked for by name.

    A library is listed once, whichever of its files were given.
    """
    if folder and not Path(folder).is_dir():
        raise ParameterError(f"FOLDER ({folder}) is not a folder; check the path.")
    found = [
        str(path)
        for path in (sorted(Path(folder).rglob("*")) if folder else ())
        if path.suffix.lower() in LIBRARY_SUFFIXES or path.suffix[1:].isdigit()  # old ASD files are numbered
        if path.is_file() and not any(part[0] in ".~" for part in path.relative_to(folder).parts)
    ]
    first: dict[Path, str] = {}
    for path in (*files, *found):
        first.setdefault(Path(library_files(path)[0]).resolve(), path)
    if not first:
        raise ParameterError("No library file was given or found; choose files for INPUT, or another FOLDER.")
    return {path: path in files for path in first.values()}


def build_library(
    paths: Mapping[str, bool],
    *,
    bands: Bands | None = None,
    class_field: str = "",
    select: str = "",
    scale: float | None = None,
    feedback: Feedback,
) -> Library:
    """The chosen spectra of all the files as reflectance, on `bands` or else on the finest among them."""
    parts = _read_all(paths, scale, feedback.part(0, 0.8))

    # Select first, on names alone, so that spectra which are not wanted cost nothing and set no bands.
    owners = np.repeat(np.arange(len(parts)), [len(part.names) for part in parts])
    index = concatenate([replace(part, spectra=np.empty((len(part.names), 0))) for part in parts])
    numbered = replace(index, spectra=np.arange(owners.size)[:, None])
    chosen = select_spectra(numbered, class_field=class_field, select=select, feedback=feedback)
    numbers = chosen.spectra[:, 0]
    groups = group_by_bands(
        replace(
            take(parts[owner], (numbers[owners[numbers] == owner] - np.searchsorted(owners, owner)).tolist()),
            attributes={"row": tuple(map(str, np.flatnonzero(owners[numbers] == owner)))},
        )
        for owner in np.unique(owners[numbers])
    )
    bands = bands or _finest_bands(groups, feedback)
    _check_size(numbers.size, numbers.size * bands.size)
    merged = concatenate([_on_bands(group, bands, feedback) for group in groups])
    spectra = merged.spectra[np.argsort([int(row) for row in merged.attributes["row"]])]
    attributes = {field: values for field, values in chosen.attributes.items() if any(values)}
    if attributes.get("name") == chosen.names:
        del attributes["name"]
    library = replace(merged, names=chosen.names, spectra=spectra, attributes=attributes, scale=1)
    return _without_empty(with_known_wavelengths(library), feedback)


def image_bands(source: str, wavelengths: str, feedback: Feedback) -> tuple[Bands, tuple[str, ...]]:
    """An image's bands and files, without reading its pixels."""
    reader, info = open_whole(source, feedback)
    reader.close()
    info = with_sensor_bands(info, reader.name, feedback)
    if wavelengths:
        info = with_wavelengths(info, wavelengths, (), feedback)
    bands = Bands(reader.band_count, info.wavelengths_nm, info.fwhm_nm, info.names)
    return bands, (*reader.files, supplied_file(wavelengths))


def _read_all(paths: Mapping[str, bool], scale: float | None, feedback: Feedback) -> list[Library]:
    parts, values = [], 0
    for done, (path, named) in enumerate(paths.items()):
        feedback.progress(done / len(paths))
        try:
            found = read_parts(path, feedback=feedback, skip_companions=len(paths) > 1)
        except LibraryError as error:
            if named:
                raise
            feedback.warn(f"Passed over: {error}")  # a folder holds notes and other files too
            continue
        parts += [_as_reflectance(part, Path(path), scale, feedback) for part in found]
        values += sum(part.spectra.size for part in found)
        _check_size(len(parts), values)
    if not parts:
        raise LibraryError("None of the files holds a spectrum; add the files of the materials.")
    return parts


def _check_size(spectra: int, values: int) -> None:
    if spectra > MAX_SPECTRA or values > MAX_VALUES:
        raise LibraryError(
            f"The library would pass the limit of {MAX_SPECTRA:,} spectra and {MAX_VALUES:,} values; "
            "use fewer files, SELECT, or a REFERENCE image with fewer bands."
        )


def _as_reflectance(library: Library, path: Path, given: float | None, feedback: Feedback) -> Library:
    level = bright_level(library.spectra)
    if library.scale and (is_plausible(level, library.scale) or level < library.scale):
        scale = library.scale
    elif given is not None:
        scale = given_scale(given, "LIBRARY_SCALE")
    else:
        scale = guess_scale(level)
        if scale != 1:
            feedback.note(
                f"The values in {path.name} were divided by {scale:g}, a guess from their size; "
                "set LIBRARY_SCALE if that is wrong."
            )
    origin = {"name": library.names, "file": (path.name,) * len(library.names)}
    return replace(
        library, spectra=library.spectra / scale, scale=1, attributes={**origin, **library.attributes}
    )


def _finest_bands(groups: list[Library], feedback: Feedback) -> Bands:
    def merit(group: Library) -> int:
        centres = group.wavelengths_nm
        return (
            -1 if centres is None else np.count_nonzero((centres >= _SOLAR_NM[0]) & (centres <= _SOLAR_NM[1]))
        )

    finest = max(groups, key=merit)
    if len(groups) > 1:
        feedback.note(f"With no REFERENCE image, every spectrum gets the bands of “{finest.names[0]}”.")
    return Bands(finest.spectra.shape[1], finest.wavelengths_nm, finest.fwhm_nm, finest.band_names)


def _on_bands(group: Library, bands: Bands, feedback: Feedback) -> Library:
    count, wavelengths_nm, fwhm_nm, names = bands
    if group.wavelengths_nm is wavelengths_nm and (group.spectra.shape[1], group.band_names) == (
        count,
        names,
    ):
        return group
    feedback.check()
    try:
        return match_bands(group, count, wavelengths_nm, fwhm_nm, band_names=names, feedback=feedback)
    except LibraryError as error:
        if wavelengths_nm is None or group.wavelengths_nm is None:
            lacking = "it has" if group.wavelengths_nm is None else "REFERENCE has"
            raise LibraryError(
                f"“{group.names[0]}” has {group.spectra.shape[1]} bands where {count} are wanted, and "
                f"{lacking} no wavelengths to resample by; use files that have wavelengths, and give "
                "WAVELENGTHS if the image lacks them."
            ) from error
        # There is no overlap, which is reported with the names.
        return replace(
            group,
            spectra=np.full((len(group.names), count), np.nan),
            wavelengths_nm=wavelengths_nm,
            fwhm_nm=fwhm_nm,
            band_names=names,
        )


def _without_empty(library: Library, feedback: Feedback) -> Library:
    empty = np.isnan(library.spectra).all(axis=1)
    if empty.all():
        raise LibraryError(
            "No spectrum has values at the wavelengths of REFERENCE; check both, and their units."
        )
    if empty.any():
        names = listing(library.names[index] for index in np.flatnonzero(empty))
        feedback.warn(f"Spectra with no values at the output's wavelengths were left out: {names}.")
    return take(library, np.flatnonzero(~empty))
