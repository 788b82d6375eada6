"""When a run's analyses are, and how that fits the time of its members."""

import math
from dataclasses import dataclass

from letkf.calendars import Calendar
from letkf.config.groups.cycle import CycleSettings
from letkf.context.domain import Domain
from letkf.errors import InputError
from letkf.io.ensembles.valid_time import ValidTime
from letkf.times import DEFAULT_START_S, iso_time


@dataclass(frozen=True)
class Schedule:
    """Seconds count from 1970 in the run's calendar. Without a model, `step_s` is 0."""

    start_s: float  # NaN if a stored ensemble does not tell it
    step_s: float
    cycles: int
    calendar: Calendar
    from_dated_files: bool

    def time_s(self, cycle: int) -> float:
        """The time of a cycle's analysis."""
        return self.start_s + cycle * self.step_s

    def occasion(self, cycle: int) -> int:
        """What a cycle's random streams are keyed by. An analysis of dated files goes by its time,
        so that it draws the same in a long job and in a run of its own, and anew on another day."""
        if not self.from_dated_files:
            return cycle
        time_s = self.time_s(cycle)
        # An odd number keeps 30 February apart from the day that it would run into.
        return round(1000 * self.calendar.to_real(time_s)) + (
            not self.calendar.has_real_date(time_s)
        )


def _start_s(keys: CycleSettings, domain: Domain, time: ValidTime | None) -> float | None:
    calendar = domain.calendar
    if keys.start:
        spelled, start_s = (
            iso_time(keys.start.timestamp()),
            calendar.from_real(keys.start.timestamp()),
        )
        origin = "cycle.start"
        if time and time.calendar and str(time) != spelled:
            domain.warnings.add(
                f"cycle.start is {spelled}, but the members are valid at {time}. They are taken"
                " for states of cycle.start: check that they are the right files."
            )
    elif time and time.calendar:
        spelled, start_s, origin = str(time), time.value, f"the members' {time.source}"
        if time.calendar != calendar:
            domain.warnings.add(
                f"The members' calendar is {time.calendar.name}, and the run steps in the model's,"
                f" {calendar.name}. Give the model's class the `calendar` that it has."
            )
            is_real = time.calendar.has_real_date(time.value)
            start_s = calendar.from_real(time.calendar.to_real(time.value)) if is_real else math.nan
    else:
        if time and time.flaw:
            domain.warnings.add(
                f"The members' time is not understood, since in {time.source} {time.flaw}. Give it"
                " as cycle.start."
            )
        return None
    if math.isnan(start_s):
        raise InputError(
            f"{spelled}, from {origin}, is no date of the model's {calendar.name} calendar. Correct"
            " it."
        )
    domain.inferences.add(f"The ensemble is valid at {spelled}, from {origin}.")
    return float(start_s)


def make_schedule(
    keys: CycleSettings, domain: Domain, time: ValidTime | None, from_files: bool
) -> Schedule:
    """For members that are valid at `time`, if that is known."""
    start_s, calendar = _start_s(keys, domain, time), domain.calendar
    dated = from_files and start_s is not None
    if start_s is None:
        start_s = calendar.from_real(DEFAULT_START_S) if domain.coupling else math.nan
        assumed = f", so the run starts at {iso_time(DEFAULT_START_S)}" * bool(domain.coupling)
        domain.inferences.add(f"The ensemble has no date{assumed}.")
    if not calendar.real:
        domain.inferences.add(
            f"The calendar is {calendar.name}. Each of its dates stands for the real one that reads"
            " the same."
        )
    if math.isnan(start_s) and "window" in keys.model_fields_set:
        domain.warnings.add(
            "cycle.window has no effect, since the time is unknown. Set cycle.start."
        )
    return Schedule(
        float(start_s), keys.window if domain.coupling else 0.0, keys.cycles, calendar, dated
    )
