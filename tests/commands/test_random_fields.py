"""Smooth random fields against the closed form of their correlation."""

import numpy as np
import pytest

from letkf.commands.perturbation.random_fields import RandomField, Statistics, Waves
from letkf.grid.geometry import EARTH_RADIUS_KM, Geometry

SPHERE = Geometry(True)


def correlations(geometry, length, x, y):
    """With the first point, over all draws of the amplitudes."""
    waves = Waves(geometry, length, 2, np.random.default_rng(0))
    terms = waves.summed(np.eye(waves.terms, dtype="f4"), geometry.embed(x, y))
    np.testing.assert_allclose((terms**2).sum(axis=0), 1, rtol=1e-5)
    return terms[:, 0] @ terms


@pytest.mark.parametrize(
    "lon, lat, degrees",
    [
        (np.arange(175.0, 190), np.zeros(15), np.arange(15.0)),
        (np.repeat([20.0, 200.0], 7), 90 - abs(np.arange(-6.5, 7)), np.arange(14.0)),
    ],
    ids=["date line", "pole"],
)
def test_the_correlation_is_gaussian_in_the_chord(lon, lat, degrees):
    chord = 2 * EARTH_RADIUS_KM * np.sin(np.radians(degrees) / 2)
    found = correlations(SPHERE, 500, (lon + 180) % 360 - 180, lat)
    np.testing.assert_allclose(found, np.exp(-0.5 * (chord / 500) ** 2), atol=0.03)


def test_a_periodic_plane_has_the_wrapped_gaussian():
    x = np.arange(20.0)
    wrapped = sum(np.exp(-0.5 * ((x + 20 * turns) / 5) ** 2) for turns in range(-3, 4))
    found = correlations(Geometry(False, (20.0, 0.0)), 5, x, 0 * x)
    np.testing.assert_allclose(found, wrapped / wrapped[0], atol=0.01)


def test_members_are_centred_and_correlated_between_levels():
    levels, members = np.array([0.0, 100.0, 250.0, 600.0]), 40
    field = RandomField(Statistics(SPHERE, 100, members, 0), "t", levels, 200, False)
    positions = SPHERE.embed(*np.random.default_rng(0).uniform(-80, 80, (2, 500)))
    values = np.stack([field.values(k, levels, positions) for k in range(members)])
    np.testing.assert_allclose(values.mean(axis=0), 0, atol=1e-5)
    covariance = np.einsum("mip,mjp->ij", values, values) / (members - 1) / len(positions)
    expected = np.exp(-0.5 * ((levels[:, None] - levels) / 200) ** 2)
    np.testing.assert_allclose(covariance, expected, atol=0.04)  # 4 standard errors


def test_a_vector_is_one_vector_at_the_pole():
    lon, level = np.array([0.0, 90.0, 180.0]), np.zeros(1)
    field = RandomField(Statistics(SPHERE, 500, 3, 0), "wind", level, 1, True)
    place = lon, np.full(3, 90.0)
    east, north = (
        field.values(0, level, SPHERE.embed(*place), SPHERE.axes(*place)[:, k])[0] for k in (0, 1)
    )
    assert abs(east[0]) > 0.01
    np.testing.assert_allclose([north[1], -east[2]], -east[0] * np.array([1, -1]), atol=1e-5)
