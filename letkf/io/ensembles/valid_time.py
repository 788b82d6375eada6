"""The time at which a variable is valid, however its file spells it."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from letkf.calendars import Calendar
from letkf.io.cf_times import decode, from_text, unit_seconds
from letkf.io.dataset import Dataset, Variable

TIME_NAMES = ("valid_time", "times", "xtime", "time", "time_counter", "ocean_time")
_STARTS = ("forecast_reference_time", "reftime", "reference_time", "init_time")
_AFTER_TIME = ("step", "prediction_timedelta")  # beside these, `time` is the forecast's start
LEAD_NAMES = (*_AFTER_TIME, "forecast_period", "lead_time", "leadtime")


@dataclass(frozen=True)
class ValidTime:
    """`value` is in the calendar's seconds since 1970. Without a calendar it is no date: it counts
    seconds from an unknown start if `units` is `s`, and is otherwise the stored number."""

    value: float
    calendar: Calendar | None
    source: str  # the variable that tells it
    units: str = "s"
    resolution: float = 0.0  # of the stored number
    flaw: str = ""  # why what looks like a date was not understood
    lead_s: float | None = None  # of a forecast whose file leaves open whether `value` includes it

    def __str__(self) -> str:
        if self.calendar is None:
            return f"{self.value:.10g} {self.units}".strip()
        return self.calendar.iso(self.value)

    def same_as(self, other: "ValidTime") -> bool:
        """Dates in two calendars are the same if they read the same."""
        if (self.calendar, self.units) != (other.calendar, other.units):
            return str(self) == str(other)
        return abs(self.value - other.value) <= max(self.resolution, other.resolution)


@dataclass(frozen=True)
class Times:
    """Valid times along some dimensions. `like` has all but their values."""

    values: np.ndarray
    dims: tuple[str, ...]
    like: ValidTime

    def at(self, selection: dict[str, int]) -> list[ValidTime]:
        """The distinct ones that are left where `selection` is taken."""
        left = self.values[tuple(selection.get(dim, slice(None)) for dim in self.dims)]
        return [replace(self.like, value=float(v)) for v in np.unique(left) if v == v]


def is_dated(variable: Variable | None) -> bool:
    """Whether a variable's type or units say that it holds dates."""
    if variable is None:
        return False
    units = variable.text("units").lower()
    return (
        bool(re.search(r" (since|(after|from)(?= -?\d)|as(?= %y)) ", units))
        or variable.dtype.kind == "M"
    )


def _own_dims(variable: Variable) -> tuple[str, ...]:
    characters = variable.dtype == "S1" and variable.dims
    return variable.dims[:-1] if characters else variable.dims


def _read(dataset: Dataset, variable: Variable) -> Times:
    stored, dims = np.asarray(variable.raw(variable.key({}))), _own_dims(variable)
    units, like = variable.text("units"), ValidTime(np.nan, Calendar(), variable.name)
    spellings = (variable.attrs, dataset.attrs)
    keys = ("calendar", "calendar_type", "config_calendar_type")
    spelled = next((str(attrs[key]) for attrs in spellings for key in keys if key in attrs), "")
    if stored.dtype.kind == "M":
        seconds = np.where(np.isnat(stored), np.nan, stored.astype("M8[s]").astype(np.float64))
        return Times(seconds, dims, like)
    if stored.dtype.kind == "m":
        return Times(stored / np.timedelta64(1, "s"), dims, replace(like, calendar=None))
    try:
        if stored.dtype.kind in "SUO":
            if dims != variable.dims:
                stored = np.ascontiguousarray(stored).view(f"S{stored.shape[-1]}")[..., 0]
            calendar = Calendar.named(getattr(stored.flat[0], "calendar", spelled))
            texts = (t.decode("latin-1") if isinstance(t, bytes) else str(t) for t in stored.flat)
            seconds = np.reshape([from_text(text, calendar) for text in texts], stored.shape)
            return Times(seconds, dims, replace(like, calendar=calendar))
        values = variable.read().astype(np.float64)
        step = np.spacing(abs(np.nan_to_num(variable.read())).max(initial=0)).item()
        if not is_dated(variable) or spelled.lower() in ("none", "no_calendar"):
            unit_s = unit_seconds(units.partition(" since ")[0])
            like = replace(like, calendar=None, resolution=step * (unit_s or 1))
            return Times(
                values * (unit_s or 1), dims, like if unit_s else replace(like, units=units)
            )
        seconds, calendar = decode(values, units, spelled)
        step *= unit_seconds(units.split()[0]) or 0
        return Times(np.rint(seconds), dims, replace(like, calendar=calendar, resolution=step))
    except (ValueError, OverflowError, IndexError) as error:
        numbers = stored if stored.dtype.kind in "fiu" else np.zeros(variable.shape[: len(dims)])
        like = replace(like, calendar=None, units=units, flaw=str(error))
        return Times(np.asarray(numbers, np.float64), dims, like)


def _with_lead(start: Times, lead: Times) -> Times:
    dims = tuple(dict.fromkeys((*start.dims, *lead.dims)))

    def spread(times: Times) -> np.ndarray:
        values = times.values.transpose([times.dims.index(d) for d in dims if d in times.dims])
        return np.expand_dims(values, [k for k, d in enumerate(dims) if d not in times.dims])

    like = replace(start.like, source=f"{start.like.source} + {lead.like.source}")
    return Times(spread(start) + np.rint(spread(lead)), dims, like)


def _candidates(dataset: Dataset, variable: Variable, along: Collection[str]) -> Iterator[Times]:
    """The most trusted first."""
    sizes, declared = dataset.sizes, (*variable.dims, *variable.text("coordinates").split())
    fitting = [
        v
        for v in dataset.variables.values()
        if v is not variable and all(d in along or sizes[d] == 1 for d in _own_dims(v))
    ]

    def is_among(v: Variable, names: Collection[str]) -> bool:
        return v.name.lower() in names or v.text("standard_name") in names

    named = [v for name in TIME_NAMES for v in fitting if v.name.lower() == name]
    others = [
        v
        for v in fitting
        if is_dated(v) and (v.name in declared or is_among(v, ("time", *_STARTS)))
    ]
    leads = [_read(dataset, v) for v in fitting if is_among(v, LEAD_NAMES) and not is_dated(v)]
    leads = [lead for lead in leads if lead.like.units == "s"]
    for found in sorted([*named, *others], key=lambda v: is_among(v, _STARTS)):
        plain = found.name == "time" and not found.text("standard_name")
        follow = set(_AFTER_TIME) & set(declared)
        after = [lead for lead in leads if not plain or lead.like.source in follow]
        times = _read(dataset, found)
        if after and (plain or is_among(found, _STARTS)):
            yield _with_lead(times, after[0])
        elif is_among(found, _STARTS):  # no valid time, but members should share it
            yield replace(times, like=replace(times.like, calendar=None, units="s at the start"))
        else:
            lead_s = float(leads[0].values.flat[0]) if plain and leads else None
            yield replace(times, like=replace(times.like, lead_s=lead_s))


def valid_times(dataset: Dataset, variable: Variable, along: Collection[str]) -> Times | None:
    """A variable's times, which may vary `along` its dimensions of times and members."""
    found = []
    for times in _candidates(dataset, variable, along):
        if times.like.calendar and not np.isnan(times.values).all():
            return times
        found.append(times)
    return next((times for times in found if times.like.flaw), next(iter(found), None))
