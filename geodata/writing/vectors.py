"""Vector files, whole or not at all.

GDAL's vector drivers keep quiet about some failed writes. So a layer is made in memory and checked there,
and its bytes are copied to the staging folder by Python, which tells of every failure.
"""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from osgeo import gdal

from ...core.errors import OutputError
from ..rasters.datasets import checked
from .failures import write_errors
from .geopackage import check_layer_is_free, contents, replace_layer
from .staging import PathLike, check_outputs, staged

_COPY_BYTES = 1 << 22


class VectorDraft:
    """Write one layer named `layer` to `path`, then say what it should hold in `count` and `metadata`."""

    def __init__(self, target: str, layer: str) -> None:
        self.layer = layer or Path(target).stem
        self.path = f"/vsimem/{secrets.token_hex(8)}/{Path(target).name}"
        self.is_geopackage = target.lower().endswith(".gpkg")
        # The layers of an existing GeoPackage that stay as they are.
        self.others = [name for name in contents(target) if name.lower() != self.layer.lower()]
        self.source = f"{target}|layername={self.layer}" if layer or self.others else target  # for QGIS
        self.count = 0
        self.metadata: Mapping[str, str] = {}


@contextmanager
def staged_vector(
    target: str, layer: str = "", *, inputs: Sequence[PathLike | None]
) -> Iterator[VectorDraft]:
    """`layer` names one in a GeoPackage. An input may be a QGIS source, such as "a.gpkg|layername=zones"."""
    sources = [os.fspath(source) for source in inputs if source]
    files = [source.partition("|")[0] for source in sources]
    check_outputs([target], inputs=[] if layer else files)
    if target.endswith(".dbf") and Path(target).with_suffix(".shp").exists():
        raise OutputError(
            f"{target} is part of the shapefile of that name; choose another name for the table."
        )
    draft = VectorDraft(target, layer)
    check_layer_is_free(target, draft.layer, sources)
    folder, name = draft.path.rsplit("/", 1)
    with ExitStack() as stack:
        stack.callback(gdal.RmdirRecursive, folder)
        # A GeoPackage with other layers is changed where it lies, and only borrows the staging folder.
        (staging,) = stack.enter_context(staged([target], inputs=[] if layer else files))
        gdal.Mkdir(folder, 0o700)
        yield draft
        with write_errors(name):
            _finish(draft)
        if draft.others:
            replace_layer(target, draft.path, draft.layer, workspace=staging)
        else:
            _copy_folder(folder, Path(staging).parent)


def _finish(draft: VectorDraft) -> None:
    folder = draft.path.rpartition("/")[0]
    written = gdal.ReadDir(folder) or []
    if len(written) == 1 and gdal.VSIStatL(draft.path) is None:  # QGIS added its own ending, as to ".json"
        gdal.Rename(f"{folder}/{written[0]}", draft.path)
    dataset = checked(gdal.OpenEx(draft.path, gdal.OF_VECTOR | (gdal.OF_UPDATE * draft.is_geopackage)))
    layers = [dataset.GetLayer(index) for index in range(dataset.GetLayerCount())]
    found = max((layer.GetFeatureCount() for layer in layers), default=0)
    if found < draft.count:
        raise OutputError(
            f"{Path(draft.path).name} would hold only {found:,} of {draft.count:,} features; choose another "
            "format, such as GeoPackage."
        )
    if draft.is_geopackage:
        layers[0].SetMetadata(dict(draft.metadata))


def _copy_folder(folder: str, destination: Path) -> None:
    for name in gdal.ReadDirRecursive(folder):
        if name.endswith("/"):
            (destination / name).mkdir()
            continue
        source = gdal.VSIFOpenL(f"{folder}/{name}", "rb")
        try:
            with open(destination / name, "wb") as file:
                while content := gdal.VSIFReadL(1, _COPY_BYTES, source):
                    file.write(content)
        finally:
            gdal.VSIFCloseL(source)
