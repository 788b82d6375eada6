"""Bias correction."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import letkf
from tests.support import cases
from tests.support.linear import LINEAR, save_linear
from tests.support.runs import (
    LORENZ,
    assert_same_on_ranks_and_after_a_restart,
    example,
    feedback,
    results,
    run,
)

SATELLITE = """&ensemble files = 'member*.nc', variables = 't' /
&observations name = 'sat', files = 'obs.csv', bias_by = 'channel' /
&localization horizontal_cutoff = 3000.0, vertical_cutoff = 1.0 /
"""
AGAIN = ("analysis.bias_file=before.json",)


def groups(source="sat"):
    return json.loads(Path("out/bias.json").read_text())["sources"][source]["groups"]


def save_satellite():
    ensemble, table = cases.globe(count=400)
    table = table[table.variable == "t"].reset_index(drop=True)
    table = table.assign(
        channel=table.index % 2 + 7, time="2020-01-01T03:00", elevation=table.index
    )
    table["value"] += 0.5 * (table.channel == 8)
    cases.save(ensemble, table)
    return ensemble, table


def go_on(*keys, **options):
    Path("before.json").write_text(Path("out/bias.json").read_text())
    return run(SATELLITE, *AGAIN, *keys, **options)


@pytest.mark.parametrize("name", ["background", "latitude", "level", "elevation", "diurnal", "ps"])
def test_the_first_step_is_a_ridge_regression_and_the_next_run_subtracts_it(name):
    ensemble, table = save_satellite()
    run(SATELLITE, f"observations.bias_predictors={name}", ranks=3)
    found, hour = feedback(), np.radians(45 + table.lon)
    ps = ensemble.ps.pad(lon=(0, 1), mode="wrap").assign_coords(lon=[*ensemble.lon.values, 360])
    ps = ps.interp(lon=("n", table.lon % 360), lat=("n", table.lat))
    least = {"background": 0.49, "latitude": 0.01, "level": 0.01, "elevation": 1e4, "diurnal": 0.5}
    least = least.get(name) or ps.var("member", ddof=1).mean().item()
    columns = {
        "background": [found.value - found.background_departure],
        "latitude": [np.sin(np.radians(table.lat))],
        "level": [np.log(table.pressure)],
        "elevation": [table.elevation],
        "diurnal": [np.cos(hour), np.sin(hour)],
        "ps": [ps.mean("member")],
    }[name]
    # Centred, which must make no difference.
    p = np.column_stack([np.ones(len(table)), *(c - np.mean(c) for c in map(np.array, columns))])
    most = 3 * np.hypot(found.error_std, found.background_spread)
    residual, expected = found.analysis_departure.clip(-most, most).values, np.zeros(len(table))
    for own in (table.channel == 7, table.channel == 8):
        matrix = p[own].T @ p[own] + 10 * (p.T @ p / len(p) + np.diag([0, *[least] * len(columns)]))
        expected[own] = p[own] @ np.linalg.solve(matrix, p[own].T @ residual[own])
    go_on(f"observations.bias_predictors={name}")
    assert_allclose(feedback().bias, expected, atol=1e-7)
    assert_allclose(feedback().value, table.value - expected, atol=1e-7)


def test_one_hour_in_a_small_region_says_little_of_other_hours():
    _, table = save_satellite()
    table = table.assign(lon=table.lon / 45, channel=1)
    table.to_csv("obs.csv", index=False)
    run(SATELLITE, "observations.bias_predictors=diurnal")
    table.assign(time="2020-01-01T15:00").to_csv("obs.csv", index=False)
    go_on("observations.bias_predictors=diurnal")
    assert abs(feedback().bias).max() < 0.7  # the observations' error


def test_a_channel_keeps_its_bias_through_an_outage():
    _, table = save_satellite()
    run(SATELLITE)
    before = groups()
    table[table.channel == 7].to_csv("obs.csv", index=False)
    go_on()
    assert groups()[1] == before[1] and groups()[0] != before[0]


def test_stations_are_learned_in_a_cycle_even_past_the_gross_check():
    save_linear(0)
    stations = pd.DataFrame({"station": ["01001", "Tromsø", "=x"], "x": [1.0, 3.0, 5.0]})
    stations = stations.assign(variable="a", value=[8.0, -1.0, 0.0], error_std=0.5)
    for cycle in (*range(1, 30), *range(50, 200)):
        stations.to_csv(f"obs{cycle}.csv", index=False)
    keys = ("model.kept=0.2", "observations.bias_by=station", "observations.bias_memory=10")
    run(LINEAR, *keys, "observations.name=land", "cycle.cycles=199", ranks=2)
    found = {group["station"]: group["coefficients"][0] for group in groups("land")}
    assert found == pytest.approx({"01001": 8, "Tromsø": -1, "=x": 0}, abs=0.01)


def test_with_nothing_learned_it_is_off_to_the_bit():
    save_satellite()
    assert results(run(SATELLITE)) == results(run(SATELLITE, "observations.bias_by="))


def test_the_same_bits():
    keys = ("cycle.spinup_cycles=2", "observations[2].bias_predictors=background,x")
    files = ["bias.json", "feedback.csv"]
    assert_same_on_ranks_and_after_a_restart(example("lorenz96_bias"), *keys, files=files)


def test_what_cannot_be_corrected_is_said():
    _, table = save_satellite()
    table.loc[:9, "channel"], table.loc[10:14, "elevation"] = np.nan, np.nan
    table.to_csv("obs.csv", index=False)
    summary = run(SATELLITE, "observations.bias_predictors=elevation")
    assert "have no channel" in summary["warnings"][0] and feedback().bias[:15].isna().all()
    assert summary["observations"]["rejected"]["missing_value"] == 5
    assert "Leave one uncorrected" in run(LORENZ, "observations.bias_by=source")["warnings"][0]


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("observations.bias_predictors=level", "Set bias_by and bias_predictors so"),
        ("observations.bias_predictors=backgrund", "backgrund"),
        ("analysis.bias_file=obs.csv", r"not the bias\.json"),
    ],
)
def test_refusals(key, message):
    save_satellite()
    run(SATELLITE)
    with pytest.raises(letkf.InputError, match=message):
        go_on(key)


def test_a_file_of_version_1_is_read():
    _, table = save_satellite()
    group = {
        "variable": "t",
        "channel": "8",
        "coefficients": [0.25],
        "count": 9,
        "information": [[9]],
    }
    source = {"by": "channel", "terms": ["constant"], "groups": [group]}
    stored = {"format_version": 1, "time": None, "sources": {"sat": source}}
    Path("before.json").write_text(json.dumps(stored))
    run(SATELLITE, *AGAIN)
    assert_allclose(feedback().bias, 0.25 * (table.channel == 8))


@pytest.mark.slow
def test_the_example_finds_its_bias():
    summary = run(example("lorenz96_bias"), "cycle.cycles=800")
    assert groups("satellite")[0]["coefficients"] == pytest.approx([1.0, 0.1], rel=0.15)
    assert summary["rmse"]["analysis"]["x"] < 0.22
