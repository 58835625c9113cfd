"""Hands over all of an algorithm's files at once, with their styles, or none of them."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from ...core.feedback import Feedback
from ...geodata.writing.staging import staged
from ..framework.given import Given
from ..framework.reloading import reload_layers
from ..framework.translation import tr
from .canvas import View, show_as_group


@dataclass
class Outputs:
    """By parameter name, with "" for an output that is not wanted."""

    paths: dict[str, str]
    drafts: dict[str, str]  # where to write
    title: str = ""
    views: list[View] = field(default_factory=list)

    def show(self, title: str, views: Sequence[View]) -> None:
        """Say how the outputs look. Views of unwanted outputs are ignored."""
        self.title, self.views = title, [view for view in views if view.source]


@contextmanager
def delivery(given: Given, inputs: Sequence[str], feedback: Feedback) -> Iterator[Outputs]:
    names = [parameter.name() for parameter in given.algorithm.destinationParameterDefinitions()]
    paths = [given.output(name) for name in names]
    with staged(paths, inputs=inputs) as drafts:
        outputs = Outputs(dict(zip(names, paths)), dict(zip(names, drafts)))
        yield outputs
        written = [(view, draft) for view in outputs.views if (draft := _draft_of(view, outputs))]
        for view, draft in written:
            if any(_shares_style(view.source, other) for other in inputs):
                message = tr(
                    "No style is saved with {file}, as QGIS would apply it to the input of the same name."
                )
                feedback.note(message.format(file=os.path.basename(view.source)))
            elif view.style:
                draft.with_suffix(".qml").write_text(view.style, encoding="utf-8")
        feedback.check()
    reload_layers(given.context.project(), [view.source for view, _ in written])
    show_as_group(given.context, outputs.title, outputs.views, outputs.paths.get("OUTPUT", ""))


def _draft_of(view: View, outputs: Outputs) -> Path | None:
    """Where the view's file is being written. None for a second look at a file, or a look at an input."""
    drafts = {outputs.paths[name]: Path(draft) for name, draft in outputs.drafts.items()}
    if not view.goes_with:
        return drafts[view.source]
    sidecar = drafts[view.goes_with].with_name(Path(view.source).name)
    return sidecar if view.source not in drafts and sidecar.exists() else None


def _shares_style(output: str, other: str) -> bool:
    """QGIS looks for a layer's style under the file's name, less its extension. Tables have no look."""
    same_stem = Path(output).absolute().with_suffix(".qml") == Path(other).absolute().with_suffix(".qml")
    return same_stem and not other.lower().endswith((".csv", ".tsv", ".txt", ".xlsx"))
