"""From stored values to reflectance."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core.errors import ParameterError
from ...core.feedback import Feedback
from ...core.spectra.conventions import Convention, as_given, possible_conventions, stored_offset
from ...core.spectra.scale import BRIGHTEST, bright_level, given_scale, is_plausible
from ...core.spectra.sensors import MOST_BANDS
from ..readers.reader import BandInfo

_OVERSHOOT = 0.35  # of an offset; a whole band that far below zero has had it subtracted already


@dataclass(frozen=True)
class Calibration:
    """Reflectance is (stored * gain + offset) / scale. `gain` is 1 unless the bands differ in theirs."""

    possible: tuple[Convention, ...]  # the first is in use; a library may prefer another
    gain: np.ndarray
    band_offset: np.ndarray  # what each band adds to the convention's offset
    level: float  # the bright level, before the convention
    origin: str  # of the scale: "declared", "guessed" or "given"
    offset_origin: str
    contradicted: str = ""  # what the file declares and the values contradict
    radiance: str = ""  # why the image seems to be radiance, if it does

    @property
    def convention(self) -> Convention:
        return self.possible[0]

    @property
    def scale(self) -> float:
        return self.convention.scale

    @property
    def offset(self) -> np.ndarray:
        return self.band_offset + self.convention.offset

    @property
    def zero_is_fill(self) -> bool:
        """Landsat's and Sentinel-2's offsets keep dark pixels off 0, and their bands' edges differ."""
        return self.convention.offset < 0 and len(self.gain) <= 2 * MOST_BANDS

    @property
    def other_offset(self) -> Convention | None:
        """A reading that is still possible and differs in its offset alone."""
        return next((other for other in self.possible[1:] if other.scale == self.scale), None)

    def unscaled(self, spectra: np.ndarray, bands: np.ndarray) -> np.ndarray:
        return spectra * self.gain[bands].astype(np.float32) + self.offset[bands].astype(np.float32)

    def overridden(self, scale: float | None, offset: float | None) -> Calibration:
        """By IMAGE_SCALE and IMAGE_OFFSET; what is None stays as declared or guessed."""
        if self.origin == "guessed" and self.offset_origin == "guessed":
            possible = as_given(self.possible, self.level, scale, offset)
        else:
            scales = (
                [given_scale(scale, "IMAGE_SCALE", self.level)]
                if scale is not None
                else [one.scale for one in self.possible]
            )
            kept = self.convention.offset
            possible = [
                Convention(one, kept if offset is None else stored_offset(offset, one)) for one in scales
            ]
        if offset is not None and possible[0].reflectance(self.level) <= 0:
            raise ParameterError(
                f"IMAGE_OFFSET is {offset:g}, which makes the image negative: its bright values are about "
                f"{self.level:.5g}. Give 0 if the offset has been applied already."
            )
        return replace(
            self,
            possible=tuple(possible),
            band_offset=self.band_offset * (offset is None),
            origin=self.origin if scale is None else "given",
            offset_origin=self.offset_origin if offset is None else "given",
        )

    def tell(self, feedback: Feedback) -> None:
        """Log the scale and offset in use, and warn if they may be wrong."""
        if self.contradicted and self.origin != "given":
            feedback.note(f"The image declares {self.contradicted}, which its values contradict.")
        if self.radiance:
            feedback.warn(
                f"The image seems to be radiance and not reflectance, as {self.radiance}. Its spectra then "
                "match no field or library spectra, at any scale; use the surface reflectance product, or "
                "correct the image for the atmosphere first."
            )
        tell_scale("image", self.convention, self.origin, self.level, feedback)
        shift, other = self.convention.offset / self.scale, self.other_offset
        if other is not None and shift:
            feedback.warn(
                f"An offset of {shift:g} is added to the image, as in {self.convention.product}, but its "
                "values do not prove it; set IMAGE_OFFSET to 0 if the product is older or harmonised, or "
                f"else to {shift:g}."
            )
        elif other is not None:
            feedback.warn(
                "The image has no dark values, so it may have an offset; set IMAGE_OFFSET to "
                f"{other.offset / other.scale:g} if it is {other.product}, or else to 0."
            )
        elif shift:
            feedback.note(
                f"An offset of {shift:.4g} is added to the image's reflectance, "
                f"{_reason(self.offset_origin, 'IMAGE_OFFSET', self.convention, self.level)}."
            )


def tell_scale(what: str, convention: Convention, origin: str, level: float, feedback: Feedback) -> None:
    """`what` is "image" or "library", and `level` its stored bright level."""
    parameter, scale = f"{what.upper()}_SCALE", convention.scale
    if scale != 1:
        reason = _reason(origin, parameter, convention, level)
        feedback.note(f"The {what}'s values are divided by {scale:g}, {reason}.")
    bright = convention.reflectance(level)
    if bright > BRIGHTEST or (origin == "given" and not is_plausible(level + convention.offset, scale)):
        feedback.warn(
            f"Divided by {scale:g}, the {what}'s bright values are about {bright:.3g}, which is not "
            f"reflectance; check {parameter}."
        )


def _reason(origin: str, parameter: str, convention: Convention, level: float) -> str:
    if origin != "guessed":
        return f"as {parameter} says" if origin == "given" else "as its file declares"
    basis = f"as in {convention.product}, a guess" if convention.product else "a guess"
    return f"{basis} from its bright values of about {level:.5g}; set {parameter} if that is wrong"


def calibrate(info: BandInfo, spectra: np.ndarray, bands: np.ndarray, dtype: np.dtype) -> Calibration:
    """The file's own calibration if it makes reflectance of `spectra` (pixels, `bands`), else a guess."""
    ones, zeros = np.ones(len(info.gain)), np.zeros(len(info.gain))
    possible = tuple(possible_conventions(spectra, dtype, info.expected, info.conceivable))
    guess = Calibration(possible, ones, zeros, bright_level(spectra), "guessed", "guessed")
    unit = float(np.median(info.gain[bands]))
    if not (info.declares_scale and unit > 0 and np.isfinite([info.gain, info.offset]).all()):
        return guess
    gain, offset = info.gain / unit, float(np.median(info.offset[bands])) / unit
    band_offset = info.offset / unit - offset
    values = spectra * gain[bands] + band_offset[bands]
    level = bright_level(values)
    declared = Calibration((), gain, band_offset, level, "declared", "declared")
    # Some files state one scale twice, as a gain and as a factor.
    scales = [float(f"{factor / unit:.10g}") for factor in (info.scale_factor, 1) if factor]
    scales += [info.scale_factor] if info.scale_factor else []
    contradicted = f"a scale of {scales[0]:g}" if scales[0] != 1 else ""
    if offset < 0 and (level + offset <= 0 or _is_applied(offset, values)):
        return replace(guess, contradicted=f"an offset of {offset / scales[0]:.4g}")
    for scale in scales:
        if scale != 1 and is_plausible(level + offset, scale):
            return replace(declared, possible=(Convention(scale, offset),))
    if not offset and not band_offset.any() and (gain == 1).all():
        return replace(guess, contradicted=contradicted)
    plain = [one._replace(offset=offset) for one in possible_conventions(values + offset, dtype)]
    return replace(declared, possible=tuple(plain), origin="guessed", contradicted=contradicted)


def _is_applied(offset: float, spectra: np.ndarray) -> bool:
    """Harmonised copies keep their product's metadata. A spectrometer's junk bands prove nothing."""
    darkest_band = np.median(spectra, axis=0).min()
    return spectra.shape[1] <= MOST_BANDS and darkest_band + offset < _OVERSHOOT * offset
