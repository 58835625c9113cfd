"""What an output's metadata says about the run that made it. docs/architecture.md lists the items."""

from __future__ import annotations

import json
import os

from ...core.feedback import Feedback

FORMAT_VERSION = 1


def run_metadata(feedback: Feedback, **items: object) -> dict[str, str]:
    """Items under their names in capitals: text as it is, the rest as JSON. Empty ones are left out."""
    items.update(lidar_unmixing_format=FORMAT_VERSION, notes=feedback.notes, warnings=feedback.warnings)
    return {name.upper(): _text(value) for name, value in items.items() if value not in (None, "", [])}


def _text(value: object) -> str:
    if isinstance(value, (str, os.PathLike)):
        return os.fspath(value)
    return json.dumps(value, ensure_ascii=False)
