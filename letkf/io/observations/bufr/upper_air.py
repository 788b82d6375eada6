"""Sondes, wind profilers and aircraft."""

from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise

import numpy as np

from letkf.io.observations.bufr import flags, headings, kinds
from letkf.io.observations.bufr.levels import Harvest, Level
from letkf.io.observations.bufr.reports import first_present
from letkf.io.observations.bufr.surface import add_surface
from letkf.io.observations.bufr.template import Element, Scope, Template, first_of
from letkf.io.observations.relations import pressure_at_altitude_pa
from letkf.observations.platforms import Platform

_GRAVITY_M_S2 = 9.80665  # by which WMO defines the geopotential metre
_PRESSURE, _MEASURED_PRESSURE, _ABOVE_STATION = 7004, 10004, 7006
_HEIGHTS, _GEOPOTENTIALS = (7009, 10009, 7007, 7002), (7008, 7003, 10008, 10003)
SOUNDING_COORDINATES = (_PRESSURE, _ABOVE_STATION, 7009, 7007, 7002, 7008, 7003)
_PRESSURE_ALTITUDES = (7010, 7002, 7007, 10070)
FLIGHT_COORDINATES = (_PRESSURE, *_PRESSURE_ALTITUDES)
_SINCE_LAUNCH, _DRIFTS = 4086, {"x": 6015, "y": 5015}
_SURFACE_BITS = {8042: 18, 8001: 7}  # the first bit, of so many, marks the surface
_QUALITIES, _PROFILER_TESTS = {33002: flags.GOOD_OR_SUSPECT, 33003: flags.FOUR_GRADES}, 25034
_TOKYO, _TOKYO_QUALITY, _TOKYO_GOOD = 34, 25192, 128  # a local flag of JMA's profilers
_ROLL, _ROLL_QUALITY, _MOISTURE_QUALITY, _MOST_ROLL_DEG = 2063, 2064, 33026, 5.0
_UNSTEADY_PHASES = {8004: (2,), 8009: (0, 1, 2, 8, 10, 12, 14)}


def _split(elements: Sequence[Element], coordinates: Collection[int]) -> list[Sequence[Element]]:
    """A scope's levels: one, or as many as a fixed replication has written out."""
    first = first_of(coordinates, elements)
    starts = [k for k, element in enumerate(elements) if first and element.code == first.code]
    if len(starts) < 2:
        return [elements]
    lead = 0  # such as a level's time, which comes before its coordinate
    while lead < min(starts[0], starts[1] - starts[0] - 1) and (
        elements[starts[0] - lead - 1].code == elements[starts[1] - lead - 1].code
    ):
        lead += 1
    cuts = [start - lead for start in starts]
    return [elements[a:b] for a, b in pairwise([*cuts, 2 * cuts[-1] - cuts[-2]])]


def _scopes(template: Template, coordinates: Collection[int]) -> dict[Scope, list[Element]]:
    """Those that have a vertical coordinate, with their own elements and their optional ones."""
    scopes: dict[Scope, list[Element]] = {
        e.scope: [] for e in template.data if e.code in coordinates
    }
    for element in template.data:
        scope = element.scope
        while scope not in scopes and template.is_optional(scope):
            scope = scope[:-1]
        if scope in scopes:
            scopes[scope].append(element)
    return scopes


def _levels(
    harvest: Harvest,
    scopes: dict[Scope, list[Element]],
    coordinates: Collection[int],
    platform: Platform,
) -> Iterator[Level]:
    for scope, within in scopes.items():
        for elements in _split(within, coordinates):
            level = harvest.level(scope, elements, platform)
            stated = [flags.graded(_column(harvest, level, c), g) for c, g in _QUALITIES.items()]
            vertical = [harvest.qc_of(first_of([code], elements), scope) for code in coordinates]
            level.qc = np.fmax.reduce([level.qc, *stated, *vertical])
            yield level


def _column(harvest: Harvest, level: Level, *codes: int) -> np.ndarray:
    """The level's first value under any of the descriptors, by their order."""
    elements = [element for code in codes if (element := first_of([code], level.elements))]
    return harvest.reports.first_present(elements, level.scope)


def _pressure(harvest: Harvest, level: Level, *others: int) -> np.ndarray:
    pressure = _column(harvest, level, _PRESSURE, *others)
    return np.where(pressure > 0, pressure, np.nan)


