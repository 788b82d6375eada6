"""The transform where observations are so accurate that forming SᵀS would lose the answer.

One-sided Jacobi rotations V make the columns of [S; I] orthogonal. Their squared norms are then
the eigenvalues of I + SᵀS, each to full relative accuracy.
"""

from typing import Any

import numpy as np

from letkf.kernels.jit import inner
from letkf.kernels.simd import any_le, copysign, fill, fma, fms, load, sqrt, store, where_le

_MOST_SWEEPS = 40


@inner
def _dot(s: np.ndarray, width: int, rows: int, a: int, b: int) -> Any:
    total = fill(s, 0.0)
    for i in range(rows):
        total = fma(load(s, i * width + a), load(s, i * width + b), total)
    return total


@inner
def _orthogonalise(s: np.ndarray, width: int, rows: int, m: int) -> None:
    tolerance2 = 1e-29 if s.itemsize == 8 else 1e-12
    for _ in range(_MOST_SWEEPS):
        rotated = False
        for a in range(m - 1):
            for b in range(a + 1, m):
                aa = bb = ab = fill(s, 0.0)
                for i in range(rows):
                    x, y = load(s, i * width + a), load(s, i * width + b)
                    aa, bb, ab = fma(x, x, aa), fma(y, y, bb), fma(x, y, ab)
                cosine2 = (ab / aa) * (ab / bb)
                if not any_le(tolerance2, cosine2):
                    continue
                rotated = True
                zeta = (bb - aa) / (ab * 2.0)
                tangent = 1.0 / (zeta + copysign(sqrt(fma(zeta, zeta, 1.0)), zeta))
                tangent = where_le(tolerance2, cosine2, tangent, 0.0)
                cosine = 1.0 / sqrt(fma(tangent, tangent, 1.0))
                sine = cosine * tangent
                for i in range(rows):
                    x, y = load(s, i * width + a), load(s, i * width + b)
                    store(s, i * width + a, fms(sine, y, cosine * x))
                    store(s, i * width + b, fma(sine, x, cosine * y))
        if not rotated:
            return


@inner
def solve_stiff(
    s: np.ndarray, p: int, m: int, sides: int, x: Any, count: int, out: Any, shifts: Any
) -> Any:
    """out = (I + SᵀS)^(−1/2) x and shifts = x·(I + SᵀS)⁻¹ Sᵀd for `count` rows x of length m.

    s is (p, m + sides), S beside the departures d, with room for m more rows. Returns the degrees
    of freedom for signal.
    """
    width = m + sides
    for i in range(m):
        for k in range(width):
            store(s, (p + i) * width + k, 1.0 if k == i else 0.0)
    _orthogonalise(s, width, p + m, m)
    signal = fill(s, 0.0)
    for i in range(count * m):
        store(out, i, 0.0)
    for i in range(count * sides):
        store(shifts, i, 0.0)
    for a in range(m):
        inverse = 1.0 / _dot(s, width, p + m, a, a)
        signal += 1.0 - inverse
        for r in range(count):
            along = fill(s, 0.0)
            for i in range(m):
                along = fma(load(s, (p + i) * width + a), load(x, r * m + i), along)
            for side in range(sides):
                weight = _dot(s, width, p, a, m + side) * inverse
                store(shifts, r * sides + side, fma(along, weight, load(shifts, r * sides + side)))
            along *= sqrt(inverse)
            for i in range(m):
                at = r * m + i
                store(out, at, fma(along, load(s, (p + i) * width + a), load(out, at)))
    return signal
