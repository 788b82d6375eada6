"""Which kind of message a template is. Subcategories differ by centre, so they decide nothing."""

from collections.abc import Callable, Sequence
from functools import partial

from letkf.io.observations.bufr import headings, kinds, satellites, surface, upper_air
from letkf.io.observations.bufr.levels import Harvest, is_asked
from letkf.io.observations.bufr.sections import Form
from letkf.io.observations.bufr.template import Template
from letkf.observations.platforms import Platform

Family = Callable[[Harvest], None]

_SURFACE, _SOUNDINGS, _SINGLE_LEVELS, _SATELLITE_SINGLE_LEVELS = (0, 1, 31), 2, 4, 5  # Table A
_SATELLITE, _AERODROME, _ALTIMETER_SETTING = 1007, 1063, 10052
_OF_AIRCRAFT = (7010, 8004, 8009)  # flight level and phase
_OF_SONDES = (2011, 2014, 8001, 8042)  # the type and its tracking, and why a level is reported
_BRIGHTNESS_TEMPERATURES = (12063, 12163)
_NOT_AT_THE_TIME = (
    *(8020, 8050),  # the missing days in a climate summary
    8039,  # an aerodrome forecast's validity
    *(1092, 8195),  # an ensemble's member
)
_GNSS_DELAY, _MODEL_LEVEL = 15031, 8086


def family_of(template: Template, form: Form, asked: Sequence[str]) -> Family | None:
    """What reads such messages, or None if we do not know them."""
    codes, category = {element.code for element in template.data}, form.category

    def has(*wanted: int) -> bool:
        return not codes.isdisjoint(wanted)

    if not (has(*headings.LATITUDES) and has(*headings.LONGITUDES)) or has(*_NOT_AT_THE_TIME):
        return None
    if has(satellites.IMPACT_PARAMETER) and has(satellites.CURVATURE_RADIUS):
        return satellites.read_occultation
    if category == _SATELLITE_SINGLE_LEVELS:
        is_wind = has(*kinds.codes_of(kinds.SPEED)) and has(*satellites.WIND_PRESSURES)
        is_wind &= has(*kinds.codes_of(kinds.DIRECTION)) and not has(*_BRIGHTNESS_TEMPERATURES)
        return satellites.read_satellite_winds if is_wind else None
    has_asked = any(is_asked(element, asked) for element in template.data)
    if category in _SURFACE or (has(_AERODROME) and has(_ALTIMETER_SETTING)):
        is_station = has(*headings.IDENTITIES) or not has(_SATELLITE, *kinds.codes_of(kinds.SST))
        is_station &= not has(_GNSS_DELAY) and not surface.is_series(template)
        if is_station and (has(*surface.CODES) or has_asked):
            return partial(surface.read_surface, category=category)
        return None
    if has(_SATELLITE, _MODEL_LEVEL) or not (has(*kinds.codes_of(*kinds.AIR)) or has_asked):
        return None
    if category == _SINGLE_LEVELS or (category == _SOUNDINGS and has(*_OF_AIRCRAFT)):
        return upper_air.read_aircraft if has(*upper_air.FLIGHT_COORDINATES) else None
    if category == _SOUNDINGS and has(*upper_air.SOUNDING_COORDINATES):
        is_sonde = has(*_OF_SONDES, 7004)
        platform = Platform.SONDE if is_sonde else Platform.PROFILER
        return partial(upper_air.read_sounding, platform=platform, centre=form.centre)
    return None
