"""The manual's example for each door gives the right result, on one rank and on three."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from letkf.__main__ import main
from tests.support import cases
from tests.support.cases import GLOBE
from tests.support.parts import from_manual
from tests.support.runs import feedback, output, results, run

HERE = "cycle.output=out"


def history():
    return pd.read_csv("out/history.csv")


def test_the_method_cycles_with_the_same_bits_on_any_ranks():
    namelist = from_manual("denkf")
    summary = run(namelist, HERE, "cycle.spinup_cycles=20")
    assert summary["rmse"]["analysis"]["x"] < 0.5 and not summary["warnings"]
    assert results(summary) == results(run(namelist, HERE, "cycle.spinup_cycles=20", ranks=3))


@pytest.mark.parametrize(
    "keys",
    [
        (),
        ("observations.limit=4", "observations.updates=t", "inflation.rtps=0.5"),
        ("variable.name=t", "variable.inflation=1,1.1,1.2,1.3", "analysis.top_taper=0.5"),
    ],
)
def test_the_method_has_the_mean_of_the_letkf(keys):
    from_manual("denkf")
    ensemble, table = cases.globe()
    cases.save(ensemble.assign(t=ensemble.t.where(ensemble.lat < 60)), table)
    run(GLOBE, *keys, "cycle.output=letkf")
    run(GLOBE, *keys, "analysis.method=denkf:Denkf", ranks=3)
    xr.testing.assert_allclose(output("increment.nc"), output("increment.nc", "letkf"), atol=1e-9)
    counts = (output("diagnostics.nc", folder).t_observation_count for folder in ("out", "letkf"))
    assert_array_equal(*counts)


def test_the_method_shrinks_perturbations_by_its_share_of_the_gain():
    from_manual("denkf")
    ensemble, _ = cases.line()
    cases.save(
        ensemble, pd.DataFrame({"variable": ["a"], "x": 5.0, "value": 1.0, "error_std": 2.0})
    )
    run(
        """&ensemble files = 'member*.nc', variables = 'a' /
        &observations files = 'obs.csv' /
        &analysis method = 'denkf:Denkf', gain_share = 0.25 /
        &localization horizontal_cutoff = 2.0 /
        &inflation multiplicative = 1.44 /"""
    )
    std = 1.2 * ensemble.a.std("member", ddof=1)
    gain = std[5] ** 2 / (std[5] ** 2 + 4)
    assert_allclose(output("spread.nc").a[[5, 15]], [std[5] * (1 - gain / 4), std[15]], rtol=1e-12)


def test_the_component_gives_the_same_bits_on_any_ranks_and_across_a_restart():
    namelist = from_manual("bias")
    unbroken, bias = results(run(namelist, HERE)), history().bias
    assert bias.abs().min() > 0
    assert results(run(namelist, HERE, ranks=3)) == unbroken
    run(namelist, HERE, "cycle.cycles=17", ranks=3)
    summary = run(namelist, HERE, fresh=False)
    assert results(summary) == unbroken and not summary["warnings"]
    assert_array_equal(history().bias, bias)


def test_the_component_takes_a_share_of_the_mean_departure():
    namelist = from_manual("bias")
    run(namelist, HERE, "cycle.cycles=1", "analysis.gross_error=0")
    satellite = feedback().query("source == 'satellite'")
    assert history().bias[0] == pytest.approx(
        0.05 * satellite.background_departure.mean(), rel=1e-9
    )


def test_the_product_averages_the_increments_on_any_ranks_and_across_a_restart():
    namelist, keys = from_manual("drift"), (HERE, "cycle.cycles=6")
    run(namelist, *keys, "cycle.archive_cycles=1")
    increments = [xr.load_dataset(p).x for p in Path("out/archive").glob("*/increment.nc")]
    table, text = pd.read_csv("out/drift.csv"), Path("out/drift.csv").read_text()
    assert len(increments) == 6 and table.x.tolist() == list(range(40))
    assert_allclose(table["level 1"], np.mean(increments, axis=0), atol=1e-14)
    run(namelist, *keys, "cycle.cycles=4", ranks=2)
    run(namelist, *keys, ranks=3, fresh=False)
    assert Path("out/drift.csv").read_text() == text


@pytest.mark.parametrize("ranks", [1, 3])
def test_the_readers_give_the_analysis_of_the_same_numbers_in_our_formats(ranks):
    namelist, rng = from_manual("formats"), np.random.default_rng(0)
    lat, lon = np.arange(40.0, 50), np.arange(12.0)
    t2m = 283 + rng.standard_normal((5, 10, 12))
    for k, member in enumerate(t2m):
        np.savez(f"member{k + 1}.npz", t2m=member, lat=lat, lon=lon)
    table = pd.DataFrame(
        {
            "station": list("ABC"),
            "lon": [1.5, 6, 9.2],
            "lat": [41, 44.4, 47],
            "value": [10.5, 9, 11],
        }
    )
    features = [
        {
            "id": row.station,
            "geometry": {"coordinates": [row.lon, row.lat]},
            "properties": {"celsius": row.value},
        }
        for row in table.itertuples()
    ]
    Path("stations.json").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    assert run(namelist, HERE, ranks=ranks)["observations"]["assimilated"] == 3
    ensemble = xr.Dataset(
        {"t2m": (("member", "lat", "lon"), t2m, {"units": "K"})}, {"lat": lat, "lon": lon}
    )
    cases.save(ensemble, table)
    run(namelist, "cycle.output=ours", "ensemble.files=member*.nc", "observations.files=obs.csv")
    for k in range(1, 6):
        theirs, ours = (
            output(f"analysis/member{k}.npz.nc"),
            output(f"analysis/member{k}.nc", "ours"),
        )
        assert_array_equal(theirs.t2m, ours.t2m)
        assert (theirs.t2m != t2m[k - 1]).any()
    keys = ("readers=formats:GeoJson", "value_property=celsius", "variable=t2m")
    assert main(["convert", "stations.json", "converted.csv", "--set", *keys]) == 0
    assert pd.read_csv("converted.csv").value.tolist() == table.value.tolist()
