"""A model in Python, acting on state vectors through the time slots of one window."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from letkf.errors import RunError
from letkf.forecast.ensemble import Window
from letkf.models.coupling import ModelState, Trajectory
from letkf.models.in_process import InProcess


@dataclass(frozen=True)
class VectorModel:
    """`parts` says where each field is in a vector. All else of a state comes from `template`."""

    coupling: InProcess
    parts: Mapping[str, slice]
    template: ModelState
    window: Window

    @property
    def time_slots(self) -> int:
        """How many the window has."""
        return self.window.time_slots

    def _flat(self, state: ModelState, lead: tuple[int, ...] = ()) -> np.ndarray:
        return np.concatenate(
            [np.reshape(state[name], (*lead, -1)) for name in self.parts], axis=-1
        )

    def _shaped(self, vectors: np.ndarray) -> ModelState:
        lead = vectors.shape[:-1]
        return {
            name: vectors[..., part].reshape(*lead, *self.template[name].shape)
            for name, part in self.parts.items()
        }

    def _span(self, slot: int) -> tuple[float, float]:
        duration_s = self.window.duration_s / self.window.time_slots
        return self.window.start_s + slot * duration_s, duration_s

    def _forecast(self, state: ModelState, start_s: float, duration_s: float) -> ModelState:
        (later,) = self.coupling.forecast([Trajectory("member", 1)], [state], start_s, duration_s)
        if isinstance(later, str):
            raise RunError(f"The model failed within the analysis: {later}.")
        return later

    def long_run(self, windows: int) -> np.ndarray:
        """The states (windows, size) of a free run from a random state of the model's climate."""
        state, duration_s, sample = self.coupling.climate_state(), self.window.duration_s, []
        for number in range(windows):
            state = self._forecast(state, number * duration_s, duration_s)
            sample.append(self._flat(state))
        return np.array(sample)

    def step(self, state: np.ndarray, slot: int) -> np.ndarray:
        """The state (size,) at the end of a time slot, from that at its start."""
        return self._flat(self._forecast(self.template | self._shaped(state), *self._span(slot)))

    def tangent_linear(self, state: np.ndarray, slot: int, changes: np.ndarray) -> np.ndarray:
        """The derivative of `step`, applied to changes (k, size)."""
        around = self.template | self._shaped(state)
        later = self.coupling.model.tangent_linear(around, self._shaped(changes), *self._span(slot))
        return self._flat(later, changes.shape[:1])

    def adjoint(self, state: np.ndarray, slot: int, gradient: np.ndarray) -> np.ndarray:
        """The transpose of that, applied to a gradient (size,)."""
        around = self.template | self._shaped(state)
        return self._flat(
            self.coupling.model.adjoint(around, self._shaped(gradient), *self._span(slot))
        )