def read_sounding(harvest: Harvest, platform: Platform, centre: int) -> None:
    """TEMP, PILOT, dropsondes and wind profilers."""
    template, reports = harvest.template, harvest.reports
    scopes = _scopes(template, SOUNDING_COORDINATES)
    if len(scopes) > 1 and len(_split(scopes.get((), []), SOUNDING_COORDINATES)) == 1:
        scopes.pop((), None)  # the height in the heading is the launch point's
    levels = list(_levels(harvest, scopes, SOUNDING_COORDINATES, platform))
    aloft = {element for level in levels for element in level.elements}
    begin = min(element.index for element in aloft)
    measured = kinds.codes_of(*kinds.ENCODINGS)
    heading = [
        element
        for element in headings.outermost(template)
        if element not in aloft and (element.index < begin or element.code not in measured)
    ]
    add_surface(harvest, heading, Platform.LAND_STATION, reports.column(None))
    for level in levels:
        _place_sounding(harvest, level)
        failed = flags.of_bits(_column(harvest, level, _PROFILER_TESTS), 4, (1, 2))
        level.qc = np.fmax(level.qc, failed)
        if centre == _TOKYO:
            stated = _column(harvest, level, _TOKYO_QUALITY)
            level.qc = np.fmax(level.qc, np.sign(np.abs(stated - _TOKYO_GOOD)) * flags.SUSPECT)
        harvest.add(level, kinds.AIR)
        harvest.add_asked(level)
        # A height is a measurement only at a pressure, and must not be compared at itself.
        for kind in kinds.GEOPOTENTIALS:
            if heights := harvest.measure(kind, level):
                heights.value[np.isnan(level.place["pressure"])] = np.nan
                nowhere = reports.column(None, level.scope)
                harvest.add_rows(kind, heights, level, height=nowhere)


def _place_sounding(harvest: Harvest, level: Level) -> None:
    place = level.place
    for name, code in _DRIFTS.items():
        place[name] = place[name] + np.nan_to_num(_column(harvest, level, code))
    place["time"] = place["time"] + np.nan_to_num(_column(harvest, level, _SINCE_LAUNCH))
    place["elevation"] = headings.elevation(harvest.reports, level.scope)
    place["pressure"] = _pressure(harvest, level)
    place["height"] = first_present(
        _column(harvest, level, *_HEIGHTS),
        _column(harvest, level, *_GEOPOTENTIALS) / _GRAVITY_M_S2,
        _column(harvest, level, _ABOVE_STATION) + place["elevation"],
    )
    level.placed = ~np.isnan(first_present(place["pressure"], place["height"]))
    for code, width in _SURFACE_BITS.items():
        level.placed |= _column(harvest, level, code) >= 1 << (width - 1)


def read_aircraft(harvest: Harvest) -> None:
    """AMDAR, AIREP, ACARS and HDOB, as single reports or profiles."""
    scopes = _scopes(harvest.template, FLIGHT_COORDINATES)
    if first_of(kinds.codes_of(*kinds.AIR), scopes.get((), [])):
        # Turbulence events follow, with a height, a temperature and a wind that only describe them.
        scopes = {s: es for s, es in scopes.items() if not s or not first_of([11076], es)}
    for level in _levels(harvest, scopes, FLIGHT_COORDINATES, Platform.AIRCRAFT):
        measured = _pressure(harvest, level, _MEASURED_PRESSURE)
        altitude_m = _column(harvest, level, *_PRESSURE_ALTITUDES)
        pressure = first_present(measured, pressure_at_altitude_pa(altitude_m))
        level.place["pressure"], level.placed = pressure, ~np.isnan(pressure)
        moisture = _column(harvest, level, _MOISTURE_QUALITY)
        level.qc_by_kind = {
            **dict.fromkeys(kinds.WINDS, _manoeuvres(harvest, level)),
            **dict.fromkeys(kinds.HUMIDITIES, np.sign(moisture) * flags.SUSPECT),
        }
        harvest.add(level, kinds.AIR)
        harvest.add_asked(level)


def _manoeuvres(harvest: Harvest, level: Level) -> np.ndarray:
    """The `qc` of winds, which an aircraft cannot measure well while it turns."""
    qc = flags.graded(_column(harvest, level, _ROLL_QUALITY), {0: flags.GOOD, 1: flags.BAD})
    unsteady = np.abs(_column(harvest, level, _ROLL)) > _MOST_ROLL_DEG
    for code, phases in _UNSTEADY_PHASES.items():
        unsteady |= np.isin(_column(harvest, level, code), phases)
    return np.fmax(qc, np.where(unsteady, flags.SUSPECT, np.nan))
