"""Where a place lies within a triangle or a quadrilateral."""

import numpy as np

from letkf.kernels.jit import inner, kernel

_SLACK = 1e-3  # of a cell: coordinates are often stored in single precision


@inner
def _weigh_corners(u: np.ndarray, v: np.ndarray, triangle: bool, weights: np.ndarray) -> float:
    """Weights that blend the corners (u, v) into the origin. Returns how far outside that is."""
    twist_u = 0.0 if triangle else u[0] - u[1] - u[2] + u[3]
    twist_v = 0.0 if triangle else v[0] - v[1] - v[2] + v[3]
    s = t = 0.5
    step = np.inf
    for _ in range(20):
        a, b = u[1] - u[0] + t * twist_u, u[2] - u[0] + s * twist_u
        c, d = v[1] - v[0] + t * twist_v, v[2] - v[0] + s * twist_v
        miss_u, miss_v = u[0] + s * a + t * (u[2] - u[0]), v[0] + s * c + t * (v[2] - v[0])
        ds = (d * miss_u - b * miss_v) / (a * d - b * c)
        dt = (a * miss_v - c * miss_u) / (a * d - b * c)
        s, t, step = s - ds, t - dt, abs(ds) + abs(dt)
        if step < 1e-12:
            break
    if not step < 1e-8:
        return np.inf
    outside = max(-s, -t, s + t - 1 if triangle else max(s, t) - 1)
    s, t = min(max(s, 0.0), 1.0), min(max(t, 0.0), 1.0)
    if triangle:
        weights[0], weights[1], weights[2], weights[3] = max(1 - s - t, 0.0), s, t, 0.0
    else:
        weights[0], weights[1] = (1 - s) * (1 - t), s * (1 - t)
        weights[2], weights[3] = (1 - s) * t, s * t
    return outside


@kernel
def find_cells(
    nodes: np.ndarray,
    cells: np.ndarray,
    candidates: np.ndarray,
    places: np.ndarray,
    axes: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The corners (n, 4) and weights of the candidate cell (n, k) that holds each place.

    cells (·, 3 or 4) lists nodes; a quadrilateral's order is (0,0), (1,0), (0,1), (1,1). axes
    (n, 2, 3) spans the plane at each place. Weights are NaN where no candidate holds it.
    """
    columns, weights = np.zeros((len(places), 4), np.int64), np.full((len(places), 4), np.nan)
    u, v, trial = np.zeros(4), np.zeros(4), np.empty(4)
    corners = cells.shape[1]
    for i in range(len(places)):
        best = _SLACK
        for cell in candidates[i]:
            if cell >= len(cells) or best <= 0:
                break
            for k in range(corners):
                u[k] = v[k] = 0.0
                for axis in range(3):
                    offset = nodes[cells[cell, k], axis] - places[i, axis]
                    u[k] += offset * axes[i, 0, axis]
                    v[k] += offset * axes[i, 1, axis]
            outside = _weigh_corners(u, v, corners == 3, trial)
            if outside < best:
                best = outside
                for k in range(4):
                    columns[i, k], weights[i, k] = cells[cell, min(k, corners - 1)], trial[k]
    return columns, weights
