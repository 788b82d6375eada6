"""Symmetric products in vectors, into a packed upper triangle.

Element (i, j ≥ i) is vector starts[i] + j. Rows have slack at both ends, so that whole blocks of
3 × 4 elements, which fill the registers, can be written across the diagonal and the edge.
"""

from typing import Any

import numpy as np

from letkf.kernels.jit import inner
from letkf.kernels.simd import fill, fma, load, peek, poke, store

CHUNK = 64  # observations at a time, so that their rows stay in the first-level cache


@inner
def triangle_size(n: int) -> int:
    """The vectors that a triangle of order n needs."""
    return (n + 3) * (n + 12) // 2


@inner
def clear_triangle(matrix: np.ndarray, starts: np.ndarray, n: int) -> None:
    """Lay out a triangle of order n and set it to zero."""
    used = 0
    for i in range(0, n, 3):
        for row in range(i, i + 3):
            starts[row] = used - i
            used += (n - i + 3) // 4 * 4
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


@inner
def add_shared_products(
    rows: np.ndarray,
    chosen: np.ndarray,
    weights: np.ndarray,
    count: int,
    n: int,
    matrix: np.ndarray,
    starts: np.ndarray,
    gathered: np.ndarray,
    weighted: np.ndarray,
) -> None:
    """G += Σ_k weights[k] · y yᵀ, with y = rows[chosen[k], :n] the same in all lanes."""
    width = n + 3
    for first in range(0, count, CHUNK):
        size = min(CHUNK, count - first)
        for k in range(size):
            row = peek(chosen, first + k) * rows.shape[1]
            for i in range(n):
                poke(gathered, k * width + i, peek(rows, row + i))
            for i in range(n, width):
                poke(gathered, k * width + i, 0.0)
        for i in range(0, n, 3):
            for k in range(size):
                weight = load(weights, first + k)
                for r in range(3):
                    store(weighted, 3 * k + r, weight * peek(gathered, k * width + i + r))
            rows3 = peek(starts, i), peek(starts, i + 1), peek(starts, i + 2)
            for j in range(i, n, 4):
                c0, c1 = _take(matrix, rows3, j), _take(matrix, rows3, j + 1)
                c2, c3 = _take(matrix, rows3, j + 2), _take(matrix, rows3, j + 3)
                for k in range(size):
                    at = k * width + j
                    a = load(weighted, 3 * k), load(weighted, 3 * k + 1), load(weighted, 3 * k + 2)
                    c0 = _add(a, fill(matrix, peek(gathered, at)), c0)
                    c1 = _add(a, fill(matrix, peek(gathered, at + 1)), c1)
                    c2 = _add(a, fill(matrix, peek(gathered, at + 2)), c2)
                    c3 = _add(a, fill(matrix, peek(gathered, at + 3)), c3)
                _put(matrix, rows3, j, c0)
                _put(matrix, rows3, j + 1, c1)
                _put(matrix, rows3, j + 2, c2)
                _put(matrix, rows3, j + 3, c3)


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
