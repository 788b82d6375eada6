"""CSV files whose text stays text in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np

_FORMULA = r"'*[=+\-@\t\r].*"
# What a spreadsheet would turn into another number, or into a date.
_CONVERTED = (
    r"'*(0\d+|\d+[eE][-+]?\d+|\d{12,}|\d*[.,]\d*0|\d+[-/:]\d+([-/:]\d+)?|(?i:(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-"
    r" ]?\d+))"
)
ROWS_AT_A_TIME = 50_000


def unguarded(cell: str) -> str:
    """A text cell without the apostrophe that `write_csv` put before it."""
    guarded = cell.startswith("'") and re.fullmatch(f"{_FORMULA}|{_CONVERTED}", cell[1:], re.DOTALL)
    return cell[1:] if guarded else cell


def _cells(name: str, column: np.ndarray, risky: re.Pattern[str]) -> list[str]:
    if column.dtype.kind == "S":
        texts = {raw: raw.decode("utf-8", "replace") for raw in set(column.tolist())}
        texts = {raw: f"'{text}" if risky.fullmatch(text) else text for raw, text in texts.items()}
        return [texts[raw] for raw in column.tolist()]
    if name in ("time", "analysis_time"):
        unit = "s" if not np.nan_to_num(column % 1).any() else "ms"
        stamps = np.rint(np.nan_to_num(column) * (1 if unit == "s" else 1000)).astype(f"M8[{unit}]")
        return np.where(np.isnan(column), "", stamps.astype(str)).tolist()
    return [repr(value) if value == value else "" for value in column.tolist()]


def write_csv(path: Path, columns: Mapping[str, np.ndarray], guard_numbers: bool = True) -> None:
    """An apostrophe goes before a formula and, with `guard_numbers`, before a name such as
    01001."""
    with path.open("wb") as stream:
        stream.write(csv_lines([columns]))
        stream.writelines(csv_rows(columns, guard_numbers))


def csv_lines(rows: Iterable[Iterable[str]]) -> bytes:
    """Some rows of cells that need no guard."""
    text = io.StringIO(newline="")
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def csv_rows(columns: Mapping[str, np.ndarray], guard_numbers: bool = True) -> Iterator[bytes]:
    """What follows the heading, `ROWS_AT_A_TIME` at a time."""
    risky = re.compile(f"{_FORMULA}|{_CONVERTED}" if guard_numbers else _FORMULA, re.DOTALL)
    for first in range(0, len(next(iter(columns.values()))), ROWS_AT_A_TIME):
        rows = slice(first, first + ROWS_AT_A_TIME)
        yield csv_lines(zip(*(_cells(n, c[rows], risky) for n, c in columns.items()), strict=True))
