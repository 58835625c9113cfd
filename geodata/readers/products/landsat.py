"""Landsat Collection 2: a GeoTIFF for each band, whose scale and offset are in the MTL file beside it."""

from __future__ import annotations

import math
import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....core.spectra.band_names import band_key
from ..reader import BandInfo
from .companions import companions, text_of

_LEVEL = re.compile(r"L[COTE]0\d_(?:L([12])|CU|AK|HI)", re.IGNORECASE)
# A Level-2 file repeats the items of its Level-1 source under the same names.
_GROUPS = {"2": "LEVEL2_SURFACE_REFLECTANCE_PARAMETERS", "1": "LEVEL1_RADIOMETRIC_RESCALING"}


def with_mtl(info: BandInfo, path: str) -> BandInfo:
    """`path` is one band of a product, or a stack named after it whose bands are named too."""
    product = _LEVEL.search(os.path.basename(path))
    mtl = companions([path], r"_MTL\.(txt|xml|json)$") if product else []
    if product is None or not mtl:
        return info
    level, text = product[1] or "2", text_of(mtl[0])
    group = "".join(text.split(_GROUPS[level])[1:2])
    numbers = [band_key(name)[1:] for name in info.names or [Path(path).stem] * len(info.gain)]
    gain, offset = (
        np.array([_item(group, f"REFLECTANCE_{kind}_BAND_{number}") for number in numbers])
        for kind in ("MULT", "ADD")
    )
    # Level 1 is reflectance at the top of the atmosphere, under a sun at the zenith.
    sun = math.sin(math.radians(_item(text, "SUN_ELEVATION"))) if level == "1" else 1.0
    known = np.isfinite(gain + offset)
    if not (known.any() and (known | info.unusable).all() and sun > 0):
        return info
    return replace(info, gain=np.where(known, gain / sun, 1), offset=np.where(known, offset / sun, 0))


def _item(text: str, key: str) -> float:
    found = re.search(rf'{re.escape(key)}"?\s*[=>:]\s*"?(-?\d+\.?\d*(?:[eE][-+]?\d+)?)', text)
    return float(found[1]) if found else math.nan
