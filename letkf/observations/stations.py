"""From the model's surface to a station's."""

import numpy as np

from letkf.constants import DRY_AIR_J_KG_K, GRAVITY_M_S2
from letkf.observations.fates import Fate
from letkf.observations.table import Observations


def above_terrain(table: Observations, terrain_m: np.ndarray, most_m: float) -> np.ndarray:
    """Each station's height (n, states) over the model's surface. One too far off is rejected."""
    elevation = np.where(np.isnan(table.elevation), table.height, table.elevation)
    above = elevation[:, None] - terrain_m
    table.reject(np.isnan(elevation), Fate.NO_VERTICAL_POSITION)
    table.reject(abs(above[:, 0]) > most_m, Fate.HEIGHT_MISMATCH)
    return above


def pressure_at_station(
    pressure: np.ndarray, temperature_k: np.ndarray, above_m: np.ndarray, lapse_k_m: float
) -> np.ndarray:
    """The hypsometric equation, at the mean temperature between terrain and station."""
    mean_k = temperature_k - lapse_k_m * above_m / 2
    return pressure * np.exp(-GRAVITY_M_S2 * above_m / (DRY_AIR_J_KG_K * mean_k))
