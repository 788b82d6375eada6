"""`coupler.res`, the text file in which a model of GFDL's FMS keeps the date of its restart."""

import re
from pathlib import Path

import numpy as np

from letkf.calendars import Calendar
from letkf.errors import InputError
from letkf.io.dataset import Dataset, Variable
from letkf.times import EPOCH_UNITS

_CALENDARS = {"1": "360_day", "2": "julian", "3": "proleptic_gregorian", "4": "noleap"}


def is_fms_clock(head: bytes) -> bool:
    """From a file's first bytes."""
    return bool(re.match(rb"\s*\d\s+\(Calendar:", head))


def read_fms_clock(path: Path) -> Dataset:
    """Its third line is the present time. Without a calendar, it gives no variable."""
    lines = [line.split() for line in path.read_text(errors="replace").strip().splitlines()]
    if lines[0][0] not in _CALENDARS:
        return Dataset(str(path), {})
    try:
        year, month, day, hour, minute, second = map(int, lines[2][:6])
        # Weather models say "julian" for real dates, which are the same from 1901 to 2099.
        is_real = lines[0][0] == "2" and 1900 < year < 2100
        calendar = Calendar.named(_CALENDARS["3" if is_real else lines[0][0]])
        seconds = calendar.seconds(year, month, day) + 3600 * hour + 60 * minute + second
    except (IndexError, ValueError):
        raise InputError(f"{path}: its third line is no date and time. Correct it.") from None
    attrs = {"units": EPOCH_UNITS, "calendar": calendar.name}
    return Dataset(
        str(path), {"valid_time": Variable.of("valid_time", (), np.float64(seconds), **attrs)}
    )
