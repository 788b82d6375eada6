"""Pressure and height in a hydrostatic column, its pressure at sea level, and its water.

A file may hold only some of a model's levels. A column that lacks too much for a sum gives NaN.
"""

import numpy as np

from letkf.constants import DRY_AIR_J_KG_K, GRAVITY_M_S2
from letkf.quantities.columns import LEVELS, at_least, integral_from_ground, least, sums_before
from letkf.quantities.rule import Quantity, Rule

_METRES_PER_K = DRY_AIR_J_KG_K / GRAVITY_M_S2  # of the scale height
_LAPSE_K_M = 0.0065
_LAPSE_EXPONENT = _LAPSE_K_M * _METRES_PER_K  # d ln T / d ln p at that lapse rate
_LOWEST_LEVEL_SHARE = 0.7  # of the surface pressure: from higher up, the ground is a guess
_HIGHEST_LOWEST_LEVEL_M = 500.0
_SAME_PRESSURE = 1e-4  # relative: above single precision's rounding, below any layer's depth
_DRY_ABOVE_PA = 30_001.0
_WARM_K, _COLD_K = 290.5, 255.0
_WATER_KG_M3 = 1000.0


def _near_ground(pressure: np.ndarray, values: np.ndarray, surface: np.ndarray) -> np.ndarray:
    return -least(-pressure, values) >= _LOWEST_LEVEL_SHARE * surface


def _lowest_interface(interfaces: np.ndarray) -> np.ndarray:
    return np.maximum(interfaces[..., :1, :], interfaces[..., -1:, :])


def _on_ground(interfaces: np.ndarray, surface_pressure: np.ndarray) -> np.ndarray:
    """Whether the lowest interface is the ground, which is trusted without a surface pressure."""
    apart = abs(_lowest_interface(interfaces) - surface_pressure)
    return (surface_pressure == 0) | (apart <= _SAME_PRESSURE * surface_pressure)


def _upwards(array: np.ndarray, interfaces: np.ndarray) -> np.ndarray:
    """With the levels turned over in the columns that run downwards. Twice gives it back."""
    downwards = (np.diff(interfaces, axis=LEVELS) > 0).any(axis=LEVELS, keepdims=True)
    return np.where(downwards, np.flip(array, LEVELS), array)


def _altitude_by_interfaces(
    virtual_temperature: np.ndarray,
    interfaces: np.ndarray,
    surface_geopotential: np.ndarray,
    surface_pressure: np.ndarray,
) -> np.ndarray:
    """The IFS's sum, after Simmons and Burridge (1981).

    A layer between p₊ above and p₋ below is H ln(p₋/p₊) thick, with H = R Tv/g. Its level lies αH
    above its bottom, with α = 1 − p₊ ln(p₋/p₊)/(p₋ − p₊), or ln 2 where p₊ is 0.
    """
    rising = _upwards(interfaces, interfaces)
    below, above = rising[..., :-1, :], rising[..., 1:, :]
    scale_height = _METRES_PER_K * _upwards(virtual_temperature, interfaces)
    log_ratio = np.log(below / above)
    alpha = np.where(above == 0, np.log(2), 1 - above * log_ratio / (below - above))
    height = sums_before(scale_height * log_ratio)[..., :-1, :] + alpha * scale_height
    altitude = surface_geopotential / GRAVITY_M_S2 + _upwards(height, interfaces)
    return np.where(_on_ground(interfaces, surface_pressure), altitude, np.nan)


def _altitude_by_levels(
    virtual_temperature: np.ndarray,
    pressure: np.ndarray,
    surface_pressure: np.ndarray,
    surface_geopotential: np.ndarray,
) -> np.ndarray:
    """z = zₛ + R/g ∫ Tv d ln(pₛ/p)"""
    integral = integral_from_ground(
        virtual_temperature,
        np.log(surface_pressure / pressure),
        lambda lowest, log_ratio: lowest * np.exp(_LAPSE_EXPONENT * log_ratio),
    )
    altitude = surface_geopotential / GRAVITY_M_S2 + _METRES_PER_K * integral
    return np.where(_near_ground(pressure, virtual_temperature, surface_pressure), altitude, np.nan)


def _pressure(
    virtual_temperature: np.ndarray,
    altitude: np.ndarray,
    surface_pressure: np.ndarray,
    surface_altitude: np.ndarray,
) -> np.ndarray:
    """p = pₛ exp(−g/R ∫ dz/Tv)"""
    integral = integral_from_ground(
        1 / virtual_temperature,
        altitude - surface_altitude,
        lambda lowest, height: 1 / (1 / lowest + _LAPSE_K_M * height),
    )
    pressure = surface_pressure * np.exp(-integral / _METRES_PER_K)
    return np.where(_near_ground(pressure, virtual_temperature, surface_pressure), pressure, np.nan)


def _surface_pressure(
    pressure: np.ndarray,
    virtual_temperature: np.ndarray,
    altitude: np.ndarray,
    surface_altitude: np.ndarray,
) -> np.ndarray:
    """pₛ = p (1 + Γ Δz/Tv)^(g/RΓ), from the lowest level in the air, Δz above the ground."""
    height = np.where(altitude >= surface_altitude, altitude - surface_altitude, np.nan)
    pressure = np.where(np.isnan(virtual_temperature), np.nan, pressure)
    warming = 1 + _LAPSE_K_M * height / virtual_temperature
    lowest = at_least(pressure * np.exp(np.log(warming) / _LAPSE_EXPONENT), height)
    return np.where(least(height, pressure) <= _HIGHEST_LOWEST_LEVEL_M, lowest, np.nan)


