"""Winds from the motion of clouds or water vapour, and radio occultation."""

import numpy as np

from letkf.io.observations.bufr import flags, headings, kinds
from letkf.io.observations.bufr.levels import Harvest, Level
from letkf.io.observations.bufr.reports import first_present
from letkf.io.observations.bufr.template import Element, first_of
from letkf.observations.platforms import Platform

WIND_PRESSURES = (7004, 10004)
_APPLICATION = 1044
_PREFERRED_APPLICATIONS = (5, 4, 2, 6, 1, 3)  # those that use no forecast come first
IMPACT_PARAMETER, CURVATURE_RADIUS = 7040, 10035
_UNDULATION, _FREQUENCY, _HEIGHT, _OCCULTATION_FLAGS = 10036, 2121, 7007, 33039
# Non-nominal quality, phase, bending angle or refractivity, and a background's profile.
_BAD_BITS = {kinds.BENDING_ANGLE: (1, 4, 5, 15), kinds.REFRACTIVITY: (1, 4, 5, 6, 15)}


def read_satellite_winds(harvest: Harvest) -> None:
    """The first pressure, direction and speed. Later ones are steps on the way to those."""
    reports, heading = harvest.reports, headings.outermost(harvest.template)
    second_place = [e.index for e in heading if e.code in headings.LATITUDES][1:]
    own = [element for element in heading if not second_place or element.index < second_place[0]]
    level = harvest.level((), own, Platform.SATELLITE_WIND)
    pressure = first_of(WIND_PRESSURES, heading)
    level.place["pressure"] = reports.column(pressure)
    level.placed = level.place["pressure"] > 0
    level.qc = np.fmax.reduce([level.qc, harvest.qc_of(pressure, ()), _quality_index(harvest)])
    harvest.add(level, (kinds.DIRECTION, kinds.SPEED))
    harvest.add_asked(level)


def _quality_index(harvest: Harvest) -> np.ndarray:
    """The `qc` by the newer template, which names each per cent confidence's method before it."""
    reports, template = harvest.reports, harvest.template
    pairs = [
        (reports.column(element), reports.column(after))
        for element in template.data
        if element.code == _APPLICATION
        and (after := template.beside(element, 1))
        and after.code == flags.CONFIDENCE
    ]
    choices = (
        np.where(method == wanted, percent, np.nan)
        for wanted in _PREFERRED_APPLICATIONS
        for method, percent in pairs
    )
    return flags.of_confidence(first_present(reports.column(None), *choices))


def read_occultation(harvest: Harvest) -> None:
    """Bending angles and refractivity. Temperature and humidity owe too much to a forecast."""
    reports, data = harvest.reports, harvest.template.data
    if angle := first_of(kinds.codes_of(kinds.BENDING_ANGLE), data):
        level = _occultation_level(harvest, angle, kinds.BENDING_ANGLE)
        impact_m, frequency_hz = (
            reports.column(harvest.template.in_force([code], angle), angle.scope)
            for code in (IMPACT_PARAMETER, _FREQUENCY)
        )
        radius_m, undulation_m = (
            reports.column(first_of([code], data), angle.scope)
            for code in (CURVATURE_RADIUS, _UNDULATION)
        )
        height_m = impact_m - radius_m - undulation_m
        level.place |= {"height": height_m, "impact_parameter": impact_m}
        level.placed = ~np.isnan(height_m)
        angles = harvest.read(angle, angle.scope)
        angles.value[frequency_hz != 0] = np.nan  # 0 marks the one corrected for the ionosphere
        harvest.add_rows(kinds.BENDING_ANGLE, angles, level)
    if refractivity := first_of(kinds.codes_of(kinds.REFRACTIVITY), data):
        level = _occultation_level(harvest, refractivity, kinds.REFRACTIVITY)
        level.place["height"] = reports.column(first_of([_HEIGHT], level.elements), level.scope)
        level.placed = ~np.isnan(level.place["height"])
        harvest.add(level, [kinds.REFRACTIVITY])


def _occultation_level(harvest: Harvest, element: Element, kind: kinds.Kind) -> Level:
    reports, data, scope = harvest.reports, harvest.template.data, element.scope
    own = [other for other in data if other.scope == scope]
    level = harvest.level(scope, own, Platform.RADIO_OCCULTATION)
    summary = reports.column(first_of([_OCCULTATION_FLAGS], data), scope)
    level.qc = np.fmax(level.qc, flags.of_bits(summary, 16, _BAD_BITS[kind]))
    for depth in range(len(scope) + 1):  # of the whole profile, and of the level
        stated = first_of([flags.CONFIDENCE], (e for e in data if e.scope == scope[:depth]))
        level.qc = np.fmax(level.qc, flags.of_confidence(reports.column(stated, scope)))
    return level
