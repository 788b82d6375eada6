"""Observation operators: functions from a `Sample` to (observations, states)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from letkf.config.groups.observations import SourceSettings
from letkf.config.groups.source_operator import SourceOperator
from letkf.constants import GRAVITY_M_S2
from letkf.errors import InputError, did_you_mean
from letkf.grid.fields import Grid, Mesh
from letkf.grid.locators import Locators
from letkf.grid.nearest import Locator
from letkf.observations.fates import Fate
from letkf.observations.sampling import Sample
from letkf.observations.stations import above_terrain, pressure_at_station
from letkf.plugins import load_object
from letkf.units.conversion import Conversion, conversion, required_conversion, to_metres


@dataclass(frozen=True)
class Operator:
    """`inputs` are the fields that `function` reads; none means the observed variable itself."""

    function: Callable[[Sample], np.ndarray]
    inputs: tuple[str, ...] = ()
    source: SourceOperator | None = None

    def locator(self, locators: Locators, mesh: Mesh) -> Locator:
        """What finds the observations in a mesh."""
        if self.source and self.source.operator == "nearest":
            return locators.nearest(mesh, self.source.max_distance)
        return locators[mesh]


@dataclass(frozen=True)
class _Context:
    source: SourceSettings
    grid: Grid
    terrain: str

    def to_kelvin(self, name: str) -> Conversion:
        """Unchanged for what is no temperature."""
        return conversion(self.grid.fields[name].units, "K") or Conversion()

    def components(self, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
        """The two inputs of a wind, both in the units of the first."""
        first, second = (self.grid.fields[name] for name in self.source.inputs)
        subject = f"observations.inputs: {second.name}"
        alike = required_conversion(second.units, first.units, subject, "Name two wind components.")
        return sample.at(first.name), alike(sample.at(second.name))

    def terrain_m(self, sample: Sample) -> np.ndarray:
        """The height of the model's surface."""
        units = self.grid.fields[self.terrain].units
        if (convert := to_metres(units or "m")) is None:
            raise InputError(
                f"grid.terrain: {self.terrain} is in '{units}', which is neither a height nor a"
                " geopotential. Name another variable."
            )
        return convert(sample.at(self.terrain))


def _interpolate(_: _Context, sample: Sample) -> np.ndarray:
    return sample.at(sample.variable)


def _wind_speed(context: _Context, sample: Sample) -> np.ndarray:
    return np.hypot(*context.components(sample))


def _wind(context: _Context, sample: Sample) -> np.ndarray:
    along_x, _ = context.source.inputs
    if sample.variable not in context.source.inputs:
        sample.observations.reject(np.array(True), Fate.UNKNOWN_VARIABLE)
    u, v = context.components(sample)
    (cosine, sine) = sample.grid_direction(along_x)
    return u * cosine - v * sine if sample.variable == along_x else u * sine + v * cosine


def _station_above_terrain(context: _Context, sample: Sample) -> np.ndarray:
    terrain_m = context.terrain_m(sample)
    return above_terrain(sample.observations, terrain_m, context.source.max_height_difference)


def _surface_temperature(context: _Context, sample: Sample) -> np.ndarray:
    above = _station_above_terrain(context, sample)
    (temperature,) = context.source.inputs
    fall_k = context.source.lapse_rate * above
    return sample.at(temperature) - fall_k / context.to_kelvin(temperature).scale


def _surface_pressure(context: _Context, sample: Sample) -> np.ndarray:
    pressure, temperature = context.source.inputs
    kelvin = context.to_kelvin(temperature)(sample.at(temperature))
    kelvin = np.where(abs(kelvin - 275) > 125, np.nan, kelvin)  # no air temperature, or no kelvins
    above = _station_above_terrain(context, sample)
    return pressure_at_station(sample.at(pressure), kelvin, above, context.source.lapse_rate)


def _vertical_integral(context: _Context, sample: Sample) -> np.ndarray:
    (name,) = context.source.inputs
    profile = sample.profile(name)
    weights = np.array(context.source.level_weights)
    if not len(weights):
        # The trapezoidal rule between the outermost levels that are not masked.
        thickness = abs(np.diff(sample.levels(name))) / (
            GRAVITY_M_S2 if context.grid.vertical == "pressure" else 1
        )
        profile = (profile[..., 1:] + profile[..., :-1]) / 2
        weights = thickness
    sample.observations.reject(np.isnan(profile[:, 0]).all(axis=-1), Fate.MASKED)
    return sum(np.moveaxis(np.nan_to_num(profile * weights), -1, 0), np.zeros(profile.shape[:2]))


# Each with the inputs that it needs.
_BUILT_IN = {
    "interpolate": (_interpolate, ()),
    "nearest": (_interpolate, ()),
    "wind_speed": (_wind_speed, ("one wind component", "the other")),
    "wind": (_wind, ("the wind along x", "along y")),
    "surface_temperature": (_surface_temperature, ("the temperature near the surface",)),
    "surface_pressure": (_surface_pressure, ("the surface pressure", "the temperature near it")),
    "vertical_integral": (_vertical_integral, ("the variable to integrate",)),
}
OF_THE_VARIABLE = ("interpolate", "nearest")
"""The operators that give the observed variable or quantity itself."""
LINEAR = (*OF_THE_VARIABLE, "wind", "vertical_integral")


def make_operator(source: SourceSettings, grid: Grid, terrain: str, folder: Path) -> Operator:
    """The source's operator, with its keys checked against the grid.

    `terrain` names the field of the surface's height, and a user's module may lie in `folder`.
    """
    name = source.operator
    inputs = source.inputs
    if ":" in name:
        if not inputs:
            raise InputError(
                f"observations.operator = '{name}' needs `inputs`, the variables that it reads."
            )
        return Operator(load_object(name, folder, "observations.operator"), inputs)
    if name not in _BUILT_IN:
        hint = (
            did_you_mean(name, _BUILT_IN)
            or f" Choose from {', '.join(_BUILT_IN)}, or 'module:function'."
        )
        raise InputError(f"observations.operator = '{name}' is unknown.{hint}")
    function, needed = _BUILT_IN[name]
    if len(inputs) != len(needed):
        wanted = f"`inputs`: {', and '.join(needed)}" if needed else "no `inputs`"
        raise InputError(f"observations.operator = '{name}' needs {wanted}.")
    if name.startswith("surface_"):
        if not terrain or any(grid.fields[n].levels.count > 1 for n in inputs):
            raise InputError(
                f"observations.operator = '{name}' needs inputs without levels, and grid.terrain,"
                " the variable that holds the surface's height in metres."
            )
        inputs = (*inputs, terrain)
    if name == "vertical_integral":
        count = grid.fields[inputs[0]].levels.count
        if len(source.level_weights) not in (0, count) or count == 1:
            raise InputError(
                f"observations.level_weights has {len(source.level_weights)} values, and"
                f" {inputs[0]} has {count} levels. Give a variable with levels, and a weight for"
                " each."
            )
    return Operator(partial(function, _Context(source, grid, terrain)), inputs, source)
