"""NCEP's message types and mnemonics, as far as we use them."""

import math
from typing import NamedTuple

from letkf.observations.platforms import Platform


class MessageType(NamedTuple):
    """What the reports of one entry in a file's Table A are."""

    platform: Platform
    at_surface: bool = False
    only: tuple[str, ...] = ()  # the kinds that are measured, where it carries others too
    virtual: bool = False  # whether even its first temperature is a virtual one
    speed_only: bool = False  # whether the direction in its wind components is made up


_WINDS = ("UOB", "VOB", "DDO", "FFO", "SOB")
_LAND = MessageType(Platform.LAND_STATION, at_surface=True)
_AIRCRAFT = MessageType(Platform.AIRCRAFT)
_PROFILER = MessageType(Platform.PROFILER, only=_WINDS)
_SCATTEROMETER = MessageType(Platform.SCATTEROMETER, at_surface=True, only=_WINDS)
MESSAGE_TYPES = {
    "ADPUPA": MessageType(Platform.SONDE),
    "AIRCAR": _AIRCRAFT,
    "AIRCFT": _AIRCRAFT,
    "SATWND": MessageType(Platform.SATELLITE_WIND, only=_WINDS),
    "PROFLR": _PROFILER,
    "VADWND": _PROFILER,
    "RASSDA": MessageType(Platform.PROFILER, only=("TOB_virtual",), virtual=True),
    "SATEMP": MessageType(Platform.UNKNOWN, only=("TOB_virtual",), virtual=True),
    "ADPSFC": _LAND,
    "MSONET": _LAND,
    "GPSIPW": _LAND._replace(only=("PWO",)),
    "SFCSHP": MessageType(Platform.SHIP, at_surface=True),
    "SALDRN": MessageType(Platform.BUOY, at_surface=True),
    "SPSSMI": MessageType(Platform.UNKNOWN, at_surface=True, only=("SOB", "PWO"), speed_only=True),
    **dict.fromkeys(("ASCATW", "QKSWND", "ERS1DA", "WDSATR"), _SCATTEROMETER),
}
SYNTHETIC = ("SYNDAT", "SFCBOG")  # made up for a storm, or read from a chart


class Kind(NamedTuple):
    """What a mnemonic holds, once it is in CF's units."""

    standard_name: str
    units: str
    period_s: float = math.nan


RAIN_HOURS = {"TP01": 1, "TP03": 3, "TP06": 6, "TP12": 12, "TP24": 24}
KINDS = {
    "POB": Kind("surface_air_pressure", "Pa"),
    "TOB": Kind("air_temperature", "K"),
    "TOB_virtual": Kind("virtual_temperature", "K"),
    "QOB": Kind("specific_humidity", "1"),
    "TDO": Kind("dew_point_temperature", "K"),
    "ZOB": Kind("geopotential_height", "m"),
    "UOB": Kind("eastward_wind", "m s-1"),
    "VOB": Kind("northward_wind", "m s-1"),
    "DDO": Kind("wind_from_direction", "degree"),
    "FFO": Kind("wind_speed", "m s-1"),
    "SOB": Kind("wind_speed", "m s-1"),
    "PMO": Kind("air_pressure_at_mean_sea_level", "Pa"),
    "ALSE": Kind("", "Pa"),
    "SST1": Kind("sea_surface_temperature", "K"),
    "PWO": Kind("atmosphere_mass_content_of_water_vapor", "kg m-2"),
    "MXGS": Kind("wind_speed_of_gust", "m s-1"),
    "HOVI": Kind("visibility_in_air", "m"),
    "HOWV": Kind("", "m"),
    **{name: Kind("precipitation_amount", "kg m-2", 3600.0 * h) for name, h in RAIN_HOURS.items()},
}
NOT_READ = (
    *("PRWE", "CLAM", "TOCC", "TOPC", "MXTM", "MITM", "TOSD", "HOSW", "3HPC", "DGOT", "AFIC"),
    *("TMBR", "REQV", "APDS"),
)

WORST_USABLE_MARK = 3
VIRTUAL_STEP, GREAT_LAKES_STEP = 8, 17  # program codes of events
ALREADY_VIRTUAL = 3  # the reason code with which the first step copies a virtual temperature
SURFACE_LEVEL, LEVEL_BY_HEIGHT = 0, 4  # CAT
PILOT_BALLOON, DROPSONDES = 221, (132, 232)  # TYP
ESTIMATED_PRESSURE = (183, 192, 193, 194, 195)  # TYP: from sea level, or the standard atmosphere
FIXED_OR_DRIFTING = (531, 532, 533, 534, 561, 562, 563, 564)  # T29 of those at sea
