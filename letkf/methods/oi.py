"""Optimal interpolation: each point solves for the observations selected near it."""

from dataclasses import replace
from functools import partial

import numpy as np

from letkf.analysis.method import Method
from letkf.config.groups.localization import CUTOFF_PER_SIGMA
from letkf.context.domain import Domain
from letkf.kernels.static import interpolate_optimally
from letkf.solver.batches import Batch, for_each_batch
from letkf.solver.blocks import ERROR_VARIANCE, OBSERVATION_COUNT
from letkf.solver.covariance import StaticCovariance
from letkf.solver.localization import Localization, Reach
from letkf.solver.problem import Problem
from letkf.solver.relaxation import add_increment
from letkf.solver.routing import Route, positions_of


class OptimalInterpolation(Method):
    """Also gives the analysis error variance."""

    def __init__(self, domain: Domain) -> None:
        super().__init__(domain)
        settings, grid = domain.settings, domain.grid
        analysis = settings.analysis
        self._covariance = StaticCovariance(settings, grid)
        length, depth = self._covariance.lengths * CUTOFF_PER_SIGMA
        radius = analysis.selection_radius or length
        depth = depth * radius / length if analysis.correlation_depth else None
        reach = Reach(radius, depth, "boxcar", analysis.selection_count, by_accuracy=True)
        self._localization = Localization(
            grid.geometry, [reach] * max(len(settings.observations), 1)
        )

    def analyse(self, problem: Problem) -> None:
        positions = positions_of(problem.blocks)
        route = Route(problem.comm, problem.departures, self._localization, positions)
        for block in problem.blocks:
            related = self._covariance.related(self._covariance.number[block.names[0]])
            assert route.departures.variable is not None
            allowed = np.array(
                block.sources or [True] * len(problem.localization.reaches), dtype=bool
            )
            wanted = np.isin(route.departures.variable, related) & allowed[route.departures.source]
            departures = route.departures.take(wanted)
            index = self._localization.index(departures)
            traits = self._covariance.of_departures(departures)
            # One limit for all sources, and accuracy relative to the background's.
            relative = replace(
                departures,
                source=np.zeros_like(departures.source),
                variance=departures.variance
                / np.maximum(self._covariance.variance(traits.T), 1e-300),
            )
            shared = (
                *(
                    index,
                    problem.correlations.for_kernel(departures),
                    self._localization.index(relative),
                ),
                *(traits, self._covariance.lengths, departures.departure.copy()),
            )
            block.make_room(OBSERVATION_COUNT, ERROR_VARIANCE)
            for_each_batch(
                block, partial(self._solve, shared), problem.threads, columns_at_a_time=4096
            )

    def _solve(self, shared: tuple, batch: Batch) -> None:
        traits = self._covariance.of_batch(batch)
        points = (batch.positions, batch.vertical, batch.inflation, traits)
        most = self.settings.analysis.selection_count
        increment, reduction, count = interpolate_optimally(*shared, *points, most)
        add_increment(batch, increment)
        batch.report(OBSERVATION_COUNT, count)
        batch.report(ERROR_VARIANCE, (self._covariance.variance(traits) - reduction).clip(0))
