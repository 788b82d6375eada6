"""Quality control, units, windows and simulated networks."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import letkf
from tests.support import cases
from tests.support.cases import GLOBE, uniform
from tests.support.runs import LORENZ, feedback, run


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
    first, second = run(GLOBE, cases.SURFACE, "cycle.window=2h", ranks=2)["warnings"]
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


def test_thinning_does_not_make_a_few_rejections_look_like_most():
    """Of 400 rows in each cycle, 20 are far off, and thinning keeps 10 of the others."""
    x = np.arange(400) / 10
    value = np.where(np.arange(400) % 20, 2.0, 90.0) + np.random.default_rng(0).normal(0, 3, 400)
    for cycle in range(1, 6):
        pd.DataFrame({"x": x, "value": value}).to_csv(f"dense{cycle}.csv", index=False)
    namelist = """
        &cycle cycles = 5 /
        &model name = 'lorenz96' /
        &ensemble members = 10 /
        &localization horizontal_sigma = 2.0 /
        &observations files = 'dense{cycle}.csv', variable = 'x', error_std = 5, thin_distance = 4 /
    """
    summary = run(namelist, "cycle.report=T")
    assert summary["observations"]["assimilated"] == 50
    assert summary["observations"]["rejected"] == {"gross_error": 100, "thinned": 1850}
    assert summary["warnings"] == []
    assert "fail the gross check" not in Path("out/report.html").read_text()
