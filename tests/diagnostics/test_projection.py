"""A grid is drawn on its own projection, with the coasts where they belong."""

import numpy as np
import pyproj
import pytest
from numpy.testing import assert_allclose

from letkf.diagnostics.coastlines import coastlines
from letkf.diagnostics.projection import projection_of
from letkf.diagnostics.regions import coast, graticule, middle_longitude_deg, regions
from letkf.grid.fields import Mesh

STEP_M = 50e3
LAMBERT = "+proj=lcc +lat_1=30 +lat_2=60 +lat_0=50 +lon_0=-5"
LANDS_END = (-5.71, 50.07)
# With a cape that each holds.
PROJECTIONS = {
    "Lambert": (LAMBERT, LANDS_END),
    "Mercator": ("+proj=merc +lon_0=115 +y_0=4e6", (115.14, -34.37)),
    "over the date line": (
        "+proj=lcc +lat_1=-30 +lat_2=-50 +lat_0=-40 +lon_0=180",
        (178.55, -37.69),
    ),
    "over the pole": ("+proj=stere +lat_0=90 +lon_0=-45", (-33.4, 83.63)),
}


def projected(definition, flip=lambda array: array):
    """41 rows of 61 points, around the projection's origin."""
    x, y = np.meshgrid(STEP_M * np.arange(-30, 31), STEP_M * np.arange(-20, 21))
    lon, lat = map(flip, pyproj.Proj(definition)(x, y, inverse=True))
    return Mesh(lon.ravel(), lat.ravel(), lon.shape)


def globe():
    lon, lat = np.meshgrid(np.arange(0, 360, 5.0), np.arange(90, -91, -5.0))
    return Mesh(lon.ravel(), lat.ravel(), lon.shape)


@pytest.mark.parametrize("name", PROJECTIONS)
def test_a_cape_and_its_coast_are_where_the_grids_projection_puts_them(name):
    definition, cape = PROJECTIONS[name]
    projection, _ = projection_of(projected(definition), sphere=True)
    wanted = np.array(pyproj.Proj(definition)(*cape))[:, None] / STEP_M + [[30], [20]]
    assert_allclose(projection.place(*np.array(cape)[:, None]), wanted, atol=0.02)
    (whole,) = regions(projection, np.empty((2, 0)))
    assert whole.stretch == pytest.approx(1, abs=0.02)
    assert np.nanmin(np.hypot(*(coast(projection, whole) - wanted))) < 0.3


@pytest.mark.parametrize("flip", [np.flipud, np.fliplr, np.flip])
def test_the_order_of_a_files_rows_does_not_mirror_or_turn_the_map(flip):
    usual, flipped = (projection_of(projected(LAMBERT, f), True)[0] for f in (np.array, flip))
    assert np.array_equal(usual.places_deg, flipped.places_deg)


def test_the_ticks_are_where_their_degrees_meet_the_edge():
    _, (meridians, parallels) = graticule(projection_of(projected(LAMBERT), True)[0])
    assert len(meridians) > 2 and len(parallels) > 2
    inverse = pyproj.Proj(LAMBERT)
    for x, degrees in meridians.items():
        lon, _ = inverse((x - 30) * STEP_M, -20 * STEP_M, inverse=True)
        assert lon % 360 == pytest.approx(degrees % 360, abs=0.01)
    for y, degrees in parallels.items():
        _, lat = inverse(-30 * STEP_M, (y - 20) * STEP_M, inverse=True)
        assert lat == pytest.approx(degrees, abs=0.01)


def test_a_global_grid_keeps_its_points_and_no_coast_crosses_the_map():
    mesh = globe()
    projection, columns = projection_of(mesh, sphere=True)
    assert projection.is_global and (projection.x[0], projection.y[0]) == (-180, -90)
    assert_allclose(mesh.x[columns[0]], projection.x % 360, atol=1e-9)
    assert np.array_equal(mesh.y[columns[:, 0]], projection.y)
    lines = coast(projection, regions(projection, np.empty((2, 0)))[0])
    assert lines.shape[1] > 3000 and np.nanmax(abs(np.diff(lines))) < 10


def test_a_region_is_offered_only_where_the_observations_lie_together():
    projection, _ = projection_of(globe(), sphere=True)
    observed, whole = regions(projection, np.array([[-10, 0, 20], [40, 50, 60]]))
    assert -40 < observed.x[0] < -10 and 20 < observed.x[1] < 50
    assert regions(projection, np.array([[-150, 0, 120], [-60, 0, 60]])) == [whole]
    assert middle_longitude_deg(np.array([170.0, -160])) == 180
    assert middle_longitude_deg(np.array([350.0, 10])) == 0


def test_the_open_sea_has_no_coast():
    assert coastlines(0.01, (-45, -35, 40, 50)).shape == (2, 0)


def test_a_plane_and_a_line_have_no_geography():
    x, y = np.meshgrid(np.arange(4.0), np.arange(3.0))
    plane, _ = projection_of(Mesh(x.ravel(), y.ravel(), x.shape), sphere=False)
    line, _ = projection_of(Mesh(np.arange(9.0), np.zeros(9), (9,)), sphere=True)
    assert (plane.shape, line.shape) == ((3, 4), (1, 9))
    assert not plane.has_geography and not line.has_geography
