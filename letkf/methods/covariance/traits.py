"""The static background covariance: standard deviations, Gaussian correlations and geostrophy."""

import math

import numpy as np

from letkf.constants import EARTH_ROTATION_PER_S, GRAVITY_M_S2
from letkf.grid.fields import Grid
from letkf.grid.geometry import EARTH_RADIUS_KM
from letkf.methods.covariance.keys import CovarianceKeys, GeostrophyKeys
from letkf.solver.batches import Batch
from letkf.solver.departures import Departures


class StaticCovariance:
    """Gives each place the traits from which `kernels/static.py` computes covariances.

    A variable is known by its number among the grid's fields.
    """

    def __init__(self, grid: Grid, keys: CovarianceKeys, balance: GeostrophyKeys) -> None:
        self.lengths = np.array(
            [keys.correlation_length or math.inf, keys.correlation_depth or math.inf]
        )
        self.number = {name: number for number, name in enumerate(grid.fields)}
        self._balanced = [self.number[name] for name in balance.geostrophic]
        self._fading_rad = math.radians(balance.geostrophic_latitude)
        height_units = grid.fields[balance.geostrophic[0]].units if self._balanced else ""
        is_geopotential = "2" in height_units or "J" in height_units
        self._gravity = 1.0 if is_geopotential else GRAVITY_M_S2

    def related(self, variable: int) -> list[int]:
        """The variables whose errors are correlated with this one's."""
        return self._balanced if variable in self._balanced else [variable]

    def of_departures(self, departures: Departures) -> np.ndarray:
        """The traits (n, 6) of observations."""
        std = np.array([departures.background_std, departures.height_std])
        assert departures.variable is not None
        traits = self._traits(departures.variable, std, departures.positions.T)
        return np.ascontiguousarray(traits.T)

    def of_batch(self, batch: Batch) -> np.ndarray:
        """The traits (6, levels, width) of points."""
        block = batch.block
        assert block.background_std is not None and block.height_std is not None
        std = batch.part(block.background_std)
        both = np.stack([std, batch.part(block.height_std) if self._balanced else std])
        variable = np.full(std.shape, self.number[block.names[0]])
        return self._traits(variable, both, batch.positions[:, None])

    def _traits(self, variable: np.ndarray, std: np.ndarray, position: np.ndarray) -> np.ndarray:
        """std (2, ...) is the variable's own, and that of height at the same place."""
        traits = np.zeros((6, *variable.shape))
        traits[0], traits[1] = variable, std[0]
        if not self._balanced:
            return traits
        height, eastward, northward = (variable == number for number in self._balanced)
        x, y, z = position / EARTH_RADIUS_KM
        latitude = np.arctan2(z, np.hypot(x, y))
        longitude = np.arctan2(y, x)
        coupling = -np.expm1(-((latitude / self._fading_rad) ** 2))
        coriolis = np.where(z == 0, 1.0, 2 * EARTH_ROTATION_PER_S * z)
        # u = −(g/f) ∂z/∂y and v = (g/f) ∂z/∂x, with distances in km.
        strength = coupling * self._gravity / coriolis / 1000 * std[1]
        east = (-np.sin(longitude), np.cos(longitude), 0.0)
        north = (-z * np.cos(longitude), -z * np.sin(longitude), np.cos(latitude))
        traits[1] *= np.where(eastward | northward, np.sqrt(1 - coupling**2), ~height)
        traits[2] = np.where(height, std[0], 0.0)
        for axis in range(3):
            traits[3 + axis] = strength * (northward * east[axis] - eastward * north[axis])
        return traits

    def variance(self, traits: np.ndarray) -> np.ndarray:
        """The variance at places with traits (6, ...)."""
        gradient2 = traits[3] ** 2 + traits[4] ** 2 + traits[5] ** 2
        return traits[1] ** 2 + traits[2] ** 2 + gradient2 / self.lengths[0] ** 2
