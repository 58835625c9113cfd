"""Short ways to declare parameters. Each takes a name, a label and a help text, in that order."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Mapping, Sequence

from qgis.core import (
    QgsProcessing,
    QgsProcessingContext,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterEnum,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterMapLayer,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
)
from qgis.core import QgsProcessingParameterDefinition as Parameter

# GDAL's name for one raster of several in a file, which QGIS does not always load.
PART_OF_FILE = re.compile(r'(?:HDF5|NETCDF|SENTINEL2_\w+):"?(?P<file>(?:\w:)?[^":]+)"?:.+', re.IGNORECASE)


class _RasterParameter(QgsProcessingParameterRasterLayer):
    """Accepts a file unseen, where `qgis_process` would load it: see `Given.unloaded_file`."""

    def checkValueIsAcceptable(self, value: object, context: QgsProcessingContext | None = None) -> bool:
        if isinstance(value, str) and (os.path.isfile(value) or PART_OF_FILE.fullmatch(value)):
            return True
        return super().checkValueIsAcceptable(value, context)


def described(parameter: Parameter, help_text: str) -> Parameter:
    """Any QGIS parameter, with its help."""
    parameter.setHelp(help_text)
    return parameter


def advanced(*parameters: Parameter) -> list[Parameter]:
    """The same inputs or outputs, folded away in the dialog."""
    for parameter in parameters:
        parameter.setFlags(parameter.flags() | Parameter.Flag.FlagAdvanced)
    return list(parameters)


def is_advanced(parameter: Parameter) -> bool:
    return bool(parameter.flags() & Parameter.Flag.FlagAdvanced)


def is_optional(parameter: Parameter) -> bool:
    return bool(parameter.flags() & Parameter.Flag.FlagOptional)


def optional(parameter: Parameter) -> Parameter:
    """For an addition to a released algorithm: a saved model that lacks it is invalid, default or not."""
    parameter.setFlags(parameter.flags() | Parameter.Flag.FlagOptional)
    return parameter


def raster(name: str, label: str, help_text: str, *, optional: bool = False) -> Parameter:
    return described(_RasterParameter(name, label, optional=optional), help_text)


def file(
    name: str, label: str, help_text: str, *, file_filter: str = "", optional: bool = False
) -> Parameter:
    parameter = QgsProcessingParameterFile(name, label, optional=optional, fileFilter=file_filter)
    return described(parameter, help_text)


def mask(name: str, label: str, help_text: str) -> Parameter:
    """Polygons or a raster, if any."""
    types = [QgsProcessing.SourceType.TypeRaster, QgsProcessing.SourceType.TypeVectorPolygon]
    return described(QgsProcessingParameterMapLayer(name, label, optional=True, types=types), help_text)


def extent(name: str, label: str, help_text: str) -> Parameter:
    return described(QgsProcessingParameterExtent(name, label, optional=True), help_text)


def text(name: str, label: str, help_text: str) -> Parameter:
    return described(QgsProcessingParameterString(name, label, optional=True), help_text)


def switch(name: str, label: str, help_text: str, *, default: bool = False) -> Parameter:
    return described(QgsProcessingParameterBoolean(name, label, defaultValue=default), help_text)


def choice(name: str, label: str, help_text: str, options: Sequence[str] | Mapping[str, str]) -> Parameter:
    """One of `options`, given by name; the first is the default. A mapping describes each, for the dialog."""
    parameter = QgsProcessingParameterEnum(
        name, label, list(options), defaultValue=next(iter(options)), usesStaticStrings=True
    )
    if isinstance(options, Mapping):
        parameter.setMetadata({"descriptions": dict(options)})
    return described(parameter, help_text)


def number(
    name: str,
    label: str,
    help_text: str,
    *,
    default: float | None = None,
    minimum: float = -sys.float_info.max,
    maximum: float = sys.float_info.max,
    decimals: int = 6,
) -> Parameter:
    """A real number, which may be left empty unless it has a default."""
    kind = QgsProcessingParameterNumber.Type.Double
    parameter = QgsProcessingParameterNumber(name, label, kind, default, default is None, minimum, maximum)
    parameter.setMetadata({"widget_wrapper": {"decimals": decimals}})
    return described(parameter, help_text)


def integer(
    name: str,
    label: str,
    help_text: str,
    *,
    default: int | None = None,
    minimum: int = 0,
    maximum: int = 999_999_999,
) -> Parameter:
    """A whole number, which may be left empty unless it has a default."""
    kind = QgsProcessingParameterNumber.Type.Integer
    parameter = QgsProcessingParameterNumber(name, label, kind, default, default is None, minimum, maximum)
    return described(parameter, help_text)


def raster_output(
    name: str, label: str, help_text: str, *, optional: bool = False, by_default: bool = False
) -> Parameter:
    """A GeoTIFF. The dialog ticks an optional one only if `by_default`."""
    parameter = QgsProcessingParameterRasterDestination(
        name, label, None, optional, by_default or not optional
    )
    return described(parameter, help_text)


def file_output(
    name: str,
    label: str,
    help_text: str,
    file_filter: str,
    *,
    optional: bool = False,
    by_default: bool = False,
) -> Parameter:
    """A file. The first pattern of `file_filter` gives a temporary output its extension."""
    parameter = QgsProcessingParameterFileDestination(
        name, label, file_filter, None, optional, by_default or not optional
    )
    return described(parameter, help_text)
