"""Products with four rows of vectors at a time, since one sum alone waits for each addition.

`rows` says where the four begin. Counts of rows are rounded up to four, so arrays need that room.
"""

from typing import Any

import numpy as np

from letkf.kernels.jit import inner
from letkf.kernels.simd import fill, fma, fms, load, store


@inner
def take_four(x: np.ndarray, rows: Any, j: int) -> Any:
    """Element j of each row."""
    return load(x, rows[0] + j), load(x, rows[1] + j), load(x, rows[2] + j), load(x, rows[3] + j)


@inner
def add_four(u: Any, x: Any, sums: Any) -> Any:
    """sums + u·x."""
    return (
        fma(u, x[0], sums[0]),
        fma(u, x[1], sums[1]),
        fma(u, x[2], sums[2]),
        fma(u, x[3], sums[3]),
    )


@inner
def subtract_four(u: Any, along: Any, x: np.ndarray, rows: Any, j: int) -> Any:
    """Take u·along from element j of the rows, and return what is left."""
    old = take_four(x, rows, j)
    a, b = fms(along[0], u, old[0]), fms(along[1], u, old[1])
    new = a, b, fms(along[2], u, old[2]), fms(along[3], u, old[3])
    _put_four(x, rows, j, new)
    return new


@inner
def _put_four(x: np.ndarray, rows: Any, j: int, four: Any) -> None:
    store(x, rows[0] + j, four[0])
    store(x, rows[1] + j, four[1])
    store(x, rows[2] + j, four[2])
    store(x, rows[3] + j, four[3])


@inner
def multiply_rows(s: Any, p: int, width: int, x: Any, count: int, m: int, out: Any) -> None:
    """out (count, p) = x (count, m) · Sᵀ, with S the first m columns of s (p, width)."""
    zero = fill(s, 0.0)
    for j in range(0, p, 2):
        other = min(j + 1, p - 1)
        for r in range(0, count, 4):
            rows = r * m, (r + 1) * m, (r + 2) * m, (r + 3) * m
            first = second = (zero, zero, zero, zero)
            for i in range(m):
                four = take_four(x, rows, i)
                first = add_four(load(s, j * width + i), four, first)
                second = add_four(load(s, other * width + i), four, second)
            rows = r * p, (r + 1) * p, (r + 2) * p, (r + 3) * p
            _put_four(out, rows, j, first)
            _put_four(out, rows, other, second)


@inner
def subtract_rows(s: Any, p: int, width: int, z: Any, count: int, m: int, x: Any) -> None:
    """x (count, m) −= z (count, p) · S, with the same S."""
    for i in range(0, m, 2):
        other = min(i + 1, m - 1)
        for r in range(0, count, 4):
            rows = r * m, (r + 1) * m, (r + 2) * m, (r + 3) * m
            first, second = take_four(x, rows, i), take_four(x, rows, other)
            for j in range(p):
                four = take_four(z, (r * p, (r + 1) * p, (r + 2) * p, (r + 3) * p), j)
                first = add_four(load(s, j * width + i) * -1.0, four, first)
                second = add_four(load(s, j * width + other) * -1.0, four, second)
            _put_four(x, rows, i, first)
            _put_four(x, rows, other, second)
