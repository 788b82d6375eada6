"""Points and meshes on the unit sphere. Vectors have their three components last."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pyproj
from scipy.spatial import ConvexHull


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


class Points:
    def __init__(self, vectors):
        self.vectors = unit(vectors)
        self.shape = vectors.shape[:-1]
        x, y, z = np.moveaxis(self.vectors, -1, 0)
        lon = np.arctan2(y, x)
        self.lon, self.lat = np.degrees(lon), np.degrees(np.arctan2(z, np.hypot(x, y)))
        self.east = np.stack([-np.sin(lon), np.cos(lon), np.zeros_like(lon)], axis=-1)
        self.north = np.cross(self.vectors, self.east)

    @classmethod
    def at(cls, lon, lat):
        lon, lat = np.radians(np.broadcast_arrays(lon, lat))
        parts = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
        return cls(np.stack(parts, axis=-1))

    def upright(self, profile):
        """A value per level, shaped to broadcast against these points."""
        return np.reshape(profile, (-1,) + (1,) * len(self.shape))


@dataclass(frozen=True)
class Map:
    """A regional grid on a conformal projection, with cell (0, 0) at `origin` in metres."""

    projection: str
    spacing: float
    origin: tuple = (0.0, 0.0)
    turn_degrees: float = 0.0

    def points(self, columns, rows):
        """The points, as (y, x), at these cell numbers; a face is at a half."""
        place = self.spacing * (columns + 1j * rows[:, None])
        place = place * np.exp(1j * np.radians(self.turn_degrees)) + complex(*self.origin)
        return Points.at(*pyproj.Proj(self.projection)(place.real, place.imag, inverse=True))

    def x_axis(self, columns, rows):
        after, before = (self.points(columns + step, rows) for step in (0.01, -0.01))
        return unit(after.vectors - before.vectors)

    def y_axis(self, columns, rows):
        after, before = (self.points(columns, rows + step) for step in (0.01, -0.01))
        return unit(after.vectors - before.vectors)

    def angle(self, columns, rows):
        """From east to the x axis, anticlockwise, in radians."""
        points, axis = self.points(columns, rows), self.x_axis(columns, rows)
        return np.arctan2(np.vecdot(axis, points.north), np.vecdot(axis, points.east))


def cube_corners(cells):
    """FV3's gnomonic cube as (tile, y, x), whose edges are cut into equal arcs."""
    x, y, z = np.eye(3)
    middle_and_axes = [(x, y, z), (y, -x, z), (z, -x, -y), (-x, -z, -y), (-y, -z, x), (-z, y, x)]
    steps = np.sqrt(2) * np.tan(np.arcsin(3**-0.5) * np.linspace(-1, 1, cells + 1))
    tiles = [
        middle + steps[:, None] * along_x + steps[:, None, None] * along_y
        for middle, along_x, along_y in middle_and_axes
    ]
    cube = Points(np.array(tiles))
    return Points.at(cube.lon - 10, cube.lat)


class Icosahedron:
    """An icosahedron bisected three times: ICON's triangles, and the dual of MPAS's cells."""

    def __init__(self):
        golden = (1 + np.sqrt(5)) / 2
        rectangle = [(0, a, b * golden) for a, b in product((-1, 1), repeat=2)]
        vertices = unit(np.concatenate([np.roll(rectangle, k, axis=1) for k in range(3)]))
        for _ in range(3):
            self._connect(vertices)
            vertices = np.concatenate([vertices, unit(vertices[self.edge_vertices].sum(axis=1))])
        self._connect(vertices)
        self.vertices = Points(vertices)
        self.edges = Points(vertices[self.edge_vertices].sum(axis=1))
        first, second, third = np.moveaxis(vertices[self.triangles], 1, 0)
        self.circumcentres = Points(np.cross(second - first, third - first))

    def _connect(self, vertices):
        triangles = ConvexHull(vertices).simplices
        clockwise = np.linalg.det(vertices[triangles]) < 0
        self.triangles = np.where(clockwise[:, None], triangles[:, ::-1], triangles)
        sides = np.sort(self.triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1)
        self.edge_vertices, edge_of_side = np.unique(sides, axis=0, return_inverse=True)
        self.triangle_edges = edge_of_side.reshape(-1, 3)
        self.edge_triangles = np.argsort(edge_of_side.ravel(), kind="stable").reshape(-1, 2) // 3
