"""Times as files store them: numbers with units such as `hours since 2000-01-01`, or text."""

import re
import warnings

import numpy as np

from letkf.calendars import Calendar, calendar_name
from letkf.times import DAY_S, EPOCH_UNITS, utc_offset_s

_UNIT_S = {
    r"nanoseconds?|ns": 1e-9,
    r"microseconds?|us": 1e-6,
    r"milliseconds?|ms(ecs?)?": 1e-3,
    r"seconds?|s(ecs?)?": 1.0,
    r"minutes?|mins?": 60.0,
    r"hours?|h(rs?)?": 3600.0,
    r"days?|d": DAY_S,
    r"weeks?": 7 * DAY_S,
}
_DATE = re.compile(
    r"(?:(-?\d{1,4})[-/](\d\d?)[-/](\d\d?)|(\d{4})(\d\d)(\d\d))"
    r"(?:[Tt _]*(\d\d?)(?:[:_]?(\d\d?)(?:[:_]?(\d\d?(?:\.\d*)?))?)?)?(.*)"
)
_GREGORIAN_REFORM_S = -12219292800.0


def unit_seconds(units: str) -> float | None:
    """The length of a unit of time; None for anything else, months and years included."""
    word = units.strip().lower()
    return next((s for form, s in _UNIT_S.items() if re.fullmatch(form, word)), None)


def _parts(text: str) -> tuple[tuple[int, int, int], float]:
    """The date, and the seconds from its start to the time in UTC."""
    match = _DATE.fullmatch(text.strip("\0 "))
    if not match:
        raise ValueError(f"'{text}' is no date")
    year, month, day = (int(part) for part in match.groups()[:6] if part)
    hour, minute, second = (float(part or 0) for part in match.groups()[6:9])
    return (year, month, day), 3600 * hour + 60 * minute + second - utc_offset_s(match[10])


def from_text(text: str, calendar: Calendar) -> float:
    """The calendar's own seconds, from text such as WRF's `2005-08-28_12:00:00`."""
    date, of_day = _parts(text)
    return calendar.seconds(*date) + of_day


def decode(values: np.ndarray, units: str, spelled: str = "") -> tuple[np.ndarray, Calendar]:
    """Seconds in the calendar that is `spelled`, and that calendar; or else a ValueError."""
    values, calendar = np.asarray(values, dtype=np.float64), Calendar.named(spelled)
    if re.fullmatch(r"days? as %Y%m%d(\.%f)?", units):  # from CDO and ICON
        starts = [from_text(f"{day:08.0f}", calendar) for day in np.floor(values).ravel()]
        return np.reshape(starts, values.shape) + values % 1 * DAY_S, calendar
    unit, since, origin, *_ = *re.split(r"\s+(since|after|from)\s+", units, flags=re.I), "", ""
    unit_s = unit_seconds(unit)
    if calendar.name == "360_day" and unit.lower() in ("month", "months"):
        unit_s = 30 * DAY_S
    if unit_s is None or not since:
        raise ValueError(f"'{units}' is no fixed unit of time since a date")
    date, of_day = _parts(origin)
    elapsed = of_day + values * unit_s
    if calendar_name(spelled) == "standard" and date[0] and date < (1582, 10, 15):
        import cftime

        # CF's standard calendar is the Julian one before the reform.
        with warnings.catch_warnings(action="ignore"):  # of years before 1, as for Julian days
            mixed = cftime.date2num(cftime.datetime(*date), EPOCH_UNITS, "standard") + elapsed
        if not (mixed < _GREGORIAN_REFORM_S).any():
            return mixed, calendar
        calendar = Calendar("julian")
    return calendar.seconds(*date) + elapsed, calendar


def real_seconds(values: np.ndarray, units: str) -> np.ndarray:
    """The times of observations."""
    return decode(values, units)[0]
