"""The Local Ensemble Transform Kalman Filter (Hunt, Kostelich and Szunyogh 2007)."""

from contextlib import AbstractContextManager, nullcontext
from functools import partial

import numpy as np

from letkf.analysis.method import Method
from letkf.config.settings import Settings
from letkf.grid.fields import Grid
from letkf.kernels.letkf import REPORT_FIELDS, transform_points
from letkf.kernels.members import apply_transforms, squared_sizes
from letkf.kernels.reach import Index
from letkf.solver.balance import balanced
from letkf.solver.batches import Batch, for_each_batch
from letkf.solver.localization import Localization, only_sources, source_reaches
from letkf.solver.problem import Block, Problem
from letkf.solver.quadrature import node_table
from letkf.solver.relaxation import store_relaxed
from letkf.solver.routing import Route, positions_of

_OUTPUTS = ("count", "signal", "weight_sum", "departure_sum", "spread_sum")
_INTERPOLATED_COLUMNS = 4096


class Letkf(Method):
    """R-localized transforms with the symmetric square root."""

    def __init__(self, settings: Settings, grid: Grid) -> None:
        super().__init__(settings, grid)
        self.localization = Localization(grid.geometry, source_reaches(settings))
        self._dtype = np.dtype("f4" if settings.analysis.precision == "single" else "f8")
        self._outputs = _OUTPUTS if settings.inflation.adaptive else _OUTPUTS[:2]

    def analyse(self, problem: Problem) -> None:
        for block in problem.blocks:
            block.outputs = {name: np.zeros(block.shape) for name in self._outputs}
        with self._balanced(problem) as blocks:
            route = Route(problem.comm, problem.departures, self.localization, positions_of(blocks))
            m = problem.members
            rows = route.departures.rows
            problem.routed = len(route.departures)
            shared = (
                self.errors.for_kernel(route.departures),
                rows.astype(self._dtype, copy=False),
                squared_sizes(rows, m),
                node_table(self._dtype.itemsize),
            )
            for block in blocks:
                index = only_sources(route.index, self.sources_allowed(block.names[0]))
                if block.coarse:
                    solve = partial(self._solve_coarsely, index, shared, m)
                    for_each_batch(block, solve, self.threads, "f8", _INTERPOLATED_COLUMNS)
                else:
                    solve = partial(self._solve, index, shared, m)
                    for_each_batch(block, solve, self.threads, self._dtype)

    def _balanced(self, problem: Problem) -> AbstractContextManager[list[Block]]:
        if problem.comm.size == 1 or self.settings.analysis.weight_stride > 1:
            return nullcontext(problem.blocks)
        return balanced(problem, self.localization)

    def _transform(
        self, index: Index, shared: tuple, m: int, batch: Batch, values: np.ndarray
    ) -> np.ndarray:
        report = np.empty((REPORT_FIELDS, *batch.vertical.shape), self._dtype)
        points = (batch.positions, batch.vertical, batch.inflation)
        transform_points(
            index, *shared, *points, self.settings.inflation.unobserved, values, m, report
        )
        return report

    def _solve(self, index: Index, shared: tuple, m: int, batch: Batch) -> None:
        if not batch.inflation.any():
            return
        values = batch.take_values()
        report = self._transform(index, shared, m, batch, values)
        store_relaxed(batch, values, m, self.settings.inflation)
        for name, array in zip(self._outputs, report, strict=False):
            batch.put_output(name, array)

    def _solve_coarsely(self, index: Index, shared: tuple, m: int, batch: Batch) -> None:
        """The transforms are the analysis of the identity at the coarse points."""
        coarse = batch.block.coarse
        assert coarse is not None
        needed, corners = np.unique(coarse.corners[batch.columns], return_inverse=True)
        weights, values = coarse.weights[batch.columns], batch.take_values()
        rows, inputs = values.shape[1], coarse.points.inputs
        for level in range(batch.block.shape[0]):
            at_level = {name: array[level : level + 1, needed] for name, array in inputs.items()}
            points = Block((), [], coarse.points.positions[needed], at_level)
            few = Batch(points, slice(0, len(needed)), self._dtype)
            identity = np.zeros((m, rows, 1, few.width), self._dtype)
            identity[range(m), range(m)] = 1
            report = self._transform(index, shared, m, few, identity)[:2, 0]
            transforms = np.ascontiguousarray(identity[:, :, 0].transpose(2, 0, 1), dtype="f8")
            blended = np.sum([report[:, corners[:, c]] * weights[:, c] for c in range(4)], axis=0)
            rho = batch.inflation[level, : batch.count]
            inflated = (rho != 1) & self.settings.inflation.unobserved
            wanted = (rho > 0) & ((blended[0] > 0) | inflated)
            part = np.ascontiguousarray(values[:, :, level])
            apply_transforms(transforms, np.where(wanted[:, None], corners, -1), weights, part, m)
            values[:, :, level] = part
            for name, array in zip(_OUTPUTS, blended, strict=False):
                batch.block.outputs[name][level, batch.columns] = array
        store_relaxed(batch, values, m, self.settings.inflation)
