"""The direction of a radar's beam at a gate: azimuth clockwise from north, and elevation."""

from typing import NamedTuple

import numpy as np

from letkf.grid.geometry import EARTH_RADIUS_KM

BEAM_COLUMNS = ("azimuth", "elevation_angle")
"""What files call the two columns of a table's `beam`."""
_EFFECTIVE_RADIUS = 4 / 3  # over an earth this much larger, a refracted beam is straight
_FARTHEST_KM = 1000.0  # no weather radar sees farther, so one of the positions is wrong


class Place(NamedTuple):
    lon_deg: np.ndarray
    lat_deg: np.ndarray
    height_m: np.ndarray


def beams(azimuth_deg: np.ndarray, elevation_deg: np.ndarray) -> np.ndarray:
    """As a table holds them. A row that lacks either angle has neither."""
    angles = np.column_stack([azimuth_deg, elevation_deg]).astype(np.float64)
    lacking = np.isnan(angles).any(axis=1)
    angles[lacking] = np.nan
    return np.empty((len(angles), 0)) if lacking.all() else angles


def angles_at_gate(radar: Place, gate: Place) -> tuple[np.ndarray, np.ndarray]:
    """The azimuth and the elevation in degrees; NaN where the places give no beam.

    With r₀ and r the radar's and the gate's distances from the centre of the larger earth, and θ
    the angle between them there, tan(elevation) = (r − r₀ cos θ)/(r₀ sin θ).
    """
    with np.errstate(invalid="ignore"):  # an infinite position is rejected with its row
        from_lat, lat = np.radians(radar.lat_deg), np.radians(gate.lat_deg)
        apart = np.radians(gate.lon_deg - radar.lon_deg)
        # The radar's unit vector on the gate's axes, with the horizontal parts reversed.
        east = np.cos(from_lat) * np.sin(apart)
        north = np.sin(lat) * np.cos(from_lat) * np.cos(apart) - np.cos(lat) * np.sin(from_lat)
        up = np.cos(lat) * np.cos(from_lat) * np.cos(apart) + np.sin(lat) * np.sin(from_lat)
        arc = np.arctan2(np.hypot(east, north), up)
        radius_m = _EFFECTIVE_RADIUS * 1000 * EARTH_RADIUS_KM
        theta, from_centre_m = arc / _EFFECTIVE_RADIUS, radius_m + radar.height_m
        rise_m = radius_m + gate.height_m - from_centre_m * np.cos(theta)
        run_m = from_centre_m * np.sin(theta)
        azimuth = np.degrees(np.arctan2(east, north)) % 360
        elevation = np.degrees(np.arctan2(rise_m, run_m))
    seen = (arc * EARTH_RADIUS_KM <= _FARTHEST_KM) & (np.hypot(rise_m, run_m) > 1)
    return np.where(seen, azimuth, np.nan), np.where(seen, elevation, np.nan)


def gates_along(
    radar: Place, azimuth_deg: np.ndarray, elevation_deg: np.ndarray, range_m: np.ndarray
) -> tuple[Place, np.ndarray]:
    """Where the gates of an antenna's angles lie, and the table's `beam` there.

    This is the reverse of `angles_at_gate`. An elevation over 90° looks backwards.
    """
    tilt, radius_m = np.radians(elevation_deg), _EFFECTIVE_RADIUS * 1000 * EARTH_RADIUS_KM
    bearing = np.radians(azimuth_deg) + np.pi * (np.cos(tilt) < 0)
    tilt = np.arcsin(np.sin(tilt))
    run_m, rise_m = range_m * np.cos(tilt), radius_m + radar.height_m + range_m * np.sin(tilt)
    theta = np.arctan2(run_m, rise_m)
    arc, from_lat = theta * _EFFECTIVE_RADIUS, np.radians(radar.lat_deg)
    # The gate's unit vector, in the plane of the radar's meridian and across it.
    northwards, east = np.sin(arc) * np.cos(bearing), np.sin(arc) * np.sin(bearing)
    polar = np.sin(from_lat) * np.cos(arc) + np.cos(from_lat) * northwards
    outwards = np.cos(from_lat) * np.cos(arc) - np.sin(from_lat) * northwards
    gate = Place(
        radar.lon_deg + np.degrees(np.arctan2(east, outwards)),
        np.degrees(np.arctan2(polar, np.hypot(east, outwards))),
        np.hypot(run_m, rise_m) - radius_m,
    )
    azimuth = np.arctan2(
        np.cos(from_lat) * np.sin(bearing),
        np.cos(from_lat) * np.cos(arc) * np.cos(bearing) - np.sin(from_lat) * np.sin(arc),
    )
    return gate, np.column_stack([np.degrees(azimuth) % 360, np.degrees(tilt + theta)])
