"""A model in Python, run inside the rank."""

import inspect
import signal
import threading
import traceback
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from letkf.calendars import Calendar
from letkf.config.namelist import RawGroup
from letkf.config.validation import validate_group
from letkf.errors import InputError, did_you_mean
from letkf.io.dataset import Dataset, Variable
from letkf.io.ensembles.files import EnsembleFiles, Member
from letkf.io.ensembles.gate import GriddedInput
from letkf.io.ensembles.keys import FileKeys
from letkf.io.ensembles.layout import Layout
from letkf.models.coupling import Coupling, ModelState, Trajectory
from letkf.models.keys import CouplingKeys
from letkf.models.start_files import state_from_file
from letkf.plugins import load_object
from letkf.randomness import generator

BUILT_IN = {
    "lorenz96": "letkf.models.lorenz96:Lorenz96",
    "lorenz96_layers": "letkf.models.lorenz96_layers:Lorenz96Layers",
    "shallow_water": "letkf.models.shallow_water:ShallowWater",
    "speedy": "letkf.models.speedy:Speedy",
}
_ATTRS: dict[str, dict[str, str]] = {
    "lon": {"units": "degrees_east"},
    "lat": {"units": "degrees_north"},
    "x": {"axis": "X"},
    "y": {"axis": "Y"},
    "pressure": {"units": "Pa", "positive": "down"},
    "height": {"units": "m", "positive": "up"},
    "depth": {"units": "m", "positive": "down"},
    "sigma": {"standard_name": "atmosphere_sigma_coordinate", "positive": "down"},
}


def _as_spelled(name: str, spellings: Collection[str]) -> str:
    """Namelists know no case, and Python does."""
    alike = (spelling for spelling in spellings if spelling.lower() == name.lower())
    return name if name in spellings else next(alike, name)


def _construct(run: CouplingKeys, keys: dict[str, Any], group: str) -> Any:
    name = run.model.name
    if ":" not in name and name.lower() not in BUILT_IN:
        hint = (
            did_you_mean(name, [*BUILT_IN, "external"]) or " A model of your own is 'module:Class'."
        )
        raise InputError(f"model.name = '{name}' is unknown.{hint}")
    kind = load_object(BUILT_IN.get(name.lower(), name), run.folder, "model.name")
    if hasattr(kind, "Keys"):
        validate_group(kind.Keys, RawGroup(group, f"&{group} ({name})", keys), run.folder)
    signature = inspect.signature(kind)
    keys = {_as_spelled(key, signature.parameters): value for key, value in keys.items()}
    try:
        signature.bind(**keys)
    except TypeError as error:
        hints = (
            did_you_mean(key, signature.parameters)
            for key in keys
            if key not in signature.parameters
        )
        raise InputError(f"&{group}: {name} {error}.{next(hints, '')}") from None
    model = kind(**keys)
    for needed in ("coordinates", "initial_state", "forecast"):
        if not hasattr(model, needed):
            raise InputError(
                f"model.name = '{name}' has no `{needed}`. See `letkf.Model` for what it needs."
            )
    return model


class Models(NamedTuple):
    """The members' model, and the nature run's, which is the same unless &nature has keys."""

    members: Any
    nature: Any

    @classmethod
    def of(cls, run: CouplingKeys) -> Self:
        """Made from the keys."""
        model, own = _construct(run, dict(run.parameters), "model"), run.for_nature
        return cls(model, _construct(run, {**run.parameters, **own}, "nature") if own else model)

    def first_state(self, run: CouplingKeys) -> ModelState:
        """The nature run's."""
        return _initial_state(self.nature, generator(run.seed, "nature"), run, 0)


def _calendar_of(model: Any, name: str) -> Calendar:
    try:
        return Calendar.named(getattr(model, "calendar", ""))
    except ValueError as error:
        raise InputError(f"{name}: {error}. Use one of CF's names.") from None


def _initial_state(
    model: Any, rng: np.random.Generator, run: CouplingKeys, number: int
) -> ModelState:
    """The model is told what it asks for by the names of its arguments."""
    start_s = float(_calendar_of(model, run.model.name).from_real(run.start_s))
    known = {"number": number, "start_s": start_s, "seed": run.seed}
    asked = list(inspect.signature(model.initial_state).parameters.values())[1:]
    # An argument with a default is the model's own, whatever it is called.
    given = {p.name: known[p.name] for p in asked if p.name in known and p.default is p.empty}
    if "start_s" in given and number < 0 and run.starts_from_files:
        raise InputError(
            f"{run.model.name} makes its states for the season of cycle.start. Set that key, also"
            " where the members' files have a date."
        )
    return dict(model.initial_state(rng, **given))


