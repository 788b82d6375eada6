"""The Hilbert curve."""

import numpy as np

from letkf.kernels.jit import kernel


@kernel
def hilbert_codes(x: np.ndarray, y: np.ndarray, bits: int) -> np.ndarray:
    """How far along the curve through a square of side 2^bits each cell (x, y) lies."""
    codes = np.zeros(len(x), np.int64)
    for i in range(len(x)):
        a, b = x[i], y[i]
        for bit in range(bits - 1, -1, -1):
            right, up = (a >> bit) & 1, (b >> bit) & 1
            codes[i] = 4 * codes[i] + ((3 * right) ^ up)
            if not up:
                a, b = (~b, ~a) if right else (b, a)
    return codes
