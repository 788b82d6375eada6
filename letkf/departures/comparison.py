"""One cycle's observations beside the ensemble: H(x), and the departures that a method takes."""

import numpy as np

from letkf.context.domain import Domain
from letkf.departures.supply import ObservationSupply
from letkf.errors import InputError
from letkf.kernels.hashing import normal_draws
from letkf.kernels.members import departure_rows, row_moments
from letkf.observations.fates import Fate
from letkf.observations.identity import hash_numbers
from letkf.parallel.slabs import State
from letkf.randomness import stream_key
from letkf.solver.departures import CovarianceTerms, Departures


class Comparison:
    """`before` and `after` are the mean and variance (2, n) of H(x) for background and analysis."""

    def __init__(
        self, domain: Domain, supply: ObservationSupply, cycle: int, time_s: float
    ) -> None:
        self._domain, self.cycle, self.time_s = domain, cycle, time_s
        self.located, self._noise_keys = supply.place(cycle, time_s)
        self.table = table = self.located.table
        self.window, self.stops = supply.window(time_s), supply.stops
        settings, sources = domain.settings, domain.settings.observations
        self._simulated = np.array([bool(s.network) for s in sources], dtype=bool)[table.source]
        self.monitored = np.array([s.use == "monitor" for s in sources], dtype=bool)[table.source]
        self.offset_s = np.where(self._simulated, table.time, table.time - time_s)
        table.time = np.where(self._simulated, table.time + time_s, table.time)
        self.time_slot = np.zeros(len(table), dtype=np.int64)
        if self.stops > 1:
            slots = settings.analysis.time_slots
            elapsed = np.nan_to_num(self.offset_s) / settings.cycle.window + 1
            self.time_slot = (
                (np.ceil(elapsed * slots - 0.5 - 1e-9) - 1).clip(0, slots - 1).astype(np.int64)
            )
            self._model_stop = (self.time_slot + 1) * (self.stops // slots) - 1
            self._nature_stop = np.where(self._simulated, np.rint(elapsed * self.stops) - 1, -1)
        self.hx = np.full((len(table), len(domain.trajectories)), np.nan)
        self.before = self.after = np.full((2, len(table)), np.nan)
        self.terms = CovarianceTerms()
        if table.hx.shape[1]:
            self._take_given()

    def _take_given(self) -> None:
        given, domain = self.located.given, self._domain
        if given.any():
            if domain.updated > domain.members or domain.settings.analysis.dense:
                raise InputError(
                    "A control member, and the methods with a full covariance, cannot use the H(x)"
                    " in the observation files. Set use_hx = .false. in &observations."
                )
            self.hx[given, : domain.members] = self.table.hx[given]
        self.table.hx = np.empty((len(self.table), 0))

    def look_at(self, state: State, stop: int) -> None:
        """Take H(x) for the observations that belong to one stop of the forecast."""
        if self.stops == 1:
            self.located.evaluate(state, self.hx)
            return
        now = np.full_like(self.hx, np.nan)
        by_model = self._model_stop == stop
        by_nature = self._nature_stop == stop
        self.located.evaluate(state, now, by_model | by_nature)
        by_model &= ~self.located.given
        updated = self._domain.updated
        self.hx[by_model, :updated] = now[by_model, :updated]
        self.hx[by_nature, updated:] = now[by_nature, updated:]

    def conclude(self) -> None:
        """After the last stop: draw the simulated values, and summarise H(x)."""
        domain, table = self._domain, self.table
        if domain.settings.twin:
            noise = normal_draws(
                self._noise_keys, stream_key(domain.settings.cycle.seed, "noise", self.cycle), 1
            )[:, 0]
            std = table.error_std.copy()
            for kind, (number, name) in enumerate(self.located.kinds):
                source = domain.settings.observations[number]
                if (true_std := source.of_variable("true_error_std", name)) is not None:
                    std[self.located.kind == kind] = true_std
            truth = self.hx[:, domain.updated]  # the nature run is the next row
            table.value = np.where(self._simulated, truth + std * noise, table.value)
        self.before = row_moments(self.hx, domain.members)
        total = self.before[1] + self.hx[:, domain.updated - 1] + table.value
        table.reject(~np.isfinite(total), Fate.OPERATOR_FAILED)

    def places(self, rows: np.ndarray) -> np.ndarray:
        """The embedded and the vertical positions (n, 4) of some rows."""
        grid = self._domain.grid
        table = self.table
        places = np.empty((len(rows), 4))
        places[:, :3] = grid.geometry.embed(table.x[rows], table.y[rows])
        places[:, 3] = grid.scaled(table.vertical(grid.vertical)[rows])
        return places

    def departures(self, rows: np.ndarray) -> Departures:
        """The chosen rows as a method takes them. Their keys come from numbers, not from labels."""
        domain, table = self._domain, self.table
        m, places = domain.members, self.places(rows)
        columns = departure_rows(
            self.hx, m, domain.updated - m + 1, self.before[0], table.value, rows
        )
        variance, taper = table.error_std[rows] ** 2, np.ones(len(rows))
        if sigma_s := domain.settings.localization.time_sigma:
            taper = np.exp(-0.5 * (np.nan_to_num(self.offset_s[rows]) / sigma_s) ** 2)
        terms = self.terms.take(rows)
        labels = (terms.variable, terms.matrix_index, terms.time_slot)
        key = hash_numbers(places, variance, taper, columns, *(c for c in labels if c is not None))
        source = table.source[rows]
        return Departures(places, source, key, variance, columns, taper, m, **vars(terms))
