"""Analyses with a static background covariance: OI, products with B, and weighted means.

The error of a quantity at a place is a·F + h·Z + g·∇Z. Z is the unit field of height errors that
balance couples, and F is the unit field of the quantity's own family. All fields have the
correlation exp(−r²/2L² − z²/2Lz²), so B is positive definite whatever a, h and g are. A place's
`traits` are (family, a, h, g_x, g_y, g_z), with g in km and in the embedding space.
"""

from typing import Any

import numpy as np

from letkf.kernels.correlated import Correlation, distance, error_correlation, whiten
from letkf.kernels.jit import inner, kernel
from letkf.kernels.reach import Index, make_near, own_lists, search, weigh
from letkf.kernels.simd import fill, fma, lane_count, load, store, vectors


@inner
def _covariance(
    index: Index, traits: np.ndarray, lengths: np.ndarray, place: Any, own: Any, j: int
) -> float:
    """Between (place (4,), own traits (6,)) and observation j."""
    other, there = traits[j], index.places[j]
    product = own[2] * other[2] + (own[1] * other[1] if own[0] == other[0] else 0.0)
    mine = own[3] * there[0] + own[4] * there[1] + own[5] * there[2]
    theirs = other[3] * place[0] + other[4] * place[1] + other[5] * place[2]
    both = own[3] * other[3] + own[4] * other[4] + own[5] * other[5]
    if product == 0 and mine == 0 and theirs == 0 and both == 0:
        return 0.0
    r = distance(index, place[0], place[1], place[2], j)
    if mine != 0 or theirs != 0 or both != 0:
        # Derivatives of the correlation by the dot product of the two positions.
        angle, radius2, per_length2 = min(r / index.radius, 3.0), index.radius**2, lengths[0] ** -2
        ratio, bend = 1 + angle**2 / 6, 1 / 3 + 2 * angle**2 / 15
        if angle > 1e-3:
            sine = np.sin(angle)
            ratio, bend = angle / sine, (sine - angle * np.cos(angle)) / sine**3
        first = ratio * per_length2
        second = first * first - bend * per_length2 / radius2
        product += first * (mine * other[2] + theirs * own[2] + both) + second * mine * theirs
    z = (place[3] - there[3]) / lengths[1]
    return product * np.exp(-0.5 * ((r / lengths[0]) ** 2 + (z * z if z == z else 0.0)))


@inner
def _describe(
    positions: Any, vertical: Any, point_traits: Any, level: int, column: int, out: np.ndarray
) -> None:
    for k in range(3):
        out[k] = positions[k, column]
    out[3] = vertical[level, column]
    for k in range(6):
        out[4 + k] = point_traits[k, level, column]


@kernel
def multiply_covariance(
    index: Index,
    traits: np.ndarray,
    lengths: np.ndarray,
    weights: np.ndarray,
    positions: np.ndarray,
    vertical: np.ndarray,
    active: np.ndarray,
    point_traits: np.ndarray,
) -> np.ndarray:
    """B Hᵀ weights at points (levels, columns), whose traits are (6, levels, columns)."""
    lanes = lane_count(positions)
    groups = positions.shape[1] // lanes
    near, point, result = make_near(index, positions), np.empty(10), np.zeros(vertical.shape)
    place, mine = point[:4], point[4:]
    for group in range(groups):
        found = search(index, positions, group, near)
        for level in range(len(vertical)):
            at = level * groups + group
            count = weigh(index, near, found, load(vertical, at), load(active, at))
            for lane in range(lanes):
                _describe(positions, vertical, point_traits, level, group * lanes + lane, point)
                total = 0.0
                for i in range(count):
                    if near.weights[i * lanes + lane] > 0:
                        j = near.chosen[i]
                        total += _covariance(index, traits, lengths, place, mine, j) * weights[j]
                result[level, group * lanes + lane] = total
    return result


@kernel
def interpolate_optimally(
    index: Index,
    errors: Correlation,
    selection: Index,
    traits: np.ndarray,
    lengths: np.ndarray,
    departures: np.ndarray,
    positions: np.ndarray,
    vertical: np.ndarray,
    active: np.ndarray,
    point_traits: np.ndarray,
    most: int,
) -> np.ndarray:
    """OI's increment bᵀC⁻¹d, variance reduction bᵀC⁻¹b and count, as (3, levels, columns).

    C = HBHᵀ + R is that of the at most `most` observations that `selection` picks for the point.
    It is scaled to a unit diagonal, so that mixed units do not matter.
    """
    lanes = lane_count(positions)
    groups = positions.shape[1] // lanes
    near, point = make_near(index, positions), np.empty(10)
    place, mine = point[:4], point[4:]
    result = np.zeros((3, *vertical.shape))
    own, first = np.empty((lanes * most + 1) * lanes, np.int64), np.zeros(most, np.int64)
    lower, sides = vectors(most * (most + 3) // 2, positions), vectors(2 * most, positions)
    # Neighbouring points pick almost the same observations, so pairs are remembered.
    pairs = 1 << 16
    known, value_of = np.full(pairs, -1, np.int64), np.empty(pairs)
    scale = np.empty(len(traits))
    for j in range(len(traits)):
        variance = _covariance(index, traits, lengths, index.places[j], traits[j], j)
        scale[j] = 1 / np.sqrt(variance + 1 / index.precision[j])
    for group in range(groups):
        found = search(selection, positions, group, near)
        for level in range(len(vertical)):
            at = level * groups + group
            count = weigh(selection, near, found, load(vertical, at), load(active, at))
            p = own_lists(near, count, fill(positions, 1.0), own)
            for i in range(p):
                for k in range(i + 1):
                    store(lower, i * (i + 1) // 2 + k, 1.0 if k == i else 0.0)
                store(sides, 2 * i, 0.0)
                store(sides, 2 * i + 1, 0.0)
            for lane in range(lanes):
                _describe(positions, vertical, point_traits, level, group * lanes + lane, point)
                for i in range(p):
                    if own[i * lanes + lane] < 0:
                        break
                    a = near.chosen[own[i * lanes + lane]]
                    result[2, level, group * lanes + lane] += 1
                    b_of_a = _covariance(index, traits, lengths, place, mine, a)
                    sides[2 * i * lanes + lane] = scale[a] * b_of_a
                    sides[(2 * i + 1) * lanes + lane] = scale[a] * departures[a]
                    for k in range(i):
                        b = near.chosen[own[k * lanes + lane]]
                        slot = np.uint64((a * 251 + b) & (pairs - 1))
                        if known[slot] != a * len(traits) + b:
                            c = _covariance(index, traits, lengths, index.places[a], traits[a], b)
                            if len(errors.family):
                                product = index.precision[a] * index.precision[b]
                                c += error_correlation(index, errors, a, b) / np.sqrt(product)
                            known[slot] = a * len(traits) + b
                            value_of[slot] = c * scale[a] * scale[b]
                        lower[np.uint64((i * (i + 1) // 2 + k) * lanes + lane)] = value_of[slot]
            for i in range(p):
                store(lower, p * (p + 1) // 2 + i, 1e-13)
            whiten(lower, first, p, sides, np.int64(2))
            increment = reduction = fill(positions, 0.0)
            for i in range(p):
                increment = fma(load(sides, 2 * i), load(sides, 2 * i + 1), increment)
                reduction = fma(load(sides, 2 * i), load(sides, 2 * i), reduction)
            store(result, at, increment)
            store(result, len(vertical) * groups + at, reduction)
    return result
