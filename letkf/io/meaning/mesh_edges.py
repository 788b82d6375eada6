"""The edges of an unstructured mesh, from its file."""

import numpy as np

from letkf.conventions.schema import Convention
from letkf.derivation.edges import Edges
from letkf.derivation.nodes import MissingError
from letkf.grid.fields import Mesh
from letkf.grid.geometry import Geometry
from letkf.io.dataset import Dataset
from letkf.io.meaning.points import PointFinder


def _cells_beside(geometry: Geometry, cell_mesh: Mesh, edge_mesh: Mesh) -> np.ndarray:
    """An edge's two nearest cells, of which the second must lie opposite the first."""
    from scipy.spatial import KDTree

    centres, edges = (geometry.embed(mesh.x, mesh.y) for mesh in (cell_mesh, edge_mesh))
    distances, cells = KDTree(centres).query(edges, k=2)
    one, other = (centres[own] - edges for own in cells.T)
    cells[(one * other).sum(axis=1) > -0.7 * distances.prod(axis=1), 1] = -1
    return cells


def edges_of(
    dataset: Dataset,
    fixed: dict[str, int],
    convention: Convention,
    points: PointFinder,
    geometry: Geometry,
) -> Edges:
    """Cells are counted from 1, and any other number stands for one outside the mesh."""
    keys, variables = convention.edges, dataset.variables
    if keys is None:
        raise MissingError("a table [edges] in the convention")
    try:
        cell_mesh, edge_mesh = (points.mesh_of(name) for name in ("centres", "edges"))
    except MissingError as error:
        raise MissingError(keys.cells if keys.cells not in variables else error) from None

    def by_edge(name: str) -> np.ndarray:
        values = variables[name].read(fixed).astype(np.float64)
        if edge_mesh.size not in values.shape:
            raise MissingError(f"{name} on the {edge_mesh.size:,} edges")
        return values if len(values) == edge_mesh.size else values.T

    if keys.cells in variables:
        cells = np.nan_to_num(by_edge(keys.cells)).astype(np.int64) - 1
        cells[(cells < 0) | (cells >= cell_mesh.size)] = -1
    else:
        cells = _cells_beside(geometry, cell_mesh, edge_mesh)
    # A mesh file has zeros there until the model has run on it.
    if keys.vector in variables and by_edge(keys.vector).any():
        return Edges(geometry, cell_mesh, edge_mesh, cells, by_edge(keys.vector))
    if keys.angle in variables:
        east, north = np.cos(by_edge(keys.angle)), np.sin(by_edge(keys.angle))
    elif {keys.east, keys.north} <= variables.keys():
        east, north = by_edge(keys.east), by_edge(keys.north)
    else:
        raise MissingError(" or ".join(filter(None, (keys.vector, keys.angle, keys.east))))
    axes = geometry.axes(edge_mesh.x, edge_mesh.y)
    normals = east[:, None] * axes[:, 0] + north[:, None] * axes[:, 1]
    return Edges(geometry, cell_mesh, edge_mesh, cells, normals)
