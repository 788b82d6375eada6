"""The space in which distances are measured: the sphere, or a plane that may wrap."""

from dataclasses import dataclass

import numpy as np

EARTH_RADIUS_KM = 6371.0
REGIONAL_GAP_DEG = 30.0
SINGLE_ROUNDING = 4e-7  # of a coordinate's size, with room for a conversion of its units
SITE_DEG = 0.006  # how far a site's position may be off, since it is often typed to two decimals


def western_edge(longitudes: np.ndarray) -> tuple[float, float]:
    """The longitude, from 0 to 360, just east of the widest gap between them, and that gap."""
    distinct = np.unique(np.mod(longitudes, 360))
    gaps = np.diff(distinct, prepend=distinct[-1] - 360)
    return float(distinct[gaps.argmax()]), float(gaps.max())


@dataclass(frozen=True)
class Geometry:
    """On the sphere, x and y are longitude and latitude in degrees and distances are in km.

    A line is a plane with y = 0. A period of 0 means that the axis does not wrap.
    """

    sphere: bool
    period: tuple[float, float] = (0.0, 0.0)

    def embed(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Cartesian positions (n, 3), in which poles and the date line are no special case."""
        positions = np.zeros((len(x), 3))
        if self.sphere:
            longitude = np.radians(np.mod(x, 360.0, dtype=np.float64))
            latitude = np.radians(y, dtype=np.float64)
            axis_distance_km = EARTH_RADIUS_KM * np.cos(latitude)
            positions[:, 0] = axis_distance_km * np.cos(longitude)
            positions[:, 1] = axis_distance_km * np.sin(longitude)
            positions[:, 2] = EARTH_RADIUS_KM * np.sin(latitude)
            return positions
        for axis, (values, period) in enumerate(zip((x, y), self.period, strict=True)):
            positions[:, axis] = np.mod(values, period) if period else values
        return positions

    def axes(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Unit vectors (n, 2, 3) towards the east and the north, or along x and y."""
        axes = np.zeros((len(x), 2, 3))
        if not self.sphere:
            axes[:, 0, 0] = axes[:, 1, 1] = 1
            return axes
        longitude, latitude = np.radians(x), np.radians(y)
        axes[:, 0, 0], axes[:, 0, 1] = -np.sin(longitude), np.cos(longitude)
        axes[:, 1, 0] = -np.sin(latitude) * np.cos(longitude)
        axes[:, 1, 1] = -np.sin(latitude) * np.sin(longitude)
        axes[:, 1, 2] = np.cos(latitude)
        return axes
