"""A small matrix applied to every pixel."""

from __future__ import annotations

import numpy as np

# OpenBLAS starts threads of its own above this many multiplications, and they would fight ours.
_SERIAL_PRODUCT = 2**18


def mixed(matrix: np.ndarray, planes: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """`matrix` (out, in) times `planes` (in, ...), in the planes' precision and on one core."""
    matrix = np.ascontiguousarray(matrix, planes.dtype)
    count = int(np.prod(planes.shape[1:]))
    pixels = planes.reshape(len(planes), count)
    result = np.empty((len(matrix), count), planes.dtype) if out is None else out.reshape(len(matrix), count)
    size = max(_SERIAL_PRODUCT // max(matrix.size, 1) // 16 * 16, 16)
    whole = count // size * size

    def batches(array: np.ndarray) -> np.ndarray:
        return array[:, :whole].reshape(len(array), count // size, size).swapaxes(0, 1)

    np.matmul(matrix, batches(pixels), out=batches(result))
    np.matmul(matrix, pixels[:, whole:], out=result[:, whole:])
    return result.reshape(len(matrix), *planes.shape[1:])
