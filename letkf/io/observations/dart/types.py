"""What DART's types are, by their names, and the units in which its operators and converters agree.

Salinity has no entry, since some converters write kg/kg and others psu. Nor has a bare
TEMPERATURE, which is the air's in K or the sea's in °C.
"""

import re
from typing import NamedTuple

from letkf.observations.platforms import Platform

_SEA_PROFILE = "ARGO|FLOAT|GLIDER|BOTTLE|T?CTD|STD|XCTD|MBT|XBT|DBT|APB"
_IN_SEA = f"{_SEA_PROFILE}|ADCP|DRIFTER|MOORING|FERRYBOX"
_SST = r"SATELLITE_\w+_SST|OI_SEA_SURFACE_TEMPERATURE"
_ON_LAND = "LAND_SFC|METAR|MESONET|SYNOP"
_STATION = f"{_ON_LAND}|MARINE_SFC|SHIP|BUOY"
_SONDE, _AIRCRAFT = "RADIOSONDE|DROPSONDE|PILOT", "AIRCRAFT|ACARS|AIREP|AMDAR"
_IN_AIR = f"{_STATION}|{_SONDE}|{_AIRCRAFT}|AIRS|ATOV|AURAMLS|SABER|INSAT3D|BOGUS|EVAL|SAT"
_SCREEN = "(_2_METER|_2M)?"

_QUANTITIES = (
    (rf"({_IN_AIR})_TEMPERATURE{_SCREEN}|TEMPERATURE_2M", "air_temperature", "K"),
    ("METAR_POT_TEMP_2_METER", "air_potential_temperature", "K"),
    (r"(\w+_)?U_(WIND_COMPONENT|10_METER_WIND|WIND_10M)", "eastward_wind", "m s-1"),
    (r"(\w+_)?V_(WIND_COMPONENT|10_METER_WIND|WIND_10M)", "northward_wind", "m s-1"),
    (r"\w+_WIND_SPEED", "wind_speed", "m s-1"),
    (rf"(\w+_)?SPECIFIC_HUMIDITY{_SCREEN}", "specific_humidity", "kg kg-1"),
    (rf"\w+_RELATIVE_HUMIDITY{_SCREEN}", "relative_humidity", "1"),
    (rf"(\w+_)?DEWPOINT{_SCREEN}", "dew_point_temperature", "K"),
    (rf"(({_IN_AIR})_)?SURFACE_PRESSURE|\w+_SFC_PRESSURE", "surface_air_pressure", "Pa"),
    (r"\w+_ALTIMETER", "", "hPa"),
    (r"\w+_GEOPOTENTIAL_HGT", "geopotential_height", "m"),
    ("GPSRO_REFRACTIVITY", "refractivity", "1"),
    (
        r"\w+_TOTAL_PRECIPITABLE_WATER",
        "lwe_thickness_of_atmosphere_mass_content_of_water_vapor",
        "cm",
    ),
    (r"\w+_TB", "brightness_temperature", "K"),
    ("RADAR_REFLECTIVITY", "equivalent_reflectivity_factor", "dBZ"),
    # Its value is the floor of its maker's operator, and no measurement.
    ("RADAR_CLEARAIR_REFLECTIVITY", "", "dBZ"),
    ("DOPPLER_RADIAL_VELOCITY", "radial_velocity_of_scatterers_away_from_instrument", "m s-1"),
    (f"({_IN_SEA})_TEMPERATURE", "sea_water_temperature", "degC"),
    (_SST, "sea_surface_temperature", "degC"),
    # DART has converters for these currents only, and models differ in their units.
    ("(DRIFTER|HFRADAR)_U_CURRENT_COMPONENT", "eastward_sea_water_velocity", "m s-1"),
    ("(DRIFTER|HFRADAR)_V_CURRENT_COMPONENT", "northward_sea_water_velocity", "m s-1"),
    ("SAT_SEAICE_AGREG_CONCENTR", "sea_ice_area_fraction", "1"),
)
_ON_A_PLANE = {"eastward_wind": "x_wind", "northward_wind": "y_wind"}
_PLATFORMS = {
    rf"({_ON_LAND})_\w+": Platform.LAND_STATION,
    r"(MARINE_SFC|SHIP|FERRYBOX)_\w+": Platform.SHIP,
    r"(BUOY|DRIFTER|MOORING)_\w+": Platform.BUOY,
    rf"({_SONDE})_\w+": Platform.SONDE,
    r"PROFILER_\w+": Platform.PROFILER,
    rf"({_AIRCRAFT})_\w+": Platform.AIRCRAFT,
    "(SAT|CIMMS_AMV)_[UV]_WIND_COMPONENT": Platform.SATELLITE_WIND,
    r"QKSWND_\w+": Platform.SCATTEROMETER,
    r"GPSRO_\w+": Platform.RADIO_OCCULTATION,
    r"(RADAR|VADWND)_\w+|DOPPLER_RADIAL_VELOCITY": Platform.RADAR,
    rf"({_SEA_PROFILE})_\w+": Platform.OCEAN_PROFILE,
    _SST: Platform.SATELLITE_SST,
}
_OF_THE_SEA = rf"({_IN_SEA}|HFRADAR|BATS)_\w+|{_SST}|\w*(SALINITY|_CURRENT_COMPONENT|_SS[SH])"
_OF_THE_SEA += r"|\w*SEA_SURFACE_\w+"
_AT_SEA_LEVEL = rf"QKSWND_\w+|{_SST}|SATELLITE_SS[SH]"
_AT_THE_SURFACE = rf"({_STATION})_\w+|{_AT_SEA_LEVEL}|\w*(SURFACE_PRESSURE|_ALTIMETER|_2_METER)"
_AT_THE_SURFACE += r"|\w+_(2M|10M)"
_OF_A_COLUMN = r"\w+_(PRECIPITABLE_WATER|TB|CONCENTR)"


class About(NamedTuple):
    """What a type's name says."""

    standard_name: str
    units: str
    platform: Platform
    of_the_sea: bool
    at_the_surface: bool
    at_sea_level: bool
    needs_level: bool


def about(name: str, sphere: bool) -> About:
    """Nothing, for a name that follows none of DART's."""

    def fits(pattern: str) -> bool:
        return bool(re.fullmatch(pattern, name))

    quantity, units = next(((q, u) for pattern, q, u in _QUANTITIES if fits(pattern)), ("", ""))
    return About(
        quantity if sphere else _ON_A_PLANE.get(quantity, quantity),
        units,
        next((found for pattern, found in _PLATFORMS.items() if fits(pattern)), Platform.UNKNOWN),
        of_the_sea=fits(_OF_THE_SEA),
        at_the_surface=fits(_AT_THE_SURFACE),
        at_sea_level=fits(_AT_SEA_LEVEL),
        needs_level=bool(quantity) and not fits(_AT_THE_SURFACE) and not fits(_OF_A_COLUMN),
    )