def sea_level_pressure(
    surface_pressure: np.ndarray,
    surface_altitude: np.ndarray,
    temperature: np.ndarray,
    pressure: np.ndarray,
) -> np.ndarray:
    """ECMWF's reduction, as Trenberth, Berry and Buja (1993) give it.

    p = pₛ exp(x (1 − y/2 + y²/3)), where x = g zₛ/(R T*), and y T* is how much warmer the air is
    taken to be at sea level than the T* at the ground. Very warm and very cold ground is tempered.
    """
    in_air = np.where(pressure <= surface_pressure, temperature, np.nan)
    lowest_pressure = -least(-pressure, in_air)
    ground = at_least(in_air, -pressure) * (
        1 + _LAPSE_EXPONENT * (surface_pressure / lowest_pressure - 1)
    )
    warming = _LAPSE_K_M * surface_altitude
    too_warm = ground + warming > _WARM_K
    warming = np.where(too_warm, np.maximum(_WARM_K - ground, 0), warming)
    limit = np.where(too_warm, np.minimum(ground, _WARM_K), np.maximum(ground, _COLD_K))
    ground = (ground + limit) / 2
    x, y = surface_altitude / (_METRES_PER_K * ground), warming / ground
    reduced = surface_pressure * np.exp(x * (1 - y / 2 + y * y / 3))
    return np.where(_near_ground(pressure, in_air, surface_pressure), reduced, np.nan)


def _vapour_by_interfaces(
    specific_humidity: np.ndarray, interfaces: np.ndarray, surface_pressure: np.ndarray
) -> np.ndarray:
    weights = specific_humidity * abs(np.diff(interfaces, axis=LEVELS))
    total = sums_before(_upwards(weights, interfaces))[..., -1:, :]
    high_enough = interfaces.min(axis=LEVELS, keepdims=True) <= _DRY_ABOVE_PA
    whole = high_enough & _on_ground(interfaces, surface_pressure)
    return np.where(whole, total / GRAVITY_M_S2, np.nan)


def _vapour_by_levels(
    specific_humidity: np.ndarray, pressure: np.ndarray, surface_pressure: np.ndarray
) -> np.ndarray:
    integral = integral_from_ground(
        specific_humidity, surface_pressure - pressure, lambda lowest, _: lowest
    )
    high_enough = least(pressure, specific_humidity) <= _DRY_ABOVE_PA
    whole = high_enough & _near_ground(pressure, specific_humidity, surface_pressure)
    return np.where(whole, at_least(integral, pressure) / GRAVITY_M_S2, np.nan)


def _height(geopotential: np.ndarray) -> np.ndarray:
    return geopotential / GRAVITY_M_S2


def _geopotential(height: np.ndarray) -> np.ndarray:
    return height * GRAVITY_M_S2


_INTERFACES = "air_pressure_at_interfaces"
_VAPOUR = "atmosphere_mass_content_of_water_vapor"
_VAPOUR_DEPTH = f"lwe_thickness_of_{_VAPOUR}"

QUANTITIES = (
    Quantity("air_pressure", "Pa", "air"),
    Quantity(_INTERFACES, "Pa", "air", observable=False),
    Quantity("altitude", "m", "air"),
    Quantity("geopotential_height", "m", "air"),
    Quantity("geopotential", "m2 s-2", "air"),
    Quantity("surface_air_pressure", "Pa", "air", flat=True),
    Quantity("surface_altitude", "m", "air", flat=True),
    Quantity("surface_geopotential", "m2 s-2", "air", flat=True),
    Quantity("air_pressure_at_mean_sea_level", "Pa", "air", flat=True),
    Quantity(_VAPOUR, "kg m-2", "air", flat=True),
    Quantity(_VAPOUR_DEPTH, "m", "air", flat=True),
)

RULES = (
    Rule("altitude", ("geopotential_height",), np.copy),
    Rule("altitude", ("geopotential",), _height),
    Rule(
        "altitude",
        ("virtual_temperature", _INTERFACES, "surface_geopotential"),
        _altitude_by_interfaces,
        optional=("surface_air_pressure",),
        needs_column=True,
    ),
    Rule(
        "altitude",
        ("virtual_temperature", "air_pressure", "surface_air_pressure", "surface_geopotential"),
        _altitude_by_levels,
        needs_column=True,
    ),
    Rule("geopotential_height", ("altitude",), np.copy),
    Rule("geopotential", ("altitude",), _geopotential),
    Rule("surface_altitude", ("surface_geopotential",), _height),
    Rule("surface_geopotential", ("surface_altitude",), _geopotential),
    Rule(
        "air_pressure",
        ("virtual_temperature", "altitude", "surface_air_pressure", "surface_altitude"),
        _pressure,
        needs_column=True,
    ),
    Rule("surface_air_pressure", (_INTERFACES,), _lowest_interface, needs_column=True),
    Rule(
        "surface_air_pressure",
        ("air_pressure", "virtual_temperature", "altitude", "surface_altitude"),
        _surface_pressure,
        needs_column=True,
    ),
    Rule(
        "air_pressure_at_mean_sea_level",
        ("surface_air_pressure", "surface_altitude", "air_temperature", "air_pressure"),
        sea_level_pressure,
        needs_column=True,
    ),
    Rule(_VAPOUR, (_VAPOUR_DEPTH,), lambda depth: depth * _WATER_KG_M3),
    Rule(
        _VAPOUR,
        ("specific_humidity", _INTERFACES),
        _vapour_by_interfaces,
        optional=("surface_air_pressure",),
        needs_column=True,
    ),
    Rule(
        _VAPOUR,
        ("specific_humidity", "air_pressure", "surface_air_pressure"),
        _vapour_by_levels,
        needs_column=True,
    ),
    Rule(_VAPOUR_DEPTH, (_VAPOUR,), lambda mass: mass / _WATER_KG_M3),
)
