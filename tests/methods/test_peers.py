"""Analyses computed by Miyoshi's and SCALE's Fortran, and by PDAF."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import letkf
from tests.support import cases
from tests.support.runs import example, output, run

NAMES = [f"{grid}_{kind}" for grid in ("ring", "globe", "atmos3d") for kind in ("dense", "sparse")]


def analyse(case, **inflation):
    pairs = {"x": "x"} if "grid_x" in case else {"lon": "lon", "lat": "lat"}
    points, observations = (
        {k: case[f"{p}_{v}"] for k, v in pairs.items()} for p in ("grid", "obs")
    )
    localization = {"horizontal_sigma": float(case["sigma"])}
    if "grid_p" in case:
        points["pressure"], observations["pressure"] = 100 * case["grid_p"], 100 * case["obs_p"]
        localization["vertical_sigma"] = float(case["sigma_v"])
    return letkf.analyze_arrays(
        case["xb"],
        case["hx"],
        points,
        observations | {"value": case["obs_value"], "error_std": case["obs_err_std"]},
        localization=localization,
        inflation={"multiplicative": float(case["inflation"]), **inflation},
        analysis={"gross_error": 0},
        grid={"period": float(case["ring_length"])} if "grid_x" in case else None,
    )


@pytest.mark.parametrize("name", NAMES)
def test_fortran_analyses(shared_data, name):
    case = np.load(shared_data / "reference" / f"{name}.npz")
    options = {"xa": {}, "xa_rtpp": {"rtpp": 0.6}, "xa_rtps": {"rtps": 0.9}}
    options |= {f"{key}_infl": keys | {"relax_to_inflated": True} for key, keys in options.items()}
    for key in options.keys() & set(case):
        assert_allclose(
            analyse(case, **options[key]).ensemble, case[key], rtol=0, atol=1e-10, err_msg=key
        )
    diagnostics = analyse(case, adaptive=True, floor=0.01).diagnostics
    assert_allclose(diagnostics["inflation"], case["inflation_new"], rtol=0, atol=1e-12)
    assert_array_equal(diagnostics["observation_count"], case["nobs_local"])


@pytest.mark.parametrize(
    ("folder", "sources", "overrides"),
    [
        ("offline_2D_ftype4s0", ["obs"], ["analysis.method=etkf"]),
        ("offline_2D_ftype5s0", ["obs"], []),
        ("offline_2D_obsAB_ftype5s0", ["obs", "obsB"], []),
        ("offline_2D_ftype7s0", ["obs"], ["inflation.unobserved=.false."]),
    ],
)
def test_pdaf_verification_suite(shared_data, folder, sources, overrides):
    pdaf = shared_data / "pdaf"
    members = [np.loadtxt(pdaf / "inputs" / f"ens_{k}.txt") for k in range(1, 9)]
    cases.save(xr.Dataset({"f": (("member", "y", "x"), members)}, {"x": range(36), "y": range(18)}))
    for source in sources:
        field = np.loadtxt(pdaf / "inputs" / f"{source}.txt")
        y, x = np.nonzero(field > -999)
        pd.DataFrame(
            {"variable": "f", "x": x, "y": y, "value": field[y, x], "error_std": 0.5}
        ).to_csv(f"{source}.csv")
    namelist = """&ensemble files = 'member*.nc', variables = 'f' /
        &observations files = 'obs*.csv' /
        &analysis gross_error = 0 /
        &localization function = 'boxcar', horizontal_cutoff = 5 /
        &inflation multiplicative = 1.25 /"""
    run(namelist, *overrides)
    expected = [np.loadtxt(pdaf / folder / f"ens_{k:02d}_ana.txt") for k in range(1, 9)]
    assert_allclose(cases.analysis(8).f, expected, rtol=0, atol=1e-9)


def test_wrf_rain_improves_at_withheld_gauges(shared_data):
    folder = shared_data / "wrf_precip"
    summary = run(f"""&ensemble files = '{folder}/member*.nc', variables = 'tp', 'u10', 'v10' /
        &observations files = '{folder}/gauges.csv' /
        &observations files = '{folder}/gauges_withheld.csv', use = 'monitor' /
        &analysis gross_error = 0 /
        &localization function = 'gaspari_cohn', horizontal_cutoff = 100.0 /""")
    assert summary["monitored"]["background"]["tp"] == pytest.approx(11.5, abs=0.2)
    assert summary["monitored"]["analysis"]["tp"] < 8
    assert summary["observations"]["read"] == 1836


def test_wrf_example_on_the_original_files_equals_the_converted_ones(shared_data, tmp_path):
    folder = shared_data / "wrf_precip"
    for path in (folder / "original").iterdir():
        (tmp_path / path.name).symlink_to(path)
    summary = run(example("wrf_precip"))
    assert summary["observations"]["read"] == 1836
    assert output("analysis/arw-fer-gep1.nc").tp.min() == 0
    converted = [f"ensemble.files={folder}/member*.nc", f"observations.files={folder}/gauges*.csv"]
    run(example("wrf_precip"), *converted, "observations.columns=", "cycle.output=converted")
    assert_allclose(output("mean.nc").tp, output("mean.nc", "converted").tp, atol=1e-3)


@pytest.mark.slow
def test_oi_improves_the_ifs_forecast_at_withheld_stations(shared_data):
    from letkf.__main__ import main

    folder = shared_data / "ifs_synop"
    assert (
        main(
            [
                "convert",
                str(folder / "obs_3day.bufr"),
                "all.csv",
                "--set",
                "variable=t2m",
                "types=airTemperatureAt2M",
            ]
        )
        == 0
    )
    stations = pd.read_csv("all.csv")
    stations[::5].to_csv("withheld.csv")
    stations.drop(stations.index[::5]).to_csv("used.csv")
    summary = run(f"""&ensemble files = '{folder}/t2m_grib.grib', variables = 't2m' /
        &observations files = 'used.csv', error_std = 1.5 /
        &observations files = 'withheld.csv', error_std = 1.5, use = 'monitor' /
        &analysis method = 'oi', background_std = 1.5, correlation_length = 100.0 /""")
    assert summary["monitored"]["background"]["t2m"] == pytest.approx(2.2, abs=0.1)
    assert summary["monitored"]["analysis"]["t2m"] <= 2.0
