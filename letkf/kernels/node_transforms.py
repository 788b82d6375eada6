"""The whole transform at the nodes of a lattice, a vector of nodes at a time.

With G = ρ·Σ s sᵀ and b = ρ·Σ s d, the transform is kept as its change to the inflated members:

    Δ[l, k] = sqrt(ρ)·((I + G)^(−1/2) − I)[l, k] + ((I + G)⁻¹ b)[l],

and a control's column is (I + G)⁻¹ b of its own departures.
"""

from typing import Any, NamedTuple

import numpy as np

from letkf.kernels.deposits import TOTALS
from letkf.kernels.gram import clear_triangle, triangle_size
from letkf.kernels.jit import inner, kernel
from letkf.kernels.letkf import DEPARTURE_SUM, SIGNAL, SPREAD_SUM, WEIGHT_SUM
from letkf.kernels.simd import (
    fill,
    fma,
    fms,
    lane_count,
    load,
    peek,
    poke,
    store,
    store_at,
    transpose,
    vectors,
)
from letkf.kernels.tridiagonal import (
    Reduction,
    choose_nodes,
    make_reduction,
    reduce,
    reflect,
    solve,
    update_and_multiply,
)

_FLOOR = 1e-25  # of a weight, added to products that fade, since subnormal numbers are slow


class Nodes(NamedTuple):
    """The nodes to solve, each (n,). It is fastest if those of a column follow each other."""

    column: np.ndarray
    level: np.ndarray
    root_inflation: np.ndarray  # sqrt(ρ)
    row: np.ndarray  # of the results


