"""The files of a whole run hold what its single cycles would have left."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from letkf.__main__ import main
from letkf.errors import InputError
from letkf.io.series import JoinedTable, write_table_piece
from tests.support.runs import LORENZ, feedback, output, run

KEYS = ("cycle.series=T", "analysis.smoother_lag=3")


def test_the_series_are_the_archives_joined():
    run(LORENZ, *KEYS, "cycle.archive_cycles=1")
    analyses, smoothed = output("series/analysis.nc"), output("series/smoothed.nc")
    table = pd.read_csv("out/series/feedback.csv")
    for cycle in range(1, 13):
        folder, now = f"out/archive/cycle-{cycle:06d}", analyses.isel(time=cycle - 1)
        for file, name in {"mean": "x", "spread": "x_spread", "increment": "x_increment"}.items():
            assert np.array_equal(now[name], output(f"{file}.nc", folder).x)
        assert now.time == output("mean.nc", folder).time
        rows = table[table.cycle == cycle].iloc[:, 2:].reset_index(drop=True)
        pd.testing.assert_frame_equal(rows, feedback(folder))
        if cycle > 3:
            assert np.array_equal(smoothed.x[cycle - 4], output("smoothed.nc", folder).x)
    assert np.array_equal(smoothed.time, analyses.time)
    assert np.array_equal(smoothed.x[-2], output("smoothed-lag01.nc").x)
    assert np.array_equal(smoothed.x[-1], analyses.x[-1])
    assert str(xr.load_dataset("out/series/analysis.nc").time.values[0])[:13] == "2000-01-01T06"


def test_ranks_and_a_restart_change_nothing():
    def outcome():
        files = [output(f"series/{name}.nc") for name in ("analysis", "smoothed")]
        return files, Path("out/series/feedback.csv").read_text()

    run(LORENZ, *KEYS)
    fields, table = outcome()
    run(LORENZ, *KEYS, "cycle.cycles=7", ranks=3)
    assert output("series/analysis.nc").sizes["time"] == 7
    run(LORENZ, *KEYS, ranks=2, fresh=False)
    assert outcome()[1] == table
    assert all(map(xr.Dataset.identical, outcome()[0], fields))
    run(LORENZ)
    assert not Path("out/series").exists()


def test_the_table_as_netcdf_reads_back_as_observations():
    run(LORENZ, "cycle.series=T")
    table = pd.read_csv("out/series/feedback.csv")
    run(LORENZ, "cycle.series=T", "cycle.feedback=netcdf")
    stored = xr.load_dataset("out/series/feedback.nc")
    assert np.array_equal(stored.cycle, table.cycle)
    assert np.array_equal(stored.analysis_time, pd.to_datetime(table.analysis_time))
    assert main(["convert", "out/series/feedback.nc", "back.csv"]) == 0
    assert pd.read_csv("back.csv").value.equals(table.value)


def test_columns_that_only_some_cycles_have():
    one = {"value": [1.0], "station": [b"A"]}
    other = {"value": [2.0], "pressure": [5e4], "station": [b"=B,C"], "channel": [3]}
    write_table_piece(Path("1.npz"), one, np.array([False]))
    write_table_piece(Path("2.npz"), other, np.array([False]))
    JoinedTable([Path("1.npz"), Path("2.npz")]).write_csv(Path("all.csv"))
    assert Path("all.csv").read_text().splitlines() == [
        "value,pressure,station,channel",
        "1.0,,A,-1",
        '2.0,50000.0,"\'=B,C",3',
    ]


def test_only_the_chosen_variables_are_kept():
    keys = ("model.name=shallow_water", "model.truncation=10", "observations.variable=h")
    keys += ("localization.horizontal_sigma=2000", "cycle.cycles=3", "cycle.series=T")
    run(LORENZ, *keys, "cycle.series_variables=h")
    assert set(output("series/analysis.nc").data_vars) == {"h", "h_spread", "h_increment"}
    with pytest.raises(InputError, match=r"cycle\.series_variables"):
        run(LORENZ, *keys, "cycle.series_variables=z")


def test_a_job_that_dies_while_it_joins_loses_no_smoothed_analysis(monkeypatch):
    def die(*_):
        raise OSError("the end")

    with monkeypatch.context() as patch, pytest.raises(Exception, match="the end"):
        patch.setattr("letkf.products.series.FeedbackSeries.finish", die)
        run(LORENZ, *KEYS)
    run(LORENZ, *KEYS, fresh=False)
    assert output("series/smoothed.nc").sizes["time"] == 12
