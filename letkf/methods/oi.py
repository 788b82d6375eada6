"""Optimal interpolation: each point solves for the observations selected near it."""

from dataclasses import replace
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from letkf.analysis.method import Method
from letkf.config import doubts
from letkf.config.groups.localization import CUTOFF_PER_SIGMA
from letkf.config.keys import Keys
from letkf.kernels.static import interpolate_optimally
from letkf.methods.covariance.full import FullCovariance
from letkf.methods.covariance.modelled import ModelledCovariance
from letkf.methods.kalman import kalman_update
from letkf.solver.batches import Batch, for_each_batch
from letkf.solver.blocks import ERROR_VARIANCE, OBSERVATION_COUNT
from letkf.solver.departures import Departures
from letkf.solver.localization import Localization, Reach
from letkf.solver.problem import Notes, Problem
from letkf.solver.relaxation import add_increment
from letkf.solver.routing import Route, positions_of


class SelectionKeys(Keys, group="analysis"):
    selection_radius: Annotated[float | None, doubts.horizontal()] = Field(default=None, gt=0)
    """How far from a point its observations may lie. By default 3.65 L."""

    selection_count: int = Field(default=50, ge=1)
    """The most observations per point, the most accurate and nearest first."""


class SampledInterpolation(FullCovariance):
    """The Kalman gain of a sample covariance that stays fixed."""

    def increment(self, departures: Departures, h: np.ndarray, notes: Notes) -> np.ndarray:
        update = kalman_update(self.carried["covariance"], h, departures)
        self.error_variance = np.diag(update.covariance)
        return update.increment


class OptimalInterpolation(ModelledCovariance):
    """Also gives the analysis error variance."""

    honours = frozenset({"updates", "correlated_errors", "tapers"})
    keys: SelectionKeys

    def variant(self) -> type[Method] | None:
        return None if self.correlations.covariance == "model" else SampledInterpolation

    def start(self) -> None:
        super().start()
        length, depth = self.covariance.lengths * CUTOFF_PER_SIGMA
        radius = self.keys.selection_radius or length
        depth = depth * radius / length if self.correlations.correlation_depth else None
        reach = Reach(radius, depth, "boxcar", self.keys.selection_count, by_accuracy=True)
        self._localization = Localization(
            self.domain.grid.geometry, [reach] * max(len(self.domain.sources), 1)
        )

    def analyse(self, problem: Problem) -> None:
        positions = positions_of(problem.blocks)
        route = Route(problem.comm, problem.departures, self._localization, positions)
        for block in problem.blocks:
            related = self.covariance.related(self.covariance.number[block.names[0]])
            assert route.departures.variable is not None
            allowed = np.array(block.sources or [True] * len(self.domain.sources), dtype=bool)
            wanted = np.isin(route.departures.variable, related) & allowed[route.departures.source]
            departures = route.departures.take(wanted)
            index = self._localization.index(departures)
            traits = self.covariance.of_departures(departures)
            # One limit for all sources, and accuracy relative to the background's.
            relative = replace(
                departures,
                source=np.zeros_like(departures.source),
                variance=departures.variance
                / np.maximum(self.covariance.variance(traits.T), 1e-300),
            )
            shared = (
                *(
                    index,
                    problem.correlations.for_kernel(departures),
                    self._localization.index(relative),
                ),
                *(traits, self.covariance.lengths, departures.departure.copy()),
            )
            block.make_room(OBSERVATION_COUNT, ERROR_VARIANCE)
            for_each_batch(
                block, partial(self._solve, shared), problem.threads, columns_at_a_time=4096
            )

    def _solve(self, shared: tuple, batch: Batch) -> None:
        traits = self.covariance.of_batch(batch)
        points = (batch.positions, batch.vertical, batch.inflation, traits)
        most = self.keys.selection_count
        increment, reduction, count = interpolate_optimally(*shared, *points, most)
        add_increment(batch, increment)
        batch.report(OBSERVATION_COUNT, count)
        batch.report(ERROR_VARIANCE, (self.covariance.variance(traits) - reduction).clip(0))
