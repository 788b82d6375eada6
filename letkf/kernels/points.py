"""A vector of points: its work space, and its members on their way in and out."""

from typing import Any, NamedTuple

import numpy as np

from letkf.kernels.gram import (
    CHUNK,
    Shared,
    triangle_size,
)
from letkf.kernels.jit import allocating, inner
from letkf.kernels.simd import (
    fill,
    fma,
    lane_count,
    lane_of,
    load,
    peek,
    poke,
    sqrt,
    store,
    vectors,
    where_le,
)


class Work(NamedTuple):
    """Work space. `sides` counts the kinds of departure: the mean's, and perhaps a control's."""

    m: int
    sides: int
    variables: np.ndarray  # (1,) how many rows are being analysed, followers included
    matrix: np.ndarray
    starts: np.ndarray
    shared: Shared
    means: np.ndarray
    perturbations: np.ndarray  # (variables, m)
    right: np.ndarray  # (variables + sides, order of the matrix)
    result: np.ndarray
    shifts: np.ndarray  # (variables, sides)


@allocating
def make_work(m: int, count: int, deviations: np.ndarray, like: np.ndarray) -> Work:
    """Room for one vector of points with up to `count` variables."""
    n = deviations.shape[1]
    sides = n - m
    # Rows are taken four at a time, so there are three to spare.
    perturbations, rows = vectors((count + 3) * m, like), vectors((count + sides + 3) * m, like)
    perturbations[:], rows[:] = 0, 0
    return Work(
        m,
        sides,
        np.full(1, count),
        vectors(triangle_size(n), like),
        np.empty(n + 3, np.int64),
        Shared(deviations, np.empty(CHUNK, np.int64), vectors(3 * CHUNK, like)),
        vectors(count, like),
        perturbations,
        rows,
        vectors((count + 3) * m, like),
        vectors(count * sides, like),
    )


@inner
def inflated_anyway(rho: Any, inflate_unobserved: bool) -> Any:
    """1 in the lanes that change with no observation in reach: ρ is neither 1 nor 0 (masked)."""
    return where_le((rho - 1.0) * (rho - 1.0) * rho, 0.0, 0.0, 1.0 if inflate_unobserved else 0.0)


@inner
def take_background(values: np.ndarray, at: int, work: Work) -> None:
    """Split vector `at` of values (variables, rows, levels, columns) into mean and perturbation."""
    m, step = work.m, values.shape[2] * values.shape[3] // lane_count(values)
    for r in range(len(values)):
        first = r * values.shape[1] * step + at
        # Offsets from the first member leave identical members with no spread at all.
        origin, total = load(values, first), fill(values, 0.0)
        for i in range(m):
            offset = load(values, first + i * step) - origin
            store(work.perturbations, r * m + i, offset)
            total += offset
        total = total / m
        store(work.means, r, origin + total)
        for i in range(m):
            store(work.perturbations, r * m + i, load(work.perturbations, r * m + i) - total)


@inner
def put_analysis(values: Any, at: int, work: Work, rows: Any, rho: Any, wanted: Any) -> None:
    """Write mean + shift + sqrt(ρ)·rows to the lanes with wanted > 0."""
    m, step = work.m, values.shape[2] * values.shape[3] // lane_count(values)
    root = sqrt(rho)
    for r in range(len(values)):
        first = r * values.shape[1] * step + at
        mean = load(work.means, r) + load(work.shifts, r * work.sides)
        for i in range(m):
            old, new = load(values, first + i * step), fma(root, load(rows, r * m + i), mean)
            store(values, first + i * step, where_le(wanted, 0.0, old, new))
        if work.sides > 1:
            old = load(values, first + m * step)
            new = old + load(work.shifts, r * work.sides + 1)
            store(values, first + m * step, where_le(wanted, 0.0, old, new))


class Following(NamedTuple):
    """Rows of H(x) that are analysed as further variables of some points."""

    starts: np.ndarray  # (levels·columns + 1,) of each point's rows; empty if there are none
    values: np.ndarray  # (rows, m or m + 1), in double precision
    most: int  # at one point


@inner
def take_followers(following: Following, at: int, first: int, work: Work) -> None:
    """Add the perturbations of the rows that follow vector `at`, after `first` variables."""
    m, lanes, count = work.m, lane_count(work.means), 0
    for lane in range(lanes if following.most else 0):
        start = following.starts[at * lanes + lane]
        for k in range(following.starts[at * lanes + lane + 1] - start):
            if k == count:
                count += 1
                for i in range(m):
                    store(work.perturbations, (first + k) * m + i, 0.0)
            row, mean = (start + k) * following.values.shape[1], _mean(following, start + k, m)
            for i in range(m):
                perturbation = peek(following.values, row + i) - mean
                poke(work.perturbations, ((first + k) * m + i) * lanes + lane, perturbation)
    work.variables[0] = first + count


@inner
def _mean(following: Following, row: int, m: int) -> float:
    first, total = row * following.values.shape[1], 0.0
    for i in range(m):
        total += peek(following.values, first + i) - peek(following.values, first)
    return peek(following.values, first) + total / m


@inner
def put_followers(
    following: Following, at: int, first: int, work: Work, rows: Any, rho: Any, wanted: Any
) -> None:
    """As `put_analysis`, for those rows. A control's H(x) is left as it is."""
    m, lanes = work.m, lane_count(work.means)
    for lane in range(lanes if following.most else 0):
        start, root = following.starts[at * lanes + lane], np.sqrt(lane_of(rho, lane))
        end = following.starts[at * lanes + lane + 1] if lane_of(wanted, lane) > 0 else start
        for k in range(end - start):
            mean = _mean(following, start + k, m)
            mean += peek(work.shifts, (first + k) * work.sides * lanes + lane)
            for i in range(m):
                new = mean + root * peek(rows, ((first + k) * m + i) * lanes + lane)
                poke(following.values, (start + k) * following.values.shape[1] + i, new)
