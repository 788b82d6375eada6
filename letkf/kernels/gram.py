"""Symmetric products in vectors, into a packed upper triangle.

Element (i, j ≥ i) is vector starts[i] + j. Rows have slack at both ends, so that whole blocks of
3 × 4 elements, which fill the registers, can be written across the diagonal and the edge.
"""

from typing import Any, NamedTuple

import numpy as np

from letkf.kernels.jit import inner
from letkf.kernels.reach import Near
from letkf.kernels.simd import fill, fma, load, peek, poke, store

CHUNK = 64  # observations at a time, so that their rows stay in the first-level cache
OVERRUN = 3


@inner
def triangle_size(n: int) -> int:
    """The vectors that a triangle of order n needs."""
    return (n + 3) * (n + 14) // 2


@inner
def clear_triangle(matrix: np.ndarray, starts: np.ndarray, n: int) -> None:
    """Lay out a triangle of order n and set it to zero."""
    used = 0
    for i in range(0, n, 3):
        for row in range(i, i + 3):
            starts[row] = used - i
            used += max(n - i + OVERRUN, 5)
    for k in range(used):
        store(matrix, k, 0.0)


@inner
def _take(matrix: np.ndarray, rows: Any, j: int) -> Any:
    return load(matrix, rows[0] + j), load(matrix, rows[1] + j), load(matrix, rows[2] + j)


@inner
def _put(matrix: np.ndarray, rows: Any, j: int, column: Any) -> None:
    store(matrix, rows[0] + j, column[0])
    store(matrix, rows[1] + j, column[1])
    store(matrix, rows[2] + j, column[2])


@inner
def _add(a: Any, b: Any, c: Any) -> Any:
    return fma(a[0], b, c[0]), fma(a[1], b, c[1]), fma(a[2], b, c[2])


class Shared(NamedTuple):
    """Some observations, whose rows are the same in all lanes and whose weights are not."""

    rows: np.ndarray
    offsets: np.ndarray  # (CHUNK,) where each one's row begins
    weighted: np.ndarray  # (CHUNK, 3) its weight times the three elements in hand


@inner
def _add_corner(
    s: Shared, weights: np.ndarray, first: int, size: int, i: int, matrix: np.ndarray, at: Any
) -> None:
    """Rows i to i + 2 in the five columns from i on, without what lies below the diagonal."""
    c00, c01 = load(matrix, at[0] + i), load(matrix, at[0] + i + 1)
    c11 = load(matrix, at[1] + i + 1)
    c2, c3, c4 = _take(matrix, at, i + 2), _take(matrix, at, i + 3), _take(matrix, at, i + 4)
    for k in range(size):
        row, weight = peek(s.offsets, k) + i, load(weights, first + k)
        y = fill(matrix, peek(s.rows, row))
        a0 = weight * y
        c00 = fma(a0, y, c00)
        y = fill(matrix, peek(s.rows, row + 1))
        a1 = weight * y
        c01, c11 = fma(a0, y, c01), fma(a1, y, c11)
        y = fill(matrix, peek(s.rows, row + 2))
        a = a0, a1, weight * y
        c2 = _add(a, y, c2)
        _put(s.weighted, (0, 1, 2), 3 * k, a)
        c3 = _add(a, fill(matrix, peek(s.rows, row + 3)), c3)
        c4 = _add(a, fill(matrix, peek(s.rows, row + 4)), c4)
    store(matrix, at[0] + i, c00)
    store(matrix, at[0] + i + 1, c01)
    store(matrix, at[1] + i + 1, c11)
    _put(matrix, at, i + 2, c2)
    _put(matrix, at, i + 3, c3)
    _put(matrix, at, i + 4, c4)


