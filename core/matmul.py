"""Matrix products over many pixels, which must not use numpy's `@`.

Inside QGIS on Linux, `@` binds to the unoptimised CBLAS of the GSL, which QGIS loads first, and is 3 to 100
times slower than it is in plain Python. `einsum` and scipy's Fortran BLAS are not affected.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import get_blas_funcs


def mixed(matrix: np.ndarray, planes: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """A small `matrix` (out, in) times `planes` (in, ...), in the planes' precision and on one core."""
    if out is None:
        out = np.empty((len(matrix), *planes.shape[1:]), planes.dtype)
    return np.einsum("oi,i...->o...", np.ascontiguousarray(matrix, planes.dtype), planes, out=out)


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`left @ right` for two large matrices."""
    if not (left.size and right.size):
        return left @ right
    # BLAS wants columns to be contiguous, and a transposed view of rows spares the copy.
    a, b = (part if part.flags.f_contiguous else part.T for part in (right, left))
    return get_blas_funcs("gemm", (a, b))(1, a, b, trans_a=a is right, trans_b=b is left).T


def gram(rows: np.ndarray) -> np.ndarray:
    """The dot product of every two rows."""
    return product(rows, rows.T)
