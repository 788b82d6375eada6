"""WMO BUFR reports from surface stations, radiosondes and aircraft."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from letkf.config.groups.source_files import SourceFiles
from letkf.errors import InputError
from letkf.io.observations.contents import Contents
from letkf.io.observations.selection import plain_key
from letkf.io.reader import InputFile, Reader
from letkf.observations.table import Observations
from letkf.plugins import import_eccodes

_USUAL = (
    *("airTemperature", "dewpointTemperature", "relativeHumidity", "windSpeed", "windDirection"),
    *("nonCoordinatePressure", "pressureReducedToMeanSeaLevel", "nonCoordinateGeopotential*"),
    *("totalPrecipitation*", "mixingRatio"),
)
_CLOCK = ("year", "month", "day", "hour", "minute", "second")
_NAMES = (
    *("shipOrMobileLandStationIdentifier", "aircraftRegistrationNumberOrOtherIdentification"),
    *("aircraftFlightNumber", "stationOrSiteName"),
)
_ELEVATIONS = ("heightOfStationGroundAboveMeanSeaLevel", "heightOfStation")
_HEIGHTS = ("height", "flightLevel", "heightOrAltitude")
_ONCE = {*_CLOCK, *_NAMES, *_ELEVATIONS, "blockNumber", "stationNumber", "latitude", "longitude"}
_PER_LEVEL = {"pressure", *_HEIGHTS, "latitudeDisplacement", "longitudeDisplacement"}
_SURFACE_CATEGORIES = (0, 1)


def _subsets(codes: Any, handle: Any, wanted: Any) -> Iterator[list[tuple[str, Any]]]:
    """Each subset's (key, value) in order, for the keys that matter."""
    iterator, keys = codes.codes_bufr_keys_iterator_new(handle), []
    while codes.codes_bufr_keys_iterator_next(iterator):
        key = codes.codes_bufr_keys_iterator_get_name(iterator)
        if key == "subsetNumber" or (
            key[0] == "#" and "->" not in key and wanted(key.rpartition("#")[2])
        ):
            keys.append(key)
    codes.codes_bufr_keys_iterator_delete(iterator)

    @cache
    def values(key: str) -> list[Any]:
        missing = (codes.CODES_MISSING_LONG, codes.CODES_MISSING_DOUBLE)
        return [
            math.nan if value in missing else value for value in codes.codes_get_array(handle, key)
        ]

    if codes.codes_get(handle, "compressedData"):
        columns = [(key.rpartition("#")[2], values(key)) for key in keys if key[0] == "#"]
        for subset in range(codes.codes_get(handle, "numberOfSubsets")):
            yield [(name, column[subset % len(column)]) for name, column in columns]
        return
    entries: list[tuple[str, Any]] = []
    for key in [*keys, "subsetNumber"]:
        if key != "subsetNumber":
            _, rank, name = key.split("#")
            entries.append(
                (
                    name,
                    codes.codes_get(handle, key) if name in _NAMES else values(name)[int(rank) - 1],
                )
            )
        elif entries:
            yield entries
            entries = []


def _time(once: dict[str, Any]) -> float:
    try:
        clock: Any = [int(once[name]) for name in _CLOCK[:4]]
        seconds = 60 * np.nan_to_num(once.get("minute", 0)) + np.nan_to_num(once.get("second", 0))
        return datetime(*clock).replace(tzinfo=UTC).timestamp() + float(seconds)
    except (KeyError, ValueError):
        return math.nan


def _first(values: dict[str, Any], names: Sequence[str], absent: Any = math.nan) -> Any:
    return next((values[n] for n in names if n in values and values[n] == values[n] != ""), absent)


def _add_report(entries: list[tuple[str, Any]], surface: bool, out: dict[str, list[Any]]) -> None:
    once: dict[str, Any] = {}
    levels: list[dict[str, Any]] = [{}]
    for name, value in entries:
        if name in _ONCE:
            once.setdefault(name, value)
        elif name not in _PER_LEVEL or not surface:
            # A vertical coordinate begins a level; the same quantity again is a maximum or a gust.
            if name in ("pressure", *_HEIGHTS) and name in levels[-1]:
                levels.append({})
            levels[-1].setdefault(plain_key(name), value)
    number = 1000 * once.get("blockNumber", math.nan) + once.get("stationNumber", math.nan)
    station = f"{number:05.0f}" if number == number else _first(once, _NAMES, "").strip()
    time = _time(once)
    for level in levels:
        speed = level.get("windSpeed", math.nan)
        angle = math.radians(level.get("windDirection", math.nan))
        level |= {
            "windEastward": -speed * math.sin(angle),
            "windNorthward": -speed * math.cos(angle),
        }
        place = {
            "x": once.get("longitude", math.nan) + _first(level, ["longitudeDisplacement"], 0),
            "y": once.get("latitude", math.nan) + _first(level, ["latitudeDisplacement"], 0),
            "pressure": level.get("pressure", math.nan),
            "height": _first(level, _HEIGHTS),
            "elevation": _first(once, _ELEVATIONS),
        }
        for name, value in level.items():
            if name not in _PER_LEVEL and value == value:
                for key, item in {
                    **place,
                    "kind": name,
                    "value": value,
                    "station": station,
                    "time": time,
                }.items():
                    out[key].append(item)


class BufrReader(Reader):
    """A bulletin's heading may come before the first message."""

    source: SourceFiles

    def recognises(self, file: InputFile) -> bool:
        edition = file.head.partition(b"BUFR")[2][3:4]
        return edition in (b"\x02", b"\x03", b"\x04")

    def read(self, file: InputFile) -> Contents:
        return _read_bufr(file.plain, self.source.types or self.source.variable)


def _read_bufr(path: Path, types: Sequence[str]) -> Contents:
    """The usual quantities and those in `types`. A value that a report leaves out is no row."""
    codes = import_eccodes(path, "bufr")
    patterns = (*_USUAL, *(plain_key(t) for t in types if "*" not in t))
    out: dict[str, list[Any]] = defaultdict(list)
    units = {b"windEastward": "m s-1", b"windNorthward": "m s-1"}

    @cache
    def wanted(name: str) -> bool:
        return name in _ONCE | _PER_LEVEL or any(fnmatchcase(plain_key(name), p) for p in patterns)

    with path.open("rb") as stream:
        try:
            while handle := codes.codes_bufr_new_from_file(stream):
                codes.codes_set(handle, "unpack", 1)
                surface = codes.codes_get(handle, "dataCategory") in _SURFACE_CATEGORIES
                for entries in _subsets(codes, handle, wanted):
                    _add_report(entries, surface, out)
                    for name in {name for name, _ in entries} - _ONCE:
                        if plain_key(name).encode() not in units:
                            units[plain_key(name).encode()] = codes.codes_get(
                                handle, f"#1#{name}->units"
                            )
                codes.codes_release(handle)
        except codes.CodesInternalError as error:
            raise InputError(
                f"{path}: the BUFR message before byte {stream.tell()} cannot be decoded ({error})."
                " It is cut short, or needs local tables (ECCODES_DEFINITION_PATH)."
            ) from None
    table = Observations.of(len(out["value"]), **out)
    # Decoding leaves dust such as −90.00000000000001.
    table.x, table.y, table.value = (
        np.round(column, 10) for column in (table.x, table.y, table.value)
    )
    return Contents(table, units=units, timed=True)
