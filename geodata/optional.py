"""Packages that only some features need."""

from __future__ import annotations

import importlib
from types import ModuleType

from ..core.errors import MissingDependencyError

_PIP_NAMES = {"laspy": "laspy[lazrs]", "dask": "dask[distributed]", "distributed": "dask[distributed]"}


def require(module: str, feature: str) -> ModuleType:
    """Import `module`, or say how to install it. `feature` starts the sentence: "Reading LAS files"."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingDependencyError(
            f"{feature} needs the Python package {package}; install it into QGIS's own Python with "
            f'python -m pip install "{_PIP_NAMES.get(package, package)}" and restart QGIS.'
        ) from error
