"""The Huber norm."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import huber

import letkf
from tests.support import cases, oracle
from tests.support.runs import (
    LORENZ,
    assert_same_on_ranks_and_after_a_restart,
    example,
    feedback,
    output,
    results,
    run,
)

GLOBAL = """&ensemble files = 'member*.nc', variables = 'a' /
&observations files = 'obs.csv', huber = 1.5 /
&analysis gross_error = 0 /
"""


def least_cost(ensemble, table, rho):
    """The state that minimises the Huber cost, by a general minimiser in the members' space."""
    mean = ensemble.a.values.mean(axis=0)
    root = (ensemble.a.values - mean) * np.sqrt(rho / (len(ensemble.a) - 1))
    h = oracle.interpolation_matrix(ensemble.x, table.x) / table.error_std.values[:, None]

    def cost(w):
        residual = table.value.values / table.error_std.values - h @ (mean + w @ root)
        return w @ w / 2 + huber(1.5, residual).sum(), w - root @ h.T @ residual.clip(-1.5, 1.5)

    return mean + minimize(cost, np.zeros(len(root)), jac=True, tol=1e-13).x @ root


@pytest.mark.parametrize(("count", "iterations"), [(1, 0), (12, 60)])
def test_the_mean_minimises_the_huber_cost(count, iterations):
    ensemble, table = cases.line(count=count)
    table.loc[::4, "value"] += 30
    cases.save(ensemble, table)
    run(GLOBAL, f"analysis.huber_iterations={iterations}", "inflation.multiplicative=1.2", ranks=2)
    assert_allclose(output("mean.nc").a, least_cost(ensemble, table, 1.2), atol=1e-6)
    found = feedback()
    weight = (1.5 * found.error_std / abs(found.analysis_departure)).clip(upper=1)
    assert_allclose(found.huber_weight, weight, atol=1e-6)


def test_optimal_interpolation_moves_by_no_more_than_the_threshold_allows():
    ensemble, table = cases.line(count=1)
    cases.save(ensemble, table.assign(x=7.0, value=100.0, error_std=2.0))
    keys = ("analysis.method=oi", "analysis.background_std=3", "analysis.correlation_length=2")
    run(GLOBAL, *keys)
    assert output("increment.nc").a[7] == pytest.approx(3**2 * 1.5 / 2)


def test_a_threshold_that_nothing_passes_is_off_to_the_bit():
    assert results(run(LORENZ, "observations.huber=1000")) == results(run(LORENZ))


def test_the_same_bits():
    keys = ("observations.huber=1.5", "observations.outlier_share=0.2")
    assert_same_on_ranks_and_after_a_restart(LORENZ, *keys, files=["feedback.csv"])


def test_correlated_errors_are_refused():
    with pytest.raises(letkf.InputError, match="cannot be correlated"):
        run(LORENZ, "observations.huber=1.5", "observations.error_correlation_length=2")


def test_simulated_outliers_have_their_share_and_size():
    keys = ("model.size=4000", "cycle.cycles=1", "cycle.spinup_cycles=0")
    run(LORENZ, *keys, "observations.true_error_std=0")
    truth = feedback().value
    run(LORENZ, *keys)
    noise = feedback().value - truth
    run(LORENZ, *keys, "observations.outlier_share=0.1", "observations.outlier_scale=7")
    factor = ((feedback().value - truth) / noise).round(3)
    assert set(factor) == {1, 7} and (factor == 7).mean() == pytest.approx(0.1, abs=0.015)


@pytest.mark.slow
def test_the_example_beats_the_gross_check_and_is_not_taken_for_divergence():
    text, keys = example("lorenz96_huber"), ("observations.huber=0", "analysis.gross_error=5")
    ours, plain = run(text, "cycle.cycles=800"), run(text, "cycle.cycles=800", *keys)
    assert ours["rmse"]["analysis"]["x"] < plain["rmse"]["analysis"]["x"] and not ours["warnings"]
