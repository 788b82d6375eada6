"""A field at observations: along the vertical in each of four columns, then between them."""

from typing import Any

import numpy as np

from letkf.kernels.jit import inner, kernel
from letkf.kernels.simd import peek, poke

FOUND, MASKED, BEYOND_LEVELS = range(3)
_AT_A_TIME = 256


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


@inner
def _place(
    z: Any,
    row: int,
    logarithmic: bool,
    columns: Any,
    weights: Any,
    at: float,
    levels: Any,
    out: Any,
) -> bool:
    """Fill out (2, 4) with each column's share of the next level and its weight, which is 0 if it
    does not count. `levels` (4,) gets the level before. Returns whether it is beyond the levels.
    """
    beyond, level, share = False, 0 if z.size else np.int64(at), 0.0
    for k in range(4):
        if z.shape[2] > 1 or len(z) > 1:
            level, share = _bracket(z, row, columns[k], at, logarithmic)
        elif z.size and k == 0:
            level, share = _bracket(z, row, row, at, logarithmic)
        counts = weights[k] > 1e-9
        beyond |= counts and np.isnan(share)
        levels[k], out[0, k], out[1, k] = (
            level,
            share,
            weights[k] if counts and share == share else 0,
        )
    return beyond


@kernel
def interpolate(
    field: np.ndarray,
    z: np.ndarray,
    logarithmic: bool,
    columns: np.ndarray,
    weights: np.ndarray,
    at: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Values (n, rows) and a status (n,) from a contiguous field (rows, levels, columns).

    z is the field's vertical coordinate, shaped like it or (1, levels, 1), and `at` (n,) that of
    the observations; with z empty, `at` holds level numbers. Masked columns are left out and the
    other weights scaled up.
    """
    rows, width = len(field), field.shape[2]
    values, status = np.empty((len(columns), rows)), np.zeros(len(columns), np.int8)
    below, above = np.zeros((2, _AT_A_TIME, 4), np.int64)  # in a row of the field
    numbers, start = np.zeros((_AT_A_TIME, 2, 4)), np.zeros(_AT_A_TIME)
    varying = z.shape[2] > 1 or len(z) > 1
    for first in range(0, len(columns), _AT_A_TIME):
        count = min(_AT_A_TIME, len(columns) - first)
        for row in range(rows):
            for j in range(count if varying or row == 0 else 0):
                i = first + j
                place = (columns[i], weights[i], at[i], below[j], numbers[j])
                beyond = _place(z, row, logarithmic, *place)
                start[j] = np.nan if beyond else 0.0
                status[i] = BEYOND_LEVELS if beyond else status[i]
                for k in range(4):
                    below[j, k] = (below[j, k] * width + columns[i, k]) * (numbers[j, 1, k] > 0)
                    reads_next = numbers[j, 0, k] > 0 and numbers[j, 1, k] > 0
                    above[j, k] = below[j, k] + width * reads_next
            offset = row * field.shape[1] * width
            for j in range(count):
                total, weight = peek(start, j), 0.0
                for k in range(4):
                    share, own = peek(numbers, 8 * j + k), peek(numbers, 8 * j + 4 + k)
                    value = np.float64(peek(field, offset + peek(below, 4 * j + k)))
                    between = value + share * (peek(field, offset + peek(above, 4 * j + k)) - value)
                    value = between if share > 0 else value
                    if own > 0 and value == value:
                        total += own * value
                        weight += own
                if weight < 1e-3 and status[first + j] == FOUND:
                    status[first + j] = MASKED
                poke(values, (first + j) * rows + row, total / weight if weight >= 1e-3 else np.nan)
    return values, status
