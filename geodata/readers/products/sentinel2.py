"""Sentinel-2: ten-thousandths, to which 1000 has been added since processing baseline 04.00 of 2022."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....core.spectra.conventions import SENTINEL_2
from ..reader import BandInfo

# As GDAL's driver hands them on, to every copy too. Keys are `plain`.
_OFFSET_ITEMS = ("boaaddoffset", "radioaddoffset")
_BAND_FILE = re.compile(r"T\d\d[A-Z]{3}_\d{8}T\d{6}_B(\d\d|8A)")
_FIRST_WITH_OFFSET = 4.0
_DEPTH = 5  # of a band's file in the SAFE folder: GRANULE/<tile>/IMG_DATA/R10m


def with_items(info: BandInfo, on_bands: list[dict[str, str]], shared: dict[str, str]) -> BandInfo:
    """By the metadata items of each band and of the dataset."""
    stated = [items[key] for items in (*on_bands, shared) for key in _OFFSET_ITEMS if key in items]
    is_product = shared.get("producttype", "").startswith("S2MSI") or "boaquantificationvalue" in shared
    return _declared(info, stated, shared.get("processingbaseline", "") if is_product else "")


def with_safe(info: BandInfo, path: str) -> BandInfo:
    """By the product's XML, if `path` is one band in its SAFE folder."""
    folders = list(Path(path).parents)[:_DEPTH] if _BAND_FILE.match(Path(path).name) else []
    files = (folder / f"MTD_MSI{level}.xml" for folder in folders for level in ("L2A", "L1C"))
    xml = next((file for file in files if file.is_file()), None)
    if xml is None:
        return info
    text = xml.read_text(encoding="utf-8", errors="replace")
    baseline = "".join(re.findall(r"<PROCESSING_BASELINE>([^<]*)", text)[:1])
    return _declared(info, re.findall(r"<(?:BOA|RADIO)_ADD_OFFSET [^>]*>([^<]*)", text), baseline)


def may_have_offset(file_name: str) -> bool:
    """False for an early baseline and for harmonised products. A date says nothing: all were reprocessed."""
    return not re.search(r"_N0[0-3]\d\d_|HLS\.|(?i:harmoni[sz]ed)", file_name)


def _declared(info: BandInfo, offsets: list[str], baseline: str) -> BandInfo:
    try:
        if offsets:
            offset = float(offsets[0])  # every band has the same
        else:
            offset = SENTINEL_2.offset if float(baseline) >= _FIRST_WITH_OFFSET else 0.0
    except ValueError:  # neither is stated
        return info
    if info.offset.any():
        return info
    count = len(info.gain)
    return replace(info, gain=np.ones(count), offset=np.full(count, offset), scale_factor=SENTINEL_2.scale)
