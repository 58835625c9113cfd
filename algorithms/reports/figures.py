"""The reports' pictures: images as embedded PNG and spectra as SVG, with nothing but Qt and numpy."""

from __future__ import annotations

import base64
from collections.abc import Sequence

import numpy as np
from qgis.PyQt.QtCore import QBuffer
from qgis.PyQt.QtGui import QImage

from ..framework.translation import tr
from .markup import Markup, tag

_WIDTH, _HEIGHT, _LEFT, _BOTTOM, _MARGIN = 900, 320, 64, 48, 16


def picture(description: str, levels: np.ndarray, **attributes: object) -> Markup:
    """`levels` is (rows, columns, 3) in 0..255, and NaN where the picture is see-through."""
    alpha = 255 * np.isfinite(levels).all(axis=-1)
    pixels = np.dstack([np.nan_to_num(levels).clip(0, 255).round(), alpha]).astype(np.uint8).tobytes()
    rows, columns = alpha.shape
    png = QBuffer()
    QImage(pixels, columns, rows, 4 * columns, QImage.Format.Format_RGBA8888).save(png, "PNG")
    source = "data:image/png;base64," + base64.b64encode(bytes(png.data())).decode()
    return tag("img", src=source, alt=description, **attributes)


def figure(caption: str, *content: Markup) -> Markup:
    return tag("figure", tag("figcaption", tag("bdi", caption)), *content)


def stretched(bands: np.ndarray) -> np.ndarray:
    """Three bands of reflectance as a picture, unspoilt by a few bright pixels."""
    values = bands[np.isfinite(bands)]
    high = max(float(np.percentile(values, 99)), 1e-6) if values.size else 1.0
    return 255 * np.moveaxis(bands / high, 0, -1).clip(0, 1) ** 0.7


def labelled(name: str, colour: str) -> Markup:
    return tag("span", tag("i", style=f"background: {colour}"), tag("bdi", name), class_="swatch")


def spectra_chart(
    positions: np.ndarray, axis_label: str, spectra: np.ndarray, colours: Sequence[str]
) -> Markup:
    order = np.argsort(positions)
    positions, spectra = positions[order], spectra[:, order]
    x_ticks = _ticks(positions[0], positions[-1])
    y_ticks = _ticks(min(spectra.min(), 0), spectra.max())
    right, floor = _WIDTH - 2 * _MARGIN, _HEIGHT - _BOTTOM

    def x_of(values: np.ndarray) -> np.ndarray:
        return np.interp(values, x_ticks[[0, -1]], [_LEFT, right]).round(1)

    def y_of(values: np.ndarray) -> np.ndarray:
        return np.interp(values, y_ticks[[0, -1]], [floor, _MARGIN]).round(1)

    parts = [
        tag("text", axis_label, x=(_LEFT + right) / 2, y=_HEIGHT - 6),
        tag("text", tr("Reflectance"), transform=f"translate(14 {floor / 2}) rotate(-90)"),
        *(tag("text", f"{tick:g}", x=x, y=floor + 20) for tick, x in zip(x_ticks, x_of(x_ticks))),
    ]
    for tick, y in zip(y_ticks, y_of(y_ticks)):
        parts += [tag("path", d=f"M{_LEFT} {y}H{right}"), tag("text", f"{tick:g}", x=_LEFT - 20, y=y + 4)]
    # The pen lifts over bands that were left out.
    spacing = np.diff(positions, prepend=-np.inf)
    pens = np.where(spacing >= 5 * np.median(spacing), "M", "L")
    for spectrum, colour in zip(spectra, colours):
        line = "".join(f"{pen}{x} {y}h0" for pen, x, y in zip(pens, x_of(positions), y_of(spectrum)))
        parts.append(tag("path", d=line, class_="spectrum", style=f"stroke: {colour}"))
    return tag(
        "svg", *parts, viewBox=f"0 0 {_WIDTH} {_HEIGHT}", role="img", aria_label=tr("Material spectra")
    )


def _ticks(low: float, high: float) -> np.ndarray:
    """Round values that span `low`..`high`."""
    high = high if high > low else low + 1
    steps = 10 ** np.floor(np.log10((high - low) / 10)) * np.array([1, 2, 5, 10])
    step = steps[np.argmax((high - low) / steps <= 11)]
    return step * np.arange(np.floor(low / step), np.ceil(high / step) + 1)
