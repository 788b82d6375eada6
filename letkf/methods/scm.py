"""Successive corrections (Cressman 1959, Barnes 1964): weights by distance alone."""

from functools import partial
from typing import Annotated, Literal

import numpy as np
from pydantic import PositiveFloat

from letkf.analysis.cycle import Cycle
from letkf.config import doubts
from letkf.config.base import Many
from letkf.config.groups.localization import VerticalScale
from letkf.config.keys import Keys
from letkf.departures.comparison import Comparison
from letkf.errors import InputError
from letkf.kernels.neighbours import weighted_sums
from letkf.kernels.reach import Index
from letkf.methods.covariance.modelled import GivenErrors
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


class PassKeys(Keys, group="analysis"):
    scm_radii: Annotated[Many[PositiveFloat], doubts.horizontal()] = ()
    """The radius of each pass."""

    scm_weights: Literal["cressman", "barnes"] = "cressman"
    """(R² − r²)/(R² + r²), or a Gaussian with R = 3.65 sigma."""


class SuccessiveCorrections(GivenErrors):
    """Each pass adds the weighted mean of what the earlier ones left of a variable's departures."""

    honours = frozenset({"tapers"})
    assumes_background_error = False  # `background_std` serves only the gross check
    keys: PassKeys
    vertical: VerticalScale

    @property
    def has_own_vertical_scale(self) -> bool:
        return bool(self.vertical.cutoff("vertical"))

    def start(self) -> None:
        if not self.keys.scm_radii:
            raise InputError("analysis.method = 'scm' needs analysis.scm_radii.")
        super().start()

    def describe(self, cycle: Cycle) -> Comparison:
        comparison = self.errors.at_observations(cycle.state, cycle.comparison)
        std, members = comparison.terms.background_std, comparison.background.variance
        assert std is not None
        return comparison.with_variance(np.where(comparison.table.usable, std**2, members))

    def analyse(self, problem: Problem) -> None:
        grid, own = self.domain.grid, problem.departures
        function = "cressman" if self.keys.scm_weights == "cressman" else "gaussian"
        left, stations = own.departure.copy(), own.as_points()
        here = Batch(stations, slice(0, len(own)), np.float64)
        for radius in self.keys.scm_radii:
            reach = Reach(radius, self.vertical.cutoff("vertical"), function)
            localization = Localization(grid.geometry, [reach] * len(self.domain.sources))
            route = Route(
                problem.comm, own, localization, positions_of([*problem.blocks, stations])
            )
            arrived = route.send(left)
            for number, name in enumerate(grid.fields):
                counted = route.departures.variable == number
                terms = np.column_stack([arrived * counted, counted])
                for block in (block for block in problem.blocks if block.names == (name,)):
                    for_each_batch(block, partial(_correct, route.index, terms), problem.threads)
                left -= (own.variable == number) * _correction(route.index, terms, here)[
                    0, : len(own)
                ]
