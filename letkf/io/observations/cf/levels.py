"""What kind of vertical coordinate a variable is."""

import re
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from letkf.io.dataset import Variable
from letkf.io.ensembles.horizontal import is_level_name
from letkf.io.observations.cf.coordinates import Neighbours
from letkf.io.observations.cf.values import (
    all_numbers,
    is_numeric,
    units_of,
)
from letkf.units.conversion import conversion, to_metres
from letkf.units.spelling import standard

HIGHEST_MAST_M = 10.5


class Role(Enum):
    AIR_PRESSURE = auto()
    SEA_PRESSURE = auto()
    ALTITUDE = auto()  # above sea level
    HEIGHT = auto()  # above the ground or the water
    DEPTH = auto()
    GROUND = auto()  # the station's altitude
    UNCLEAR = auto()


_BY_STANDARD_NAME = {
    "air_pressure": Role.AIR_PRESSURE,
    "sea_water_pressure": Role.SEA_PRESSURE,
    "sea_water_pressure_due_to_sea_water": Role.SEA_PRESSURE,
    "altitude": Role.ALTITUDE,
    "height_above_mean_sea_level": Role.ALTITUDE,
    "height_above_geopotential_datum": Role.ALTITUDE,
    "geopotential_height": Role.ALTITUDE,
    "height": Role.HEIGHT,
    "depth": Role.DEPTH,
    "depth_below_geoid": Role.DEPTH,
    "surface_altitude": Role.GROUND,
    "ground_level_altitude": Role.GROUND,
}
_BY_NAME = {
    r"(station_?|site_?)?elev(ation)?|(station|site|surface)_?(alt|altitude|height)": Role.GROUND,
    r"alt|altitude": Role.ALTITUDE,
    r"depth?|deph": Role.DEPTH,
    r"(air_)?pres(s|sure)?|plev": Role.AIR_PRESSURE,
    r"height|z|lev(el)?": Role.UNCLEAR,
}
_ABOVE_GROUND = r"above (the )?(ground|surface)|\bagl\b"
_NEVER_LEVELS = r".*(sea_floor|bottom|cloud|wave|boundary_layer|sea_level_pressure).*"


class Level(NamedTuple):
    """`scale` turns its values into Pa, or into metres upwards."""

    variable: Variable
    role: Role
    scale: float = 1.0


def stated_role(variable: Variable) -> Role | None:
    """What its standard name says, or else its name."""
    if name := variable.text("standard_name"):
        if name in _BY_STANDARD_NAME:
            return _BY_STANDARD_NAME[name]
        if name not in ("pressure", "elevation"):  # these are not CF's, but they occur
            return None
    name = name or variable.name.lower()
    return next((role for form, role in _BY_NAME.items() if re.fullmatch(form, name)), None)


def is_axis(variable: Variable) -> bool:
    return variable.text("axis").upper() == "Z" or "positive" in variable.attrs


def level_of(near: Neighbours, variable: Variable, declared: bool, realm: str) -> Level | None:
    """None if it is no vertical coordinate."""
    role, name, units = stated_role(variable), variable.text("standard_name"), units_of(variable)
    unclear = Level(variable, Role.UNCLEAR)
    if not is_numeric(variable) or re.fullmatch(_NEVER_LEVELS, name):
        return None
    if "formula_terms" in variable.attrs or re.fullmatch(
        r"(atmosphere|ocean)_\w+_coordinate\w*|model_level_number|height_above_reference_ellipsoid",
        name,
    ):
        return unclear if declared or "ellipsoid" in name else None
    if role is None and not (declared or variable.text("axis").upper() == "Z"):
        return None
    if units and (pascals := conversion(units, "Pa")) is not None:
        if role is None and name and not is_axis(variable):
            return None
        by_units = standard(units) == "dbar" or (
            realm == "sea" and not name and standard(units) != "hPa"
        )
        is_sea = role is Role.SEA_PRESSURE or (name != "air_pressure" and by_units)
        if is_sea and "absolute" in variable.text("long_name").lower():
            return unclear  # it includes the air's, which is worth 10 m
        return Level(variable, Role.SEA_PRESSURE if is_sea else Role.AIR_PRESSURE, pascals.scale)
    metres = to_metres(units) if units else None
    if metres is None or role in (Role.AIR_PRESSURE, Role.SEA_PRESSURE):
        is_level = role not in (None, Role.GROUND) or is_axis(variable)
        return (
            unclear
            if is_level or (variable.name in near.variable.dims and is_level_name(variable.name))
            else None
        )
    if role is None and not is_axis(variable):
        is_planar = name.startswith("projection_") or variable.name.lower() in ("x", "y")
        return (
            unclear
            if not is_planar and (is_level_name(variable.name) or not variable.dims)
            else None
        )
    return _length(near, variable, role, metres.scale)


def _length(near: Neighbours, variable: Variable, role: Role | None, scale: float) -> Level:
    direction = variable.text("positive").lower()

    def highest_m() -> float:
        values = all_numbers(near.dataset.label, variable)
        return scale * float(np.fmax.reduce(values, None, initial=-np.inf))

    said = f"{variable.text('long_name')} {variable.text('units')}".lower().replace("_", " ")
    is_only_named = role is Role.ALTITUDE and not variable.text("standard_name")
    if is_only_named and re.search(_ABOVE_GROUND, said):
        role = Role.HEIGHT
    if role is None or role is Role.UNCLEAR:
        if direction == "down":
            role = Role.DEPTH
        elif re.search(_ABOVE_GROUND, said):
            role = Role.HEIGHT
        elif re.search(r"above (mean )?sea level|\b(a?msl|m?asl)\b", said):
            role = Role.ALTITUDE
        elif (
            direction == "up" or variable.name.lower() == "height"
        ) and highest_m() <= HIGHEST_MAST_M:
            role = Role.HEIGHT  # so low that it matters little what it is above
        else:
            role = Role.UNCLEAR
    if role is Role.DEPTH and direction == "up":
        return Level(variable, Role.DEPTH if highest_m() <= 0 else Role.UNCLEAR, scale)
    if role is not Role.DEPTH and direction == "down":
        return Level(variable, Role.UNCLEAR)
    return Level(variable, role, -scale if role is Role.DEPTH else scale)
