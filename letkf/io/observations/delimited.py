"""The header and rows of a text table, whatever separates its cells and stands above them."""

import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from letkf.errors import InputError
from letkf.io.observations.cells import is_blank, is_number

_SPELLINGS = {
    "variable": "variable var varname variablename parameter param quantity element obstype",
    "value": "value val obs observation observed obsvalue observationvalue",
    "error_std": "errorstd error err std stddev sigma obserror obserr errstd errorsd uncertainty",
    "error_variance": "errorvariance errorvar errvar obserrvar variance",
    "lon": "lon long lng longitude",
    "lat": "lat latitude",
    "x": "x",
    "y": "y",
    "pressure": "pressure pres press plev airpressure",
    "height": "height altitude alt",
    "depth": "depth",
    "elevation": "elevation elev stationelevation",
    "azimuth": "azimuth azimuthangle beamazimuth",
    "elevation_angle": "elevationangle beamelevation",
    "radar_lon": "radarlon radarlongitude",
    "radar_lat": "radarlat radarlatitude",
    "radar_height": "radarheight radaraltitude radaralt",
    "time": "time datetime timestamp validtime obstime dateandtime timeofday clock hhmm hhmmss utc",
    "unix_time": "unixtime epoch unixtimestamp",
    "date": "date obsdate yyyymmdd",
    "year": "year yr yyyy",
    "month": "month mon mo",
    "day": "day dy",
    "day_of_year": "dayofyear doy",
    "hour": "hour hr hh",
    "minute": "minute minutes mn",
    "second": "second seconds",
    "zone": "timezone tz utcoffset",
    "station": "station stationid stid stn site siteid icao stationname sid wmo id name",
    "channel": "channel",
    "qc": "qc qcflag quality qualityflag",
    "units": "units unit",
}
_ROLES = {
    word: (role, rank)
    for role, words in _SPELLINGS.items()
    for rank, word in enumerate(words.split())
}
_UNIT_IN_NAME = re.compile(
    r"(.+?)\s*(?:[(\[](.*)[)\]]|[_ /](h?pa|mb|mbar|k?m|ft|deg|degrees|(?:utc|gmt)(?:[-+][\d:]+)?))",
    re.IGNORECASE,
)
_SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average")
_LINES_SEARCHED = 100


@dataclass(frozen=True)
class Column:
    """A column's name as typed, the part that it plays, and the units that its name gives."""

    name: str
    role: str
    rank: int  # of the spelling: 0 is the documented name
    units: str = ""

    @classmethod
    def named(cls, cell: str) -> "Column":
        """From a cell of the header."""
        name = " ".join(cell.replace("\u200b", "").strip("# \t").split())
        with_units = _UNIT_IN_NAME.fullmatch(name)
        stem, units = (
            (with_units[1], with_units[2] or with_units[3] or "") if with_units else (name, "")
        )
        word = re.sub(r"[\W_]", "", stem.lower())
        if member := re.fullmatch(r"hx(\d+)", word):
            return cls(name, "hx", int(member[1]), units)
        role, rank = _ROLES.get(word, ("", 0))
        return cls(stem if with_units and with_units[2] else name, role, rank, units)


def _split(lines: Sequence[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with the number of lines read so far."""
    spaced = delimiter == " "
    text = (f"{line.expandtabs(1).strip() if spaced else line}\n" for line in lines)
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=False)
    return ((reader.line_num, row) for row in reader)


def _cells(line: str, delimiter: str) -> list[str]:
    return next(_split([line[:100_000]], delimiter), (0, []))[1]


def _places_rows(columns: Sequence[Column]) -> bool:
    roles = {column.role for column in columns}
    return len(columns) > 1 and ({"lon", "lat"} <= roles or "x" in roles)


class Delimited:
    """A table's `columns`, and its rows on demand."""

    def __init__(self, path: Path, text: str, names: Sequence[str]) -> None:
        self._path, self._lines = path, text.split("\n")
        for number, line in enumerate(self._lines[:_LINES_SEARCHED]):
            if names and line.lstrip().startswith("#"):
                continue
            options = [
                (mark, _cells(line if names else line.lstrip("# "), mark)) for mark in ";\t|, "
            ]
            for self._delimiter, cells in options:
                self.columns = [Column.named(cell) for cell in names or cells]
                fits = len(cells) == len(names) and any(map(is_number, cells))
                if fits if names else _places_rows(self.columns) and self._is_header(cells, number):
                    self._header = None if names else cells
                    self._first = number + (not names)
                    self._take_units()
                    return
        first = next((line.strip()[:80] for line in self._lines if line.strip()), "")
        problem = (
            f"no row has the {len(names)} cells that `columns` names"
            if names
            else ("found no header with lon and lat, or with x")
        )
        raise InputError(
            f"{path}: {problem}; it begins '{first}'. A table needs a header such as "
            "variable,value,error_std,lon,lat, or a name for each column in the key `columns`."
        )

    def _is_header(self, cells: list[str], number: int) -> bool:
        """A title or a comment may also speak of lon and lat."""
        after = (
            line for line in self._lines[number + 1 :] if line.strip(" \t,;") and line[0] != "#"
        )
        following = [_cells(line, self._delimiter) for line in itertools.islice(after, 2)]
        if (
            following
            and _places_rows([Column.named(cell) for cell in following[0]])
            and following[0] != cells
        ):
            return any(map(is_number, following[0]))
        return not following or any(len(row) > 1 for row in following)

    def _take_units(self) -> None:
        """A row without numbers under the header gives the columns' units."""
        cells = _cells("".join(self._lines[self._first : self._first + 1]), self._delimiter)
        if len(cells) == len(self.columns) and not any(
            re.match(r"\s*[-+]?\.?\d{2}", c) or is_number(c) for c in cells
        ):
            texts = ("" if is_blank(cell) else cell.strip("()[] ") for cell in cells)
            self.columns = [
                replace(c, units=text or c.units)
                for c, text in zip(self.columns, texts, strict=True)
            ]
            self._first += 1

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row that holds data, with its line number."""
        width = len(self.columns)
        needed = max(k for k, column in enumerate(self.columns) if column.name) + 1
        line = 0
        try:
            for line, row in _split(self._lines[self._first :], self._delimiter):
                if not "".join(row).strip() or row == self._header:
                    continue
                if row[0][:1] == "#" and (len(row) != width or row[0][:2] == "# "):
                    continue
                if row[0].strip().lower() in _SUMMARIES and self.columns[0].role != "variable":
                    raise InputError(
                        f"{self._path}, line {self._first + line}: the row '{row[0]}' looks like a "
                        "summary of the others, not an observation. Remove it."
                    )
                if len(row) != width:
                    if len(row) < needed or "".join(row[width:]).strip():
                        raise InputError(
                            f"{self._path}, line {self._first + line}: {len(row)} cells under"
                            f" {needed} column names. Complete or remove the row, and quote cells"
                            f" that hold '{self._delimiter}'."
                        )
                    row = (row + [""] * width)[:width]
                yield self._first + line, row
        except csv.Error as error:
            raise InputError(
                f"{self._path}, after line {self._first + line}: {error}. Is a quote left open?"
            ) from None
