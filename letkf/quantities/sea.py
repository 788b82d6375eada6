"""Sea water's temperatures, salinities and pressure by TEOS-10, and the sea's surface."""

from collections.abc import Callable

import numpy as np

from letkf.quantities.columns import at_least
from letkf.quantities.rule import Quantity, Rule

_ZERO_CELSIUS_K = 273.15
_MIDDLE_LATITUDE_DEG = 45.0  # for gravity on a plane; at any other it is within 0.3 %


def _temperature_by(gsw_name: str) -> Callable[..., np.ndarray]:
    """One of gsw's conversions, in kelvin. It takes the pressure if that one does."""

    def convert(kelvin: np.ndarray, salinity: np.ndarray, *pressure: np.ndarray) -> np.ndarray:
        import gsw

        salinity = np.maximum(salinity, 0)  # advection undershoots at a river's mouth
        celsius = getattr(gsw, gsw_name)(salinity, kelvin - _ZERO_CELSIUS_K, *pressure)
        return celsius + _ZERO_CELSIUS_K

    return convert


def _in_situ(potential: np.ndarray, salinity: np.ndarray, pressure: np.ndarray) -> np.ndarray:
    """It is the potential temperature of water at the surface, referred to its own pressure."""
    return _temperature_by("pt_from_t")(potential, salinity, 0.0, pressure)


def _salinity_by(with_atlas: str, without: str) -> Callable[..., np.ndarray]:
    """Where the atlas of anomalies has nothing, the salt has the reference composition."""

    def convert(
        salinity: np.ndarray, pressure: np.ndarray, longitude: np.ndarray, latitude: np.ndarray
    ) -> np.ndarray:
        import gsw

        found = getattr(gsw, with_atlas)(salinity, pressure, longitude, latitude)
        return np.where(np.isnan(found), getattr(gsw, without)(salinity), found)

    return convert


def _pressure(depth: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    import gsw

    return gsw.p_from_z(-depth, np.nan_to_num(latitude, nan=_MIDDLE_LATITUDE_DEG))


def _depth(pressure: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    import gsw

    return -gsw.z_from_p(pressure, np.nan_to_num(latitude, nan=_MIDDLE_LATITUDE_DEG))


def _top_wet_level(gives: str, source: str) -> Rule:
    return Rule(gives, (source, "depth"), at_least, needs_column=True)


_IN_SITU = "sea_water_temperature"
_POTENTIAL = "sea_water_potential_temperature"
_CONSERVATIVE = "sea_water_conservative_temperature"
_PRACTICAL = "sea_water_practical_salinity"
_ABSOLUTE = "sea_water_absolute_salinity"
_PRESSURE = "sea_water_pressure"
_PLACE = (_PRESSURE, "longitude", "latitude")

QUANTITIES = (
    *(Quantity(name, "K", "sea") for name in (_IN_SITU, _POTENTIAL, _CONSERVATIVE)),
    Quantity(_PRACTICAL, "1", "sea"),
    Quantity(_ABSOLUTE, "g kg-1", "sea"),
    Quantity(_PRESSURE, "dbar", "sea"),
    Quantity("depth", "m", "sea"),
    Quantity("sea_surface_temperature", "K", "sea", flat=True),
    Quantity("sea_surface_salinity", "1e-3", "sea", flat=True),
    Quantity("surface_eastward_sea_water_velocity", "m s-1", "sea", flat=True),
    Quantity("surface_northward_sea_water_velocity", "m s-1", "sea", flat=True),
    Quantity("sea_surface_height_above_geoid", "m", "sea", flat=True),
    Quantity("sea_ice_area_fraction", "1", "sea", flat=True),
    Quantity("longitude", "degrees_east", flat=True, observable=False),
    Quantity("latitude", "degrees_north", flat=True, observable=False),
)

RULES = (
    Rule(_IN_SITU, (_POTENTIAL, _ABSOLUTE, _PRESSURE), _in_situ),
    Rule(_IN_SITU, (_CONSERVATIVE, _ABSOLUTE, _PRESSURE), _temperature_by("t_from_CT")),
    Rule(_POTENTIAL, (_CONSERVATIVE, _ABSOLUTE), _temperature_by("pt_from_CT")),
    Rule(_POTENTIAL, (_IN_SITU, _ABSOLUTE, _PRESSURE), _temperature_by("pt0_from_t")),
    Rule(_CONSERVATIVE, (_POTENTIAL, _ABSOLUTE), _temperature_by("CT_from_pt")),
    Rule(_CONSERVATIVE, (_IN_SITU, _ABSOLUTE, _PRESSURE), _temperature_by("CT_from_t")),
    Rule(_ABSOLUTE, (_PRACTICAL, *_PLACE), _salinity_by("SA_from_SP", "SR_from_SP")),
    Rule(_PRACTICAL, (_ABSOLUTE, *_PLACE), _salinity_by("SP_from_SA", "SP_from_SR")),
    Rule(_PRESSURE, ("depth", "latitude"), _pressure),
    Rule("depth", (_PRESSURE, "latitude"), _depth),
    _top_wet_level("sea_surface_temperature", _IN_SITU),
    _top_wet_level("sea_surface_temperature", _POTENTIAL),  # the same thing at the surface
    _top_wet_level("sea_surface_salinity", _PRACTICAL),
    _top_wet_level("surface_eastward_sea_water_velocity", "eastward_sea_water_velocity"),
    _top_wet_level("surface_northward_sea_water_velocity", "northward_sea_water_velocity"),
)
