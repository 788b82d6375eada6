"""A model's calendar, and the one rule by which it meets real dates.

A model's date stands for the real date with the same year, month, day and time of day. A run counts
seconds since 1970-01-01 in its own calendar, so a noleap model steps from 28 February to 1 March.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from letkf.times import DAY_S, EPOCH_UNITS, as_datetime, iso_time

_SPELLINGS = {
    "standard": ("", "standard", "gregorian"),
    "proleptic_gregorian": ("proleptic_gregorian", "gregorian_proleptic", "proleptic"),
    "julian": ("julian",),
    "noleap": ("noleap", "no_leap", "365_day", "365_days", "365d", "gregorian_noleap"),
    "all_leap": ("all_leap", "366_day", "366_days"),
    "360_day": ("360_day", "360_days", "360d", "360day", "thirty_day_months"),
}


def calendar_name(text: str) -> str:
    """CF's name for a calendar. One that is not known is a ValueError."""
    word = text.strip().lower().replace(" ", "_").replace("-", "_")
    for name, spellings in _SPELLINGS.items():
        if word in spellings:
            return name
    raise ValueError(f"the calendar '{text}' is not known")


@dataclass(frozen=True)
class Calendar:
    """Converts between its own seconds since 1970 and the real ones."""

    name: str = "proleptic_gregorian"

    @classmethod
    def named(cls, text: str) -> "Calendar":
        """From any spelling."""
        name = calendar_name(text)
        return cls() if name == "standard" else cls(name)

    @property
    def real(self) -> bool:
        """Whether it is the calendar of observations."""
        return self.name == "proleptic_gregorian"

    def seconds(self, year: int, month: int, day: int) -> float:
        """At the start of a date. One that the calendar lacks is a ValueError."""
        import cftime

        date = cftime.datetime(year, month, day, calendar=self.name, has_year_zero=True)
        return float(cftime.date2num(date, EPOCH_UNITS, self.name, has_year_zero=True))

    def date(self, own_s: float) -> Any:
        """An object with `year`, `strftime` and so on."""
        if self.real:
            return as_datetime(own_s)
        import cftime

        return cftime.num2date(own_s, EPOCH_UNITS, self.name, has_year_zero=True)

    def iso(self, own_s: float) -> str:
        """ISO 8601 text to the second."""
        return iso_time(own_s) if self.real else self.date(round(own_s)).isoformat()

    def from_real(self, real_s: Any) -> Any:
        """Its own seconds, of a number or an array; NaN on a date that it lacks."""
        if self.real:
            return real_s
        days, of_day = np.divmod(real_s, DAY_S)
        distinct, which = np.unique(days, return_inverse=True)
        starts = np.full(len(distinct), np.nan)
        for k, day in enumerate(distinct):
            try:
                date = as_datetime(day * DAY_S)
                starts[k] = self.seconds(date.year, date.month, date.day)
            except (ValueError, OverflowError):
                continue
        return starts[which] + of_day

    def to_real(self, own_s: float) -> float:
        """The real seconds. A date such as 30 February runs on into the next month."""
        if self.real or np.isnan(own_s):
            return own_s
        date = self.date(own_s // DAY_S * DAY_S)
        return Calendar().seconds(date.year, date.month, 1) + DAY_S * (date.day - 1) + own_s % DAY_S

    def has_real_date(self, own_s: float) -> bool:
        """False on a date such as 30 February."""
        return self.real or bool(abs(self.from_real(self.to_real(own_s)) - own_s) < 1)
