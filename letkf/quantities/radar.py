"""What a weather radar sees of rain, snow and graupel, and of the wind that carries them.

As in Stoelinga (2005), each kind is spheres of one density, with N₀ exp(−λD) of diameter D and a
fixed N₀. They are much smaller than the wavelength, and ice is dry.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from letkf.quantities.rule import Quantity, Rule
from letkf.quantities.water_vapour import FREEZING_K

_LEAST_MM6_M3 = 1e-3  # −30 dBZ
_ICE_DIELECTRIC_RATIO = 0.224
_WATER_KG_M3 = 1000.0
_AIR_AT_GROUND_KG_M3 = 1.2


class _Particles(NamedTuple):
    """One of diameter D in metres falls at `fall_factor` D^`fall_exponent` m/s near the ground."""

    density_kg_m3: float
    intercept_per_m4: float
    dielectric_ratio: float
    fall_factor: float
    fall_exponent: float

    def mean_diameter_m(self, content_kg_m3: np.ndarray) -> np.ndarray:
        """1/λ"""
        return (content_kg_m3 / (math.pi * self.density_kg_m3 * self.intercept_per_m4)) ** 0.25

    def echo_mm6_m3(self, mean_diameter_m: np.ndarray) -> np.ndarray:
        """Γ(7) N₀/λ⁷, scaled to the drops that would give the same echo."""
        as_water = self.dielectric_ratio * (self.density_kg_m3 / _WATER_KG_M3) ** 2
        return 1e18 * math.gamma(7) * self.intercept_per_m4 * as_water * mean_diameter_m**7

    def fall_m_s(self, mean_diameter_m: np.ndarray) -> np.ndarray:
        """The mean over the sizes, weighted by their echoes."""
        weighting = math.gamma(7 + self.fall_exponent) / math.gamma(7)
        return self.fall_factor * weighting * mean_diameter_m**self.fall_exponent


_RAIN_SNOW_GRAUPEL = (
    _Particles(_WATER_KG_M3, 8e6, 1.0, 842.0, 0.8),
    _Particles(100.0, 2e7, _ICE_DIELECTRIC_RATIO, 11.72, 0.41),
    _Particles(400.0, 4e6, _ICE_DIELECTRIC_RATIO, 19.3, 0.37),
)


def _sizes(air_density: np.ndarray, *fractions: np.ndarray) -> list[tuple[_Particles, np.ndarray]]:
    return [
        (kind, kind.mean_diameter_m(air_density * np.maximum(fraction, 0)))
        for kind, fraction in zip(_RAIN_SNOW_GRAUPEL, fractions, strict=True)
    ]


def _reflectivity(
    rain: np.ndarray, snow: np.ndarray, air_density: np.ndarray, graupel: np.ndarray
) -> np.ndarray:
    echo = sum(kind.echo_mm6_m3(size) for kind, size in _sizes(air_density, rain, snow, graupel))
    return 10 * np.log10(np.maximum(echo, _LEAST_MM6_M3))


def _fall_speed(
    rain: np.ndarray, snow: np.ndarray, air_density: np.ndarray, graupel: np.ndarray
) -> np.ndarray:
    """It goes smoothly to 0 where the echo does."""
    sizes = _sizes(air_density, rain, snow, graupel)
    echoes = [kind.echo_mm6_m3(size) for kind, size in sizes]
    flux = sum(echo * kind.fall_m_s(size) for echo, (kind, size) in zip(echoes, sizes, strict=True))
    thin_air = np.sqrt(_AIR_AT_GROUND_KG_M3 / air_density)
    return thin_air * flux / np.maximum(sum(echoes), _LEAST_MM6_M3)


def _radial_velocity(
    eastward: np.ndarray,
    northward: np.ndarray,
    azimuth_deg: np.ndarray,
    elevation_deg: np.ndarray,
    upward: np.ndarray,
    fall_speed: np.ndarray,
) -> np.ndarray:
    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    horizontal = eastward * np.sin(azimuth) + northward * np.cos(azimuth)
    return horizontal * np.cos(elevation) + (upward - fall_speed) * np.sin(elevation)


_RAIN, _SNOW, _GRAUPEL = (f"mass_fraction_of_{kind}_in_air" for kind in ("rain", "snow", "graupel"))
_RADIAL_VELOCITY = "radial_velocity_of_scatterers_away_from_instrument"


def _of_precipitation(gives: str, function: Callable[..., np.ndarray]) -> tuple[Rule, Rule]:
    """A scheme without a variable for snow, such as WSM3, keeps its snow in that for rain."""

    def split(
        both: np.ndarray, temperature: np.ndarray, air_density: np.ndarray, graupel: np.ndarray
    ) -> np.ndarray:
        snow = both * np.heaviside(FREEZING_K - temperature, 0)
        return function(both - snow, snow, air_density, graupel)

    return (
        Rule(gives, (_RAIN, _SNOW, "air_density"), function, optional=(_GRAUPEL,)),
        Rule(gives, (_RAIN, "air_temperature", "air_density"), split, optional=(_GRAUPEL,)),
    )


QUANTITIES = (
    Quantity("mass_fraction_of_cloud_liquid_water_in_air", "1", "air"),
    Quantity("mass_fraction_of_cloud_ice_in_air", "1", "air"),
    *(Quantity(name, "1", "air") for name in (_RAIN, _SNOW, _GRAUPEL)),
    Quantity("equivalent_reflectivity_factor", "dBZ", "air"),
    Quantity(_RADIAL_VELOCITY, "m s-1", "air"),
    Quantity("fall_speed_of_scatterers", "m s-1", "air", observable=False),
    Quantity("beam_azimuth", "degree", observable=False),
    Quantity("beam_elevation", "degree", observable=False),
)

RULES = (
    *_of_precipitation("equivalent_reflectivity_factor", _reflectivity),
    *_of_precipitation("fall_speed_of_scatterers", _fall_speed),
    Rule(
        _RADIAL_VELOCITY,
        ("eastward_wind", "northward_wind", "beam_azimuth", "beam_elevation"),
        _radial_velocity,
        optional=("upward_air_velocity", "fall_speed_of_scatterers"),
        at_point=True,
    ),
)
