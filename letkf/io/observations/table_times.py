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
_TIME_WORDS = "time|date|datetime|(uhr)?zeit|datum|fecha|hora|valid|epoch|juld|julian|hours?"
_LIKE_A_TIME = rf"(^|[^a-z])({_TIME_WORDS})($|[^a-z])"
_LIKE_A_ZONE = r"(?i:.*local.*|[a-z]{1,3}t|[a-z]{3,}/[a-z_]{3,})|[A-Z][a-z]{4,}( [Tt]ime)?|[-+]\d.*"
_LIKE_A_DATE = r"\d\d?:\d\d|\d{4}[-/]\d\d?[-/]\d|\d\d?[-./]\d\d?[-./]\d{4}"
_LIKE_A_DATE += r"|(19|20)\d\d[01]\d[0-3]\d(\d\d){0,3}$"


class UnreadPartError(ValueError):
    """Columns with the names of a time's parts, whose cells are none."""

    def __init__(self, *roles: str) -> None:
        super().__init__()
        self.roles = roles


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
            if not any(map(is_blank, row)) and (year < 1000 or min(rest) < 1 or rest[0] > 366):
                raise ValueError
        except ValueError:
            raise UnreadPartError(*parts) from None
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
    """NaN for one that cannot be told."""
    if re.fullmatch(r"[-+]?(1[0-4]|0?\d)(\.\d+)?", zone):
        return 3600 * float(zone)
    try:
        return utc_offset_s(f"+{zone}" if zone[:1].isdigit() else zone)
    except ValueError:
        return np.nan


def _zone_in_headings(units: Mapping[str, str]) -> str:
    """What follows a name may also be a hint such as yyyymmddhh, which the cells bear out."""
    for text in units.values():
        if utc := re.search(r"(?i)(utc|gmt)( ?[-+] ?[\d:]+)?", text):
            return utc[0]
        if re.fullmatch(_LIKE_A_ZONE, text):
            return text
    return ""


def _time_of_day_s(cells: Mapping[str, Sequence[str]], rows: Sequence[int]) -> np.ndarray:
    total = np.zeros(len(rows))
    for part in (part for part in _CLOCK_PARTS if part in cells):
        try:
            numbers = parse_numbers([cells[part][row] for row in rows], ".")
        except CellError:
            raise UnreadPartError(part) from None
        if (numbers > (24 if part == "hour" else 60)).any():
            raise UnreadPartError(part)
        total += _CLOCK_PARTS[part] * np.where(numbers < 0, np.nan, numbers)
    return total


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
    if texts is None and any(
        re.fullmatch(r"\d\d?:\d\d.*|\d{4}", c) for c in set(cells.get("hour", ()))
    ):
        texts, cells = cells["hour"], {role: c for role, c in cells.items() if role != "hour"}
    is_clock = texts and all(
        re.fullmatch(r"\d\d?:.*|\d{1,6}", c) or is_blank(c) for c in set(texts)
    )
    if (not texts or is_clock) and (dates := _dates(cells)) is not None:
        time_format = time_format if "date" in cells else None
        texts = _joined(dates, texts, bool(time_format)) if texts else dates
    if texts is None:
        return None
    # A heading that names the zone wins, since a column beside it tells the station's own.
    zone = _zone_in_headings({role: text for role, text in units.items() if role != "zone"})
    zones = np.array(cells["zone"] if "zone" in cells and not zone else [zone] * len(texts), str)
    times = np.empty(len(texts))
    for zone in set(zones.tolist()):
        rows, offset_s = np.flatnonzero(zones == zone).tolist(), _offset_s(zone)
        own = [texts[row] for row in rows]
        times[rows] = parse_times(own, time_format, False, offset_s)
        if (
            np.isnan(offset_s)
            and (np.isnan(times[rows]) & ~np.array(list(map(is_blank, own)))).any()
        ):
            raise CellError(zone, "is a zone that we cannot tell. Write it as UTC+8, or give UTC")
        if (
            "hour" in cells
            and not np.nan_to_num((times[rows] + np.nan_to_num(offset_s)) % DAY_S).any()
        ):
            times[rows] += _time_of_day_s(cells, rows)
    return times
