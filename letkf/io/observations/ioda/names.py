"""What IODA's variables are, by the names of any version, and their units by its conventions."""

import re
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from letkf.observations.platforms import Platform


class Realm(Enum):
    """Which of a file's vertical coordinates belongs to a variable."""

    AIR = auto()
    SURFACE = auto()
    SEA_SURFACE = auto()
    SEA = auto()
    SOIL = auto()
    COLUMN = auto()  # it needs no level, though it may have one to be localized at
    UNKNOWN = auto()


class About(NamedTuple):
    """`units` are those of a file that states none; empty where files differ in that."""

    standard_name: str
    units: str
    realm: Realm
    platform: Platform = Platform.UNKNOWN


_IN_AIR = {
    "airtemperature": ("air_temperature", "K"),
    "virtualtemperature": ("virtual_temperature", "K"),
    "dewpointtemperature": ("dew_point_temperature", "K"),
    "specifichumidity": ("specific_humidity", "kg kg-1"),
    "relativehumidity": ("relative_humidity", ""),
    "windeastward|eastwardwind": ("eastward_wind", "m s-1"),
    "windnorthward|northwardwind": ("northward_wind", "m s-1"),
    "windupward|upwardairvelocity": ("upward_air_velocity", "m s-1"),
    "windspeed": ("wind_speed", "m s-1"),
    "winddirection|windfromdirection": ("wind_from_direction", "degree"),
    "geopotentialheight": ("geopotential_height", "m"),
}
_KNOWN = {
    **{names: About(*rest, Realm.AIR) for names, rest in _IN_AIR.items()},
    **{f"({names})at(2|10)m": About(*rest, Realm.SURFACE) for names, rest in _IN_AIR.items()},
    "stationpressure|surface(air)?pressure": About("surface_air_pressure", "Pa", Realm.SURFACE),
    "pressurereducedtomeansealevel": About("air_pressure_at_mean_sea_level", "Pa", Realm.SURFACE),
    "(atmospheric)?refractivity": About("refractivity", "1", Realm.AIR, Platform.RADIO_OCCULTATION),
    "(horizontal)?reflectivity|equivalentreflectivityfactor": About(
        "equivalent_reflectivity_factor", "dBZ", Realm.AIR, Platform.RADAR
    ),
    "precipitablewater": About("atmosphere_mass_content_of_water_vapor", "kg m-2", Realm.COLUMN),
    "brightnesstemperature": About("brightness_temperature", "K", Realm.COLUMN),
    "(sea)?watertemperature": About("sea_water_temperature", "degC", Realm.SEA),
    "(sea)?waterpotentialtemperature": About("sea_water_potential_temperature", "degC", Realm.SEA),
    "(seawater)?salinity": About("sea_water_practical_salinity", "1", Realm.SEA),
    "waterzonalvelocity|eastwardseawatervelocity": About(
        "eastward_sea_water_velocity", "m s-1", Realm.SEA
    ),
    "watermeridionalvelocity|northwardseawatervelocity": About(
        "northward_sea_water_velocity", "m s-1", Realm.SEA
    ),
    "seasurfacetemperature": About("sea_surface_temperature", "degC", Realm.SEA_SURFACE),
    "seasurfaceskintemperature": About("sea_surface_skin_temperature", "degC", Realm.SEA_SURFACE),
    "seasurfacesalinity": About("sea_surface_salinity", "1e-3", Realm.SEA_SURFACE),
    "absolutedynamictopography": About("sea_surface_height_above_geoid", "m", Realm.SEA_SURFACE),
    "seaice(area)?fraction": About("sea_ice_area_fraction", "1", Realm.SEA_SURFACE),
    ".*soil.*": About("", "", Realm.SOIL),
}
# NCEP's report types, which files from GSI and PREPBUFR carry.
_REPORT_TYPES = {
    Platform.SONDE: (120, 132, 220, 221, 232),
    Platform.AIRCRAFT: (130, 131, 133, 134, 135, 230, 231, 233, 234, 235),
    Platform.PROFILER: (223, 227, 228, 229),
    Platform.RADAR: (224,),
    Platform.SATELLITE_WIND: tuple(range(240, 261)),
    Platform.SHIP: (180, 280),
    Platform.BUOY: (282,),
    Platform.LAND_STATION: (181, 187, 188, 281, 287, 288),
    Platform.SCATTEROMETER: (285, 286, 289, 290),
}


def about(name: str) -> About:
    """Versions 1 and 2 write air_temperature, and version 3 airTemperature."""
    plain = name.replace("_", "").lower()
    found = (entry for pattern, entry in _KNOWN.items() if re.fullmatch(pattern, plain))
    return next(found, About("", "", Realm.UNKNOWN))


def platforms(report_types: np.ndarray, otherwise: Platform) -> np.ndarray:
    """The number of each row's `Platform`."""
    numbers = np.full(report_types.shape, otherwise, np.int8)
    for platform, types in _REPORT_TYPES.items():
        numbers[np.isin(report_types, types)] = platform
    return numbers


def is_surface_report(report_types: np.ndarray) -> np.ndarray:
    """Those of mass are numbered from 180, and those of wind from 280."""
    return np.isin(report_types, np.r_[180:200, 280:300])
