"""Observations by standard name, on files that describe themselves."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import letkf
from letkf.errors import InputError
from tests.support import column
from tests.support.column import KELVINS, NAMELIST, SURFACE_PA, TERRAIN_M, monitored, observe
from tests.support.runs import feedback, output, run

MEAN_K = KELVINS.mean()
RADIAL = "radial_velocity_of_scatterers_away_from_instrument"


@pytest.fixture(autouse=True)
def _members(_in_empty_folder):
    column.write()


def test_values_are_in_canonical_units_and_the_feedback_names_them():
    found = monitored(
        {"variable": "air_temperature", "pressure": 6e4, "value": 277.0},
        {"variable": "air_potential_temperature", "pressure": 0.7 * SURFACE_PA, "value": 300.0},
        {"variable": "ta", "pressure": 6e4},
        {"variable": "wind_speed", "pressure": 6e4, "lon": 2.5},
    )
    theta = MEAN_K * (1e5 / (0.7 * SURFACE_PA)) ** (2 / 7)
    speed = np.hypot(KELVINS / 25 + 2.5, 4).mean()
    assert_allclose(found.hx, [MEAN_K, theta, MEAN_K - 273.15, speed], rtol=1e-12)
    assert list(found.units) == ["K", "K", "degC", "m s-1"]


def test_the_variables_with_standard_names_are_analysed_but_not_the_ground():
    monitored({"variable": "air_temperature", "pressure": 6e4, "value": 277.0})
    assert set(output("mean.nc").data_vars) == {"ta", "zg", "ua", "va", "tas", "ps"}


def test_pressure_and_height_convert_by_each_members_own_state():
    found = monitored(
        {"variable": "air_pressure", "height": 3000.0},
        {"variable": "geopotential_height", "pressure": 6e4},
    )
    scale_m = column.SCALE_HEIGHT_M_PER_K * KELVINS
    pressure = SURFACE_PA * np.exp((TERRAIN_M - 3000) / scale_m)
    height = TERRAIN_M + scale_m * np.log(SURFACE_PA / 6e4)
    assert_allclose(found.hx, [pressure.mean(), height.mean()], rtol=1e-12)
    assert_allclose(found.background_spread, [pressure.std(ddof=1), height.std(ddof=1)])


@pytest.mark.parametrize("variable, value", [("air_temperature", 280.0), ("ta", 6.85)])
def test_a_height_is_localized_at_the_members_mean_pressure(variable, value):
    pressure = SURFACE_PA * np.exp((TERRAIN_M - 3000) / (column.SCALE_HEIGHT_M_PER_K * KELVINS))
    increments = []
    for place in ({"height": 3000.0}, {"pressure": pressure.mean()}):
        observe({"variable": variable, "value": value, **place})
        assert not run(NAMELIST, "localization.vertical_sigma=0.2")["warnings"]
        increments.append(output("increment.nc").ta.values)
    assert np.ptp(increments[0]) > 1
    assert_allclose(*increments, atol=1e-9)


def test_fields_near_the_surface_are_brought_to_the_station():
    station = {"elevation": TERRAIN_M + 100}
    found = monitored(
        {"variable": "air_temperature"},
        {"variable": "air_temperature", "height": TERRAIN_M + 102, **station},
        {"variable": "surface_air_pressure", **station},
        {"variable": "air_temperature", "elevation": TERRAIN_M + 600},
        {"variable": "eastward_wind"},
        keys=[
            "observations.units=K,Pa,m/s",
            "observations.variable=air_temperature,surface_air_pressure,eastward_wind",
        ],
    )
    layer_k = KELVINS + 1 - 0.325
    pressure = SURFACE_PA * np.exp(-100 / (column.SCALE_HEIGHT_M_PER_K * layer_k))
    assert_allclose(found.hx[:3], [MEAN_K + 1, MEAN_K + 0.35, pressure.mean()], rtol=1e-12)
    assert list(found.fate[3:]) == ["height_mismatch", "no_vertical_position"]


def test_a_sonde_is_not_compared_with_the_screen_temperature():
    column.write(lambda data: data[["tas"]])
    found = monitored({"variable": "air_temperature", "pressure": 5e4})
    assert list(found.fate) == ["outside_levels"]


def test_a_surface_field_feels_only_the_observations_near_the_ground():
    for pressure, is_changed in ((0.98 * SURFACE_PA, True), (0.3 * SURFACE_PA, False)):
        observe({"variable": "air_temperature", "pressure": pressure, "value": 280.0})
        run(NAMELIST, "localization.vertical_sigma=0.2")
        assert output("increment.nc").tas.values.any() == is_changed


def test_radial_velocity_is_the_wind_along_the_beam():
    beam = {"variable": RADIAL, "height": 2000.0, "elevation_angle": 10.0}
    found = monitored(beam | {"azimuth": 90.0}, beam | {"azimuth": 180.0})
    assert_allclose(found.hx, np.cos(np.radians(10)) * np.array([MEAN_K / 25 + 2, -4]))


def test_what_cannot_be_derived_is_refused_by_what_is_missing():
    with pytest.raises(InputError, match=r"relative_humidity cannot be derived.*specific_humidity"):
        monitored({"variable": "relative_humidity", "pressure": 6e4})


def test_beside_the_models_own_variables_it_is_only_left_out():
    observe({"variable": "relative_humidity", "pressure": 6e4}, {"variable": "ta", "pressure": 6e4})
    assert "relative_humidity cannot be derived" in " ".join(run(NAMELIST)["warnings"])
    assert list(feedback().fate) == ["unknown_variable", "assimilated"]


def test_two_variables_of_one_quantity_are_refused_unless_one_is_analysed():
    column.write(lambda data: data.assign(other=data.ta.copy(data=data.ta.values + 5)))
    row = {"variable": "air_temperature", "pressure": 6e4, "value": 277.0}
    with pytest.raises(InputError, match="both ta and other are air_temperature"):
        monitored(row)
    assert_allclose(monitored(row, keys=["ensemble.variables=other"]).hx, MEAN_K + 5)


def test_a_standard_name_without_a_rule_is_in_si_units():
    name = "mass_concentration_of_ozone_in_air"
    attrs = {"standard_name": name, "units": "ug m-3"}
    column.write(lambda data: data.assign(o3=(data.ta.dims, 0 * data.ta.values + 60, attrs)))
    assert_allclose(monitored({"variable": name, "pressure": 6e4}).hx, 6e-8)


def test_an_unanalysed_variable_is_read_only_if_an_observation_needs_it():
    def broken(data):
        data.ua[0, 0, 0] = np.nan if data.ta.max() > 10 else 0
        return data

    column.write(broken)
    keys = ["ensemble.variables=ta"]
    assert_allclose(monitored({"variable": "ta", "pressure": 6e4}, keys=keys).hx, MEAN_K - 273.15)
    with pytest.raises(InputError, match=r"air3\.nc: ua is missing"):
        monitored({"variable": "wind_speed", "pressure": 6e4}, keys=keys)


def test_the_analysis_departure_is_that_of_the_written_analysis():
    rows = [
        {"variable": "air_potential_temperature", "height": z, "value": 305.0} for z in (2e3, 4e3)
    ]
    observe(*rows)
    run(NAMELIST, "localization.vertical_sigma=0.3", "cycle.output=first")
    again = monitored(*rows, keys=["ensemble.files=first/analysis/air*.nc"])
    assert_allclose(feedback("first").analysis_departure, again.background_departure, atol=1e-10)


def test_one_state_can_be_monitored():
    row = {"variable": "air_temperature", "pressure": 6e4, "value": 271.0}
    found = monitored(row, keys=["ensemble.files=air0.nc"])
    assert_allclose([found.hx[0], found.background_spread[0]], [KELVINS[0], 0])


def test_oi_takes_a_quantity_that_is_a_variable_and_refuses_another():
    keys = ["ensemble.files=air0.nc", "ensemble.variables=ta", "analysis.method=oi"]
    keys += ["analysis.background_std=1", "analysis.correlation_length=100"]
    observe({"variable": "air_temperature", "pressure": 0.7 * SURFACE_PA, "value": KELVINS[0] + 2})
    run(NAMELIST, *keys)
    assert_allclose(output("increment.nc").ta[2, 2, 2], 1)
    observe({"variable": "air_potential_temperature", "pressure": 6e4, "value": 300.0})
    with pytest.raises(InputError, match="as this method needs"):
        run(NAMELIST, *keys)


def test_the_function_gives_the_commands_bits():
    observe({"variable": "wind_speed", "height": 2500.0, "value": 14.0, "lon": 2.3})
    run(NAMELIST, "ensemble.variables=ta", "localization.vertical_sigma=0.3", ranks=3)
    members = [xr.load_dataset(f"air{k}.nc") for k in range(len(KELVINS))]
    result = letkf.analyze(
        xr.concat(members, "member"),
        pd.read_csv("obs.csv"),
        variables="ta",
        localization={"vertical_sigma": 0.3},
    )
    assert (result.ensemble.ta[1] != members[1].ta).any()
    assert_array_equal(result.ensemble.ta[1], output("analysis/air1.nc").ta)


def test_the_nearest_point_is_taken_as_it_is():
    row = {"variable": "eastward_wind", "pressure": 6e4}
    rows = [row | {"lon": lon} for lon in (2.4, 2.6, 5.3, 9.0)]
    found = monitored(*rows, keys=["observations.operator=nearest"], ranks=2)
    assert_allclose(found.hx[:3], MEAN_K / 25 + np.array([2, 3, 5]))
    assert found.fate[3] == "outside_grid"
    found = monitored(*rows, keys=["observations.operator=nearest", "observations.max_distance=30"])
    assert list(found.fate) == ["outside_grid", "outside_grid", "monitored", "outside_grid"]


def test_a_gauge_takes_its_own_river_and_no_other():
    lon, lat = [10.0, 10.1, 10.2, 10.0, 10.1], [50.0, 50.0, 50.0, 50.15, 50.15]
    for k in range(2):
        flow = {"flow": ("reach", [1.0, 2.0, 3.0, 100.0, 200.0])}
        xr.Dataset(flow, {"lon": ("reach", lon), "lat": ("reach", lat)}).to_netcdf(f"river{k}.nc")
    keys = ["ensemble.files=river*.nc", "ensemble.variables=flow", "observations.operator=nearest"]
    assert list(monitored({"variable": "flow", "lon": 10.11, "lat": 50.05}, keys=keys).hx) == [2]


WARMING = """
import numpy as np


