"""The state, and observations treated as points, in the blocks that a method updates."""

from dataclasses import replace

import numpy as np

from letkf.context.domain import Domain
from letkf.departures.comparison import Comparison
from letkf.grid.edges import edge_distances
from letkf.grid.fields import Field
from letkf.kernels.tree import morton_codes
from letkf.parallel.slabs import State
from letkf.solver.blocks import Block
from letkf.solver.moments import member_moments


class Blocks:
    """`groups` are the analysed fields that share a solve. A group is known by its first name."""

    def __init__(self, domain: Domain) -> None:
        self._domain, settings = domain, domain.settings
        groups: dict[object, list[str]] = {}
        for field in domain.grid.analysed:
            alike = (
                field.mesh,
                field.levels,
                settings.of_variable(field.name).inflation,
                *self._sources_allowed(field.name),
            )
            groups.setdefault(alike if settings.analysis.uses_ensemble else field.name, []).append(
                field.name
            )
        self.groups = {names[0]: tuple(names) for names in groups.values()}
        self._edge_tapers = {}
        if width := settings.analysis.edge_taper:
            for mesh, slab in domain.slabs.items():
                distances = edge_distances(
                    domain.grid.geometry, mesh, domain.locators[mesh].wraps, slab.positions
                )
                self._edge_tapers[mesh] = (distances / width).clip(max=1)[None]

    def _sources_allowed(self, name: str) -> tuple[bool, ...]:
        """Which sources may change a variable; the quantity of an operator is changed by all."""
        sources = self._domain.settings.observations
        if name not in self._domain.grid.fields or not any(s.updates for s in sources):
            return ()
        return tuple(not s.updates or name in s.updates for s in sources)

    def vertical(self, field: Field, state: State) -> np.ndarray:
        """Where a field's points lie: for a coordinate that varies, at the members' mean."""
        domain, levels = self._domain, field.levels
        if levels.field:
            return domain.grid.scaled(member_moments(state[levels.field][: domain.members]).mean)
        if levels.values is not None:
            return domain.grid.scaled(levels.values)[:, None]
        surface = domain.settings.localization.surface_position
        return domain.grid.scaled(
            np.full((1, 1), np.nan if surface is None or levels.count > 1 else surface)
        )

    def of_state(self, first: str, state: State, rho: np.ndarray | float) -> Block:
        """The block of one group, with the inflation `rho` before its variables' own factors."""
        domain = self._domain
        names = self.groups[first]
        analysis = self._domain.settings.analysis
        field = domain.grid.fields[first]
        values = [state[name][: domain.updated] for name in names]
        rho = rho * np.array(domain.settings.of_variable(first).inflation)[:, None]
        masked = np.isnan(values[0][0])
        for array in values[1:]:
            masked &= np.isnan(array[0])
        vertical, taper = self.vertical(field, state), self._edge_tapers.get(field.mesh)
        if analysis.top_taper and field.levels.count > 1:
            upwards = vertical * (-1 if domain.grid.vertical == "pressure" else 1)
            below_top = np.fmax.reduce(upwards, axis=0) - upwards
            taper = (1.0 if taper is None else taper) * np.fmin(below_top / analysis.top_taper, 1)
        positions, sources = domain.slab(first).positions, self._sources_allowed(first)
        return Block(
            names, values, positions, vertical, ~masked, np.asarray(rho), taper, sources=sources
        )

    def of_observations(
        self, comparison: Comparison, wanted: np.ndarray, rho: float
    ) -> list[Block]:
        """For each variable, a block of the H(x) of the rows among `wanted`, at their places."""
        domain, table = self._domain, comparison.table
        kinds = [
            comparison.located.kinds[k].variable for k in np.unique(comparison.located.kind[wanted])
        ]
        blocks = []
        for name in sorted({name for part in domain.comm.allgather(kinds) for name in part}):
            rows = np.flatnonzero(wanted & (table.variable == name.encode()))
            places = comparison.places(rows)
            order = np.argsort(
                morton_codes(places, max(np.ptp(places[:, :3]) if len(rows) else 0, 1e-9) / 4096)
            )
            rows, places = rows[order], places[order]
            values = np.ascontiguousarray(comparison.hx[rows, : domain.updated].T)[:, None]
            terms = comparison.terms.take(rows).map(lambda column: column[None])
            block = replace(
                Block.of_points(places[:, :3], places[None, :, 3]),
                names=(name,),
                values=[values],
                inflation=np.full((1, 1), rho),
                background_std=terms.background_std,
                height_std=terms.height_std,
                sources=self._sources_allowed(name),
                observation_rows=rows,
            )
            blocks.append(block)
        return blocks
