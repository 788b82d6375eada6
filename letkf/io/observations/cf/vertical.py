"""Where in the column a variable's values lie."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from letkf.io.observations.cf.coordinates import Coordinates, Neighbours, declared_names
from letkf.io.observations.cf.levels import HIGHEST_MAST_M, Level, Role, is_axis, level_of
from letkf.io.observations.cf.values import (
    NotUnderstoodError,
    all_numbers,
    valid_numbers,
)
from letkf.io.observations.flattening import Flattening

_LEAST_ON_GROUND_PA, _LEAST_AT_SEA_PA = 45000.0, 90000.0
_SECOND_BEST = ("geopotential_height", "sea_water_pressure")


@dataclass(frozen=True)
class Vertical:
    """Without a pressure and a length, the values are at the surface."""

    pressure: Level | None = None
    length: Level | None = None
    ground: Level | None = None
    on_mast: bool = False  # whether every length is a screen's or a mast's

    @property
    def levels(self) -> list[Level]:
        """Those that tell values in one column apart."""
        return [level for level in (self.pressure, self.length) if level is not None]

    @property
    def at_surface(self) -> bool:
        """Whether all values are."""
        return self.on_mast or not self.levels


def _one(levels: list[Level], *roles: Role) -> Level | None:
    """Of the first role that any has."""
    for role in roles:
        found = [level for level in levels if level.role is role]
        found = [level for level in found if "axis" in level.variable.attrs] or found
        found = [v for v in found if v.variable.text("standard_name") not in _SECOND_BEST] or found
        if len(found) > 1:
            names = " or ".join(level.variable.name for level in found)
            raise NotUnderstoodError(f"may have {names} as its vertical coordinate")
        if found:
            return found[0]
    return None


def _undeclared(near: Neighbours, realm: str) -> list[Level]:
    """Those that a file which names no coordinates leaves to be found."""
    variables, own = near.dataset.variables.values(), near.variable
    of_others = {name for variable in variables for name in declared_names(variable)}
    found = []
    for variable in near.undeclared:
        level = level_of(near, variable, False, realm)
        is_foreign = variable.name in of_others and (
            "coordinates" in own.attrs or (variable.dims == (variable.name,) and realm != "sea")
        )
        if level is None or (is_foreign and level.role is not Role.GROUND):
            continue
        if realm != "air" or level.role not in (Role.DEPTH, Role.SEA_PRESSURE):
            found.append(level)
    return found


def _never_moves(label: str, level: Level, at: Coordinates) -> bool:
    """Joining a station's files along time repeats its position for each time."""
    columns = (all_numbers(label, variable) for variable in (level.variable, at.x, at.y))
    return all(column.size > 1 and np.ptp(column) == 0 for column in columns)


def _as_ground(label: str, level: Level, others: list[Level], at: Coordinates) -> Level:
    """An altitude is the station's if it stays while the time or another level changes."""
    dims = set(level.variable.dims)
    if level.role is not Role.ALTITUDE or not dims <= {*at.x.dims, *at.y.dims}:
        return level
    besides = [other for other in others if other.role in (Role.HEIGHT, Role.AIR_PRESSURE)]
    of_station = dims == set(at.x.dims) == set(at.y.dims) and not is_axis(level.variable)
    of_station = of_station and (at.is_fixed or _never_moves(label, level, at))
    is_base = any(
        set(other.variable.dims) - dims
        or (other.role is Role.HEIGHT and dims and not other.variable.dims)
        for other in besides
        if not (other.role is Role.AIR_PRESSURE and at.time and other.variable.dims == at.time.dims)
    )
    return level._replace(role=Role.GROUND) if of_station or is_base else level


def _is_barometer(near: Neighbours, level: Level, at: Coordinates, others: list[Level]) -> bool:
    """Whether a pressure that nothing declares a coordinate is a measurement at the surface."""
    variable, roles = level.variable, {other.role for other in others}
    placed = {dim for coordinate in at.variables for dim in coordinate.dims}
    if is_axis(variable) or Role.ALTITUDE in roles or not set(variable.dims) <= placed:
        return False
    pascals = level.scale * all_numbers(near.dataset.label, variable)
    least = pascals[pascals > 0].min(initial=np.inf)
    if least < _LEAST_ON_GROUND_PA or "profile" in near.feature:
        return False
    if at.is_fixed or roles & {Role.GROUND, Role.HEIGHT}:
        return True
    if not near.feature and variable.name.lower() in ("pressure", "plev"):
        return False  # as in a table
    if least < _LEAST_AT_SEA_PA:
        raise NotUnderstoodError(
            f"may lie at the surface or at {variable.name}, which its `coordinates` do not name"
        )
    return True


