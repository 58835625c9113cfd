"""Shadow as the same ground under the sky alone: image = reflectance × (sunlit + sky × (1 − sunlit)).

Heights say where shadow may be, and the image says how deep it is there.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..kernels import kernel_sums
from ..matmul import mixed
from ..window import Window
from .casting import cast_shadows, cells_across
from .sun import Sun
from .survey import Survey, sums

EDGE_M = 1.5  # how far the edge of a shadow may lie from where the heights put it
_DEPTHS = (0, 0.25, 0.5, 0.72, 0.89, 1)  # of shade, that are tried
_MISSED = 0.02  # the chance that a pixel is sunlit although the heights shade it


@dataclass(frozen=True)
class Sunlight:
    survey: Survey
    suns: tuple[Sun, ...]  # several for a mosaic of flights
    sky: np.ndarray  # (bands,): the share of the light that is left in full shadow
    groups: np.ndarray  # (groups, bands), each row a mean
    floor: float  # added before the logarithm
    whitening: np.ndarray  # of the groups' logarithms
    references: np.ndarray  # (groups, pixels): sunlit ones, whitened and centred
    centre: np.ndarray  # (groups, 1), of their logarithms

    @property
    def settings(self) -> dict[str, object]:
        """For the output's metadata."""
        first, *others = ([round(angle, 1) for angle in sun] for sun in self.suns)
        return {"sun_azimuth": first[0], "sun_elevation": first[1], "other_suns": others or None}

    def on(self, survey: Survey) -> Sunlight:
        """The same light on another grid."""
        return replace(self, survey=survey)

    def light(self, sunlit: np.ndarray) -> np.ndarray:
        """The share of full sunlight, as a mean over the bands."""
        return sunlit + np.float32(self.sky.mean()) * (1 - sunlit)

    def sunlit(self, spectra: np.ndarray, window: Window, wanted: np.ndarray | bool = True) -> np.ndarray:
        """From 0 in full shadow to 1, and 1 where it is not `wanted`.

        It is the mean over depths of shade, each weighted by its agreement with the heights, and by how much
        the pixel would then be like the scene's sunlit ones.
        """
        least, cast, most = shade_limits(self.survey, self.suns, window)
        possible = (most > 0) & wanted
        least, cast, most = least[possible], cast[possible], most[possible]
        grouped = np.maximum(mixed(self.groups, spectra[:, possible]), 0)
        loss, spread = (1 - self.groups @ self.sky).astype(np.float32)[:, None], (most - least) / 2 + 0.1
        shade, total, ones = 0 * most, 0 * most, np.ones((self.references.shape[1], 1), np.float32)
        for share in _DEPTHS:
            depth = share * most
            points = mixed(self.whitening, np.log(grouped / (1 - depth * loss) + self.floor) - self.centre)
            prior = np.exp(-0.5 * ((depth - cast) / spread) ** 2) + (0 if share else _MISSED)
            weight = prior * kernel_sums(points, self.references, ones)[0]
            shade, total = shade + weight * depth, total + weight
        sunlit = np.ones(possible.shape, np.float32)
        sunlit[possible] -= shade / total
        return sunlit

    def relit(self, spectra: np.ndarray, sunlit: np.ndarray) -> np.ndarray:
        """Spectra (bands, ...) as they would be in the sun."""
        light = np.multiply.outer((self.sky - 1).astype(spectra.dtype), 1 - sunlit)
        light += 1
        return np.divide(spectra, light, out=light)


def shade_limits(survey: Survey, suns: Sequence[Sun], window: Window) -> list[np.ndarray]:
    """The least share of each pixel that is in shadow, the share that the heights give, and the most."""
    cells = cells_across(survey)
    edge = max(round(EDGE_M * cells / survey.pixel_m / 1.01), 1)
    shares = []
    for sun in suns:
        cast, inner = cast_shadows(survey, sun, window, edge), np.s_[edge:-edge, edge:-edge]
        limits = ndimage.minimum_filter(cast, 2 * edge + 1), cast, ndimage.maximum_filter(cast, 2 * edge + 1)
        shares.append([sums(plane[inner].astype(np.float32), cells) / cells**2 for plane in limits])
    least, cast, most = np.swapaxes(shares, 0, 1)
    return [least.min(axis=0), cast.max(axis=0), most.max(axis=0)]
