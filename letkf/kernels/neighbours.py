"""Weighted sums over the observations in reach."""

import numpy as np

from letkf.kernels.jit import kernel
from letkf.kernels.reach import Index, make_near, search, weigh
from letkf.kernels.simd import fill, fma, lane_count, load, store


@kernel
def weighted_sums(
    index: Index,
    terms: np.ndarray,
    positions: np.ndarray,
    vertical: np.ndarray,
    active: np.ndarray,
) -> np.ndarray:
    """Σ_j weight_j · terms[j, k] as (k, levels, columns); terms is (n, k)."""
    groups = positions.shape[1] // lane_count(positions)
    near, sums = make_near(index, positions), np.empty((terms.shape[1], *vertical.shape))
    for group in range(groups):
        found = search(index, positions, group, near)
        for level in range(len(vertical)):
            at = level * groups + group
            count = weigh(index, near, found, load(vertical, at), load(active, at))
            for k in range(terms.shape[1]):
                total = fill(sums, 0.0)
                for i in range(count):
                    total = fma(load(near.weights, i), terms[near.chosen[i], k], total)
                store(sums, k * len(vertical) * groups + at, total)
    return sums


@kernel
def weights_in_reach(
    index: Index, positions: np.ndarray, vertical: np.ndarray, active: np.ndarray, level: int
) -> tuple[np.ndarray, np.ndarray]:
    """For one vector of columns at one level: p observations, and their weights (p, lanes)."""
    near, lanes = make_near(index, positions), lane_count(positions)
    found = search(index, positions, 0, near)
    count = weigh(index, near, found, load(vertical, level), load(active, level))
    weights = np.empty((count, lanes))
    for i in range(count):
        store(weights, i, load(near.weights, i))
    return near.chosen[:count], weights
