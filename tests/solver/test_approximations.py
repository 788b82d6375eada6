"""The approximations keep to masks, levels and times, and to what they can hold."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import letkf
from tests.support import cases, region
from tests.support.region import REGION, analysed, warned
from tests.support.runs import LORENZ, feedback, results, run

SINGLE = "analysis.precision=single"


@pytest.mark.parametrize(("mean", "spread"), [(1e5, 0.05), (2.5e25, 1e23), (1e-20, 1e-22)])
def test_single_precision_is_near_double_for_any_size_of_value(mean, spread):
    cases.save(
        region.ensemble(mean=mean, spread=spread), region.stations(20, mean=mean, spread=spread)
    )
    keys = ("inflation.rtps=0.5", "inflation.multiplicative=1.1")
    assert_allclose(analysed(SINGLE, *keys), analysed(*keys), atol=1e-5 * spread, rtol=0)


@pytest.mark.parametrize(
    "keys", [(), (SINGLE,), *((f"analysis.method={m}",) for m in ("etkf", "ensrf"))]
)
def test_a_tiny_error_gives_the_limit_of_a_perfect_observation(keys):
    table = region.stations(3)
    cases.save(region.ensemble(), table.assign(error_std=[1e-5, 1, 1]))
    wanted = analysed(*keys[: keys != (SINGLE,)])
    table.assign(error_std=[1e-20, 1, 1]).to_csv("obs.csv")
    assert "count as perfect" in warned(*keys)
    assert_allclose(cases.analysis(8).t, wanted, atol=1e-3)


@pytest.mark.parametrize("keys", [{"weight_stride": 3}, {"edge_taper": 30}])
def test_a_line_out_of_order_is_taken_in_order(keys):
    ensemble, table = cases.line(size=60)
    shuffled = ensemble.isel(x=np.random.default_rng(0).permutation(60))
    found, wanted = (
        letkf.analyze(e, table, analysis=keys, localization={"horizontal_sigma": 2}).ensemble
        for e in (shuffled, ensemble)
    )
    xr.testing.assert_allclose(found.sortby("x"), wanted)


def test_a_stride_does_not_lose_the_vertical_beside_land():
    sea = region.ensemble().t.where(lambda t: t.lon != 3).expand_dims(k=2, axis=1)
    depth = (0 * sea + xr.DataArray([10, 1000], dims="k")).assign_attrs(units="m", positive="down")
    table = region.stations(1).assign(lon=4, lat=43, depth=10)
    cases.save(xr.Dataset({"t": sea, "z": depth}), table)
    keys = ("grid.vertical=z", "localization.vertical_sigma=50", "analysis.weight_stride=3")
    moved = np.nanmax(abs(analysed(*keys) - sea.values), axis=(0, 2, 3))
    assert moved[0] > 0.01 and moved[1] < 1e-12
    assert results(run(REGION, *keys, ranks=3)) == results(run(REGION, *keys))


def test_super_observations_keep_levels_apart_on_a_grid_without_any():
    ensemble = region.ensemble()
    hx = {
        f"hx_{k + 1}": t - np.array([0, 60, 60]) for k, t in enumerate(ensemble.t.values[:, 2, 3])
    }
    rows = {"variable": "sonde", "lon": 3, "lat": 42, "pressure": [9e4, 2e4, 2e4], "error_std": 0.5}
    cases.save(ensemble, pd.DataFrame(rows | {"value": [281, 220, 221]} | hx))
    run(REGION, "observations.superob_distance=50")
    assert sorted(feedback().query("fate == 'assimilated'").value) == [220.5, 281]


def test_an_observation_on_land_goes_into_no_super_observation():
    table = region.stations(2).assign(lon=[4, 5], lat=42, value=[280, 300], error_std=1)
    cases.save(region.ensemble().where(lambda e: e.lon < 5), table)
    run(REGION, "observations.superob_distance=5000", ranks=2)
    assert feedback().fate.tolist() == ["assimilated", "masked"] and feedback().value[0] == 280


SLOTS = ("cycle.window=24h", "observations.interval=6h", "analysis.time_slots=4", "cycle.cycles=3")


@pytest.mark.parametrize("key", ["superob_distance", "thin_distance", "error_correlation_length"])
def test_a_stations_times_stay_apart(key):
    wanted = run(LORENZ, *SLOTS)["rmse"]["analysis"]["x"]
    assert run(LORENZ, *SLOTS, f"observations.{key}=1e-3", ranks=2)["rmse"]["analysis"][
        "x"
    ] == pytest.approx(wanted)


def test_errors_are_correlated_within_a_pass_and_not_between_passes():
    table, key = region.stations(20), "observations.error_correlation_length=300"
    noon = pd.Timestamp("2024-01-01T12")
    cases.save(region.ensemble(), table)
    together = analysed(key)
    table.assign(time=noon + pd.to_timedelta(np.arange(20), "min")).to_csv("obs.csv")
    assert_allclose(analysed(key, ranks=3), together, atol=1e-10)
    table.assign(time=noon + pd.to_timedelta(np.arange(20), "h")).to_csv("obs.csv")
    assert_allclose(analysed(key, ranks=3), analysed(), atol=1e-10)


@pytest.mark.parametrize("use", ["monitor", "assimilate"])
def test_one_sources_condition_number_is_its_own(use):
    cases.save(region.ensemble(), region.stations(30))
    region.stations(2, 7).assign(error_std=1e9).to_csv("other.csv")
    text = REGION.replace(
        "'obs.csv'", "'obs.csv', error_correlation_length = 3000, condition_number = 10"
    )
    other = f"&observations files = 'other.csv', use = '{use}' /"
    assert_allclose(analysed(text=text + other), analysed(text=text), atol=1e-9)


def test_perturbed_observations_with_tiny_errors_have_the_exact_mean():
    cases.save(region.ensemble(), region.stations(4).assign(error_std=[1e-20, 1e-20, 1e-8, 1]))
    assert_allclose(analysed("analysis.method=enkf").mean(0), analysed().mean(0), atol=1e-3)


def test_a_box_around_an_island_is_not_lost_on_it():
    table = region.stations(4).assign(lon=[3, 5, 4, 4], lat=[42, 42, 41, 43], error_std=1)
    cases.save(region.ensemble().where(lambda e: (e.lon != 4) | (e.lat != 42)), table)
    for ranks in (1, 3):
        run(REGION, "observations.superob_distance=5000", ranks=ranks)
        assert feedback().query("fate == 'assimilated'").value.tolist() == [
            pytest.approx(table.value.mean())
        ]


def test_one_place_seen_twice_leaves_the_others_correlated():
    table = region.stations(20).assign(time=pd.date_range("2024-01-01", periods=20, freq="5s"))
    cases.save(region.ensemble(), table)
    wanted = analysed(key := "observations.error_correlation_length=300")
    pd.concat([table, table[:1].assign(time=table.time[3], error_std=1e6)]).to_csv("obs.csv")
    assert_allclose(analysed(key, ranks=2), wanted, atol=1e-8)
