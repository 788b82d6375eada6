"""The classical LETKF done well: a k-d tree, then BLAS and LAPACK's dsyevd in a compiled loop."""

import numba
import numpy as np
from scipy.spatial import KDTree

CUTOFF_PER_SIGMA = 2 * np.sqrt(10 / 3)


@numba.njit(cache=True)
def _analyse(
    x: np.ndarray,
    y: np.ndarray,
    d: np.ndarray,
    starts: np.ndarray,
    near: np.ndarray,
    q: np.ndarray,
    rho: float,
) -> None:
    """x is (points, variables, m), y (n, m) and d (n,); q is weight / error variance by
    neighbour."""
    m = x.shape[2]
    for point in range(len(x)):
        p = starts[point + 1] - starts[point]
        s, e = np.empty((p, m)), np.empty(p)
        for i in range(p):
            j, root = near[starts[point] + i], np.sqrt(q[starts[point] + i])
            e[i] = root * d[j]
            for k in range(m):
                s[i, k] = root * y[j, k]
        a = s.T @ s
        for k in range(m):
            a[k, k] += (m - 1) / rho
        values, vectors = np.linalg.eigh(a)
        weights = vectors @ (((e @ s) @ vectors) / values)
        transform = (vectors * np.sqrt((m - 1) / values)) @ vectors.T + weights.reshape(m, 1)
        mean = x[point].sum(axis=1).reshape(-1, 1) / m
        x[point] = mean + (x[point] - mean) @ transform


def neighbours(
    points: np.ndarray, stations: np.ndarray, period: float, cutoff: float
) -> tuple[np.ndarray, ...]:
    """Each point's observations, as (starts, observation numbers, Gaussian weights)."""
    trees = [KDTree(positions, boxsize=period) for positions in (points, stations)]
    pairs = trees[0].sparse_distance_matrix(trees[1], cutoff, output_type="coo_matrix").tocsr()
    return pairs.indptr, pairs.indices, np.exp(-0.5 * (pairs.data * CUTOFF_PER_SIGMA / cutoff) ** 2)


def analyse(
    x: np.ndarray, y: np.ndarray, d: np.ndarray, lists: tuple[np.ndarray, ...], rho: float
) -> None:
    """Update x (points, variables, members) in place, for observations of error 1."""
    _analyse(x, y, d, *lists, rho)
