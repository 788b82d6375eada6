"""The Lorenz (1996) model: a ring of variables, the standard test of a filter."""

import math
from typing import Any

import numpy as np
from pydantic import Field

from letkf.config.base import Group
from letkf.kernels.lorenz96 import advance, advance_changes, carry_gradient_back

SECONDS_PER_TIME_UNIT = 5 * 86400.0
_SPINUP_TIME_UNITS = 20.0


class Lorenz96Keys(Group):
    """The Lorenz-96 model, with the variable `x` at positions 0 … size − 1. 6 h is 0.05 time
    units."""

    size: int = Field(default=40, ge=4)
    """The number of variables."""

    forcing: float = 8.0
    """The constant F."""

    time_step: float = Field(default=0.05, gt=0)
    """The longest Runge-Kutta step, in the model's time units."""

    initial_spread: float = Field(default=3.6, ge=0)
    """The standard deviation of the members around the nature run's start; 3.6 is the climate's."""


class Lorenz96:
    """Follows `Model`, with the tangent-linear and adjoint."""

    Keys = Lorenz96Keys
    batched = True

    def __init__(self, **keys: Any) -> None:
        self._keys = Lorenz96Keys(**keys)
        self.forcing = self._keys.forcing
        self.coordinates = {"x": np.arange(float(self._keys.size))}
        self.period = (float(self._keys.size),)

    def _steps(self, duration_s: float) -> tuple[float, int]:
        span = duration_s / SECONDS_PER_TIME_UNIT
        steps = max(1, math.ceil(span / self._keys.time_step - 1e-9))
        return span / steps, steps

    def initial_state(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        state = {"x": self.forcing + rng.standard_normal(self._keys.size)}
        return self.forecast(state, 0.0, _SPINUP_TIME_UNITS * SECONDS_PER_TIME_UNIT)

    def perturb(
        self, state: dict[str, np.ndarray], rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        return {"x": state["x"] + self._keys.initial_spread * rng.standard_normal(self._keys.size)}

    def forecast(
        self, state: dict[str, np.ndarray], start_s: float, duration_s: float, forcing: Any = None
    ) -> dict[str, np.ndarray]:
        x = np.array(state["x"], dtype=np.float64)
        members = x.reshape(-1, self._keys.size)
        forcings = np.full(len(members), self.forcing if forcing is None else forcing, np.float64)
        advance(members, forcings, *self._steps(duration_s))
        return {"x": x}

    def tangent_linear(
        self,
        state: dict[str, np.ndarray],
        changes: dict[str, np.ndarray],
        start_s: float,
        duration_s: float,
    ) -> dict[str, np.ndarray]:
        carried = np.array(changes["x"], order="C")
        advance_changes(state["x"].copy(), carried, self.forcing, *self._steps(duration_s))
        return {"x": carried}

    def adjoint(
        self,
        state: dict[str, np.ndarray],
        gradient: dict[str, np.ndarray],
        start_s: float,
        duration_s: float,
    ) -> dict[str, np.ndarray]:
        carried = gradient["x"].copy()
        carry_gradient_back(state["x"].copy(), carried, self.forcing, *self._steps(duration_s))
        return {"x": carried}
