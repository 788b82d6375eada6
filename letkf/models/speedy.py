"""SPEEDY (Molteni 2003), from the jcm package: a global atmosphere at T31 with 8 sigma levels.

The state is u, v, t, q and the surface pressure ps. Each forecast starts the physics afresh from
those, so a member has no other memory. It also gives the pressure at sea level, slp.
"""

import os
from functools import cache
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from letkf.config.base import Group
from letkf.errors import InputError
from letkf.quantities.air_column import sea_level_pressure
from letkf.randomness import generator
from letkf.times import DAY_S

State = dict[str, np.ndarray]
# The earth's mean. At rest the model has 1000 hPa on its mountains too, which is 2% too much air.
_MEAN_SEA_LEVEL_PA = 101_100.0
# Of the wind in one step. The three-stage scheme is stable up to √3 · radius ÷ 31, or 356 km.
_LONGEST_PATH_M = 340e3
# The original damps the top level's zonal mean wind. jcm does not, and its jet passes 120 m/s.
_TOP_DRAG_S = 30 * DAY_S
_DISTURBANCE_M_S = 8.0  # which brings on the first storms sooner


class SpeedyKeys(Group):
    """SPEEDY, with the variables `u`, `v`, `t`, `q`, `ps` and `slp`. It needs jcm."""

    step_minutes: int = Field(default=30, ge=1, le=60)
    """The time step. It must divide a day, the window and its time slots. A forecast that starts
    with winds too strong for it, over 94 m/s at 60 minutes, takes steps of half that length."""

    spinup_days: int = Field(default=60, ge=1)
    """How long the model runs from rest before the first initial state is taken."""

    apart_days: int = Field(default=4, ge=2)
    """The time between the initial states of two members."""


class Speedy:
    """Follows `letkf.Model`. Its initial states are the weather of different days of one run."""

    Keys = SpeedyKeys
    units: ClassVar = {
        "u": "m s-1",
        "v": "m s-1",
        "t": "K",
        "q": "kg kg-1",
        "ps": "Pa",
        "slp": "Pa",
    }
    standard_names: ClassVar = {
        "u": "eastward_wind",
        "v": "northward_wind",
        "t": "air_temperature",
        "q": "specific_humidity",
        "ps": "surface_air_pressure",
        "slp": "air_pressure_at_mean_sea_level",
    }
    surface_pressure = "ps"

    def __init__(self, **keys: Any) -> None:
        self._keys = SpeedyKeys(**keys)
        if DAY_S % (60 * self._keys.step_minutes):
            raise InputError(f"model.step_minutes = {self._keys.step_minutes} must divide a day.")
        # JAX's sums depend on its number of threads, and the ranks have the other cores.
        os.environ.setdefault("PJRT_NPROC", "1")
        try:
            from letkf.models.speedy_core import SpeedyCore
        except ImportError as error:
            raise InputError(
                f"model.name = 'speedy' needs the package jcm ({error}). Install letkf with its"
                ' extra: pip install ".[speedy]"'
            ) from None
        self._core_with = cache(SpeedyCore)
        self._core = self._core_with(60 * self._keys.step_minutes)
        grid = self._core.grid
        self.coordinates = {
            "lon": np.degrees(grid.horizontal.longitudes),
            "lat": np.degrees(grid.horizontal.latitudes),
            "sigma": np.asarray(grid.vertical.centers),
        }
        self._climate: dict[int, State] = {}

    def _with_sea_level(self, state: State) -> State:
        ps, t = (
            state["ps"].astype(np.float64).reshape(1, -1),
            state["t"].reshape(len(state["t"]), -1),
        )
        pressure = self.coordinates["sigma"][:, None] * ps
        with np.errstate(all="ignore"):  # the cycle itself names a forecast that has blown up
            slp = sea_level_pressure(ps, self._core.terrain_m.reshape(1, -1), t, pressure)
        return state | {"slp": slp.reshape(state["ps"].shape).astype(np.float32)}

    def forecast(self, state: State, start_s: float, duration_s: float) -> State:
        """The later state. `slp` is derived from it, so the earlier one is not read."""
        steps, rest = divmod(round(duration_s), self._core.step_s)
        if rest:
            raise InputError(
                f"SPEEDY cannot forecast for {duration_s / 60:g} minutes in steps of"
                f" {self._core.step_s // 60}. Change model.step_minutes, cycle.window or"
                " analysis.time_slots."
            )
        core = self._core
        if np.hypot(state["u"], state["v"]).max() * core.step_s > _LONGEST_PATH_M:
            core, steps = self._core_with(core.step_s // 2), 2 * steps
        later = core.advance(state, start_s, steps)
        top = later["u"][0]
        top += np.expm1(-duration_s / _TOP_DRAG_S) * top.mean(axis=-1, keepdims=True)
        return self._with_sea_level(later)

    def initial_state(
        self, rng: np.random.Generator, number: int, start_s: float, seed: int
    ) -> State:
        """From a run that repeats the day before the start, and so stays in its season.

        The members lie `apart_days` apart in it, and a library's states between them.
        """
        apart = self._keys.apart_days
        day = self._keys.spinup_days + (
            apart * number if number >= 0 else -apart * number - apart // 2
        )
        if not self._climate:
            self._climate[0], rng = self._core.at_rest(), generator(seed, "speedy")
            for wind in (self._climate[0]["u"], self._climate[0]["v"]):
                wind += rng.normal(0, _DISTURBANCE_M_S, wind.shape)
        known = max(earlier for earlier in self._climate if earlier <= day)
        state = self._climate[known]
        for _ in range(day - known):
            state = self._with_the_earths_mass(self.forecast(state, start_s - DAY_S, DAY_S))
        self._climate[day] = state
        return {name: values.copy() for name, values in state.items()}

    def _with_the_earths_mass(self, state: State) -> State:
        area = np.cos(np.radians(self.coordinates["lat"]))
        mean = np.average(state["slp"].mean(axis=-1, dtype=np.float64), weights=area)
        factor = np.float32(_MEAN_SEA_LEVEL_PA / mean)
        return state | {name: state[name] * factor for name in ("ps", "slp")}
