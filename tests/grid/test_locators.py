"""Each kind of grid interpolates as its users expect."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import letkf
from tests.support import oracle, region
from tests.support.region import LAT, LON

PAIR = np.array([-1.0, 1.0])


def smooth(lon, lat):
    return 10 * np.cos(np.radians(lat)) ** 2 * np.sin(3 * np.radians(lon))


def feedback_at(ensemble, lon, lat, value=0.0, sources=None, **columns):
    rows = {"variable": "t", "lon": lon, "lat": lat, "value": value, "error_std": 99.0} | columns
    return letkf.analyze(ensemble, pd.DataFrame(rows), sources=sources).feedback


def on_points(lon, lat):
    dims = ("j", "i")[: np.ndim(lon)]
    values = np.add.outer(PAIR, smooth(lon, lat))
    return xr.Dataset({"t": (("member", *dims), values)}, {"lon": (dims, lon), "lat": (dims, lat)})


def cubed_sphere(n=24):
    a, b = np.meshgrid(*[np.tan((np.arange(n) + 0.5) / n * np.pi / 2 - np.pi / 4)] * 2)
    faces = [np.roll([side + 0 * a, a, b], k, 0) for side in (1, -1) for k in range(3)]
    x, y, z = np.concatenate(faces, 1)
    return np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).astype("f4")


@pytest.mark.parametrize("stacked", [False, True])
def test_a_cubed_sphere_is_taken_neither_for_rows_nor_for_one_sheet(stacked):
    ensemble = on_points(*(c if stacked else c.ravel() for c in cubed_sphere()))
    lon, lat = np.random.default_rng(0).uniform([0, -89], [360, 89], (500, 2)).T
    assert (
        abs(feedback_at(ensemble, lon, lat, smooth(lon, lat)).background_departure.values).max()
        < 0.3
    )


def test_a_stride_does_not_join_the_faces_of_a_cube():
    lon, lat = cubed_sphere(23)
    table = pd.DataFrame(
        [{"variable": "t", "lon": lon[21, 9], "lat": lat[21, 9], "value": 0, "error_std": 9}]
    )
    keys = {"localization": {"horizontal_cutoff": 1000}, "analysis": {"weight_stride": 3}}
    found = letkf.analyze(on_points(lon, lat), table, **keys).diagnostics["observation_count"].t
    away_km = oracle.great_circle_km(lon[21, 9], lat[21, 9], lon, lat)
    assert 0 < away_km[found.values > 0].max() < 2500


def test_a_list_of_wet_points_does_not_bridge_a_continent():
    lon, lat = (c.ravel() for c in np.meshgrid(np.arange(60.0), np.arange(20.0)))
    wet = abs(lon - 30) > 12 + 0.1 * lat
    rows = feedback_at(on_points(lon[wet], lat[wet]), [30, 5.5], 10.5)
    assert rows.fate.tolist() == ["outside_grid", "assimilated"]


def test_sites_that_span_no_surface_take_what_is_at_them():
    rows = feedback_at(on_points(np.array([5.0, 9.0]), np.array([40.0, 47.0])), [9, 7], [47, 43.5])
    assert rows.fate.tolist() == ["assimilated", "outside_grid"]
    assert rows.background_departure[0] == pytest.approx(-smooth(9, 47))


@pytest.mark.parametrize("scalar", [False, True])
def test_a_single_column_takes_the_observations_at_its_site(scalar):
    site = {"lat": np.float32([42.538]), "lon": np.float32([287.83])}
    values = np.add.outer(PAIR, [0.2, 0.4])[..., None, None]
    ensemble = xr.Dataset(
        {"t": (("member", "depth", "lat", "lon"), values)}, site | {"depth": [0.05, 0.25]}
    )
    rows = feedback_at(
        ensemble.squeeze() if scalar else ensemble, [-72.17, 287.83, 287.9], 42.54, depth=0.1
    )
    assert rows.fate.tolist() == ["assimilated", "assimilated", "outside_grid"]
    assert_allclose(rows.background_departure[:2], -0.25)


@pytest.mark.parametrize(
    ("name", "bounds", "taken"),
    [("", None, 2), ("", [0, 1.0], 3), ("sea_water_temperature", None, 4)],
)
def test_a_single_layer_takes_what_lies_in_it(name, bounds, taken):
    ensemble = region.ensemble().expand_dims(depth=[0.05])
    ensemble.t.attrs["standard_name"] = name
    ensemble.depth.attrs = {"units": "m", "positive": "down"}
    if bounds:
        ensemble = ensemble.assign(edges=(("depth", "side"), [bounds]))
        ensemble.depth.attrs["bounds"] = "edges"
    rows = feedback_at(ensemble, 3, 42, 280, depth=[0.05, 0.1, 1, 5, 50])
    assert rows.fate.tolist() == ["assimilated"] * taken + ["outside_levels"] * (5 - taken)


@pytest.mark.parametrize("name", ["", "eastward_wind"])
def test_the_wind_is_not_turned_round_by_descending_longitudes(name):
    u, v = (
        region.of(region.OFFSETS + np.full((8, 10), speed), standard_name=name).t
        for speed in (10, 5)
    )
    ensemble = xr.Dataset({"t": u, "v": v}).assign_coords(lon=LON[::-1], lat=LAT)
    rows = feedback_at(ensemble, [4], 45, sources={"operator": "wind", "inputs": ("t", "v")})
    assert rows.background_departure[0] == pytest.approx(-10)


def test_a_globe_in_radians_without_units():
    ensemble = on_points(*(c.ravel() for c in cubed_sphere()))
    radians = ensemble.assign_coords(lon=np.radians(ensemble.lon), lat=np.radians(ensemble.lat))
    assert feedback_at(radians, [30], 20, smooth(30, 20)).background_departure[0] == pytest.approx(
        0, abs=0.1
    )
