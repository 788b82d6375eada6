"""Where places lie among the columns of a lattice."""

import math

import numpy as np

from letkf.kernels.jit import inner, kernel

PER_RING = 1 << 32
"""A column's number is its ring's times this, plus its own in the ring."""
_ON_A_NODE = 1e-9  # of the spacing: closer than this, rounding shall not call for the next node


@inner
def _split(position: float) -> tuple[int, float]:
    node = math.floor(position + _ON_A_NODE)
    return node, position - node if position - node > _ON_A_NODE else 0.0


@inner
def _ring_size(ring: int, rings: int) -> int:
    return max(1, math.ceil(2 * rings * math.sin(math.pi * ring / rings) - 1e-6))


@kernel
def find_corners(
    places: np.ndarray, sphere: bool, steps: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The four columns (n, 4) around places (n, ≥3), and bilinear weights (n, 4).

    `steps` (2,) is the spacing along x and y, and `counts` (2,) the number of steps in a period, or
    0. On the sphere, counts[1] steps lead from pole to pole. A corner without weight repeats the
    first.
    """
    corners, weights = np.empty((len(places), 4), np.int64), np.empty((len(places), 4))
    for i in range(len(places)):
        x, y, z = places[i, 0], places[i, 1], places[i, 2]
        if sphere:
            turns = math.atan2(y, x) / (2 * math.pi)
            ring, across = _split(math.atan2(math.sqrt(x * x + y * y), -z) / math.pi * counts[1])
        else:
            turns = 0.0
            ring, across = _split(y / steps[1])
        for side in range(2):
            own = ring + side
            size = _ring_size(own, counts[1]) if sphere else counts[0]
            if not sphere and counts[1]:
                own %= counts[1]
            node, along = _split(turns * size if sphere else x / steps[0])
            for end in range(2):
                k = 2 * side + end
                weights[i, k] = (across if side else 1 - across) * (along if end else 1 - along)
                within = (node + end) % size if size else node + end + PER_RING // 2
                corners[i, k] = own * PER_RING + within if weights[i, k] > 0 else corners[i, 0]
    return corners, weights


@kernel
def column_positions(
    columns: np.ndarray, radius: float, steps: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """The embedded positions (n, 3) of columns. A plane has the radius 0."""
    positions = np.zeros((len(columns), 3))
    for i, column in enumerate(columns):
        ring, within = column // PER_RING, column % PER_RING
        if radius:
            from_pole = math.pi * ring / counts[1]
            longitude = 2 * math.pi * within / _ring_size(ring, counts[1])
            positions[i, 0] = radius * math.sin(from_pole) * math.cos(longitude)
            positions[i, 1] = radius * math.sin(from_pole) * math.sin(longitude)
            positions[i, 2] = -radius * math.cos(from_pole)
        else:
            positions[i, 0] = steps[0] * (within if counts[0] else within - PER_RING // 2)
            positions[i, 1] = steps[1] * ring
    return positions
