"""Interpolating the transforms of a lattice's nodes to points, and applying them.

With x a point's perturbations and Δ the weighted mean of its corners' transforms, member k changes
by (sqrt(ρ) − 1)·x[k] + Σ_l x[l]·Δ[l, k], and a control by that sum alone. Only the sum is taken in
single precision. There the lanes of a vector are neighbouring members, and elsewhere points.
"""

from typing import Any, NamedTuple

import numpy as np

from letkf.kernels.jit import inner, kernel
from letkf.kernels.letkf import COUNT, REPORT_FIELDS
from letkf.kernels.simd import (
    copysign,
    fill,
    fma,
    lane_count,
    load,
    load_at,
    peek,
    poke,
    scaled_as,
    store,
    store_at,
    transpose,
    vectors,
    where_le,
)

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
    store(array, at + lane_count(array), three[1])
    store(array, at + 2 * lane_count(array), three[2])


class _Group(NamedTuple):
    """A vector of points in single precision, which is two in double."""

    m: int
    step: int  # squares of `change` for each variable
    x: np.ndarray  # (variables, m) vectors: the perturbations over their size
    change: np.ndarray  # (variables, step, points) vectors of members: x·Δ
    means: np.ndarray  # (variables, points)
    sizes: np.ndarray  # (variables, points)
    roots: np.ndarray  # (points,) sqrt(ρ), and 0 where nothing changes


@inner
def _multiply(group: _Group, lane: int, blend: np.ndarray, width: int) -> None:
    """One point's change = x · blend (m, width), in blocks of 3 × 3 vectors."""
    m, step, x, out = group.m, group.step, group.x, group.change
    zero, lanes = fill(out, 0.0), lane_count(out)
    for v in range(0, len(group.means), 3):
        for k in range(0, width, 3):
            a = b = c = (zero, zero, zero)
            for i in range(m):
                at = i * width + k
                row = load(blend, at), load(blend, at + 1), load(blend, at + 2)
                a = _add_three(peek(x, (v * m + i) * lanes + lane), row, a)
                b = _add_three(peek(x, ((v + 1) * m + i) * lanes + lane), row, b)
                c = _add_three(peek(x, ((v + 2) * m + i) * lanes + lane), row, c)
            _put_three(out, (v * step + k) * lanes + lane, a)
            _put_three(out, ((v + 1) * step + k) * lanes + lane, b)
            _put_three(out, ((v + 2) * step + k) * lanes + lane, c)


@inner
def _take(values: np.ndarray, point: int, half: int, group: _Group) -> None:
    """The means, a size that brings the perturbations near 1, and x, for half of a group.

    Offsets from the first member leave identical members with no spread at all.
    """
    variables, members, levels, columns = values.shape
    m, points, lanes = group.m, levels * columns, lane_count(values)
    for v in range(variables):
        first = v * members * points + point + half * lanes
        origin, total, size = load_at(values, first), fill(values, 0.0), fill(values, 1e-300)
        for k in range(m):
            offset = load_at(values, first + k * points) - origin
            total += offset
            size += copysign(offset, 1.0)
        mean, scale = origin + total / m, 1.0 / size
        store(group.means, 2 * v + half, mean)
        store(group.sizes, 2 * v + half, size)
        for k in range(m):
            perturbation = load_at(values, first + k * points) - mean
            store_at(group.x, (2 * (v * m + k) + half) * lanes, perturbation * scale)


@inner
def _add_change(values: np.ndarray, point: int, half: int, group: _Group) -> None:
    """For half of a group, once `change` is transposed to vectors of points."""
    variables, members, levels, columns = values.shape
    points, lanes, root = levels * columns, lane_count(values), load(group.roots, half)
    for v in range(variables):
        first = v * members * points + point + half * lanes
        mean, size = load(group.means, 2 * v + half), load(group.sizes, 2 * v + half)
        for k in range(members):
            at = (2 * (2 * v * group.step * lanes + k) + half) * lanes
            old = load_at(values, first + k * points)
            total = size * scaled_as(values, group.change, at, 1.0)
            if k < group.m:
                total += (root - 1.0) * (old - mean)
            store_at(values, first + k * points, where_le(root, 0.0, old, old + total))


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
    variables, _, levels, columns = values.shape
    lanes = lane_count(transforms)
    width = transforms.shape[2] // lanes
    step = -(-width // 3) * 3
    blend, x = vectors(m * width + 2, transforms), vectors((variables + 2) * m, transforms)
    change = vectors((variables + 2) * step * lanes, transforms)
    blend[:], x[:], change[:] = 0, 0, 0
    means, sizes = np.empty((variables, lanes)), np.empty((variables, lanes))
    group = _Group(m, step, x, change, means, sizes, np.empty(lanes))
    rows, weights = np.empty(_MOST_CORNERS + 4, np.int64), np.empty(_MOST_CORNERS + 4)
    for level in range(levels):
        for first in range(0, len(cells.corners), lanes):
            point, halves = level * columns + first, 1 + (columns - first >= lanes)
            for half in range(halves):
                _take(values, point, half, group)
            store(group.roots, 0, 0.0)
            store(group.roots, 1, 0.0)
            for column in range(first, min(first + lanes, len(cells.corners))):
                rho, lane, count = inflation[level, column], column - first, 0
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
                group.roots[lane] = np.sqrt(rho)
                if count:
                    _blend(transforms, rows, weights, count, blend)
                    _multiply(group, lane, blend, width)
                for k in range(0 if count else variables * step):
                    store(change, k * lanes + lane, 0.0)
            for v in range(variables):
                for k in range(width):
                    transpose(change, (v * step + k) * lanes)
            for half in range(halves):
                _add_change(values, point, half, group)
