"""Taking a mesh's nearest point, where values between its points would mean nothing."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from letkf.grid.fields import Mesh
from letkf.grid.geometry import EARTH_RADIUS_KM, SITE_DEG, Geometry


class Locator(Protocol):
    """What finds places in a mesh."""

    def locate(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Columns (n, 4) and their weights, which are NaN outside the mesh."""


class PointTree:
    """The mesh's columns, searchable by distance."""

    def __init__(self, geometry: Geometry, mesh: Mesh) -> None:
        from scipy.spatial import KDTree

        self._geometry = geometry
        box = [*geometry.period, 0.0] if any(geometry.period) else None
        self._tree = KDTree(geometry.embed(mesh.x, mesh.y), boxsize=box)

    def nearest(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distance (n,) to the nearest column, and that column."""
        return self._tree.query(self._geometry.embed(x, y))

    def spacing(self, columns: np.ndarray) -> np.ndarray:
        """The distance from some columns to their nearest neighbours; a lone one has a site."""
        distance = self._tree.query(self._tree.data[columns], k=2)[0][:, 1]
        site = EARTH_RADIUS_KM * np.radians(2 * SITE_DEG) if self._geometry.sphere else 1e-5
        return np.where(np.isinf(distance), site, distance)


@dataclass(frozen=True)
class NearestLocator:
    """Without `max_distance`, a place must lie among the points, or within a spacing of one."""

    tree: PointTree
    interpolating: Callable[[], Locator]
    max_distance: float | None = None

    def locate(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Columns (n, 4) and their weights, which are NaN outside the mesh."""
        distance, column = self.tree.nearest(x, y)
        far = distance > (self.max_distance or self.tree.spacing(column))
        if far.any() and not self.max_distance:
            far[far] = np.isnan(self.interpolating().locate(x[far], y[far])[1]).any(axis=1)
        weights = np.where(far[:, None], np.nan, np.array([1.0, 0, 0, 0]))
        return np.repeat(column[:, None], 4, axis=1), weights


@dataclass(frozen=True)
class NearbyLocator:
    """Interpolates, and just outside the mesh takes the nearest point."""

    nearest: NearestLocator

    def locate(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Columns (n, 4) and their weights, which are NaN far from the mesh."""
        columns, weights = self.nearest.interpolating().locate(x, y)
        if (outside := np.isnan(weights).any(axis=1)).any():
            columns[outside], weights[outside] = self.nearest.locate(x[outside], y[outside])
        return columns, weights
