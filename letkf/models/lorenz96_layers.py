"""Layers of Lorenz-96 that are coupled in the vertical: a small model for radiances."""

import math
from typing import Any

import numpy as np
from pydantic import Field

from letkf.config.base import Group
from letkf.models.lorenz96 import SECONDS_PER_TIME_UNIT

_LAYER_DEPTH_M = 1000.0
_STEP, _SPINUP = 0.05, 20.0  # in the model's time units


class Lorenz96LayersKeys(Group):
    """Rings of Lorenz-96 at heights of 0, 1,000, 2,000 m and so on, with the variable `x`. Each is
    drawn towards the layers above and below it."""

    size: int = Field(default=40, ge=4)
    """The number of variables in a layer."""

    layers: int = Field(default=16, ge=2)
    """The number of layers."""

    coupling: float = Field(default=1.0, ge=0, le=10)
    """The rate at which neighbouring layers mix."""

    forcing: float = 8.0
    """F in the lowest layer. It falls evenly to half of that in the highest."""


class Lorenz96Layers:
    """Follows `Model`."""

    Keys = Lorenz96LayersKeys
    batched = True

    def __init__(self, **keys: Any) -> None:
        self._keys = own = Lorenz96LayersKeys(**keys)
        self._forcing = own.forcing * np.linspace(1, 0.5, own.layers)[:, None]
        self.coordinates = {
            "x": np.arange(float(own.size)),
            "height": _LAYER_DEPTH_M * np.arange(own.layers),
        }
        self.period = (float(own.size),)

    def _tendency(self, x: np.ndarray) -> np.ndarray:
        tendency = (np.roll(x, -1, -1) - np.roll(x, 2, -1)) * np.roll(x, 1, -1) - x + self._forcing
        flux = self._keys.coupling * np.diff(x, axis=-2)
        tendency[..., :-1, :] += flux
        tendency[..., 1:, :] -= flux
        return tendency

    def initial_state(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        x = self._forcing + rng.standard_normal((self._keys.layers, self._keys.size))
        return self.forecast({"x": x}, 0.0, _SPINUP * SECONDS_PER_TIME_UNIT)

    def perturb(
        self, state: dict[str, np.ndarray], rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        return {"x": state["x"] + rng.standard_normal(state["x"].shape)}

    def forecast(
        self, state: dict[str, np.ndarray], start_s: float, duration_s: float
    ) -> dict[str, np.ndarray]:
        x, span = state["x"], duration_s / SECONDS_PER_TIME_UNIT
        steps = max(1, math.ceil(span / _STEP - 1e-9))
        dt = span / steps
        for _ in range(steps):
            first = self._tendency(x)
            second = self._tendency(x + dt / 2 * first)
            third = self._tendency(x + dt / 2 * second)
            x = x + dt / 6 * (first + 2 * (second + third) + self._tendency(x + dt * third))
        return {"x": x}
