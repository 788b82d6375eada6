"""Reports from land stations, ships and buoys, and profiles in the sea."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from letkf.io.observations.bufr import flags, headings, kinds, precipitation
from letkf.io.observations.bufr.levels import Harvest
from letkf.io.observations.bufr.reports import first_present
from letkf.io.observations.bufr.template import Element, Template, first_of
from letkf.observations.platforms import Platform

_BAROMETER_HEIGHT, _STANDARD_LEVEL = 7031, 7004
_TREND = 8016  # the rest of a METAR is a forecast
_LOCATION_QUALITY = 33023
_DEPTH, _SENSOR_DEPTH, _WATER_PRESSURE = 7062, 7063, 7065
_BESIDE_PRESSURE = (
    *(*kinds.AIR, kinds.SEA_LEVEL_PRESSURE, kinds.ALTIMETER_SETTING),
    *(kinds.SST, kinds.SURFACE_SALINITY),
)
_STATE_CODES = kinds.codes_of(*_BESIDE_PRESSURE, kinds.STATION_PRESSURE)
CODES = {*_STATE_CODES, *precipitation.CODES}
_OWN_TIME_OR_PLACE = (4003, 4004, 4005, *headings.LATITUDES)


def _platform(template: Template, category: int) -> Platform:
    if template.has(1005, 1087, 1010, 2036, 2149) and not template.has(1011):
        return Platform.BUOY
    is_under_way = template.has(1011) and template.has(1012)
    return Platform.SHIP if category in (1, 31) or is_under_way else Platform.LAND_STATION


def _parts(template: Template) -> tuple[list[Element], list[list[Element]]]:
    """What was measured at the surface, and at each depth."""
    data = template.data
    if trend := first_of([_TREND], data):
        data = data[: trend.index]
    depths = list(_depths(template, data))
    submerged = {element for elements in depths for element in elements}
    return [element for element in data if element not in submerged], depths


def is_series(template: Template) -> bool:
    """Whether a subset holds several times or places at the surface, and so is no one report."""
    above = _parts(template)[0]
    for element in filter(None, (first_of([code], above) for code in CODES)):
        if (own := template.in_force(_OWN_TIME_OR_PLACE, element)) and own.scope:
            return True
        steps = [template.beside(template.elements[factor], -1) for factor in element.scope]
        steps.append(template.beside(element, -1))
        if element.code in _STATE_CODES and first_of(
            precipitation.INCREMENT_UNITS_S, filter(None, steps)
        ):
            return True
    return False


def read_surface(harvest: Harvest, category: int) -> None:
    """SYNOP, METAR, SHIP, BUOY, BATHY, TESAC and their successors."""
    above, depths = _parts(harvest.template)
    quality = first_of([_LOCATION_QUALITY], above)
    grades = {0: flags.GOOD, 1: flags.PROBABLY_GOOD, 2: flags.SUSPECT}
    qc = flags.graded(harvest.reports.column(quality), grades)
    add_surface(harvest, above, _platform(harvest.template, category), qc)
    for elements in depths:
        _add_depth(harvest, elements, qc[harvest.reports.parents(elements[0].scope)])


def add_surface(
    harvest: Harvest, elements: Sequence[Element], platform: Platform, qc: np.ndarray
) -> None:
    """The part of any report that was measured at the station."""
    reports = harvest.reports
    level = harvest.level((), elements, platform)
    level.at_surface, level.qc = True, np.fmax(level.qc, qc)
    level.place["elevation"] = ground_m = headings.elevation(reports, ())
    barometer_m = first_present(reports.column(first_of([_BAROMETER_HEIGHT], elements)), ground_m)
    harvest.add(level, [kinds.STATION_PRESSURE], elevation=barometer_m)
    harvest.add(level, _BESIDE_PRESSURE)
    precipitation.add_precipitation(harvest, level)
    harvest.add_asked(level)
    # A high station gives the height of a standard level, and no pressure at sea level.
    pressure = reports.column(first_of([_STANDARD_LEVEL], elements))
    harvest.add(replace(level, placed=pressure > 0), kinds.GEOPOTENTIALS, pressure=pressure)


def _depths(template: Template, data: Sequence[Element]) -> Iterator[list[Element]]:
    """The elements of each level under water, which begins with its depth or its pressure."""
    level: list[Element] = []
    for element in data:
        repeats = bool(element.scope) and not template.is_optional(element.scope)
        begins = element.code in (_DEPTH, _WATER_PRESSURE) or (
            element.code == _SENSOR_DEPTH and repeats
        )
        is_marine = element.code // 1000 in (2, 8, 22, 33, 999) or element.scope
        continues = level and element.stretch == level[0].stretch and (is_marine or begins)
        if level and (not continues or (begins and element.code == level[0].code)):
            yield level
            level = []
        if level or begins:
            level.append(element)
    if level:
        yield level


def _add_depth(harvest: Harvest, elements: Sequence[Element], qc: np.ndarray) -> None:
    reports, scope = harvest.reports, elements[0].scope
    level = harvest.level(scope, elements, Platform.OCEAN_PROFILE)
    depth = first_of([_DEPTH, _SENSOR_DEPTH], elements)
    pressure = first_of([_WATER_PRESSURE], elements)
    level.place["height"] = 0 - reports.column(depth, scope)
    level.place["pressure"] = reports.column(pressure, scope)
    level.placed = ~np.isnan(first_present(level.place["height"], level.place["pressure"]))
    level.qc = np.fmax.reduce([level.qc, qc, *(harvest.qc_of(e, scope) for e in (depth, pressure))])
    harvest.add(level, (kinds.WATER_TEMPERATURE, kinds.SALINITY))
    harvest.add_asked(level)
