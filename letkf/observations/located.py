"""Observations on the ranks that store the columns around them, ready for H(x)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from letkf.errors import InputError
from letkf.grid.fields import Grid, Mesh
from letkf.grid.locators import Locators
from letkf.grid.tiles import slab_bounds, slab_owners
from letkf.observations.fates import Fate
from letkf.observations.operators import Operator
from letkf.observations.sampling import Sample, Stencil
from letkf.observations.table import Observations, distinct_rows
from letkf.parallel.communicator import Communicator
from letkf.parallel.exchange import Exchange
from letkf.parallel.slabs import Halo, Slab, State


class SourceVariable(NamedTuple):
    """One variable from one source: the unit by which observations are checked and scored."""

    source: int
    variable: str


@dataclass
class Group:
    """This rank's observations of one variable from one source."""

    source: int
    variable: str
    rows: np.ndarray
    inputs: tuple[str, ...]
    stencils: dict[Mesh, Stencil] = field(default_factory=dict)


class LocatedObservations:
    """A cycle's observations, each on the rank that stores its nearest column.

    `table` holds this rank's n rows. `kinds` lists every source and variable on any rank, and
    `kind` (n,) gives each row's place in that list. `given` (n,) marks those with their own H(x).
    `at_surface` (n,) marks those of variables without levels, and `single_level` (n,) has the
    position of a variable with one.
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
    ) -> None:
        self._comm = comm
        self._grid = grid
        self._locators = locators
        self._operators = operators
        self.table = table = self._moved(self._spread(table, spread), slabs)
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
        self._needed += sorted(
            {grid.fields[name].levels.field or "" for name in self._needed} - {""}
        )
        self._halos = {}
        for mesh in dict.fromkeys(grid.fields[name].mesh for name in self._needed):
            stencils = [group.stencils[mesh] for group in self._groups if mesh in group.stencils]
            columns = np.concatenate([np.empty((0, 4), np.int64), *(s.columns for s in stencils)])
            self._halos[mesh] = halo = Halo(comm, slabs[mesh], columns.ravel())
            for stencil in stencils:
                stencil.local = halo.local(stencil.columns)
        mine = list(_kinds(table, np.ones(len(table), dtype=bool)))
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

    def _spread(self, table: Observations, spread: bool) -> Observations:
        """Even out what was read, since one rank may have read it all."""
        counts = self._comm.allgather(len(table))
        if max(counts) <= 1.2 * np.mean(counts) or not spread:
            return table
        numbers = sum(counts[: self._comm.rank]) + np.arange(len(table))
        return table.map(Exchange(self._comm, numbers * self._comm.size // sum(counts)).forward)

    def _find_groups(self, table: Observations) -> list[Group]:
        groups = []
        for source, variable, rows in _kinds(table, table.usable & ~_has_hx(table)):
            inputs = self._operators[source].inputs or (variable,)
            if inputs[0] in self._grid.fields:
                groups.append(Group(source, variable, rows, inputs))
            else:
                table.fate[rows] = Fate.UNKNOWN_VARIABLE
        return groups

    def _moved(self, table: Observations, slabs: Mapping[Mesh, Slab]) -> Observations:
        """To the owner of the nearest column, and in the order of those, for the cache's sake."""
        owner = np.full(len(table), self._comm.rank)
        place = np.zeros(len(table), dtype=np.int64)
        with self._comm.together():
            for group in self._find_groups(table):
                mesh = self._grid.fields[group.inputs[0]].mesh
                columns, weights = self._locators[mesh].locate(
                    table.x[group.rows], table.y[group.rows]
                )
                inside = np.flatnonzero(~np.isnan(weights).any(axis=1))
                rows = group.rows[inside]
                place[rows] = slabs[mesh].place[_nearest(columns, weights)[inside]]
                owner[rows] = slabs[mesh].owner(place[rows])
        order = np.argsort(place)
        return table.map(Exchange(self._comm, owner[order], order).forward)

    def _locate(self, group: Group) -> None:
        x, y = self.table.x[group.rows], self.table.y[group.rows]
        meshes = dict.fromkeys(self._grid.fields[name].mesh for name in group.inputs)
        found = {mesh: self._locators[mesh].locate(x, y) for mesh in meshes}
        outside = np.any([np.isnan(weights).any(axis=1) for _, weights in found.values()], axis=0)
        self.table.fate[group.rows[outside]] = Fate.OUTSIDE_GRID
        group.rows = group.rows[~outside]
        for mesh, (columns, weights) in found.items():
            group.stencils[mesh] = Stencil(columns[~outside], weights[~outside], columns[:0])

    def evaluate(
        self, state: State, hx: np.ndarray, wanted: np.ndarray | None = None, reject: bool = True
    ) -> None:
        """Fill the `wanted` rows of hx (n, trajectories). With `reject`, mark those that fail."""
        fetched = {
            name: self._halos[self._grid.fields[name].mesh].fetch(state[name])
            for name in self._needed
        }
        with self._comm.together():
            for group in self._groups:
                rows, stencils = group.rows, group.stencils
                if wanted is not None and not (keep := wanted[rows]).all():
                    rows = rows[keep]
                    stencils = {
                        m: Stencil(s.columns[keep], s.weights[keep], s.local[keep])
                        for m, s in stencils.items()
                    }
                if not len(rows):
                    continue
                everything = len(rows) == len(hx)
                part = self.table.with_own_fates() if everything else self.table.take(rows)
                sample = Sample(group.variable, part, self._grid, stencils, state, fetched)
                values = np.asarray(self._operators[group.source].function(sample))
                if values.shape != (len(rows), hx.shape[1]):
                    raise InputError(
                        f"The operator of &observations number {group.source + 1} returned the"
                        f" shape {values.shape}. It must be {(len(rows), hx.shape[1])}, as from"
                        " sample.at()."
                    )
                at = slice(None) if everything else rows
                hx[at] = values
                if reject:
                    self.table.fate[at] = sample.observations.fate

    def holders(self, slabs: Mapping[Mesh, Slab], ranks: int) -> np.ndarray:
        """In a single process: which of so many ranks would hold each row."""
        holders = np.arange(len(self.table)) % ranks
        for group in self._groups:
            mesh, stencil = next(iter(group.stencils.items()))
            places = slabs[mesh].place[_nearest(stencil.columns, stencil.weights)]
            holders[group.rows] = slab_owners(slab_bounds(mesh.size, ranks), places)
        return holders

    def sample(self, state: State) -> np.ndarray:
        """H(x) of one more state, (n, its trajectories); NaN where there is none."""
        hx = np.full((len(self.table), len(next(iter(state.values())))), np.nan)
        self.evaluate(state, hx, reject=False)
        return hx


def _nearest(columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return columns[np.arange(len(columns)), weights.argmax(axis=1)]


def _has_hx(table: Observations) -> np.ndarray:
    return ~np.isnan(table.hx).all(axis=1)


def _kinds(table: Observations, among: np.ndarray) -> list[tuple[int, str, np.ndarray]]:
    found = []
    for source in np.unique(table.source[among]).tolist():
        rows = np.flatnonzero(among & (table.source == source))
        for name, mask in distinct_rows(table.variable[rows]):
            found.append((source, name.decode("utf-8", "replace"), rows[mask]))
    return found
