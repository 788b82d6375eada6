"""The air's temperatures, density and refractivity."""

import numpy as np

from letkf.constants import DRY_AIR_J_KG_K
from letkf.quantities.rule import Quantity, Rule
from letkf.quantities.water_vapour import MOLAR_MASS_RATIO, VAPOUR_PRESSURE

_REFERENCE_PA = 1e5


def _exner(pressure: np.ndarray) -> np.ndarray:
    return (pressure / _REFERENCE_PA) ** (2 / 7)


def _virtual_factor(specific_humidity: np.ndarray) -> np.ndarray:
    return 1 + (1 / MOLAR_MASS_RATIO - 1) * specific_humidity


def _refractivity(t: np.ndarray, p: np.ndarray, e: np.ndarray) -> np.ndarray:
    """N = 77.6 p/T + 3.73e5 e/T², with p and e in hPa (Smith and Weintraub 1953)."""
    return 0.776 * p / t + 3.73e3 * e / (t * t)


QUANTITIES = (
    Quantity("air_temperature", "K", "air"),
    Quantity("air_potential_temperature", "K", "air"),
    Quantity("virtual_temperature", "K", "air"),
    Quantity("air_density", "kg m-3", "air"),
    Quantity("refractivity", "1", "air"),
)

RULES = (
    Rule(
        "air_temperature",
        ("air_potential_temperature", "air_pressure"),
        lambda potential, pressure: potential * _exner(pressure),
    ),
    Rule(
        "air_temperature",
        ("virtual_temperature", "specific_humidity"),
        lambda virtual, humidity: virtual / _virtual_factor(humidity),
    ),
    Rule(
        "air_potential_temperature",
        ("air_temperature", "air_pressure"),
        lambda temperature, pressure: temperature / _exner(pressure),
    ),
    Rule(
        "virtual_temperature",
        ("air_temperature", "specific_humidity"),
        lambda temperature, humidity: temperature * _virtual_factor(humidity),
    ),
    Rule(
        "air_density",
        ("virtual_temperature", "air_pressure"),
        lambda virtual, pressure: pressure / (DRY_AIR_J_KG_K * virtual),
    ),
    Rule("refractivity", ("air_temperature", "air_pressure", VAPOUR_PRESSURE), _refractivity),
)
