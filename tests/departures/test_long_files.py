"""A file that holds many windows, and a start that locks its observations out."""

import numpy as np
import pandas as pd
import pytest

import letkf
from tests.support import cases
from tests.support.runs import LORENZ, assert_same_on_ranks_and_after_a_restart, feedback, run

RUN = """
&cycle cycles = 8, series = .true. /
&model name = 'lorenz96' /
&ensemble members = 8 /
&localization horizontal_sigma = 3.0 /
&observations name = 'land', files = 'long.csv', error_std = 3.0 /
"""


def reports(first, count, every="6h"):
    times = pd.date_range(first, periods=count, freq=every)
    rows = pd.MultiIndex.from_product([times, range(0, 40, 4)], names=["time", "x"]).to_frame(False)
    return rows.assign(variable="x", value=np.random.default_rng(0).normal(2, 3, len(rows)))


def whole_feedback():
    return pd.read_csv("out/series/feedback.csv")


@pytest.mark.parametrize("ranks", [1, 3])
def test_each_row_is_counted_once_and_none_is_warned_of(ranks):
    rows = reports("1999-12-30", 30)
    rows.loc[3, "time"], rows.loc[[95, 290], "value"] = None, np.nan
    rows.to_csv("long.csv", index=False)
    summary = run(RUN, ranks=ranks)
    assert summary["warnings"] == []
    assert summary["observations"] == {
        "read": 300,
        "assimilated": 79,
        "monitored": 0,
        "rejected": {"missing_value": 2, "no_time": 1, "outside_window": 218},
    }
    table = whole_feedback()
    assert sorted(table.row) == list(range(1, 301))
    used = table[table.fate == "assimilated"]
    assert (used.time == used.analysis_time).all()
    assert table[table.cycle == 8].row.tolist() == feedback().row.tolist()


def test_a_run_that_is_extended_counts_as_an_unbroken_one():
    reports("1999-12-30", 30).to_csv("long.csv", index=False)
    assert_same_on_ranks_and_after_a_restart(RUN, files=["series/feedback.csv"])


def test_a_row_that_no_cycle_would_read_in_its_window_is_still_listed():
    """The window of midnight reads the new day's file, and so misses 22:00 in the old one."""
    rows = reports("2000-01-01 04:00", 8)
    for day, part in rows.groupby(rows.time.dt.day):
        part.to_csv(f"day{day:02d}.csv", index=False)
    summary = run(RUN.replace("long.csv", "day{time:%d}.csv"), "cycle.cycles=7")
    assert summary["observations"]["read"] == 80
    lost = whole_feedback().query("fate == 'outside_window'")
    assert set(lost.time) == {"2000-01-01T22:00:00", "2000-01-02T22:00:00"}
    missed = "10 observations of 'land' lie in the window of cycle 4, but"
    assert any(warning.startswith(missed) for warning in summary["warnings"])
    assert run(RUN.replace("long.csv", "day*.csv"), "cycle.output=all")["warnings"] == []


def test_rows_at_the_start_of_the_next_days_file_are_missed_too():
    """The window of 21:00 holds midnight, and reads the old day's file."""
    rows = reports("2000-01-01 06:00", 8)
    for day, part in rows.groupby(rows.time.dt.day):
        part.to_csv(f"day{day:02d}.csv", index=False)
    namelist = RUN.replace("long.csv", "day{time:%d}.csv")
    (warning,) = run(namelist, "cycle.start=1999-12-31T21:00", "cycle.cycles=7")["warnings"][-1:]
    assert warning.startswith("10 observations of 'land' lie in the window of cycle 4, but")


def test_one_variable_that_is_mostly_rejected_is_not_hidden_by_another():
    ensemble, table = cases.line()[0], pd.DataFrame({"x": np.linspace(1, 9, 30), "error_std": 1.0})
    ensemble["b"] = ensemble["a"]
    good = table.assign(variable="a", value=0.0)
    bad = table[:10].assign(variable="b", value=60.0)
    with pytest.warns(UserWarning, match="10 of the 10 of b"):
        letkf.analyze(ensemble, pd.concat([good, bad], ignore_index=True))


def test_windows_between_the_reports_are_no_fault():
    reports("2000-01-01 06:00", 5, "12h").to_csv("long.csv", index=False)
    assert run(RUN)["warnings"] == []


def test_a_gap_in_the_record_is_warned_of():
    pd.concat([reports("1999-12-30", 10), reports("2000-01-03 06:00", 9)]).to_csv("long.csv")
    assert run(RUN)["warnings"][0].startswith("'land' has no observations in cycle 4")


def test_a_stray_date_does_not_hide_a_file_of_another_year():
    pd.concat([reports("1970-01-01", 1), reports("2001-01-01", 30)]).to_csv("long.csv")
    assert "in cycle 1" in run(RUN)["warnings"][0]


@pytest.mark.parametrize("year", [1999, 2001])
def test_a_file_of_another_year_is_named_in_the_first_cycle(year):
    reports(f"{year}-01-01", 30).to_csv("long.csv", index=False)
    warning = run(RUN)["warnings"][0]
    assert "cycle 1" in warning and f"their times are {year}-01-01T00:00:00 to" in warning


def test_a_start_with_too_little_spread_is_named_with_its_cure():
    reports("1999-12-30", 30).to_csv("long.csv", index=False)
    keys = ("model.initial_spread=0.01", "observations.error_std=0.5")
    warning = run(RUN, *keys)["warnings"][0]
    assert warning.startswith("The gross check locks the observations out: in cycle 1")
    assert "start from members that differ" in warning


def test_wrong_units_and_outliers_are_not_taken_for_that():
    rows = reports("1999-12-30", 30)
    rows.assign(value=rows.value + 1000).to_csv("long.csv", index=False)
    wild = ("observations.outlier_share=0.15", "observations.outlier_scale=20")
    for summary in (run(RUN), run(LORENZ, *wild)):
        assert summary["observations"]["rejected"]["gross_error"] > 20
        assert not any("locks" in warning for warning in summary["warnings"])
