"""Localization, limits, correlated errors and interpolated weights."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.support import cases, oracle
from tests.support.line import LINE, analyse, expected, weights
from tests.support.runs import feedback, run


def test_each_source_has_its_own_scale_function_and_variables():
    ensemble, table = cases.line()
    sources = [{}, {"horizontal_cutoff": 11.0, "function": "gaspari_cohn", "updates": "a"}]
    ours = analyse(ensemble, [table[:5], table[5:]], sources=sources).ensemble
    first, second = weights(ensemble, table[:5]), weights(ensemble, table[5:], 11, "gaspari_cohn")
    assert_allclose(ours.a, expected(ensemble, table, np.hstack([first, second])), atol=1e-11)
    assert_allclose(ours.b, expected(ensemble, table[:5], first, "b"), atol=1e-11)


@pytest.mark.parametrize("by", ["distance", "accuracy"])
def test_limit_on_observations(by):
    ensemble, table = cases.line(count=40)
    weight = weights(ensemble, table)
    merit = weight / (table.error_std.values**2 if by == "accuracy" else 1)
    kept = merit >= np.sort(merit, axis=1)[:, [-4]]
    ours = analyse(ensemble, table, sources={"limit": 4, "limit_by": by})
    assert_allclose(ours.ensemble.a, expected(ensemble, table, weight * kept), atol=1e-11)
    assert (ours.diagnostics["observation_count"].a == 4).all()


def test_ties_under_a_limit_do_not_depend_on_row_order():
    ensemble, table = cases.line(count=40)
    table["x"] = table.x.round()
    first, second = (analyse(ensemble, rows, sources={"limit": 3}) for rows in (table, table[::-1]))
    assert_array_equal(first.ensemble.a, second.ensemble.a)
    assert first.diagnostics["observation_count"].a.max() == 3


@pytest.mark.parametrize("count", [5, 30])
def test_correlated_errors_give_the_blue_and_localize_by_the_local_block(count):
    ensemble, table = cases.line(count=count)
    correlation = np.exp(-abs(table.x.values[:, None] - table.x.values) / 1.5)
    source = {"error_correlation_length": 1.5}
    errors = correlation * np.outer(table.error_std, table.error_std)
    h = oracle.interpolation_matrix(ensemble.x, table.x)
    mean, covariance = oracle.blue(
        ensemble.a.values.mean(0), np.cov(ensemble.a.T), h, table.value.values, errors
    )
    whole = analyse(ensemble, table, sources=source, localization={}).ensemble.a
    assert_allclose(whole.mean("member"), mean, atol=1e-10)
    assert_allclose(np.cov(whole.T), covariance, atol=1e-10)
    local = expected(ensemble, table, weights(ensemble, table), correlation=correlation)
    assert_allclose(analyse(ensemble, table, sources=source).ensemble.a, local, atol=1e-10)


@pytest.mark.parametrize("condition_number", [1000.0, 5.0])
def test_matrix_between_channels_is_reconditioned(condition_number):
    ensemble, table = cases.line()
    table = table.assign(x=np.repeat([3.0, 6.5, 8.0, 15.0], 3), channel=[7, 9, 8] * 4)
    matrix = np.array([[1, 0.9, 0.6], [0.9, 1, 0.8], [0.6, 0.8, 1]])
    np.savetxt("matrix.txt", np.vstack([[7, 8, 9], 4 * matrix]))
    ridge = next(
        r
        for r in np.linspace(0, 1, 20001)
        if np.linalg.cond(matrix + r * np.eye(3)) <= condition_number
    )
    block = ((matrix + ridge * np.eye(3)) / (1 + ridge))[np.ix_([0, 2, 1], [0, 2, 1])]
    ours = analyse(
        ensemble,
        table,
        sources={"error_correlation_file": "matrix.txt", "condition_number": condition_number},
    )
    wanted = expected(
        ensemble, table, weights(ensemble, table), correlation=np.kron(np.eye(4), block)
    )
    assert_allclose(ours.ensemble.a, wanted, atol=2e-4 if ridge else 1e-10)


def test_interpolated_weights_are_exact_at_the_coarse_points_and_linear_between():
    ensemble, table = cases.line(size=21)
    ours = analyse(ensemble, table, analysis={"weight_stride": 4}).ensemble.b
    coarse = weights(ensemble, table)[::4]
    ends = [
        expected(ensemble, table, coarse[np.minimum(np.arange(21) // 4 + k, 5)], "b")
        for k in (0, 1)
    ]
    share = np.arange(21) % 4 / 4
    assert_allclose(ours, (1 - share) * ends[0] + share * ends[1], atol=1e-11)


def test_time_localization_weighs_observations_by_their_age():
    ensemble, table = cases.line()
    hours = np.linspace(-2.5, 2.5, 12)
    cases.save(
        ensemble, table.assign(time=pd.Timestamp("2020-01-01") + pd.to_timedelta(hours, "h"))
    )
    run(LINE, "cycle.start=2020-01-01", "localization.time_sigma=2h")
    weight = weights(ensemble, table) * np.exp(-0.5 * (hours / 2) ** 2)
    assert_allclose(cases.analysis(8).a, expected(ensemble, table, weight), atol=1e-8)
    assert len(feedback()) == 12 and Path("out/settings.nml").exists()
