"""Picking from and summing over the levels of columns, which may run either way and have masks.

Levels are the last axis but one. Sums are running ones, whose order no shape can change.
"""

from collections.abc import Callable

import numpy as np

LEVELS = -2


def at_least(values: np.ndarray, coordinate: np.ndarray) -> np.ndarray:
    """The value on the unmasked level where `coordinate` is least; NaN if all are masked."""
    masked = np.isnan(values) | np.isnan(coordinate)
    level = np.where(masked, np.inf, coordinate).argmin(axis=LEVELS, keepdims=True)
    return np.take_along_axis(np.where(masked, np.nan, values), level, LEVELS)


def least(coordinate: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The coordinate of that level."""
    return np.fmin.reduce(np.where(np.isnan(values), np.nan, coordinate), LEVELS, keepdims=True)


def sums_before(terms: np.ndarray) -> np.ndarray:
    """0, the first term, the sum of the first two, and so on: one level more than `terms`."""
    zero = np.zeros((*terms.shape[:LEVELS], 1, terms.shape[-1]))
    return np.concatenate([zero, np.cumsum(terms, axis=LEVELS)], axis=LEVELS)


def integral_from_ground(
    values: np.ndarray,
    above_ground: np.ndarray,
    extrapolated: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> np.ndarray:
    """∫ values d(above_ground) from 0 to each level, by trapezia between the unmasked levels.

    If the lowest of those is above the ground, `extrapolated` takes its value and its coordinate,
    and gives the value at the ground. Levels under the ground get integrals of the other sign.
    """
    masked = np.isnan(values) | np.isnan(above_ground)
    values, above_ground = np.where(masked, np.nan, values), np.where(masked, np.nan, above_ground)
    order = np.argsort(above_ground, axis=LEVELS, kind="stable")  # upwards, the masked ones last
    values, place = (np.take_along_axis(array, order, LEVELS) for array in (values, above_ground))
    lower, upper = values[..., :-1, :], values[..., 1:, :]
    bottom, thickness = place[..., :-1, :], np.diff(place, axis=LEVELS)
    from_lowest = sums_before(thickness * (lower + upper) / 2)

    buried = np.minimum(-bottom, thickness)
    parts = buried * (lower + (upper - lower) * buried / thickness / 2)
    under_ground = sums_before(np.where(buried > 0, parts, 0.0))[..., -1:, :]
    lowest, gap = values[..., :1, :], np.maximum(place[..., :1, :], 0)
    integrals = from_lowest - under_ground + gap * (lowest + extrapolated(lowest, gap)) / 2
    integrals = np.where((place >= 0).any(axis=LEVELS, keepdims=True), integrals, np.nan)

    result = np.empty_like(integrals)
    np.put_along_axis(result, order, integrals, LEVELS)
    return result
