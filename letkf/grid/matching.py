"""Finding one mesh's columns in another, by where they lie."""

import itertools
from dataclasses import dataclass

import numpy as np

from letkf.grid.fields import Mesh
from letkf.grid.geometry import SINGLE_ROUNDING, Geometry

_TWO_DECIMALS_KM = 0.6  # of a degree


@dataclass(frozen=True)
class Match:
    """With both as (rows, columns), and one `transposed` first: own[rows][:, columns] is wanted."""

    transposed: bool
    rows: np.ndarray
    columns: np.ndarray


def _tolerance(geometry: Geometry, positions: np.ndarray) -> float:
    """How far apart two files' copies of one point may lie."""
    steps = np.linalg.norm(np.diff(positions, axis=0), axis=1)
    spacing = float(np.median(steps)) if len(steps) else np.inf
    if geometry.sphere:
        return max(0.005, min(_TWO_DECIMALS_KM, 0.025 * spacing))
    return max(SINGLE_ROUNDING * abs(positions).max(), 1e-3 * spacing if len(steps) else 0, 1e-9)


def match_meshes(geometry: Geometry, own: Mesh, wanted: Mesh) -> Match | None:
    """None unless each wanted column is in `own`, along axes that differ only in their order."""
    theirs, ours = (
        geometry.embed(mesh.x, mesh.y).reshape(*(1, *mesh.shape)[-2:], 3) for mesh in (own, wanted)
    )
    tolerance = _tolerance(geometry, ours.reshape(-1, 3))

    def proven(match: Match) -> bool:
        taken = (theirs.swapaxes(0, 1) if match.transposed else theirs)[match.rows][
            :, match.columns
        ]
        distinct = all(len(np.unique(index)) == len(index) for index in (match.rows, match.columns))
        return distinct and taken.shape == ours.shape and abs(taken - ours).max() <= tolerance

    # Reversals first, since they are right also where columns repeat, as in an ocean model's halo.
    for transposed, down, back in itertools.product((False, True), (1, -1), (1, -1)):
        rows, columns = theirs.shape[1::-1] if transposed else theirs.shape[:2]
        if proven(match := Match(transposed, np.arange(rows)[::down], np.arange(columns)[::back])):
            return match
    from scipy.spatial import KDTree

    tree = KDTree(theirs.reshape(-1, 3))
    # The row and the column through the point that is furthest from the poles tell all.
    row, column = np.divmod(abs(ours[..., 2]).argmin(), ours.shape[1])
    down_column = np.divmod(tree.query(ours[:, column])[1], theirs.shape[1])
    along_row = np.divmod(tree.query(ours[row])[1], theirs.shape[1])
    options = (
        Match(False, down_column[0], along_row[1]),
        Match(True, down_column[1], along_row[0]),
    )
    return next(filter(proven, options), None)


def match_values(own: np.ndarray, wanted: np.ndarray) -> np.ndarray | None:
    """The index with own[index] = wanted, along one axis; None if there is none."""
    gaps = np.diff(np.unique(wanted))
    tolerance = np.maximum(SINGLE_ROUNDING * abs(wanted), 1e-3 * gaps.min() if len(gaps) else 1e-9)
    if own.shape == wanted.shape and np.allclose(own, wanted, 0, tolerance, equal_nan=True):
        return np.arange(len(own))
    order = np.argsort(own)
    index = order[np.searchsorted(own[order], wanted - tolerance).clip(max=len(own) - 1)]
    found = (abs(own[index] - wanted) <= tolerance).all()
    return index if found and len(np.unique(index)) == len(index) else None
