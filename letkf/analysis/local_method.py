"""A base for ensemble methods that analyse one point at a time."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from letkf.analysis.method import Method
from letkf.errors import RunError
from letkf.kernels.neighbours import weights_in_reach
from letkf.kernels.reach import Index
from letkf.kernels.simd import VECTOR_BYTES
from letkf.solver.batches import Batch, for_each_batch
from letkf.solver.blocks import OBSERVATION_COUNT
from letkf.solver.departures import Departures
from letkf.solver.localization import only_sources
from letkf.solver.moments import member_moments
from letkf.solver.problem import Problem
from letkf.solver.relaxation import store_relaxed
from letkf.solver.routing import Route, positions_of


@dataclass(frozen=True)
class Point:
    """One point's m members, and the p observations in its reach, in an order that no rank count
    changes. The inflation has been applied to `background` and `perturbations`."""

    background: np.ndarray  # (m, variables); all NaN for a variable that is masked here
    perturbations: np.ndarray  # (p, m): each member's H(x) minus their mean
    departure: np.ndarray  # (p,): the observation minus the mean of H(x)
    error_variance: np.ndarray  # (p,)
    weight: np.ndarray  # (p,): of the localization, above 0 and at most 1


class LocalMethod(Method):
    """Write `update`. Routing, localization, inflation, relaxation and tapers are done for you."""

    required_hooks = ("update",)
    honours = frozenset(
        {"ensemble", "time_slots", "localization", "time_localization", "updates", "limit"}
        | {"inflation", "variable_inflation", "point_inflation", "relaxation", "tapers", "routing"}
    )

    def update(self, point: Point) -> np.ndarray:
        """The analysis (m, variables) at a point that has at least one observation in reach."""
        raise NotImplementedError

    def analyse(self, problem: Problem) -> None:
        route = Route(
            problem.comm, problem.departures, problem.localization, positions_of(problem.blocks)
        )
        problem.notes.routed = len(route.departures)
        for block in problem.blocks:
            block.make_room(OBSERVATION_COUNT)
            solve = partial(
                self._solve, problem, only_sources(route.index, block.sources), route.departures
            )
            for_each_batch(block, solve, problem.threads, columns_at_a_time=VECTOR_BYTES // 8)

    def _solve(self, problem: Problem, index: Index, departures: Departures, batch: Batch) -> None:
        values, counts = batch.take_values(), np.zeros_like(batch.inflation)
        for level, inflation in enumerate(batch.inflation):
            rows, weights = weights_in_reach(
                index, batch.positions, batch.vertical, batch.inflation, level
            )
            for column in np.flatnonzero(inflation):
                reached = weights[:, column] > 0
                counts[level, column] = np.count_nonzero(reached)
                if counts[level, column] or problem.inflate_unobserved:
                    members = values[:, : problem.members, level, column].T
                    near = departures.take(rows[reached])
                    members[...] = self._at_point(
                        members.copy(), inflation[column], near, weights[reached, column]
                    )
        store_relaxed(batch, values, problem)
        batch.report(OBSERVATION_COUNT, counts)

    def _at_point(
        self, members: np.ndarray, rho: float, near: Departures, weight: np.ndarray
    ) -> np.ndarray:
        if rho != 1:
            members += (np.sqrt(rho) - 1) * (members - member_moments(members).mean)
        if not len(near):
            return members
        perturbations = np.sqrt(rho) * near.perturbations
        analysis = self.update(
            Point(members, perturbations, near.departure.copy(), near.variance, weight)
        )
        if np.shape(analysis) != members.shape:
            raise RunError(
                f"`update` of {self.name} returned the shape {np.shape(analysis)}. It must be"
                f" {members.shape}, as point.background is."
            )
        return analysis
