"""Nodes for t^(−1/2) ≈ Σ w_k / (t + s_k) on [1, κ] (Hale, Higham and Trefethen 2008, method 3)."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ellipj, ellipk


class Limits(NamedTuple):
    """The quadrature's error, and the largest log₂ κ at which SᵀS may still be formed."""

    error: float
    ranges: int


_EXACT = {8: Limits(2e-13, 18), 4: Limits(1e-6, 13)}  # by the bytes of a number


def _nodes(kappa: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    parameter = 1 - 1 / kappa
    quarter = ellipk(parameter)
    sn, cn, dn, _ = ellipj((np.arange(count // 2) + 0.5) * quarter / count, parameter)
    shifts = (sn / cn) ** 2
    weights = 2 * quarter * dn / (np.pi * count * cn**2)
    # The upper half by symmetry, since cn loses its relative accuracy as it nears zero.
    upper_shifts = kappa / shifts
    upper_weights = weights * math.sqrt(kappa) / shifts
    return np.append(shifts, upper_shifts[::-1]), np.append(weights, upper_weights[::-1])


@cache
def node_table(itemsize: int, limits: Limits | None = None) -> np.ndarray:
    """(ranges, 3, nodes) for κ = 2, 4, 8, ...: 1 + s, w, and w / (1 + s); padded with zeros."""
    error, ranges = limits or _EXACT[itemsize]
    rows = []
    for exponent in range(1, ranges + 1):
        needed = math.log(4 / error) * (exponent * math.log(2) + 2.8) / (2 * math.pi**2)
        rows.append(_nodes(2.0**exponent, 4 * math.ceil(needed / 4)))
    table = np.zeros((ranges, 3, len(rows[-1][0])), dtype=f"f{itemsize}")
    for entry, (shifts, weights) in zip(table, rows, strict=True):
        entry[:, : len(shifts)] = 1 + shifts, weights, weights / (1 + shifts)
    return table
