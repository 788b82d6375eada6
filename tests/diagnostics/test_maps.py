"""The report's maps hold what the run's files hold."""

import json
import tarfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from letkf.__main__ import main
from letkf.diagnostics.map_section import packed
from letkf.diagnostics.stored_maps import MAPS_FILE, StoredMaps, sampled
from tests.support import cases, column, region, report, storm
from tests.support.runs import LORENZ, ROOT, output, run


def on_the_map(field, data):
    return field.sel(lat=data["y"], lon=np.mod(data["x"], 360), method="nearest")


def test_every_time_and_level_is_that_of_the_series():
    storm.run_storm()
    data, series = report.maps(), output("series/analysis.nc")
    for quantity, suffix in {
        "analysis": "",
        "spread": "_spread",
        "increment": "_increment",
    }.items():
        hpa, step = report.raster(data, "slp", quantity)
        assert_allclose(hpa, on_the_map(series[f"slp{suffix}"], data) / 100, rtol=0, atol=step)
        for level in range(3):
            kelvin, step = report.raster(data, "t", quantity, level)
            assert_allclose(kelvin, on_the_map(series[f"t{suffix}"], data)[:, level], 0, step)
    assert [at["name"] for at in data["variables"][0]["levels"]] == [
        "850 hPa",
        "500 hPa",
        "250 hPa",
    ]


def test_it_opens_on_the_observed_region_at_the_lowest_pressure_that_was_believed():
    assert storm.run_storm()["observations"]["rejected"] == {"gross_error": 1}
    data = report.maps()
    assert data["variables"][data["firstVariable"]]["name"] == "slp"
    first = data["times"][data["firstTime"]]
    assert first["cycle"] == storm.DEEPEST_CYCLE and first["time"].startswith("1903-02-26T12")
    assert [region["name"] for region in data["regions"]] == ["observed region", "whole grid"]
    assert [len(time["observations"]["x"]) for time in data["times"]] == [15] * 5


def test_ranks_and_a_restart_change_no_map():
    storm.run_storm()
    unbroken = report.maps()
    storm.run_storm("cycle.cycles=2", ranks=2)
    storm.run_storm(ranks=3, fresh=False)
    assert report.maps() == unbroken


def test_a_long_series_is_thinned_and_keeps_its_newest_analysis(monkeypatch):
    monkeypatch.setattr("letkf.diagnostics.map_series._MOST_TIMES", 4)
    run(LORENZ, "cycle.report=T", "cycle.series=T")
    data = report.maps()
    assert [time["cycle"] for time in data["times"]] == [3, 6, 9, 12] and "coasts" not in data
    values, step = report.raster(data, "x", "analysis")
    assert_allclose(values[:, 0], output("series/analysis.nc").x[2::3], rtol=0, atol=step)


@pytest.mark.parametrize("order", [lambda e: e, lambda e: e.transpose()], ids=["yx", "xy"])
def test_one_analysis_is_mapped_with_its_land(order):
    ensemble = region.ensemble()
    cases.save(order(ensemble.where(ensemble.lon + ensemble.lat > 42)), region.stations())
    run(region.REGION, "cycle.report=T", ranks=2)
    data = report.maps()
    (values,), step = report.raster(data, "t", "increment")
    wanted = on_the_map(output("increment.nc").t, data).transpose("lat", "lon")
    assert np.isnan(values).sum() == 6
    assert_allclose(values, wanted, rtol=0, atol=step)


def test_a_sample_keeps_rare_groups_whole_and_all_variables_that_take_turns():
    group = np.repeat([0, 1, 3], [30_000, 12, 60_000])
    rows = sampled(group, np.arange(len(group)), np.bincount(group), 2012)
    assert_allclose(np.bincount(group[rows]), [1000, 12, 0, 1000], rtol=0.02)
    assert np.bincount(rows % 3).min() > 600
    assert len(sampled(group, np.arange(len(group)), np.bincount(group), len(group))) == len(group)


@pytest.mark.parametrize("values", [[0, 3, np.nan], [-1e-9, 0, 2e-9], [1e5, 1e5], [np.nan], []])
def test_round_values_and_gaps_come_back_from_packing(values):
    assert_allclose(report.unpacked(packed(np.array(values), 8000)), values, rtol=1e-12)


def test_the_maps_of_the_first_release_are_still_shown():
    """It analysed `region.ensemble()` with `region.stations()`."""
    with tarfile.open(ROOT / "tests/stored/maps_version1.tar.gz") as archive:
        archive.extractall(filter="data")
    assert main(["report", "out"]) == 0
    data = report.maps()
    (values,), step = report.raster(data, "t", "increment")
    corners = np.ix_([0, -1], [0, -1])
    assert_allclose(values[corners], output("increment.nc").t.values[corners], rtol=0, atol=step)
    assert len(data["times"][0]["observations"]["x"]) == 12 and data["coasts"]


def test_maps_of_a_newer_release_are_named_as_that_and_the_rest_is_shown():
    run(LORENZ, "cycle.report=T")
    np.savez("out/.letkf/maps.npz", about=json.dumps({"version": 99}))
    assert main(["report", "out"]) == 0 and "Error and spread of x" in report.charts()
    assert "written by a newer letkf" in Path("out/report.html").read_text()


def test_maps_that_fail_are_a_warning_on_any_number_of_ranks(monkeypatch):
    monkeypatch.setattr("letkf.products.report.projection_of", lambda *_: 1 / 0)
    summary = run(LORENZ, "cycle.report=T", ranks=2)
    assert summary["finished"] and "maps could not be made" in " ".join(summary["warnings"])


def test_of_many_variables_those_behind_an_observed_quantity_are_kept(monkeypatch):
    monkeypatch.setattr("letkf.products.report._MOST_VARIABLES", 3)
    column.write()
    column.observe({"variable": "wind_speed", "pressure": 6e4, "value": 12.0})
    run(column.NAMELIST, "cycle.report=T")
    maps = StoredMaps.load(Path("out") / MAPS_FILE)
    assert {"ua", "va"} <= {variable.name for variable in maps.variables}
