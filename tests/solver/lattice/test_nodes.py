"""The lattice's arithmetic, against the same recipe in plain NumPy."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import letkf
from letkf.grid.geometry import Geometry
from letkf.solver.lattice import abrupt
from letkf.solver.lattice.axes import Levels, Rings, roots_around
from tests.support import dense, oracle

SIGMA, STEP, SIDE = 8, 4, 41


def hats(nodes, places):
    """The linear weights (nodes, places)."""
    return np.maximum(1 - abs(nodes[:, None] - places) / STEP, 0)


def interpolated(ensemble, table, weights_at, rho):
    """Each point's mean of the analyses that the weights at its four nodes give."""
    x, y = (xr.DataArray(table[axis].values) for axis in "xy")
    hx, m = ensemble.a.interp(x=x, y=y).values, ensemble.sizes["member"]
    nodes = np.arange(0.0, SIDE, STEP)
    weights = np.array([weights_at(x, y) for y in nodes for x in nodes])
    identity = np.broadcast_to(np.eye(m)[:, None], (m, len(weights), m))
    transforms = oracle.letkf(
        identity, hx, table.value.values, table.error_std.values, weights, rho
    ).reshape(m, len(nodes), len(nodes), m)
    share = hats(nodes, ensemble.x.values)
    return np.einsum("kjil,jy,ix,lyx->kyx", transforms, share, share, ensemble.b, optimize=True)


def analysed(ensemble, table, rho, **scales):
    result = letkf.analyze(
        ensemble,
        table,
        localization={"horizontal_sigma": SIGMA} | scales,
        analysis={"lattice": STEP / SIGMA, "gross_error": 0},
        inflation={"multiplicative": rho},
    )
    assert result.summary["lattice"]["analyses"] == 1
    return result.ensemble.b


def convolved(table):
    nodes = np.arange(0.0, SIDE, STEP)
    deposits = hats(nodes, table.y.values)[:, None] * hats(nodes, table.x.values)
    narrowed = SIGMA**2 - STEP**2 / 6

    def weights_at(x, y):
        distance = np.hypot(nodes - x, nodes[:, None] - y) / np.sqrt(narrowed)
        return np.tensordot(SIGMA**2 / narrowed * oracle.taper(distance / oracle.CUTOFF), deposits)

    return weights_at


@pytest.mark.parametrize("members", [2, 3, 8, 13, 33])
def test_the_convolution_is_that_of_deposits_with_a_narrowed_taper(members):
    ensemble, table = dense.plane(members, 6000, SIDE)
    wanted = interpolated(ensemble, table, convolved(table), 1.2)
    assert_allclose(analysed(ensemble, table, 1.2), wanted, atol=1e-3)


@pytest.mark.slow
def test_accurate_observations_are_convolved_in_double_precision(monkeypatch):
    monkeypatch.setattr(abrupt, "_MOST_SPREAD_PER_ERROR", 1e9)
    ensemble, table = dense.plane(40, 1500, SIDE)  # more members than the fields have patterns
    table["error_std"] *= np.where(table.x < 8, 1e-3, 1)
    wanted = interpolated(ensemble, table, convolved(table), 1.0)
    assert_allclose(analysed(ensemble, table, 1.0), wanted, atol=1e-3)


@pytest.mark.slow
def test_a_boxcar_is_summed_exactly_at_the_nodes():
    ensemble, table = dense.plane(12, 1500, SIDE)

    def weights_at(x, y):
        return 1.0 * (np.hypot(table.x - x, table.y - y) <= SIGMA * oracle.CUTOFF)

    with pytest.warns(UserWarning, match="differs from the exact"):
        ours = analysed(ensemble, table, 1.1, function="boxcar")
    assert_allclose(ours, interpolated(ensemble, table, weights_at, 1.1), atol=1e-3)


@pytest.mark.parametrize("spacing_km", [3.0, 150.0, 2500.0])
def test_corners_on_the_sphere_surround_their_point(spacing_km):
    rng, sphere = np.random.default_rng(0), Geometry(True)
    near_pole = 90 - rng.uniform(0, spacing_km / 40, 500)
    lat = np.concatenate([rng.uniform(-90, 90, 500), near_pole, -near_pole, [90, -90, 0, 0]])
    points = sphere.embed(np.append(rng.uniform(0, 360, 1500), [0, 0, 180, -1e-14]), lat)
    rings = Rings(sphere, spacing_km)
    corners, weights = rings.corners(points)
    away = rings.positions(corners.ravel()).reshape(-1, 4, 3) - points[:, None]
    assert_allclose(weights.sum(axis=1), 1)
    assert np.linalg.norm(away, axis=2).max() < 2 * spacing_km  # what the routing allows for
    assert np.linalg.norm((weights[..., None] * away).sum(1), axis=1).max() < 0.15 * spacing_km


def test_levels_go_through_the_grids_own_where_those_are_far_apart():
    levels = Levels.through(100.0, np.array([0, 20, 50, 100, 180, 500, np.nan]))
    assert levels.fixed.tolist() == [0, 100, 180, 500]
    place = levels.around(np.array([20, 180, 200, 500, 750, -30, np.nan]))
    assert_allclose(place.lower, [0, 180, 180, 500, 700, -100, np.nan])
    assert_allclose(place.upper, [100, 180, 260, 500, 800, 0, np.nan])
    assert_allclose(place.share, [0.2, 0, 0.25, 0, 0.5, 0.7, 0])


def test_inflation_is_met_between_two_close_steps():
    rho = np.array([0.3, 1.0, 1.07, 4.0, 9.9])
    lower, upper, share = roots_around(rho, varies=True)
    assert_allclose((1 - share) * lower + share * upper, np.sqrt(rho))
    assert (upper < 1.1 * lower).all() and share[1] == 0
