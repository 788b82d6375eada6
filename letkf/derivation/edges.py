"""Winds that are normal to the edges of an unstructured mesh, and those at its cells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from letkf.derivation.nodes import Computed, Moved, Node
from letkf.grid.fields import Mesh
from letkf.grid.geometry import Geometry
from letkf.grid.staggering import Move


@dataclass(frozen=True)
class Edges:
    """`cells` (edges, 2) lie on either side, with −1 outside. `normals` (edges, 3) are unit."""

    geometry: Geometry
    cell_mesh: Mesh
    edge_mesh: Mesh
    cells: np.ndarray
    normals: np.ndarray

    def _projections(self) -> np.ndarray:
        """Of each of an edge's cells' east and north on its normal, (edges, 2 cells, 2)."""
        axes = self.geometry.axes(self.cell_mesh.x, self.cell_mesh.y)
        return np.stack([np.einsum("nij,nj->ni", axes[c], self.normals) for c in self.cells.T], 1)

    @cached_property
    def _to_cells(self) -> tuple[Move, Move]:
        """The least-squares wind of each cell's edges: (NᵀN)⁻¹ Nᵀ, N being their projections."""
        edge, side = np.nonzero(self.cells >= 0)
        order = np.argsort(self.cells[edge, side], kind="stable")
        edge, side = edge[order], side[order]
        cell = self.cells[edge, side]
        slot = np.arange(len(cell)) - np.searchsorted(cell, cell)
        columns = np.zeros((self.cell_mesh.size, slot.max() + 1), np.int64)
        normals = np.zeros((*columns.shape, 2))
        columns[cell, slot], normals[cell, slot] = edge, self._projections()[edge, side]
        weights = np.linalg.pinv(normals)
        return Move(columns, weights[:, 0]), Move(columns, weights[:, 1])

    def at_cells(self, component: int, normal: Node) -> Node:
        """The east (0) or the north (1) wind."""
        move = self._to_cells[component]
        return Moved(self.cell_mesh, normal.layers, move, walls=True, inputs=(normal,))

    def normal(self, east: Node, north: Node) -> Node:
        """The mean of the two cells' winds, projected. The outermost edges have none."""
        inner = self.cells.min(axis=1) >= 0
        weights = self._projections() / 2 * inner[:, None, None]
        parts = tuple(
            Moved(
                self.edge_mesh,
                wind.layers,
                Move(self.cells.clip(0), weights[..., k]),
                True,
                inputs=(wind,),
            )
            for k, wind in enumerate((east, north))
        )
        return Computed(self.edge_mesh, east.layers, _either, inputs=parts)


def _either(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The sum. A normal that points due east or north has no weight for the other part."""
    return np.where(np.isnan(first), second, first + np.nan_to_num(second))
