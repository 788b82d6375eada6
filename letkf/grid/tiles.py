"""The order of a mesh's columns in which any run of them is compact, and its cut into slabs."""

import numpy as np

from letkf.grid.fields import Mesh
from letkf.kernels.curve import hilbert_codes

TILE = 8
"""The columns that always stay on one rank."""


def curve_order(mesh: Mesh) -> np.ndarray:
    """The columns along a Hilbert curve, which depends on the mesh alone."""
    if not mesh.size:
        return np.empty(0, dtype=np.int64)
    if len(mesh.shape) == 2:
        row, column = np.divmod(np.arange(mesh.size), mesh.shape[1])
    else:
        x, y = (np.nan_to_num(values - np.nanmin(values)) for values in (mesh.x, mesh.y))
        if not y.any():
            return np.argsort(x, kind="stable")
        cell = max(x.max(), y.max()) / 65535
        row = (y / cell).astype(np.int64)
        column = (x / cell).astype(np.int64)
    bits = int(max(row.max(), column.max(), 1)).bit_length()
    return np.argsort(hilbert_codes(column, row, bits), kind="stable")


def slab_owners(bounds: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The rank that stores each place on the curve, given the `slab_bounds`."""
    return np.searchsorted(bounds, places, side="right") - 1


def slab_bounds(columns: int, ranks: int) -> np.ndarray:
    """Where each rank's run of whole tiles begins on the curve, and where the last ends."""
    tiles = -(-columns // TILE)
    return np.minimum(np.arange(ranks + 1) * tiles // ranks * TILE, columns)
