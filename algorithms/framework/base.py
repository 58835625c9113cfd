"""What every algorithm shares: its id, icon and help, and the one place where errors reach QGIS."""

from __future__ import annotations

import html
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputDefinition,
    QgsRasterLayer,
)
from qgis.PyQt.QtGui import QIcon

from ...core.errors import ParameterError, UnmixingError
from ...core.feedback import Feedback
from ..manual.pages import help_url
from .catalogue import group_of
from .companions import with_companions
from .compat import is_null
from .given import Given
from .legends import legends_for, using_legends
from .likely import Likely
from .messages import Labels, feedback_to
from .parameters import Parameter, is_advanced, is_optional
from .project_library import given_library, library_layer
from .reloading import being_edited, is_main_thread, reload_layers
from .results import Result, announce
from .translation import tr
from .values import Values

_ICONS = Path(__file__).parents[2] / "icons"
_ADJUSTING = f"{__package__.rpartition('.')[0]}.dialogs.adjustments.Adjusting"
_FIRST_STEP = 0.01  # the bar moves at once, though importing scipy may take seconds


def icon(name: str) -> QIcon:
    return QIcon(str(_ICONS / f"{name}.svg"))


class Algorithm(QgsProcessingAlgorithm):
    """A subclass gives `displayName`, `tags`, `about`, `declare` and `execute`. Its file names its id."""

    libraries: tuple[str, ...] = ()  # file parameters that also take a layer of spectra

    def about(self) -> list[str]:
        """The help panel's paragraphs, as plain text. The first is one sentence and is the tooltip too."""
        raise NotImplementedError

    def declare(self) -> list[Parameter | QgsProcessingOutputDefinition]:
        """The parameters in the dialog's order, and any outputs that are not files."""
        raise NotImplementedError

    def check(self, given: Given) -> None:
        """Raise an `UnmixingError` for a mistake that can be seen quickly, before Run."""

    def gains_from_heights(self, given: Given) -> bool:
        """Whether to warn of heights that are in the project but not in DSM."""
        dsm = self.parameterDefinition("DSM")
        return dsm is not None and not is_advanced(dsm) and given.has("INPUT")

    def execute(self, given: Given, feedback: Feedback) -> dict[str, Any]:
        """Do the work, on a worker thread. Return the figures; the files are added to them."""
        raise NotImplementedError

    def name(self) -> str:
        return type(self).__module__.rpartition(".")[2]

    def group(self) -> str:
        return group_of(self.name()).title

    def groupId(self) -> str:
        return group_of(self.name()).id

    def createInstance(self) -> Algorithm:
        return type(self)()

    def icon(self) -> QIcon:
        return icon(self.name())

    def svgIconPath(self) -> str:
        return str(_ICONS / f"{self.name()}.svg")

    def shortDescription(self) -> str:
        return self.about()[0]

    def shortHelpString(self) -> str:
        return "\n".join(html.escape(paragraph, quote=False) for paragraph in self.about())

    def helpUrl(self) -> str:
        return help_url(self)

    def initAlgorithm(self, configuration: dict[str, Any] | None = None) -> None:
        for item in self.declare():
            if isinstance(item, Parameter):
                self.addParameter(item)
            else:
                self.addOutput(item)
        first = next(item for item in self.parameterDefinitions() if item.type() == "raster")
        first.setMetadata({"widget_wrapper": {"class": _ADJUSTING}})

    def validateInputCrs(self, parameters: dict[str, Any], context: QgsProcessingContext) -> bool:
        return True  # every algorithm reprojects what it needs

    def checkParameterValues(
        self, parameters: dict[str, Any], context: QgsProcessingContext
    ) -> tuple[bool, str]:
        given = Given(self, with_companions(Values(self, parameters, context)), context)
        try:
            with _as_processing_errors(Labels(given)):
                for definition in self.parameterDefinitions():
                    _check_value(definition, given)
                self.check(given)
        except QgsProcessingException as error:
            return False, str(error)
        return True, ""

    def prepareAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        # Layers may only be touched here, on the main thread. An error raised here would lose its
        # message, so it is left to come again when `execute` asks for the same layer.
        self._given = Given(self, with_companions(Values(self, parameters, context)), context)
        self._labels = Labels(self._given)
        self.given_libraries = {name: given_library(self._given, name) for name in self.libraries}
        readers = {"raster": self._given.raster, "layer": self._given.layer_file}
        for definition in self.parameterDefinitions():
            if definition.type() in readers:
                with suppress(UnmixingError):
                    readers[definition.type()](definition.name())
        self._legends = []
        with suppress(UnmixingError):
            takes_raster = (main := self.parameterDefinition("INPUT")) and main.type() == "raster"
            self._legends = legends_for(
                self._given, self._given.raster("INPUT").source if takes_raster else ""
            )
            if not self._given.has("DSM") and self.gains_from_heights(self._given):
                _warn_of_unchosen_heights(self._given)
        return True

    def processAlgorithm(
        self,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback | None,
    ) -> dict[str, Any]:
        log = feedback or QgsProcessingFeedback()
        channel = feedback_to(log, self._labels)
        self._given.context = context  # the worker thread has a context of its own
        for name in self._given.unknown():
            channel.warn(
                tr("{name} is not a parameter, and is ignored; check its spelling.").format(name=name)
            )
        for warning in self._given.warnings:
            channel.warn(warning)
        with (
            _as_processing_errors(self._labels),
            _loading_only_on_success(context),
            using_legends(self._legends),
        ):
            rest = channel.part(_FIRST_STEP, 1, tr("Starting"))
            self.check(self._given)  # models do not call checkParameterValues on their steps
            figures = self.execute(self._given, rest)
        # QGIS drops a numpy number from its results.
        plain = {
            name: value.item() if isinstance(value, np.generic) else value for name, value in figures.items()
        }
        results = {**self._given.outputs(), **plain}
        outputs = [item for item in self.destinationParameterDefinitions() if results.get(item.name())]
        written = {item.name(): results[item.name()] for item in outputs}
        library = next((written[item.name()] for item in outputs if "*.sli" in item.createFileFilter()), "")
        reload_layers(context.project(), written.values())
        announce(Result(self.displayName(), written, library))
        log.setProgress(100)
        return results


