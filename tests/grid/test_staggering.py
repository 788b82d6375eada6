"""Moves between meshes, and the directions of their axes."""

import numpy as np
import pyproj
import pytest
from numpy.testing import assert_allclose

from letkf.derivation.nodes import Constant, Layers, constant_values
from letkf.derivation.placing import Mover
from letkf.grid.fields import Mesh
from letkf.grid.geometry import Geometry
from letkf.grid.staggering import axis_direction

SPHERE = Geometry(True)


def mesh(lon, lat):
    x, y = np.meshgrid(lon, lat)
    return Mesh(x.ravel(), y.ravel(), x.shape)


def moved(values, source, target, **options):
    node = Constant(source, Layers(), np.reshape(values, (1, -1)))
    return constant_values(Mover(SPHERE).on_mesh(node, target, **options)).reshape(target.shape)


@pytest.mark.parametrize("shift, roll", [(15, -1), (-15, 1)])
def test_faces_of_equal_count_wrap_round_the_globe(shift, roll):
    lon, lat = np.arange(0, 360, 30.0), np.arange(-60, 61, 20.0)
    values = np.random.default_rng(0).normal(size=(len(lat), len(lon)))
    found = moved(values, mesh(lon, lat), mesh(lon + shift, lat))
    assert_allclose(found, (values + np.roll(values, roll, axis=1)) / 2)


def test_a_masked_neighbour_is_left_out_or_is_a_wall():
    faces, centres = mesh(np.arange(4.0), np.arange(3.0)), mesh(np.arange(3) + 0.5, np.arange(3.0))
    values = np.tile([2, 4, np.nan, np.nan], (3, 1))
    assert_allclose(moved(values, faces, centres)[0], [3, 4, np.nan])
    assert_allclose(moved(values, faces, centres, walls=True)[0], [3, 2, np.nan])


def test_meshes_that_are_not_staggered_are_interpolated():
    coarse, fine = mesh(np.arange(5.0), np.arange(4.0)), mesh([0.2, 1.3, 3.1], [0.4, 2.9])
    assert_allclose(moved(coarse.x + 3 * coarse.y, coarse, fine).ravel(), fine.x + 3 * fine.y)


def test_the_axes_of_a_lambert_grid_turn_with_its_cone():
    lambert = pyproj.Proj("+proj=lcc +lat_1=-35 +lat_2=-35 +lat_0=-35 +lon_0=170 +R=6371000")
    plane = mesh(np.arange(5, 15) * 1e5, np.arange(8) * 1e5)
    lon, lat = lambert(plane.x, plane.y, inverse=True)
    angle = -np.sin(np.radians(-35)) * np.radians((lon - 170) % 360)
    curved = Mesh(lon, lat, plane.shape)
    assert_allclose(axis_direction(SPHERE, curved, -1), angle, atol=1e-4)
    assert_allclose(axis_direction(SPHERE, curved, -2), angle + np.pi / 2, atol=1e-4)
