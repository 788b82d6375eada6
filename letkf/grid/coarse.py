"""Every so many columns of a mesh, and how the others lie between them."""

import numpy as np

from letkf.grid.fields import Mesh
from letkf.grid.geometry import Geometry
from letkf.grid.order import ordered_axes


def coarse_corners(
    geometry: Geometry, mesh: Mesh, columns: np.ndarray, stride: int
) -> tuple[np.ndarray, np.ndarray]:
    """The coarse columns (n, 4) around each column, and bilinear weights. Edges are all coarse.

    So is a column whose own position these weights do not give back, as at a tear in the grid.
    """
    width, sides = mesh.shape[-1], []
    for stored, axis in zip(np.divmod(columns, width), ordered_axes(geometry, mesh), strict=True):
        index = np.argsort(axis.order)[stored]
        before = index // stride * stride
        after = np.where(index > before, np.minimum(before + stride, len(axis.order) - 1), before)
        start, length = axis.position[before], axis.position[after] - axis.position[before]
        share = (axis.position[index] - start) / np.where(length > 0, length, 1)
        sides.append(((axis.order[before], 1 - share), (axis.order[after], share)))
    pairs = [(j * width + i, down * along) for j, down in sides[0] for i, along in sides[1]]
    corners, weights = (np.column_stack(parts) for parts in zip(*pairs, strict=True))
    embed = Geometry(geometry.sphere).embed
    own = embed(mesh.x[columns], mesh.y[columns])
    away = np.array([embed(mesh.x[corner], mesh.y[corner]) - own for corner in corners.T])
    missed = np.linalg.norm((weights.T[..., None] * away).sum(axis=0), axis=1)
    torn = missed > np.linalg.norm(away, axis=2).min(axis=0) + 1e-6 * abs(own).max(
        axis=1, initial=0
    )
    corners[torn], weights[torn] = columns[torn, None], (1, 0, 0, 0)
    return corners, weights
