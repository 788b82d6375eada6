"""Each cycle's observations: read or generated, screened, and placed on the ranks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from letkf.config.groups.observations import WithheldSource
from letkf.context.domain import Domain
from letkf.context.memory import observation_bytes
from letkf.departures.choices import Chooser
from letkf.departures.keys import ObservingKeys
from letkf.departures.long_files import Sharing, TimeSpan
from letkf.errors import InputError
from letkf.io.ensembles.assembly.members import any_member
from letkf.io.observations.reading import SourceReading, source_patterns
from letkf.io.observations.untimed import Timing
from letkf.io.patterns import natural_paths
from letkf.limits import MOST_OBSERVATIONS, check_memory
from letkf.observations.boxes import drop_duplicates, layers, merge
from letkf.observations.fates import Fate
from letkf.observations.identity import content_keys
from letkf.observations.located import LocatedObservations
from letkf.observations.networks import network_table
from letkf.observations.operators import make_operator
from letkf.observations.placement import Choices
from letkf.observations.screening import Period, screen, screen_stations
from letkf.observations.table import Observations
from letkf.observations.vertical import VerticalPlaces, vertical_places
from letkf.observations.withholding import is_withheld, stations_found
from letkf.parallel.slabs import State
from letkf.randomness import generator
from letkf.records import changed


@dataclass(frozen=True)
class Supplied:
    """`noise_keys` (n,) fix the noise of simulated observations; empty without a nature run."""

    located: LocatedObservations
    noise_keys: np.ndarray
    vertical: VerticalPlaces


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
        self.merges = any(source.superob_distance for source in sources)
        self._steady = not self.merges and all(
            source.network and "{" not in "".join(map(str, source.files)) for source in sources
        )
        self._kept: Supplied | None = None
        self._chooser = Chooser(domain, keys, domain.layout.planner) if domain.layout else None
        self._choices: Choices = {}
        self.paths_read: set[Path] = set()
        self._sharing: dict[int, Sharing] = {}
        self.long_sources: dict[int, TimeSpan] = {}
        """Those whose files in this cycle hold many windows, with their first and last times."""

    def window(self, time_s: float) -> Period | None:
        """The times that an analysis takes; None where times are not checked."""
        if math.isnan(time_s) or not self.keys.checks_times:
            return None
        until = time_s + self.keys.window_s / self.keys.time_slots / 2
        return Period(until - self.keys.window_s, until)

    def offsets_s(self, table: Observations, time_s: float) -> np.ndarray:
        """Each row's time after the analysis; 0 where either is unknown."""
        own_s = self._domain.calendar.from_real(table.time)
        return np.nan_to_num(np.where(self.simulated[table.source], table.time, own_s - time_s))

    def time_slots(self, offsets_s: np.ndarray) -> np.ndarray:
        """The slot whose end is nearest to each time, from 0."""
        slots = self.keys.time_slots
        nearest = np.ceil((offsets_s / self.keys.window_s + 1) * slots - 0.5 - 1e-9) - 1
        return nearest.clip(0, slots - 1).astype(np.int64)

    def read(self, cycle: int, time_s: float) -> list[Observations]:
        """A table for each source. A network's times are relative to the analysis."""
        numbers = range(len(self.keys.sources) if self._kept is None else 0)
        tables = [self._table(number, cycle, time_s) for number in numbers]
        if tables and self._chooser:
            self._choices = self._chooser.choose(tables, cycle)
        return tables

    def after_the_run(self, table: Observations, cycle: int) -> np.ndarray:
        """A mask of the rows that the last cycle lists only because no cycle follows it."""
        mask = np.zeros(len(table), dtype=bool)
        for number, sharing in self._sharing.items() if cycle == self.keys.cycles else ():
            rows = table.source == number
            own = table.take(rows)
            mask[rows] = sharing.waiting(own, self._domain.calendar.from_real(own.time))
        return mask

    def placed(self, tables: list[Observations], time_s: float, state: State | None) -> Supplied:
        """Take over what `read` gave. `state`, if there is one, tells which rows may be merged."""
        if self._kept is None:
            for number, source in enumerate(self.keys.sources):
                if source.superob_distance:
                    tables[number] = self._merged(tables[number], number, time_s, state)
            table = Observations.concatenate(tables)
            tables.clear()
            self._check_size(len(table))
            located = self._located(table)
            for mesh, description in self._domain.locators.descriptions():
                names = (f.name for f in self._domain.grid.held.values() if f.mesh is mesh)
                name = next(names, "the cells' centres")
                self._domain.inferences.add(f"Interpolation on the grid of {name}: {description}.")
            keys = content_keys(located.table) if self.keys.simulates else np.empty(0, np.uint64)
            vertical = vertical_places(located, self._domain.grid, self.keys.surface_position)
            if not self._steady:
                return Supplied(located, keys, vertical)
            self._kept = Supplied(located, keys, vertical)
        located = changed(self._kept.located, table=self._kept.located.table.with_own_fates())
        return changed(self._kept, located=located)

    def _located(self, table: Observations) -> LocatedObservations:
        domain = self._domain
        return LocatedObservations(
            domain.comm,
            table,
            domain.grid,
            domain.slabs,
            domain.locators,
            self._operators,
            spread=self._supplied is None,
            choices=self._choices,
            members=domain.members,
        )

    def _merged(
        self, table: Observations, number: int, time_s: float, state: State | None
    ) -> Observations:
        """Only rows that would be used by themselves go into a super-observation."""
        domain, source = self._domain, self.keys.sources[number]
        assert source.superob_distance is not None
        located = self._located(table)
        table, level = located.table, vertical_places(located, domain.grid, None).level
        if state is not None:
            self._try(located, state)
        slots = self.time_slots(self.offsets_s(table, time_s))
        rows = np.flatnonzero(table.usable)
        own = {name: getattr(table, name).copy() for name in ("x", "y", "pressure", "height")}
        merge(
            domain.comm,
            table,
            rows,
            domain.grid,
            source.superob_distance,
            layers(level, source.box_depth),
            slots,
            by_placement=any(source == number for source, *_ in self._choices),
        )
        if state is not None:
            # A box around an island has its mean on land, so that one stays at one of its places.
            kept = np.flatnonzero(table.usable)
            probe = changed(table.take(kept), row=kept * domain.comm.size + domain.comm.rank)
            tried = self._try(self._located(probe), state)
            lost = np.concatenate(domain.comm.allgather(tried.row[~tried.usable]))
            rows = lost[lost % domain.comm.size == domain.comm.rank] // domain.comm.size
            for name, column in own.items():
                getattr(table, name)[rows] = column[rows]
        return table

    def _try(self, located: LocatedObservations, state: State) -> Observations:
        """Its table, in which the rows whose H(x) cannot be computed are now rejected."""
        hx = np.zeros((len(located.table), len(self._domain.trajectories)))
        located.evaluate(state, hx)
        located.table.reject(~np.isfinite(hx).all(axis=1), Fate.OPERATOR_FAILED)
        return located.table

    def _in_window(self, table: Observations, time_s: float) -> np.ndarray:
        """True too for a row without a time. A date that the calendar lacks is in no window."""
        if (window := self.window(time_s)) is None:
            return np.ones(len(table), dtype=bool)
        own_s = self._domain.calendar.from_real(table.time)
        return np.isnan(table.time) | ((own_s > window.after_s) & (own_s <= window.until_s))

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
        phase = "io" if source.files else "observe"
        if self._supplied is not None:
            table = self._supplied[number]
        elif source.files:
            with domain.clock.phase(phase):
                table = self._read(number, cycle, time_s)
        if source.withholds or isinstance(source, WithheldSource):
            table = self._own_stations(table, number, cycle)
        if not source.network and (window := self.window(time_s)):
            table = self._of_this_cycle(table, number, cycle, window)
        with domain.clock.phase(phase), domain.comm.together():
            if self._supplied is None and not source.files:
                table = network_table(
                    source, domain.grid, generator(self.keys.seed, "network", number)
                )
                table.row = np.arange(len(table))
                table = table.take(domain.comm.share(len(table)))
            if source.network:
                table = self._at_each_time(table, self._times[number])
            table.source[:] = number
            in_window = self._in_window(table, math.nan if source.network else time_s)
            screen(table, source, domain.grid, in_window)
            for station in screen_stations(table, source)[:1]:
                domain.warnings.add(
                    f"The station {station} is used, and the blacklist has its number with other"
                    " leading zeros. Spell it as the file does."
                )
        if source.drop_duplicates:
            drop_duplicates(domain.comm, table, np.flatnonzero(table.usable))
        return table

    def _own_stations(self, table: Observations, number: int, cycle: int) -> Observations:
        """The withheld ones, or for their origin all others."""
        domain, source = self._domain, self.keys.sources[number]
        withheld = is_withheld(table, source, self.keys.seed)
        if isinstance(source, WithheldSource):
            return table.take(withheld)
        if cycle == 1:
            found = domain.comm.sum(stations_found(table, source).astype(np.int64))
            if absent := [s for s, n in zip(source.withhold, found, strict=True) if not n]:
                domain.warnings.add(
                    f"`withhold` names {', '.join(absent[:10])}, but the first files of"
                    f" '{domain.sources[number].name}' have no such station. Spell it as they do."
                )
        return table.take(~withheld)

    def _of_this_cycle(
        self, table: Observations, number: int, cycle: int, window: Period
    ) -> Observations:
        """Without the rows that other cycles count."""
        domain, sharing = self._domain, self._sharing.get(number)
        own_s = domain.calendar.from_real(table.time)
        span = TimeSpan.of(domain.comm, own_s, window)
        self.long_sources.pop(number, None)
        if span and (sharing or span.is_longer_than(2 * self.keys.window_s)):
            self.long_sources[number] = span
        if not sharing:
            return table
        if not isinstance(self.keys.sources[number], WithheldSource):
            self._warn_of_missed_rows(table, own_s, number, cycle)
        waiting = sharing.waiting(table, own_s) & (cycle != self.keys.cycles)
        return table.take(~(sharing.counted_earlier(table, own_s) | waiting))

    def _warn_of_missed_rows(
        self, table: Observations, time_s: np.ndarray, number: int, cycle: int
    ) -> None:
        domain, sharing = self._domain, self._sharing[number]
        name = domain.sources[number].name
        for later in (step for step in (-1, 1) if 1 <= cycle + step <= self.keys.cycles):
            if missed := domain.comm.sum(np.array([sharing.missed(table, time_s, later).sum()]))[0]:
                domain.warnings.add(
                    f"{missed:,} observations of '{name}' lie in the window of cycle"
                    f" {cycle + later}, but in a file that it does not read, so they are not used."
                    " Put * in place of {time} in observations.files, and each cycle finds its own"
                    " rows.",
                    f"missed {name}",
                )

    def _at_each_time(self, table: Observations, times: int) -> Observations:
        table = table.take(np.arange(len(table)).repeat(times))
        earlier = np.arange(len(table)) % times
        table.row = table.row * times + earlier
        table.time = -earlier * self.keys.window_s / times
        table.value[:] = 0
        return table

    def _read(self, number: int, cycle: int, time_s: float) -> Observations:
        domain, source = self._domain, self.keys.sources[number]
        with domain.comm.together():
            found = self._files(number, cycle, time_s)
        # Files may arrive while the ranks look, and all must go by one list.
        paths, timing, sharing = domain.comm.broadcast(found)
        self._sharing.pop(number, None)
        if sharing:
            self._sharing[number] = sharing
        self.paths_read.update(paths)
        readers, say = self.keys.readers[number], (domain.warnings.add, domain.inferences.add)
        reading = SourceReading(domain.comm, source, readers, paths, *say)
        return reading.read(domain.grid, timing, domain.members)

    @cached_property
    def _member_paths(self) -> set[Path]:
        """A member in CF's conventions would pass for gridded observations."""
        return {path.resolve() for path in natural_paths(map(any_member, self.keys.member_files))}

    def _files(
        self, number: int, cycle: int, time_s: float
    ) -> tuple[list[Path], Timing, Sharing | None]:
        domain, source = self._domain, self.keys.sources[number]
        calendar, keys = domain.calendar, self.keys

        def patterns(later: int) -> list[Path]:
            date = None if math.isnan(time_s) else calendar.date(time_s + later * keys.window_s)
            return source_patterns(source, date, cycle + later)

        now = patterns(0)
        paths = natural_paths(now)
        for path in paths:
            if path.is_file() and path.resolve() in self._member_paths:
                raise InputError(
                    f"observations.files: {path} is one of the members too. Narrow the pattern."
                )
        is_real = math.isnan(time_s) or calendar.has_real_date(time_s)
        for pattern in (p for p in now if is_real and not natural_paths([p])):
            if source.if_missing == "stop":
                raise InputError(
                    f"observations.files: no file matches {pattern}. Paths are relative to the "
                    "namelist's folder; if_missing = 'warn' goes on without it."
                )
            domain.warnings.add(f"No file matches {pattern}; going on without it.")
        previous, following = (
            set(natural_paths(pattern for pattern in patterns(later) if pattern in now))
            if domain.coupling and not source.network
            else set()
            for later in (-1, 1)
        )
        by_name = "{" in "".join(map(str, source.files))
        timing = Timing(
            calendar.to_real(time_s),
            calendar.to_real(keys.day_zero_s),
            keys.cycles,
            shared=previous | following,
            time_matters=not source.network
            and bool(
                keys.time_slots > 1 or keys.time_sigma_s or (self.window(time_s) and not by_name)
            ),
        )
        if not (timing.shared and (window := self.window(time_s))):
            return paths, timing, None
        by_previous = np.array([cycle > 1 and path in previous for path in paths])
        return (
            paths,
            timing,
            Sharing(by_previous, np.array([p in following for p in paths]), window),
        )
