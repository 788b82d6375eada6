"""Each cycle's observations: read or generated, screened, and placed on the ranks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from letkf.context.domain import Domain
from letkf.context.memory import observation_bytes
from letkf.departures.keys import ObservingKeys
from letkf.errors import InputError
from letkf.io.observations.sources import read_source, source_paths
from letkf.limits import MOST_OBSERVATIONS, check_memory
from letkf.observations.boxes import drop_duplicates, merge
from letkf.observations.identity import content_keys
from letkf.observations.located import LocatedObservations
from letkf.observations.networks import network_table
from letkf.observations.operators import make_operator
from letkf.observations.screening import Period, screen
from letkf.observations.table import Observations
from letkf.randomness import generator
from letkf.records import changed


@dataclass(frozen=True)
class Supplied:
    """`noise_keys` (n,) fix the noise of simulated observations; empty without a nature run."""

    located: LocatedObservations
    noise_keys: np.ndarray


class ObservationSupply:
    """Gives each cycle its observations, on the ranks that can compute their H(x).

    `supplied` stands in for the sources' files: this rank's rows of each, already interpreted.
    """

    def __init__(
        self, domain: Domain, keys: ObservingKeys, supplied: Sequence[Observations] | None = None
    ) -> None:
        self._domain, self.keys, self._supplied = domain, keys, supplied
        sources, window_s = keys.sources, keys.window_s
        self._operators = [
            make_operator(s, domain.grid, keys.terrain, keys.folder) for s in sources
        ]
        self._times = [
            round(window_s / (s.interval or window_s)) if s.network else 1 for s in sources
        ]
        self.stops = math.lcm(self.keys.time_slots, *self._times)
        """At how many evenly spaced times of a window the forecast is looked at."""
        self.simulated = np.array([bool(source.network) for source in sources], dtype=bool)
        self.monitored = np.array([source.monitored for source in domain.sources], dtype=bool)
        """Both by source."""
        self._steady = all(s.network and "{" not in "".join(map(str, s.files)) for s in sources)
        self._kept: Supplied | None = None
        self.paths_read: set[Path] = set()

    def window(self, time_s: float) -> Period | None:
        """The times that an analysis takes; None where times are not checked."""
        if math.isnan(time_s) or not self.keys.checks_times:
            return None
        until = time_s + self.keys.window_s / self.keys.time_slots / 2
        return Period(until - self.keys.window_s, until)

    def for_cycle(self, cycle: int, time_s: float) -> Supplied:
        """A cycle's observations. A network's times are relative to the analysis."""
        if self._kept is None or not self._steady:
            tables = [
                self._table(number, cycle, time_s) for number in range(len(self.keys.sources))
            ]
            domain, table = self._domain, Observations.concatenate(tables)
            del tables
            self._check_size(len(table))
            located = LocatedObservations(
                domain.comm,
                table,
                domain.grid,
                domain.slabs,
                domain.locators,
                self._operators,
                spread=self._supplied is None,
            )
            keys = content_keys(located.table) if self.keys.simulates else np.empty(0, np.uint64)
            if not self._steady:
                return Supplied(located, keys)
            self._kept = Supplied(located, keys)
        located = changed(self._kept.located, table=self._kept.located.table.with_own_fates())
        return Supplied(located, self._kept.noise_keys)

    def _check_size(self, own: int) -> None:
        domain = self._domain
        count = int(domain.comm.sum(np.array([own]))[0])
        if count > MOST_OBSERVATIONS:
            raise InputError(
                f"A cycle has {count:,} observations, and the limit is {MOST_OBSERVATIONS:,}. Thin"
                " them."
            )
        share = count / domain.comm.size
        check_memory(
            observation_bytes(share, share, len(domain.trajectories)),
            f"Holding {count:,} observations",
            "Use more machines, or thin them.",
        )

    def _table(self, number: int, cycle: int, time_s: float) -> Observations:
        domain, source = self._domain, self.keys.sources[number]
        with domain.clock.phase("io" if source.files else "observe"), domain.comm.together():
            if self._supplied is not None:
                table = self._supplied[number]
            elif source.files:
                table = self._read(number, cycle, time_s)
            else:
                table = network_table(
                    source, domain.grid, generator(self.keys.seed, "network", number)
                )
                table.row = np.arange(len(table))
                table = table.take(domain.comm.share(len(table)))
            if source.network:
                table = self._at_each_time(table, self._times[number])
            table.source[:] = number
            screen(
                table,
                source,
                domain.grid.geometry.sphere,
                None if source.network else self.window(time_s),
            )
        if source.drop_duplicates:
            drop_duplicates(domain.comm, table, np.flatnonzero(table.usable))
        if source.superob_distance:
            merge(
                domain.comm,
                table,
                np.flatnonzero(table.usable),
                domain.grid,
                source.superob_distance,
                source.box_depth,
            )
        return table

    def _at_each_time(self, table: Observations, times: int) -> Observations:
        table = table.take(np.arange(len(table)).repeat(times))
        earlier = np.arange(len(table)) % times
        table.row = table.row * times + earlier
        table.time = -earlier * self.keys.window_s / times
        table.value[:] = 0
        return table

    def _read(self, number: int, cycle: int, time_s: float) -> Observations:
        domain, source = self._domain, self.keys.sources[number]
        if math.isnan(time_s) and "{time" in "".join(map(str, source.files)):
            raise InputError(
                "observations.files has {time}, but the ensemble's time is unknown. Set"
                " cycle.start."
            )
        paths, unmatched = source_paths(source, time_s, cycle)
        for pattern in unmatched:
            if source.if_missing == "stop":
                raise InputError(
                    f"observations.files: no file matches {pattern}. Paths are relative to the "
                    "namelist's folder; if_missing = 'warn' goes on without it."
                )
            domain.warnings.add(f"No file matches {pattern}; going on without it.")
        self.paths_read.update(paths)
        return read_source(
            domain.comm,
            source,
            self.keys.readers[number],
            paths,
            domain.grid,
            time_s,
            domain.members,
            domain.warnings.add,
        )
