"""A sample of an image's pixels, from which everything global is settled before the image is read."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.feedback import Feedback
from ...core.spectra.screening import flat_values
from ...core.window import Window
from ..readers.blocks import file_blocks, spread_order
from ..readers.gaps import Gaps
from .mask import Selection

SAMPLE_PIXELS = 8000
_BUDGET_VALUES = 2**24  # how much is read when pixels are plentiful
_MOST_PROBES = 64
_FEWEST_PROBES = 4


@dataclass(frozen=True)
class PixelSample:
    stored: np.ndarray  # (pixels, all bands) as in the file; none is plainly empty
    border_values: np.ndarray  # of the flat spectra met on the image's edge
    met_fill: bool  # whether a flat spectrum of zero or less was met


def sample_pixels(selection: Selection, gaps: Gaps, bands: np.ndarray, feedback: Feedback) -> PixelSample:
    """Read parts spread over the image until enough pixels that have values in `bands` are found."""
    reader, area = selection.reader, selection.area
    probes = [area]  # a small image gives the same sample however it is stored
    if area.rows * area.columns * reader.band_count > _BUDGET_VALUES:
        probes = file_blocks(reader, area, values=_BUDGET_VALUES // _MOST_PROBES)
    probe_values = max(probe.rows * probe.columns for probe in probes) * reader.band_count
    affordable = max(_BUDGET_VALUES // probe_values, len(probes) // 16, _FEWEST_PROBES)
    planned = min(affordable, _MOST_PROBES, len(probes))
    found = {-1: np.empty((0, reader.band_count), reader.dtype)}
    border, met_fill, count = [np.empty(0)], False, 0
    for visited, index in enumerate(spread_order(len(probes))):
        if visited >= planned and count >= SAMPLE_PIXELS // 2:
            break
        feedback.check()
        probe = probes[index]
        kept = selection.kept(probe)
        if not kept.any():
            continue
        stored = reader.read(probe)
        border.append(flat_values(gaps.as_nan(stored[:, _edge(probe, area) & kept][bands].T)))
        pixels, fill = _pick(stored, kept, gaps, bands, SAMPLE_PIXELS // planned)
        found[index], met_fill, count = pixels, met_fill or fill, count + len(pixels)
    pixels = np.concatenate([found[index] for index in sorted(found)])
    return PixelSample(pixels[_evenly(len(pixels), SAMPLE_PIXELS)], np.concatenate(border), met_fill)


def _pick(
    stored: np.ndarray, kept: np.ndarray, gaps: Gaps, bands: np.ndarray, count: int
) -> tuple[np.ndarray, bool]:
    """Up to `count` pixels that are not plainly empty, and whether undeclared fill was among the rest."""
    rows, columns = np.nonzero(kept)
    chosen = _evenly(len(rows), count)
    flat, empty = _emptiness(stored[:, rows[chosen], columns[chosen]][bands].T, gaps)
    met_fill = bool((flat <= 0).any())
    if empty.mean() > 0.25 and len(chosen) < len(rows):
        # Look at every pixel. For most empty ones, the lowest and highest value tell enough.
        extremes = np.stack([np.fmin.reduce(stored)[kept], np.fmax.reduce(stored)[kept]], axis=1)
        chosen = np.flatnonzero((extremes[:, 0] < extremes[:, 1]) | ~_emptiness(extremes, gaps)[1])
        empty = _emptiness(stored[:, rows[chosen], columns[chosen]][bands].T, gaps)[1]
    chosen = chosen[~empty][_evenly(np.count_nonzero(~empty), count)]
    return stored[:, rows[chosen], columns[chosen]].T, met_fill


def _emptiness(spectra: np.ndarray, gaps: Gaps) -> tuple[np.ndarray, np.ndarray]:
    values = gaps.as_nan(spectra)
    flat = flat_values(values)
    return flat, (flat <= 0) | np.isin(flat, gaps.fills) | np.isnan(values).all(axis=1)


def _evenly(total: int, count: int) -> np.ndarray:
    """One index from each of `count` equal stretches; at random, as a fixed step could match the width."""
    if total <= count:
        return np.arange(total)
    edges = np.arange(count + 1) * total // count
    return np.random.default_rng(0).integers(edges[:-1], edges[1:])


def _edge(probe: Window, area: Window) -> np.ndarray:
    rows, columns = np.ogrid[probe.within(area).slices]
    return (rows == 0) | (rows == area.rows - 1) | (columns == 0) | (columns == area.columns - 1)
