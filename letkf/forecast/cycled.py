"""A model's ensemble: whole states on the ranks that forecast them, and their moves to the
slabs."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

import numpy as np

from letkf.context.domain import Domain
from letkf.errors import InputError, RunError
from letkf.forecast.ensemble_file import write_states
from letkf.forecast.masks import apply_mask_value, check_members, warn_of_idle_mask_value
from letkf.forecast.plausibility import BLOWN_UP, implausible_members
from letkf.forecast.saved_states import saved_states
from letkf.grid.fields import Field, Grid, Levels
from letkf.io.ensembles.files import EnsembleFiles, Member
from letkf.io.ensembles.valid_time import ValidTime
from letkf.models.coupling import Coupling, ModelState, Trajectory
from letkf.models.external import External
from letkf.models.external_files import write_state
from letkf.models.in_process import InProcess
from letkf.models.keys import CouplingKeys
from letkf.parallel.slabs import State
from letkf.randomness import generator
from letkf.solver.moments import member_moments


def with_parameters(grid: Grid, names: Sequence[str]) -> Grid:
    """The grid with each estimated parameter as one more field, which is the same everywhere."""
    first = grid.analysed[0]
    is_flat = first.levels.count == 1 and not first.levels.placed and not grid.surface_placed
    levels = first.levels if is_flat else Levels()
    for name in names:
        if name in grid.fields:
            raise InputError(
                f"model.estimate: '{name}' is a field, not a parameter. Name it in"
                " ensemble.variables."
            )
    added = {name: Field(name, first.mesh, levels, np.dtype("f8")) for name in names}
    return replace(grid, fields=grid.fields | added)


class ModelEnsemble:
    """`states` are those of `trajectories`, this rank's share of the domain's trajectories.

    A checkpoint has them under `state_names`, and those of all ranks under `all_state_names`.
    """

    division_mark: list[int] | None = None
    """What tells how each state is divided among ranks, if it is."""

    def __init__(
        self,
        domain: Domain,
        coupling: Coupling,
        run: CouplingKeys,
        files: EnsembleFiles | None,
        members: Sequence[Member],
    ) -> None:
        self._domain = domain
        self.coupling = coupling
        self._keys, self._seed = run.model, run.seed
        comm, count = domain.comm, len(domain.trajectories)
        shares = [(rank, comm.share(count, rank)) for rank in range(comm.size)]
        self._holders = [(rank, share) for rank, share in shares if share.stop > share.start]
        self._share, self._members = comm.share(count), members
        self.trajectories = domain.trajectories[self._share]
        self.state_names = [trajectory.key for trajectory in self.trajectories]
        self.all_state_names = [trajectory.key for trajectory in domain.trajectories]
        self.states: list[ModelState] = []
        self.replaced: list[dict[str, object]] = []
        self._own_files = self._keys.name == "external"
        self._saved = saved_states(domain, files if self._own_files else None, members)
        self.names = [name for saved in self._saved for name in saved.names]

    def start(self, files: EnsembleFiles | None) -> None:
        """Make or read the initial states."""
        domain = self._domain
        with domain.clock.phase("io" if files else "forecast"), self._in_model():
            for k, trajectory in enumerate(self.trajectories, self._share.start):
                state = (
                    self.coupling.load(files, self._members[k])
                    if files
                    else self.coupling.draw(trajectory)
                )
                stored = {
                    name: state[name] for name in self._keys.estimate if files and name in state
                }
                self.states.append(state | self._first_parameters(trajectory) | stored)
                for name in stored:
                    domain.inferences.add(
                        f"The estimate of {name} goes on from the members' files."
                    )
        if files:
            check_members(domain, self.in_slabs(), self._members)
        elif domain.mask_value is not None:
            warn_of_idle_mask_value(domain, self.in_slabs())

    def _in_model(self) -> AbstractContextManager[None]:
        """Around the calls of the model."""
        return self._domain.comm.together()

    def _agreed(self, flaws: dict[int, str]) -> dict[int, str]:
        """The flaws of this rank's states, whoever has found them."""
        return flaws

    def _none_waits(self, waiting: Sequence[int]) -> bool:
        return not waiting

    def _state_of(self, k: int) -> ModelState:
        """Trajectory k's, as any rank would hold it. All ranks call it together."""
        comm = self._domain.comm
        holder, share = next(pair for pair in self._holders if pair[1].stop > k)
        return comm.broadcast(self.states[k - share.start] if comm.rank == holder else None, holder)

    def _first_parameters(self, trajectory: Trajectory) -> ModelState:
        values = {}
        for name, std in zip(self._keys.estimate, self._keys.estimate_std, strict=True):
            draws = generator(self._seed, f"parameter {name}").standard_normal(self._domain.members)
            offset = (
                std * (draws[trajectory.number - 1] - draws.mean()) / draws.std(ddof=1)
                if trajectory.number
                else 0.0
            )
            values[name] = np.array(self.coupling.parameter(name, trajectory) + offset)
        return values

    def _flaw(self, before: ModelState, after: ModelState | str) -> str | None:
        if isinstance(after, str):
            return after
        for name in self.coupling.layout.shapes:
            if name not in after or after[name].shape != before[name].shape:
                return f"its result has no {name} of the shape {before[name].shape}"
            if abs(after[name]).max() < BLOWN_UP:
                continue
            may_vanish = self._domain.grid.fields[name].partial or name in self._domain.partial
            if not may_vanish and (np.isfinite(before[name]) > np.isfinite(after[name])).any():
                return f"{name} is not finite"
            peak, earlier = (np.fmax.reduce(abs(s[name]), None) for s in (after, before))
            if peak > max(BLOWN_UP, 1e3 * earlier) and earlier:
                return f"{name} has blown up to {peak:.3g}"
        return None

    def forecast(self, start_s: float, duration_s: float) -> State:
        """Advance every state, and return them in slabs."""
        domain = self._domain
        waiting = list(range(len(self.trajectories)))
        flaws = dict[int, str]()
        with domain.clock.phase("forecast"), self._in_model():
            for _ in range(1 + self._keys.retries):
                trajectories = [self.trajectories[k] for k in waiting]
                states = [self.states[k] for k in waiting]
                for k, flaw in flaws.items():
                    domain.warnings.add(
                        f"The forecast of {self.trajectories[k]} from "
                        f"{domain.calendar.iso(start_s)} failed"
                        f" and was run again: {flaw}."
                    )
                later = self.coupling.forecast(trajectories, states, start_s, duration_s)
                results = dict(zip(waiting, later, strict=True))
                found = {k: self._flaw(self.states[k], after) for k, after in results.items()}
                flaws = self._agreed({k: flaw for k, flaw in found.items() if flaw})
                for k, after in results.items():
                    if k not in flaws and not isinstance(after, str):
                        self.states[k] = after
                del later, results
                if self._none_waits(waiting := list(flaws)):
                    break
        if domain.comm.any(bool(flaws)):
            mine = {self._share.start + k: flaw for k, flaw in flaws.items()}
            self._replace(
                {k: flaw for part in domain.comm.allgather(mine) for k, flaw in part.items()},
                start_s,
            )
        state = self.in_slabs()
        if self._own_files and (flaws := implausible_members(domain, state, domain.trajectories)):
            self._replace(flaws, start_s)
            return self.in_slabs()
        return state

    def looking_ahead(self, start_s: float, window_s: float, windows: int) -> Iterator[State]:
        """The forecasts at the end of some more windows. Then the states are as they were."""
        states, replaced = list(self.states), list(self.replaced)
        external = self.coupling if isinstance(self.coupling, External) else None
        cycle = external.cycle if external else 0
        for number in range(windows):
            if external:
                external.cycle = cycle + 1 + number
            yield self.forecast(start_s + number * window_s, window_s)
        self.states, self.replaced = states, replaced
        if external:
            external.cycle = cycle

    def _replace(self, flaws: dict[int, str], start_s: float) -> None:
        """A failed member gets the others' mean on the grid, and all else from the first of
        them."""
        domain = self._domain
        healthy = [k for k in range(domain.members) if k not in flaws]
        hopeless = max(flaws) >= domain.members or len(healthy) < max(2, domain.members / 2)
        if self._keys.on_failure == "stop" or hopeless:
            k = min(flaws)
            others = f", as did {len(flaws) - 1} more" * (len(flaws) > 1)
            advice = "" if hopeless else " model.on_failure = 'replace' goes on without it."
            raise RunError(
                f"The forecast of {domain.trajectories[k]} from {domain.calendar.iso(start_s)} "
                f"failed{others}:"
                f" {flaws[k]}.{advice}"
            )
        donor = self._state_of(healthy[0])
        for k, flaw in flaws.items():
            if self._share.start <= k < self._share.stop:
                self.states[k - self._share.start] = dict(donor)
            self.replaced.append(
                {"member": k + 1, "start": domain.calendar.iso(start_s), "cause": flaw}
            )
            domain.warnings.add(
                f"Member {k + 1} was replaced by the others' mean after its forecast from"
                f" {domain.calendar.iso(start_s)} failed: {flaw}."
            )
        state = self.in_slabs()
        for field in domain.grid.analysed:
            state[field.name][list(flaws)] = member_moments(state[field.name][healthy]).mean
        self.accept(state)

    def _field(self, state: ModelState, field: Field) -> np.ndarray:
        if field.name in self._keys.estimate:
            return np.full((1, field.mesh.size), state[field.name])
        return self.coupling.field(state, field.name)

    def in_slabs(self) -> State:
        """The present states."""
        domain = self._domain
        with domain.clock.phase("transpose"):
            state = domain.empty_state()
            for name, field in domain.grid.held.items():
                whole = (
                    np.array([self._field(s, field) for s in self.states], field.dtype)
                    if self.states
                    else None
                )
                domain.slab(name).scatter(
                    whole, [(rank, state[name][share]) for rank, share in self._holders]
                )
            apply_mask_value(domain, state)
        return state

    def first_member(self) -> ModelState:
        """Its whole state, on every rank. All ranks call it together."""
        return self._state_of(0)

    def accept(self, state: State) -> None:
        """Put the analysed fields back into the whole states."""
        domain = self._domain
        with domain.clock.phase("transpose"):
            for name in (field.name for field in domain.grid.analysed):
                whole = domain.slab(name).gather(
                    [(rank, state[name][share]) for rank, share in self._holders]
                )
                for k, values in enumerate(
                    () if whole is None else whole[: max(domain.updated - self._share.start, 0)]
                ):
                    self._take(k, name, values)

    def _take(self, k: int, name: str, values: np.ndarray) -> None:
        """An analysed field, into this rank's k-th state."""
        if name in self._keys.estimate:
            self.states[k] = self.states[k] | {name: np.array(values[0, 0])}
        else:
            self.states[k] = self.coupling.with_fields(self.states[k], {name: values})

    def write(self, state: State, folder: Path, time_s: float) -> list[Path]:
        """The model's own files if it has such, else `ensemble.nc`. Returns this rank's names."""
        domain, states = self._domain, dict(enumerate(self.states, self._share.start))
        written = []
        with domain.comm.together():
            for saved in self._saved if self._own_files else ():
                for k in states.keys() & saved.trajectories:
                    write_state(
                        states[k],
                        [folder / path for path in saved.paths],
                        self.coupling.layout,
                        self._keys.estimate,
                        edited=len(self._members[k].files.paths),
                        increments=saved.increments and folder / saved.increments,
                        time=ValidTime(time_s, domain.calendar, ""),
                    )
                    written += saved.names
        if isinstance(self.coupling, InProcess):
            layout = self.coupling.whole_layout
            for saved in self._saved:
                path = folder / saved.paths[0]
                write_states(path, domain, layout, state, states, saved.trajectories, time_s)
                written += saved.names * domain.first_rank
        return written
