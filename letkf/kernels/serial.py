"""The serial square-root filter (Whitaker and Hamill 2002).

Observation j, with perturbations y and departure d as the earlier observations have left them,
has v = |y|²/(m − 1) + r, the gain K = w·(x·y)/((m − 1)·v), and changes a row x and its mean by
−K·y/(1 + sqrt(r/v)) and K·d.
"""

import numpy as np

from letkf.kernels.jit import inner, kernel
from letkf.kernels.points import Work, inflated_anyway, make_work, put_analysis, take_background
from letkf.kernels.reach import Index, Near, make_near, search, weigh
from letkf.kernels.simd import fill, fma, fms, lane_count, load, peek, store, vectors, where_le


@inner
def _assimilate(near: Near, count: int, rows: np.ndarray, gains: np.ndarray, work: Work) -> None:
    m, width = work.m, rows.shape[1]
    for r in range(work.variables[0]):
        for side in range(work.sides):
            store(work.shifts, r * work.sides + side, 0.0)
        for entry in range(count):
            j, gain = near.chosen[entry], fill(work.means, 0.0)
            for i in range(m):
                gain = fma(load(work.perturbations, r * m + i), peek(rows, j * width + i), gain)
            gain *= load(near.weights, entry) * gains[j, 0]
            for side in range(work.sides):
                k = r * work.sides + side
                store(work.shifts, k, fma(gain, rows[j, m + side], load(work.shifts, k)))
            gain *= gains[j, 1]
            for i in range(m):
                x = load(work.perturbations, r * m + i)
                store(work.perturbations, r * m + i, fms(gain, peek(rows, j * width + i), x))


@kernel
def pass_through_observations(index: Index, rows: np.ndarray, m: int, rho: float) -> np.ndarray:
    """Bring each row of Y and d (n, m + sides) to its state when its turn comes, in place.

    Returns (n, 2): the factor that turns w·(x·y) into K, and the one that reduces K. Inflation
    stays out of the rows and goes into those factors.
    """
    lanes = lane_count(rows)
    near, work = make_near(index, rows), make_work(m, np.int64(1), rows, rows)
    position = vectors(np.int64(3), rows).reshape(3, lanes)
    gains = np.empty((len(rows), 2))
    for j in range(len(rows)):
        for axis in range(3):
            store(position, axis, index.places[j, axis])
        found = search(index, position, np.int64(0), near)
        count = weigh(index, near, found, fill(rows, index.places[j, 3]), fill(rows, 1.0))
        while count and near.chosen[count - 1] >= j:
            count -= 1
        for i in range(m):
            store(work.perturbations, i, rows[j, i])
        _assimilate(near, count, rows, gains, work)
        variance = 0.0
        for i in range(m):
            rows[j, i] = work.perturbations[i * lanes]
            variance += rho * rows[j, i] ** 2 / (m - 1)
        for side in range(work.sides):
            rows[j, m + side] -= work.shifts[side * lanes]
        error = 1 / index.precision[j]
        gains[j, 0] = rho / ((m - 1) * (variance + error))
        gains[j, 1] = 1 / (1 + np.sqrt(error / (variance + error)))
    return gains


@kernel
def update_serially(
    index: Index,
    rows: np.ndarray,
    gains: np.ndarray,
    positions: np.ndarray,
    vertical: np.ndarray,
    inflation: np.ndarray,
    inflate_unobserved: bool,
    values: np.ndarray,
    m: int,
) -> None:
    """Apply the results of `pass_through_observations`; the rest is as in `transform_points`."""
    groups = positions.shape[1] // lane_count(values)
    near, work = make_near(index, values), make_work(m, len(values), rows, values)
    for group in range(groups):
        found = search(index, positions, group, near)
        for level in range(len(vertical)):
            at = level * groups + group
            rho = load(inflation, at)
            count = weigh(index, near, found, load(vertical, at), rho)
            wanted = inflated_anyway(rho, inflate_unobserved)
            for j in range(count):
                wanted += where_le(load(near.weights, j), 0.0, 0.0, 1.0)
            take_background(values, at, work)
            _assimilate(near, count, rows, gains, work)
            put_analysis(values, at, work, work.perturbations, rho, wanted)
