"""Successive corrections (Cressman 1959, Barnes 1964): weights by distance alone."""

from functools import partial

import numpy as np

from letkf.analysis.method import Method
from letkf.kernels.neighbours import weighted_sums
from letkf.kernels.reach import Index
from letkf.solver.batches import Batch, for_each_batch
from letkf.solver.localization import Localization, Reach
from letkf.solver.problem import Problem
from letkf.solver.relaxation import add_increment
from letkf.solver.routing import Route, positions_of


def _correction(index: Index, terms: np.ndarray, batch: Batch) -> np.ndarray:
    total, weight = weighted_sums(index, terms, batch.positions, batch.vertical, batch.inflation)
    return np.divide(total, weight, out=np.zeros_like(total), where=weight > 0)


def _correct(index: Index, terms: np.ndarray, batch: Batch) -> None:
    add_increment(batch, _correction(index, terms, batch))


class SuccessiveCorrections(Method):
    """Each pass adds the weighted mean of what the earlier ones left of a variable's departures."""

    def analyse(self, problem: Problem) -> None:
        analysis, own = self.settings.analysis, problem.departures
        function = "cressman" if analysis.scm_weights == "cressman" else "gaussian"
        left, stations = own.departure.copy(), own.as_points()
        here = Batch(stations, slice(0, len(own)), np.float64)
        for radius in analysis.scm_radii:
            reach = Reach(radius, self.settings.localization.cutoff("vertical"), function)
            localization = Localization(
                self.grid.geometry, [reach] * len(self.settings.observations)
            )
            route = Route(
                problem.comm, own, localization, positions_of([*problem.blocks, stations])
            )
            arrived = route.send(left)
            for number, name in enumerate(self.grid.fields):
                counted = route.departures.variable == number
                terms = np.column_stack([arrived * counted, counted])
                for block in (block for block in problem.blocks if block.names == (name,)):
                    for_each_batch(block, partial(_correct, route.index, terms), problem.threads)
                left -= (own.variable == number) * _correction(route.index, terms, here)[
                    0, : len(own)
                ]
