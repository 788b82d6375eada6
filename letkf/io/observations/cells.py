"""Numbers and times as people type them in tables."""

import re
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime

import numpy as np

from letkf.times import split_zone

_NO_VALUE = {
    "",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "nan",
    "null",
    "none",
    "nil",
    "missing",
    "-",
    "--",
    "—",
    "–",
    "?",
    "\\n",
}
_NUMBER = re.compile(r"[-+]?[\d.,]*\d[\d.,]*([ed][-+]?\d+)?", re.IGNORECASE)
_CLEAN = str.maketrans({"\u2212": "-", **dict.fromkeys(" \u00a0\u202f\u2009\u200b'’")})
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}
_DAY_AND_MONTH = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?!\d)(.*)")
_COMPACT = re.compile(
    r"(\d{4})[-_/.]?(\d\d)[-_/.]?(\d\d)(?:[-_T ]?(\d\d)(?:[_:]?(\d\d)(?:[_:]?(\d\d))?)?)?Z?"
)


class CellError(ValueError):
    """A cell that cannot be read, or not without a guess."""

    def __init__(self, cell: str, remedy: str) -> None:
        super().__init__(remedy)
        self.cell = cell


def is_blank(cell: str) -> bool:
    """Whether the cell says that there is no value."""
    return cell.strip().lower() in _NO_VALUE


def is_number(cell: str) -> bool:
    """Whether the cell is a number in some spelling."""
    return bool(_NUMBER.fullmatch(cell.translate(_CLEAN)))


def decimal_mark(cells: Iterable[str]) -> str:
    """The mark that the cells use. `1,234` alone could be either, so it needs other evidence."""
    proof: dict[str, str] = {}
    doubtful = None
    for cell in cells:
        text = cell.translate(_CLEAN)
        mark = max(",.", key=text.rfind)
        if mark in text and _NUMBER.fullmatch(text):
            if not _GROUPED[mark].fullmatch(text):
                proof.setdefault(mark, cell)
            elif mark == ",":
                doubtful = cell
    if len(proof) == 2:
        raise CellError(
            proof[","], f"has a decimal comma, but '{proof['.']}' has a point. Use one mark"
        )
    if doubtful and not proof:
        raise CellError(
            doubtful, "may have a decimal or a thousands comma. Set decimal = ',' or '.'"
        )
    return next(iter(proof), ".")


def parse_numbers(cells: Sequence[str], decimal: str) -> np.ndarray:
    """NaN for a blank cell."""
    if decimal == "." and "_" not in "".join(cells):
        try:
            return np.array([float(cell or "nan") for cell in cells])
        except ValueError:
            pass
    grouping = "," if decimal == "." else "."

    def parse(cell: str) -> float:
        text = cell.translate(_CLEAN).lower()
        if text in _NO_VALUE:
            return np.nan
        whole, _, fraction = text.partition(decimal)
        if text.lstrip("+-") in ("inf", "infinity"):
            return float(text)
        if is_number(text) and (grouping not in whole or _GROUPED[grouping].fullmatch(whole)):
            try:
                digits = whole.replace(grouping, "") + (f".{fraction}" if fraction else "")
                return float(digits.replace("d", "e"))
            except ValueError:
                pass
        raise CellError(
            cell,
            f"is not a number with the decimal mark '{decimal}'. Correct it, or leave it empty",
        )

    return _each_distinct(cells, parse)


def _each_distinct(cells: Sequence[str], parse: Callable[[str], float]) -> np.ndarray:
    parsed = {cell: parse(cell) for cell in dict.fromkeys(cells)}
    return np.array([parsed[cell] for cell in cells], dtype=np.float64)


def _day_comes_first(cells: Iterable[str]) -> bool:
    dates = [match for cell in cells if (match := _DAY_AND_MONTH.fullmatch(cell.strip()))]
    remedy = "Give time_format, such as '%d/%m/%Y %H:%M'"
    for date in dates:
        if len(date[4]) == 2:
            raise CellError(date[0], f"has a year of two digits. {remedy}")
    day_first = any(int(date[1]) > 12 or date[2] == "." for date in dates)
    month_first = any(int(date[3]) > 12 for date in dates)
    doubtful = [date for date in dates if int(date[1]) != int(date[3])]
    if doubtful and day_first == month_first:
        raise CellError(doubtful[0][0], f"may have the day or the month first. {remedy}")
    return day_first


def parse_times(
    cells: Sequence[str], time_format: str | None, unix: bool, offset_s: float = 0.0
) -> np.ndarray:
    """Seconds since 1970. A cell that names no zone is `offset_s` ahead of UTC."""
    day_first = time_format is None and _day_comes_first(dict.fromkeys(cells))

    def moment(text: str) -> datetime:
        if time_format:
            return datetime.strptime(text, time_format)
        if not unix and (compact := _COMPACT.fullmatch(text)) and 1678 < int(compact[1]) < 2262:
            return datetime.strptime("".join(compact.groups("00")), "%Y%m%d%H%M%S")
        if is_number(text):
            seconds = float(text) / (1000 if abs(float(text)) > 1e11 else 1)
            if not unix and seconds < 1e8:
                raise ValueError
            return datetime.fromtimestamp(seconds, UTC)
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            return _spelled_out(text, day_first and not text[:4].isdigit())

    def parse(cell: str) -> float:
        if is_blank(cell) or cell.strip() == "-9999":
            return np.nan
        try:
            text, own_offset_s = (cell, None) if time_format else split_zone(cell.strip())
            found = moment(text.strip())
        except (ValueError, OverflowError, Warning):
            raise CellError(
                cell, "is not a time. Write it as 2010-01-01T12:00, or give time_format"
            ) from None
        if found.tzinfo:
            return found.timestamp()
        ahead_s = offset_s if own_offset_s is None else own_offset_s
        return found.replace(tzinfo=UTC).timestamp() - (
            0.0 if cell.strip().endswith("Z") else ahead_s
        )

    return _each_distinct(cells, parse)


def _spelled_out(text: str, day_first: bool) -> datetime:
    from dateutil import parser

    def zone(name: str | None, offset: int | None) -> int | None:
        if name and offset is None:
            raise ValueError  # abbreviations such as CST name several zones
        if offset and re.search(
            r"[a-z] ?[-+]\d\d?(:?\d\d)?(?![\d-])", text.lower().partition(":")[2]
        ):
            raise ValueError  # after a name, dateutil turns the sign round, as POSIX does
        return offset

    # Two defaults, to notice a date that is incomplete.
    first, second = (
        parser.parse(text.replace("_", " "), dayfirst=day_first, default=default, tzinfos=zone)
        for default in (datetime(2000, 1, 1), datetime(2004, 3, 2))
    )
    if first != second or not re.search(r"\d{4}", text):
        raise ValueError
    return first
