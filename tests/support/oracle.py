"""The analysis in plain NumPy, point by point, sharing no code with letkf."""

import numpy as np

CUTOFF = 2 * np.sqrt(10 / 3)


def great_circle_km(lon, lat, other_lon, other_lat):
    a, b, apart = np.radians(lat), np.radians(other_lat), np.radians(lon - other_lon)
    haversine = np.sin((a - b) / 2) ** 2 + np.cos(a) * np.cos(b) * np.sin(apart / 2) ** 2
    return 2 * 6371 * np.arcsin(np.sqrt(np.minimum(haversine, 1)))


def taper(r, function="gaussian"):
    """r is the distance in units of the cut-off."""
    z = 2 * np.maximum(r, 1e-30)
    inner = -(z**5) / 4 + z**4 / 2 + 5 * z**3 / 8 - 5 * z**2 / 3 + 1
    outer = z**5 / 12 - z**4 / 2 + 5 * z**3 / 8 + 5 * z**2 / 3 - 5 * z + 4 - 2 / (3 * z)
    shapes = {
        "gaussian": np.exp(-0.5 * (r * CUTOFF) ** 2),
        "gaspari_cohn": np.where(z <= 1, inner, np.maximum(outer, 0)),
        "boxcar": 1.0,
    }
    return np.where(r <= 1, shapes[function], 0)


def letkf(background, hx, value, error_std, weights, rho=1.0, correlation=None):
    """background (m, points, ...), hx (m, n) and weights (points, n); by an SVD of the scaled Y."""
    m, analysis = len(background), np.empty(background.shape)
    rows = np.column_stack([(hx - hx.mean(axis=0)).T, value - hx.mean(axis=0)])
    rho = np.broadcast_to(rho, len(weights))
    for point, weight in enumerate(weights):
        near = weight > 0
        scaled = (rows * (np.sqrt(weight * rho[point] / (m - 1)) / error_std)[:, None])[near]
        if correlation is not None:
            scaled = np.linalg.solve(np.linalg.cholesky(correlation[np.ix_(near, near)]), scaled)
        u, s, vt = np.linalg.svd(scaled[:, :m], full_matrices=False)
        shift = vt.T @ (s / (1 + s**2) * (u.T @ scaled[:, m]))
        root = np.eye(m) + (vt.T * (1 / np.sqrt(1 + s**2) - 1)) @ vt
        mean = background[:, point].mean(axis=0)
        analysis[:, point] = mean + (np.sqrt(rho[point]) * root + shift) @ (
            background[:, point] - mean
        )
    return analysis


def blue(mean, covariance, h, value, errors):
    """The best linear unbiased estimate and its covariance; `errors` is the matrix R."""
    gain = covariance @ h.T @ np.linalg.inv(h @ covariance @ h.T + errors)
    return mean + gain @ (value - h @ mean), covariance - gain @ h @ covariance


def interpolation_matrix(grid, places):
    """Linear interpolation on a line."""
    return np.column_stack([np.interp(places, grid, unit) for unit in np.eye(len(grid))])
