"""Operators and quality control."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import letkf
from tests.support import cases
from tests.support.cases import GLOBE
from tests.support.runs import LORENZ, feedback, run


def uniform(**values):
    """Two members, one unit either side of constant fields."""
    ensemble = cases.globe(members=2)[0]
    offsets = xr.DataArray([-1.0, 1.0], dims="member")
    return xr.Dataset({name: 0 * ensemble.ps + offsets + value for name, value in values.items()})


def seen(ensemble, source, grid=None, **columns):
    table = pd.DataFrame({"lon": 10.0, "lat": [20.0], "value": 0.0, "error_std": 1.0} | columns)
    rows = letkf.analyze(
        ensemble, table, sources=source, grid=grid, analysis={"gross_error": 0}
    ).feedback
    return (rows.value - rows.background_departure).tolist(), rows.fate.tolist()


def test_wind_speed_is_taken_member_by_member():
    found = seen(
        uniform(u=4, v=-3), {"operator": "wind_speed", "inputs": ["u", "v"]}, variable="speed"
    )[0]
    assert found == pytest.approx([(5 + np.hypot(5, 2)) / 2])


def test_winds_on_a_projected_grid_are_turned_to_the_earth():
    y, x = np.mgrid[-30:-10:0.25, -15:15:0.25]  # polar stereographic, with meridian 0 straight down
    coordinates = {
        "lon": (("j", "i"), np.degrees(np.arctan2(x, -y))),
        "lat": (("j", "i"), 90 - 2 * np.degrees(np.arctan(np.hypot(x, y) / 100))),
    }
    ensemble = xr.Dataset(
        {
            name: (("member", "j", "i"), np.full((2, *x.shape), value))
            for name, value in (("u", 3.0), ("v", 4.0))
        },
        coordinates,
    )
    found = seen(
        ensemble,
        {"operator": "wind", "inputs": ["u", "v"]},
        variable=["u", "v"],
        lon=30.0,
        lat=[66.0, 66.0],
    )[0]
    cosine, sine = np.cos(np.pi / 6), 0.5
    assert found == pytest.approx([3 * cosine + 4 * sine, 4 * cosine - 3 * sine], abs=1e-3)


def test_surface_values_are_moved_to_the_stations_height():
    ensemble = uniform(ps=1e5, t2=288.0).assign(z=0 * cases.globe()[0].land + 100.0)
    grid = {"terrain": "z"}
    stations = {"lat": [20.0] * 3, "elevation": [400, 900, np.nan]}
    found, fates = seen(
        ensemble,
        {"operator": "surface_temperature", "inputs": "t2"},
        grid,
        variable="t2",
        **stations,
    )
    assert (found[0], fates) == (
        pytest.approx(288 - 1.95),
        ["assimilated", "height_mismatch", "no_vertical_position"],
    )
    found, _ = seen(
        ensemble,
        {"operator": "surface_pressure", "inputs": ["ps", "t2"]},
        grid,
        variable="ps",
        **stations,
    )
    assert found[0] == pytest.approx(
        1e5 * (1 - 0.0065 * 300 / 288) ** (9.80665 / 287.05 / 0.0065), abs=0.1
    )


def test_vertical_integrals():
    ensemble = uniform(q=cases.globe()[0].level / 100)
    source = {"operator": "vertical_integral", "inputs": "q"}
    assert seen(ensemble, source | {"level_weights": [1, 0, 2, 0]}, variable="w")[
        0
    ] == pytest.approx([19])
    assert seen(ensemble, source, variable="w")[0] == pytest.approx(
        [(9 + 2.5) / 2 * 65000 / 9.80665]
    )


def test_the_users_own_operator():
    Path("my_operators.py").write_text(
        "def scaled(sample):\n    return sample.at('u') ** 2 * sample.observations.channel[:,"
        " None]\ndef flat(sample):\n    return sample.at('u')[:, 0]\n"
    )
    assert seen(
        uniform(u=3), {"operator": "my_operators:scaled", "inputs": "u"}, variable="e", channel=2
    )[0] == pytest.approx([20])
    with pytest.raises(letkf.InputError, match=r"returned the shape \(1,\)"):
        seen(uniform(u=3), {"operator": "my_operators:flat", "inputs": "u"}, variable="e")


def test_each_unusable_observation_is_counted_by_its_reason():
    good = {
        "variable": "t",
        "lon": 0.0,
        "lat": 0.0,
        "pressure": 6e4,
        "value": 250.0,
        "error_std": 1.0,
        "station": "A",
        "time": "2020-01-01T03:00",
        "qc": 0,
    }
    flaws = {
        "assimilated": {},
        "missing_value": {"value": np.nan},
        "bad_error": {"error_std": 0},
        "bad_position": {"lat": 95},
        "incoming_qc": {"qc": 2},
        "unknown_variable": {"variable": "q"},
        "outside_window": {"time": "2019-12-31T21:00"},
        "out_of_range": {"value": 400},
        "blacklisted": {"station": "bad"},
        "duplicate": {"error_std": 2},
        "outside_levels": {"pressure": 100},
        "no_vertical_position": {"pressure": np.nan},
        "gross_error": {"lon": 5, "value": 270},
    }
    cases.save(cases.globe()[0], pd.DataFrame([good | flaw for flaw in flaws.values()]))
    Path("stations.txt").write_text("# broken\nBAD\n")
    keys = ("qc_limit=1", "valid_max=350", "blacklist_file=stations.txt", "drop_duplicates=T")
    summary = run(
        GLOBE,
        "cycle.start=2020-01-01",
        "cycle.window=6h",
        *(f"observations.{key}" for key in keys),
        ranks=3,
    )
    assert list(feedback().fate) == list(flaws)
    assert summary["observations"] == {
        "read": 13,
        "assimilated": 1,
        "monitored": 0,
        "rejected": dict.fromkeys(list(flaws)[1:], 1),
    }


def test_the_gross_check_allows_for_the_spread():
    table = pd.DataFrame(
        {
            "variable": "u",
            "lon": 0.0,
            "lat": 0.0,
            "value": np.sqrt(2 + 4) * np.array([4.99, -5.01]),
            "error_std": 2.0,
        }
    )
    assert list(letkf.analyze(uniform(u=0), table).feedback.fate) == ["assimilated", "gross_error"]


def test_buddies_keep_a_shared_departure_and_reject_a_lone_one():
    table = pd.DataFrame(
        {
            "variable": "u",
            "lon": [0, 0.1, 0.2, 0.3, 0.4, 90],
            "lat": 0.0,
            "value": [20, 21, 19, 20, -9, -9],
            "error_std": 1.0,
        }
    )
    rows = letkf.analyze(
        uniform(u=0), table, sources={"buddy_radius": 100.0, "gross_error": 0}
    ).feedback
    assert list(rows.fate == "buddy_check") == [False] * 4 + [True, False]


def test_thinning_and_super_observations():
    ensemble = cases.line()[0]
    table = pd.DataFrame(
        {
            "variable": "a",
            "x": [4.1, 5.1, 5.9, 8.5],
            "value": [1.0, 2, 4, 0],
            "error_std": [1.0, 1, 2, 1],
        }
    )
    assert list(
        letkf.analyze(ensemble, table, sources={"thin_distance": 2.0}).feedback.fate == "thinned"
    ) == [True, False, True, False]
    rows = letkf.analyze(ensemble, table, sources={"superob_distance": 2.0}).feedback
    merged = rows[rows.fate == "assimilated"].iloc[0]
    assert (merged.value, merged.error_std, merged.x) == pytest.approx(
        (4 / 2.25, 1 / 1.5, (4.1 + 5.1 + 5.9 / 4) / 2.25)
    )
    assert (rows.fate == "merged").sum() == 2


def test_an_observation_on_the_windows_edge_is_used_once():
    for cycle, hour in ((1, "06"), (2, "12"), (3, "18")):
        Path(f"obs_20000101{hour}_{cycle}.csv").write_text(
            "variable,x,value,error_std,time\nx,3,1,9,2000-01-01T09:00\nx,4,1,9,2000-01-01T15:00\n"
        )
    keys = ("observations.network=", "observations.files=obs_{time}_{cycle}.csv", "cycle.cycles=4")
    with pytest.raises(letkf.InputError, match=r"no file matches .*obs_2000010200_4"):
        run(LORENZ, *keys)
    summary = run(LORENZ, *keys, "observations.if_missing=warn")
    assert summary["observations"] == {
        "read": 6,
        "assimilated": 2,
        "monitored": 0,
        "rejected": {"outside_window": 4},
    }


def test_a_wrong_year_shows_both_time_ranges_and_leaves_the_inflated_background():
    ensemble, table = cases.globe()
    cases.save(
        ensemble.assign_coords(time=np.datetime64("2020-01-01")), table.assign(time="2019-01-01")
    )
    assert "observations are from 2019-01-01T00:00:00" in run(GLOBE)["warnings"][0]
    first, second = run(GLOBE, "cycle.window=2h", ranks=2)["warnings"]
    assert (
        "times are 2019-01-01T00:00:00 to 2019-01-01T00:00:00, and the window is"
        " 2019-12-31T23:00:00 to" in first
    )
    assert "No observations" in second
    mean = ensemble.t.mean("member")
    assert_allclose(cases.analysis(6).t, (np.sqrt(1.1) * (ensemble.t - mean) + mean), rtol=1e-14)


@pytest.mark.parametrize(
    ("name", "units", "change"),
    [("t", "degC", lambda v: v - 273.15), ("ps", "hPa", lambda v: v / 100)],
)
def test_other_units_are_converted_or_refused(name, units, change):
    ensemble, table = cases.globe()
    table = table[table.variable == name]
    other = table.assign(value=change(table.value), error_std=change(table.error_std) - change(0))
    assert_allclose(
        letkf.analyze(ensemble, other, sources={"units": units}).ensemble.t,
        letkf.analyze(ensemble, table).ensemble.t,
        rtol=1e-10,
    )
    with pytest.raises(letkf.InputError, match=f"look like {units}"):
        letkf.analyze(ensemble, other, analysis={"gross_error": 0})
    with pytest.raises(letkf.InputError, match="cannot be converted"):
        letkf.analyze(ensemble, table, sources={"units": "m/s"})


def test_monitored_observations_change_nothing_and_given_hx_is_scored_after_the_analysis():
    ensemble, table = cases.line()
    given = table[:3].assign(
        x=[2.0, 5.0, 9.0],
        variable="other",
        **{f"hx_{k + 1}": ensemble.b.values[k, [2, 5, 9]] for k in range(8)},
    )
    keys = {"localization": {"horizontal_cutoff": 5.0}}
    ours = letkf.analyze(ensemble, [table, given], sources=[{}, {"use": "monitor"}], **keys)
    assert_array_equal(ours.ensemble.b, letkf.analyze(ensemble, table, **keys).ensemble.b)
    departures = given.value.values - ours.ensemble.b.values[:, [2, 5, 9]].mean(axis=0)
    assert ours.summary["monitored"]["analysis"] == {
        "other": pytest.approx(np.sqrt(np.mean(departures**2)))
    }


@pytest.mark.parametrize(
    ("keys", "count"),
    [
        (["every=4"], 10),
        (["network=random", "count=7"], 7),
        (["network=even", "count=16"], 16),
        (["network=clustered", "count=9", "cluster_radius=0.1"], 9),
        (["network=file", "files=places.csv"], 2),
    ],
)
def test_networks(keys, count):
    Path("places.csv").write_text("x,station\n3.5,A\n39.5,B\n")
    overrides = [f"observations.{key}" for key in keys]
    alone = run(LORENZ, *overrides, "analysis.gross_error=0")
    assert alone["observations"]["assimilated"] == 12 * count
    assert run(LORENZ, *overrides, "analysis.gross_error=0", ranks=3)["rmse"] == alone["rmse"]
    assert (feedback().x.std() < 0.3) == ("network=clustered" in keys)
