"""Every so many columns of a mesh, and how the others lie between them."""

import numpy as np

from letkf.grid.order import Axis


def coarse_corners(
    axes: tuple[Axis, Axis], columns: np.ndarray, stride: int
) -> tuple[np.ndarray, np.ndarray]:
    """The coarse columns (n, 4) around each column, and bilinear weights. Edges are all coarse."""
    width, sides = len(axes[1].order), []
    for stored, axis in zip(np.divmod(columns, width), axes, strict=True):
        index = np.argsort(axis.order)[stored]
        before = index // stride * stride
        after = np.where(index > before, np.minimum(before + stride, len(axis.order) - 1), before)
        start, length = axis.position[before], axis.position[after] - axis.position[before]
        share = (axis.position[index] - start) / np.where(length > 0, length, 1)
        sides.append(((axis.order[before], 1 - share), (axis.order[after], share)))
    pairs = [
        (j * width + i, along_j * along_i) for j, along_j in sides[0] for i, along_i in sides[1]
    ]
    return np.column_stack([pair[0] for pair in pairs]), np.column_stack(
        [pair[1] for pair in pairs]
    )
