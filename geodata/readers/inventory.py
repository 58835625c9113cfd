"""Which files a raster is made of, so that no output replaces one of them."""

from __future__ import annotations

from contextlib import suppress

from ...core.errors import UnmixingError
from ...core.feedback import Feedback
from .formats import open_image


def files_behind(*sources: str) -> list[str]:
    """Headers and a virtual raster's parts too. Whoever reads an unreadable source will explain it."""
    files = []
    for source in filter(None, sources):
        files.append(source.partition("|")[0])
        with suppress(UnmixingError):
            reader, _ = open_image(source, Feedback())
            files += reader.files
            reader.close()
    return files
