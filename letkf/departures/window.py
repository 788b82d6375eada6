"""H(x) through one window, taken each time that the forecast stops."""

import numpy as np
from scipy.special import ndtr

from letkf.context.domain import Domain
from letkf.departures.comparison import Comparison
from letkf.departures.supply import ObservationSupply
from letkf.errors import InputError
from letkf.io.observations.sources import observed_measure
from letkf.kernels.hashing import normal_draws
from letkf.observations.screening import screen_range
from letkf.observations.vertical import vertical_places
from letkf.parallel.slabs import State
from letkf.randomness import stream_key
from letkf.records import changed
from letkf.solver.moments import Moments


class ObservationWindow:
    """Fills `comparison.hx`. The members are observed at the end of an observation's time slot,
    and the nature run at the observation's own time."""

    def __init__(
        self, domain: Domain, supply: ObservationSupply, cycle: int, time_s: float, occasion: int
    ) -> None:
        self._domain, self._supply, self._keys, self._stops = (
            domain,
            supply,
            supply.keys,
            supply.stops,
        )
        self._cycle, self._time_s, self._occasion = cycle, time_s, occasion
        self._tables = supply.read(cycle, time_s)
        self._comparison: Comparison | None = None
        if not supply.merges:  # so that a fault in the files shows before the forecast is made
            self.open()

    def open(self, state: State | None = None) -> Comparison:
        """The observations on their ranks, without H(x). Merging them goes by the first `state`."""
        if self._comparison is None:
            self._comparison = self._placed(state)
            if self._comparison.table.hx.shape[1]:
                self._take_given(self._comparison)
        return self._comparison

    def _placed(self, state: State | None) -> Comparison:
        domain, supply, keys, time_s = self._domain, self._supply, self._keys, self._time_s
        supplied = supply.placed(self._tables, time_s, state)
        table, self._noise_keys = supplied.located.table, supplied.noise_keys
        self._simulated = supply.simulated[table.source]
        if self._stops > 1 or keys.time_sigma_s:
            offset_s = supply.offsets_s(table, time_s)
        real_s = domain.calendar.to_real(time_s)
        table.time = np.where(self._simulated, table.time + real_s, table.time)
        time_slot, time_taper = np.zeros(len(table), dtype=np.int64), np.ones(len(table))
        if self._stops > 1:
            time_slot, elapsed = supply.time_slots(offset_s), offset_s / keys.window_s + 1
            self._model_stop = (time_slot + 1) * (self._stops // keys.time_slots) - 1
            self._nature_stop = np.where(self._simulated, np.rint(elapsed * self._stops) - 1, -1)
        if keys.time_sigma_s:
            time_taper = np.exp(-0.5 * (offset_s / keys.time_sigma_s) ** 2)
        unknown = np.full(len(table), np.nan)
        hx = domain.empty((len(table), len(domain.trajectories)), np.float64)
        hx[...] = np.nan
        return Comparison(
            domain,
            self._cycle,
            time_s,
            self._occasion,
            supply.window(time_s),
            supplied.located,
            supplied.vertical,
            [observed_measure(keys.sources[n], v, domain.grid) for n, v in supplied.located.kinds],
            monitored=supply.monitored[table.source] | table.evaluate_only,
            time_slot=time_slot,
            time_taper=time_taper,
            hx=hx,
            background=Moments(unknown, unknown),
            long_sources=dict(supply.long_sources),
            after_the_run=supply.after_the_run(table, self._cycle),
        )

    def _take_given(self, comparison: Comparison) -> None:
        domain, table, given = self._domain, comparison.table, comparison.located.given
        if given.any():
            if domain.updated > domain.members or not self._keys.takes_given_hx:
                raise InputError(
                    "A control member, and the methods with a full covariance, cannot use the H(x)"
                    " in the observation files. Set use_hx = .false. in &observations."
                )
            comparison.hx[given, : domain.members] = table.hx[given]
        table.hx = np.empty((len(table), 0))

    def look_at(self, state: State, stop: int) -> None:
        """Take H(x) for the observations that belong to one stop of the forecast."""
        comparison = self.open(state)
        located, hx = comparison.located, comparison.hx
        if self._stops == 1:
            located.evaluate(state, hx)
            return
        now = np.full_like(hx, np.nan)
        by_model = self._model_stop == stop
        by_nature = self._nature_stop == stop
        located.evaluate(state, now, by_model | by_nature)
        by_model &= ~located.given
        updated = self._domain.updated
        hx[by_model, :updated] = now[by_model, :updated]
        hx[by_nature, updated:] = now[by_nature, updated:]

    def _spoil(
        self, comparison: Comparison, number: int, truth: np.ndarray, noise: np.ndarray
    ) -> None:
        """Give a simulated source its bias and its outliers."""
        table, source = comparison.table, self._keys.sources[number]
        if source.true_bias or source.true_bias_slope:
            rows = table.source == number
            table.value[rows] += source.true_bias + source.true_bias_slope * truth[rows]
        if source.outlier_share:
            stream = stream_key(self._keys.seed, "outliers", comparison.occasion)
            chance = ndtr(normal_draws(self._noise_keys, stream, 1).ravel())
            rows = (table.source == number) & (chance < source.outlier_share)
            table.value[rows] += (source.outlier_scale - 1) * noise[rows]

    def close(self) -> Comparison:
        """After the last stop: draw the simulated values, and summarise H(x)."""
        comparison, keys = self.open(), self._keys
        if keys.simulates:
            table, located = comparison.table, comparison.located
            stream = stream_key(keys.seed, "noise", comparison.occasion)
            noise = normal_draws(self._noise_keys, stream, 1).ravel()
            std = table.error_std
            for kind, (number, name) in enumerate(located.kinds):
                true_std = keys.sources[number].of_variable("true_error_std", name)
                if true_std is not None:
                    std = np.where(located.kind == kind, true_std, std)
            truth = comparison.hx[:, self._domain.beside_members["nature"]]
            table.value = np.where(self._simulated, truth + std * noise, table.value)
            for number, source in enumerate(keys.sources):
                if source.network:
                    self._spoil(comparison, number, truth, std * noise)
                if source.network and (source.valid_min or source.valid_max):
                    screen_range(table, source, table.source == number)
        if comparison.located.derives:
            places = vertical_places(comparison.located, self._domain.grid, keys.surface_position)
            comparison = changed(comparison, vertical=places)
        return comparison.summarised()
