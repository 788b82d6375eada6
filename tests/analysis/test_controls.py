"""The filter controls, each against an independent calculation."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import letkf
from tests.support import cases, oracle
from tests.support.line import LINE, analyse, expected, weights
from tests.support.runs import LORENZ, output, results, run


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
