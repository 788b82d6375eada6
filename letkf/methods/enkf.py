"""The ensemble Kalman filter in which each member assimilates its own perturbed observations."""

from dataclasses import replace
from functools import partial

import numpy as np

from letkf.analysis.method import Method
from letkf.config.groups.cycle import Seed
from letkf.kernels.hashing import normal_draws
from letkf.kernels.perturbed import update_perturbed
from letkf.kernels.reach import Index
from letkf.randomness import stream_key
from letkf.solver.batches import Batch, for_each_batch
from letkf.solver.localization import only_sources
from letkf.solver.moments import member_moments
from letkf.solver.problem import Problem
from letkf.solver.relaxation import store_relaxed
from letkf.solver.routing import Route, positions_of

_LEAST_ERROR_IN_SPREADS = 1e-5  # its normal equations lose twice the digits that the LETKF does


class Enkf(Method):
    """The perturbations are centred, so the mean is that of the LETKF."""

    honours = frozenset(
        {
            "ensemble",
            "control",
            "time_slots",
            "time_localization",
            "inflation",
            "relaxation",
            "tapers",
        }
        | {"localization", "updates", "limit", "variable_inflation", "point_inflation"}
    )
    random: Seed

    def analyse(self, problem: Problem) -> None:
        own = problem.departures
        least = _LEAST_ERROR_IN_SPREADS**2 * member_moments(own.perturbations.T).variance
        own = replace(own, variance=np.maximum(own.variance, least))
        route = Route(problem.comm, own, problem.localization, positions_of(problem.blocks))
        stream = stream_key(self.random.seed, "perturbed observations", problem.occasion)
        noise = normal_draws(route.departures.key, stream, problem.members)
        noise -= member_moments(noise.T).mean[:, None]
        noise *= np.sqrt(route.departures.variance)[:, None]
        for block in problem.blocks:
            index = only_sources(route.index, block.sources)
            solve = partial(_solve, problem, index, route.departures.deviations, noise)
            for_each_batch(block, solve, problem.threads)


def _solve(
    problem: Problem, index: Index, deviations: np.ndarray, noise: np.ndarray, batch: Batch
) -> None:
    values = batch.take_values()
    points = (batch.positions, batch.vertical, batch.inflation)
    update_perturbed(index, deviations, noise, *points, problem.inflate_unobserved, values)
    store_relaxed(batch, values, problem)
