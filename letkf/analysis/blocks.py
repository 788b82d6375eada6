"""The state, and observations treated as points, in the blocks that a method updates."""

from dataclasses import replace
from functools import reduce

import numpy as np

from letkf.analysis.keys import AnalysisKeys
from letkf.analysis.views import ArrayList
from letkf.context.domain import Domain
from letkf.departures.comparison import Comparison
from letkf.errors import InputError
from letkf.grid.edges import edge_distances
from letkf.grid.fields import Field
from letkf.kernels.tree import morton_codes
from letkf.observations.vertical import is_ocean
from letkf.parallel.slabs import State
from letkf.solver.blocks import Block
from letkf.solver.moments import member_moments


def vertical_positions(
    domain: Domain, field: Field, state: State, surface: float | None
) -> np.ndarray:
    """Where a field's points lie, in ln Pa or m, as an array that broadcasts to (levels, columns).

    A coordinate that varies is taken at the members' mean. A field without levels is at `surface`.
    """
    levels = field.levels
    if levels.field:
        return domain.grid.scaled(member_moments(state[levels.field][: domain.members]).mean)
    if levels.values is not None:
        return domain.grid.scaled(levels.values)[:, None]
    if surface is None and _lies_at_the_surface(domain, field):
        return _surface(domain, field, state)
    position = np.nan if surface is None or levels.count > 1 else surface
    return domain.grid.scaled(np.full((1, 1), position))


def _lies_at_the_surface(domain: Domain, field: Field) -> bool:
    is_flat = field.levels.count == 1 and not field.levels.placed
    return domain.grid.surface_placed and is_flat and field.name not in domain.parameters


def _surface(domain: Domain, field: Field, state: State) -> np.ndarray:
    """The lowest level of the air, or the highest of the sea, in a field's columns."""
    grid = domain.grid
    deep = [f for f in grid.analysed if f.levels.count > 1 and f.levels.placed]
    fitting = [f for f in deep if f.mesh is field.mesh or not f.levels.field]
    if not fitting:
        return np.full((1, 1), np.nan)
    outermost = np.fmax if (grid.vertical == "pressure") != is_ocean(grid) else np.fmin
    return outermost.reduce(vertical_positions(domain, fitting[0], state, None), keepdims=True)


class Blocks:
    """`groups` are the names of the analysed fields that share a solve.

    With `shared`, those are the fields with the same points, inflation and sources. Otherwise each
    field is alone.
    """

    def __init__(self, domain: Domain, keys: AnalysisKeys, shared: bool) -> None:
        self._domain, self._keys = domain, keys
        groups: dict[object, list[str]] = {}
        for field in domain.grid.analysed:
            alike = (field.mesh, field.levels, self._factors(field.name), self._sources(field.name))
            groups.setdefault(alike if shared else field.name, []).append(field.name)
        self.groups = [tuple(names) for names in groups.values()]
        self._inflation = {
            first: np.array(self._factors(first))[:, None] for first, *_ in self.groups
        }
        self._vertical: dict[str, np.ndarray] = {}  # where it does not vary
        self._edge_tapers = {}
        for mesh, slab in domain.slabs.items() if keys.edge_taper else ():
            locator = domain.locators[mesh]
            if not locator.has_rows:
                raise InputError(
                    "analysis.edge_taper cannot be used, since the edges of the grid's arrays "
                    "are not"
                    " its edges in space. Remove it."
                )
            distances = edge_distances(domain.grid.geometry, mesh, locator.wraps, slab.positions)
            if np.isinf(distances).any():
                domain.warnings.add(
                    "analysis.edge_taper has no effect, since the grid has no edge."
                )
            self._edge_tapers[mesh] = (distances / keys.edge_taper).clip(max=1)[None]

    def _factors(self, name: str) -> tuple[float, ...]:
        return self._keys.inflation.get(name, (1.0,))

    def _sources(self, name: str) -> tuple[bool, ...]:
        """Which sources may change a variable; the quantity of an operator is changed by all."""
        sources = self._keys.sources
        if not any(source.updates for source in sources):
            return ()
        free = name not in self._domain.grid.fields
        return tuple(free or not source.updates or name in source.updates for source in sources)

    def of_state(self, state: State) -> list[Block]:
        """A block for each group, whose values are views of the state."""
        return [self._of_group(names, state) for names in self.groups]

    def _of_group(self, names: tuple[str, ...], state: State) -> Block:
        domain, keys = self._domain, self._keys
        field = domain.grid.fields[names[0]]
        # All members have the same mask, so the first one tells it.
        active = ~reduce(np.logical_and, (np.isnan(state[name][0]) for name in names))
        vertical, taper = self._vertical.get(field.name), self._edge_tapers.get(field.mesh)
        if vertical is None:
            vertical = vertical_positions(domain, field, state, keys.localization.surface_position)
            if not (field.levels.field or _lies_at_the_surface(domain, field)):
                self._vertical[field.name] = vertical
        if keys.top_taper and field.levels.count > 1:
            upwards = vertical * (-1 if domain.grid.vertical == "pressure" else 1)
            below_top = np.fmax.reduce(upwards, axis=0) - upwards
            taper = (1.0 if taper is None else taper) * np.fmin(below_top / keys.top_taper, 1)
        return Block(
            names,
            ArrayList([state[name][: domain.updated] for name in names]),
            domain.slab(field.name).positions,
            vertical,
            active,
            inflation=self._inflation[field.name],
            taper=taper,
            sources=self._sources(field.name),
            scratch=domain.scratch,
        )

    def of_observations(self, comparison: Comparison, wanted: np.ndarray) -> list[Block]:
        """For each variable, a block of the H(x) of the rows among `wanted`, at their places.

        It has the variable's own inflation, or the mean of that over the levels.
        """
        domain, table, located = self._domain, comparison.table, comparison.located
        mine = [located.kinds[k].variable for k in np.unique(located.kind[wanted])]
        blocks = []
        for name in sorted({name for part in domain.comm.allgather(mine) for name in part}):
            rows = np.flatnonzero(wanted & (table.variable == name.encode()))
            places = comparison.places(rows)
            extent = np.ptp(places[:, :3]) if len(rows) else 0
            order = np.argsort(morton_codes(places, max(extent, 1e-9) / 4096))
            rows, places = rows[order], places[order]
            values = np.ascontiguousarray(comparison.hx[rows, : domain.updated].T)[:, None]
            block = Block.of_points(places[:, :3], places[None, :, 3])
            blocks.append(
                replace(
                    block,
                    names=(name,),
                    values=ArrayList([values]),
                    inflation=np.full((1, 1), np.mean(self._factors(name))),
                    sources=self._sources(name),
                    observation_rows=rows,
                )
            )
        return blocks
