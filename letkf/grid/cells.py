"""Interpolation on curvilinear meshes (bilinear in a cell) and unstructured ones (in a
triangle)."""

from dataclasses import replace

import numpy as np
from scipy.spatial import ConvexHull, Delaunay, KDTree, QhullError

from letkf.grid.fields import Mesh
from letkf.grid.geometry import EARTH_RADIUS_KM, SINGLE_ROUNDING, SITE_DEG, Geometry
from letkf.kernels.cells import find_cells

_LONGEST_EDGE_IN_SPACINGS = 5.0  # a longer one bridges a bay or a continent
_PLACES_AT_A_TIME = 200_000
_MOST_TORN = 0.1  # of the cells


class CellLocator:
    """Looks among the cells whose centres are nearest."""

    def __init__(self, geometry: Geometry, mesh: Mesh) -> None:
        self._geometry = Geometry(geometry.sphere)
        self._nodes = self._geometry.embed(mesh.x, mesh.y)
        self.wraps, self.has_rows = False, len(mesh.shape) == 2
        self.description = "bilinear in curved cells" if self.has_rows else "linear in triangles"
        self._node_tree = None if self.has_rows else KDTree(self._nodes)
        if self.has_rows:
            self._cells = self._quadrilaterals(mesh)
        else:
            self._cells = self._triangles() if mesh.triangles is None else mesh.triangles
        self._cells = np.ascontiguousarray(self._cells, dtype=np.int64)
        centres = sum(self._nodes[corner] for corner in self._cells.T) / self._cells.shape[1]
        radii = np.zeros(len(centres))
        for corner in self._cells.T:
            radii = np.maximum(radii, np.linalg.norm(self._nodes[corner] - centres, axis=1))
        self._reach = 1.5 * radii.max(initial=0)
        self._tree = KDTree(centres, balanced_tree=False, compact_nodes=False)
        self._across_tears: CellLocator | None = None
        # Tears make the largest cells, so all are tried only if one of those is torn.
        largest = np.argsort(radii)[-200:]
        torn = np.zeros(len(centres), dtype=bool)
        if self.has_rows and self._torn(centres, largest).any():
            torn = self._torn(centres, np.arange(len(centres)))
        self.proven = torn.sum() <= _MOST_TORN * len(torn)
        if torn.any() and self.proven:
            self._cells = self._cells[~torn]
            self._tree = KDTree(centres[~torn], balanced_tree=False, compact_nodes=False)
            self._across_tears = CellLocator(geometry, replace(mesh, shape=(mesh.size,)))
            self.description += f", and in triangles across {torn.sum():,} that are torn"
            self.has_rows = False

    def _torn(self, centres: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Which cells' centres have far nearer points of the grid than their own corners.

        Such cells join the stacked faces of a cube, rows that are out of order, or made-up land.
        """
        torn = np.empty(len(cells), dtype=bool)
        for first in range(0, len(cells), _PLACES_AT_A_TIME // 10):
            part = slice(first, first + _PLACES_AT_A_TIME // 10)
            places = centres[cells[part]]
            if self._geometry.sphere:
                places *= EARTH_RADIUS_KM / np.linalg.norm(places, axis=1, keepdims=True).clip(1e-9)
            near = self._tree.query(places, k=[*range(1, min(len(centres), 16) + 1)])[1]
            own, other = (
                np.linalg.norm(self._nodes[self._cells[c]] - places[:, None, None], axis=-1).min(
                    (1, 2)
                )
                for c in (cells[part, None], near)
            )
            torn[part] = own > 2.5 * other
        return torn

    def _quadrilaterals(self, mesh: Mesh) -> np.ndarray:
        number = np.arange(mesh.size).reshape(mesh.shape)
        first, second, last = (self._nodes[number[:, i]] for i in (0, 1, -1))
        gap, step = (np.median(np.linalg.norm(first - other, axis=1)) for other in (last, second))
        self.wraps = bool(self._geometry.sphere and mesh.shape[1] > 3 and gap < 1.5 * step)
        if self.wraps:
            number = np.hstack([number, number[:, :1]])
        corners = (number[:-1, :-1], number[:-1, 1:], number[1:, :-1], number[1:, 1:])
        return np.stack(corners, axis=-1).reshape(-1, 4)

    def _triangles(self) -> np.ndarray:
        try:
            if self._geometry.sphere:
                hull = ConvexHull(self._nodes)
                triangles = hull.simplices[hull.equations[:, 3] < 0]
            else:
                triangles = Delaunay(self._nodes[:, :2]).simplices
        except (QhullError, ValueError):
            return np.empty((0, 3))  # points that span no surface are sites on their own
        assert self._node_tree is not None
        spacing = self._node_tree.query(self._nodes, k=min(7, len(self._nodes)))[0][:, -1]
        corners = self._nodes[triangles]
        longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
        return triangles[longest <= _LONGEST_EDGE_IN_SPACINGS * spacing[triangles].max(axis=1)]

    def locate(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Columns (n, 4) and their weights, which are NaN outside the mesh."""
        columns = np.zeros((len(x), 4), np.int64)
        weights = np.full((len(x), 4), np.nan)
        for first in range(0, len(x) if len(self._cells) else 0, _PLACES_AT_A_TIME):
            rows = np.arange(first, min(first + _PLACES_AT_A_TIME, len(x)))
            for count in (3, 40):
                places = self._geometry.embed(x[rows], y[rows])
                axes = self._geometry.axes(x[rows], y[rows])
                near = self._tree.query(places, k=count, distance_upper_bound=self._reach)[1]
                columns[rows], weights[rows] = find_cells(
                    self._nodes, self._cells, near, places, axes
                )
                rows = rows[np.isnan(weights[rows, 0]) & (near[:, 0] < len(self._cells))]
        rows = np.flatnonzero(np.isnan(weights[:, 0]))
        if self._across_tears:
            columns[rows], weights[rows] = self._across_tears.locate(x[rows], y[rows])
        elif self._node_tree and len(rows):
            # A point that belongs to no triangle, such as an island, still takes what is at it.
            distance, node = self._node_tree.query(self._geometry.embed(x[rows], y[rows]), k=2)
            site = SINGLE_ROUNDING * abs(self._nodes).max()
            site = (
                EARTH_RADIUS_KM * np.radians(SITE_DEG) * 2**0.5 if self._geometry.sphere else site
            )
            there = distance[:, 0] <= np.minimum(site, 0.05 * distance[:, 1])
            columns[rows[there]], weights[rows[there]] = node[there, :1], (1, 0, 0, 0)
        return columns, weights
