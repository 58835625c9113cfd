"""Packages that only some features need."""

from __future__ import annotations

import importlib
import importlib.util
import os
import sys
import sysconfig
from types import ModuleType

from ..core.errors import MissingDependencyError

_PIP_NAMES = {
    "laspy": "laspy[lazrs]",
    "lazrs": "laspy[lazrs]",  # which picks a version that suits laspy's
    "dask": "dask[distributed]",
    "distributed": "dask[distributed]",
}


def require(module: str, feature: str) -> ModuleType:
    """Import `module`, or say how to install it. `feature` starts the sentence: "Reading LAS files"."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        where = " in the OSGeo4W Shell" if os.name == "nt" else ""
        raise MissingDependencyError(
            f"{feature} needs the Python package {package}; run this{where}, and restart QGIS: "
            f"{install_command(package)}"
        ) from error


def install_command(package: str) -> str:
    command = f'{_python()} -m pip install "{_PIP_NAMES.get(package, package)}"'
    marker = os.path.join(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED")
    if sys.prefix == sys.base_prefix and os.path.exists(marker):
        # Such a Python refuses pip without the second option. The first keeps it to the user's own folder.
        command += " --user --break-system-packages"
    if os.path.exists("/etc/debian_version") and importlib.util.find_spec("pip") is None:
        command = f"sudo apt install python3-pip && {command}"
    return command


def _python() -> str:
    """Not `sys.executable`, which is often QGIS itself, nor "python3", which may be another Python."""
    path = os.path.join(sys.prefix, "bin", "python{}.{}".format(*sys.version_info))
    if not os.path.exists(path):
        return "python"
    return f'"{path}"' if " " in path else path
