"""Sentinel-2: ten-thousandths, to which 1000 has been added since processing baseline 04.00 of 2022."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....core.spectra.band_names import band_key
from ....core.spectra.conventions import SENTINEL_2
from ..reader import BandInfo
from .companions import above, text_of

# As GDAL's driver hands them on, to every copy too. Keys are `plain`.
_OFFSET_ITEMS = ("boaaddoffset", "radioaddoffset")
_BAND_IDS = ("b1", "b2", "b3", "b4", "b5", "b6", "b7", "b8", "b8a", "b9", "b10", "b11", "b12")
_PRODUCT_XML = ("MTD_MSIL2A.xml", "MTD_MSIL1C.xml")
_BASELINES_WITH_OFFSET = (4, 90)  # 99.99 only says that a user ran Sen2Cor


def with_items(info: BandInfo, on_bands: list[dict[str, str]], shared: dict[str, str]) -> BandInfo:
    """By the metadata items of each band and of the dataset."""
    stated = [items[key] for items in (*on_bands, shared) for key in _OFFSET_ITEMS if key in items]
    is_product = shared.get("producttype", "").startswith("S2MSI") or "boaquantificationvalue" in shared
    try:
        if stated:
            offset = float(stated[0])
        else:  # older GDAL passes on no offset, so a copy has only its baseline to go by
            baseline = float(shared.get("processingbaseline", "") if is_product else "")
            offset = SENTINEL_2.offset * (_BASELINES_WITH_OFFSET[0] <= baseline < _BASELINES_WITH_OFFSET[1])
    except ValueError:  # neither is stated
        return info
    return info if info.offset.any() else _declared(info, np.full(len(info.gain), offset), SENTINEL_2.scale)


def with_safe(info: BandInfo, path: str, files: Sequence[str]) -> BandInfo:
    """By what the product's XML lists, if it is among the raster's `files` or around the band at `path`."""
    own = [file for file in files if os.path.basename(file) in _PRODUCT_XML]
    around = [] if info.declares_scale else [file for name in _PRODUCT_XML for file in above(path, name)]
    text = "".join(map(text_of, (own or around)[:1]))
    scale = re.search(r"<(?:\w*BOA_)?QUANTIFICATION_VALUE[^>]*>\s*([1-9][\d.]*)\s*<", text)
    listed = re.findall(r"<(?:BOA|RADIO)_ADD_OFFSET ([^>]*)>\s*([-+]?\d+\.?\d*)\s*<", text)
    if not (scale or listed or "</PROCESSING_BASELINE>" in text):
        return info
    by_band = {"".join(re.findall(r"\d+", attributes)): float(value) for attributes, value in listed}
    by_key = {key: by_band.get(str(number)) for number, key in enumerate(_BAND_IDS)}
    keys = map(band_key, info.names if own and info.names else [os.path.basename(path)] * len(info.gain))
    usual = float(listed[0][1]) if listed else 0.0
    offsets = np.array([usual if by_key.get(key) is None else by_key[key] for key in keys])
    return _declared(info, offsets, float(scale[1]) if scale else SENTINEL_2.scale)


def may_have_offset(file_name: str) -> bool:
    """False for an early baseline and for harmonised products. A date says nothing: all were reprocessed."""
    return not re.search(r"_N0[0-3]\d\d_|HLS\.?[LS]30|(?i:harmoni[sz]ed)", file_name)


def _declared(info: BandInfo, offsets: np.ndarray, scale: float) -> BandInfo:
    return replace(info, gain=np.ones(len(offsets)), offset=offsets, scale_factor=scale)
