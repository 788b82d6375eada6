"""The local ensemble transform, a vector of points at a time.

With m members, Y (p, m) the perturbations of H(x), d the departures, w the localization weights,
r the error variances and S = diag(sqrt(ρ·w / ((m − 1)·r))) Y, d scaled likewise, a row x of
background perturbations becomes

    analysis = mean + x·(I + SᵀS)⁻¹ Sᵀd + sqrt(ρ) · (I + SᵀS)^(−1/2) x.

Each lane takes one of three routes, by its own observations alone: through SᵀS (m × m), through
SSᵀ (p × p) when that is smaller, or the stiff one.
"""

from typing import Any

import numpy as np

from letkf.kernels.correlated import Correlation, fill_correlations, whiten
from letkf.kernels.gram import (
    add_own_products,
    add_shared_products,
    clear_triangle,
)
from letkf.kernels.jit import allocating, inner, kernel
from letkf.kernels.points import (
    Following,
    Work,
    inflated_anyway,
    make_work,
    put_analysis,
    put_followers,
    take_background,
    take_followers,
)
from letkf.kernels.reach import Index, Near, make_near, own_lists, repeats_columns, search, weigh
from letkf.kernels.row_products import multiply_rows, subtract_rows
from letkf.kernels.simd import (
    any_le,
    fill,
    fma,
    lane_count,
    load,
    peek,
    poke,
    store,
    vectors,
    where_le,
)
from letkf.kernels.stiff import solve_stiff
from letkf.kernels.tridiagonal import (
    Reduction,
    choose_nodes,
    make_reduction,
    reduce,
    reflect,
    solve,
    sum_resolvents,
)

# The fields of the report: per point, with the sums that adaptive inflation needs.
COUNT, SIGNAL, WEIGHT_SUM, DEPARTURE_SUM, SPREAD_SUM = range(5)
REPORT_FIELDS = 5
OBSERVATION_SPACE_BELOW = 0.8  # of m: about where the two routes cost the same


@inner
def _apply_functions(
    work: Work, t: Reduction, n: int, table: np.ndarray, wanted: Any, kind: int
) -> Any:
    """From the matrix and `right`: the shifts, and `result` = the quadrature of the given kind."""
    trace = fill(work.matrix, 0.0)
    for i in range(n):
        trace += load(work.matrix, peek(work.starts, i) + i)
    total = work.variables[0] + work.sides
    reduce(work.matrix, work.starts, n, t)
    reflect(work.matrix, work.starts, n, t, work.right, total, np.bool_(False))
    signal = solve(t, n, work.right, work.variables[0], total)
    for r in range(work.variables[0]):
        for side in range(work.sides):
            shift, weights = fill(work.matrix, 0.0), (work.variables[0] + side) * n
            for i in range(n):
                shift = fma(load(work.right, r * n + i), load(work.right, weights + i), shift)
            store(work.shifts, r * work.sides + side, shift)
    nodes = choose_nodes(t, table, trace, wanted, kind)
    sum_resolvents(t, n, nodes, work.right, work.variables[0], work.result)
    reflect(work.matrix, work.starts, n, t, work.result, work.variables[0], np.bool_(True))
    return signal


@inner
def _solve_in_ensemble_space(work: Work, t: Reduction, table: np.ndarray, wanted: Any) -> Any:
    """The matrix holds SᵀS, with Sᵀd beside it."""
    m = work.m
    for i in range(work.variables[0] * m):
        store(work.right, i, load(work.perturbations, i))
    for side in range(work.sides):
        for i in range(m):
            projected = load(work.matrix, peek(work.starts, i) + m + side)
            store(work.right, (work.variables[0] + side) * m + i, projected)
    return _apply_functions(work, t, m, table, wanted, np.int64(1))


@inner
def _solve_in_observation_space(
    work: Work, t: Reduction, s: np.ndarray, p: int, table: np.ndarray, wanted: Any
) -> Any:
    """By (c + SᵀS)⁻¹ = (I − Sᵀ(c + SSᵀ)⁻¹S) / c, applied to each node of the quadrature."""
    m, width = work.m, work.m + work.sides
    clear_triangle(work.matrix, work.starts, p)
    add_own_products(s, p, width, m, np.int64(1), work.matrix, work.starts)
    multiply_rows(s, p, width, work.perturbations, work.variables[0], m, work.right)
    for j in range(p):
        for side in range(work.sides):
            store(work.right, (work.variables[0] + side) * p + j, load(s, j * width + m + side))
    signal = _apply_functions(work, t, p, table, wanted, np.int64(2))
    for i in range(work.variables[0] * m):
        store(work.right, i, load(work.perturbations, i))
    subtract_rows(s, p, width, work.result, work.variables[0], m, work.right)
    return signal


@inner
def gather_own(rows: np.ndarray, near: Near, own: np.ndarray, p: int, s: np.ndarray) -> None:
    """s (p, width): each lane's own rows times the root of their weight, padded with zeros."""
    lanes, width = lane_count(s), rows.shape[1]
    for j in range(p):
        for lane in range(lanes):
            entry = peek(own, j * lanes + lane)
            root = np.sqrt(peek(near.weights, entry * lanes + lane)) if entry >= 0 else 0.0
            row = peek(near.chosen, max(entry, 0)) * width
            for i in range(width):
                poke(s, (j * width + i) * lanes + lane, root * peek(rows, row + i))


