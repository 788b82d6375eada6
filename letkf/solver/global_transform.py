"""The global Ensemble Transform Kalman Filter: one transform for every point."""

from functools import partial

import numpy as np

from letkf.kernels.members import apply_transforms
from letkf.parallel.exchange import Exchange
from letkf.solver.batches import Batch, for_each_batch
from letkf.solver.blocks import DFS, OBSERVATION_COUNT
from letkf.solver.problem import Problem
from letkf.solver.relaxation import store_relaxed

_ROWS_PER_BUCKET = 4096
_MOST_BUCKETS = 256


def _triangle(problem: Problem) -> tuple[np.ndarray, int]:
    """The R of a QR factorisation of all scaled rows, and their number.

    The rows are dealt into buckets by their content, so the ranks do not show in the result.
    """
    comm, departures = problem.comm, problem.departures
    count = int(comm.sum(np.array([len(departures)]))[0])
    buckets = np.uint64(min(count // _ROWS_PER_BUCKET + 1, _MOST_BUCKETS))
    exchange = Exchange(comm, (departures.key % buckets).astype(np.int64) % comm.size)
    scale = np.sqrt(departures.taper / departures.variance / (problem.members - 1))
    keys = exchange.forward(departures.key)
    rows = exchange.forward(departures.deviations * scale[:, None])
    order = np.argsort(keys)
    bucket = keys[order] % buckets
    mine = {int(b): np.linalg.qr(rows[order[bucket == b]], mode="r") for b in np.unique(bucket)}
    parts = {number: r for part in comm.allgather(mine) for number, r in part.items()}
    padding = np.zeros((problem.members, rows.shape[1]))
    return np.vstack([*(parts[number] for number in sorted(parts)), padding]), count


def same_everywhere(problem: Problem) -> bool:
    """Whether every point would solve the same problem. All ranks call it together."""
    return not (
        any(r.horizontal or r.vertical or r.limit for r in problem.localization.reaches)
        or any(block.sources for block in problem.blocks)
        or problem.correlations.present
        or problem.wants_innovation_sums
        or problem.comm.any(any(block.inflation.size != 1 for block in problem.blocks))
    )


def transform_globally(problem: Problem) -> None:
    """By a singular value decomposition, which is exact however accurate the observations."""
    m = problem.members
    triangle, count = _triangle(problem)
    u, singular, vt = np.linalg.svd(triangle[:, :m], full_matrices=False)
    projected = u.T @ triangle[:, m:]
    for block in problem.blocks:
        rho = block.inflation.item()
        eigenvalues = 1 + rho * singular**2
        block.diagnostics[OBSERVATION_COUNT] = np.full(block.shape, float(count))
        block.diagnostics[DFS] = np.full(block.shape, np.sum(rho * singular**2 / eigenvalues))
        if count or (problem.inflate_unobserved and rho != 1):
            shifts = vt.T @ ((rho * singular / eigenvalues)[:, None] * projected)
            root = (vt.T * np.sqrt(rho / eigenvalues)) @ vt
            transform = np.hstack([root + shifts[:, :1], shifts[:, 1:]])
            for_each_batch(block, partial(_apply, problem, transform), problem.threads)


def _apply(problem: Problem, transform: np.ndarray, batch: Batch) -> None:
    values = batch.take_values()
    corners = np.where(batch.inflation.reshape(-1, 1) > 0, 0, -1)
    flat = values.reshape(*values.shape[:2], -1)
    apply_transforms(transform[None], corners, np.ones(corners.shape), flat, problem.members)
    store_relaxed(batch, values, problem)