class Warming:
    coordinates = {"x": np.arange(8.0), "pressure": np.array([9e4, 5e4])}
    units, standard_names = {"th": "K"}, {"th": "air_potential_temperature"}

    def initial_state(self, rng):
        return {"th": np.full((2, 8), 300 + rng.normal())}

    def forecast(self, state, start_s, duration_s):
        return {"th": state["th"] + 1}
"""


def test_a_network_observes_a_quantity_of_a_python_model():
    Path("warming.py").write_text(WARMING)
    text = """&cycle cycles = 3 /
    &model name = 'warming:Warming' /
    &ensemble members = 4 /
    &observations network = 'grid', variable = 'air_temperature', error_std = 0.001 /
    """
    assert run(text, ranks=2)["rmse"]["analysis"]["th"] < 0.002
    found, theta = feedback(), float(output("mean.nc").th.mean())
    assert_allclose(found.value, theta * (found.pressure / 1e5) ** (2 / 7), atol=0.005)


def test_rows_at_one_height_are_of_one_level_for_thinning():
    column.write(lambda data: data.assign(ps=data.ps.copy(data=data.ps.values - 100 * column.LON)))
    row = {"variable": "air_temperature", "height": 3000.0, "value": 277.0}
    rows = [row | {"lon": lon} for lon in (2.0, 2.01, 2.02)]
    found = monitored(*rows, keys=["observations.thin_distance=2000"])
    assert sorted(found.fate) == ["monitored", "thinned", "thinned"]


def test_rows_that_are_placed_in_different_ways_are_not_merged():
    row = {"variable": "air_temperature", "value": 277.0}
    rows = [row | {"pressure": 85000.0}, row | {"height": 1450.0}, row]
    found = monitored(*rows, keys=["observations.superob_distance=500", "observations.box_depth=5"])
    assert_allclose(found.hx, [MEAN_K, MEAN_K, MEAN_K + 1])


def test_oi_tells_the_screen_temperature_from_that_on_levels():
    keys = ["ensemble.files=air0.nc", "ensemble.variables=tas,ta", "analysis.method=oi"]
    keys += ["analysis.background_std=1", "analysis.correlation_length=100"]
    row = {"variable": "air_temperature", "value": 272.0}
    observe(row | {"pressure": 6e4}, row)
    run(NAMELIST, *keys)
    assert list(feedback().variable) == ["ta", "tas"]
    assert_allclose(feedback().background_departure, [2, 1])


def test_rows_with_their_own_hx_keep_their_units():
    row = {"variable": "air_temperature", "pressure": 6e4, "value": 5.0, "units": "degC"}
    found = monitored(row | {f"hx_{k + 1}": k for k in range(4)}, row)
    assert_allclose(found.value, [5, 278.15])
    assert_allclose(found.hx, [1.5, MEAN_K])