@inner
def place_terms(starts: np.ndarray, m: int, sides: int, targets: np.ndarray) -> int:
    """Where in a triangle each term of `deposits` belongs. Returns the number before TOTALS."""
    for k in range(m // 2 + 1 + sides):
        for i in range(m):
            j = (i + k) % m if k <= m // 2 else m + k - m // 2 - 1
            targets[k * m + i] = starts[min(i, j)] + max(i, j)
    return (m // 2 + 1 + sides) * m


@inner
def _list_layers(
    nodes: Nodes, first: int, vertical: Any, filled: Any, size: int, sources: Any, weights: Any
) -> int:
    """Where the sums begin that a vector of nodes draws on, with each lane's weight times ρ."""
    lanes, layers, count = lane_count(weights), filled.shape[1], 0
    end, begin = min(first + lanes, len(nodes.column)), first
    while begin < end:
        column, last = nodes.column[begin], begin
        while last < end and nodes.column[last] == column:
            last += 1
        for layer in range(layers):
            if filled[column, layer]:
                store(weights, count, 0.0)
                sources[count], used = (column * layers + layer) * size, False
                for k in range(begin, last):
                    weight = peek(vertical, peek(nodes.level, k) * layers + layer)
                    rho = peek(nodes.root_inflation, k) ** 2
                    poke(weights, count * lanes + k - first, weight * rho)
                    used |= weight > 0
                count += used
        begin = last
    return count


@inner
def _add_four(weight: Any, sums: np.ndarray, at: int, four: Any) -> Any:
    return (
        fma(weight, peek(sums, at), four[0]),
        fma(weight, peek(sums, at + 1), four[1]),
        fma(weight, peek(sums, at + 2), four[2]),
        fma(weight, peek(sums, at + 3), four[3]),
    )


@inner
def _put_four(g: np.ndarray, targets: np.ndarray, at: int, four: Any) -> None:
    store(g, peek(targets, at), four[0])
    store(g, peek(targets, at + 1), four[1])
    store(g, peek(targets, at + 2), four[2])
    store(g, peek(targets, at + 3), four[3])


@inner
def _convolve_vertically(
    sums: Any, sources: Any, weights: Any, count: int, targets: Any, g: np.ndarray
) -> None:
    zero = fill(g, 0.0)
    for term in range(0, len(targets), 12):
        a = b = c = (zero, zero, zero, zero)
        for i in range(count):
            weight, at = load(weights, i), peek(sources, i) + term
            a = _add_four(weight, sums, at, a)
            b = _add_four(weight, sums, at + 4, b)
            c = _add_four(weight, sums, at + 8, c)
        _put_four(g, targets, term, a)
        _put_four(g, targets, term + 4, b)
        _put_four(g, targets, term + 8, c)


@inner
def _function_of_tridiagonal(t: Reduction, n: int, shifts: int, g: Any, starts: Any) -> None:
    """The triangle at `starts` += Σ_k weight_k ((T + shift_k)⁻¹ − I / shift_k).

    With T + shift = L D Lᵀ, element (i, j > i) of the inverse is −L[i + 1, i] times (i + 1, j).
    """
    diagonal, lower, carry = t.first, t.second, t.third
    zero = fill(g, 0.0)
    for k in range(0, shifts, 4):
        at_zero = zero
        for q in range(4):
            store(carry, q, zero)
            at_zero += (1.0 / load(t.nodes, 2 * (k + q))) * load(t.nodes, 2 * (k + q) + 1)
        for i in range(n):
            own, beside = load(t.diagonal, i), load(t.beside, i)
            for q in range(4):
                pivot = 1.0 / (own + load(t.nodes, 2 * (k + q)) - load(carry, q))
                store(diagonal, 4 * i + q, pivot * load(t.nodes, 2 * (k + q) + 1))
                store(lower, 4 * i + q, pivot * beside)
                store(carry, q, pivot * (beside * beside))
        for at in range(4 * n - 5, -1, -1):
            squared = load(lower, at) * load(lower, at)
            store(diagonal, at, fma(squared, load(diagonal, at + 4), load(diagonal, at)))
        f0, f1 = load(t.nodes, 2 * k + 1) * _FLOOR, load(t.nodes, 2 * k + 3) * _FLOOR
        f2, f3 = load(t.nodes, 2 * k + 5) * _FLOOR, load(t.nodes, 2 * k + 7) * _FLOOR
        for j in range(n):
            y0, y1 = load(diagonal, 4 * j), load(diagonal, 4 * j + 1)
            y2, y3 = load(diagonal, 4 * j + 2), load(diagonal, 4 * j + 3)
            at = peek(starts, j) + j
            store(g, at, load(g, at) + (y0 + y1 + y2 + y3 - at_zero))
            for i in range(j - 1, -1, -1):
                y0, y1 = fms(load(lower, 4 * i), y0, f0), fms(load(lower, 4 * i + 1), y1, f1)
                y2, y3 = fms(load(lower, 4 * i + 2), y2, f2), fms(load(lower, 4 * i + 3), y3, f3)
                at = peek(starts, i) + j
                store(g, at, load(g, at) + ((y0 + y1) + (y2 + y3)))


@inner
def _reflect_row(g: Any, reflectors: Any, n: int, t: Reduction, starts: Any, k: int) -> None:
    """Apply reflector k from the right to the rows up to k, four at a time."""
    u, tau = peek(reflectors, k), load(t.tau, k)
    for i in range(0, k + 1, 4):
        # Beyond row k the last is taken again, and gets the same result.
        r0, r1 = peek(starts, i), peek(starts, min(i + 1, k))
        r2, r3 = peek(starts, min(i + 2, k)), peek(starts, min(i + 3, k))
        d0 = d1 = d2 = d3 = fill(g, 0.0)
        for j in range(k + 1, n):
            uj = load(g, u + j)
            d0, d1 = fma(uj, load(g, r0 + j), d0), fma(uj, load(g, r1 + j), d1)
            d2, d3 = fma(uj, load(g, r2 + j), d2), fma(uj, load(g, r3 + j), d3)
        d0, d1, d2, d3 = d0 * tau, d1 * tau, d2 * tau, d3 * tau
        for j in range(k + 1, n):
            uj = load(g, u + j)
            a, b = fms(d0, uj, load(g, r0 + j)), fms(d1, uj, load(g, r1 + j))
            c, d = fms(d2, uj, load(g, r2 + j)), fms(d3, uj, load(g, r3 + j))
            store(g, r0 + j, a)
            store(g, r1 + j, b)
            store(g, r2 + j, c)
            store(g, r3 + j, d)


@inner
def _reflect_both_sides(g: Any, reflectors: Any, n: int, t: Reduction, starts: Any) -> None:
    """F ← Q F Qᵀ for the triangle at `starts`: `reduce` backwards, with the same fused pass."""
    w, p, zero = t.first, t.second, fill(g, 0.0)
    for j in range(n):
        store(w, j, zero)
        store(p, j, zero)
    for k in range(n - 3, -1, -1):
        u, v, tau = peek(reflectors, k), peek(reflectors, k + 1), load(t.tau, k)
        store(g, v + k + 1, zero)
        update_and_multiply(g, starts, k + 1, n, u, v, w, p)
        dot = zero
        for j in range(k + 1, n):
            dot = fma(load(g, u + j), load(p, j), dot)
        along = dot * tau * tau * 0.5
        for j in range(k + 1, n):
            store(w, j, fms(along, load(g, u + j), tau * load(p, j)))
            store(p, j, zero)
        _reflect_row(g, reflectors, n, t, starts, k)
    first = peek(reflectors, 0)
    update_and_multiply(g, starts, np.int64(1), n, first, first, w, p)


@kernel
def solve_nodes(
    sums: np.ndarray,
    filled: np.ndarray,
    vertical: np.ndarray,
    nodes: Nodes,
    table: np.ndarray,
    m: int,
    sides: int,
    transforms: np.ndarray,
    report: np.ndarray,
) -> None:
    """Convolve along the vertical, and fill rows of transforms (·, m, ≥ m + sides − 1) with Δ.

    sums is (columns, layers, terms), set where `filled` (columns, layers) is true, and `vertical`
    (levels, layers) has the weights. The same rows of report (·, REPORT_FIELDS) get all but COUNT.
    """
    lanes, size = lane_count(sums), triangle_size(m + sides)
    g, t = vectors(2 * size + TOTALS + 1, sums), make_reduction(m, table.shape[2], sums)
    reflectors, starts = np.empty((2, m + sides + 3), np.int64)
    targets = np.full(sums.shape[2], 2 * size + TOTALS)
    clear_triangle(g, reflectors, m + sides)
    totals = place_terms(reflectors, m, sides, targets)
    for k in range(TOTALS):
        targets[totals + k] = 2 * size + k
    most = lanes * filled.shape[1] + 1
    sources, weights = np.empty(most, np.int64), vectors(most, sums)
    width = transforms.shape[2]
    shifts, row, own = vectors(4 * m, sums), vectors(width + 1, sums), vectors(np.int64(2), sums)
    shifts[:] = 0
    for first in range(0, len(nodes.column), lanes):
        count = _list_layers(nodes, first, vertical, filled, sums.shape[2], sources, weights)
        _convolve_vertically(sums, sources, weights, count, targets, g)
        trace = fill(g, 0.0)
        for i in range(m):
            trace += load(g, peek(reflectors, i) + i)
            for side in range(sides):
                store(shifts, side * m + i, load(g, peek(reflectors, i) + m + side))
        reduce(g, reflectors, m, t)
        reflect(g, reflectors, m, t, shifts, sides, np.bool_(False))
        store(own, 1, solve(t, m, shifts, np.int64(0), sides))
        reflect(g, reflectors, m, t, shifts, sides, np.bool_(True))
        clear_triangle(g[size * lanes :], starts, m)
        for i in range(m):
            starts[i] += size
        used = choose_nodes(t, table, trace, fill(g, 1.0), np.int64(1))
        _function_of_tridiagonal(t, m, used, g, starts)
        _reflect_both_sides(g, reflectors, m, t, starts)
        real = min(lanes, len(nodes.column) - first)
        for lane in range(real):
            at, root = nodes.row[first + lane], nodes.root_inflation[first + lane]
            own[lane], report[at, SIGNAL] = root, own[lanes + lane]
            for k, field in enumerate((WEIGHT_SUM, DEPARTURE_SUM, SPREAD_SUM)):
                report[at, field] = g[(2 * size + k) * lanes + lane] / root**2 * (m - 1 if k else 1)
        for i in range(m):
            for k in range(m):
                element = load(g, peek(starts, min(i, k)) + max(i, k))
                store(row, k, fma(load(own, 0), element, load(shifts, i)))
            store(row, m, load(shifts, m + i))
            for k in range(m + 1, width):
                store(row, k, 0.0)
            for k in range(0, width, lanes):
                transpose(row, k)
                for lane in range(real):
                    at = (peek(nodes.row, first + lane) * m + i) * width + k
                    store_at(transforms, at, load(row, k + lane))
