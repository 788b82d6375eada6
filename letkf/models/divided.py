"""A model in Python whose members are each divided among several ranks."""

import math
import os
import sys
import threading
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from letkf.errors import InputError, RunError
from letkf.io.dataset import Dataset
from letkf.io.ensembles.keys import FileKeys
from letkf.models.coupling import ModelState, Trajectory
from letkf.models.in_process import InProcess, Models, copied, failure_of
from letkf.models.keys import CouplingKeys
from letkf.parallel.communicator import Communicator

_GRACE_S = 2.0  # after model.timeout, for its exception to come first
_OnGrid = dict[str, tuple[tuple[int, ...], np.dtype]]


def is_divided(models: Models) -> bool:
    """Whether the model asks for a communicator."""
    return hasattr(models.members, "ranks_per_member")


def _as_array(columns: Any) -> np.ndarray:
    """Empty for what is none, such as the indices along each axis."""
    return np.asarray(columns) if not isinstance(columns, tuple) else np.empty(0)


def _plane(model: Any) -> tuple[int, ...]:
    """The shape of the columns."""
    shapes = [
        np.shape(model.coordinates[n]) for n in ("lat", "lon", "y", "x") if n in model.coordinates
    ]
    return next((shape for shape in shapes if len(shape) > 1), sum(shapes, ()))


