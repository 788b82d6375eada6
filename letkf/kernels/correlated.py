"""Correlated observation errors, and the Cholesky factor in vectors that removes them."""

from typing import Any, NamedTuple

import numpy as np

from letkf.kernels.jit import inner
from letkf.kernels.reach import Index
from letkf.kernels.simd import fms, lane_count, load, peek, poke, sqrt, store, where_le


class Correlation(NamedTuple):
    """Errors are correlated within a family: by a source's matrix, or else by distance."""

    family: np.ndarray  # (n,) 0 for an independent error
    slot: np.ndarray  # (n,) the row of the source's matrix; −1 for correlation by distance
    matrices: np.ndarray  # (sources, slots, slots)
    lengths: np.ndarray  # (sources, 2) horizontal and vertical
    smallest_pivots: np.ndarray  # (sources,) keep coincident observations from being singular


@inner
def distance(index: Index, x: float, y: float, z: float, j: int) -> float:
    """Along the surface, from an embedded position to observation j."""
    dx, dy, dz = x - index.places[j, 0], y - index.places[j, 1], z - index.places[j, 2]
    if index.period[0] > 0:
        dx -= index.period[0] * np.rint(dx / index.period[0])
    if index.period[1] > 0:
        dy -= index.period[1] * np.rint(dy / index.period[1])
    chord = np.sqrt(dx * dx + dy * dy + dz * dz)
    if index.radius > 0:
        return 2 * index.radius * np.arcsin(min(chord / (2 * index.radius), 1.0))
    return chord


@inner
def error_correlation(index: Index, errors: Correlation, a: int, b: int) -> float:
    """Between different observations a and b: the matrix's entry, or exp(−scaled distance)."""
    if errors.family[a] == 0 or errors.family[a] != errors.family[b]:
        return 0.0
    source, places = index.source[a], index.places
    if errors.slot[a] >= 0:
        return errors.matrices[source, errors.slot[a], errors.slot[b]]
    h = distance(index, places[a, 0], places[a, 1], places[a, 2], b) / errors.lengths[source, 0]
    dv = places[a, 3] - places[b, 3]
    v = dv / errors.lengths[source, 1] if abs(dv) > 0 else 0.0
    return np.exp(-np.sqrt(h * h + v * v))


@inner
def fill_correlations(
    index: Index, errors: Correlation, chosen: Any, own: Any, p: int, lower: Any, first: Any
) -> None:
    """Each lane's correlations as a packed lower triangle, and each row's first non-zero column.

    Each row's smallest pivot follows the triangle.
    """
    lanes, end = lane_count(lower), p * (p + 1) // 2
    for i in range(p):
        row = i * (i + 1) // 2
        first[i] = i
        for j in range(i):
            store(lower, row + j, 0.0)
        store(lower, row + i, 1.0)
        store(lower, end + i, 0.0)
        for lane in range(lanes):
            a = peek(own, i * lanes + lane)
            if a < 0 or errors.family[chosen[a]] == 0:
                continue
            poke(lower, (end + i) * lanes + lane, errors.smallest_pivots[index.source[chosen[a]]])
            for j in range(i):
                b = peek(chosen, peek(own, j * lanes + lane))
                if peek(errors.family, b) == errors.family[chosen[a]]:
                    value = error_correlation(index, errors, chosen[a], b)
                    poke(lower, (row + j) * lanes + lane, value)
                    first[i] = min(first[i], j)


@inner
def whiten(lower: np.ndarray, first: Any, p: int, s: np.ndarray, width: int) -> None:
    """Factor the packed lower triangle as L Lᵀ and set s (p, width) ← L⁻¹ s.

    Each row's smallest pivot follows the triangle.
    """
    for i in range(p):
        row = i * (i + 1) // 2
        for j in range(first[i], i + 1):
            other = j * (j + 1) // 2
            rest = load(lower, row + j)
            for k in range(max(first[i], first[j]), j):
                rest = fms(load(lower, row + k), load(lower, other + k), rest)
            if j == i:
                # The diagonal holds reciprocals.
                smallest_pivot = load(lower, p * (p + 1) // 2 + i)
                rest = where_le(rest, smallest_pivot, smallest_pivot, rest)
                store(lower, row + i, 1.0 / sqrt(rest))
                for k in range(width):
                    store(s, i * width + k, load(s, i * width + k) * load(lower, row + i))
            else:
                rest *= load(lower, other + j)
                store(lower, row + j, rest)
                for k in range(width):
                    at = i * width + k
                    store(s, at, fms(rest, load(s, j * width + k), load(s, at)))