def find_vertical(near: Neighbours, at: Coordinates, realm: str, flat: bool) -> Vertical:
    """`realm` is `air`, `sea` or empty. A `flat` quantity has no level, whatever its sensor's."""
    for variable in near.misfits:
        if level_of(near, variable, True, realm) and not flat:
            raise NotUnderstoodError(f"has other dimensions than its coordinate {variable.name}")
    declared = [level for v in near.declared if (level := level_of(near, v, True, realm))]
    spare = _undeclared(near, realm)
    if realm != "sea":
        everything = [*declared, *spare]
        declared, spare = (
            [_as_ground(near.dataset.label, v, everything, at) for v in part]
            for part in (declared, spare)
        )
    ground = _one(declared, Role.GROUND) or _one(spare, Role.GROUND)
    if flat:
        return Vertical(ground=ground)
    levels = [level for level in declared if level.role is not Role.GROUND]
    if not levels:
        levels = [
            level
            for level in spare
            if level.role is not Role.GROUND
            and not (
                level.role is Role.AIR_PRESSURE
                and (realm == "sea" or _is_barometer(near, level, at, [*declared, *spare]))
            )
        ]
    pressures = {"air": [Role.AIR_PRESSURE], "sea": [Role.SEA_PRESSURE]}
    pressure = _one(levels, *pressures.get(realm, [Role.SEA_PRESSURE, Role.AIR_PRESSURE]))
    lengths = (Role.ALTITUDE, Role.HEIGHT, Role.DEPTH)
    length = _one(levels, *(reversed(lengths) if realm == "sea" else lengths))
    if pressure is None and length is None:
        if levels:
            raise NotUnderstoodError(
                f"lies on {levels[0].variable.name}, and that is not known as a pressure, an"
                " altitude, a depth or a height above the ground"
            )
        if realm == "sea" or (realm and "profile" in near.feature):
            raise NotUnderstoodError("has no depth" if realm == "sea" else "has no level")
        if unnamed := [d for d in near.variable.dims if re.fullmatch(r"z|n?lev(el)?s?", d.lower())]:
            raise NotUnderstoodError(f"has no coordinate for its levels, {unnamed[0]}")
    on_mast = False
    if length is not None and pressure is None and _is_above_ground(length, realm):
        metres = length.scale * all_numbers(near.dataset.label, length.variable)
        on_mast = not ((metres > HIGHEST_MAST_M) | (metres < 0)).any()
    return Vertical(pressure, length, ground, on_mast)


def _is_above_ground(length: Level, realm: str) -> bool:
    """A buoy's mast is often given as a negative depth."""
    return (length.role is Role.HEIGHT and realm != "sea") or (
        length.role is Role.DEPTH and realm == "air"
    )


class Heights(NamedTuple):
    """The table's columns, and which values they place."""

    pressure: np.ndarray
    height: np.ndarray
    elevation: np.ndarray
    known: np.ndarray
    lacks_ground: np.ndarray
    on_mast_m: np.ndarray  # above the station; 0 for the others


def heights(flat: Flattening, near: Neighbours, vertical: Vertical, realm: str) -> Heights:
    """For each value."""
    pressure, height, ground = (
        np.array(np.nan)
        if level is None
        else level.scale * valid_numbers(flat, near.along(level.variable))
        for level in (vertical.pressure, vertical.length, vertical.ground)
    )
    on_mast = lacks_ground = np.array(False)
    above = height
    if vertical.length is not None and _is_above_ground(vertical.length, realm):
        on_mast = (above >= 0) & (above <= HIGHEST_MAST_M) & np.isnan(pressure)
        lacks_ground = (above > HIGHEST_MAST_M) & np.isnan(ground) & np.isnan(pressure)
        below = np.nan if realm == "air" else above
        height = np.where(on_mast, np.nan, np.where(above < 0, below, ground + above))
    elif realm == "sea" and vertical.length is not None and vertical.length.role is not Role.DEPTH:
        height = np.where(height > 0, np.nan, height)
    if vertical.pressure is not None and vertical.pressure.role is Role.SEA_PRESSURE:
        # Files differ on whether the air's weight is included, and a depth leaves no such doubt.
        pressure = np.where(np.isnan(height), pressure, np.nan)
    known = on_mast | ~np.isnan(pressure) | ~np.isnan(height) | (not vertical.levels)
    return Heights(
        pressure, height + 0.0, ground, known, lacks_ground, np.where(on_mast, above, 0.0)
    )
