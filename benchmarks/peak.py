"""What one core can do, to hold the kernels against."""

from __future__ import annotations

import timeit

import numpy as np

_SIDE = 1024


def peak_flops() -> float:
    """Of NumPy's matrix product in single precision, at its best of some turns."""
    square = np.ones((_SIDE, _SIDE), np.float32)
    return 2 * _SIDE**3 / min(timeit.repeat(lambda: square @ square, number=1, repeat=9))
