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

_PRODUCT_ID = re.compile(r"L[COTE]0\d_L([12])\w\w_\d{6}_\d{8}_\d{8}_\d\d_\w\w")
# A Level-2 file repeats the items of its Level-1 source under the same names.
_GROUPS = {"2": "LEVEL2_SURFACE_REFLECTANCE_PARAMETERS", "1": "LEVEL1_RADIOMETRIC_RESCALING"}


def with_mtl(info: BandInfo, path: str) -> BandInfo:
    """`path` is one band of a product, or a stack named after it whose bands are named too."""
    product = _PRODUCT_ID.match(os.path.basename(path))
    beside = [Path(path).with_name(f"{product[0]}_MTL.{kind}") for kind in ("txt", "xml")] if product else []
    mtl = next((file for file in beside if file.is_file()), None)
    if product is None or mtl is None:
        return info
    text = mtl.read_text(encoding="utf-8", errors="replace")
    group = "".join(text.split(_GROUPS[product[1]])[1:2])
    numbers = [band_key(name)[1:] for name in info.names or [Path(path).stem] * len(info.gain)]
    gain, offset = (
        np.array([_item(group, f"REFLECTANCE_{kind}_BAND_{number}") for number in numbers])
        for kind in ("MULT", "ADD")
    )
    # Level 1 is reflectance at the top of the atmosphere, under a sun at the zenith.
    sun = math.sin(math.radians(_item(text, "SUN_ELEVATION"))) if product[1] == "1" else 1.0
    known = np.isfinite(gain + offset)
    if not (known.any() and (known | info.unusable).all() and sun > 0):
        return info
    return replace(info, gain=np.where(known, gain / sun, 1), offset=np.where(known, offset / sun, 0))


def _item(text: str, key: str) -> float:
    found = re.search(rf"{re.escape(key)}\s*[=>]\s*(-?\d+\.?\d*(?:[eE][-+]?\d+)?)", text)
    return float(found[1]) if found else math.nan
