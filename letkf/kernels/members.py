"""Sums over members, always in the members' order: NumPy's order depends on an array's shape."""

import numpy as np

from letkf.kernels.jit import kernel

_POINTS_AT_A_TIME = 1024


@kernel
def moments(values: np.ndarray, result: np.ndarray) -> np.ndarray:
    """Fill result (2, points) with the mean and the variance of values (members, points)."""
    m, points = values.shape
    for first in range(0, points, _POINTS_AT_A_TIME):
        last = min(first + _POINTS_AT_A_TIME, points)
        mean, variance, origin = result[0, first:last], result[1, first:last], values[0, first:last]
        mean[:], variance[:] = 0, 0
        for k in range(m):
            member = values[k, first:last]
            for i in range(len(mean)):
                mean[i] += np.float64(member[i]) - origin[i]
        for i in range(len(mean)):
            mean[i] = origin[i] + mean[i] / m
        for k in range(m):
            member = values[k, first:last]
            for i in range(len(mean)):
                variance[i] += (member[i] - mean[i]) ** 2
        for i in range(len(mean)):
            variance[i] /= max(m - 1, 1)
    return result


@kernel
def row_moments(hx: np.ndarray, m: int) -> np.ndarray:
    """The mean and the variance (2, n) of the first m columns of hx (n, ≥m)."""
    result = np.empty((2, len(hx)))
    for i in range(len(hx)):
        total = squares = 0.0
        for k in range(m):
            total += hx[i, k] - hx[i, 0]
        mean = hx[i, 0] + total / m
        for k in range(m):
            squares += (hx[i, k] - mean) ** 2
        result[0, i], result[1, i] = mean, squares / max(m - 1, 1)
    return result


@kernel
def departure_rows(
    hx: np.ndarray,
    m: int,
    mean: np.ndarray,
    value: np.ndarray,
    rows: np.ndarray,
    result: np.ndarray,
) -> None:
    """For some rows of hx: m perturbations, the mean's departure and, given room, column m's."""
    for i, row in enumerate(rows):
        for k in range(m):
            result[i, k] = hx[row, k] - mean[row]
        result[i, m] = value[row] - mean[row]
        if result.shape[1] > m + 1:
            result[i, m + 1] = value[row] - hx[row, m]


@kernel
def squared_sizes(rows: np.ndarray, m: int) -> np.ndarray:
    """For each of those rows, the squared departure and the perturbations' sum of squares."""
    result = np.empty((len(rows), 2))
    for i in range(len(rows)):
        total = 0.0
        for k in range(m):
            total += rows[i, k] ** 2
        result[i, 0], result[i, 1] = rows[i, m] ** 2, total
    return result


@kernel
def departure_terms(
    value: np.ndarray, std: np.ndarray, before: np.ndarray, after: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """The terms (10, rows) of `statistics.SUMS`, from the moments (2, n) of H(x)."""
    terms = np.empty((10, len(rows)))
    for i, row in enumerate(rows):
        b, a = value[row] - before[0, row], value[row] - after[0, row]
        of_background = (1.0, b, b * b, before[1, row], std[row] ** 2)
        of_analysis = (1 + 0 * a, a, a * a, a * b, b * b + 0 * a)
        for k in range(5):
            terms[k, i], terms[5 + k, i] = of_background[k], of_analysis[k]
    return terms


@kernel
def score_rows(errors: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """From members minus observation (n, m): how many are below 0 with noise added, and the
    CRPS."""
    result, m = np.zeros((2, len(errors))), errors.shape[1]
    for i in range(len(errors)):
        for k in range(m):
            apart = 0.0
            for other in range(k):
                apart += abs(errors[i, k] - errors[i, other])
            result[0, i] += errors[i, k] + noise[i, k] < 0
            result[1, i] += abs(errors[i, k]) / m - apart / (m * m)
    return result


@kernel
def apply_transforms(
    transforms: np.ndarray, corners: np.ndarray, weights: np.ndarray, values: np.ndarray, m: int
) -> None:
    """Apply T = Σ_c weights[i, c] · transforms[corners[i, c]] (m, rows) at each point i.

    Of values (variables, rows, points), member k becomes mean + Σ_l x_l·T[l, k], and a control
    row changes by that sum. A point whose first corner is negative is left alone.
    """
    rows = values.shape[1]
    blend, new = np.empty((m, rows)), np.empty(rows)
    flat, table = blend.reshape(-1), transforms.reshape(len(transforms), m * rows)
    for i in range(len(corners)):
        if corners[i, 0] < 0:
            continue
        for c in range(corners.shape[1]):
            weight, corner = weights[i, c], table[corners[i, c]]
            if c == 0:
                for k in range(len(flat)):
                    flat[k] = weight * corner[k]
            elif weight != 0:
                for k in range(len(flat)):
                    flat[k] += weight * corner[k]
        for v in range(len(values)):
            total = 0.0
            for k in range(m):
                total += values[v, k, i] - values[v, 0, i]
            mean = values[v, 0, i] + total / m
            for k in range(rows):
                new[k] = 0.0
            for member in range(m):
                x = values[v, member, i] - mean
                for k in range(rows):
                    new[k] += x * blend[member, k]
            for k in range(rows):
                values[v, k, i] = new[k] + (mean if k < m else values[v, k, i])
