"""H(x) by a recipe: derived in the columns around the observations, and interpolated to them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from letkf.config.groups.source_operator import SourceOperator
from letkf.derivation.nodes import Evaluation, Moved, Node, touched
from letkf.derivation.recipes import AtPoint, Interpolated, Recipe
from letkf.grid.fields import Mesh
from letkf.grid.staggering import Move
from letkf.kernels.interpolation import BEYOND_LEVELS, MASKED, interpolate
from letkf.observations.fates import Fate
from letkf.observations.sampling import Stencil
from letkf.observations.stations import above_terrain, pressure_at_station
from letkf.observations.table import Observations

_VALUES_AT_A_TIME = 1 << 21  # of one derived field
_SLIGHT = 5e-3  # a weight that may come from the rounding of a position
_SAME_LEVEL_LN_PA, _SAME_LEVEL_M = 0.01005, 10.0
_STANDARD_K, _STANDARD_K_M = 288.15, 0.0065
_NO_LEVELS = np.empty((0, 0, 0))
_BEAM = {"beam_azimuth": 0, "beam_elevation": 1}


def columns_read(
    recipe: Recipe, stencils: Mapping[Mesh, Stencil]
) -> Iterator[tuple[Mesh, np.ndarray]]:
    """Of each mesh, for some observations."""
    columns = {mesh: np.unique(stencil.columns) for mesh, stencil in stencils.items()}
    for node in dict.fromkeys(recipe.nodes):
        if node.mesh is not None:
            yield from touched(node, columns[node.mesh])


@dataclass(frozen=True)
class Derived:
    """Arrays (n, states). `position` is in the grid's vertical coordinate, where one was wanted."""

    values: np.ndarray
    position: np.ndarray | None


@dataclass(frozen=True)
class Observer:
    """`read` gives a variable as (states, levels, some columns of its mesh).

    With `skips_layers`, a state's levels without a value are left out, also in mid-column.
    """

    recipe: Recipe
    keys: SourceOperator
    read: Callable[[str, np.ndarray | None], np.ndarray]
    states: int
    skips_layers: bool

    def observe(self, table: Observations, stencils: Mapping[Mesh, Stencil]) -> Derived:
        """The rows that fail are rejected in `table`."""
        recipe, values = self.recipe, np.empty((len(table), self.states))
        position = np.empty_like(values) if recipe.position else None
        levels = max(node.layers.count for node in recipe.nodes)
        for rows in _batches(
            stencils[recipe.meshes[0]], _VALUES_AT_A_TIME // (levels * self.states)
        ):
            batch = _Batch(self, table.take(rows), {m: s.take(rows) for m, s in stencils.items()})
            with np.errstate(all="ignore"):  # a row that has failed is NaN
                values[rows] = batch.at_station(batch.value(recipe.value))
                if recipe.position and position is not None:
                    position[rows] = batch.interpolated(recipe.position)[0]
        return Derived(values, position)


def _batches(stencil: Stencil, most_columns: int) -> Iterator[slice]:
    """Runs of rows that touch about so many columns. Neighbours in the table share theirs."""
    is_new = np.append(True, (stencil.columns[1:] != stencil.columns[:-1]).any(axis=1))
    cost = np.cumsum(np.where(is_new, 4.0, 0.1)) // max(most_columns, 4)
    ends = [*np.flatnonzero(np.diff(cost)) + 1, len(cost)]
    return map(slice, [0, *ends[:-1]], ends)


