"""What follows exactly from the way in which a thing is reported."""

import numpy as np

# ICAO's standard atmosphere.
_GROUND_PA, _GROUND_K, _LAPSE_K_M, _EXPONENT = 101325.0, 288.15, 0.0065, 5.255877
_TROPOPAUSE_M, _SCALE_HEIGHT_ABOVE_M = 11000.0, 6341.62
# The altimeter equation of the Smithsonian Meteorological Tables, whose constants are older.
_ALTIMETER_EXPONENT, _ALTIMETER_GROUND_K = 0.190284, 288.0
_COCKPIT_PA = 30.0  # the setting is for an altimeter 10 feet over the runway


def pressure_at_altitude_pa(altitude_m: np.ndarray) -> np.ndarray:
    """Of a pressure altitude, up to 20 km."""
    below_m = np.minimum(altitude_m, _TROPOPAUSE_M)
    pressure_pa = _GROUND_PA * (1 - _LAPSE_K_M * below_m / _GROUND_K) ** _EXPONENT
    return pressure_pa * np.exp((below_m - altitude_m) / _SCALE_HEIGHT_ABOVE_M)


def station_pressure_pa(setting_pa: np.ndarray, elevation_m: np.ndarray) -> np.ndarray:
    """From an altimeter setting."""
    fall = _GROUND_PA**_ALTIMETER_EXPONENT * _LAPSE_K_M * elevation_m / _ALTIMETER_GROUND_K
    return (setting_pa**_ALTIMETER_EXPONENT - fall) ** (1 / _ALTIMETER_EXPONENT) + _COCKPIT_PA


def height_in_sea_m(pressure_dbar: np.ndarray, latitude_deg: np.ndarray) -> np.ndarray:
    """Negative below the surface, by TEOS-10."""
    import gsw

    return gsw.z_from_p(pressure_dbar, latitude_deg) + 0.0


def wind_components(speed: np.ndarray, from_deg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eastward and northward; NaN without a bearing on the compass, which a calm does not need."""
    angle = np.radians(np.where((from_deg >= -180) & (from_deg <= 360), from_deg, np.nan))
    speed = np.where((speed >= 0) & np.isfinite(speed), speed, np.nan)
    east, north = (
        np.where(speed == 0, 0.0, 0.0 - speed * np.round(share(angle), 15))
        for share in (np.sin, np.cos)
    )
    return east, north


def signed_longitude(lon_deg: np.ndarray) -> np.ndarray:
    """From −180 to 180, without the dust of the subtraction. An impossible one stays as it is."""
    lon_deg = np.array(lon_deg, dtype=np.float64)
    beyond = (abs(lon_deg) > 180) & (abs(lon_deg) <= 720)
    lon_deg[beyond] = np.round((lon_deg[beyond] + 180) % 360 - 180, 10)
    return lon_deg
