"""What the codes in providers' quality layers mean."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from enum import IntFlag
from typing import NamedTuple

import numpy as np

from .companions import RASTER


class Flag(IntFlag):
    NO_DATA = 1
    CLOUD = 2
    CLOUD_EDGE = 4
    CIRRUS = 8
    CLOUD_SHADOW = 16
    HAZE = 32
    SNOW = 64


_ALWAYS = Flag.NO_DATA | Flag.CLOUD
_USUAL = _ALWAYS | Flag.CLOUD_EDGE | Flag.CIRRUS | Flag.CLOUD_SHADOW
# What each choice of QUALITY_MASK leaves out. Snow is ground, and may be one of the materials.
CHOICES = {"auto": _USUAL, "clouds": _ALWAYS, "strict": _USUAL | Flag.HAZE | Flag.SNOW, "none": Flag(0)}

Test = Callable[[np.ndarray], np.ndarray]


def _bit(number: int) -> Test:
    return lambda values: values >> number & 1 == 1


def _codes(*codes: int, shift: int = 0, bits: int = 16) -> Test:
    return lambda values: np.isin(values >> shift & 2**bits - 1, codes)


_SET = _codes(1)


class Layout(NamedTuple):
    name: str
    called: str  # a pattern for whole words in the name of a file or band
    highest: int  # code
    bands: Mapping[int, Mapping[Flag, Test]]  # by band number

    def is_called(self, name: str) -> bool:
        return bool(re.search(_whole_words(self.called), name, re.IGNORECASE))

    def allows(self, codes: np.ndarray) -> bool:
        """False for values that were interpolated, rescaled or made into a plain mask, or are all fill."""
        is_binary = self.highest > 3 and {*codes} - {0} in ({1}, {255})
        is_code = (codes >= 0) & (codes <= self.highest) & (codes % 1 == 0)
        if is_binary or not (is_code | (codes == 255)).all():  # the usual fill of bytes
            return False
        return bool((self.table(min(self.bands))[codes.astype(int)] & int(Flag.NO_DATA) == 0).any())

    def table(self, band: int) -> np.ndarray:
        """The flags of every 16-bit code."""
        codes = np.arange(2**16)
        return np.sum([test(codes) * int(flag) for flag, test in self.bands[band].items()], 0, np.uint8)


def _whole_words(pattern: str) -> str:
    return rf"(?<![a-z\d])(?:{pattern})(?![a-z])"


# fmt: off
SCL = Layout("Sentinel-2's SCL", "scl|scene[ _]?classification", 11, {1: {
    Flag.NO_DATA: _codes(0, 1), Flag.CLOUD_SHADOW: _codes(3), Flag.CLOUD: _codes(8, 9),
    Flag.CIRRUS: _codes(10), Flag.SNOW: _codes(11),
}})
QA_PIXEL = Layout("Landsat's QA_PIXEL", "qa[ _-]?pixel", 65535, {1: {
    Flag.NO_DATA: lambda values: (values == 0) | (values & 1 == 1), Flag.CLOUD_EDGE: _bit(1),
    Flag.CIRRUS: _bit(2), Flag.CLOUD: _bit(3), Flag.CLOUD_SHADOW: _bit(4), Flag.SNOW: _bit(5),
}})
FMASK = Layout("HLS's Fmask", r"fmask(?!\d)", 255, {1: {
    Flag.NO_DATA: _codes(255), Flag.CIRRUS: _bit(0), Flag.CLOUD: _bit(1), Flag.CLOUD_EDGE: _bit(2),
    Flag.CLOUD_SHADOW: _bit(3), Flag.SNOW: _bit(4), Flag.HAZE: _codes(3, shift=6),
}})
LAYOUTS = (
    SCL,
    QA_PIXEL,
    FMASK,
    Layout("Fmask's classes", "cfmask|fmask4", 4, {1: {
        Flag.NO_DATA: _codes(255), Flag.CLOUD_SHADOW: _codes(2), Flag.SNOW: _codes(3), Flag.CLOUD: _codes(4),
    }}),
    Layout("Landsat Collection 1's pixel_qa", "pixel_?qa", 2047, {1: {
        Flag.NO_DATA: _bit(0), Flag.CLOUD_SHADOW: _bit(3), Flag.SNOW: _bit(4), Flag.CLOUD: _bit(5),
        Flag.CIRRUS: _codes(3, shift=8, bits=2),
    }}),
    Layout("Sentinel-2's QA60", "qa60", 3072, {1: {Flag.CLOUD: _bit(10), Flag.CIRRUS: _bit(11)}}),
    Layout("Sentinel-2's MSK_CLASSI", "msk_classi_b00", 1, {
        1: {Flag.CLOUD: _SET}, 2: {Flag.CIRRUS: _SET}, 3: {Flag.SNOW: _SET},
    }),
    Layout("cloud probabilities", "cldprb|cloud_confidence", 100, {1: {Flag.CLOUD: _codes(*range(50, 101))}}),
    Layout("MODIS's state flags", "state_(?:1km|500m)|stateqa", 65535, {1: {
        Flag.CLOUD: _codes(1, 2, bits=2), Flag.CLOUD_SHADOW: _bit(2),
        Flag.CIRRUS: _codes(2, 3, shift=8, bits=2), Flag.SNOW: _bit(12),
    }}),
    Layout("Planet's UDM2", "udm2", 1, {
        2: {Flag.SNOW: _SET}, 3: {Flag.CLOUD_SHADOW: _SET}, 4: {Flag.HAZE: _SET}, 5: {Flag.CLOUD: _SET},
        6: {Flag.CLOUD: _SET},  # band 5 is heavy haze, through which the ground is not seen either
    }),
    Layout("DESIS's quality flags", "ql_quality-2", 1, {
        1: {Flag.CLOUD_SHADOW: _SET}, 3: {Flag.SNOW: _SET}, 4: {Flag.HAZE: _SET}, 5: {Flag.HAZE: _SET},
        6: {Flag.CLOUD: _SET}, 7: {Flag.CLOUD: _SET},
    }),
    # EnMAP, Tanager, EMIT and Sentinel Hub have a layer for each flag.
    Layout("cloud flags", "quality_cloud|beta_cloud_mask|^cloud flag|clm", 1, {1: {Flag.CLOUD: _SET}}),
    Layout("cloud edge flags", "dilated cloud flag", 1, {1: {Flag.CLOUD_EDGE: _SET}}),
    Layout("cirrus flags", "quality_cirrus|beta_cirrus_mask|cirrus flag", 3, {1: {
        Flag.CIRRUS: _codes(1, 2, 3),
    }}),
    Layout("cloud shadow flags", "quality_cloudshadow", 1, {1: {Flag.CLOUD_SHADOW: _SET}}),
    Layout("haze flags", "quality_haze", 1, {1: {Flag.HAZE: _SET}}),
    Layout("snow flags", "quality_snow", 1, {1: {Flag.SNOW: _SET}}),
)
# fmt: on
QUALITY_FILE = rf"{_whole_words('|'.join(layout.called for layout in LAYOUTS))}.*{RASTER}|_mask_.*\.nc$"


def layout_called(name: str) -> Layout | None:
    return next((layout for layout in LAYOUTS if layout.is_called(name)), None)


def layout_like(codes: np.ndarray) -> Layout | None:
    """What a layer's distinct values suggest. Only those of QA_PIXEL could be nothing else."""
    if (codes % 1).any():
        return None
    codes = codes[~np.isin(codes, (0, 255))].astype(int)
    rated = codes[codes != 1]  # each has a confidence of cloud, shadow and snow
    if len(rated) and ((rated & 0x1401 == 0x1400) & (rated & 0x300 > 0) & (rated < 2**16)).all():
        return QA_PIXEL
    if np.isin(codes, range(2, 12)).all() and {4, 5, 6} & {*codes} and {8, 9, 10} & {*codes}:
        return SCL
    is_fmask = ((codes >= 64) & (codes < 255) & (codes % 2 == 0)).all() and {64, 96, 128} & {*codes}
    return FMASK if is_fmask and (codes & 0b1110).any() else None
