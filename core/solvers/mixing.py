"""The linear mixing model, in the few coordinates that decide the fractions."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..errors import ParameterError
from ..matmul import mixed
from ..spectra.library import Library

SHADE_NAME = "shade"
SHADE_REFLECTANCE = 0.01


@dataclass(frozen=True)
class Mixing:
    """Mixtures that sum to one fill a plane with one dimension fewer than there are materials.

    With x = `axes` @ (y - `centre`), the misfit of fractions a is |x - `gains` * (`directions` @ a)|²
    plus a term that a cannot change.
    """

    centre: np.ndarray  # (bands,), the equal mixture
    axes: np.ndarray  # (materials - 1, bands)
    gains: np.ndarray  # (materials - 1,), falling; near 0 where materials cannot be told apart
    directions: np.ndarray  # (materials - 1, materials), orthonormal rows that sum to 0

    @classmethod
    def of(cls, spectra: np.ndarray, whitening: np.ndarray | None = None) -> Mixing:
        """`whitening` (bands, bands) weighs the misfit; None is plain least squares."""
        count = len(spectra)
        centre = spectra.mean(axis=0)
        plane = linalg.helmert(count) if count > 1 else np.zeros((0, 1))
        spread = plane @ spectra if whitening is None else plane @ spectra @ whitening.T
        # Zero columns give every direction a gain even when there are fewer bands than materials.
        turn, gains, axes = np.linalg.svd(np.pad(spread, ((0, 0), (0, count))), full_matrices=False)
        axes = axes[:, : spectra.shape[1]]
        gains = np.maximum(gains, 1e-5 * max(gains.max(initial=0), 0.1))
        return cls(centre, axes if whitening is None else axes @ whitening, gains, turn.T @ plane)

    @property
    def materials(self) -> int:
        return self.directions.shape[1]

    @property
    def vertices(self) -> np.ndarray:
        """The coordinates of the pure materials, a column each."""
        return self.gains[:, None] * self.directions

    def coordinates(self, spectra: np.ndarray) -> np.ndarray:
        """Of spectra given as (bands, ...)."""
        coordinates = mixed(self.axes, spectra)
        coordinates -= (self.axes @ self.centre).reshape(-1, *[1] * (spectra.ndim - 1))
        return coordinates


def with_shade(library: Library) -> Library:
    """Append the paper's flat, dark spectrum."""
    if SHADE_NAME in library.names:
        raise ParameterError(
            f"The library already has a material named '{SHADE_NAME}'; "
            "name it in SHADE_MATERIAL and turn ADD_SHADE off."
        )
    return replace(
        library,
        names=(*library.names, SHADE_NAME),
        spectra=np.vstack([library.spectra, np.full(library.spectra.shape[1], SHADE_REFLECTANCE)]),
        attributes={field: (*values, "") for field, values in library.attributes.items()},
    )
