"""How far columns are from the edge of a regional mesh."""

import numpy as np

from letkf.grid.fields import Mesh
from letkf.grid.geometry import EARTH_RADIUS_KM, Geometry
from letkf.grid.order import ordered_axes


def edge_distances(
    geometry: Geometry, mesh: Mesh, wraps: bool, positions: np.ndarray
) -> np.ndarray:
    """From embedded positions to the nearest outermost column; infinite if there is no edge."""
    from scipy.spatial import KDTree

    axes = ordered_axes(geometry, mesh)
    edge = np.zeros((1, *mesh.shape)[-2:], dtype=bool)
    if not wraps:
        edge[:, axes[1].order[[0, -1]]] = True
    if len(mesh.shape) == 2 and not geometry.period[1]:
        for row in axes[0].order[[0, -1]]:
            polar = geometry.sphere and wraps and abs(mesh.y.reshape(mesh.shape)[row]).min() > 80
            edge[row] |= not polar
    if not edge.any():
        return np.full(len(positions), np.inf)
    chords = KDTree(geometry.embed(mesh.x[edge.ravel()], mesh.y[edge.ravel()])).query(positions)[0]
    if geometry.sphere:
        return 2 * EARTH_RADIUS_KM * np.arcsin((chords / (2 * EARTH_RADIUS_KM)).clip(max=1))
    return chords
