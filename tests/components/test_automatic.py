"""Inflation with nothing to tune."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import letkf
from tests.support import cases
from tests.support.line import LINE, expected, weights
from tests.support.linear import LINEAR, save_linear
from tests.support.runs import (
    LORENZ,
    assert_same_on_ranks_and_after_a_restart,
    example,
    feedback,
    output,
    results,
    run,
)

ON = "inflation.automatic=T"


def test_one_analysis_by_the_formulas():
    ensemble, table = cases.line(count=60)
    table["value"] *= 2.5
    cases.save(ensemble, table)
    run(LINE, ON, ranks=2)
    found, weight = feedback(), weights(ensemble, table)
    v, z = (
        (found[c] / found.error_std).values ** 2
        for c in ("background_spread", "background_departure")
    )
    u = v / (2 * (1 + v) ** 2)
    excess, information = u * (np.minimum(z, 25 * (1 + v)) - 1), u * v
    known = 4 / (1 + 4e-4) * 10 / 11
    overall = (known + excess.sum()) / (known + information.sum())
    beta = (weight @ excess + overall / 0.15**2) / (weight @ information + 1 / 0.15**2)
    beta = 1 + (beta - 1) * weight.sum(axis=1).clip(max=1)
    plain = expected(ensemble, table, weight, rho=beta)
    lost = output("diagnostics.nc").a_dfs.values.astype(float) / 7
    restoring = 1 + np.maximum(0.8 * lost, 0.15 * np.sqrt(lost))
    assert beta.min() > 1.3
    assert_allclose(output("mean.nc").a, plain.mean(axis=0), atol=1e-10)
    assert_allclose(output("spread.nc").a ** 2, restoring * plain.var(axis=0, ddof=1), rtol=1e-6)
    assert_allclose(output("diagnostics.nc").a_inflation, beta * restoring, rtol=1e-6)


def test_points_out_of_reach_keep_their_bits():
    ensemble, table = cases.line(count=60)
    cases.save(ensemble, table[table.x < 6].assign(value=5.0))
    run(LINE, ON, "inflation.multiplicative=2")
    assert_array_equal(cases.analysis(8).a[:, 13:], ensemble.a[:, 13:])


def test_relaxation_takes_the_place_of_the_variance_that_is_given_back():
    ensemble, table = cases.line(count=60)
    cases.save(ensemble, table)
    run(LINE, ON, "inflation.rtps=1")
    assert_allclose(output("spread.nc").a, ensemble.a.std("member", ddof=1))


def test_without_observations_it_is_off_to_the_bit():
    keys = ("inflation.multiplicative=1", "observations.use=monitor")
    _, plain = results(run(LORENZ, *keys))
    assert plain.items() <= results(run(LORENZ, *keys, ON))[1].items()


def test_spread_that_nothing_restrains_does_not_run_away():
    """The model keeps all as it is, and one station jumps about, so β stays large."""
    members, _ = save_linear(0, size=30)
    rng = np.random.default_rng(1)
    for cycle in (n for n in range(1, 151) if n % 50 < 35):
        station = {"variable": "a", "x": [10.0], "value": rng.normal(0, 3), "error_std": 0.5}
        pd.DataFrame(station).to_csv(f"obs{cycle}.csv", index=False)
    keys = ("model.kept=1", "model.shifted=0", "localization.horizontal_sigma=3")
    run(LINEAR, ON, *keys, "analysis.gross_error=0", "cycle.cycles=150")
    first = members.var(axis=0, ddof=1)
    assert pd.read_csv("out/history.csv").inflation.max() > 1.3
    assert (output("spread.nc").a ** 2 <= np.maximum(first, 4 * first.mean()) * (1 + 1e-9)).all()


def test_a_run_for_each_analysis_goes_on_from_the_last_ones_files():
    save_linear(3)
    keys = (ON, "localization.horizontal_sigma=2", "cycle.start=2020-01-01")
    run(LINEAR, *keys, "observations.bias_by=source", "observations.name=s", "cycle.cycles=3")
    earlier = ()
    for n in (1, 2, 3):
        own = (f"cycle.output=run{n}", f"observations.files=obs{n}.csv", *earlier)
        run(LINEAR, *keys, "observations.bias_by=source", "observations.name=s", *own, ranks=n)
        earlier = (f"ensemble.files=run{n}/analysis/ensemble.nc", "cycle.start=")
        earlier += (f"inflation.file=run{n}/inflation.npz", f"analysis.bias_file=run{n}/bias.json")
    assert_array_equal(output("analysis/ensemble.nc", "run3").a, output("analysis/ensemble.nc").a)
    for path, message in (("run1/inflation.npz", "another grid"), ("run1/mean.nc", "is not the")):
        with pytest.raises(letkf.InputError, match=message):
            run(LORENZ, ON, f"inflation.file={path}")


def test_the_same_bits():
    assert_same_on_ranks_and_after_a_restart(LORENZ, ON, "model.forcing=6", "nature.forcing=8")


@pytest.mark.parametrize(
    "key", ["inflation.adaptive=T", "analysis.method=ensrf", "analysis.weight_stride=2"]
)
def test_refusals(key):
    with pytest.raises(letkf.InputError, match=r"inflation\.automatic"):
        run(LORENZ, ON, key)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "fixed"),
    [
        (("model.forcing=8",), (1.03, 1.05)),
        ((), (1.3, 1.4)),
        (("model.forcing=8", "observations.every=2"), (1.04, 1.07)),
    ],
)
def test_on_lorenz_it_is_within_8_per_cent_of_the_best_fixed_factor(keys, fixed):
    def error(*more):
        runs = (
            run(
                example("lorenz96_automatic"),
                "cycle.cycles=1000",
                f"cycle.seed={seed}",
                *keys,
                *more,
            )
            for seed in (11, 12)
        )
        return np.mean([summary["rmse"]["analysis"]["x"] for summary in runs])

    off = "inflation.automatic=F"
    assert error() < 1.08 * min(error(off, f"inflation.multiplicative={rho}") for rho in fixed)


@pytest.mark.slow
def test_it_finds_the_truth_again_after_the_observations_were_away():
    x = np.arange(40.0)
    for cycle in range(1, 501):
        present = x < (40 if cycle // 100 % 2 == 0 else 10 * (cycle > 200))
        if present.any():
            pd.DataFrame({"variable": "x", "x": x[present]}).to_csv(
                f"places{cycle}.csv", index=False
            )
    network = ("network=file", "files=places{cycle}.csv", "if_missing=warn")
    run(example("lorenz96_automatic"), "cycle.cycles=500", *(f"observations.{k}" for k in network))
    history = pd.read_csv("out/history.csv")
    assert history["spread/analysis/x"].max() < 4.5  # the climate's is 3.6
    assert history["rmse/analysis/x"][np.r_[250:299, 450:499]].mean() < 0.5
