"""Observations on the ranks that store the columns around them, ready for H(x)."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from letkf.derivation.recipes import Recipe
from letkf.errors import InputError
from letkf.grid.fields import Grid, Mesh
from letkf.grid.locators import Locators
from letkf.grid.nearest import Locator
from letkf.grid.tiles import slab_bounds, slab_owners
from letkf.kernels.members import row_moments
from letkf.observations.derived import Observer, columns_read
from letkf.observations.fates import Fate
from letkf.observations.holders import evened
from letkf.observations.operators import Operator
from letkf.observations.placement import Choices, placements
from letkf.observations.sampling import Sample, Stencil
from letkf.observations.table import Observations, distinct_rows
from letkf.parallel.communicator import Communicator
from letkf.parallel.exchange import Exchange
from letkf.parallel.slabs import Halo, Slab, State

_VALUES_AT_A_TIME = 1 << 21  # of H(x)


class SourceVariable(NamedTuple):
    """One variable from one source: the unit by which observations are checked and scored."""

    source: int
    variable: str


@dataclass
class Group:
    """This rank's observations of one variable from one source; with a recipe, placed alike."""

    source: int
    variable: str
    rows: np.ndarray
    inputs: tuple[str, ...]
    meshes: Sequence[Mesh]  # in which they are located, the main one first
    recipe: Recipe | None = None
    stencils: dict[Mesh, Stencil] = field(default_factory=dict)


