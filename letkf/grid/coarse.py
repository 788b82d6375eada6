"""Every so many columns of a mesh, and how the others lie between them."""

import numpy as np


def coarse_corners(
    shape: tuple[int, ...], columns: np.ndarray, stride: int
) -> tuple[np.ndarray, np.ndarray]:
    """The coarse columns (n, 4) around each column, and bilinear weights. Edges are all coarse."""
    shape = (1, *shape)[-2:]
    sides = []
    for index, size in zip(np.divmod(columns, shape[1]), shape, strict=True):
        before = index // stride * stride
        after = np.where(index > before, np.minimum(before + stride, size - 1), before)
        share = (index - before) / np.maximum(after - before, 1)
        sides.append(((before, 1 - share), (after, share)))
    pairs = [
        (j * shape[1] + i, along_j * along_i) for j, along_j in sides[0] for i, along_i in sides[1]
    ]
    return np.column_stack([pair[0] for pair in pairs]), np.column_stack(
        [pair[1] for pair in pairs]
    )
