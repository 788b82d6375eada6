"""Times as seconds since 1970-01-01 UTC."""

import re
from datetime import UTC, datetime, timedelta

import numpy as np

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
EPOCH_UNITS = "seconds since 1970-01-01 00:00:00"
DAY_S = 86400.0
DEFAULT_START_S = 946684800.0  # 2000-01-01, for a model whose run has no date
ZONE = r"\(?(?:(?:UTC?|GMT|Z) ?)?([-+]) ?(\d\d?)(?::?(\d\d))?\)?"


def as_datetime(seconds: float) -> datetime:
    """The moment, in UTC."""
    return EPOCH + timedelta(seconds=float(seconds))


def iso_time(seconds: float) -> str:
    """ISO 8601 text to the second."""
    return str(np.datetime64(round(seconds), "s"))


def utc_offset_s(zone: str) -> float:
    """How far a zone's clocks are ahead. UTC+8 is Beijing, as people mean it and POSIX does not.

    An abbreviation such as CST names several zones, so it is a ValueError.
    """
    zone = zone.strip().upper().replace("\u2212", "-")
    if re.fullmatch(r"\(?(UTC?|GMT|Z|0?0(:?00)?)?\)?", zone):
        return 0.0
    match = re.fullmatch(ZONE, zone)
    if not match or int(match[2]) > 14:
        raise ValueError(f"the time zone '{zone}' is not known")
    return (-1 if match[1] == "-" else 1) * (3600.0 * int(match[2]) + 60 * int(match[3] or 0))


def split_zone(text: str) -> tuple[str, float | None]:
    """A time without a final `UTC+8` or the like, and that offset in seconds if it has one."""
    match = re.search(
        rf"\s*((?=\(?(?:UTC?|GMT)){ZONE})$", text.replace("\u2212", "-"), re.IGNORECASE
    )
    return (text[: match.start()], utc_offset_s(match[1])) if match else (text, None)
