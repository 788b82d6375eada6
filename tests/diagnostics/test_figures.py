"""What the report's charts show."""

import numpy as np
import pandas as pd
import pytest

from tests.support import cases, region, report, storm
from tests.support.runs import LORENZ, run


def curves(chart):
    return {trace["name"]: trace for trace in chart["data"]}


def test_a_free_run_puts_the_errors_on_a_logarithmic_axis():
    run(LORENZ, "cycle.report=T", "cycle.free_run=T")
    chart = report.charts()["Error and spread of x"]
    assert chart["layout"]["yaxis"]["type"] == "log"
    wanted = pd.read_csv("out/history.csv")["rmse/free/x"].tolist()
    assert curves(chart)["free run RMSE"]["y"] == pytest.approx(wanted, rel=1e-5)


def test_profiles_and_rejections_are_those_of_the_feedback():
    storm.run_storm()
    charts, table = report.charts(), pd.read_csv("out/series/feedback.csv")
    profile = curves(charts["Departures and spread of t by level, sondes"])
    for name, column in {"RMS": "background_departure", "spread": "background_spread"}.items():
        wanted = np.sqrt((table[column] ** 2).groupby(table.pressure).mean()).tolist()
        assert profile[f"background {name}"]["x"] == pytest.approx(wanted, rel=1e-4)
    assert profile["background RMS"]["y"] == [500, 837.5]
    rejections = charts["Rejections by source and cause"]
    assert [name["text"] for name in rejections["layout"]["annotations"]] == ["barometers: slp"]
    assert curves(rejections)["gross error"]["x"] == pytest.approx([100 / 45], rel=1e-5)


def test_an_oceans_profile_lies_under_water_and_its_map_opens_at_the_top():
    depth = ("depth", [200.0, 50, 10, 1], {"units": "m", "positive": "down"})
    ensemble = region.ensemble().expand_dims(depth=4, axis=1).assign_coords(depth=depth)
    cases.save(ensemble, region.stations().assign(depth=[5.0, 60.0] * 6))
    run(region.REGION, "cycle.report=T")
    profile = curves(report.charts()["Departures and spread of t by level, obs.csv"])
    assert profile["background RMS"]["y"] == [-60, -10]
    (variable,) = report.maps()["variables"]
    assert variable["levels"][variable["firstLevel"]]["name"] == "-1 m"
