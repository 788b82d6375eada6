"""Recentring the analysis ensemble on a state from elsewhere."""

import re
from pathlib import Path
from typing import Annotated

import numpy as np

from letkf.analysis.component import Component
from letkf.analysis.cycle import Cycle
from letkf.config.base import NamelistPath
from letkf.config.keys import Binding, Keys, Needs
from letkf.errors import InputError
from letkf.forecast.stored import read_members
from letkf.io.ensembles.assembly.members import StateFiles, member_files
from letkf.io.ensembles.files import EnsembleFiles, Member
from letkf.io.ensembles.valid_time import ValidTime
from letkf.io.patterns import PLACEHOLDER
from letkf.parallel.sums import exact_sums
from letkf.solver.moments import Moments, member_moments
from letkf.solver.problem import Problem

_KEY = "analysis.recentre_on"
_MOST_IN_SPREADS = 30


class RecentringKeys(Keys, group="analysis"):
    recentre_on: Annotated[NamelistPath | None, Binding(), Needs("namelist", binding=True)] = None
    """A file with one state at the time of the analysis. The analysed members are shifted so that
    it is their mean. `{time:%Y%m%d%H}` and `{cycle}` are filled in for each analysis."""


class Recentring(Component):
    """Shifts all members alike. A control is an estimate of its own, and is left as it is."""

    needs = frozenset({"ensemble"})
    keys: RecentringKeys

    def wanted(self) -> bool:
        return self.keys.recentre_on is not None

    def after_analysis(self, cycle: Cycle, problem: Problem) -> None:
        domain, layout = self.domain, self.domain.layout
        assert layout is not None
        with domain.comm.together():
            states = member_files([self._pattern(cycle)], _KEY)
            states = (
                [StateFiles.of(path for state in states for path in state.paths)]
                if "{member" in str(layout.keys.ensemble.files)
                else states
            )
            files = EnsembleFiles(layout.keys, states, layout)
        try:
            centre = self._one_state(files, cycle)
            for name in layout.shapes:
                members = cycle.ensemble[name][: domain.members]
                given = np.empty_like(members[:1])
                read_members(domain, files, [centre], {name: given})
                moments = member_moments(members)
                self._check_field(centre, name, given[0], moments)
                members += given - moments.mean
        finally:
            files.close()

    def _pattern(self, cycle: Cycle) -> Path:
        time_s = cycle.comparison.time_s

        def fill(match: re.Match[str]) -> str:
            if match[1] == "cycle":
                return format(cycle.number, match[2] or "")
            if np.isnan(time_s):
                raise InputError(
                    f"{_KEY} has {{time}}, but the ensemble's time is unknown. Set cycle.start."
                )
            return str(self.domain.calendar.date(time_s).strftime(match[2] or "%Y%m%d%H"))

        return Path(PLACEHOLDER.sub(fill, str(self.keys.recentre_on)))

    def _one_state(self, files: EnsembleFiles, cycle: Cycle) -> Member:
        centre, *others = files.members(self.domain.comm, files.states)
        if others:
            raise InputError(
                f"{_KEY}: {self._pattern(cycle)} holds {1 + len(others)} states. Give one."
            )
        with self.domain.comm.together():
            time = files.admitted(centre.files).time if self.domain.first_rank else None
        self._check_time(centre, self.domain.comm.broadcast(time), cycle.comparison.time_s)
        return centre

    def _check_time(self, centre: Member, time: ValidTime | None, time_s: float) -> None:
        domain = self.domain
        assert domain.layout is not None
        dated = not np.isnan(time_s)
        wanted = ValidTime(time_s, domain.calendar, "") if dated else domain.layout.time
        if time and wanted and bool(time.calendar) == dated and time.units == wanted.units:
            if not time.same_as(wanted):
                raise InputError(
                    f"{_KEY}: {centre} is valid at {time}, but the analysis at {wanted}. Give a"
                    " state of that time; {time} or {cycle} in the name picks one for each cycle."
                )
        elif time or wanted:
            domain.warnings.add(
                f"{_KEY}: {centre} may not be of the analysis's time: it says {time or 'none'},"
                f" and the analysis {wanted or 'none'}.",
                "time of the centre",
            )

    def _check_field(self, centre: Member, name: str, given: np.ndarray, own: Moments) -> None:
        """`given` is (levels, columns)."""
        domain, masked = self.domain, np.isnan(own.mean)
        field = domain.grid.fields[name]
        land = field.land_value if domain.mask_value is None else domain.mask_value
        marked = given == given.dtype.type(np.nan if land is None else land)
        marked |= field.partial or name in domain.partial  # some member may lack what it has
        misfits = [~masked & ~np.isfinite(given), masked & ~np.isnan(given) & ~marked]
        lacking, beyond = domain.comm.sum(np.array([np.count_nonzero(m) for m in misfits]))
        if lacking or beyond:
            raise InputError(
                f"{_KEY}: {centre}: {name} has no value at {lacking:,} points where the members"
                f" have one, and has one at {beyond:,} where they are masked. Give a state with"
                " the members' mask."
            )
        squares = np.reshape([(given - own.mean) ** 2, own.variance], (2, given.size))
        shift2, spread2 = exact_sums(domain.comm, squares)
        if shift2 > _MOST_IN_SPREADS**2 * spread2 > 0:
            domain.warnings.add(
                f"{_KEY}: {name} in {centre} is over {_MOST_IN_SPREADS} times the spread away from"
                " the members' mean. Check its units, and that it is the same quantity.",
                f"far centre {name}",
            )
