"""No observation or variable goes unlocalized in the vertical without a word."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.support import cases, oracle, region
from tests.support.region import LAT, LON, OFFSETS, REGION, warned
from tests.support.runs import output

LEVELS_HPA = np.array([1000, 500, 100.0])
COLUMN = REGION.replace("150", "150, vertical_sigma = 0.3").replace("'t'", "'t', 't2'")
HX = {f"hx_{k + 1}": 280 + offset for k, offset in enumerate(OFFSETS.ravel())}


def increments(*keys, **row):
    """In the column of one observation, and the run's warnings."""
    t = OFFSETS[..., None] + np.full((3, 8, 10), 280.0)
    fields = {"t": (("member", "p", "lat", "lon"), t), "t2": (("member", "lat", "lon"), t[:, 0])}
    ensemble = xr.Dataset(
        fields, {"lat": LAT, "lon": LON, "p": ("p", LEVELS_HPA, {"units": "hPa"})}
    )
    cases.save(ensemble, pd.DataFrame([{"lon": 3, "lat": 42, "value": 281, "error_std": 1} | row]))
    warnings = warned(*keys, text=COLUMN)
    return output("increment.nc").t.sel(lon=3, lat=42).values, warnings


def wanted_at(pressure_hpa):
    variance = oracle.taper(
        abs(np.log(LEVELS_HPA / pressure_hpa)) / (0.6 * np.sqrt(10 / 3))
    ) * OFFSETS.var(ddof=1)
    return variance / (variance + 1)


SURFACE = "localization.surface_position=1e5"


@pytest.mark.parametrize(
    ("height_m", "pressure_hpa"), [(100, 1001.29), (5000, 540.20), (20000, 54.75)]
)
def test_a_height_is_placed_on_pressure_levels_by_the_standard_atmosphere(height_m, pressure_hpa):
    found, warnings = increments(SURFACE, variable="radar", height=height_m, **HX)
    assert_allclose(found, wanted_at(pressure_hpa), atol=1e-4)
    assert "in a standard atmosphere" in warnings


@pytest.mark.parametrize("row", [{}, {"height": 2}, {"elevation": 1500}])
def test_a_surface_observation_is_where_its_variable_is(row):
    found, warnings = increments(SURFACE, variable="t2", **row)
    assert_allclose(found, wanted_at(1000), atol=1e-12)
    assert not warnings


def test_without_a_surface_position_a_station_is_at_its_elevation():
    found, warnings = increments(variable="t2", height=2, elevation=1000)
    assert_allclose(found, wanted_at(898.75), atol=1e-4)
    assert not warnings
    assert "t2 has no levels" in increments(variable="t", pressure=5e4)[1]


def test_a_station_is_at_the_foot_of_heights_above_the_ground():
    z = ("z", [10.0, 500, 2000], {"units": "m", "standard_name": "height"})
    ensemble = region.ensemble()
    ensemble = ensemble.assign(t2=ensemble.t, t=ensemble.t.expand_dims(z=3, axis=1)).assign_coords(
        z=z
    )
    cases.save(ensemble, region.stations().assign(variable="t2", elevation=2000))
    warned("localization.vertical_sigma=100", text=COLUMN)
    assert (abs(output("increment.nc").t).max(("lat", "lon")) > 0).values.tolist() == [
        True,
        False,
        False,
    ]


@pytest.mark.parametrize("row", [{"variable": "t2"}, {"variable": "radiance", **HX}])
def test_an_observation_without_any_place_is_warned_of(row):
    found, warnings = increments(**row)
    assert np.ptp(found) < 1e-12 and "have no pressure, so they act on every level" in warnings


def test_a_profile_against_a_variable_without_levels_is_warned_of():
    increments(variable="t2")
    rows = {"variable": "t2", "lon": 3, "lat": 42, "value": 280, "error_std": 1, "depth": [1, 500]}
    pd.DataFrame(rows).to_csv("obs.csv")
    assert "t2 at many levels" in warned(text=COLUMN, ranks=2)
