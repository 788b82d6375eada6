"""The filter controls, each against an independent calculation."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import letkf
from tests.support import cases, oracle
from tests.support.runs import LORENZ, example, feedback, output, results, run

LINE = """&ensemble files = 'member*.nc', variables = 'a', 'b' /
&observations files = 'obs.csv' /
&analysis gross_error = 0 /
&localization horizontal_cutoff = 6.0 /
"""


def weights(ensemble, table, cutoff=6.0, function="gaussian"):
    return oracle.taper(abs(ensemble.x.values[:, None] - table.x.values) / cutoff, function)


def expected(ensemble, table, weight, name="a", **keys):
    hx = ensemble.a.values @ oracle.interpolation_matrix(ensemble.x, table.x).T
    return oracle.letkf(
        ensemble[name].values, hx, table.value.values, table.error_std.values, weight, **keys
    )


def analyse(ensemble, table, **keys):
    keys = {"localization": {"horizontal_cutoff": 6.0}} | keys
    return letkf.analyze(
        ensemble, table, **keys | {"analysis": {"gross_error": 0} | keys.get("analysis", {})}
    )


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


def test_inflation_by_variable_and_level():
    ensemble, table = cases.globe()
    keys = {"localization": {"horizontal_cutoff": 3000.0}}
    factors = [1.0, 1.2, 1.4, 1.6]
    ours = letkf.analyze(
        ensemble,
        table,
        **keys,
        inflation={"multiplicative": 1.1},
        variable=[{"name": "t", "inflation": factors}],
    ).ensemble
    for level, factor in enumerate(factors):
        plain = letkf.analyze(
            ensemble, table, **keys, inflation={"multiplicative": 1.1 * factor}
        ).ensemble
        assert_allclose(ours.t[:, level], plain.t[:, level], rtol=1e-14)
        assert np.array_equal(ours.ps, plain.ps) == (factor == 1)


@pytest.mark.parametrize("method", ["letkf", "etkf", "enkf", "ensrf"])
def test_control_gets_the_gain_with_its_own_departures(method):
    ensemble, table = cases.line()
    control = cases.line(seed=5)[0].isel(member=0)
    cases.save(ensemble, table)
    control.to_netcdf("control.nc")
    keys = (
        "localization.function=boxcar",
        "localization.horizontal_cutoff=99",
        f"analysis.method={method}",
    )
    run(LINE, *keys, "ensemble.control_file=control.nc")
    h = oracle.interpolation_matrix(ensemble.x, table.x)
    wanted = oracle.blue(
        control.a.values, np.cov(ensemble.a.T), h, table.value.values, np.diag(table.error_std**2)
    )[0]
    assert_allclose(output("analysis/control.nc").a, wanted, atol=1e-10)
    run(LINE, *keys, "cycle.output=without")
    assert_allclose(output("mean.nc").a, output("mean.nc", "without").a, atol=1e-12)


def test_bounds_are_kept_and_counted():
    ensemble, table = cases.line()
    free = analyse(ensemble, table).ensemble
    ours = analyse(ensemble, table, variable=[{"name": "a", "minimum": -0.5, "maximum": 1}])
    assert_array_equal(ours.ensemble.a, free.a.clip(-0.5, 1))
    assert ours.summary["clipped"] == {"a": int(((free.a < -0.5) | (free.a > 1)).sum())}


def test_increment_is_tapered_towards_the_edge_and_the_top():
    ensemble, table = cases.line()
    share = np.minimum(np.minimum(ensemble.x, 19 - ensemble.x) / 4, 1)
    tapered = analyse(ensemble, table, analysis={"edge_taper": 4.0}).ensemble - ensemble
    assert_allclose(tapered.a, (analyse(ensemble, table).ensemble - ensemble).a * share, atol=1e-13)
    ensemble, table = cases.globe()
    full, tapered = (
        letkf.analyze(ensemble, table, analysis={"top_taper": d}).ensemble - ensemble
        for d in (0, 1.1)
    )
    share = np.minimum(np.log(ensemble.level / 250) / 1.1, 1)
    assert_allclose(tapered.t, full.t * share, atol=1e-12)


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


def test_degrees_of_freedom_and_tuning_statistics():
    ensemble, table = cases.line()
    ours, h = analyse(ensemble, table), oracle.interpolation_matrix(ensemble.x, table.x)
    projected, variance = h @ np.cov(ensemble.a.T) @ h.T, table.error_std.values**2
    for point, weight in enumerate(weights(ensemble, table)):
        scaled = projected * (weight / variance)
        assert ours.diagnostics["dfs"].a[point] == pytest.approx(
            np.trace(scaled @ np.linalg.inv(np.eye(12) + scaled))
        )
    before, after = (table.value.values - h @ e.a.values.mean(0) for e in (ensemble, ours.ensemble))
    found = ours.summary["sources"]["observations"]["a"]
    assert found["error_std_estimate"] ** 2 == pytest.approx(np.mean(before * after))
    assert found["background_std_estimate"] ** 2 == pytest.approx(
        np.mean(before * (before - after))
    )
    assert found["consistency_ratio"] ** 2 == pytest.approx(
        (np.trace(projected) + variance.sum()) / (before @ before)
    )
    hx = ensemble.a.values @ h.T
    assert found["crps"] == pytest.approx(
        abs(hx - table.value.values).mean() - abs(hx - hx[:, None]).mean() / 2
    )


def test_single_observation_mode():
    ensemble, table = cases.line()
    cases.save(ensemble, table.assign(station=[f"S{k}" for k in range(12)]))
    wanted = expected(ensemble, table[3:4], weights(ensemble, table[3:4])).mean(
        axis=0
    ) - ensemble.a.mean("member")
    for choice in ("S3", "obs.csv:4"):
        assert (
            run(LINE, f"analysis.single_observation={choice}")["observations"]["assimilated"] == 1
        )
        assert_allclose(output("increment.nc").a, wanted, atol=1e-12)
    with pytest.raises(letkf.InputError, match="fits no usable observation"):
        run(LINE, "analysis.single_observation=S99")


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


NEUTRAL = [
    ["inflation.rtpp=0", "inflation.rtps=0", "inflation.relax_to_inflated=T"],
    ["inflation.adaptive=T", "inflation.adaptive_std=0"],
    ["inflation.additive=0"],
    ["variable.name=x", "variable.inflation=1", "variable.minimum=-1e9", "variable.maximum=1e9"],
    ["observations.horizontal_sigma=3", "observations.function=gaussian", "observations.updates=x"],
    ["observations.limit=40"],
    ["observations.error_correlation_length="],
    ["analysis.edge_taper=3", "analysis.top_taper=0", "analysis.weight_stride=1"],
    ["cycle.free_run=T", "cycle.report=T", "cycle.archive_cycles=5", "cycle.feedback=netcdf"],
]


@pytest.mark.parametrize("overrides", NEUTRAL, ids=lambda keys: keys[0])
def test_neutral_values_equal_off_bit_for_bit(overrides):
    run(LORENZ, "cycle.output=off")
    run(LORENZ, *overrides)
    assert_array_equal(output("analysis/ensemble.nc").x, output("analysis/ensemble.nc", "off").x)


def test_all_controls_together_survive_a_restart_on_other_ranks():
    rng = np.random.default_rng(0)
    xr.Dataset(
        {"x": (("member", "x_position"), rng.standard_normal((9, 40)))}, {"x_position": range(40)}
    ).to_netcdf("library.nc")
    keys = (
        *(
            "inflation.adaptive=T",
            "inflation.rtps=0.3",
            "inflation.additive=0.05",
            "inflation.additive_files=library.nc",
        ),
        *(
            "observations.limit=9",
            "observations.error_correlation_length=0.5",
            "variable.name=x",
            "variable.maximum=9",
        ),
        *(
            "model.estimate=forcing",
            "model.estimate_std=0.5",
            "analysis.time_slots=2",
            "observations.interval=3h",
            "localization.time_sigma=6h",
        ),
    )
    unbroken = results(run(LORENZ, *keys))
    run(LORENZ, *keys, "cycle.cycles=5", ranks=3)
    assert results(run(LORENZ, *keys, ranks=2, fresh=False)) == unbroken


def test_adaptive_inflation_needs_no_tuning():
    assert run(example("lorenz96_adaptive"))["rmse"]["analysis"]["x"] <= 0.22


def test_forcing_is_recovered():
    summary = run(example("lorenz96_forcing"))
    assert summary["parameters"]["forcing"]["mean"] == pytest.approx(8, abs=0.1)
    assert float(output("analysis/ensemble.nc").forcing.mean()) == pytest.approx(
        summary["parameters"]["forcing"]["last"]
    )


def test_error_estimate_moves_to_the_true_error():
    keys = (
        "cycle.cycles=400",
        "cycle.spinup_cycles=100",
        "observations.error_std=2",
        "observations.true_error_std=1",
    )
    found = run(example("lorenz96"), *keys)["sources"]["grid"]["x"]
    assert found["error_std"] == 2
    assert found["error_std_estimate"] == pytest.approx(1, abs=0.05)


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
