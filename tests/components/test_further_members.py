"""The hybrid, EnOI, and localization in model space."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import sqrtm

import letkf
from letkf.components.modulation import taper_modes
from tests.support import cases, oracle
from tests.support.line import LINE, weights
from tests.support.parts import own
from tests.support.runs import (
    LORENZ,
    assert_same_on_ranks_and_after_a_restart,
    example,
    feedback,
    output,
    results,
    run,
)

LIBRARY = ("analysis.library_files=library.nc", "analysis.library_scale=0.6")
LAYERS = example("lorenz96_radiances").replace("spinup_cycles = 200", "spinup_cycles = 2")


def gain_form(members, covariance, h, table, weight):
    """The analysis at each point by its own gain for the mean, and reduced gain for the rest."""
    mean, analysis = members.mean(axis=0), np.empty_like(members)
    for point, taper in enumerate(weight):
        scale = np.sqrt(taper) / table.error_std.values
        scaled = scale[:, None] * h
        total = np.eye(len(h)) + scaled @ covariance @ scaled.T
        cross = covariance[point] @ scaled.T
        shift = cross @ np.linalg.solve(total, scale * table.value.values - scaled @ mean)
        reduced = cross @ np.linalg.inv(total + sqrtm(total).real)
        analysis[:, point] = members[:, point] + shift - (members - mean) @ scaled.T @ reduced
    return analysis


def save_with_library(members=8):
    ensemble, table = cases.line(members)
    library = cases.line(members=15, seed=3)[0] + 100
    cases.save(ensemble, table)
    library.to_netcdf("library.nc")
    h = oracle.interpolation_matrix(ensemble.x, table.x)
    return ensemble, table, 0.6 * np.cov(library.a.values.T), h


def test_the_hybrid_is_the_gain_form_of_the_blended_covariance():
    ensemble, table, static, h = save_with_library()
    run(LINE, *LIBRARY, "analysis.hybrid_weight=0.3", ranks=2)
    blended = 0.7 * np.cov(ensemble.a.values.T) + 0.3 * static
    expected = gain_form(ensemble.a.values, blended, h, table, weights(ensemble, table))
    assert_allclose(cases.analysis(8).a, expected, atol=1e-10)
    assert_allclose(feedback().background_spread ** 2, np.diag(h @ blended @ h.T))


def test_relaxation_and_a_control_go_by_the_members_own_background():
    ensemble, table, static, h = save_with_library()
    control = cases.line(seed=5)[0].isel(member=0)
    control.to_netcdf("control.nc")
    run(LINE, *LIBRARY, "inflation.rtps=1", "ensemble.control_file=control.nc")
    assert_allclose(output("spread.nc").a, ensemble.a.std("member", ddof=1))
    blended = (np.cov(ensemble.a.values.T) + static) / 2
    expected = gain_form(control.a.values[None], blended, h, table, weights(ensemble, table))
    assert_allclose(output("analysis/control.nc").a, expected[0], atol=1e-10)


@pytest.mark.parametrize("members", [1, 3])
def test_enoi_is_the_blue_of_the_library(members):
    ensemble, table, static, h = save_with_library(members)
    run(LINE, *LIBRARY, "analysis.method=enoi", "localization.horizontal_cutoff=", ranks=2)
    mean = ensemble.a.values.mean(axis=0)
    expected, _ = oracle.blue(mean, static, h, table.value.values, np.diag(table.error_std**2))
    assert_allclose(cases.analysis(members).a, ensemble.a + expected - mean, atol=1e-10)


@pytest.mark.parametrize("method", ["letkf", "enoi"])
def test_the_library_gives_the_errors_of_what_is_observed_and_not_analysed(method):
    ensemble, *_ = save_with_library()
    ensemble.to_netcdf("library.nc")
    text = LINE.replace("'a', 'b'", "'b'").replace(
        "'obs.csv'", "'obs.csv', operator = 'mine:a', inputs = 'a'"
    )
    own("def a(sample):\n    return sample.at('a')")
    run(text, "cycle.output=plain")
    run(text, "analysis.library_files=library.nc", f"analysis.method={method}", ranks=2)
    assert_allclose(output("mean.nc").b, output("mean.nc", "plain").b, atol=1e-12)
    ensemble[["b"]].to_netcdf("library.nc")
    summary = run(text, "analysis.library_files=library.nc", f"analysis.method={method}", ranks=2)
    assert "a cannot be read from these files" in summary["warnings"][0]


def test_many_observations_of_earlier_slots_follow_the_grid():
    keys = (
        "model.size=800",
        "cycle.cycles=1",
        "cycle.spinup_cycles=0",
        "analysis.library_states=4",
    )
    found = []
    for alone in "FT":
        run(example("lorenz96_4d_letkf"), *keys, f"analysis.solve_at_observations={alone}")
        found.append(feedback().analysis_departure)
    assert_allclose(*found, atol=1e-9)  # each lies on a grid point


@pytest.mark.parametrize("method", ["letkf", "enoi"])
def test_points_out_of_reach_keep_their_bits(method):
    ensemble, table, *_ = save_with_library()
    table[table.x < 6].to_csv("obs.csv", index=False)
    run(LINE, *LIBRARY, f"analysis.method={method}")
    assert_array_equal(cases.analysis(8).a[:, 13:], ensemble.a[:, 13:])


def column(members=5, levels=9):
    """Two columns with `a` on levels, `b` at the surface, and an integral of `a` at the first."""
    rng, heights = np.random.default_rng(0), 1000.0 * np.arange(levels)
    ensemble = xr.Dataset(
        {
            "a": (("member", "z", "x"), rng.standard_normal((members, levels, 2))),
            "b": (("member", "x"), rng.standard_normal((members, 2))),
        },
        {"x": [0.0, 1.0], "z": ("z", heights, {"units": "m", "positive": "up"})},
    )
    table = pd.DataFrame({"variable": "sum", "x": [0.0], "value": 3.0, "error_std": 0.5})
    cases.save(ensemble, table)
    return ensemble, table


COLUMN = """&ensemble files = 'member*.nc', variables = 'a', 'b' /
&observations files = 'obs.csv', operator = 'vertical_integral', inputs = 'a',
  level_weights = 0, 1, 2, 1, 0.5, 0, 0, 0, 0 /
