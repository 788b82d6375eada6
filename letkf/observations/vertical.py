"""Each observation's place in the grid's vertical coordinate, for localization."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from letkf.constants import DRY_AIR_J_KG_K, GRAVITY_M_S2
from letkf.grid.fields import Grid
from letkf.observations.located import LocatedObservations

SEA_PA_PER_M = 1025 * GRAVITY_M_S2
_BELOW_ALL_LAND_M, _ABOVE_ALL_AIR_PA = -500.0, 1.2e5
# The corners of the ICAO standard atmosphere's temperature.
_HEIGHTS_KM = (-1, 11, 20, 32, 47, 51, 71, 85, 200)
_TEMPERATURES_K = (294.65, 216.65, 216.65, 228.65, 270.65, 270.65, 214.65, 186.65, 186.65)


@dataclass(frozen=True)
class VerticalPlaces:
    """Arrays (n,), in ln Pa or m, with NaN for none."""

    position: np.ndarray  # at which a row is localized
    level: np.ndarray  # by which rows count as of one level; none for a station at the surface
    converted: np.ndarray  # true where the position comes from the other kind of coordinate


@cache
def standard_atmosphere() -> tuple[np.ndarray, np.ndarray]:
    """Heights (m) and ln Pa, by the hypsometric equation."""
    height = np.arange(-1000, 200_001, 100.0)
    kelvin = np.interp(height[:-1] + 50, np.multiply(_HEIGHTS_KM, 1000), _TEMPERATURES_K)
    fall = np.append(0, np.cumsum(100 * GRAVITY_M_S2 / (DRY_AIR_J_KG_K * kelvin)))
    return height, np.log(101325.0) + fall[height == 0] - fall


def is_ocean(grid: Grid) -> bool:
    """Whether its quantities say so, or the fixed levels all lie below the surface."""
    if grid.in_sea:
        return True
    levels = [field.levels.values for field in grid.analysed if field.levels.values is not None]
    if grid.vertical == "pressure":
        return any(values.max() > 2 * _ABOVE_ALL_AIR_PA for values in levels)
    return bool(levels) and all(values.max() <= 0 for values in levels)


def _from_height(grid: Grid, height: np.ndarray) -> np.ndarray:
    if grid.vertical == "height":
        return height
    in_water = is_ocean(grid) | (height < _BELOW_ALL_LAND_M)
    below = np.log(np.maximum(-height, 1) * SEA_PA_PER_M)
    return np.where(in_water, below, np.interp(height, *standard_atmosphere()))


def _from_pressure(grid: Grid, pressure: np.ndarray) -> np.ndarray:
    """On a grid of heights."""
    height, ln_pa = standard_atmosphere()
    in_air = np.interp(-np.log(pressure), -ln_pa, height)
    return np.where(
        is_ocean(grid) | (pressure > _ABOVE_ALL_AIR_PA), -pressure / SEA_PA_PER_M, in_air
    )


def vertical_places(
    located: LocatedObservations, grid: Grid, surface_position: float | None
) -> VerticalPlaces:
    """A row's own position comes first, then that of what it observes, then a converted one.

    The model's own state converts it where H(x) has told that, and else a standard atmosphere.
    """
    table = located.table
    pressure = np.where(table.pressure > 0, table.pressure, np.nan)
    own = grid.scaled(table.vertical(grid.vertical))
    if grid.vertical is None:
        level = np.where(np.isnan(pressure), table.height, np.log(pressure))
        return VerticalPlaces(own, np.where(located.at_surface, np.nan, level), own == own)
    aloft = (
        _from_height(grid, table.height)
        if grid.vertical == "pressure"
        else _from_pressure(grid, pressure)
    )
    # A station's `height` may be that of its screen, 2 m above its elevation.
    ground = np.where(np.isnan(table.elevation), aloft, _from_height(grid, table.elevation))
    if grid.vertical == "height" and (grid.above_ground or is_ocean(grid)):
        ground = 0 * ground
    at_surface = located.at_surface | (located.given & np.isnan(aloft) & ~np.isnan(ground))
    position = np.where(np.isnan(own), grid.scaled(located.single_level), own)
    if surface_position is not None:
        position[at_surface & np.isnan(position)] = grid.scaled(np.array(surface_position))
    other = np.where(at_surface, ground, aloft)
    converted = np.isnan(position) & ~np.isnan(other)
    position = np.where(converted, other, position)
    # The model's own position differs in every column, so it cannot say which rows share a level.
    level, by_model = np.where(at_surface, own, position), grid.scaled(located.model_position)
    is_known = (converted | np.isnan(position)) & ~np.isnan(by_model)
    return VerticalPlaces(np.where(is_known, by_model, position), level, converted & ~is_known)
