"""Users' names, made fit for XML and HTML."""

from __future__ import annotations

import re

# XML has no way to write these, not even as references.
_FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_CONTROL_PICTURES = 0x2400


def printable(text: str) -> str:
    """A control character becomes its symbol, such as ␛, so that names that differ still do."""
    return _FORBIDDEN.sub(
        lambda found: chr(_CONTROL_PICTURES + ord(found[0])) if found[0] < " " else "\ufffd", text
    )
