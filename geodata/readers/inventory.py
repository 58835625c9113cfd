"""Which files a raster is made of, so that no output replaces one of them."""

from __future__ import annotations

from contextlib import suppress

from ...core.errors import UnmixingError
from ...core.feedback import Feedback
from .formats import open_whole
from .products.companions import companions
from .products.quality_flags import QUALITY_FILE
from .vrt import files_within


def files_behind(*sources: str) -> list[str]:
    """Headers, quality layers and a virtual raster's parts too. An unreadable source is explained later."""
    files = []
    for source in filter(None, sources):
        files.append(source.partition("|")[0])
        with suppress(UnmixingError):
            reader, _ = open_whole(source, Feedback())
            own = files_within(reader.files)
            files += [*own, *companions(own, QUALITY_FILE)]
            reader.close()
    return files
