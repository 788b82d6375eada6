"""Smooth Gaussian random fields on any set of points, as sums of waves.

f(x) = Σ_j (a_j cos k_j·x + b_j sin k_j·x) / √J, with standard normal a and b, has variance 1 at
every x. With the J wave vectors drawn from the spectrum of exp(−d² / 2L²), that is its correlation.
x is a point's place in three dimensions, so d is the chord on a sphere.
"""

from dataclasses import dataclass

import numpy as np

from letkf.grid.geometry import Geometry
from letkf.randomness import generator

_LEAST_WAVES = 256
_COLUMNS_AT_ONCE = 128  # whose waves fit into the cache


def _periodic_wavenumbers(shares: np.ndarray, period: float, length: float) -> np.ndarray:
    """The spectrum's quantiles, among the waves that fit into a period."""
    most = int(period / length) + 1
    wavenumbers = np.arange(-most, most + 1) * 2 * np.pi / period
    below = np.cumsum(np.exp(-0.5 * (wavenumbers * length) ** 2))
    return wavenumbers[np.searchsorted(below / below[-1], shares)]


class Waves:
    """Those of one field. All members share them, so that their amplitudes can be centred."""

    def __init__(
        self, geometry: Geometry, length: float, members: int, random: np.random.Generator
    ) -> None:
        from scipy.special import ndtri
        from scipy.stats import qmc

        # Evenly spread draws give the correlation far better than independent ones.
        power = int(np.ceil(np.log2(max(_LEAST_WAVES, members))))
        shares = qmc.Sobol(3, seed=random).random_base2(power).T.clip(1e-9, 1 - 1e-9)
        wavenumbers = ndtri(shares) / length
        for axis, period in enumerate(() if geometry.sphere else geometry.period):
            if period:
                wavenumbers[axis] = _periodic_wavenumbers(shares[axis], period, length)
        self._turns_per_length = np.ascontiguousarray(wavenumbers.T) / (2 * np.pi)
        self.terms = 2 * wavenumbers.shape[1]

    def summed(self, amplitudes: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """(fields, points), from amplitudes (fields, terms) and positions (points, 3)."""
        turns = self._turns_per_length @ np.nan_to_num(positions).T
        # Whole turns go first, since single precision is several times as fast.
        turns -= np.rint(turns)
        phases = turns.astype(np.float32) * np.float32(2 * np.pi)
        waves = np.empty((2, *phases.shape), np.float32)
        np.cos(phases, out=waves[0])
        np.sin(phases, out=waves[1])
        return amplitudes @ waves.reshape(self.terms, -1) / np.float32(np.sqrt(self.terms / 2))


def _correlating(positions: np.ndarray, length: float) -> np.ndarray:
    """The symmetric square root of the levels' correlations."""
    correlation = np.exp(-0.5 * ((positions[:, None] - positions) / length) ** 2)
    values, vectors = np.linalg.eigh(correlation)
    return vectors * np.sqrt(values.clip(0)) @ vectors.T


@dataclass(frozen=True)
class Statistics:
    """What all fields of an ensemble share. `length` is L, in the geometry's units."""

    geometry: Geometry
    length: float
    members: int
    seed: int


class RandomField:
    """A scalar or a vector for each member, with a mean of 0 over them and variance 1.

    `levels` are all the vertical positions at which it is wanted, in the units of `depth`, their L.
    """

    def __init__(
        self, statistics: Statistics, name: str, levels: np.ndarray, depth: float, is_vector: bool
    ) -> None:
        geometry, members = statistics.geometry, statistics.members
        self._seed, self._name, self._levels = statistics.seed, name, np.unique(levels)
        random = generator(self._seed, f"waves of {name}")
        self._waves = Waves(geometry, statistics.length, members, random)
        self._root = _correlating(self._levels, depth)
        # A vector in space, unlike one towards east and north, is smooth at the poles too.
        components = (3 if geometry.sphere else 2) if is_vector else 1
        self._shape = components, len(self._levels), self._waves.terms
        self._mean = sum(map(self._draw, range(members))) / members

    def _draw(self, member: int) -> np.ndarray:
        return generator(self._seed, f"amplitudes of {self._name}", member).normal(size=self._shape)

    def values(
        self, member: int, levels: np.ndarray, positions: np.ndarray, axes: np.ndarray | None = None
    ) -> np.ndarray:
        """(levels, columns). A vector is projected on `axes`, a unit vector for each column."""
        root = self._root[np.searchsorted(self._levels, levels)]
        amplitudes = (root @ (self._draw(member) - self._mean)).astype(np.float32)
        components, count, terms = amplitudes.shape
        values = np.empty((count, len(positions)), np.float32)
        for first in range(0, len(positions), _COLUMNS_AT_ONCE):
            part = slice(first, first + _COLUMNS_AT_ONCE)
            sums = self._waves.summed(amplitudes.reshape(-1, terms), positions[part])
            weights = 1 if axes is None else axes[part, :components].T[:, None]
            values[:, part] = (sums.reshape(components, count, -1) * weights).sum(axis=0)
        return values
