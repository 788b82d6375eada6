"""The global Ensemble Transform Kalman Filter: one transform for every point."""

from functools import partial

import numpy as np

from letkf.analysis.method import Method
from letkf.kernels.members import apply_transforms
from letkf.parallel.exchange import Exchange
from letkf.solver.batches import Batch, for_each_batch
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
    rows = exchange.forward(departures.rows * scale[:, None])
    order = np.argsort(keys)
    bucket = keys[order] % buckets
    mine = {int(b): np.linalg.qr(rows[order[bucket == b]], mode="r") for b in np.unique(bucket)}
    parts = {number: r for part in comm.allgather(mine) for number, r in part.items()}
    padding = np.zeros((problem.members, rows.shape[1]))
    return np.vstack([*(parts[number] for number in sorted(parts)), padding]), count


class Etkf(Method):
    """By a singular value decomposition, which is exact however accurate the observations."""

    def analyse(self, problem: Problem) -> None:
        m = problem.members
        triangle, count = _triangle(problem)
        u, singular, vt = np.linalg.svd(triangle[:, :m], full_matrices=False)
        decomposition = (singular, vt, u.T @ triangle[:, m:])
        for block in problem.blocks:
            rho = float(block.inputs["inflation"].max(initial=0))
            signal = np.sum(rho * singular**2 / (1 + rho * singular**2))
            block.outputs = {"count": np.full(block.shape, float(count))}
            block.outputs["signal"] = np.full(block.shape, signal)
            if count or (self.settings.inflation.unobserved and rho != 1):
                for_each_batch(block, partial(self._apply, decomposition, rho), self.threads)

    def _apply(self, decomposition: tuple, rho: float, batch: Batch) -> None:
        singular, vt, projected = decomposition
        m, eigenvalues = len(vt), 1 + rho * singular**2
        shifts = vt.T @ ((rho * singular / eigenvalues)[:, None] * projected)
        root = (vt.T * np.sqrt(rho / eigenvalues)) @ vt
        transform = np.hstack([root + shifts[:, :1], shifts[:, 1:]])
        values = batch.take_values()
        corners = np.where(batch.inflation.reshape(-1, 1) > 0, 0, -1)
        flat = values.reshape(*values.shape[:2], -1)
        apply_transforms(transform[None], corners, np.ones(corners.shape), flat, m)
        store_relaxed(batch, values, m, self.settings.inflation)
