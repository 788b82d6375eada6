"""The ensemble Kalman filter in which each member assimilates its own perturbed observations."""

from functools import partial

import numpy as np

from letkf.analysis.method import Method
from letkf.kernels.hashing import normal_draws
from letkf.kernels.perturbed import update_perturbed
from letkf.kernels.reach import Index
from letkf.randomness import stream_key
from letkf.solver.batches import Batch, for_each_batch
from letkf.solver.localization import Localization, only_sources, source_reaches
from letkf.solver.problem import Problem
from letkf.solver.relaxation import member_moments, store_relaxed
from letkf.solver.routing import Route, positions_of


class Enkf(Method):
    """The perturbations are centred, so the mean is that of the LETKF."""

    def analyse(self, problem: Problem) -> None:
        localization = Localization(self.grid.geometry, source_reaches(self.settings))
        route = Route(problem.comm, problem.departures, localization, positions_of(problem.blocks))
        stream = stream_key(self.settings.cycle.seed, "perturbed observations", problem.cycle)
        noise = normal_draws(route.departures.key, stream, problem.members)
        noise -= member_moments(noise.T)[0][:, None]
        noise *= np.sqrt(route.departures.variance)[:, None]
        for block in problem.blocks:
            index = only_sources(route.index, self.sources_allowed(block.names[0]))
            solve = partial(self._solve, index, route.departures.rows, noise)
            for_each_batch(block, solve, self.threads)

    def _solve(self, index: Index, rows: np.ndarray, noise: np.ndarray, batch: Batch) -> None:
        values, inflation = batch.take_values(), self.settings.inflation
        points = (batch.positions, batch.vertical, batch.inflation)
        update_perturbed(index, rows, noise, *points, inflation.unobserved, values)
        store_relaxed(batch, values, noise.shape[1], inflation)
