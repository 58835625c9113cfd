"""Deciding which bands and pixels of an image to use, and telling the user why."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core.errors import ImageError, ParameterError
from ...core.feedback import Feedback
from ...core.spectra import screening
from ...core.spectra.band_ranges import format_bands, parse_bands
from ...core.spectra.scale import BRIGHTEST
from ...core.spectra.sensors import MOST_BANDS
from ..readers.gaps import Gaps
from ..readers.reader import BandInfo, Reader
from .calibration import Calibration, calibrate
from .mask import Selection
from .pixel_sample import PixelSample, sample_pixels

NOT_THE_GROUND = "see cirrus, water vapour or heat, and not the ground"


@dataclass(frozen=True)
class Findings:
    bands: np.ndarray
    gaps: Gaps
    calibration: Calibration
    stored: np.ndarray  # the sampled pixels


def wanted_bands(reader: Reader, info: BandInfo, exclude_bands: str, feedback: Feedback) -> np.ndarray:
    """The bands that neither the file nor the user rules out."""
    if reader.band_count < 2:
        raise ImageError(f"'{reader.name}' has only one band; choose the hyperspectral image.")
    if info.flagged.all():
        raise ImageError(f"'{reader.name}' marks every band as bad; correct its bad-band list (bbl).")
    excluded = parse_bands(exclude_bands, reader.band_count, info.wavelengths_nm)
    if np.count_nonzero(~excluded & ~info.unusable & ~info.atmospheric) < 2:
        raise ParameterError(
            "EXCLUDE_BANDS and the image's bad bands leave fewer than two bands; exclude fewer."
        )
    bands = _without(np.arange(reader.band_count), info.flagged, "the file marks as bad", feedback)
    bands = _without(bands, excluded[bands], "EXCLUDE_BANDS names", feedback)
    if info.wavelengths_nm is not None:
        bands = _without(bands, np.isnan(info.wavelengths_nm[bands]), "have no wavelength", feedback)
    bands = _without(bands, info.unusable[bands], "are not reflectance by their names", feedback)
    bands = _without(bands, info.atmospheric[bands], NOT_THE_GROUND, feedback)
    _tell_repeats(info, bands, feedback)
    return bands


def _tell_repeats(info: BandInfo, bands: np.ndarray, feedback: Feedback) -> None:
    if info.wavelengths_nm is None:
        return
    wavelengths_nm = info.wavelengths_nm[bands]
    distinct, counts = np.unique(wavelengths_nm, return_counts=True)
    if counts.max() == 1:
        return
    repeated = distinct[counts.argmax()]
    same = bands[wavelengths_nm == repeated][:2]
    first, second = (f"{band + 1}" + (f" ('{info.names[band]}')" if info.names else "") for band in same)
    text = f"Bands {first} and {second} both have the wavelength {repeated:g} nm"
    if len(distinct) > 2 * MOST_BANDS and len(distinct) > 0.9 * len(bands):
        feedback.note(f"{text}, as where two detectors overlap.")
    else:
        feedback.warn(
            f"{text}, so both are fitted with the same library values. Give the right ones in WAVELENGTHS, "
            "or leave out other dates and copies with EXCLUDE_BANDS."
        )


def inspect(
    selection: Selection, info: BandInfo, bands: np.ndarray, gaps: Gaps, feedback: Feedback
) -> Findings:
    reader = selection.reader
    found = sample_pixels(selection, gaps, ~info.unusable, feedback)
    if found.met_fill and not gaps.zero_is_nodata:
        feedback.note("Pixels that hold one value of zero or less in every band are taken as nodata.")
    if fills := _border_fills(found, info, bands, gaps):
        values = " or ".join(f"{value:g}" for value in fills)
        feedback.note(f"Pixels that hold {values} in every band form a border and are taken as nodata.")
        gaps = replace(gaps, fills=fills)
        found = sample_pixels(selection, gaps, ~info.unusable, feedback)
    spectra = gaps.as_nan(found.stored)
    if len(spectra):
        bands = _without(bands, screening.empty_bands(spectra[:, bands]), "are empty or patchy", feedback)
        spectra = spectra[:, bands]
    complete = spectra[~np.isnan(spectra).any(axis=1)]
    if len(bands) < 2 or not len(complete):
        raise _no_pixels(selection)
    if len(complete) < 0.95 * len(spectra):
        patchy = bands[np.isnan(spectra).mean(axis=0) > 0.01]
        which = f"bands {format_bands(patchy)}" if 0 < len(patchy) < len(bands) - 1 else "some bands"
        feedback.warn(
            f"About {1 - len(complete) / len(spectra):.0%} of the pixels lack a value in {which} and are "
            "left as nodata; name those bands in EXCLUDE_BANDS to keep the pixels."
        )
    calibration = calibrate(info, complete, bands, reader.dtype)
    reflectance = calibration.unscaled(complete, bands) / calibration.scale
    wavelengths_nm = None if info.wavelengths_nm is None else info.wavelengths_nm[bands]
    junk = screening.junk_bands(reflectance, screening.band_noise(reflectance), wavelengths_nm)
    opaque = screening.opaque_bands(reflectance, wavelengths_nm)[~junk]
    if np.count_nonzero(~opaque) >= 2:
        bands = _without(bands, junk, "hold only fill or noise", feedback)
        bands = _without(bands, opaque, NOT_THE_GROUND, feedback)
    if not gaps.valid([found.stored.T[bands, None]]).any():
        raise _no_pixels(selection)
    return Findings(bands, gaps, calibration, found.stored)


def _border_fills(found: PixelSample, info: BandInfo, bands: np.ndarray, gaps: Gaps) -> tuple[float, ...]:
    """Values of flat spectra on the edge that cannot be real: too bright, or free of the image's noise."""
    values, counts = np.unique(found.border_values[found.border_values > 0], return_counts=True)
    values = values[counts >= 3]  # fewer may be a glint
    if not len(values):
        return ()
    spectra = gaps.as_nan(found.stored[:, bands])
    spectra = spectra[np.isnan(screening.flat_values(spectra))]
    if not len(spectra):
        return tuple(values[values >= 32767].tolist())
    gapless = ~screening.empty_bands(spectra)
    spectra = spectra[:, gapless][~np.isnan(spectra[:, gapless]).any(axis=1)]
    scale = calibrate(info, spectra, bands[gapless], found.stored.dtype).scale if spectra.size else np.inf
    if not screening.is_measured(screening.band_noise(spectra) / scale):
        values = values[values > BRIGHTEST * scale]
    return tuple(values.tolist())


def _without(bands: np.ndarray, dropped: np.ndarray, reason: str, feedback: Feedback) -> np.ndarray:
    if dropped.any():
        feedback.note(f"Left out the bands that {reason}: {format_bands(bands[dropped])}.")
    return bands[~dropped]


def _no_pixels(selection: Selection) -> ImageError:
    whole = selection.bits is None and selection.area[2:] == selection.reader.grid.shape
    place, fix = (
        ("", "another image") if whole else (" inside EXTENT and MASK and clear of clouds", "another area")
    )
    return ImageError(
        f"'{selection.reader.name}' has no valid pixel{place}, only nodata or constant fill; check the "
        f"layer's nodata values, or choose {fix}."
    )
