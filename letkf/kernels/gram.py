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
def _take(matrix: np.ndarray, at: int) -> Any:
    return load(matrix, at), load(matrix, at + 1), load(matrix, at + 2), load(matrix, at + 3)


@inner
def _put(matrix: np.ndarray, at: int, four: Any) -> None:
    store(matrix, at, four[0])
    store(matrix, at + 1, four[1])
    store(matrix, at + 2, four[2])
    store(matrix, at + 3, four[3])


@inner
def _add(a: Any, b: Any, c: Any) -> Any:
    return fma(a, b[0], c[0]), fma(a, b[1], c[1]), fma(a, b[2], c[2]), fma(a, b[3], c[3])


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
            at0, at1, at2 = peek(starts, i), peek(starts, i + 1), peek(starts, i + 2)
            for j in range(i, n, 4):
                c0, c1, c2 = _take(matrix, at0 + j), _take(matrix, at1 + j), _take(matrix, at2 + j)
                for k in range(size):
                    at = k * width + j
                    b = (
                        fill(matrix, peek(gathered, at)),
                        fill(matrix, peek(gathered, at + 1)),
                        fill(matrix, peek(gathered, at + 2)),
                        fill(matrix, peek(gathered, at + 3)),
                    )
                    c0 = _add(load(weighted, 3 * k), b, c0)
                    c1 = _add(load(weighted, 3 * k + 1), b, c1)
                    c2 = _add(load(weighted, 3 * k + 2), b, c2)
                _put(matrix, at0 + j, c0)
                _put(matrix, at1 + j, c1)
                _put(matrix, at2 + j, c2)


@inner
def add_own_products(
    s: np.ndarray, n: int, step: int, size: int, inner_step: int, matrix: np.ndarray, starts: Any
) -> None:
    """G[i, j] += Σ_{k<size} s[i·step + k·inner_step] · s[j·step + k·inner_step], lane by lane.

    It reads s up to three steps beyond n, into the triangle's slack.
    """
    for first in range(0, size, CHUNK):
        for i in range(0, n, 3):
            at0, at1, at2 = peek(starts, i), peek(starts, i + 1), peek(starts, i + 2)
            for j in range(i, n, 4):
                c0, c1, c2 = _take(matrix, at0 + j), _take(matrix, at1 + j), _take(matrix, at2 + j)
                for k in range(first, min(first + CHUNK, size)):
                    left, at = i * step + k * inner_step, j * step + k * inner_step
                    b = (
                        load(s, at),
                        load(s, at + step),
                        load(s, at + 2 * step),
                        load(s, at + 3 * step),
                    )
                    c0 = _add(load(s, left), b, c0)
                    c1 = _add(load(s, left + step), b, c1)
                    c2 = _add(load(s, left + 2 * step), b, c2)
                _put(matrix, at0 + j, c0)
                _put(matrix, at1 + j, c1)
                _put(matrix, at2 + j, c2)