class Division:
    """The ranks in `groups` of `parts` each. Any that are left over only analyse.

    `group` and `part` are this rank's, and `columns` are the numbers of those that it holds.
    `first_ranks` (groups,) are where the groups begin. All ranks make this together.
    """

    def __init__(
        self, comm: Communicator, run: CouplingKeys, models: Models, trajectories: int
    ) -> None:
        self._name, wanted = run.model.name, models.members.ranks_per_member
        with comm.together():
            self._check_model(models.members)
        self.parts = min(int(wanted), comm.size)
        self.groups = min(comm.size // self.parts, trajectories)
        self.first_ranks = np.arange(self.groups) * (comm.size // self.groups)
        group = int(np.searchsorted(self.first_ranks, comm.rank, side="right")) - 1
        self.part = comm.rank - int(self.first_ranks[group])
        self.group = group if self.part < self.parts else None
        self.columns, self.first_state = np.empty(0, np.int64), ModelState()
        if (own := comm.for_model(self.group)) is not None:
            # Not among shared errors: the group's other ranks may be waiting inside the model.
            self.columns = _as_array(models.members.divide(own))
            same = models.nature is models.members
            nature_columns = self.columns if same else _as_array(models.nature.divide(own))
            self.first_state = models.first_state(run)
        plane = _plane(models.members)
        with comm.together():
            if own is not None:
                self._check_columns(nature_columns, math.prod(plane))
        self.columns = self.columns.astype(np.int64)
        sums = comm.concatenate(np.array([zlib.crc32(self.columns.tobytes())]))
        by_group = sums[self.first_ranks[:, None] + np.arange(self.parts)]
        if (by_group != by_group[0]).any():
            raise InputError(f"{self._name}: `divide` must divide every member alike.")
        self.mark: list[int] = by_group[0].tolist()
        """What tells this division from another."""
        self.whole_state = {
            name: np.broadcast_to(np.ones((), dtype), (*levels, *plane))
            for name, (levels, dtype) in self._on_grid(comm, plane).items()
        }
        """Of the arrays on the grid, with no values of their own."""

    def _check_model(self, model: Any) -> None:
        wanted = model.ranks_per_member
        if not isinstance(wanted, int | np.integer) or wanted < 1:
            raise InputError(f"{self._name}: ranks_per_member is {wanted!r}. It must be 1 or more.")
        if not hasattr(model, "divide") or getattr(model, "batched", False):
            raise InputError(
                f"{self._name} has ranks_per_member, so it needs the method `divide`, and cannot be"
                " `batched`. See `letkf.Model`."
            )

    def _check_columns(self, nature_columns: np.ndarray, count: int) -> None:
        own = self.columns
        if own.dtype.kind not in "iu" or not own.size or own.min() < 0 or own.max() >= count:
            raise InputError(
                f"{self._name}: `divide` must return one array of columns' numbers, from 0 to"
                f" {count - 1:,}, on each of its {self.parts} ranks."
            )
        if not np.array_equal(own, nature_columns):
            raise InputError(f"{self._name}: &nature must not change what `divide` returns.")

    def _on_grid(self, comm: Communicator, plane: tuple[int, ...]) -> _OnGrid:
        """The levels and type of the arrays that have the columns' shape on every rank."""
        ndim, found = self.columns.ndim, None
        if self.group == 0:
            found = {
                name: (array.shape[: array.ndim - ndim], array.dtype)
                for name, array in ((n, np.asarray(v)) for n, v in self.first_state.items())
                if array.shape[array.ndim - ndim :] == self.columns.shape and array.ndim <= ndim + 1
            }
        parts = [part for part in comm.gather(found) if part is not None]
        with comm.together():
            if comm.rank == 0:
                self._check_arrays(parts, plane)
        return comm.broadcast(found)

    def _check_arrays(self, parts: list[_OnGrid], plane: tuple[int, ...]) -> None:
        shapes = ", ".join(f"{name} {np.shape(v)}" for name, v in self.first_state.items())
        if not any(parts):
            raise InputError(
                f"{self._name}: `divide` returns columns of the shape {self.columns.shape} on its"
                f" first rank, and no array of the state has that shape after its levels: {shapes}."
                " Give the rank's own columns in both, without any halo."
            )
        for name, values in self.first_state.items():
            if name not in parts[0] and np.shape(values)[-len(plane) :] == plane:
                raise InputError(
                    f"{self._name}: {name} has the shape of the whole grid, so it would not be"
                    f" analysed. Give it that of the rank's columns, {self.columns.shape}, or keep"
                    " it out of the state."
                )
        for name in sorted({name for part in parts for name in part}):
            kinds = [part.get(name) for part in parts]
            for other in (k for k, kind in enumerate(kinds) if kind != kinds[0]):
                one, another = (
                    f"is {kind[1]} on the grid, with the levels {kind[0]}"
                    if kind
                    else "is not on the grid"
                    for kind in (kinds[0], kinds[other])
                )
                raise InputError(
                    f"{self._name}: in part 1 of a member {name} {one}, but in part {other + 1} it"
                    f" {another}. Give it one type, and the columns' shape in all parts or in none."
                )


@contextmanager
def _ending_the_process(timeout_s: float | None, label: str) -> Iterator[None]:
    """No exception reaches a model that waits inside MPI. The launcher ends the other ranks."""

    def end() -> None:
        message = f"error: {label} has no result within model.timeout, {timeout_s:g} s."
        print(message, "Its ranks may be waiting for each other.", file=sys.stderr, flush=True)
        os._exit(1)

    watchdog = threading.Timer((timeout_s or 0) + _GRACE_S, end)
    if timeout_s:
        watchdog.start()
    try:
        yield
    finally:
        watchdog.cancel()


class Divided(InProcess):
    """A state is this rank's part of one. The ranks of a group call each method together."""

    def __init__(
        self,
        run: CouplingKeys,
        models: Models,
        division: Division,
        reading: FileKeys,
        static: Dataset | None,
    ) -> None:
        self.division, self.parts = division, division.parts
        for key, given in (
            ("ensemble.files", reading.ensemble.files),
            ("grid.mask", reading.grid.mask),
        ):
            if given:
                raise InputError(
                    f"{key} is not for a model with ranks_per_member, which reads its own start in"
                    " `initial_state`, and has NaN or grid.mask_value where masked. Remove it."
                )
        super().__init__(run, models, reading, static)

    @cached_property
    def _first_state(self) -> ModelState:
        return self.division.first_state

    def _whole_state(self) -> ModelState:
        return self.division.whole_state

    def forecast(
        self,
        trajectories: Sequence[Trajectory],
        states: Sequence[ModelState],
        start_s: float,
        duration_s: float,
    ) -> list[ModelState | str]:
        """An exception ends the job, since the group's other ranks may wait for this one."""
        results: list[ModelState | str] = []
        for trajectory, state in zip(trajectories, states, strict=True):
            model = self._nature if trajectory.kind == "nature" else self.model
            label = f"The forecast of {trajectory} from {self.calendar.iso(start_s)}"
            try:
                with _ending_the_process(self._keys.timeout, label):
                    later = self._run(model, copied(state), start_s, duration_s)
                results.append(copied(later))
            except Exception as error:
                raise RunError(
                    f"{label} failed in part {self.division.part + 1} of {self.parts}:"
                    f" {failure_of(error)}."
                ) from None
        return results

    def field(self, state: ModelState, name: str) -> np.ndarray:
        """On this rank's columns."""
        held = self.layout.grid.held.get(name)
        if held and name == held.levels.field:
            coordinate = self.layout.arrangements[name].coordinate
            assert coordinate is not None
            return coordinate.evaluate(lambda source: self.field(state, source))
        columns, whole = self.division.columns, self.division.whole_state.get(name)
        if whole is None:
            raise InputError(
                f"{name} is no array of the state, so a model with ranks_per_member cannot give it."
            )
        shape = (*whole.shape[: whole.ndim - len(_plane(self.model))], *columns.shape)
        if name not in state or np.shape(state[name]) != shape:
            raise InputError(f"A member's {name} must have the shape {shape} on this rank.")
        return np.reshape(state[name], (-1, columns.size))
