"""Saved models and scripts rely on every line of interface.txt. Lines may be added, never changed."""

import dataclasses
import inspect
from pathlib import Path

import pytest
from qgis.core import QgsProcessingParameterDefinition

from lidar_unmixing import core
from lidar_unmixing.algorithms.framework.compat import is_null
from lidar_unmixing.core.feedback import Feedback
from lidar_unmixing.geodata import run
from lidar_unmixing.geodata.grid import Extent
from lidar_unmixing.geodata.readers.gaps import Range

FROZEN = Path(__file__).with_name("interface.txt")
Flag = QgsProcessingParameterDefinition.Flag


@pytest.fixture(scope="module")
def algorithms(qgis_app):
    return sorted(
        qgis_app.processingRegistry().providerById("lidarunmixing").algorithms(), key=lambda a: a.id()
    )


def interface(algorithms):
    for algorithm in algorithms:
        for parameter in algorithm.parameterDefinitions():
            name = f"{algorithm.id()} {parameter.name()}"
            need = "optional" if parameter.flags() & Flag.FlagOptional else "required"
            default = parameter.defaultValue()
            yield f"{name} {parameter.type()} {need if is_null(default) else f'= {default}'}"
            if parameter.type() == "enum":
                assert parameter.usesStaticStrings()
                yield from (f"{name} choice {option}" for option in parameter.options())
        yield from (
            f"{algorithm.id()} {output.name()} {output.type()}" for output in algorithm.outputDefinitions()
        )
    yield from (f"core.{name}" for name in core.__all__ if getattr(core, name))
    names = [*(field.name for field in dataclasses.fields(core.Result)), *dir(core.Result)]
    yield from (f"core.Result.{name}" for name in names if not name.startswith("_"))
    yield from (f"{name} is {kind}" for name, kind in {"Extent": Extent, "Range": Range}.items())
    for kind in (Feedback, run.Summary):
        yield from (f"{kind.__name__}.{name}" for name in inspect.signature(kind).parameters)
    yield from (f"geodata.run.{name}" for name in run.__all__ if getattr(run, name))
    for name, function in {"core.unmix": core.unmix, "geodata.run.unmix_files": run.unmix_files}.items():
        for position, argument in enumerate(inspect.signature(function).parameters.values(), 1):
            place = "keyword" if argument.kind is argument.KEYWORD_ONLY else f"argument {position}"
            default = "" if argument.default is argument.empty else f" = {argument.default!r}"
            yield f"{name} {place} {argument.name}{default}"


def test_the_interface_is_frozen(algorithms):
    current, frozen = set(interface(algorithms)), set(FROZEN.read_text(encoding="utf-8").splitlines())
    # What was required may become optional, as whatever gave it still works.
    lost = {line for line in frozen - current if line.replace(" required", " optional") not in current}
    assert not lost, "This would break saved models:\n" + "\n".join(sorted(lost))
    assert not current - frozen, f"Once sure, add to {FROZEN.name}:\n" + "\n".join(sorted(current - frozen))


def test_the_types_of_unmix_files_are_where_they_were_released():
    assert (Feedback, Extent, Range) == (run.Feedback, run.Extent, run.Range)


def test_every_algorithm_and_parameter_explains_itself(algorithms):
    for algorithm in algorithms:
        assert not algorithm.icon().pixmap(24).isNull(), algorithm.id()
        assert (
            algorithm.displayName() and len(algorithm.tags()) > 2 and len(algorithm.shortHelpString()) > 100
        )
        inputs = [
            parameter for parameter in algorithm.parameterDefinitions() if not parameter.isDestination()
        ]
        assert sum(not parameter.flags() & Flag.FlagAdvanced for parameter in inputs) <= 6, algorithm.id()
        assert [
            parameter.name() for parameter in algorithm.parameterDefinitions() if not parameter.help()
        ] == []


def test_the_reference_pages_name_every_parameter_and_output(algorithms):
    for algorithm in algorithms:
        page = (FROZEN.parents[1] / "docs/algorithms" / f"{algorithm.name()}.md").read_text(encoding="utf-8")
        names = [item.name() for item in (*algorithm.parameterDefinitions(), *algorithm.outputDefinitions())]
        assert [name for name in names if f"`{name}`" not in page] == [], algorithm.id()
