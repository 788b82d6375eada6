"""Winds and currents on grids whose axes are turned and skewed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.rules import derived

NAMES = [
    ("eastward_wind", "northward_wind", "x_wind", "y_wind", "wind_speed"),
    (
        *("eastward_sea_water_velocity", "northward_sea_water_velocity"),
        *("sea_water_x_velocity", "sea_water_y_velocity", "sea_water_speed"),
    ),
]


@pytest.mark.parametrize("names", NAMES)
@pytest.mark.parametrize("degrees", [(0, 90), (64, 154), (-15, 105), (170, -130), (0, -90)])
def test_components_are_projections_on_the_axes(names, degrees):
    axes = np.radians(degrees)
    along = 5 * np.cos(np.arctan2(-4, 3) - axes)
    known = dict(zip(names, (3, -4, *along, 5), strict=True))
    for name, expected in known.items():
        found = derived(name, grid_x_direction=axes[0], grid_y_direction=axes[1], **known)
        assert found == pytest.approx(expected)


def test_a_masked_component_is_a_wall_in_the_sea_but_not_in_the_air():
    axes = {"grid_x_direction": np.radians(60), "grid_y_direction": np.radians(150)}
    components = [2, np.nan, np.nan], [np.nan, 2, np.nan]
    wind, current = (
        derived(names[0], **dict(zip(names[2:4], components, strict=True)), **axes)
        for names in NAMES
    )
    assert np.isnan(wind).all()
    assert_allclose(current, [1, -np.sqrt(3), np.nan])
