"""What the user did to the files that a run of “Find materials” is about to replace."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path

from ...core.feedback import Feedback
from ...core.spectra.library import Library
from ...core.spectra.selection import listing
from ...geodata.libraries.added_points import added_points
from ...geodata.libraries.typed_names import inherited_names, named_library, typed_names
from ...geodata.libraries.writing import write_draft
from ...geodata.writing.geopackage import contents
from ...geodata.writing.staging import staged
from ..framework.companions import beside
from ..framework.translation import tr


class EarlierMaterials:
    def __init__(self, layer_file: str, layer: str, table: str) -> None:
        self.added = added_points(layer_file, layer)
        files = [table, layer_file if layer in contents(layer_file) else ""]
        self._libraries = {file: library for file in files if (library := named_library(file)) is not None}

    def pass_on_names(self, new: Library, stack: ExitStack, feedback: Feedback) -> dict[str, str]:
        """The user's name for each new material that has one. Any left over are saved when `stack` closes."""
        names: dict[str, str] = {}
        for library in self._libraries.values():
            names.update(inherited_names(new, library))
        if names:
            message = tr("Your names are kept for the materials that were found again: {names}.")
            feedback.note(message.format(names=listing(names.values(), most=40)))
        kept = {*names.values(), *(points.name for points in self.added if points.is_new)}
        for file, library in self._libraries.items():
            if lost := [name for name in typed_names(library) if name not in kept]:
                copy = beside(file, "earlier.csv")
                (draft,) = stack.enter_context(staged([copy], inputs=[]))
                write_draft(library, draft, copy)
                message = tr(
                    "No new material is clearly the one that you named {names}; name the new ones again, or "
                    "use the earlier library, which is kept as {file}."
                )
                feedback.warn(message.format(names=listing(lost), file=Path(copy).name))
        return names