@inner
def _add_four_columns(s: Shared, size: int, j: int, matrix: np.ndarray, at: Any) -> None:
    c0, c1 = _take(matrix, at, j), _take(matrix, at, j + 1)
    c2, c3 = _take(matrix, at, j + 2), _take(matrix, at, j + 3)
    for k in range(size):
        row, a = peek(s.offsets, k) + j, _take(s.weighted, (0, 1, 2), 3 * k)
        c0 = _add(a, fill(matrix, peek(s.rows, row)), c0)
        c1 = _add(a, fill(matrix, peek(s.rows, row + 1)), c1)
        c2 = _add(a, fill(matrix, peek(s.rows, row + 2)), c2)
        c3 = _add(a, fill(matrix, peek(s.rows, row + 3)), c3)
    _put(matrix, at, j, c0)
    _put(matrix, at, j + 1, c1)
    _put(matrix, at, j + 2, c2)
    _put(matrix, at, j + 3, c3)


@inner
def _add_three_columns(s: Shared, size: int, j: int, matrix: np.ndarray, at: Any) -> None:
    c0, c1, c2 = _take(matrix, at, j), _take(matrix, at, j + 1), _take(matrix, at, j + 2)
    for k in range(size):
        row, a = peek(s.offsets, k) + j, _take(s.weighted, (0, 1, 2), 3 * k)
        c0 = _add(a, fill(matrix, peek(s.rows, row)), c0)
        c1 = _add(a, fill(matrix, peek(s.rows, row + 1)), c1)
        c2 = _add(a, fill(matrix, peek(s.rows, row + 2)), c2)
    _put(matrix, at, j, c0)
    _put(matrix, at, j + 1, c1)
    _put(matrix, at, j + 2, c2)


@inner
def add_shared_products(
    s: Shared, near: Near, count: int, m: int, matrix: np.ndarray, starts: np.ndarray
) -> None:
    """The first m rows of G += Σ_k near.weights[k] · y yᵀ, with y = s.rows[near.chosen[k]].

    It reads up to `OVERRUN` elements beyond a row, into the triangle's slack.
    """
    n, chunks = s.rows.shape[1], -(-count // CHUNK)
    for chunk in range(chunks):
        first = count * chunk // chunks
        size = count * (chunk + 1) // chunks - first
        for k in range(size):
            poke(s.offsets, k, peek(near.chosen, first + k) * n)
        for i in range(0, m, 3):
            at = peek(starts, i), peek(starts, i + 1), peek(starts, i + 2)
            _add_corner(s, near.weights, first, size, i, matrix, at)
            j = i + 5
            while j < n:
                # Threes make up for what the remaining columns lack of a multiple of four.
                if (n - j) % 4 == 0:
                    _add_four_columns(s, size, j, matrix, at)
                    j += 4
                else:
                    _add_three_columns(s, size, j, matrix, at)
                    j += 3


@inner
def add_own_products(
    s: np.ndarray, n: int, step: int, size: int, inner_step: int, matrix: np.ndarray, starts: Any
) -> None:
    """G[i, j] += Σ_{k<size} s[i·step + k·inner_step] · s[j·step + k·inner_step], lane by lane.

    It reads s up to three steps beyond n, into the triangle's slack.
    """
    for first in range(0, size, CHUNK):
        for i in range(0, n, 3):
            rows3 = peek(starts, i), peek(starts, i + 1), peek(starts, i + 2)
            for j in range(i, n, 4):
                c0, c1 = _take(matrix, rows3, j), _take(matrix, rows3, j + 1)
                c2, c3 = _take(matrix, rows3, j + 2), _take(matrix, rows3, j + 3)
                for k in range(first, min(first + CHUNK, size)):
                    left, at = i * step + k * inner_step, j * step + k * inner_step
                    a = load(s, left), load(s, left + step), load(s, left + 2 * step)
                    c0, c1 = _add(a, load(s, at), c0), _add(a, load(s, at + step), c1)
                    c2 = _add(a, load(s, at + 2 * step), c2)
                    c3 = _add(a, load(s, at + 3 * step), c3)
                _put(matrix, rows3, j, c0)
                _put(matrix, rows3, j + 1, c1)
                _put(matrix, rows3, j + 2, c2)
                _put(matrix, rows3, j + 3, c3)
