"""Band metadata from each place where GDAL datasets keep it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from itertools import compress

import numpy as np
from osgeo import gdal

from ...core.feedback import Feedback
from ...core.spectra.band_names import not_reflectance
from .products import sentinel2
from .reader import BandInfo
from .wavelengths import from_descriptions, to_nanometres

_WAVELENGTH = ("wavelength", "wavelengths", "centerwavelength", "centralwavelength", "netcdfdimwavelength")
_UNIT = ("wavelengthunits", "wavelengthunit")
_NAME = ("bandname", "description")
_DESCRIPTION = ("description", "tifftagimagedescription", "longname", "dataunits")
_CF_ITEM = {"gain": "scalefactor", "offset": "addoffset"}  # also in the GeoTIFFs of HLS and MODIS
_WIDTH = ("fwhm", "bandwidth")


def plain(key: str) -> str:
    """A key as it is compared: "Wavelength Units" and "wavelength_units" are one."""
    return re.sub(r"[^a-z0-9]", "", key.lower())


def numbers(text: str) -> np.ndarray:
    """The numbers in "{1, 2, 3}" or "0,5"; none if any is not a number."""
    text = re.sub(r"(?:np\.\w+|array)\(|[{}[\]()\"']", " ", text)  # as Python prints lists too
    if ";" in text:
        text = text.replace(",", ".")
    try:
        return np.array([float(item) for item in re.split(r"[\s,;]+", text) if item])
    except ValueError:
        return np.empty(0)


class _Items:
    """Looks a key up on each band, then as a list in the header or on the dataset."""

    def __init__(self, dataset: gdal.Dataset, bands: list[gdal.Band], header: Mapping[str, str]) -> None:
        self.count = len(bands)
        self.is_packed = len(bands) > 1 and "Float" not in gdal.GetDataTypeName(bands[0].DataType)
        self.on_bands = [
            _plain(band.GetMetadata("IMAGERY"), band.GetMetadata("ENVI"), band.GetMetadata())
            for band in bands
        ]
        self.shared = _plain(dataset.GetMetadata(), dataset.GetMetadata("ENVI"), header)
        listed = [name.strip(" \t\n\"'") for name in header.get("bandnames", "").split(",")]
        self.descriptions = [band.GetDescription() or "" for band in bands]
        own = [
            text or next((items[key] for key in _NAME if key in items), "")
            for text, items in zip(self.descriptions, self.on_bands)
        ]
        names = listed if len(listed) == self.count and all(listed) else own
        self.names = tuple(names) if any(names) else ()

    def per_band(self, *keys: str, default: float = np.nan) -> np.ndarray | None:
        """A band that is not reflectance need not have the item."""
        optional = not_reflectance(self.names, self.count)
        for key in keys:
            texts = [items.get(key, "").replace(",", ".") for items in self.on_bands]
            found = [numbers(re.sub(r"[^\W\d]+\s*$", "", text)) for text in texts]  # as in "450.5 nm"
            values = np.array([value[0] if len(value) == 1 else default for value in found])
            if any(len(value) == 1 for value in found) and not np.isnan(values[~optional]).any():
                return values
        return None

    def listed(self, *keys: str) -> np.ndarray | None:
        lists = (numbers(self.shared.get(key, "")) for key in keys)
        return next((values for values in lists if len(values) == self.count), None)

    def single(self, key: str) -> float | None:
        values = numbers(self.shared.get(key, self.on_bands[0].get(key, "")))
        return float(values[0]) if len(values) == 1 else None

    def former_descriptions(self) -> list[str]:
        """Band_1, Band_2, ... are all that gdalwarp keeps. They are stale if bands were picked since."""
        stale = f"band{self.count + 1}" in self.shared
        return ["" if stale else self.shared.get(f"band{number + 1}", "") for number in range(self.count)]

    def units(self) -> list[str]:
        return [
            next((source[key] for source in (items, self.shared) for key in _UNIT if key in source), "")
            for items in self.on_bands
        ]


def _plain(*sources: Mapping[str, str] | None) -> dict[str, str]:
    return {plain(key): str(value) for source in sources for key, value in (source or {}).items()}


def _first(*options: np.ndarray | None) -> np.ndarray | None:
    return next((option for option in options if option is not None), None)


def band_info(dataset: gdal.Dataset, count: int, header: Mapping[str, str], feedback: Feedback) -> BandInfo:
    """What `dataset` and its ENVI `header`, if any, declare of the first `count` bands."""
    bands = [dataset.GetRasterBand(number + 1) for number in range(count)]
    items = _Items(dataset, bands, header)
    broken = [key for key in ("wavelength", "fwhm", "bbl") if header.get(key) and items.listed(key) is None]
    for key in broken:
        feedback.warn(
            f"The image's '{key}' list does not hold one number for each of its {count} bands and is "
            "ignored; correct it in the header."
        )
    # GDAL hands out as much of a broken list as it can, which would put wavelengths on the wrong bands.
    axis = (None, None) if "wavelength" in broken else _wavelengths(items, feedback)
    flagged = np.zeros(count, bool)
    for good in (items.per_band("bbl", default=1), items.listed("bbl")):
        flagged |= False if good is None else good == 0
    gain = np.array([band.GetScale() or 1.0 for band in bands])
    offset = np.array([band.GetOffset() or 0.0 for band in bands])
    gain = _listed_instead(gain, 1, items, "gain")
    offset = _listed_instead(offset, 0, items, "offset")
    nodata = {band.GetNoDataValue() for band in bands} | {items.single("dataignorevalue")}
    info = BandInfo(
        *axis,
        flagged=flagged,
        gain=gain,
        offset=offset,
        scale_factor=items.single("reflectancescalefactor"),
        nodata=tuple(sorted(value for value in nodata if value is not None and np.isfinite(value))),
        units=tuple(band.GetUnitType() or "" for band in bands),
        names=items.names,
        description=" ".join(items.shared[key] for key in _DESCRIPTION if key in items.shared),
        band_nodata=tuple(band.GetNoDataValue() for band in bands),
    )
    return sentinel2.with_items(info, items.on_bands, items.shared)


def _listed_instead(values: np.ndarray, neutral: float, items: _Items, kind: str) -> np.ndarray:
    """ENVI's list for reflectance comes first; other items only where GDAL has read none."""
    listed = items.listed(f"datareflectance{kind}values")
    if listed is None and (values == neutral).all():
        listed = items.listed(f"data{kind}values")
    if listed is None and (values == neutral).all() and items.is_packed:  # floats keep stale ones
        shared = items.single(_CF_ITEM[kind])
        everywhere = None if shared is None else np.full(items.count, shared)
        listed = _first(items.per_band(_CF_ITEM[kind], default=neutral), everywhere)
    return values if listed is None else listed


def _wavelengths(items: _Items, feedback: Feedback) -> tuple[np.ndarray | None, np.ndarray | None]:
    widths = _first(items.per_band(*_WIDTH), items.listed(*_WIDTH), items.per_band("fwhmum"))
    places = [
        (items.per_band(*_WAVELENGTH), items.units()),
        (items.listed(*_WAVELENGTH), items.units()),
        (items.per_band("centralwavelengthum"), ["um"] * items.count),  # late, as GDAL rounds these
        from_descriptions(items.descriptions) or from_descriptions(items.names) or (None, []),
        from_descriptions(items.former_descriptions()) or (None, []),
    ]
    kept = ~not_reflectance(items.names, items.count)  # the others may be most, and have a wavelength of 0
    for values, units in places:
        if values is not None:
            own_widths = None if widths is None else widths[kept]
            centres_nm, fwhm_nm = to_nanometres(values[kept], [*compress(units, kept)], own_widths, feedback)
            if centres_nm is not None:
                axis = np.full((2, items.count), np.nan)
                axis[0, kept], axis[1, kept] = centres_nm, fwhm_nm
                return axis[0], None if fwhm_nm is None else axis[1]
    return None, None
