"""Times as seconds since 1970-01-01 UTC."""

from datetime import UTC, datetime, timedelta

import numpy as np

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
EPOCH_UNITS = "seconds since 1970-01-01 00:00:00"


def as_datetime(seconds: float) -> datetime:
    """The moment, in UTC."""
    return EPOCH + timedelta(seconds=float(seconds))


def iso_time(seconds: float) -> str:
    """ISO 8601 text to the second."""
    return str(np.datetime64(round(seconds), "s"))


def from_cf(values: np.ndarray, units: str, calendar: str = "standard") -> np.ndarray:
    """Seconds from CF times. A date in a model calendar keeps its year, month and day."""
    import cftime

    values = np.asarray(values, dtype=np.float64)
    calendar = calendar.lower()
    if calendar in ("standard", "gregorian", "proleptic_gregorian"):
        # Linear in the values; anchored at one of them, since the epoch may be a Julian date.
        anchor = float(np.floor(values[np.isfinite(values)][:1].sum()))
        first, second = cftime.num2date([anchor, anchor + 1], units, calendar)
        return _seconds(first) + (values - anchor) * (second - first).total_seconds()
    dates = np.ravel(cftime.num2date(values, units, calendar))
    return np.array([_seconds(date) for date in dates]).reshape(values.shape)


def _seconds(date: datetime) -> float:
    month = np.datetime64(f"{date.year:04d}-{date.month:02d}", "s").astype(np.int64)
    of_day = 3600 * date.hour + 60 * date.minute + date.second + date.microsecond / 1e6
    return float(month) + 86400 * (date.day - 1) + of_day