@inner
def sum_weights(
    index: Index, near: Near, count: int, squares: Any, scale: Any, report: Any, at: int
) -> Any:
    """Report the sums, and turn each weight w into scale·w/r. Returns the count and trace(SᵀS)."""
    step = report.shape[1] * report.shape[2] // lane_count(report)
    number = weight_sum = departure_sum = spread_sum = fill(report, 0.0)
    for i in range(count):
        j, weight = peek(near.chosen, i), load(near.weights, i)
        number += where_le(weight, 0.0, 0.0, 1.0)
        weight_sum += weight
        weight *= peek(index.precision, j)
        departure_sum = fma(weight, peek(squares, 2 * j), departure_sum)
        spread_sum = fma(weight, peek(squares, 2 * j + 1), spread_sum)
        store(near.weights, i, weight * scale)
    store(report, COUNT * step + at, number)
    store(report, WEIGHT_SUM * step + at, weight_sum)
    store(report, DEPARTURE_SUM * step + at, departure_sum)
    store(report, SPREAD_SUM * step + at, spread_sum)
    return number, spread_sum * scale


@inner
def _sum_of_squares(s: np.ndarray, p: int, m: int, width: int) -> Any:
    total = fill(s, 0.0)
    for j in range(p):
        for i in range(m):
            total = fma(load(s, j * width + i), load(s, j * width + i), total)
    return total


@allocating
def room_for(room: np.ndarray, count: int) -> np.ndarray:
    """The array if it holds `count` vectors, or else a larger one."""
    if count * lane_count(room) <= len(room):
        return room
    room = vectors(count + count // 4, room)
    room[:] = 0
    return room


@kernel
def transform_points(
    index: Index,
    errors: Correlation,
    rows: np.ndarray,
    squares: np.ndarray,
    table: np.ndarray,
    positions: np.ndarray,
    vertical: np.ndarray,
    inflation: np.ndarray,
    inflate_unobserved: bool,
    values: np.ndarray,
    followers: Following,
    m: int,
    report: np.ndarray,
) -> None:
    """Analyse values (variables, m or m + 1 with a control, levels, columns) in place.

    rows (n, m + sides) holds Y and d, with `OVERRUN` more numbers after it, and squares (n, 2)
    holds d² and |Y|². positions is (3, columns); vertical and inflation are (levels, columns), the
    latter 0 at points to skip; report is (REPORT_FIELDS, levels, columns). The columns fill whole
    vectors.
    """
    lanes, width = lane_count(values), rows.shape[1]
    groups = positions.shape[1] // lanes
    near = make_near(index, values)
    work = make_work(m, len(values) + followers.most, rows, values)
    t = make_reduction(m, table.shape[2], values)
    own = np.empty((len(rows) + 1) * lanes, np.int64)
    first = np.empty(len(rows), np.int64)
    s, lower = vectors(np.int64(0), values), vectors(np.int64(0), values)
    correlated, stiff_trace = len(errors.family) > 0, float(1 << len(table)) - 1
    found = 0
    for group in range(groups):
        if not repeats_columns(positions, group):
            found = search(index, positions, group, near)
        for level in range(len(vertical)):
            at = level * groups + group
            rho = load(inflation, at)
            count = weigh(index, near, found, load(vertical, at), rho)
            number, trace = sum_weights(index, near, count, squares, rho / (m - 1), report, at)
            observed, signal = where_le(number, 0.0, 0.0, 1.0), fill(values, 0.0)
            inflated = inflated_anyway(rho, inflate_unobserved) * (1.0 - observed)
            if any_le(1.0, observed + inflated):
                take_background(values, at, work)
                take_followers(followers, at, len(values), work)
            if any_le(1.0, inflated):
                for i in range(work.variables[0] * work.sides):
                    store(work.shifts, i, 0.0)
                put_analysis(values, at, work, work.perturbations, rho, inflated)
                put_followers(followers, at, len(values), work, work.perturbations, rho, inflated)
            few = where_le(number, OBSERVATION_SPACE_BELOW * m, observed, 0.0)
            for route in range(3):
                stiff = where_le(trace, stiff_trace, 0.0, observed)
                mild = observed - stiff
                wanted = stiff if route == 2 else mild * (few if route == 0 else 1.0 - few)
                if not any_le(1.0, wanted):
                    continue
                p = 0
                if correlated or route != 1:
                    p = own_lists(near, count, wanted, own)
                    s = room_for(s, (p + m + 4) * width)
                    gather_own(rows, near, own, p, s)
                if correlated:
                    lower = room_for(lower, p * (p + 3) // 2)
                    fill_correlations(index, errors, near.chosen, own, p, lower, first)
                    whiten(lower, first, p, s, width)
                    if route < 2:
                        trace = where_le(wanted, 0.0, trace, _sum_of_squares(s, p, m, width))
                        wanted = where_le(trace, stiff_trace, wanted, 0.0)
                if route == 0:
                    dfs = _solve_in_observation_space(work, t, s, p, table, wanted)
                elif route == 1:
                    clear_triangle(work.matrix, work.starts, width)
                    if correlated:
                        add_own_products(s, width, np.int64(1), p, width, work.matrix, work.starts)
                    else:
                        add_shared_products(work.shared, near, count, m, work.matrix, work.starts)
                    dfs = _solve_in_ensemble_space(work, t, table, wanted)
                else:
                    dfs = solve_stiff(
                        s,
                        p,
                        m,
                        work.sides,
                        work.perturbations,
                        work.variables[0],
                        work.result,
                        work.shifts,
                    )
                signal = where_le(wanted, 0.0, signal, dfs)
                result = work.right if route == 0 else work.result
                put_analysis(values, at, work, result, rho, wanted)
                put_followers(followers, at, len(values), work, result, rho, wanted)
            store(report, SIGNAL * len(vertical) * groups + at, signal)
