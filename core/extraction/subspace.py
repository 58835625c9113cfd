"""The few directions in which a scene's spectra vary, and the pixels that do not belong."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from ..matmul import gram, product

_COMPONENTS = 40
_NEIGHBOURS = 4  # a real material has at least this many more pixels like it
_ISOLATION = 3.0
_TAPER = 0.5  # a lone pure pixel has a mixture this near, as a share of its distance from the mean
_BRIGHTEST = 1.5


def principal_axes(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean of (pixels, bands), the variances in falling order, and their axes as columns."""
    mean = pixels.mean(axis=0, dtype=float)
    centred = pixels - mean
    variances, axes = np.linalg.eigh(gram(centred.T) / len(pixels))
    axes *= np.where(axes.sum(axis=0) < 0, -1, 1)  # LAPACK builds differ in sign, and seeds must not
    return mean, variances[::-1].clip(0), axes[:, ::-1]


def hysime(pixels: np.ndarray) -> int:
    """The number of directions with more signal than noise (HySime; Bioucas-Dias and Nascimento 2008)."""
    count, bands = pixels.shape
    values = pixels.astype(float)
    observed = gram(values.T) / count
    precision = np.linalg.inv(observed + 1e-12 * np.trace(observed) * np.eye(bands))
    to_noise = precision / np.diag(precision)  # the residual of each band regressed on all the others
    to_signal = np.eye(bands) - to_noise
    signal = to_signal.T @ observed @ to_signal
    # Two corrections for few pixels: the regression fits some noise, and noise alone reaches
    # (1 + √(bands / pixels))² times its variance in some direction.
    noise = np.sum(to_noise * (observed @ to_noise), axis=0) * count / max(count - bands, 1)
    noise += 1e-5 * np.trace(signal) / bands
    threshold = max(2, 1.2 * (1 + np.sqrt(bands / count)) ** 2)
    axes = np.linalg.eigh(signal)[1]
    return int(np.sum(np.sum(axes * (observed @ axes), axis=0) > threshold * (noise @ axes**2)))


def outliers(pixels: np.ndarray) -> np.ndarray:
    """Glints, dead pixels and spikes: too bright for reflectance, or unlike all but a few others."""
    levels = np.median(pixels, axis=1)
    found = levels > max(_BRIGHTEST, 2 * np.median(levels))
    others = np.flatnonzero(~found)
    if others.size < 50:
        return found
    mean, _, axes = principal_axes(pixels[others])
    centred = (pixels[others] - mean).astype(np.float32)
    scores = product(centred, axes[:, :_COMPONENTS].astype(np.float32))
    lengths = np.einsum("ij,ij->i", centred, centred)

    def isolation(rows: np.ndarray, among: np.ndarray) -> np.ndarray:
        """Squared distance to a near neighbour. What the scores leave out is taken to be unrelated."""
        nearby, result = scores[among].T * -2, []
        for part in np.array_split(rows, len(rows) // 200 + 1):
            distances = product(scores[part], nearby) + lengths[among]
            result.append(np.partition(distances, _NEIGHBOURS)[:, _NEIGHBOURS] + lengths[part])
        return np.concatenate(result)

    # Whatever has neighbours among a few pixels has them among all, so only the rest need a full search.
    everyone = np.arange(others.size)
    usual = np.quantile(isolation(everyone[:: others.size // 500 + 1], everyone), 0.9)
    limit = max(_ISOLATION**2 * usual, 1e-4 * np.median(lengths))
    suspects = everyone[isolation(everyone, everyone[:: others.size // 1000 + 1]) > limit]
    found[others[suspects[isolation(suspects, everyone) > limit]]] = True
    return found


def lone_pure_pixels(suspects: np.ndarray, others: np.ndarray, count: int) -> np.ndarray:
    """Which outliers are only the tip of a corner: in the plane of `count` materials, with mixtures near."""
    mean, _, axes = principal_axes(others)
    plane = axes[:, : count - 1]
    (tips, tip_misfit), (cloud, misfit) = (
        ((pixels - mean) @ plane, np.linalg.norm(product(pixels - mean, axes[:, count - 1 :]), axis=1))
        for pixels in (suspects, others[:: len(others) // 5000 + 1])
    )
    in_plane = tip_misfit <= 1.5 * np.quantile(misfit, 0.9) + 1e-4 * np.linalg.norm(mean)
    return in_plane & (KDTree(cloud).query(tips)[0] <= _TAPER * np.linalg.norm(tips, axis=1))
