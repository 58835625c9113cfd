"""Radiance, where an image's name, metadata or spectra give it away."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence

import numpy as np

from ...core.spectra.radiance import has_absorptions
from ..readers.reader import BandInfo

_WORD = re.compile(r"(?<!ir)radiance|(?<![a-z])(?:rdn|rad)(?![a-z])|w\W.{0,16}\bsr\b", re.IGNORECASE)
_UNIT = re.compile(r"w.*(?:sr|ster)", re.IGNORECASE)  # W m-2 sr-1 µm-1, in any spelling
# PlanetScope and RapidEye, EnMAP and DESIS, and Hyperion.
_PRODUCT = re.compile(r"_[13][AB]_Analytic|L1[BC]-DT|EO1H\w{18}", re.IGNORECASE)
_LANDSAT_LEVEL_1 = re.compile(r"L[COTE]0\d_L1[TG][PTS]_")
# Corrected files keep the name and description of their source, and add to them.
_CORRECTED = re.compile(
    r"refl|rfl|flaash|quac|atcor|atm|"
    r"_sr(?![a-z])|(?<![a-z])(?:ref|boa|toar|toa(?!.rad)|l2[a-d]?|corr(?:ected)?)(?![a-z])",
    re.IGNORECASE,
)


def sign_of_radiance(files: Sequence[str], info: BandInfo, stored: np.ndarray, bands: np.ndarray) -> str:
    """A phrase that says why the `stored` spectra (pixels, all bands) seem to be radiance, or ""."""
    names = [os.path.basename(path) for path in files]
    if unit := next(filter(_UNIT.search, info.units), ""):
        return f"its unit is {unit}"
    if has_absorptions(stored[:, bands], None if info.wavelengths_nm is None else info.wavelengths_nm[bands]):
        return "its spectra have the absorptions of oxygen and water vapour"
    if _CORRECTED.search(" ".join([*names, info.description, *info.names[:1]])):
        return ""
    is_raw = np.nanmedian(stored[:, bands]) > 2  # or someone has converted it under the same name
    if is_raw and not info.declares_scale and any(map(_LANDSAT_LEVEL_1.search, names)):
        return "it is Landsat Level 1, without the MTL file that converts it"
    if name := next((one for one in names if _WORD.search(one) or (is_raw and _PRODUCT.search(one))), ""):
        return f"the name '{name}' is that of a radiance product"
    return "its metadata says so" if _WORD.search(" ".join([info.description, *info.names[:1]])) else ""