def failure_of(error: Exception) -> str:
    """What a user's model has raised, and where."""
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({place.filename}, line {place.lineno})"


@contextmanager
def _time_limit(seconds: float) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def expire(*_: object) -> None:
        raise TimeoutError(f"no result within model.timeout, {seconds:g} s")

    previous = signal.signal(signal.SIGALRM, expire)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


class InProcess(Coupling):
    """Couples an object that follows `letkf.Model`."""

    def __init__(
        self, run: CouplingKeys, models: Models, reading: FileKeys, static: Dataset | None
    ) -> None:
        self._coupling_keys, self._seed, self._keys = run, run.seed, run.model
        self._given = dict(run.parameters)
        self._for_nature = dict(run.for_nature)
        self._models = models
        self.model, self._nature = models
        accepted = inspect.signature(self.model.forecast).parameters if self._keys.estimate else {}
        self._arguments = {name: _as_spelled(name, accepted) for name in self._keys.estimate}
        for name, argument in self._arguments.items():
            if not any(p.name == argument or p.kind is p.VAR_KEYWORD for p in accepted.values()):
                raise InputError(
                    f"model.estimate: the forecast of {self._keys.name} takes no '{name}'."
                )
        self.calendar = _calendar_of(self.model, self._keys.name)
        dataset = self._describe(self._whole_state())
        on_grid = [name for name in self._whole_state() if name in dataset.variables]
        if not reading.grid.period and getattr(self.model, "period", None):
            grid = reading.grid.model_copy(update={"period": tuple(self.model.period)})
            reading = replace(reading, grid=grid)
        if not on_grid:
            raise InputError(
                f"No array of {self._keys.name}'s state has the shape ([levels,] [y,] x) of its"
                " coordinates."
            )
        self._dataset = dataset
        self.layout = Layout(dataset, static, reading.ensemble.variables or on_grid, reading)
        self.whole_layout = self.layout
        """Of every array on the grid, analysed or not."""
        real = [name for name in on_grid if dataset.variables[name].dtype.kind in "fiub"]
        if set(real) - self.layout.shapes.keys():
            self.whole_layout = Layout(dataset, static, real, reading)
        self._plain = (
            set() if reading.grid.mask or reading.grid.mask_value is not None else set(on_grid)
        )

    @cached_property
    def _first_state(self) -> ModelState:
        return self._models.first_state(self._coupling_keys)

    def _whole_state(self) -> ModelState:
        """One from which to take the names, shapes and types."""
        return self._first_state

    def _describe(self, state: ModelState) -> Dataset:
        """The state as if it were a CF file. An axis that shares a variable's name is renamed."""
        given = {
            name: np.asarray(values, dtype=np.float64)
            for name, values in self.model.coordinates.items()
        }
        if unknown := set(given) - set(_ATTRS):
            raise InputError(
                f"The model's coordinate '{min(unknown)}' is none of {', '.join(_ATTRS)}."
            )
        label = {name: f"{name}_position" if name in state else name for name in given}
        horizontal = [name for name in ("lat", "lon", "y", "x") if name in given]
        dims: dict[str, tuple[str, ...]] = {
            n: (label[n],) if v.ndim == 1 else ("j", "i") for n, v in given.items()
        }
        variables = {label[n]: Variable.of(label[n], dims[n], given[n], **_ATTRS[n]) for n in given}
        if "sigma" in given:
            surface = getattr(self.model, "surface_pressure", "ps")
            variables[label["sigma"]].attrs["formula_terms"] = (
                f"sigma: {label['sigma']} ps: {surface}"
            )
        sizes = Dataset("", variables).sizes
        plane = tuple(dict.fromkeys(dim for name in horizontal for dim in dims[name]))
        options = [plane, *((label[name], *plane) for name in given if name not in horizontal)]
        for name, values in state.items():
            for option in options:
                if np.shape(values) == tuple(sizes[dim] for dim in option):
                    units = getattr(self.model, "units", {}).get(name, "")
                    variables[name] = Variable.of(name, option, values, units=units)
                    if quantity := getattr(self.model, "standard_names", {}).get(name):
                        variables[name].attrs["standard_name"] = quantity
        return Dataset(f"model {self._keys.name}", variables)

    def parameter(self, name: str, trajectory: Trajectory) -> float:
        model, keys = (
            (self._nature, self._given | self._for_nature)
            if trajectory.kind == "nature"
            else (self.model, self._given)
        )
        value = keys.get(name.lower(), getattr(model, _as_spelled(name, dir(model)), None))
        if not isinstance(value, int | float):
            raise InputError(f"model.estimate: give {name} its first value in &model.")
        return float(value)

    def draw(self, trajectory: Trajectory) -> ModelState:
        if trajectory.kind == "nature":
            return dict(self._first_state)
        number = 1 if trajectory.kind == "free" else trajectory.number
        rng = generator(self._seed, "initial state", number)
        if hasattr(self.model, "perturb"):
            return dict(self.model.perturb(copied(self._first_state), rng))
        return _initial_state(self.model, rng, self._coupling_keys, number)

    def climate_state(self, *number: int) -> ModelState:
        """A random state that owes nothing to the members or the nature run."""
        rng = generator(self._seed, "climatology", *number)
        return _initial_state(self.model, rng, self._coupling_keys, -max(number, default=1))

    def load(self, files: EnsembleFiles, member: Member) -> ModelState:
        layout = self.whole_layout
        first = GriddedInput(layout, layout.merged(self._dataset))
        state = state_from_file(files, member, first, self._first_state, self._keys.estimate)
        for other in (files.layout, layout):
            self.layout.warnings |= other.warnings
            self.layout.inferences |= other.inferences
        return state

    def _run(self, model: Any, state: ModelState, start_s: float, duration_s: float) -> ModelState:
        parameters = {name: state.pop(name) for name in self._keys.estimate}
        with _time_limit(self._keys.timeout) if self._keys.timeout else nullcontext():
            arguments = {self._arguments[name]: value for name, value in parameters.items()}
            return {**model.forecast(state, start_s, duration_s, **arguments), **parameters}

    def forecast(
        self,
        trajectories: Sequence[Trajectory],
        states: Sequence[ModelState],
        start_s: float,
        duration_s: float,
    ) -> list[ModelState | str]:
        models = [
            self._nature if trajectory.kind == "nature" else self.model
            for trajectory in trajectories
        ]
        batched = getattr(self.model, "batched", False)
        batches = [[k] for k in range(len(trajectories))]
        if batched:
            batches = [
                [k for k, m in enumerate(models) if m is model]
                for model in {id(m): m for m in models}.values()
            ]
        results: dict[int, ModelState | str] = {}
        for batch in batches:
            try:
                if batched:
                    stacked = {
                        name: np.array([states[k][name] for k in batch])
                        for name in states[batch[0]]
                    }
                    later = self._run(models[batch[0]], stacked, start_s, duration_s)
                    results |= {
                        k: {name: later[name][i] for name in later} for i, k in enumerate(batch)
                    }
                else:
                    later = self._run(
                        models[batch[0]], copied(states[batch[0]]), start_s, duration_s
                    )
                    results[batch[0]] = copied(later)
            except Exception as error:  # whatever a user's model raises is that member's failure
                cause = failure_of(error)
                for k in batch:
                    results[k] = (
                        self.forecast([trajectories[k]], [states[k]], start_s, duration_s)[0]
                        if len(batch) > 1
                        else cause
                    )
        return [results[k] for k in range(len(trajectories))]

    def field(self, state: ModelState, name: str) -> np.ndarray:
        if name in self._plain:
            return state[name].reshape(-1, self.layout.grid.held[name].mesh.size)
        variables = {
            n: replace(v, raw=state[n].__getitem__) if n in state else v
            for n, v in self._dataset.variables.items()
        }
        dataset = self.layout.merged(replace(self._dataset, variables=variables))
        return GriddedInput(self.layout, dataset).read(name)

    def with_fields(self, state: ModelState, fields: Mapping[str, np.ndarray]) -> ModelState:
        changed = dict(state)
        for name, values in fields.items():
            values = values.reshape(state[name].shape)
            changed[name] = (
                values if name in self._plain else np.where(np.isnan(values), state[name], values)
            )
        return changed


def copied(state: ModelState) -> ModelState:
    """With arrays of its own, since a model may change or keep those that it has."""
    return {name: np.array(values) for name, values in state.items()}
