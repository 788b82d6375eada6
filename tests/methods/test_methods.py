"""The family of methods: one estimator, closed forms, and scores on Lorenz-96."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import letkf
from tests.support import cases, oracle
from tests.support.runs import LORENZ, example, output, results, run

STATIC = {"background_std": 1.3, "correlation_length": 1.5, "gross_error": 0}
LINEAR_MODEL = """
import numpy as np

class Shift:
    def __init__(self):
        self.coordinates = {"x": np.arange(20.0)}
    def initial_state(self, rng):
        return {"a": np.zeros(20)}
    def forecast(self, state, start_s, duration_s):
        return {"a": 0.9 * np.roll(state["a"], 1, -1)}
    def tangent_linear(self, state, changes, start_s, duration_s):
        return self.forecast(changes, start_s, duration_s)
    def adjoint(self, state, gradient, start_s, duration_s):
        return {"a": 0.9 * np.roll(gradient["a"], -1)}
"""


def linear_problem():
    """An ensemble whose covariance is the static B, and observations on the grid."""
    rng, x = np.random.default_rng(0), np.arange(20.0)
    covariance = 1.3**2 * np.exp(-0.5 * ((x[:, None] - x) / 1.5) ** 2)
    basis = np.linalg.qr(np.column_stack([np.ones(21), rng.standard_normal((21, 20))]))[0][:, 1:]
    members = np.sin(x) + np.sqrt(20) * basis @ np.linalg.cholesky(covariance).T
    table = pd.DataFrame(
        {
            "variable": "a",
            "x": [1, 2, 2, 7, 8, 12, 19],
            "value": rng.standard_normal(7),
            "error_std": rng.uniform(0.4, 2, 7),
        }
    )
    return (
        xr.Dataset({"a": (("member", "x"), members)}, {"x": x}),
        table,
        covariance,
        np.eye(20)[table.x],
    )


@pytest.mark.parametrize(
    ("method", "keys"),
    [
        *((name, {}) for name in ("letkf", "etkf", "enkf", "ensrf", "kalman", "3dvar")),
        ("oi", {"selection_radius": 99.0}),
        *((name, {"covariance": "ensemble"}) for name in ("oi", "3dvar", "kalman")),
    ],
)
def test_every_method_gives_the_blue(method, keys):
    ensemble, table, b, h = linear_problem()
    mean, covariance = oracle.blue(
        ensemble.a.values.mean(0), b, h, table.value.values, np.diag(table.error_std**2)
    )
    ours = letkf.analyze(
        ensemble,
        table,
        analysis={"method": method, **STATIC, **keys},
        localization={"function": "boxcar", "horizontal_cutoff": 99.0},
    )
    assert_allclose(ours.ensemble.a.mean("member"), mean, rtol=0, atol=1e-8)
    if method in ("letkf", "etkf", "ensrf"):
        assert_allclose(np.cov(ours.ensemble.a.T), covariance, rtol=0, atol=1e-8)
    if method in ("oi", "kalman"):
        assert_allclose(
            ours.diagnostics["error_variance"].a, np.diag(covariance), rtol=0, atol=1e-8
        )


@pytest.mark.parametrize(
    ("method", "cycles", "slots"),
    [("kalman", 3, 1), ("etkf", 3, 1), ("4dvar", 1, 3), ("etkf", 1, 3)],
)
def test_through_time_they_equal_the_kalman_filter_on_a_linear_model(method, cycles, slots):
    ensemble, table, covariance, h = linear_problem()
    Path("shift_model.py").write_text(LINEAR_MODEL)
    times = [
        table.assign(time=f"2000-01-01T{6 * k:02d}:00", value=table.value + k) for k in (1, 2, 3)
    ]
    cases.save(ensemble, pd.concat(times))
    mean, model = ensemble.a.values.mean(0), 0.9 * np.roll(np.eye(20), 1, axis=0)
    for rows in times:
        mean, covariance = oracle.blue(
            model @ mean,
            model @ covariance @ model.T,
            h,
            rows.value.values,
            np.diag(rows.error_std**2),
        )
    run(f"""&cycle cycles = {cycles}, window = '{6 * slots}h' /
        &model name = 'shift_model:Shift' /
        &ensemble files = 'member*.nc', variables = 'a' /
        &observations files = 'obs.csv' /
        &analysis method = '{method}', time_slots = {slots},
          background_std = 1.3, correlation_length = 1.5,
          gross_error = 0, gradient_reduction = 1e-12 /""")
    assert_allclose(output("mean.nc").a, mean, rtol=0, atol=1e-8)
    if method != "4dvar":
        assert_allclose(output("spread.nc").a ** 2, np.diag(covariance), rtol=0, atol=1e-8)


def test_perturbed_observations_give_the_kalman_spread_on_average():
    rng = np.random.default_rng(0)
    ensemble = xr.Dataset(
        {"a": (("member", "x"), rng.standard_normal((100, 200)))}, {"x": range(200)}
    )
    table = pd.DataFrame({"variable": "a", "x": range(200), "value": 0.0, "error_std": 0.5})
    ours = letkf.analyze(
        ensemble, table, analysis={"method": "enkf"}, localization={"horizontal_cutoff": 0.5}
    )
    assert float(ours.ensemble.a.var("member", ddof=1).mean()) == pytest.approx(
        0.25 / 1.25, rel=0.03
    )


def test_serial_filter_localizes_the_gain_and_updates_later_observations():
    ensemble, table = cases.line(count=6)
    table = table.sort_values("x").assign(x=[1.0, 3.2, 4.9, 9.0, 11.5, 13.0])
    places = np.append(ensemble.x, table.x)
    joint = np.hstack(
        [ensemble.a, ensemble.a.values @ oracle.interpolation_matrix(ensemble.x, table.x).T]
    )
    mean, rest = joint.mean(0), np.sqrt(1.2) * (joint - joint.mean(0))
    for j, (value, std) in enumerate(zip(table.value, table.error_std, strict=True), 20):
        y = rest[:, j].copy()
        total = y @ y / 7 + std**2
        gain = oracle.taper(abs(places - places[j]) / 8) * (y @ rest) / 7 / total
        mean = mean + gain * (value - mean[j])
        rest = rest - np.outer(y, gain) / (1 + std / np.sqrt(total))
    ours = letkf.analyze(
        ensemble,
        table,
        analysis={"method": "ensrf"},
        localization={"horizontal_cutoff": 8.0},
        inflation={"multiplicative": 1.2},
    )
    assert_allclose(ours.ensemble.a, (mean + rest)[:, :20], atol=1e-12)


def flat_line():
    return xr.Dataset({"a": ("x", np.zeros(41))}, {"x": np.linspace(-5, 5, 41)})


def gamma(distance):
    return 1.3**2 * np.exp(-0.5 * (distance / 1.5) ** 2)


@pytest.mark.parametrize("method", ["oi", "3dvar"])
@pytest.mark.parametrize("delta", [None, 0.6, 0.0])
def test_closed_forms_for_one_and_two_observations(method, delta):
    s = flat_line().x.values
    table = pd.DataFrame(
        {
            "variable": "a",
            "x": [0] if delta is None else [-delta, delta],
            "value": 2.0,
            "error_std": 0.7,
        }
    )
    weight = gamma(s) / (gamma(0) + 0.49)
    if delta is not None:
        weight = (gamma(s + delta) + gamma(s - delta)) / (gamma(0) + gamma(2 * delta) + 0.49)
    ours = letkf.analyze(
        flat_line(), table, analysis={"method": method, **STATIC, "selection_radius": 20.0}
    )
    assert_allclose(ours.ensemble.a, 2 * weight, atol=1e-10)


def test_oi_survives_coincident_exact_observations_and_selects_the_most_accurate():
    table = pd.DataFrame(
        {"variable": "a", "x": 0.0, "value": [1.0] * 5 + [9.0], "error_std": [1e-12] * 5 + [3.0]}
    )
    for count in (50, 2):
        ours = letkf.analyze(
            flat_line(), table, analysis={"method": "oi", **STATIC, "selection_count": count}
        )
        assert_allclose(ours.ensemble.a, gamma(flat_line().x) / gamma(0), atol=1e-8)
        assert ours.diagnostics["observation_count"].a.max() == min(count, 6)


def test_oi_with_a_field_of_errors_levels_and_correlated_observations():
    rng, x, z = np.random.default_rng(1), np.arange(8.0), np.array([0.0, 300.0, 900.0])
    std = rng.uniform(0.5, 2, (3, 8))
    background = xr.Dataset(
        {"a": (("z", "x"), np.zeros((3, 8))), "s": (("z", "x"), std)},
        {"x": x, "z": ("z", z, {"units": "m"})},
    )
    points = rng.choice(24, 9, replace=False)
    (heights, xs) = np.array(np.meshgrid(z, x, indexing="ij")).reshape(2, -1)
    table = pd.DataFrame(
        {
            "variable": "a",
            "x": xs[points],
            "height": heights[points],
            "value": rng.standard_normal(9),
            "error_std": 0.8,
        }
    )
    dx, dz = xs[:, None] - xs, heights[:, None] - heights
    b = np.outer(std, std) * np.exp(-0.5 * ((dx / 2) ** 2 + (dz / 500) ** 2))
    errors = 0.64 * np.exp(-np.hypot(dx / 1.2, dz / 200))[np.ix_(points, points)]
    ours = letkf.analyze(
        background,
        table,
        variables="a",
        variable=[{"name": "a", "background_std_field": "s"}],
        sources={"error_correlation_length": 1.2, "error_correlation_depth": 200.0},
        analysis={
            "method": "oi",
            "correlation_length": 2.0,
            "correlation_depth": 500.0,
            "selection_radius": 50.0,
        },
    )
    assert_allclose(
        ours.ensemble.a.values.ravel(),
        oracle.blue(np.zeros(24), b, np.eye(24)[points], table.value.values, errors)[0],
        atol=1e-10,
    )


def geostrophic(table, method="oi", **keys):
    lat, lon = np.arange(-70, 70.1, 0.5), np.arange(-25, 25.1, 0.5)
    rest = xr.Dataset(
        {name: (("lat", "lon"), np.zeros((len(lat), len(lon)))) for name in "zuv"},
        {"lat": lat, "lon": lon},
    )
    keys |= {
        "method": method,
        "background_std": 2.0,
        "correlation_length": 500.0,
        "selection_radius": 4000.0,
        "geostrophic": ["z", "u", "v"],
        "gross_error": 0,
    }
    return letkf.analyze(
        rest, pd.DataFrame(table), analysis=keys, variable=[{"name": "z", "background_std": 20.0}]
    )


@pytest.mark.parametrize("latitude", [50.0, -50.0])
def test_a_height_observation_gives_geostrophic_winds(latitude):
    high = geostrophic(
        [{"variable": "z", "lon": 0, "lat": latitude, "value": 30.0, "error_std": 5.0}]
    ).ensemble
    near, metres = high.sel(lat=slice(latitude - 8, latitude + 8)), 6371e3 * np.pi / 180
    factor = (
        9.80665
        / (2 * 7.292e-5 * np.sin(np.radians(near.lat)))
        * (1 - np.exp(-((near.lat / 20) ** 2)))
    )
    assert_allclose(near.u, (-high.z.differentiate("lat") * factor / metres), atol=0.02)
    assert_allclose(
        near.v,
        near.z.differentiate("lon") * factor / metres / np.cos(np.radians(near.lat)),
        atol=0.02,
    )
    assert (
        high.u.sel(lon=0, lat=latitude + np.sign(latitude) * 4) > 2
    )  # westerly on the poleward side


def test_geostrophic_covariance_is_positive_definite_across_the_equator():
    rng = np.random.default_rng(0)
    table = {
        "variable": list("zuv") * 10,
        "lon": rng.uniform(-5, 5, 30),
        "lat": rng.uniform(-12, 12, 30),
        "value": rng.standard_normal(30),
        "error_std": 0.05,
    }
    local, variational = geostrophic(table), geostrophic(table, "3dvar", gradient_reduction=1e-12)
    assert_allclose(
        local.ensemble.u.sel(lat=slice(-15, 15), lon=slice(-9, 9)),
        variational.ensemble.u.sel(lat=slice(-15, 15), lon=slice(-9, 9)),
        atol=1e-5,
    )
    assert all((variance > 0).all() for variance in local.diagnostics["error_variance"].values())


def test_successive_corrections_and_their_overcounting():
    table = pd.DataFrame(
        {"variable": "a", "x": [-1.0, 1, 1, 1], "value": [0.0, 1, 1, 1], "error_std": 0.1}
    )
    s = np.append(flat_line().x, table.x)
    estimate = np.zeros(45)
    for radius in (3.0, 1.5):
        r2 = (s[:, None] - table.x.values) ** 2
        weight = ((radius**2 - r2) / (radius**2 + r2)).clip(0)
        estimate = estimate + weight @ (table.value.values - estimate[41:]) / weight.sum(1).clip(
            1e-300
        )
    ours = letkf.analyze(
        flat_line(), table, analysis={"method": "scm", "scm_radii": [3.0, 1.5], "gross_error": 0}
    )
    assert_allclose(ours.ensemble.a, estimate[:41], atol=1e-12)
    optimal = letkf.analyze(flat_line(), table, analysis={"method": "oi", **STATIC}).ensemble.a[20]
    assert abs(optimal - 0.5) < 0.1 < ours.ensemble.a[20] - 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "limit"),
    [
        ("", 0.21),
        ("_etkf", 0.20),
        ("_ensrf", 0.235),
        ("_enkf", 0.24),
        ("_kalman", 0.255),
        ("_oi", 0.45),
        ("_3dvar", 0.44),
        ("_4dvar", 0.39),
    ],
)
def test_scores_on_lorenz96(method, limit):
    assert run(example(f"lorenz96{method}"), "cycle.cycles=800")["rmse"]["analysis"]["x"] <= limit


@pytest.mark.slow
def test_4d_letkf_beats_the_3d_analysis():
    four, three = (
        run(example("lorenz96_4d_letkf"), "cycle.cycles=400", f"analysis.time_slots={k}")
        for k in (4, 1)
    )
    last_only = run(
        example("lorenz96_4d_letkf"),
        "cycle.cycles=400",
        "analysis.time_slots=1",
        "observations.interval=24h",
    )
    assert four["rmse"]["analysis"]["x"] < 0.7 * min(
        s["rmse"]["analysis"]["x"] for s in (three, last_only)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", ["etkf", "enkf", "ensrf", "kalman", "oi", "3dvar", "4dvar", "scm"]
)
def test_any_rank_count_and_a_restart_give_the_same_bits(method):
    namelist = example(f"lorenz96_{method}")
    keys = ("cycle.spinup_cycles=1", "analysis.climatology_cycles=100")
    unbroken = results(run(namelist, *keys, "cycle.cycles=6"))
    run(namelist, *keys, "cycle.cycles=3", ranks=7)
    assert results(run(namelist, *keys, "cycle.cycles=6", ranks=2, fresh=False)) == unbroken


def test_the_minimisation_is_logged():
    run(example("lorenz96_3dvar"), "cycle.cycles=1")
    log = np.array(
        [line.split()[3::2] for line in Path("out/minimisation.log").read_text().splitlines()],
        float,
    )
    assert (np.diff(log[:, 0]) <= 0).all() and log[-1, 1] <= 1e-9 * log[0, 1]


def test_methods_refuse_what_they_cannot_do():
    keys = ("analysis.background_std=1", "analysis.correlation_length=1", "analysis.method=4dvar")
    with pytest.raises(letkf.InputError, match="at most 5,000 unknowns"):
        run(LORENZ, *keys, "model.size=6000")
    Path("no_adjoint.py").write_text(LINEAR_MODEL.replace("adjoint", "other"))
    with pytest.raises(letkf.InputError, match="needs a Python model with the method `adjoint`"):
        run(LORENZ, *keys, "model.name=no_adjoint:Shift", "observations.variable=a")
    with pytest.raises(
        letkf.InputError, match=r"inflation.adaptive does not work with analysis.method = 'ensrf'"
    ):
        run(LORENZ, "inflation.adaptive=T", "analysis.method=ensrf")


def test_3dvar_and_oi_agree_on_one_covariance_and_a_short_climatology_is_named_as_noisy():
    keys = ("cycle.cycles=60", "cycle.spinup_cycles=30", "analysis.climatology_cycles=2000")
    var, oi = (
        run(example("lorenz96_3dvar"), *keys, f"analysis.method={method}")
        for method in ("3dvar", "oi")
    )
    assert var["rmse"]["analysis"] == pytest.approx(oi["rmse"]["analysis"], rel=1e-7)
    assert "sampling noise" in var["warnings"][0]
