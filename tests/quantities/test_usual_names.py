"""Variables without a standard name."""

import pytest

from letkf.quantities.usual_names import SCREEN_LEVEL, usual_quantity


@pytest.mark.parametrize(
    ("name", "units", "has_levels", "quantity"),
    [
        ("t", "K", True, "air_temperature"),
        ("u_component_of_wind", "m s**-1", True, "eastward_wind"),
        ("q", "kg kg**-1", True, "specific_humidity"),
        ("QV", "g/kg", True, "specific_humidity"),
        ("r", "%", True, "relative_humidity"),
        ("z", "m**2 s**-2", True, "geopotential"),
        ("z", "m**2 s**-2", False, "surface_geopotential"),
        ("PHIS", "m+2 s-2", False, "surface_geopotential"),
        ("gh", "gpm", True, "geopotential_height"),
        ("SLP", "hPa", False, "air_pressure_at_mean_sea_level"),
        ("tcwv", "kg m**-2", False, "atmosphere_mass_content_of_water_vapor"),
        ("2m_temperature", "K", False, "air_temperature"),
        ("thetao", "degC", True, "sea_water_potential_temperature"),
        ("so", "0.001", True, "sea_water_practical_salinity"),
        ("siconc", "(0 - 1)", False, "sea_ice_area_fraction"),
        ("t", "", True, None),
        ("t", "s", True, None),
        ("t", "1", True, None),
        ("T", "degC", True, None),
        ("u", "m s-1", False, None),
        ("h", "m", True, None),
        ("H", "m", False, None),
        ("z", "m", True, None),
        ("q", "s-1", True, None),
        ("q", "%", True, None),
        ("r", "kg/kg", True, None),
        ("Sp", "Pa", False, None),
        ("sp", "Pa", True, None),
    ],
)
def test_name_units_and_levels_must_all_fit(name, units, has_levels, quantity):
    assert usual_quantity(name, units, has_levels) == quantity


def test_screen_level_names():
    assert {"t2m", "d2m", "u10", "sh2", "tas", "U10M", "10m_v_component_of_wind"} <= SCREEN_LEVEL
    assert not {"t", "sp", "sst"} & SCREEN_LEVEL
