"""ECMWF's code tables, as far as we use them."""

from enum import Enum, IntEnum
from typing import NamedTuple

from letkf.observations.platforms import Platform


class Centre(Enum):
    """Whose columns a frame has. The two differ in units."""

    ECMWF = "ECMWF"
    MET_OFFICE = "the Met Office"
    UNKNOWN = ""


class Kind(NamedTuple):
    """What a `varno` holds, under ECMWF's short name for it."""

    name: str
    standard_name: str = ""
    units: str = ""
    at_surface: bool = False
    factor: float = 1.0  # from the file's units
    has_own_error: bool = True  # or carries that of the quantity which is analysed in its place


class Vertical(IntEnum):
    """Values of `vertco_type` that are treated singly."""

    GEOPOTENTIAL = 2
    IMPACT_PARAMETER = 6
    DEPTH = 10
    TANGENT_HEIGHT = 14


PRESSURE_TYPES = (1, 11, 13, 15)  # measured, derived, of a cloud's top, of a model's level
CHANNEL_TYPES = (3, 4, 7, 12)  # the last numbers a scatterometer's ambiguous winds

SURFACE_PRESSURE, SEA_LEVEL_PRESSURE = 110, 108
AT_SEA_LEVEL, AT_STATION = 0, 1  # `ppcode`

_COMMON = {
    2: Kind("t", "air_temperature", "K"),
    3: Kind("u", "eastward_wind", "m s-1"),
    4: Kind("v", "northward_wind", "m s-1"),
    7: Kind("q", "specific_humidity", "1"),
    11: Kind("ts", "", "K", True),
    12: Kind("tsts", "sea_surface_temperature", "K", True),
    39: Kind("t2m", "air_temperature", "K", True),
    40: Kind("td2m", "dew_point_temperature", "K", True),
    41: Kind("u10m", "eastward_wind", "m s-1", True),
    42: Kind("v10m", "northward_wind", "m s-1", True),
    56: Kind("vt", "virtual_temperature", "K"),
    59: Kind("td", "dew_point_temperature", "K"),
    107: Kind("pstation", "surface_air_pressure", "Pa", True),
    108: Kind("pmsl", "air_pressure_at_mean_sea_level", "Pa", True),
    111: Kind("dd", "wind_from_direction", "degree", has_own_error=False),
    112: Kind("ff", "wind_speed", "m s-1"),
    119: Kind("rawbt", "toa_brightness_temperature", "K"),
    162: Kind("bend_angle", "", "rad"),
    220: Kind("ralt_swh", "sea_surface_wave_significant_height", "m", True),
    221: Kind("ralt_sws", "wind_speed", "m s-1", True),
    226: Kind("humidity_mixing_ratio", "humidity_mixing_ratio", "1"),
    261: Kind("wind_gust", "wind_speed_of_gust", "m s-1", True),
    281: Kind("q2m", "specific_humidity", "1", True),
}
_PS = Kind("ps", "surface_air_pressure", "Pa", True)
_RH, _RH2M = Kind("rh", "relative_humidity", "1"), Kind("rh2m", "relative_humidity", "1", True)
KINDS = {
    Centre.ECMWF: _COMMON | {1: Kind("z", "geopotential", "m2 s-2"), 29: _RH, 58: _RH2M, 110: _PS},
    # Its station pressure is 107, and nothing in a file says at which height its 110 applies.
    Centre.MET_OFFICE: _COMMON
    | {
        1: Kind("height", "geopotential_height", "m"),
        29: _RH._replace(factor=0.01),
        58: _RH2M._replace(factor=0.01),
        **{varno: _COMMON[varno]._replace(has_own_error=False) for varno in (40, 59)},
    },
    Centre.UNKNOWN: _COMMON | {110: _PS},
}
KINDS_AT_DEPTH = {
    12: Kind("tsts_at_depth", "sea_water_temperature", "K"),
    224: Kind("salinity", "sea_water_practical_salinity", "1"),
    225: Kind("potential_temp", "sea_water_potential_temperature", "K"),
}

_MET_OFFICE_COLUMNS = {"initial_obsvalue", "initial_vertco_reference", "corvalue", "bgvalue"}
_ECMWF_COLUMNS = {"obstype", "codetype", "bufrtype", "subtype", "ppcode", "datum_anflag"}


def centre_of(names: set[str]) -> Centre:
    """By the columns that only one of them writes."""
    if names & _MET_OFFICE_COLUMNS or any(name.startswith("ops_") for name in names):
        return Centre.MET_OFFICE
    return Centre.ECMWF if names & _ECMWF_COLUMNS else Centre.UNKNOWN


PLATFORMS: dict[str, dict[Platform, tuple[int, ...]]] = {
    # A later column is the finer one, and overrules.
    "ops_obsgroup": {
        Platform.LAND_STATION: (1,),
        Platform.SCATTEROMETER: (2,),
        Platform.SATELLITE_WIND: (3,),
        Platform.AIRCRAFT: (4,),
        Platform.SONDE: (5,),
        Platform.OCEAN_PROFILE: (11,),
        Platform.RADIO_OCCULTATION: (18,),
    },
    "obstype": {
        Platform.LAND_STATION: (1,),
        Platform.AIRCRAFT: (2,),
        Platform.SATELLITE_WIND: (3,),
        Platform.BUOY: (4,),
        Platform.SONDE: (5, 6),
        Platform.SCATTEROMETER: (9,),
        Platform.RADAR: (13,),
    },
    "reportype": {
        Platform.LAND_STATION: (16001, 16002, 16004),
        Platform.BUOY: (16005, 16083, 16084),
        Platform.SHIP: (16008, 16009),
        Platform.PROFILER: (16015, 16016, 16017, 16018),
        Platform.SONDE: (16012, 16013, 16019, 16020, 16021, 16022, 16045),
        Platform.AIRCRAFT: (16026, 16029, 16030),
    },
    "codetype": {
        Platform.SHIP: (21, 22, 23, 24, 182),
        Platform.OCEAN_PROFILE: (63, 64),
        Platform.PROFILER: (34, 131, 132, 134),
        Platform.RADIO_OCCULTATION: (250,),
    },
}
SURFACE_PLATFORMS = (Platform.LAND_STATION, Platform.SHIP, Platform.BUOY, Platform.SCATTEROMETER)
