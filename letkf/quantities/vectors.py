"""Winds and currents, towards east and north and along a grid's axes.

The axes point α and β anticlockwise from east, and need not be perpendicular. The components along
them are projections: x = u cos α + v sin α, and y = u cos β + v sin β.
"""

from collections.abc import Callable

import numpy as np

from letkf.quantities.rule import Quantity, Rule

_Turn = Callable[..., np.ndarray]


def _eastward(x: np.ndarray, y: np.ndarray, alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """u = (x sin β − y sin α) / sin(β − α)"""
    return (x * np.sin(beta) - y * np.sin(alpha)) / np.sin(beta - alpha)


def _northward(y: np.ndarray, x: np.ndarray, alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """v = (y cos α − x cos β) / sin(β − α)"""
    return (y * np.cos(alpha) - x * np.cos(beta)) / np.sin(beta - alpha)


def _along_x(eastward: np.ndarray, northward: np.ndarray, direction: np.ndarray) -> np.ndarray:
    return eastward * np.cos(direction) + northward * np.sin(direction)


def _along_y(northward: np.ndarray, eastward: np.ndarray, direction: np.ndarray) -> np.ndarray:
    return _along_x(eastward, northward, direction)


def _speed(eastward: np.ndarray, northward: np.ndarray) -> np.ndarray:
    return np.sqrt(eastward * eastward + northward * northward)


def _with_walls(turn: _Turn) -> _Turn:
    """Where only one component is masked, it lies on a wall, through which nothing flows."""

    def turned(first: np.ndarray, second: np.ndarray, *directions: np.ndarray) -> np.ndarray:
        no_first, no_second = np.isnan(first), np.isnan(second)
        value = turn(np.where(no_first, 0.0, first), np.where(no_second, 0.0, second), *directions)
        return np.where(no_first & no_second, np.nan, value)

    return turned


def _rules(
    east: str, north: str, x: str, y: str, speed: str, treated: Callable[[_Turn], _Turn]
) -> tuple[Rule, ...]:
    directions = ("grid_x_direction", "grid_y_direction")
    return (
        Rule(east, (x, y, *directions), treated(_eastward)),
        Rule(north, (y, x, *directions), treated(_northward)),
        Rule(x, (east, north, "grid_x_direction"), treated(_along_x)),
        Rule(y, (north, east, "grid_y_direction"), treated(_along_y)),
        Rule(speed, (east, north), _speed, at_point=True),
    )


_WINDS = ("eastward_wind", "northward_wind", "x_wind", "y_wind", "wind_speed")
_CURRENTS = (
    "eastward_sea_water_velocity",
    "northward_sea_water_velocity",
    "sea_water_x_velocity",
    "sea_water_y_velocity",
    "sea_water_speed",
)

QUANTITIES = (
    *(Quantity(name, "m s-1", "air") for name in (*_WINDS, "upward_air_velocity")),
    *(Quantity(name, "m s-1", "sea") for name in _CURRENTS),
    Quantity("grid_x_direction", "radian", flat=True, observable=False),
    Quantity("grid_y_direction", "radian", flat=True, observable=False),
)

RULES = (*_rules(*_WINDS, lambda turn: turn), *_rules(*_CURRENTS, _with_walls))
