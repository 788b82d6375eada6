"""Analysis departures of many observations with their own H(x), from grid points close by."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from tests.support import cases, dense
from tests.support.dense import PLANE, TERRAIN, rms
from tests.support.runs import feedback, results, run

ALONE = "analysis.solve_at_observations=T"


def with_hx(table, hx):
    return pd.concat([table, pd.DataFrame(hx).rename(columns=lambda k: f"hx_{k + 1}")], axis=1)


def save_plane(count=2500, whole=False):
    """Most observations lie in one corner, so that work moves between the ranks."""
    ensemble, table = dense.plane(count=count, side=40)
    table.loc[300:, ["x", "y"]] /= 3
    if whole:
        table[["x", "y"]] = table[["x", "y"]].round()
    at = {axis: xr.DataArray(table[axis].values) for axis in "xy"}
    cases.save(ensemble, with_hx(table, ensemble.a.interp(at).values.T))
    return table, at


def both_departures(text, *keys):
    run(text, *keys, ALONE, "cycle.output=alone")
    run(text, *keys)
    return feedback("alone").analysis_departure, feedback().analysis_departure


@pytest.mark.parametrize(
    "keys",
    [
        (),
        ("inflation.multiplicative=1.3", "inflation.rtps=0.6", "inflation.rtpp=0.2"),
        ("localization.horizontal_sigma=0.3",),
    ],
)
def test_an_observation_at_a_grid_point_gets_that_points_analysis(keys):
    table, at = save_plane(whole=True)
    summary = run(PLANE, *keys, ranks=3)
    there = cases.analysis(dense.MEMBERS).a.sel(at)
    assert_allclose(feedback().analysis_departure, table.value - there.mean("member"), atol=1e-12)
    assert_allclose(feedback().analysis_spread, there.std("member", ddof=1), atol=1e-12)
    assert summary["warnings"] == []


@pytest.mark.parametrize("keys", [(), (ALONE,)])
@pytest.mark.parametrize("inflated", "ab")
def test_an_observation_takes_its_own_variables_inflation_and_no_other(inflated, keys):
    _, at = save_plane(whole=True)
    run(PLANE + f"&variable name = '{inflated}', inflation = 4 /", *keys, ranks=2)
    there = cases.analysis(dense.MEMBERS).a.sel(at)
    assert_allclose(feedback().analysis_spread, there.std("member", ddof=1), atol=1e-12)


def test_a_quantity_that_is_no_field_takes_no_fields_inflation():
    save_plane(whole=True)
    pd.read_csv("obs.csv").assign(variable="radiance").to_csv("obs.csv", index=False)
    wanted, found = both_departures(PLANE + "&variable name = 'a', inflation = 4 /")
    assert_allclose(found, wanted, atol=1e-12)


def test_between_grid_points_the_departures_are_close_and_the_fields_the_same():
    save_plane()
    wanted, found = both_departures(PLANE)
    assert 0 < rms(found - wanted) < 0.03 * rms(feedback().background_departure - wanted)
    assert_array_equal(cases.analysis(dense.MEMBERS).a, cases.analysis(dense.MEMBERS, "alone").a)


def test_few_observations_are_solved_at_their_own_places():
    save_plane(count=2000)
    assert_array_equal(*both_departures(PLANE))


def test_observations_far_from_any_grid_point_are_solved_at_their_own_places():
    table, _ = save_plane()
    wanted, found = both_departures(PLANE, "localization.horizontal_sigma=0.6")
    far = np.hypot(*(table[axis] - table[axis].round() for axis in "xy")) > 0.401
    assert far.sum() > 500 and (wanted != found).sum() > 500
    assert_array_equal(found[far], wanted[far])


def test_the_nearest_level_is_taken_where_levels_follow_the_terrain():
    ensemble, table = dense.terrain(2400)
    positions = 6371 * np.radians(table[["lon", "lat"]].values)
    positions = np.column_stack([positions, 1500 * np.log(table.pressure.fillna(1e5))])
    hx = dense.waves(np.random.default_rng(1), positions, 300, dense.MEMBERS)
    cases.save(ensemble, with_hx(table, hx.T))
    wanted, found = both_departures(TERRAIN)
    assert 0 < rms(found - wanted) < 0.1 * rms(feedback().background_departure - wanted)


@pytest.mark.parametrize("precision", ["double", "single"])
def test_ranks_threads_and_row_order_change_no_bit(precision):
    save_plane()
    key = f"analysis.precision={precision}"
    wanted, departures = results(run(PLANE, key)), feedback().analysis_departure
    table = pd.read_csv("obs.csv", dtype=str)
    table[::-1].to_csv("obs.csv", index=False)
    assert results(run(PLANE, key, "analysis.threads=2", ranks=4)) == wanted
    assert_array_equal(np.sort(feedback().analysis_departure), np.sort(departures))
