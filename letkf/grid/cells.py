"""Interpolation on curvilinear meshes (bilinear in a cell) and unstructured ones (in a
triangle)."""

import numpy as np
from scipy.spatial import ConvexHull, Delaunay, KDTree, QhullError

from letkf.errors import InputError
from letkf.grid.fields import Mesh
from letkf.grid.geometry import Geometry
from letkf.kernels.cells import find_cells

_LONGEST_EDGE_IN_SPACINGS = 5.0  # a longer one bridges a bay or a continent
_PLACES_AT_A_TIME = 200_000


class CellLocator:
    """Looks among the cells whose centres are nearest."""

    def __init__(self, geometry: Geometry, mesh: Mesh) -> None:
        self._geometry = Geometry(geometry.sphere)
        self._nodes = self._geometry.embed(mesh.x, mesh.y)
        self.wraps = False
        if len(mesh.shape) == 2:
            self._cells = self._quadrilaterals(mesh)
        else:
            self._cells = self._triangles() if mesh.triangles is None else mesh.triangles
        self._cells = np.ascontiguousarray(self._cells, dtype=np.int64)
        centres = sum(self._nodes[corner] for corner in self._cells.T) / self._cells.shape[1]
        radii = (
            np.linalg.norm(self._nodes[corner] - centres, axis=1).max() for corner in self._cells.T
        )
        self._reach = 1.5 * max(radii)
        self._tree = KDTree(centres, balanced_tree=False, compact_nodes=False)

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
            raise InputError(
                "The grid's points do not span a surface, so nothing can be interpolated between "
                "them. Give the observations with hx_1 … hx_m columns."
            ) from None
        spacing = KDTree(self._nodes).query(self._nodes, k=min(7, len(self._nodes)))[0][:, -1]
        corners = self._nodes[triangles]
        longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
        return triangles[longest <= _LONGEST_EDGE_IN_SPACINGS * spacing[triangles].max(axis=1)]

    def locate(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Columns (n, 4) and their weights, which are NaN outside the mesh."""
        columns = np.zeros((len(x), 4), np.int64)
        weights = np.full((len(x), 4), np.nan)
        for first in range(0, len(x), _PLACES_AT_A_TIME):
            rows = np.arange(first, min(first + _PLACES_AT_A_TIME, len(x)))
            for count in (3, 40):
                places = self._geometry.embed(x[rows], y[rows])
                axes = self._geometry.axes(x[rows], y[rows])
                near = self._tree.query(places, k=count, distance_upper_bound=self._reach)[1]
                columns[rows], weights[rows] = find_cells(
                    self._nodes, self._cells, near, places, axes
                )
                rows = rows[np.isnan(weights[rows, 0]) & (near[:, 0] < len(self._cells))]
        return columns, weights
