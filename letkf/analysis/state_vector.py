"""A small state as one vector on every rank: its covariance, its H, and the model acting on it."""

from collections.abc import Mapping

import numpy as np

from letkf.analysis.dense import MOST_UNKNOWNS, Window
from letkf.analysis.static_errors import background_std
from letkf.context.domain import Domain
from letkf.departures.comparison import Comparison
from letkf.errors import InputError, RunError
from letkf.grid.geometry import EARTH_RADIUS_KM
from letkf.models.coupling import Coupling, ModelState, Trajectory
from letkf.models.in_process import InProcess
from letkf.parallel.slabs import State
from letkf.randomness import generator

_NEEDED = {"kalman": "tangent_linear", "4dvar": "adjoint"}


class StateVector:
    """The analysed fields one after another, each as (levels, columns) in the mesh's order."""

    def __init__(self, domain: Domain, coupling: Coupling | None) -> None:
        self._domain, analysis = domain, domain.settings.analysis
        sizes = {field.name: field.levels.count * field.mesh.size for field in domain.grid.analysed}
        ends = np.cumsum(list(sizes.values()))
        self.size = int(ends[-1])
        self._parts = {
            name: slice(end - size, end)
            for (name, size), end in zip(sizes.items(), ends, strict=True)
        }
        if self.size > MOST_UNKNOWNS:
            raise InputError(
                f"analysis.method = '{analysis.method}' holds a full covariance here, for at most"
                f" {MOST_UNKNOWNS:,} unknowns, and this state has {self.size:,}. Use 'letkf', or"
                " 'oi' or '3dvar' with covariance = 'model'."
            )
        self._coupling = coupling if isinstance(coupling, InProcess) else None
        needed = _NEEDED.get(
            analysis.method, "forecast" if analysis.covariance == "climatology" else None
        )
        if coupling and needed and not (self._coupling and hasattr(self._coupling.model, needed)):
            raise InputError(
                f"analysis.method = '{analysis.method}' needs a Python model with the method"
                f" `{needed}`, which this one lacks. Use an ensemble method, 'oi' or '3dvar'."
            )
        self._start_s = 0.0
        self._jacobian: tuple[object, np.ndarray] | None = None

    def gather(self, fields: Mapping[str, np.ndarray]) -> np.ndarray:
        """From slabs (..., levels, columns) to vectors (..., size)."""
        wholes = [self._domain.slab(name).everywhere(fields[name]) for name in self._parts]
        return np.concatenate(
            [w.reshape(*w.shape[:-2], -1) for w in wholes], axis=-1, dtype=np.float64
        )

    def own_part(self, vectors: np.ndarray, name: str) -> np.ndarray:
        """From vectors (..., size) to a field's slab."""
        whole = vectors[..., self._parts[name]].reshape(
            *vectors.shape[:-1], self._domain.shape(name)[0], -1
        )
        return whole[..., self._domain.slab(name).columns]

    def covariance(self, state: State, vertical: Mapping[str, np.ndarray]) -> np.ndarray:
        """The first B; `vertical` has the positions of each field's points."""
        domain, analysis = self._domain, self._domain.settings.analysis
        if analysis.covariance != "model":
            sample = (
                self._long_run()
                if analysis.covariance == "climatology"
                else self.gather(state)[: domain.members]
            )
            return analysis.covariance_scale * np.atleast_2d(
                np.cov(np.nan_to_num(sample), rowvar=False)
            )
        std = self.gather(
            {name: background_std(domain, state, name) + 0 * state[name][0] for name in self._parts}
        )
        heights = self.gather(
            {name: np.broadcast_to(vertical[name], domain.shape(name)) for name in self._parts}
        )
        covariance = np.zeros((self.size, self.size))
        geometry = domain.grid.geometry
        for name, part in self._parts.items():
            field, distance2 = domain.grid.fields[name], np.zeros(1)
            positions = np.tile(geometry.embed(field.mesh.x, field.mesh.y), (field.levels.count, 1))
            for along, period in zip(positions.T, (*geometry.period, 0.0), strict=True):
                offset = abs(along[:, None] - along)
                distance2 = (
                    distance2 + (np.minimum(offset, period - offset) if period else offset) ** 2
                )
            if geometry.sphere:
                distance2 = (
                    2
                    * EARTH_RADIUS_KM
                    * np.arcsin((np.sqrt(distance2) / (2 * EARTH_RADIUS_KM)).clip(max=1))
                ) ** 2
            apart = np.nan_to_num(heights[part, None] - heights[part]) / (
                analysis.correlation_depth or np.inf
            )
            exponent = distance2 / (analysis.correlation_length or np.inf) ** 2 + apart**2
            covariance[part, part] = np.nan_to_num(np.outer(std[part], std[part])) * np.exp(
                -exponent / 2
            )
        return covariance

    def _long_run(self) -> np.ndarray:
        assert self._coupling is not None
        settings, model = self._domain.settings, self._coupling.model
        state = model.initial_state(generator(settings.cycle.seed, "climatology"))
        sample = []
        for cycle in range(settings.analysis.climatology_cycles):
            state = self._forecast(state, cycle * settings.cycle.window, settings.cycle.window)
            sample.append(self._flat(state))
        return np.array(sample)

    def jacobian(self, state: State, comparison: Comparison) -> np.ndarray:
        """H as a matrix: a linear operator applied to each unit vector."""
        steady = all(field.levels.field is None for field in self._domain.grid.analysed)
        if self._jacobian is None or self._jacobian[0] is not comparison.located.kind or not steady:
            units = {
                name: np.broadcast_to(array[0], (self.size, *array.shape[1:]))
                for name, array in state.items()
            }
            for name in units.keys() - {
                field.levels.field for field in self._domain.grid.fields.values()
            }:
                units[name] = 0.0 * units[name] + (
                    self.own_part(np.eye(self.size), name) if name in self._parts else 0
                )
            self._jacobian = comparison.located.kind, comparison.located.sample(units)
        return self._jacobian[1]

    def window(self, state: State, template: ModelState | None, start_s: float) -> Window:
        """The coming window from an analysis. `template` is the first member, on its rank."""
        domain = self._domain
        self._start_s = start_s
        self._template = next(filter(None, domain.comm.allgather(template)))
        start = self.gather(
            {name: state[name][: domain.members].mean(axis=0) for name in self._parts}
        )
        return Window(start, self, domain.settings.analysis.time_slots)

    def _flat(self, state: ModelState, lead: tuple[int, ...] = ()) -> np.ndarray:
        return np.concatenate(
            [np.reshape(state[name], (*lead, -1)) for name in self._parts], axis=-1
        )

    def _shaped(self, vectors: np.ndarray) -> ModelState:
        lead = vectors.shape[:-1]
        return {
            name: vectors[..., part].reshape(*lead, *self._template[name].shape)
            for name, part in self._parts.items()
        }

    def _span(self, slot: int) -> tuple[float, float]:
        duration_s = self._domain.settings.cycle.window / self._domain.settings.analysis.time_slots
        return self._start_s + slot * duration_s, duration_s

    def _forecast(self, state: ModelState, start_s: float, duration_s: float) -> ModelState:
        assert self._coupling is not None
        (later,) = self._coupling.forecast([Trajectory("member", 1)], [state], start_s, duration_s)
        if isinstance(later, str):
            raise RunError(f"The model failed within the analysis: {later}.")
        return later

    def step(self, state: np.ndarray, slot: int) -> np.ndarray:
        """The model through one slot."""
        return self._flat(self._forecast(self._template | self._shaped(state), *self._span(slot)))

    def tangent_linear(self, state: np.ndarray, slot: int, changes: np.ndarray) -> np.ndarray:
        """Its derivative, on each row of `changes`."""
        assert self._coupling is not None
        around = self._template | self._shaped(state)
        return self._flat(
            self._coupling.model.tangent_linear(around, self._shaped(changes), *self._span(slot)),
            changes.shape[:1],
        )

    def adjoint(self, state: np.ndarray, slot: int, gradient: np.ndarray) -> np.ndarray:
        """The transpose of that."""
        assert self._coupling is not None
        around = self._template | self._shaped(state)
        return self._flat(
            self._coupling.model.adjoint(around, self._shaped(gradient), *self._span(slot))
        )
