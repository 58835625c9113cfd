"""Heights that the user states for materials, such as "tree > 2; grass < 0.5; shrub 0.5..2"."""

from __future__ import annotations

import math
import re
import unicodedata

from ..errors import ParameterError

_NUMBER = r"(-?(?:\d+(?:[.,]\d+)?|\.\d+))\s*m?"
_RULE = re.compile(
    rf"(.+?)[\s:]*(?:(?:>=?|≥|\babove\b|\bover\b)\s*{_NUMBER}|(?:<=?|≤|\bbelow\b|\bunder\b)\s*{_NUMBER}"
    rf"|(?<=[\s:]){_NUMBER}\s*(?:\.\.\.?|-|\u2013|to)\s*{_NUMBER})",
    re.IGNORECASE,
)


def parse_height_ranges(text: str) -> dict[str, tuple[float, float]]:
    """The lowest and highest height above ground of each material named."""
    ranges: dict[str, tuple[float, float]] = {}
    # A comma ends a rule too, unless it is a decimal comma or part of a name.
    for part in re.split(r"[;\r\n]|(?<=\d),(?!\d)|(?<=\dm),|(?<=\d m),", unicodedata.normalize("NFKC", text)):
        if not part.strip():
            continue
        rule = _RULE.fullmatch(part.strip())
        if rule is None:
            raise ParameterError(
                f"HEIGHT_RANGES cannot read '{part.strip()}'; write rules like "
                "'tree > 2; grass < 0.5; shrub 0.5..2', in metres above the ground."
            )
        name, above, below, start, stop = rule.groups()
        low, high = ranges.get(name, (-math.inf, math.inf))
        low = max(low, float((above or start or "-inf").replace(",", ".")))
        high = min(high, float((below or stop or "inf").replace(",", ".")))
        if low >= high:
            raise ParameterError(f"HEIGHT_RANGES leaves no height for '{name}'; put the lower limit first.")
        ranges[name] = low, high
    return ranges
