"""Unmixing on arrays, with numpy and scipy alone. The names in `__all__` are public for good."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import UnmixingError
from .options import SCHEMES

if TYPE_CHECKING:
    from .arrays import Result, unmix

__all__ = ["SCHEMES", "Result", "UnmixingError", "unmix"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the plugin loads, and can say what is missing, without scipy.
    if name in ("Result", "unmix"):
        return getattr(import_module(".arrays", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