class LocatedObservations:
    """A cycle's observations, each on the rank that stores its nearest column, if that has room.

    `table` holds this rank's n rows. `kinds` lists every source and variable on any rank, and
    `kind` (n,) gives each row's place in that list. `given` (n,) marks those with their own H(x).
    `at_surface` (n,) marks those of variables without levels, and `single_level` (n,) has the
    position of a variable with one. `model_position` (n,) is where the members' own state puts a
    row in the grid's vertical coordinate, once H(x) has been taken; NaN where nothing asks for it.
    """

    def __init__(
        self,
        comm: Communicator,
        table: Observations,
        grid: Grid,
        slabs: Mapping[Mesh, Slab],
        locators: Locators,
        operators: Sequence[Operator],
        spread: bool,
        choices: Choices,
        members: int,
    ) -> None:
        self._choices, self._members = choices, members
        self._comm = comm
        self._grid = grid
        self._locators = locators
        self._operators = operators
        self.table = table = self._moved(self._spread(table, spread), slabs, spread)
        self.given = _has_hx(table)
        self._groups = self._find_groups(table)
        with comm.together():
            for group in self._groups:
                self._locate(group)
        self._needed = sorted(
            {
                n
                for part in comm.allgather([g.inputs for g in self._groups])
                for i in part
                for n in i
            }
        )
        self._needed += sorted({grid.held[name].levels.field or "" for name in self._needed} - {""})
        self._halos = {}
        read = [
            pair
            for group in self._groups
            for pair in (
                columns_read(group.recipe, group.stencils)
                if group.recipe
                else ((mesh, s.columns.ravel()) for mesh, s in group.stencils.items())
            )
        ]
        for mesh in dict.fromkeys(grid.held[name].mesh for name in self._needed):
            columns = np.concatenate([np.empty(0, np.int64), *(c for m, c in read if m is mesh)])
            self._halos[mesh] = halo = Halo(comm, slabs[mesh], columns)
            for group in (g for g in self._groups if mesh in g.stencils and not g.recipe):
                group.stencils[mesh].local = halo.local(group.stencils[mesh].columns)
        mine = list(kinds_among(table, np.ones(len(table), dtype=bool)))
        pairs = [SourceVariable(source, variable) for source, variable, _ in mine]
        self.kinds = sorted({kind for part in comm.allgather(pairs) for kind in part})
        self.kind = np.zeros(len(table), dtype=np.int64)
        self.at_surface, self.single_level = np.zeros(len(table), bool), np.full(len(table), np.nan)
        for source, variable, rows in mine:
            self.kind[rows] = self.kinds.index(SourceVariable(source, variable))
            inputs = operators[source].inputs or (variable,)
            levels = [grid.fields[name].levels for name in inputs if name in grid.fields]
            if levels and all(one.count == 1 for one in levels):
                self.at_surface[rows] = not any(one.placed for one in levels)
                if levels[0].values is not None:
                    self.single_level[rows] = levels[0].values[0]
        self.model_position = np.full(len(table), np.nan)
        for group in self._groups:
            if group.recipe:
                self.at_surface[group.rows] = group.recipe.at_surface

    @property
    def derives(self) -> bool:
        """Whether any row on any rank has a recipe."""
        return bool(self._choices)

    @property
    def variables_read(self) -> Sequence[str]:
        """The model's, by any row on any rank."""
        return self._needed

    def _spread(self, table: Observations, spread: bool) -> Observations:
        """Even out what was read, since one rank may have read it all."""
        counts = self._comm.concatenate(np.array([len(table)])).tolist()
        if max(counts) <= 1.2 * np.mean(counts) or not spread:
            return table
        numbers = sum(counts[: self._comm.rank]) + np.arange(len(table))
        return table.map(Exchange(self._comm, numbers * self._comm.size // sum(counts)).forward)

    def _find_groups(self, table: Observations) -> list[Group]:
        groups = []
        for source, variable, rows in kinds_among(table, table.usable & ~_has_hx(table)):
            for placement, alike in placements(table, rows) if self._choices else ():
                choice = self._choices.get((source, variable, placement))
                if isinstance(choice, Recipe):
                    groups.append(
                        Group(
                            source, variable, alike, tuple(choice.variables), choice.meshes, choice
                        )
                    )
                elif choice:
                    table.fate[alike] = choice
                rows = rows if choice is None else np.setdiff1d(rows, alike, assume_unique=True)
            inputs = self._operators[source].inputs or (variable,)
            if inputs[0] not in self._grid.fields:
                table.fate[rows] = Fate.UNKNOWN_VARIABLE
            elif len(rows):
                meshes = list(dict.fromkeys(self._grid.fields[name].mesh for name in inputs))
                groups.append(Group(source, variable, rows, inputs, meshes))
        return groups

    def _moved(self, table: Observations, slabs: Mapping[Mesh, Slab], spread: bool) -> Observations:
        """To the owner of the nearest column, and in the order of those, for the cache's sake."""
        comm = self._comm
        owner, place = np.full(len(table), comm.rank), np.full(len(table), -1)
        with self._comm.together():
            for group in self._find_groups(table):
                mesh = group.meshes[0]
                columns, weights = self._locator(group, mesh).locate(
                    table.x[group.rows], table.y[group.rows]
                )
                inside = np.flatnonzero(~np.isnan(weights).any(axis=1))
                rows = group.rows[inside]
                place[rows] = slabs[mesh].place[_nearest(columns, weights)[inside]]
                owner[rows] = slabs[mesh].owner(place[rows])
        order = np.argsort(place)
        exchange = Exchange(comm, owner[order], order)
        if spread and comm.size > 1:
            place, row = exchange.forward(place), exchange.forward(table.row)
            holder = evened(np.full(len(place), comm.rank), place, row, comm.size, comm.sum)
            if comm.any(bool((holder != comm.rank).any())):
                exchange = Exchange(comm, exchange.backward(holder), order)
        return table.map(exchange.forward)

    def _locator(self, group: Group, mesh: Mesh) -> Locator:
        return self._operators[group.source].locator(self._locators, mesh)

    def _locate(self, group: Group) -> None:
        x, y = self.table.x[group.rows], self.table.y[group.rows]
        found = {mesh: self._locator(group, mesh).locate(x, y) for mesh in group.meshes}
        outside = np.any([np.isnan(weights).any(axis=1) for _, weights in found.values()], axis=0)
        self.table.fate[group.rows[outside]] = Fate.OUTSIDE_GRID
        group.rows = group.rows[~outside]
        for mesh, (columns, weights) in found.items():
            group.stencils[mesh] = Stencil(
                columns[~outside], weights[~outside], columns[~outside, :0]
            )

    def evaluate(
        self, state: State, hx: np.ndarray, wanted: np.ndarray | None = None, reject: bool = True
    ) -> None:
        """Fill the `wanted` rows of hx (n, trajectories). With `reject`, mark those that fail."""

        def keep(rows: np.ndarray | slice, values: np.ndarray) -> None:
            hx[rows] = values

        self._observe(state, hx.shape[1], keep, wanted, reject)

    def _observe(
        self,
        state: State,
        states: int,
        keep: Callable[[np.ndarray | slice, np.ndarray], None],
        wanted: np.ndarray | None,
        reject: bool,
    ) -> None:
        """Hand rows and their H(x) (rows, states) to `keep`, some at a time."""
        fetched = {
            name: self._halos[self._grid.held[name].mesh].fetch(state[name])
            for name in self._needed
        }
        with self._comm.together():
            for group, rows, stencils in self._pieces(wanted, states):
                everything = len(rows) == len(self.table)
                part = self.table.with_own_fates() if everything else self.table.take(rows)
                if group.recipe:
                    derived = self._observer(group, state, fetched).observe(part, stencils)
                    values = derived.values
                    if reject and derived.position is not None:
                        total = np.cumsum(derived.position[:, : self._members], axis=1)[:, -1]
                        self.model_position[rows] = total / self._members
                else:
                    sample = Sample(group.variable, part, self._grid, stencils, state, fetched)
                    values = np.asarray(self._operators[group.source].function(sample))
                if values.shape != (len(rows), states):
                    raise InputError(
                        f"The operator of &observations number {group.source + 1} returned the"
                        f" shape {values.shape}. It must be {(len(rows), states)}, as from"
                        " sample.at()."
                    )
                at = slice(None) if everything else rows
                keep(at, values)
                if reject:
                    self.table.fate[at] = part.fate

    def _pieces(
        self, wanted: np.ndarray | None, states: int
    ) -> Iterator[tuple[Group, np.ndarray, dict[Mesh, Stencil]]]:
        step = max(_VALUES_AT_A_TIME // states, 1)
        for group in self._groups:
            if wanted is None and 0 < len(group.rows) <= step:
                yield group, group.rows, group.stencils
                continue
            own = np.arange(len(group.rows)) if wanted is None else wanted[group.rows].nonzero()[0]
            for first in range(0, len(own), step):
                some = own[first : first + step]
                yield group, group.rows[some], {m: s.take(some) for m, s in group.stencils.items()}

    def _observer(self, group: Group, state: State, fetched: State) -> Observer:
        fields, keys = self._grid.held, self._operators[group.source].source
        assert group.recipe and keys

        def read(name: str, columns: np.ndarray | None) -> np.ndarray:
            assert columns is not None
            return self._halos[fields[name].mesh].columns_of(state[name], fetched[name], columns)

        skips_layers = any(fields[name].partial for name in group.inputs)
        return Observer(group.recipe, keys, read, len(next(iter(state.values()))), skips_layers)

    def holders(self, slabs: Mapping[Mesh, Slab], ranks: int) -> np.ndarray:
        """In a single process: which of so many ranks would hold each row."""
        owner, place = np.arange(len(self.table)) % ranks, np.full(len(self.table), -1)
        for group in self._groups:
            mesh, stencil = next(iter(group.stencils.items()))
            place[group.rows] = slabs[mesh].place[_nearest(stencil.columns, stencil.weights)]
            owner[group.rows] = slab_owners(slab_bounds(mesh.size, ranks), place[group.rows])
        return evened(owner, place, self.table.row, ranks, lambda counts: counts)

    def sample(self, state: State) -> np.ndarray:
        """H(x) of one more state, (n, its trajectories); NaN where there is none."""
        hx = np.full((len(self.table), len(next(iter(state.values())))), np.nan)
        self.evaluate(state, hx, reject=False)
        return hx

    def moments(self, state: State) -> np.ndarray:
        """The mean and variance (2, n) of the members in that, which is never held whole."""
        moments = np.full((2, len(self.table)), np.nan)

        def keep(rows: np.ndarray | slice, values: np.ndarray) -> None:
            moments[:, rows] = row_moments(np.array(values, np.float64, order="C"), self._members)

        self._observe(state, len(next(iter(state.values()))), keep, None, reject=False)
        return moments


def _nearest(columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return columns[np.arange(len(columns)), weights.argmax(axis=1)]


def _has_hx(table: Observations) -> np.ndarray:
    return ~np.isnan(table.hx).all(axis=1)


def kinds_among(table: Observations, among: np.ndarray) -> list[tuple[int, str, np.ndarray]]:
    """Each source and variable among a mask of rows, with the numbers of its rows."""
    found = []
    for source in np.unique(table.source[among]).tolist():
        rows = np.flatnonzero(among & (table.source == source))
        for name, mask in distinct_rows(table.variable[rows]):
            found.append((source, name.decode("utf-8", "replace"), rows[mask]))
    return found
