"""One cycle's observations beside the background, and the departures that a method takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from letkf.context.domain import Domain
from letkf.departures.long_files import TimeSpan
from letkf.io.observations.sources import Measure
from letkf.kernels.members import departure_rows
from letkf.observations.fates import Fate
from letkf.observations.identity import hash_numbers
from letkf.observations.located import LocatedObservations
from letkf.observations.screening import Period
from letkf.observations.table import Observations
from letkf.observations.vertical import VerticalPlaces
from letkf.records import changed
from letkf.solver.departures import CovarianceTerms, Departures
from letkf.solver.moments import Moments, hx_moments

_IN_THE_KEY = ("variable", "matrix_index", "time_slot")
LEAST_ERROR_IN_SPREADS = 1e-9


@dataclass(frozen=True)
class Comparison:
    """This rank's n observations of one cycle. Each array has them on its first axis."""

    domain: Domain
    cycle: int
    time_s: float  # of the analysis, in the run's calendar
    occasion: int  # what the cycle's random streams are keyed by
    window: Period | None  # None where times are not checked
    located: LocatedObservations
    vertical: VerticalPlaces
    measures: Sequence[Measure | None]  # what the values of each of `located.kinds` are in
    monitored: np.ndarray
    time_slot: np.ndarray  # from 0
    time_taper: np.ndarray
    hx: np.ndarray  # (n, trajectories); NaN until the forecast has been observed
    background: Moments  # of H(x); without an ensemble, the variance is that of the method's B
    long_sources: Mapping[int, TimeSpan]  # those whose files hold many windows
    after_the_run: np.ndarray  # a mask of the rows that a longer run would count in later cycles
    terms: CovarianceTerms = field(default_factory=CovarianceTerms)
    remarks: dict[str, np.ndarray] = field(default_factory=dict)  # further columns of the feedback

    @property
    def table(self) -> Observations:
        """The observations, whose fates the checks fill in."""
        return self.located.table

    def summarised(self) -> Self:
        """With the moments of the present H(x). Rows in which it is not finite are rejected."""
        domain, table = self.domain, self.table
        background = hx_moments(self.hx, domain.members)
        total = background.variance + self.hx[:, domain.updated - 1] + table.value
        table.reject(~np.isfinite(total), Fate.OPERATOR_FAILED)
        return changed(self, background=background)

    def with_variance(self, variance: np.ndarray) -> Self:
        """With another background error variance (n,) than the members'."""
        return changed(self, background=Moments(self.background.mean, variance))

    def places(self, rows: np.ndarray) -> np.ndarray:
        """The embedded and the vertical positions (rows, 4) of some rows."""
        grid, table = self.domain.grid, self.table
        places = np.empty((len(rows), 4))
        places[:, :3] = grid.geometry.embed(table.x[rows], table.y[rows])
        places[:, 3] = self.vertical.position[rows]
        return places

    def departures(self, rows: np.ndarray) -> Departures:
        """The chosen rows as a method takes them. Their keys come from numbers, not from labels."""
        table, m, places = self.table, self.domain.members, self.places(rows)
        deviations = self.domain.empty((len(rows), self.domain.updated + 1), np.float64)
        departure_rows(self.hx, m, self.background.mean, table.value, rows, deviations)
        # Beyond this an error changes no digit of the analysis, but rounding would be amplified.
        least = LEAST_ERROR_IN_SPREADS**2 * self.background.variance[rows]
        variance, taper = np.fmax(table.error_std[rows] ** 2, least), self.time_taper[rows]
        terms = {name: c[rows] for name, c in vars(self.terms).items() if c is not None}
        labels = [terms[name] for name in _IN_THE_KEY if name in terms]
        key = hash_numbers(places, variance, taper, deviations, *labels)
        source = table.source[rows]
        return Departures(places, source, key, variance, deviations, taper, m, **terms)
