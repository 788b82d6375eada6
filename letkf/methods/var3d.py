"""3D-Var with the static covariance, matrix-free and parallel."""

import numpy as np

from letkf.analysis.method import Method
from letkf.kernels.static import multiply_covariance
from letkf.methods.covariance.full import FullCovariance
from letkf.methods.covariance.modelled import ModelledCovariance
from letkf.parallel.communicator import Communicator
from letkf.solver.batches import Batch, for_each_batch
from letkf.solver.departures import Departures
from letkf.solver.localization import Localization, Reach
from letkf.solver.minimiser import MinimiserKeys, minimise
from letkf.solver.problem import Notes, Problem
from letkf.solver.relaxation import add_increment
from letkf.solver.routing import Route, positions_of

_REACH_IN_LENGTHS = 7.5  # the correlation there is 6e-13


class SampledVar3d(FullCovariance):
    """With a covariance from an ensemble or a long run."""

    keys: MinimiserKeys

    def increment(self, departures: Departures, h: np.ndarray, notes: Notes) -> np.ndarray:
        cross = h @ self.carried["covariance"]
        multiply = (cross @ h.T).__matmul__
        weights = minimise(
            Communicator(), multiply, departures.departure, departures.variance, self.keys, notes
        )
        return weights @ cross


class Var3d(ModelledCovariance):
    """Each iteration routes one number per observation."""

    honours = frozenset({"tapers"})
    keys: MinimiserKeys

    def variant(self) -> type[Method] | None:
        return None if self.correlations.covariance == "model" else SampledVar3d

    def analyse(self, problem: Problem) -> None:
        covariance = self.covariance
        length, depth = covariance.lengths * _REACH_IN_LENGTHS
        reach = Reach(length, depth if np.isfinite(depth) else None, "boxcar")
        localization = Localization(self.domain.grid.geometry, [reach] * len(self.domain.sources))
        own = problem.departures.take(localization.order(problem.departures))
        stations = own.as_points()
        route = Route(problem.comm, own, localization, positions_of([*problem.blocks, stations]))
        shared = (route.index, covariance.of_departures(route.departures), covariance.lengths)
        here = Batch(stations, slice(0, len(own)), np.float64)
        traits = np.zeros((6, 1, here.width))
        traits[:, 0, : len(own)] = covariance.of_departures(own).T

        def multiply(vector: np.ndarray) -> np.ndarray:
            points = (here.positions, here.vertical, here.inflation, traits)
            return multiply_covariance(*shared, route.send(vector), *points)[0, : len(own)]

        weights = route.send(
            minimise(problem.comm, multiply, own.departure, own.variance, self.keys, problem.notes)
        )

        def solve(batch: Batch) -> None:
            points = (batch.positions, batch.vertical, batch.inflation, covariance.of_batch(batch))
            add_increment(batch, multiply_covariance(*shared, weights, *points))

        for block in problem.blocks:
            for_each_batch(block, solve, problem.threads)
