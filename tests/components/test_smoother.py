"""The smoother of fixed lag."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import letkf
from tests.support.linear import LINEAR, MATRIX, operator, save_linear, smoothed
from tests.support.runs import (
    LORENZ,
    assert_same_on_ranks_and_after_a_restart,
    example,
    output,
    results,
    run,
)

KEYS = ("analysis.gross_error=0", "cycle.cycles=5", "analysis.smoother_lag=3")


@pytest.mark.parametrize("method", ["letkf", "etkf"])
def test_on_a_linear_problem_it_is_the_kalman_smoother(method):
    members, tables = save_linear(5)
    wide = ("localization.function=boxcar", "localization.horizontal_cutoff=20")
    run(LINEAR, *KEYS, f"analysis.method={method}", *wide * (method == "letkf"), ranks=2)
    for name, cycle in (("smoothed.nc", 2), ("smoothed-lag02.nc", 3), ("smoothed-lag01.nc", 4)):
        mean, covariance = smoothed(members, tables, cycle)
        assert_allclose(output(name).a, mean, atol=1e-10)
        assert_allclose(output(name).a_spread ** 2, np.diag(covariance), atol=1e-10)
        assert output("mean.nc").time - output(name).time == (5 - cycle) * 6 * 3600


def test_inflation_counts_as_growth_in_the_model_and_does_not_widen_the_past():
    _, (_, later) = save_linear(2)
    run(LINEAR, *KEYS, "cycle.cycles=2", "analysis.smoother_lag=1", "inflation.multiplicative=1.5")
    ours = output("smoothed.nc")
    run(LINEAR, "analysis.gross_error=0", "inflation.multiplicative=1.5")
    first = output("analysis/ensemble.nc").a.values
    p, h = np.cov(first.T), np.sqrt(1.5) * operator(later) @ MATRIX
    gain = p @ h.T @ np.linalg.inv(h @ p @ h.T + np.diag(later.error_std**2))
    departure = later.value.values - operator(later) @ MATRIX @ first.mean(axis=0)
    assert_allclose(ours.a, first.mean(axis=0) + gain @ departure, atol=1e-10)
    assert_allclose(ours.a_spread**2, np.diag(p - gain @ h @ p), atol=1e-10)


@pytest.mark.parametrize(
    "keys",
    [(), ("inflation.rtps=0.5",), ("analysis.library_states=5",), ("analysis.weight_stride=2",)],
)
def test_it_changes_no_bit_of_the_cycle(keys):
    scores, arrays = results(run(LORENZ, *keys))
    smoothing, more = results(run(LORENZ, *keys, "analysis.smoother_lag=3"))
    assert smoothing.pop("smoother")["rmse"]["x"] > 0
    assert smoothing == scores and arrays.items() <= more.items()


def test_without_later_observations_the_analysis_stays():
    save_linear(1)
    keys = ("inflation.multiplicative=1.5", "localization.horizontal_sigma=1")
    run(LINEAR, *KEYS, *keys, "cycle.cycles=4")
    ours = output("smoothed.nc")
    run(LINEAR, "analysis.gross_error=0", *keys)
    assert_allclose(ours.a, output("mean.nc").a, atol=1e-13)
    assert_allclose(ours.a_spread, output("spread.nc").a, atol=1e-13)


def test_the_same_bits():
    assert_same_on_ranks_and_after_a_restart(LORENZ, "analysis.smoother_lag=4")


def test_it_is_refused_where_it_would_do_nothing():
    with pytest.raises(letkf.InputError, match=r"smoother_lag does not work with .*enkf"):
        run(LORENZ, "analysis.smoother_lag=2", "analysis.method=enkf")


@pytest.mark.slow
def test_the_example_gains_a_quarter():
    summary = run(example("lorenz96_smoother"), "cycle.cycles=600")
    assert summary["smoother"]["rmse"]["x"] < 0.75 * summary["rmse"]["analysis"]["x"]
