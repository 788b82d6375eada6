"""Inflation, bounds and parameter estimation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.support import cases
from tests.support.line import LINE, analyse, expected, weights
from tests.support.runs import LORENZ, example, output, run


def test_bounds_are_kept_and_counted():
    ensemble, table = cases.line()
    free = analyse(ensemble, table).ensemble
    ours = analyse(ensemble, table, variable=[{"name": "a", "minimum": -0.5, "maximum": 1}])
    assert_array_equal(ours.ensemble.a, free.a.clip(-0.5, 1))
    assert ours.summary["clipped"] == {"a": int(((free.a < -0.5) | (free.a > 1)).sum())}


def test_adaptive_inflation_has_limits_and_goes_on_between_runs():
    ensemble, table = cases.line()
    table["value"] *= 30
    cases.save(ensemble, table)
    run(LINE, "inflation.adaptive=T", "inflation.ceiling=1.3")
    rho = output("inflation.nc").a.values
    assert rho.max() == 1.3 and 1 <= rho.min() < 1.3
    run(LINE, "inflation.adaptive=T", "inflation.file=out/inflation.nc", "cycle.output=next")
    assert_allclose(
        cases.analysis(8, "next").a,
        expected(ensemble, table, weights(ensemble, table), rho=rho),
        atol=1e-10,
    )


def test_additive_inflation_adds_the_centred_library():
    ensemble, table = cases.line()
    library = cases.line(seed=3)[0]
    cases.save(ensemble, table)
    library.to_netcdf("library.nc")
    run(LINE, "inflation.additive=0.25", "inflation.additive_files=library.nc")
    added = cases.analysis(8).a.values - expected(ensemble, table, weights(ensemble, table))
    assert_allclose(
        np.sort(added, axis=0),
        0.25 * np.sort(library.a - library.a.mean("member"), axis=0),
        atol=1e-11,
    )


@pytest.mark.slow
def test_adaptive_inflation_needs_no_tuning():
    assert run(example("lorenz96_adaptive"))["rmse"]["analysis"]["x"] <= 0.22


def test_forcing_is_recovered():
    summary = run(example("lorenz96_forcing"))
    assert summary["parameters"]["forcing"]["mean"] == pytest.approx(8, abs=0.1)
    assert float(output("analysis/ensemble.nc").forcing.mean()) == pytest.approx(
        summary["parameters"]["forcing"]["last"]
    )


@pytest.mark.parametrize(("minimum", "warned"), [(-1, True), (-30, False)])
def test_a_bound_that_the_model_itself_breaks_is_warned_of(minimum, warned):
    summary = run(LORENZ + f"&variable name = 'x', minimum = {minimum} /", ranks=2)
    assert any("adds a bias" in text for text in summary["warnings"]) == warned
