"""Keeping the wind the same on an edge that two tiles of a cubed sphere both hold."""

from collections.abc import Mapping

import numpy as np

from letkf.errors import InputError
from letkf.grid.fields import Mesh
from letkf.grid.geometry import Geometry
from letkf.grid.staggering import axis_vectors


class SharedEdges:
    """`meshes` are those of the wind along x, on the south and north edges, and of that along y.

    The two tiles may hold an edge under different names, and with opposite signs.
    """

    def __init__(self, geometry: Geometry, meshes: Mapping[str, Mesh]) -> None:
        from scipy.spatial import KDTree

        self.names = list(meshes)
        self._columns, positions, vectors = [], [], []
        for mesh, (along, across) in zip(meshes.values(), ((-1, -2), (-2, -1)), strict=True):
            columns = np.arange(mesh.size).reshape(mesh.tiles).take([0, -1], across).ravel()
            self._columns.append(columns)
            positions.append(geometry.embed(mesh.x[columns], mesh.y[columns]))
            vectors.append(axis_vectors(geometry, mesh, along)[columns])
        position, vector = np.concatenate(positions), np.concatenate(vectors)
        distance, near = KDTree(position).query(position, k=2)
        own = np.arange(len(position))
        twin = np.where(near[:, 0] == own, near[:, 1], near[:, 0])
        is_shared = (twin[twin] == own) & (distance[:, 1] < 0.45 * np.linalg.norm(vector, axis=1))
        if next(iter(meshes.values())).tiles[0] == 6 and not is_shared.all():
            raise InputError(
                "The six tiles do not meet at their edges, by the coordinates that the grid files"
                " give. Check that those are the members' own, with each tile under its number."
            )
        self._twin = np.where(is_shared, twin, own)
        self._sign = np.sign((vector * vector[self._twin]).sum(axis=1))

    def reconciled(
        self, background: Mapping[str, np.ndarray], analysis: Mapping[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """The analysis, in which both copies of an edge have the mean of their two increments."""
        old, new = (
            np.concatenate(
                [state[n][:, c] for n, c in zip(self.names, self._columns, strict=True)], 1
            )
            for state in (background, analysis)
        )
        increment = new.astype(np.float64) - old
        mean = old + (increment + self._sign * increment[:, self._twin]) / 2
        result = {name: np.array(analysis[name]) for name in self.names}
        parts = np.split(mean, [len(self._columns[0])], axis=1)
        for name, columns, part in zip(self.names, self._columns, parts, strict=True):
            result[name][:, columns] = part
        return result
