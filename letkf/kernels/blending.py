"""Interpolating the transforms of a lattice's nodes to points, and applying them.

With x a point's perturbations and Δ the weighted mean of its corners' transforms, member k changes
by (sqrt(ρ) − 1)·x[k] + Σ_l x[l]·Δ[l, k], and a control by that sum alone. Only the sum is taken in
single precision. Here the lanes of a vector are neighbouring members.
"""

from typing import Any, NamedTuple

import numpy as np

from letkf.kernels.jit import inner, kernel
from letkf.kernels.letkf import COUNT, REPORT_FIELDS
from letkf.kernels.simd import copysign, fill, fma, lane_count, load, peek, poke, store, vectors

_MOST_CORNERS = 16


class Between(NamedTuple):
    """Each point's place along one axis of the lattice; the arrays are (levels, columns)."""

    lower: np.ndarray
    upper: np.ndarray
    share: np.ndarray  # of the upper


class Cells(NamedTuple):
    """Where points (levels, columns) lie among nodes (columns, levels, inflations)."""

    corners: np.ndarray  # (columns, 4)
    weights: np.ndarray  # (columns, 4)
    level: Between
    inflation: Between


@inner
def _corners(cells: Cells, level: int, column: int, shape: Any, nodes: Any, weights: Any) -> int:
    """List the nodes of one point that have a weight, by their flat index; return how many."""
    count, vertical, inflation = 0, cells.level, cells.inflation
    up, more = vertical.share[level, column], inflation.share[level, column]
    for a in range(1 + (up > 0)):
        node_level = (vertical.upper if a else vertical.lower)[level, column]
        for b in range(1 + (more > 0)):
            rung = (inflation.upper if b else inflation.lower)[level, column]
            share = (up if a else 1 - up) * (more if b else 1 - more)
            for c in range(4):
                nodes[count] = (cells.corners[column, c] * shape[1] + node_level) * shape[2] + rung
                weights[count] = cells.weights[column, c] * share
                count += weights[count] > 0
    return count


@kernel
def mark_corners(cells: Cells, active: np.ndarray, needed: np.ndarray) -> None:
    """Set `needed` (columns, levels, inflations) at the nodes that active points draw on."""
    nodes, weights = np.empty(_MOST_CORNERS + 1, np.int64), np.empty(_MOST_CORNERS + 1)
    for level in range(active.shape[0]):
        for column in range(active.shape[1]):
            if active[level, column]:
                for k in range(_corners(cells, level, column, needed.shape, nodes, weights)):
                    poke(needed, nodes[k], True)


@inner
def _blend(transforms: np.ndarray, rows: Any, weights: Any, count: int, blend: Any) -> None:
    """Four corners in a pass. The last pass is filled up with corners of no weight."""
    size = transforms.shape[1] * transforms.shape[2] // lane_count(transforms)
    for k in range(count, count + 3):
        rows[k], weights[k] = rows[0], 0.0
    for k in range(0, count, 4):
        r0, r1, r2, r3 = rows[k] * size, rows[k + 1] * size, rows[k + 2] * size, rows[k + 3] * size
        w0, w1 = fill(blend, weights[k]), fill(blend, weights[k + 1])
        w2, w3 = fill(blend, weights[k + 2]), fill(blend, weights[k + 3])
        for i in range(size):
            total = fma(w0, load(transforms, r0 + i), load(blend, i) if k else fill(blend, 0.0))
            total = fma(w2, load(transforms, r2 + i), fma(w1, load(transforms, r1 + i), total))
            store(blend, i, fma(w3, load(transforms, r3 + i), total))


@inner
def _add_three(x: float, row: Any, total: Any) -> Any:
    return fma(x, row[0], total[0]), fma(x, row[1], total[1]), fma(x, row[2], total[2])


@inner
def _put_three(array: np.ndarray, at: int, three: Any) -> None:
    store(array, at, three[0])
    store(array, at + 1, three[1])
    store(array, at + 2, three[2])


