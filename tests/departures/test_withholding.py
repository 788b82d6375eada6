"""Withholding stations is the same as splitting a file by hand."""

import numpy as np
import pandas as pd
import pytest

from letkf.__main__ import main
from tests.support.runs import assert_same_on_ranks_and_after_a_restart, feedback, output, run

RUN = """
&cycle cycles = 6, seed = 1 /
&model name = 'lorenz96' /
&ensemble members = 8 /
&localization horizontal_sigma = 3.0 /
&observations name = 'land', error_std = 1.0, {} /
"""
WITHHELD = ["S04", "S18"]


@pytest.fixture
def table():
    times = pd.date_range("2000-01-01 06:00", periods=12, freq="6h")
    rows = pd.MultiIndex.from_product([times, range(0, 40, 2)], names=["time", "x"]).to_frame(False)
    rows["station"] = [f"S{x:02d}" for x in rows.x]
    rows["variable"], rows["value"] = "x", np.random.default_rng(0).normal(2, 3, len(rows))
    rows.loc[rows.station == "S04", "value"] += 40
    rows.to_csv("all.csv", index=False)
    return rows


def withheld_stations(*keys, **options):
    run(RUN.format("files = 'all.csv', withhold_share = 0.4"), *keys, **options)
    rows = feedback()
    assert len(rows) == 20
    assert set(rows.fate[rows.source == "land (withheld)"]) == {"monitored"}
    return set(rows.x[rows.source == "land (withheld)"])


def test_by_name_equals_two_files_and_nothing_shapes_their_scores(table):
    own = "huber = 1.5, bias_by = 'station', gross_error = 4, thin_distance = 3"
    table[~table.station.isin(WITHHELD)].to_csv("used.csv", index=False)
    table[table.station.isin(WITHHELD)].to_csv("kept.csv", index=False)
    second = "&observations name='land (withheld)', files='kept.csv', error_std=1, use='monitor' /"
    by_hand = run(RUN.format(f"files = 'used.csv', {own}") + second), output("mean.nc")
    summary = run(RUN.format(f"files = 'all.csv', withhold = 's04', 'S18', {own}"))
    assert output("mean.nc").identical(by_hand[1])
    for key in ("monitored", "sources", "observations"):
        assert summary[key] == by_hand[0][key]
    assert summary["observations"]["monitored"] == 2 * 6


def test_a_share_goes_by_the_seed_alone(table):
    first = withheld_stations("cycle.cycles=12")
    assert 3 <= len(first) <= 13
    assert withheld_stations("cycle.cycles=12", "cycle.seed=2") != first
    table.sample(frac=1, random_state=1).to_csv("all.csv", index=False)
    assert withheld_stations("cycle.cycles=12", ranks=3) == first


def test_stations_without_names_are_withheld_by_place(table):
    table.drop(columns="station").to_csv("all.csv", index=False)
    run(RUN.format("files = 'all.csv', withhold_share = 0.4"), "cycle.cycles=12", "cycle.series=T")
    sources = pd.read_csv("out/series/feedback.csv").groupby("x").source.agg(set)
    assert {len(names) for names in sources} == {1}
    assert set.union(*sources) == {"land", "land (withheld)"}


def test_a_name_that_the_file_lacks_is_warned_of(table):
    (warning,) = run(RUN.format("files = 'all.csv', withhold = 'S04', 'S4'"))["warnings"]
    assert warning.startswith("`withhold` names S4, but")


def test_the_same_on_ranks_and_after_a_restart(table):
    assert_same_on_ranks_and_after_a_restart(RUN.format("files = 'all.csv', withhold_share = 0.3"))


def test_tuning_does_not_see_them(table, capsys):
    run(RUN.format("files = 'all.csv', withhold = 'S04', 'S18'"))
    advice = []
    for shift in (0, 5):
        table.value += shift * table.station.isin(WITHHELD)
        table.to_csv("all.csv", index=False)
        assert main(["tune", "run.nml"]) == 0
        advice.append(capsys.readouterr().out.partition("RMS departures")[2])
    assert advice[0] == advice[1] != ""
