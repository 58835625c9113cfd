"""The one channel from a computation to its user: notes, warnings, progress and cancelling."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from .errors import Cancelled


def _ignore(_: object) -> None:
    pass


def _never() -> bool:
    return False


@dataclass(frozen=True)
class Feedback:
    """Keeps what was said, for metadata and reports, and passes it on to the callbacks."""

    on_note: Callable[[str], None] = _ignore
    on_warning: Callable[[str], None] = _ignore
    on_progress: Callable[[float], None] = _ignore
    is_cancelled: Callable[[], bool] = _never
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    on_stage: Callable[[str], None] = _ignore

    def note(self, text: str) -> None:
        """Tell the user of a guess or a choice, once."""
        if text not in self.notes:
            self.notes.append(text)
            self.on_note(text)

    def warn(self, text: str) -> None:
        """Tell the user that the result may be wrong, once."""
        if text not in self.warnings:
            self.warnings.append(text)
            self.on_warning(text)

    def check(self) -> None:
        """Raise `Cancelled` if the user has asked to stop."""
        if self.is_cancelled():
            raise Cancelled("The run was cancelled; no output was changed.")

    def progress(self, fraction: float) -> None:
        """Report progress in 0..1, and stop here if cancelled."""
        self.check()
        self.on_progress(fraction)

    def part(self, start: float, stop: float, stage: str = "") -> Feedback:
        """The same channel for a step that fills `start`..`stop` of the progress bar.

        A `stage`, such as "Reading the image", is announced at once.
        """
        if stage:
            self.on_stage(stage)
            self.progress(start)
        return replace(self, on_progress=lambda done: self.on_progress(start + done * (stop - start)))
