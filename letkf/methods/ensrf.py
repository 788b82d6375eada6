"""The serial ensemble square-root filter, localized in the gain."""

import numpy as np

from letkf.analysis.method import Method
from letkf.errors import InputError
from letkf.kernels.serial import pass_through_observations, update_serially
from letkf.solver.batches import Batch, for_each_batch
from letkf.solver.departures import Departures
from letkf.solver.localization import Localization
from letkf.solver.problem import Problem
from letkf.solver.relaxation import store_relaxed
from letkf.solver.routing import gather_everywhere

MOST_VALUES = 100_000_000
"""Observations × members: each depends on all before it, so every rank holds them all."""


def _serial_order(
    localization: Localization, departures: Departures, generated: np.ndarray
) -> np.ndarray:
    """The result depends on it, so it goes by what neither units nor rounding change.

    The sources that are `generated` cannot be written another way, and go by their content.
    """
    in_errors = departures.departure / np.sqrt(departures.variance)
    ties = np.column_stack([in_errors, departures.places[:, ::-1]]).round(4).T
    return localization.order(departures, *ties * ~generated[departures.source])


class Ensrf(Method):
    """Every rank makes the serial pass in observation space, then updates its own points."""

    honours = frozenset(
        {
            "ensemble",
            "control",
            "time_slots",
            "time_localization",
            "inflation",
            "relaxation",
            "tapers",
            "localization",
        }
    )

    def analyse(self, problem: Problem) -> None:
        m = problem.members
        count = int(problem.comm.sum(np.array([len(problem.departures)]))[0])
        if count * m > MOST_VALUES:
            raise InputError(
                f"analysis.method = 'ensrf' takes at most {MOST_VALUES:,} observations × members, "
                f"and this run has {count:,} × {m}. Thin the observations, or use 'letkf'."
            )
        localization = problem.localization
        departures = gather_everywhere(problem.comm, problem.departures)
        generated = np.array([source.generated for source in self.domain.sources], dtype=bool)
        departures = departures.take(_serial_order(localization, departures, generated))
        index, deviations = localization.index(departures), departures.deviations
        (rho,) = {block.inflation.item() for block in problem.blocks}
        gains = pass_through_observations(index, deviations, m, rho)

        def solve(batch: Batch) -> None:
            values = batch.take_values()
            points = (batch.positions, batch.vertical, batch.inflation)
            update_serially(
                index, deviations, gains, *points, problem.inflate_unobserved, values, m
            )
            store_relaxed(batch, values, problem)

        for block in problem.blocks:
            for_each_batch(block, solve, problem.threads)
