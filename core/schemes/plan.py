"""Everything global, settled once, and the two steps that then run on any window: reduce and solve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..edges import squared_norm
from ..matmul import mixed
from ..options import Options
from ..solvers.mixing import Mixing
from ..source import Source
from ..window import Window
from .method import Estimate, Method


class Solved(NamedTuple):
    layers: np.ndarray  # each material's fraction, the RMSE, the edges, then any uncertainty; NaN in nodata
    iterations: int
    converged: bool


@dataclass(frozen=True)
class Plan:
    materials: tuple[str, ...]
    spectra: np.ndarray  # one per material
    shade: int | None
    mixing: Mixing  # plain least squares, in which residuals are reported
    method: Method
    options: Options

    @property
    def settings(self) -> dict[str, object]:
        return {
            "scheme": self.options.scheme,
            **dict.fromkeys(("lambda", "sigma_image", "sigma_height")),
            "shade_material": None if self.shade is None else self.materials[self.shade],
            "tolerance": self.options.tolerance,
            **self.method.settings,
        }

    def reduce(self, source: Source, window: Window) -> np.ndarray | None:
        """Planes: valid or not; the squared distance from the plane of mixtures; coordinates; features.

        None if the window is all nodata.
        """
        outer = window.grown(int(self.method.sees_neighbours), source.shape)
        spectra, valid = source.read(outer)
        if not valid.any():
            return None
        features = self.method.features(spectra, outer)
        mixing = self.mixing
        projected = mixed(np.vstack([mixing.axes, mixing.centre]), spectra)
        coordinates = projected[:-1] - (mixing.axes @ mixing.centre).astype(np.float32)[:, None, None]
        whole = squared_norm(spectra)
        outside = whole - 2 * projected[-1] + float(mixing.centre @ mixing.centre) - squared_norm(coordinates)
        # Where the fit is nearly exact, that difference of squares has no digits left.
        exact = (outside < 1e-4 * whole + 1e-5) & valid
        fitted = mixed(mixing.axes.T, coordinates[:, exact]) + mixing.centre.astype(np.float32)[:, None]
        outside[exact] = squared_norm(spectra[:, exact] - fitted)
        planes = np.concatenate([valid[None], outside[None], coordinates, features], dtype=np.float32)
        planes[:, ~valid] = 0
        return planes[(..., *window.within(outer).slices)]

    def solve(self, planes: np.ndarray, source: Source, window: Window, check: Callable[[], None]) -> Solved:
        return self.finish(planes, self.method.solve(*self.inputs(planes), source, window, check))

    def inputs(self, planes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The method's features among the reduced planes, and which pixels are valid."""
        return planes[len(self.materials) + 1 :], planes[0] > 0

    def split(self, layers: np.ndarray) -> list[np.ndarray]:
        """The fractions, the RMSE, the edges and the uncertainty, which may have no planes."""
        return np.split(layers, len(self.materials) + np.arange(3))

    def finish(self, planes: np.ndarray, estimate: Estimate) -> Solved:
        """The output layers, pixel by pixel, from the reduced planes and the method's estimate."""
        valid, outside, coordinates = planes[0] > 0, planes[1], planes[2 : len(self.materials) + 1]
        inside = squared_norm(coordinates - mixed(self.mixing.vertices, estimate.abundances))
        rmse = np.sqrt((outside + inside) / self.spectra.shape[1])
        parts = [estimate.abundances, rmse[None], estimate.edges[None]]
        if self.options.with_uncertainty and estimate.uncertainty is not None:
            parts.append(estimate.uncertainty)
        layers = np.concatenate(parts, dtype=np.float32)
        layers[:, ~valid] = np.nan
        return Solved(layers, estimate.iterations, estimate.converged)
