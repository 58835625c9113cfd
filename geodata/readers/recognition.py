"""What follows from knowing an image's sensor: its wavelengths, and how its values are likely stored."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ...core.feedback import Feedback
from ...core.spectra import conventions, sensors
from ...core.spectra.band_names import colour_of
from .products.sentinel2 import may_have_offset
from .reader import BandInfo


def with_sensor_bands(info: BandInfo, file_name: str, feedback: Feedback) -> BandInfo:
    """The wavelengths of an image that has none, if its band names are one sensor's."""
    sensor = sensors.sensor_of(info.names, file_name) if info.wavelengths_nm is None else None
    if sensor is None:
        return info
    feedback.note(
        f"The image's band names are those of {sensor.name}, whose wavelengths and widths are used; set "
        "WAVELENGTHS if that is wrong."
    )
    wavelengths_nm, fwhm_nm = sensor.axis(info.names)
    return replace(info, wavelengths_nm=wavelengths_nm, fwhm_nm=fwhm_nm)


def with_expected_scale(info: BandInfo, file_name: str) -> BandInfo:
    sensor = _sensor(info, file_name)
    colours = {colour_of(name) for name in info.names}
    if sensor == sensors.SENTINEL_2:
        expected = [conventions.SENTINEL_2] if may_have_offset(file_name) else []
    elif sensor in sensors.CAMERAS or (sensor is None and "rededge" in colours and "swir1" not in colours):
        expected = [conventions.METASHAPE]
    elif sensor in (sensors.LANDSAT_OLI, sensors.LANDSAT_TM) or info.wavelengths_nm is None:
        expected = [conventions.LANDSAT]  # its values give it away, as none is near zero
    else:
        expected = []
    conceivable = conventions.PRODUCTS if sensor is None else (conventions.METASHAPE,)
    return replace(info, expected=tuple(expected), conceivable=conceivable)


def _sensor(info: BandInfo, file_name: str) -> sensors.Sensor | None:
    if info.wavelengths_nm is not None:
        found = sensors.sensor_at(info.wavelengths_nm[np.isfinite(info.wavelengths_nm)])
        return found[0] if found else None
    return next((sensor for sensor in sensors.SENSORS if re.search(sensor.mark, file_name)), None)