def _warn_of_unchosen_heights(given: Given) -> None:
    project = given.context.project()
    if project is None or not is_main_thread():  # a model's steps may be prepared on its worker
        return
    likely = Likely(project)
    if not likely.has_heights():  # then the image need not be opened
        return
    image = QgsRasterLayer(given.raster("INPUT").source, "", "gdal", QgsRasterLayer.LayerOptions(False))
    if (heights := likely.heights(image if image.isValid() else None)) is not None:
        message = tr(
            "This run uses no heights, though the layer “{layer}” seems to hold some. Without them trees are "
            "confused with grass, and roofs with roads; to use them, choose that layer in DSM."
        )
        given.warnings.append(message.format(layer=heights.name()))


@contextmanager
def _loading_only_on_success(context: QgsProcessingContext) -> Iterator[None]:
    """After a failure QGIS would still load an earlier run's files, and rename their layers."""
    earlier = set(context.layersToLoadOnCompletion())
    try:
        yield
    except BaseException:
        layers = context.layersToLoadOnCompletion()
        context.setLayersToLoadOnCompletion({source: layers[source] for source in earlier})
        raise


@contextmanager
def _as_processing_errors(labels: Labels) -> Iterator[None]:
    try:
        yield
    except UnmixingError as error:
        raise QgsProcessingException(labels(str(error))) from None
    except MemoryError:
        message = tr("The computer ran out of memory; close other programs or work on a smaller area.")
        raise QgsProcessingException(message) from None
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != "scipy":
            raise
        message = tr(
            "This QGIS lacks the Python package scipy; install it (OSGeo4W Setup or apt: python3-scipy; "
            "otherwise 'python -m pip install scipy' with QGIS's own Python) and restart QGIS."
        )
        raise QgsProcessingException(message) from None


def _check_value(definition: Parameter, given: Given) -> None:
    name, kind = definition.name(), definition.type()
    if not given.has(name):
        if not is_optional(definition) and is_null(definition.defaultValue()):
            raise ParameterError(tr("{label} is empty; give it a value.").format(label=given.label(name)))
    elif definition.isDestination() and (
        layer := being_edited(given.context.project(), given.as_typed(name))
    ):
        fix = tr(
            "the layer “{layer}” of that file is being edited, so end the editing or choose another file"
        )
        raise given.refusal(name, fix.format(layer=layer.name()))
    elif kind == "raster":
        given.raster(name)
    elif kind == "layer":
        given.layer_file(name)
    elif kind == "rasterDestination":
        given.check_geotiff(name)
    elif kind in ("enum", "boolean", "number", "band"):
        given.value(name)
    elif name in given.algorithm.libraries and library_layer(given, name) is not None:
        return
    elif kind == "file" and not os.path.exists(given.file(name)):
        raise given.refusal(name, tr("there is no such file, so check the path"))
    elif kind == "pointcloud" and given.unloaded_file(name):
        return  # some builds of QGIS cannot load one as a layer
    elif not definition.checkValueIsAcceptable(given.parameters[name], given.context):
        raise given.refusal(name, tr("check its spelling, and that any file or layer it names exists"))
