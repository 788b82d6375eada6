"""Each row's time, from the one column or the several in which a table spells it."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from letkf.io.cf_times import real_seconds
from letkf.io.observations.cells import CellError, is_blank, parse_numbers, parse_times
from letkf.io.observations.delimited import Column
from letkf.times import DAY_S, utc_offset_s

_CLOCK_PARTS = {"hour": 3600.0, "minute": 60.0, "second": 1.0}
ROLES = ("unix_time", "time", "date", "year", "month", "day", "day_of_year", *_CLOCK_PARTS, "zone")
_LIKE_A_TIME = r"time|date|zeit|datum|fecha|valid|epoch|juld|julian|\b(year|hour)"
_LIKE_A_DATE = (
    r"\d{4}[-/]\d\d?[-/]\d|\d\d?[-./]\d\d?[-./]\d{4}|(19|20)\d\d[01]\d[0-3]\d(\d\d){0,3}$"
)


def looks_like_times(column: Column, first_cell: str) -> bool:
    """For a column from which no time was taken."""
    by_name = column.role in ROLES or (
        not column.role and re.search(_LIKE_A_TIME, column.name.lower())
    )
    return bool(by_name or (not column.role and re.match(_LIKE_A_DATE, first_cell.strip())))


def _dates(cells: Mapping[str, Sequence[str]]) -> Sequence[str] | None:
    if "date" in cells:
        return cells["date"]
    parts = (
        ("year", "month", "day") if {"month", "day"} <= cells.keys() else ("year", "day_of_year")
    )
    if not set(parts) <= cells.keys():
        return None
    rows = list(zip(*(cells[part] for part in parts), strict=True))
    spelled = {}
    for row in set(rows):
        try:
            year, *rest = (0 if is_blank(cell) else int(re.sub(r"\.0*$", "", cell)) for cell in row)
            if not any(map(is_blank, row)) and (year < 1000 or not 1 <= rest[-1] <= 366):
                raise ValueError
        except ValueError:
            raise CellError(
                " ".join(row), "is no date in numbers, with a year of four digits. Correct it"
            ) from None
        spelled[row] = f"{year:04d}-" + "-".join(f"{part:02d}" for part in rest)
        if any(map(is_blank, row)):
            spelled[row] = ""
        elif len(rest) == 1:
            spelled[row] = str(np.datetime64(f"{year:04d}", "D") + rest[0] - 1)
    return [spelled[row] for row in rows]


def _joined(dates: Sequence[str], clocks: Sequence[str], as_typed: bool) -> list[str]:
    """Digits alone are hours, or else hhmm or hhmmss without their leading zeros."""
    width = max((len(clock) for clock in set(clocks) if clock.isdigit()), default=0)

    def spelled(clock: str) -> str:
        if as_typed or not clock.isdigit():
            return clock
        digits = clock.zfill(width + width % 2).ljust(6, "0")
        return f"{digits[:2]}:{digits[2:4]}:{digits[4:]}"

    pairs = zip(dates, clocks, strict=True)
    return ["" if is_blank(d) or is_blank(c) else f"{d} {spelled(c)}" for d, c in pairs]


def _offset_s(zone: str) -> float:
    try:
        return utc_offset_s(f"+{zone}" if zone[:1].isdigit() else zone)
    except ValueError:
        raise CellError(
            zone, "is a zone that we cannot tell. Write it as UTC+8, or give UTC"
        ) from None


def row_times(
    cells: Mapping[str, Sequence[str]], units: Mapping[str, str], time_format: str | None
) -> np.ndarray | None:
    """Seconds since 1970; None for a table without times. The mappings are by role."""
    if "unix_time" in cells:
        return parse_times(cells["unix_time"], time_format, unix=True)
    if " since " in units.get("time", ""):
        try:
            return real_seconds(parse_numbers(cells["time"], "."), units["time"])
        except CellError:
            raise
        except ValueError as error:
            raise CellError(units["time"], f"is not understood: {error}") from None
    texts = cells.get("time")
    is_clock = texts and all(
        re.fullmatch(r"\d\d?:.*|\d{1,6}", c) or is_blank(c) for c in set(texts)
    )
    if (not texts or is_clock) and (dates := _dates(cells)) is not None:
        time_format = time_format if "date" in cells else None
        texts = _joined(dates, texts, bool(time_format)) if texts else dates
    if texts is None:
        return None
    # Units may also be a hint such as yyyymmddhh, which the cells bear out by themselves.
    named = [
        u for u in units.values() if re.search(r"UTC|GMT|(?i:utc|local)|^[-+]\d|^[A-Z]{1,4}T$", u)
    ]
    zone = re.sub(r"(?i)^.*?(?=utc|gmt)", "", named[0]) if named else ""
    zones = np.array(cells.get("zone", [zone] * len(texts)), str)
    times = np.empty(len(texts))
    for zone in set(zones.tolist()):
        rows = np.flatnonzero(zones == zone).tolist()
        own = [texts[row] for row in rows]
        times[rows] = parse_times(own, time_format, False, offset_s := _offset_s(zone))
        if "hour" in cells and not np.nan_to_num((times[rows] + offset_s) % DAY_S).any():
            for part in _CLOCK_PARTS.keys() & cells.keys():
                numbers = parse_numbers([cells[part][row] for row in rows], ".")
                if (beyond := (numbers < 0) | (numbers > (24 if part == "hour" else 60))).any():
                    raise CellError(f"{numbers[beyond][0]:g}", f"is no {part}. Correct it")
                times[rows] += _CLOCK_PARTS[part] * numbers
    return times