&analysis gross_error = 0 /
&localization horizontal_sigma = 5 /
"""


@pytest.mark.parametrize(
    "inflation", ["", "&variable name = 'a', inflation = 8*1, 1.0000000000001 /"]
)
def test_modulation_is_the_gain_form_of_the_tapered_covariance(inflation):
    ensemble, table = column()
    run(COLUMN + inflation, "localization.model_vertical_sigma=2000")
    members = np.column_stack([ensemble.a[..., 0], ensemble.b[:, 0]])
    modes, levels = taper_modes(np.arange(9) / 2), [*range(9), 0]
    taper = (modes.constant + modes.shapes @ modes.shapes.T)[np.ix_(levels, levels)]
    h = np.array([[0, 1, 2, 1, 0.5, 0, 0, 0, 0, 0]])
    expected = gain_form(members, taper * np.cov(members.T), h, table, np.ones((10, 1)))
    ours = cases.analysis(5).isel(x=0)
    assert_allclose(np.column_stack([ours.a, ours.b]), expected, atol=1e-10)


@pytest.mark.parametrize("positions", [np.arange(40) / 6, np.geomspace(0.01, 12, 30), [0.0, 9.0]])
def test_the_modes_give_the_gaussian_taper(positions):
    positions = np.array(positions)
    modes = taper_modes(positions)
    taper = modes.constant + modes.shapes @ modes.shapes.T
    assert_allclose(np.diag(taper), 1)
    assert_allclose(taper, np.exp(-((positions[:, None] - positions) ** 2) / 2), atol=0.04)


def test_the_neutral_settings_are_off_to_the_bit():
    column()
    assert results(run(COLUMN, "localization.model_vertical_sigma=1e9")) == results(run(COLUMN))
    off = ("analysis.library_states=9", "analysis.hybrid_weight=0")
    assert results(run(LORENZ, *off)) == results(run(LORENZ))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (
            LORENZ,
            ("analysis.library_states=7", "analysis.time_slots=2", "observations.interval=3h"),
        ),
        (LORENZ, ("analysis.library_states=2", "analysis.method=enoi", "ensemble.members=1")),
        (LAYERS, ("analysis.smoother_lag=2",)),
    ],
    ids=["hybrid", "enoi", "modulation"],
)
def test_the_same_bits(text, keys):
    assert_same_on_ranks_and_after_a_restart(text, *keys)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (LORENZ, ("analysis.library_states=5", "analysis.hybrid_weight=1"), "use method = 'enoi'"),
        (LORENZ, ("analysis.library_states=5", "analysis.method=enkf"), "does not work with"),
        (LORENZ, ("analysis.library_states=5", "analysis.weight_stride=2"), "does not work with"),
        (LORENZ, ("analysis.method=enoi",), "needs analysis.library_files"),
        (LORENZ, ("localization.model_vertical_sigma=1",), "has no levels"),
        (LAYERS, ("analysis.time_slots=2",), "does not work with analysis.time_slots"),
        (LAYERS, ("analysis.library_states=3",), "cannot be localized in model space"),
    ],
    ids=range(7),
)
def test_refusals(text, keys, message):
    with pytest.raises(letkf.InputError, match=message):
        run(text, *keys)


def test_given_hx_is_refused():
    _, table, *_ = save_with_library()
    table.assign(**{f"hx_{k}": k for k in range(1, 9)}).to_csv("obs.csv", index=False)
    with pytest.raises(letkf.InputError, match="use_hx"):
        run(LINE, *LIBRARY, ranks=2)
