"""The measures of humidity. Saturation is over water at any temperature, as sondes report it."""

import numpy as np

from letkf.constants import DRY_AIR_J_KG_K
from letkf.quantities.rule import Quantity, Rule

MOLAR_MASS_RATIO = DRY_AIR_J_KG_K / 461.5  # ε, of water to dry air
FREEZING_K = 273.15
_BOLTON_PA, _BOLTON_SLOPE, _BOLTON_OFFSET_K = 611.2, 17.67, 243.5
_DRIEST_PA = 1e-3  # a model's humidity can be zero or negative, which has no dew point


def saturation_pressure(temperature: np.ndarray) -> np.ndarray:
    """Bolton's (1980) formula."""
    celsius = temperature - FREEZING_K
    return _BOLTON_PA * np.exp(_BOLTON_SLOPE * celsius / (celsius + _BOLTON_OFFSET_K))


def _dew_point(vapour_pressure: np.ndarray) -> np.ndarray:
    exponent = np.log(np.maximum(vapour_pressure, _DRIEST_PA) / _BOLTON_PA)
    return FREEZING_K + _BOLTON_OFFSET_K * exponent / (_BOLTON_SLOPE - exponent)


def _vapour_pressure(q: np.ndarray, p: np.ndarray) -> np.ndarray:
    """e = q p / (ε + (1 − ε) q)"""
    return q * p / (MOLAR_MASS_RATIO + (1 - MOLAR_MASS_RATIO) * q)


def _specific_humidity(e: np.ndarray, p: np.ndarray) -> np.ndarray:
    """q = ε e / (p − (1 − ε) e)"""
    return MOLAR_MASS_RATIO * e / (p - (1 - MOLAR_MASS_RATIO) * e)


VAPOUR_PRESSURE = "water_vapor_partial_pressure_in_air"

QUANTITIES = (
    Quantity("specific_humidity", "1", "air"),
    Quantity("humidity_mixing_ratio", "1", "air"),
    Quantity("relative_humidity", "1", "air"),
    Quantity("dew_point_temperature", "K", "air"),
    Quantity(VAPOUR_PRESSURE, "Pa", "air"),
)

RULES = (
    Rule("specific_humidity", ("humidity_mixing_ratio",), lambda ratio: ratio / (1 + ratio)),
    Rule("specific_humidity", (VAPOUR_PRESSURE, "air_pressure"), _specific_humidity),
    Rule("humidity_mixing_ratio", ("specific_humidity",), lambda share: share / (1 - share)),
    Rule(VAPOUR_PRESSURE, ("specific_humidity", "air_pressure"), _vapour_pressure),
    # In one step, so that a relative humidity, which may be over ice, is never the shorter way.
    Rule(
        VAPOUR_PRESSURE,
        ("humidity_mixing_ratio", "air_pressure"),
        lambda ratio, pressure: ratio * pressure / (MOLAR_MASS_RATIO + ratio),
    ),
    Rule(VAPOUR_PRESSURE, ("dew_point_temperature",), saturation_pressure),
    Rule(
        VAPOUR_PRESSURE,
        ("relative_humidity", "air_temperature"),
        lambda fraction, temperature: fraction * saturation_pressure(temperature),
    ),
    Rule(
        "relative_humidity",
        (VAPOUR_PRESSURE, "air_temperature"),
        lambda pressure, temperature: pressure / saturation_pressure(temperature),
    ),
    Rule("dew_point_temperature", (VAPOUR_PRESSURE,), _dew_point),
)
