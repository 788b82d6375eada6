"""The state, and observations treated as points, in the blocks that a method updates."""

from collections.abc import Sequence

import numpy as np

from letkf.analysis.method import Method
from letkf.context.domain import Domain
from letkf.departures.comparison import Comparison
from letkf.grid.coarse import coarse_corners
from letkf.grid.edges import edge_distances
from letkf.grid.fields import Field
from letkf.kernels.tree import morton_codes
from letkf.parallel.slabs import Halo, State
from letkf.solver.problem import Block, Coarse
from letkf.solver.relaxation import member_moments


class Blocks:
    """`groups` are the analysed fields that share a solve. A group is known by its first name."""

    def __init__(self, domain: Domain, method: Method) -> None:
        self._domain, settings = domain, domain.settings
        groups: dict[object, list[str]] = {}
        for field in domain.grid.analysed:
            alike = (
                field.mesh,
                field.levels,
                settings.of_variable(field.name).inflation,
                *method.sources_allowed(field.name),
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

    def vertical(self, field: Field, state: State) -> np.ndarray:
        """Where a field's points lie: for a coordinate that varies, at the members' mean."""
        domain, levels = self._domain, field.levels
        if levels.field:
            return domain.grid.scaled(member_moments(state[levels.field][: domain.members])[0])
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
        inputs = {"vertical": self.vertical(field, state), "inflation": np.where(masked, 0.0, rho)}
        if analysis.edge_taper:
            inputs["taper"] = self._edge_tapers[field.mesh]
        if analysis.top_taper and field.levels.count > 1:
            upwards = inputs["vertical"] * (-1 if domain.grid.vertical == "pressure" else 1)
            below_top = np.fmax.reduce(upwards, axis=0) - upwards
            inputs["taper"] = inputs.get("taper", 1.0) * np.fmin(below_top / analysis.top_taper, 1)
        block = Block(names, values, domain.slab(first).positions, inputs)
        if analysis.weight_stride > 1 and analysis.method == "letkf":
            block.coarse = self._coarse(field, inputs["vertical"], np.asarray(rho))
        return block

    def _coarse(self, field: Field, vertical: np.ndarray, rho: np.ndarray) -> Coarse:
        domain = self._domain
        mesh = field.mesh
        slab = self._domain.slabs[field.mesh]
        corners, weights = coarse_corners(
            mesh.shape, slab.columns, domain.settings.analysis.weight_stride
        )
        places, corners = np.unique(slab.place[corners], return_inverse=True)
        columns = slab.order[places]
        if field.levels.field:
            halo = Halo(domain.comm, slab, columns)
            vertical = Halo.joined(vertical, halo.fetch(vertical))[:, halo.local(columns)]
        shape = (field.levels.count, len(columns))
        inputs = {
            "vertical": np.broadcast_to(vertical, shape),
            "inflation": np.broadcast_to(rho, shape),
        }
        positions = domain.grid.geometry.embed(mesh.x[columns], mesh.y[columns])
        return Coarse(Block((), [], positions, inputs), corners, weights)

    def of_observations(
        self, comparison: Comparison, wanted: np.ndarray, rho: float
    ) -> Sequence[tuple[np.ndarray, Block]]:
        """For each variable, the rows among `wanted` and a block of their H(x) at their places."""
        domain, table = self._domain, comparison.table
        kinds = [comparison.located.kinds[k][1] for k in np.unique(comparison.located.kind[wanted])]
        blocks = []
        for name in sorted({name for part in domain.comm.allgather(kinds) for name in part}):
            rows = np.flatnonzero(wanted & (table.variable == name.encode()))
            places = comparison.places(rows)
            order = np.argsort(
                morton_codes(places, max(np.ptp(places[:, :3]) if len(rows) else 0, 1e-9) / 4096)
            )
            rows, places = rows[order], places[order]
            inputs = {"vertical": places[None, :, 3], "inflation": np.full((1, 1), rho)}
            if "std" in comparison.extra:
                inputs["std"], inputs["height_std"] = comparison.extra["std"][rows].T[:, None]
            values = np.ascontiguousarray(comparison.hx[rows, : domain.updated].T)[:, None]
            blocks.append((rows, Block((name,), [values], places[:, :3], inputs)))
        return blocks
