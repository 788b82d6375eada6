"""What variables without a standard name are in ERA5, cfgrib, WeatherBench, CMIP and GEOS."""

from letkf.quantities.table import QUANTITIES
from letkf.units.conversion import conversion
from letkf.units.spelling import standard


def _by_name(names: dict[str, str]) -> dict[str, str]:
    return {name: quantity for quantity, spaced in names.items() for name in spaced.split()}


_ON_LEVELS = _by_name(
    {
        "air_temperature": "t temperature ta T",
        "air_potential_temperature": "pt",
        "eastward_wind": "u u_component_of_wind ua U",
        "northward_wind": "v v_component_of_wind va V",
        "upward_air_velocity": "wz wa",
        "specific_humidity": "q specific_humidity hus QV",
        "relative_humidity": "r relative_humidity hur RH",
        "geopotential": "z geopotential",
        "geopotential_height": "gh zg H",
        "air_pressure": "pres pfull PL",
        "mass_fraction_of_cloud_liquid_water_in_air": (
            "clwc clwmr specific_cloud_liquid_water_content clw QL"
        ),
        "mass_fraction_of_cloud_ice_in_air": "ciwc icmr specific_cloud_ice_water_content cli QI",
        "mass_fraction_of_rain_in_air": "crwc rwmr specific_rain_water_content QR",
        "mass_fraction_of_snow_in_air": "cswc snmr specific_snow_water_content QS",
        "mass_fraction_of_graupel_in_air": "grle",
        "sea_water_potential_temperature": "thetao",
        "sea_water_conservative_temperature": "bigthetao",
        "sea_water_practical_salinity": "so",
        "sea_water_x_velocity": "uo",
        "sea_water_y_velocity": "vo",
    }
)
_ON_SCREEN = _by_name(
    {
        "air_temperature": "t2m 2t 2m_temperature tas T2M",
        "dew_point_temperature": "d2m 2d 2m_dewpoint_temperature tdps T2MDEW",
        "specific_humidity": "sh2 2sh huss QV2M",
        "relative_humidity": "r2 2r hurs",
        "eastward_wind": "u10 10u 10m_u_component_of_wind uas U10M",
        "northward_wind": "v10 10v 10m_v_component_of_wind vas V10M",
        "wind_speed": "si10 10si 10m_wind_speed sfcWind",
    }
)
_WITHOUT_LEVELS = _ON_SCREEN | _by_name(
    {
        "surface_air_pressure": "sp surface_pressure ps PS",
        "air_pressure_at_mean_sea_level": "msl prmsl mean_sea_level_pressure psl SLP",
        "surface_geopotential": "z geopotential_at_surface PHIS",
        "surface_altitude": "orog",
        "atmosphere_mass_content_of_water_vapor": "tcwv pwat total_column_water_vapour prw TQV",
        "sea_surface_temperature": "sst sea_surface_temperature tos",
        "sea_surface_salinity": "sos",
        "sea_surface_height_above_geoid": "zos",
        "sea_ice_area_fraction": "siconc ci sea_ice_cover FRSEAICE",
    }
)
_SEA_IF_IN_CELSIUS = ("t", "T", "temperature")

SCREEN_LEVEL: frozenset[str] = frozenset(_ON_SCREEN)
"""The names of fields at 2 m or 10 m."""


def usual_quantity(name: str, units: str, has_levels: bool) -> str | None:
    """None unless the name's case, its stated units and its having levels all fit.

    A field on a single pressure level has levels: without any, `z` is that of the ground.
    """
    quantity = (_ON_LEVELS if has_levels else _WITHOUT_LEVELS).get(name)
    if quantity is None or not units.strip():
        return None
    if name in _SEA_IF_IN_CELSIUS and standard(units) != "K":
        return None
    # Told that it is a geopotential, the conversion would take any `z` in metres for one.
    known_as = "" if quantity.endswith("geopotential") else quantity
    fits = conversion(units, QUANTITIES[quantity].units, known_as) is not None
    return quantity if fits else None
