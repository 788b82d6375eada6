"""Made files of CfRadial."""

import numpy as np

from tests.support.formats.cf import SINCE, variable, write

VELOCITY = "radial_velocity_of_scatterers_away_from_instrument"
REFLECTIVITY = "equivalent_reflectivity_factor"


def site(lon=10.0, lat=50.0, altitude_m=300.0):
    return {
        "longitude": variable("", lon, units="degrees_east"),
        "latitude": variable("", lat, units="degrees_north"),
        "altitude": variable("", altitude_m, units="meters"),
    }


def rays(azimuth_deg, elevation_deg, range_m):
    """The coordinates of rays that take 50 s together."""
    count = len(azimuth_deg)
    return {
        "time": variable("time", np.arange(count) * 50 / count, "time", SINCE),
        "range": variable("range", np.asarray(range_m, float), units="meters"),
        "azimuth": variable("time", np.asarray(azimuth_deg, float), units="degrees"),
        "elevation": variable("time", np.zeros(count) + elevation_deg, units="degrees"),
    }


def write_radar(path, variables, format="NETCDF4", **attrs):
    return write(path, site() | variables, format, Conventions="CF/Radial", **attrs)


def write_many(path, count, format="NETCDF4"):
    """Packed velocities of one radar, so within 150 km of 10° E, 50° N and under 11 km."""
    gates = min(500, count)
    number = max(count // gates, 1)
    azimuth, elevation = np.arange(number) % 360, 0.5 + 3 * (np.arange(number) // 360 % 30) / 30
    noise = np.random.default_rng(0).integers(-200, 200, (number, gates), np.int16)
    stored = (1500 * np.sin(np.radians(azimuth))).astype(np.int16)[:, None] + noise
    packing = {"scale_factor": np.float32(0.01), "_FillValue": np.int16(-32768)}
    variables = rays(azimuth, elevation, np.linspace(300, 150_000, gates))
    variables["VEL"] = variable("time range", stored, VELOCITY, "m/s", **packing)
    return write_radar(path, variables, format, instrument_name="MADE")
