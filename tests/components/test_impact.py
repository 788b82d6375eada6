"""The impact of observations on a forecast."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import letkf
from tests.support import cases, oracle
from tests.support.executable import EXTERNAL, save_executable
from tests.support.linear import LINEAR, MATRIX, SIZE, operator, save_linear
from tests.support.report import charts
from tests.support.runs import (
    LORENZ,
    assert_same_on_ranks_and_after_a_restart,
    example,
    output,
    results,
    run,
)

NORM = "&variable name = 'a', impact_weight = 1 /"


@pytest.mark.parametrize("lead", [1, 3])
@pytest.mark.parametrize("inflation", ["rtps=0", "rtps=0.8", "rtpp=0.5"])
def test_on_a_linear_problem_each_impact_is_that_of_the_kalman_gain(lead, inflation):
    members, tables = save_linear(1 + lead)
    keys = ("analysis.gross_error=0", "inflation.multiplicative=1.3", f"inflation.{inflation}")
    keys += (f"cycle.cycles={1 + lead}", f"analysis.impact_lead={lead}")
    summary = run(LINEAR + NORM, *keys, ranks=2)
    background, table = members @ MATRIX.T, tables[0]
    p, h = 1.3 * np.cov(background.T), operator(table)
    gain = p @ h.T @ np.linalg.inv(h @ p @ h.T + np.diag(table.error_std**2))
    model = np.linalg.matrix_power(MATRIX, lead)
    changes = model @ gain * (table.value.values - h @ background.mean(axis=0))
    before = model @ background.mean(axis=0) - output("mean.nc").a.values
    after = before + changes.sum(axis=1)
    ours = pd.read_csv("out/impact.csv")
    assert_allclose(ours.impact, (after + before) @ changes / SIZE, atol=1e-11)
    assert ours.row.tolist() == [1, 2, 3, 4, 5] and set(ours.cycle) == {1}
    real = np.mean(after**2 - before**2)
    assert_allclose([summary["impact"][key] for key in ("estimated", "actual")], real, atol=1e-11)


@pytest.mark.parametrize("widening", [1, 1.5])
def test_each_source_is_localized_by_its_own_scale(widening):
    members, tables = save_linear(2)
    text = LINEAR + "&observations files = 'obs{cycle}.csv', horizontal_cutoff = 2.5 /\n" + NORM
    keys = ("analysis.gross_error=0", "localization.horizontal_cutoff=6", "analysis.impact_lead=1")
    run(text, *keys, "cycle.cycles=2", f"analysis.impact_widening={widening}", ranks=3)
    table, background = pd.concat([tables[0]] * 2), members @ MATRIX.T
    cutoffs, hx = np.repeat([6, 2.5], 5), background @ operator(table).T

    def analysed(values, places):
        weight = oracle.taper(abs(places[:, None] - table.x.values) / cutoffs)
        return oracle.letkf(values, hx, table.value.values, table.error_std.values, weight)

    grid, truth = np.arange(SIZE), output("mean.nc").a.values
    x, y = analysed(background @ MATRIX.T, grid), analysed(hx, table.x.values)
    errors = MATRIX @ (analysed(background, grid) + background).mean(axis=0) - 2 * truth
    covariance = np.cov(x.T, y.T)[:SIZE, SIZE:]
    scaled = (table.value.values - hx.mean(axis=0)) / table.error_std.values**2
    weight = oracle.taper(abs(grid[:, None] - table.x.values) / (widening * cutoffs))
    expected = errors @ (weight * covariance) * scaled / SIZE
    assert_allclose(pd.read_csv("out/impact.csv").impact, expected, atol=1e-11)


def test_it_changes_no_bit_of_the_cycle():
    scores, arrays = results(run(LORENZ, "inflation.automatic=T"))
    watched, more = results(run(LORENZ, "inflation.automatic=T", "analysis.impact_lead=2"))
    assert watched.pop("impact")["estimated"] < 0
    assert (watched, more) == (scores, arrays)


def test_an_executable_runs_on_and_goes_back():
    save_executable()
    run(EXTERNAL)
    plain = cases.analysis(4)
    impact = run(EXTERNAL, "analysis.impact_lead=1", ranks=2)["impact"]
    assert cases.analysis(4).equals(plain) and impact["actual"] < 0


def test_the_same_bits():
    keys = ("analysis.impact_lead=3", "analysis.smoother_lag=2")
    assert_same_on_ranks_and_after_a_restart(LORENZ, *keys, files=["impact.csv"])


@pytest.mark.parametrize(
    "key",
    [
        "observations.limit=3",
        "observations.error_correlation_length=2",
        "analysis.library_states=4",
    ],
)
def test_another_gain_is_refused(key):
    with pytest.raises(letkf.InputError, match="impact_lead does not work with"):
        run(LORENZ, "analysis.impact_lead=1", key)


@pytest.mark.slow
def test_the_example_matches_the_real_change_and_finds_the_faulty_source():
    impact = run(example("lorenz96_impact"), "cycle.cycles=800", "cycle.report=T")["impact"]
    history = pd.read_csv("out/history.csv")[200:]
    assert history["impact/estimated"].corr(history["impact/actual"]) > 0.95
    assert impact["estimated"] == pytest.approx(impact["actual"], rel=0.1)
    assert (
        impact["sources"]["dense"] < impact["sources"]["sparse"] < 0 < impact["sources"]["faulty"]
    )
    chart = charts()["Impact per cycle by source; below 0 is a gain"]
    assert chart["layout"]["annotations"][2]["text"] == "faulty"
