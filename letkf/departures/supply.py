"""Each cycle's observations: read or generated, screened, and placed on the ranks."""

import copy
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from letkf.context.domain import Domain
from letkf.context.memory import observation_bytes
from letkf.errors import InputError
from letkf.io.observations.sources import read_source, source_paths, source_readers
from letkf.limits import MOST_OBSERVATIONS, check_memory
from letkf.observations.boxes import drop_duplicates, merge
from letkf.observations.identity import content_keys
from letkf.observations.located import LocatedObservations
from letkf.observations.networks import network_table
from letkf.observations.operators import make_operator
from letkf.observations.screening import screen
from letkf.observations.table import Observations
from letkf.randomness import generator


class ObservationSupply:
    """`supplied` stands in for the sources' files: this rank's rows of each, already
    interpreted."""

    def __init__(self, domain: Domain, supplied: Sequence[Observations] | None = None) -> None:
        self._domain = domain
        self._settings = domain.settings
        self._supplied = supplied
        sources = self._settings.observations
        window_s = self._settings.cycle.window
        self._operators = [make_operator(source, self._settings, domain.grid) for source in sources]
        self._readers = [source_readers(self._settings, n) for n in range(len(sources))]
        self._times = [
            round(window_s / (s.interval or window_s)) if s.network else 1 for s in sources
        ]
        self.stops = math.lcm(self._settings.analysis.time_slots, *self._times)
        """At how many evenly spaced times of a window the forecast is looked at."""
        self._steady = all(s.network and "{" not in "".join(map(str, s.files)) for s in sources)
        self._kept: tuple[LocatedObservations, np.ndarray] | None = None
        self.paths_read: set[Path] = set()

    def window(self, time_s: float) -> tuple[float, float] | None:
        """The times (after, until) that an analysis takes; None where times are not checked."""
        cycle = self._settings.cycle
        if math.isnan(time_s) or not (self._settings.model or "window" in cycle.model_fields_set):
            return None
        until = time_s + cycle.window / self._settings.analysis.time_slots / 2
        return until - cycle.window, until

    def place(self, cycle: int, time_s: float) -> tuple[LocatedObservations, np.ndarray]:
        """The observations, and a key for the noise of each. A network's times are relative."""
        if self._kept is None or not self._steady:
            tables = [
                self._table(number, cycle, time_s)
                for number in range(len(self._settings.observations))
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
            keys = content_keys(located.table) if self._settings.twin else np.empty(0, np.uint64)
            if not self._steady:
                return located, keys
            self._kept = located, keys
        located = copy.copy(self._kept[0])
        located.table = located.table.with_own_fates()
        return located, self._kept[1]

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
        domain, source = self._domain, self._settings.observations[number]
        with domain.clock.phase("io" if source.files else "observe"), domain.comm.together():
            if self._supplied is not None:
                table = self._supplied[number]
            elif source.files:
                table = self._read(number, cycle, time_s)
            else:
                table = network_table(
                    source, domain.grid, generator(self._settings.cycle.seed, "network", number)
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
        table.time = -earlier * self._settings.cycle.window / times
        table.value[:] = 0
        return table

    def _read(self, number: int, cycle: int, time_s: float) -> Observations:
        domain, source = self._domain, self._settings.observations[number]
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
            self._readers[number],
            paths,
            domain.grid,
            time_s,
            domain.members,
            domain.warnings.add,
        )
