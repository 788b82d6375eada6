"""A field at observations: along the vertical in each of four columns, then between them."""

import numpy as np

from letkf.kernels.jit import inner, kernel

FOUND, MASKED, BEYOND_LEVELS = range(3)
_AT_A_TIME = 128


@inner
def _bracket(
    z: np.ndarray, row: int, column: int, at: float, logarithmic: bool
) -> tuple[int, float]:
    """The level before `at` in z[row, :, column], and the share of the next; NaN if beyond."""
    low, high = 0, z.shape[1] - 1
    while high > 0 and np.isnan(z[row, high, column]):
        high -= 1
    while low < high and np.isnan(z[row, low, column]):
        low += 1
    if low == high:
        return low, 0.0 if np.isnan(z[row, low, column]) else np.nan
    rising = z[row, high, column] > z[row, low, column]
    while high - low > 1:
        middle = (low + high) // 2
        if (z[row, middle, column] <= at) == rising:
            low = middle
        else:
            high = middle
    first, second = np.float64(z[row, low, column]), np.float64(z[row, high, column])
    if logarithmic:
        share = np.log(at / first) / np.log(second / first)
    else:
        # An ocean's top level also stands for the water between it and the surface.
        share = ((min(at, max(first, second)) if at <= 0 else at) - first) / (second - first)
    if not -1e-4 <= share <= 1 + 1e-4:
        return low, np.nan
    return (high, 0.0) if share > 1 - 1e-9 else (low, share if share > 1e-9 else 0.0)


@kernel
def interpolate(
    field: np.ndarray,
    z: np.ndarray,
    logarithmic: bool,
    columns: np.ndarray,
    weights: np.ndarray,
    at: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Values (n, rows) and a status (n,) from field (rows, levels, columns).

    z is the field's vertical coordinate, shaped like it or (1, levels, 1), and `at` (n,) that of
    the observations; with z empty, `at` holds level numbers. Masked columns are left out and the
    other weights scaled up.
    """
    rows = len(field)
    values, status = np.empty((len(columns), rows)), np.zeros(len(columns), np.int8)
    level, share = np.zeros((_AT_A_TIME, 4), np.int64), np.zeros((_AT_A_TIME, 4))
    varying = z.shape[2] > 1 or len(z) > 1
    for first in range(0, len(columns), _AT_A_TIME):
        for row in range(rows):
            for i in range(first, min(first + _AT_A_TIME, len(columns))):
                total = weight = 0.0
                for k in range(4):
                    j, column = i - first, columns[i, k]
                    if varying:
                        level[j, k], share[j, k] = _bracket(z, row, column, at[i], logarithmic)
                    elif row == 0 and k > 0:
                        level[j, k], share[j, k] = level[j, 0], share[j, 0]
                    elif row == 0 and z.size:
                        level[j, k], share[j, k] = _bracket(z, row, row, at[i], logarithmic)
                    elif row == 0:
                        level[j, k] = np.int64(at[i])
                    if not weights[i, k] > 1e-9:
                        continue
                    if np.isnan(share[j, k]):
                        status[i] = BEYOND_LEVELS
                        total = np.nan
                        continue
                    value = np.float64(field[row, level[j, k], column])
                    if share[j, k] > 0:
                        value += share[j, k] * (field[row, level[j, k] + 1, column] - value)
                    if not np.isnan(value):
                        total += weights[i, k] * value
                        weight += weights[i, k]
                if weight < 1e-3 and status[i] == FOUND:
                    status[i] = MASKED
                values[i, row] = total / weight if weight >= 1e-3 else np.nan
    return values, status