class _Batch:
    """`table` is a view, so that its fates are those of all the rows."""

    def __init__(
        self, observer: Observer, table: Observations, stencils: Mapping[Mesh, Stencil]
    ) -> None:
        self._observer, self._recipe, self._table = observer, observer.recipe, table
        self._stencils, self._evaluation = stencils, Evaluation(observer.read)
        self._columns = {
            mesh: np.unique(s.columns, return_inverse=True) for mesh, s in stencils.items()
        }

    def value(self, step: Interpolated | AtPoint | str | float) -> np.ndarray:
        """(n, states), or what broadcasts to that."""
        table = self._table
        if isinstance(step, Interpolated):
            values, status = self.interpolated(step)
            table.reject(status == BEYOND_LEVELS, Fate.OUTSIDE_LEVELS)
            table.reject(status == MASKED, Fate.MASKED)
            return values
        if isinstance(step, AtPoint):
            inputs = np.broadcast_arrays(*(self.value(other).T[:, None] for other in step.inputs))
            return step.rule.function(*map(np.ascontiguousarray, inputs))[:, 0].T
        if isinstance(step, str):
            return table.beam[:, [_BEAM[step]]] if table.beam.shape[1] else np.full((1, 1), np.nan)
        return np.full((1, 1), step)

    def at_station(self, values: np.ndarray) -> np.ndarray:
        """A value at the model's surface, brought to the station's height."""
        recipe, keys = self._recipe, self._observer.keys
        if not recipe.terrain:
            return values
        terrain_m = self.value(recipe.terrain)
        above_m = above_terrain(self._table, terrain_m, keys.max_height_difference)
        if recipe.of_station == "temperature":
            return values - keys.lapse_rate * above_m
        standard_k = _STANDARD_K - _STANDARD_K_M * terrain_m
        kelvin = self.value(recipe.temperature) if recipe.temperature else standard_k
        return pressure_at_station(values, kelvin, above_m, keys.lapse_rate)

    def _in_columns(self, node: Node, mesh: Mesh) -> np.ndarray:
        columns = self._columns[mesh][0]
        return self._full(self._evaluation.values(node, columns), node, len(columns))

    def _full(self, values: np.ndarray, node: Node, columns: int) -> np.ndarray:
        shape = self._observer.states, node.layers.count, columns
        return np.array(np.broadcast_to(values, shape), order="C")

    def _profiles(self, node: Node) -> np.ndarray:
        """Interpolated along the levels, so that each observation has a column of its own."""
        assert node.mesh is not None
        stencil, rows = self._stencils[node.mesh], np.arange(len(self._table))
        move = Move(stencil.columns, np.where(stencil.weights > 1e-4, stencil.weights, 0))
        moved = Moved(node.mesh, node.layers, move, inputs=(node,))
        return self._full(self._evaluation.values(moved, rows), node, len(rows))

    def interpolated(self, step: Interpolated) -> tuple[np.ndarray, np.ndarray]:
        """Values (n, states), and each row's status."""
        nodes, count = [step.values, *filter(None, [step.coordinate])], len(self._table)
        meshes = list(dict.fromkeys(n.mesh for n in nodes if n.mesh)) or self._recipe.meshes[:1]
        if len(meshes) == 1:
            arrays = [self._in_columns(node, meshes[0]) for node in nodes]
            local, weights = (
                self._columns[meshes[0]][1].reshape(-1, 4),
                self._stencils[meshes[0]].weights,
            )
        else:  # a staggered field, whose levels are placed by its cells'
            arrays = [self._profiles(node) for node in nodes]
            local, weights = (
                np.arange(count).repeat(4).reshape(-1, 4),
                np.tile([1.0, 0, 0, 0], (count, 1)),
            )
        field = np.log(arrays[0]) if step.logarithmic else arrays[0]
        if step.coordinate is None:
            values, status = interpolate(field, _NO_LEVELS, False, local, weights, np.zeros(count))
        else:
            values, status = self._between_levels(field, arrays[1], local, weights)
        return np.exp(values) if step.logarithmic else values, status

    def _between_levels(
        self, field: np.ndarray, z: np.ndarray, local: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        by_pressure = self._recipe.way == "pressure"
        at = self._table.pressure if by_pressure else self._table.height
        if by_pressure and self._recipe.in_sea:  # as a height, whose top level reaches the surface
            at, z, by_pressure = -at, -z, False
        if field.shape[1] == 1:
            zeros = np.zeros(len(at))
            values, status = interpolate(field, _NO_LEVELS, False, local, weights, zeros)
            level = interpolate(z, _NO_LEVELS, False, local, weights, zeros)[0][:, 0]
            reach = _SAME_LEVEL_LN_PA * level if by_pressure else _SAME_LEVEL_M
            return values, np.where(abs(at - level) > reach, BEYOND_LEVELS, status)
        if self._observer.skips_layers:
            absent = np.isnan(field)
            order = np.argsort(absent, axis=1, kind="stable")
            field, z = (
                np.take_along_axis(a, order, 1) for a in (field, np.where(absent, np.nan, z))
            )
        values, status = interpolate(field, z, by_pressure, local, weights, np.array(at))
        if len(again := np.flatnonzero(status == BEYOND_LEVELS)):
            main = np.where(weights[again] > _SLIGHT, weights[again], 0)
            values[again], status[again] = interpolate(
                field, z, by_pressure, local[again], main, at[again]
            )
        return values, status
