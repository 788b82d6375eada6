"""From one mesh's columns to another's, such as from the faces of cells to their centres."""

import itertools
from dataclasses import dataclass

import numpy as np

from letkf.grid.fields import Grid, Mesh
from letkf.grid.geometry import Geometry
from letkf.grid.locators import Locators
from letkf.grid.rows import lies_in_rows

_FIT = 0.2  # of the spacing: how near to a mesh's points the means of the other's must lie
_SAMPLE = 2000


@dataclass(frozen=True, eq=False)
class Move:
    """Column j of the target takes Σ_k weights[j, k] · source[columns[j, k]]."""

    columns: np.ndarray
    weights: np.ndarray


def half_a_cell(values: np.ndarray, axis: int, length: int, offset: float) -> np.ndarray:
    """Positions that are staggered along an axis, with `length` of them, extrapolated at its ends.

    Only where the length stays the same does `offset` (−0.5, 0 or 0.5) decide the direction.
    """
    values = np.moveaxis(values, axis, 0)
    count = len(values)
    if count > 1 and (length != count or offset):
        ends = 2 * values[:1] - values[1:2], 2 * values[-1:] - values[-2:-1]
        padded = np.concatenate([ends[0], values, ends[1]])
        first = int(length < count or (length == count and offset > 0))
        values = ((padded[1:] + padded[:-1]) / 2)[first : first + length]
    return np.moveaxis(values, 0, axis)


def _wraps(geometry: Geometry, mesh: Mesh, axis: int) -> bool:
    if mesh.tiles or mesh.shape[axis] < 4:
        return False
    if not geometry.sphere:
        return bool(geometry.period[-1 - axis])
    ends = np.arange(mesh.size).reshape(mesh.shape).take([0, 1, -1], axis)
    first, second, last = (
        geometry.embed(mesh.x[line], mesh.y[line]) for line in np.moveaxis(ends, axis, 0)
    )
    gap, step = (np.median(np.linalg.norm(first - other, axis=1)) for other in (last, second))
    return bool(0.5 * step < gap < 1.5 * step)


def _neighbours(
    source: Mesh, target: Mesh, columns: np.ndarray, offsets: tuple[float, ...], wraps: list[bool]
) -> np.ndarray:
    """The source's columns (n, 1, 2 or 4) around some of the target's."""
    *tile, row, place = np.unravel_index(columns, target.array_shape)
    sides = []
    for index, offset, count, wrap in zip(
        (row, place), offsets, source.array_shape[-2:], wraps, strict=True
    ):
        beside = [index + step for step in {int(np.floor(offset)), int(np.ceil(offset))}]
        sides.append([i % count if wrap else i.clip(0, count - 1) for i in beside])
    corners = itertools.product(*sides)
    return np.stack([np.ravel_multi_index((*tile, *c), source.array_shape) for c in corners], 1)


def _by_index(geometry: Geometry, source: Mesh, target: Mesh) -> Move | None:
    """The staggering that gives the target's own positions, if there is one."""
    own, wanted = source.array_shape, target.array_shape
    if len(own) < 2 or len(own) != len(wanted) or own[:-2] != wanted[:-2]:
        return None
    by_length = {0: (0.0, 0.5, -0.5), 1: (-0.5,), -1: (0.5,)}
    options = [by_length.get(wanted[axis] - own[axis], ()) for axis in (-2, -1)]
    wraps = [_wraps(geometry, source, axis) for axis in (-2, -1)]
    sample = np.unique(np.linspace(0, target.size - 1, _SAMPLE).astype(np.int64))
    plain = Geometry(geometry.sphere)
    there = plain.embed(target.x[sample], target.y[sample])

    def around(offsets: tuple[float, ...]) -> np.ndarray:
        columns = _neighbours(source, target, sample, offsets, wraps).ravel()
        return plain.embed(source.x[columns], source.y[columns]).reshape(len(sample), -1, 3)

    misses = {
        offsets: np.quantile(np.linalg.norm(around(offsets).mean(axis=1) - there, axis=1), 0.3)
        for offsets in itertools.product(*options)
    }
    if not misses:
        return None
    best, cells = min(misses, key=misses.__getitem__), around((0.5, 0.5))
    if misses[best] > _FIT * np.median(np.linalg.norm(cells[:, 0] - cells[:, -1], axis=1)):
        return None
    columns = _neighbours(source, target, np.arange(target.size), best, wraps)
    return Move(columns, np.broadcast_to(1 / columns.shape[1], columns.shape))


def move_between(geometry: Geometry, source: Mesh, target: Mesh) -> Move:
    """The mean of the neighbours on a staggered grid, and otherwise an interpolation."""
    if move := _by_index(geometry, source, target):
        return move
    columns, weights = Locators(Grid(geometry, {})).nearby(source).locate(target.x, target.y)
    return Move(columns, weights)


def axis_vectors(geometry: Geometry, mesh: Mesh, axis: int) -> np.ndarray:
    """Vectors (columns, 3) along a mesh's rows (axis −1) or across them (−2)."""
    positions = Geometry(geometry.sphere).embed(mesh.x, mesh.y).reshape(*mesh.array_shape, 3)
    order = 2 if mesh.array_shape[axis] > 2 else 1
    return np.gradient(positions, axis=axis - 1, edge_order=order).reshape(-1, 3)  # type: ignore[call-overload]


def axis_direction(geometry: Geometry, mesh: Mesh, axis: int) -> np.ndarray | None:
    """The angle (columns,) in radians from east to the x axis (−1) or the y axis (−2).

    None for points that do not lie in rows. Only a cubed sphere's axes are not perpendicular.
    """
    right_angle = np.pi / 2 * (axis == -2)
    if not geometry.sphere or (len(mesh.shape) == 2 and lies_in_rows(mesh)):
        return np.full(mesh.size, right_angle)
    if len(mesh.array_shape) < 2 or min(mesh.array_shape[-2:]) < 2:
        return None
    along = axis_vectors(geometry, mesh, axis if mesh.tiles else -1) * (-1 if mesh.x_falls else 1)
    east, north = np.einsum("nij,nj->in", geometry.axes(mesh.x, mesh.y), along)
    return np.arctan2(north, east) + (0 if mesh.tiles else right_angle)