@inner
def _multiply(x: Any, variables: int, m: int, blend: Any, width: int, step: int, out: Any) -> None:
    """out (variables, step) = x (variables, m) · blend (m, width), in blocks of 3 × 3 vectors."""
    zero = fill(out, 0.0)
    for v in range(0, variables, 3):
        for k in range(0, width, 3):
            a = b = c = (zero, zero, zero)
            for i in range(m):
                at = i * width + k
                row = load(blend, at), load(blend, at + 1), load(blend, at + 2)
                a = _add_three(peek(x, v * m + i), row, a)
                b = _add_three(peek(x, (v + 1) * m + i), row, b)
                c = _add_three(peek(x, (v + 2) * m + i), row, c)
            _put_three(out, v * step + k, a)
            _put_three(out, (v + 1) * step + k, b)
            _put_three(out, (v + 2) * step + k, c)


@kernel
def apply_blended(
    cells: Cells,
    rows_of_nodes: np.ndarray,
    transforms: np.ndarray,
    node_report: np.ndarray,
    inflation: np.ndarray,
    inflate_unobserved: bool,
    values: np.ndarray,
    m: int,
    report: np.ndarray,
) -> None:
    """Analyse values (variables, m or m + 1, levels, width) in place, as `transform_points` does.

    `rows_of_nodes` (columns, levels, inflations) says which row of transforms (·, m, whole vectors)
    and node_report (·, REPORT_FIELDS) is a node's; −1 if no observation reaches it.
    """
    variables, members, levels, columns = values.shape
    lanes, points = lane_count(transforms), levels * columns
    width = transforms.shape[2] // lanes
    step = -(-width // 3) * 3
    blend, change = vectors(m * width + 2, transforms), vectors((variables + 2) * step, transforms)
    blend[:] = 0
    x, own = np.zeros((variables + 2) * m, np.float32), np.empty(variables * m)
    rows, weights = np.empty(_MOST_CORNERS + 4, np.int64), np.empty(_MOST_CORNERS + 4)
    means, sizes = np.empty((2, variables, columns))
    for level in range(levels):
        for v in range(variables):
            _summarise(values, v, level, m, means, sizes)
        for column in range(len(cells.corners)):
            rho, point, count = inflation[level, column], level * columns + column, 0
            if rho == 0:
                continue
            for k in range(_corners(cells, level, column, rows_of_nodes.shape, rows, weights)):
                row, weight = peek(rows_of_nodes, rows[k]), weights[k]
                if row >= 0:
                    rows[count], weights[count] = row, weight
                    count += 1
                    for field in range(REPORT_FIELDS):
                        report[field, level, column] += weight * node_report[row, field]
            if report[COUNT, level, column] == 0 and (rho == 1 or not inflate_unobserved):
                continue
            for v in range(variables):
                mean, scale = means[v, column], 1 / sizes[v, column]
                for k in range(m):
                    perturbation = peek(values, (v * members + k) * points + point) - mean
                    poke(own, v * m + k, perturbation)
                    poke(x, v * m + k, perturbation * scale)
            if count:
                _blend(transforms, rows, weights, count, blend)
                _multiply(x, variables, m, blend, width, step, change)
            else:
                change[:] = 0
            growth = np.sqrt(rho) - 1
            for v in range(variables):
                size, first = sizes[v, column], v * members * points + point
                for k in range(members):
                    total = size * peek(change, v * step * lanes + k)
                    if k < m:
                        total += growth * peek(own, v * m + k)
                    poke(values, first + k * points, peek(values, first + k * points) + total)


@inner
def _summarise(values: np.ndarray, v: int, level: int, m: int, means: Any, sizes: Any) -> None:
    """The means of a level's points, and a size that brings their perturbations near 1.

    Offsets from the first member leave identical members with no spread at all.
    """
    _, members, levels, columns = values.shape
    groups = columns // lane_count(values)
    for group in range(groups):
        first = (v * members * levels + level) * groups + group
        origin, total, size = load(values, first), fill(values, 0.0), fill(values, 1e-300)
        for k in range(m):
            offset = load(values, first + k * levels * groups) - origin
            total += offset
            size += copysign(offset, 1.0)
        store(means, v * groups + group, origin + total / m)
        store(sizes, v * groups + group, size)
