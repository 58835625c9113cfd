"""Maps in a report: north up, with a scale bar or a key."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...geodata.maps.north_up import NorthUp
from ...geodata.rasters.grid import Grid
from ..display.colours import rgb
from ..framework.translation import tr
from .figures import figure, picture
from .markup import Markup, tag

_LONGEST_BAR = 0.35  # of the map's width, unless it is a narrow strip
_TALLEST_REM = 26  # so that the map and its table fit on one sheet of A4 or Letter


class MapFigures:
    """Pictures of one grid, at any resolution. `levels` are as `figures.picture` takes them."""

    def __init__(self, grid: Grid) -> None:
        self.view = NorthUp(grid)

    def plain(self, caption: str, levels: np.ndarray, *below: Markup, overlay: str = "") -> Markup:
        ratio = self.view.width / self.view.height
        image = picture(caption, self.view.turned(levels), style=f"aspect-ratio: {ratio:.5f}")
        sheet = tag("div", image, overlay, class_="sheet")
        return figure(caption, tag("div", sheet, *below, style=f"max-width: {_TALLEST_REM * ratio:.2f}rem"))

    def to_scale(self, caption: str, levels: np.ndarray, overlay: str = "") -> Markup:
        return self.plain(caption, levels, self._scale_bar(), overlay=overlay)

    def ramp(self, caption: str, values: np.ndarray, colours: Sequence[str], high: float, top: str) -> Markup:
        """Shaded from 0 to `high`, which the key calls `top`."""
        stops = np.linspace(0, high, len(colours))
        levels = np.dstack([np.interp(values, stops, channel) for channel in rgb(colours).T])
        bar = tag("i", style=f"background: linear-gradient(to right, {', '.join(colours)})")
        return self.plain(caption, levels, tag("div", 0, bar, top, class_="key"))

    def length(self, value: float) -> str:
        value = float(f"{value:.2g}")
        if self.view.in_metres:
            return f"{value / 1000:,g} km" if value >= 1000 else f"{value:g} m"
        return (tr("{:g} map units") if self.view.grid.transform else tr("{:g} pixels")).format(value)

    def _scale_bar(self) -> Markup:
        longest = _LONGEST_BAR * max(self.view.width, self.view.height / 2)
        power = 10 ** np.floor(np.log10(longest))
        length = next(step * power for step in (5, 2, 1) if step * power <= longest or step == 1)
        bar = tag("i", style=f"width: {length / self.view.width:.2%}")
        north = tag("b", tr("↑ N")) if self.view.in_metres else ""
        return tag("div", bar, tag("span", self.length(length)), north, class_="scale-bar")
