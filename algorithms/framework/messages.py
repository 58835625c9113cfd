"""Messages name parameters by id. Here, and only here, they gain the labels that the dialog shows."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass

from qgis.core import QgsProcessingFeedback

from ...core.feedback import Feedback
from .values import Values

_QUOTED = r"“.*?”(?: \([A-Z_]+\))?|(?<!\w)'.*?'(?!\w)"
# A word of a path is joined to its neighbours, or ends in an extension.
_ID = r"(?<![\w/\\.=-])(?P<id>[A-Z][A-Z_]+)(?![\w/\\='’-]|\.\w)"
# These are everyday words too ("the DSM's edges", "has no CRS"), and parameters only after certain others.
_TERMS = ("CRS", "DSM", "DTM", "RMSE", "SNR")
_BEFORE_A_PARAMETER = re.compile(
    r"(^|[.;,] |\b(set|give|use|in|leave|check|needs|and|or|as) )$", re.IGNORECASE
)


class Labels:
    """Made on the main thread, as it looks at layers, and called on any."""

    def __init__(self, given: Values) -> None:
        names = [definition.name() for definition in given.algorithm.parameterDefinitions()]
        self._labels = {name: given.label(name) for name in names}
        typed = sorted(_typed(given), key=len, reverse=True)
        self._pattern = re.compile("|".join([_QUOTED, *map(re.escape, typed), _ID]), re.DOTALL)

    def __call__(self, text: str) -> str:
        """THREADS becomes “Threads” (THREADS). Quoted text and paths are the user's, and are left alone."""
        return self._pattern.sub(self._labelled, text)

    def _labelled(self, found: re.Match[str]) -> str:
        if found["id"] in _TERMS and not _BEFORE_A_PARAMETER.search(found.string[: found.start()]):
            return found[0]
        return self._labels.get(found["id"], found[0])


def _typed(given: Values) -> set[str]:
    """The parts of the given paths and texts in which spaces could make a word look like an id."""
    parts = {part for text in given.texts() for part in re.split(r"[/\\|]", text)}
    return {part for part in parts if " " in part and re.search("[A-Z]{3}", part)}


@dataclass(frozen=True)
class _Labelling(Feedback):
    """Keeps the labelled text, so that reports and metadata say what the log does."""

    reword: Callable[[str], str] = str

    def note(self, text: str) -> None:
        super().note(self.reword(text))

    def warn(self, text: str) -> None:
        super().warn(self.reword(text))


def feedback_to(log: QgsProcessingFeedback, labels: Labels) -> Feedback:
    return _Labelling(
        on_note=log.pushInfo,
        on_warning=log.pushWarning,
        on_progress=lambda done: log.setProgress(100 * done),
        is_cancelled=log.isCanceled,
        on_stage=log.setProgressText,
        reword=labels,
    )
