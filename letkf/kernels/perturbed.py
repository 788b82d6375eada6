"""The ensemble Kalman filter with perturbed observations, localized in R.

In the terms of `letkf.py`, observation j has the gain K_j = q_j·y_j·(I + SᵀS)⁻¹x, with q_j the
square of its scale in S, and member k becomes mean + √ρ·x_k + Σ_j K_j (d_j + ε_jk − √ρ·y_jk).
"""

import numpy as np

from letkf.kernels.gram import add_shared_products, clear_triangle
from letkf.kernels.jit import kernel
from letkf.kernels.points import inflated_anyway, make_work, put_analysis, take_background
from letkf.kernels.reach import Index, make_near, search, weigh
from letkf.kernels.simd import fill, fma, lane_count, load, peek, sqrt, store, where_le
from letkf.kernels.tridiagonal import make_reduction, reduce, reflect, solve


@kernel
def update_perturbed(
    index: Index,
    rows: np.ndarray,
    noise: np.ndarray,
    positions: np.ndarray,
    vertical: np.ndarray,
    inflation: np.ndarray,
    inflate_unobserved: bool,
    values: np.ndarray,
) -> None:
    """The arguments are those of `transform_points`; noise (n, m) has zero mean in each row."""
    m, width = noise.shape[1], rows.shape[1]
    groups = positions.shape[1] // lane_count(values)
    near, work = make_near(index, values), make_work(m, len(values), rows, values)
    t = make_reduction(m, np.int64(0), values)
    for group in range(groups):
        found = search(index, positions, group, near)
        for level in range(len(vertical)):
            at = level * groups + group
            rho = load(inflation, at)
            count = weigh(index, near, found, load(vertical, at), rho)
            wanted = inflated_anyway(rho, inflate_unobserved)
            for j in range(count):
                wanted += load(near.weights, j)
                scale = rho * (index.precision[near.chosen[j]] / (m - 1))
                store(near.weights, j, load(near.weights, j) * scale)
            take_background(values, at, work)
            clear_triangle(work.matrix, work.starts, width)
            add_shared_products(work.shared, near, count, m, work.matrix, work.starts)
            for i in range(len(values) * m):
                store(work.right, i, load(work.perturbations, i))
            reduce(work.matrix, work.starts, m, t)
            reflect(work.matrix, work.starts, m, t, work.right, len(values), np.bool_(False))
            solve(t, m, work.right, np.int64(0), len(values))
            reflect(work.matrix, work.starts, m, t, work.right, len(values), np.bool_(True))
            per_root = 1.0 / sqrt(where_le(rho, 0.0, 1.0, rho))
            for r in range(len(values)):
                for side in range(work.sides):
                    store(work.shifts, r * work.sides + side, 0.0)
                for j in range(count):
                    row, gain = near.chosen[j], fill(values, 0.0)
                    for i in range(m):
                        gain = fma(load(work.right, r * m + i), peek(rows, row * width + i), gain)
                    gain *= load(near.weights, j)
                    for side in range(work.sides):
                        k = r * work.sides + side
                        store(work.shifts, k, fma(gain, rows[row, m + side], load(work.shifts, k)))
                    for i in range(m):
                        pull = per_root * peek(noise, row * m + i) - peek(rows, row * width + i)
                        k = r * m + i
                        store(work.perturbations, k, fma(gain, pull, load(work.perturbations, k)))
            put_analysis(values, at, work, work.perturbations, rho, wanted)
