"""One job, stages, and a run for each analysis time all carry the same state forward."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import letkf
from tests.support import cases, region
from tests.support.region import REGION, analysed, warned
from tests.support.runs import LORENZ, output, run

MIDNIGHT = np.datetime64("2024-01-01T00", "ns")
HEATED = """
import numpy as np

class Heated:
    coordinates = {"lat": np.arange(40, 48.0), "lon": np.arange(10.0)}
    units = {"t": "K"}
    def __init__(self, Gain=1.0):
        self.Gain = Gain
    def initial_state(self, rng):
        fields = {"t": np.full((8, 10), 280.0), "heating": np.zeros((8, 10))}
        return fields | {"wave": np.ones(3, complex), "steps": np.array(0)}
    def forecast(self, state, start_s, duration_s, Gain=1.0):
        t = state["t"] + Gain * state["heating"] + state["wave"][0].imag + 0.1 * state["steps"]
        later = {"t": t, "heating": 0.9 * state["heating"], "steps": state["steps"] + 1}
        return later | {"wave": state["wave"] * np.exp(1j * t[0, 0])}
"""
WARM = """import shutil, sys, netCDF4
shutil.copy("input.nc", "output.nc")
with netCDF4.Dataset("output.nc", "a") as file:
    file["t"][...] += float(sys.argv[1]) * file["heating"][...]
    file["time"][...] += 6
"""
EVERYTHING = (
    *("model.estimate=Gain", "model.estimate_std=0.3", "model.Gain=1.0", "analysis.method=enkf"),
    *("inflation.additive=0.2", "inflation.additive_files=library.nc", "analysis.gross_error=0"),
)


@pytest.fixture
def start():
    ensemble = region.ensemble(4).assign(heating=region.ensemble(4, seed=2, mean=0.5, spread=0.1).t)
    ensemble = ensemble.assign_coords(time=((), 0.0, {"units": "hours since 2024-01-01"}))
    times = pd.date_range(MIDNIGHT, periods=4, freq="6h")
    cases.save(ensemble, pd.concat(region.stations(seed=t.hour).assign(time=t) for t in times))
    region.ensemble(20, seed=3).to_netcdf("library.nc")
    Path("heated.py").write_text(HEATED)
    Path("warm.py").write_text(WARM)
    return ensemble


@pytest.mark.slow
@pytest.mark.usefixtures("start")
@pytest.mark.parametrize("external", [False, True])
def test_a_run_for_each_time_equals_one_job(external):
    model = ("model.name=heated:Heated",)
    if external:
        model = (
            "model.name=external",
            f"model.command={sys.executable},{{folder}}/warm.py,{{Gain}}",
        )
    whole = run(REGION, *model, *EVERYTHING, "cycle.cycles=2")
    wanted = output("mean.nc").t
    run(REGION, *model, *EVERYTHING, "cycle.output=first", ranks=3)
    second = run(REGION, *model, *EVERYTHING, "ensemble.files=first/analysis/*.nc", ranks=2)
    assert_array_equal(output("mean.nc").t, wanted)
    assert second["parameters"]["Gain"]["last"] == whole["parameters"]["Gain"]["last"] != 1


def test_a_python_model_starts_from_all_that_its_files_have(start):
    turned = start.isel(lat=slice(None, None, -1))
    cases.save(turned.assign(t=(turned.t - 273.15).assign_attrs(units="degC")))
    warnings = warned("model.name=heated:Heated", "observations.use=monitor")
    assert_allclose(output("analysis/ensemble.nc").t, start.t + start.heating, atol=1e-10)
    assert "files have no wave, steps" in warnings


def test_a_control_and_a_nature_run_can_go_on_too(start):
    start.isel(member=0).to_netcdf("control.nc")
    start.isel(member=1).to_netcdf("nature.nc")
    twin = (
        "model.name=heated:Heated",
        "observations.network=grid",
        "observations.files=",
        "observations.error_std=1",
    )
    files = ("ensemble.control_file={}control.nc", "nature.file={}nature.nc")
    run(REGION, *twin, *(key.format("") for key in files), "cycle.cycles=2")
    wanted = output("analysis/ensemble.nc")
    run(REGION, *twin, *(key.format("") for key in files), "cycle.output=first", ranks=2)
    later = (key.format("first/analysis/beside/") for key in files)
    run(REGION, *twin, *later, "ensemble.files=first/analysis/ensemble.nc")
    xr.testing.assert_equal(output("analysis/ensemble.nc"), wanted)


def test_additive_inflation_draws_anew_each_day():
    region.ensemble(30, seed=9, mean=0).to_netcdf("library.nc")
    keys, added = ("inflation.additive=0.5", "inflation.additive_files=library.nc"), []
    for day in (0, 1):
        time = MIDNIGHT + np.timedelta64(day, "D")
        cases.save(region.ensemble().assign_coords(time=time), region.stations())
        added.append(analysed(*keys) - analysed())
    assert abs(added[0] - added[1]).max() > 0.1
    cases.save(region.ensemble())
    assert "draws the same in every run" in warned(*keys)


def collected(hours, *keys, change=lambda member: member):
    """The warnings of an analysis stage, after forecasts of so many hours."""
    run(REGION, "model.name=external", *keys, stage="prepare")
    for k, lead in enumerate(hours, 1):
        member = output("input.nc", f"out/work/member00{k}")
        member = member.assign_coords(time=member.time.copy(data=member.time + lead))
        (change(member) if k == 2 else member).to_netcdf(f"out/work/member00{k}/output.nc")
    return warned("model.name=external", *keys, stage="analysis", fresh=False)


@pytest.mark.usefixtures("start")
def test_an_external_models_result_must_be_the_forecast():
    assert "nothing shows" not in collected([6] * 4)
    assert "nothing shows that the forecast is 21600 s long" in collected([0] * 4)
    with pytest.raises(letkf.RunError, match=r"member 3 .* valid at 2024-01-01T01:00:00, not at"):
        collected([6, 6, 1, 6])
    with pytest.raises(letkf.RunError, match=r"has not written to .*restart\.nc"):
        collected([], "model.input=restart.nc", "model.output=restart.nc")
    with pytest.raises(letkf.RunError, match=r"member 2 .* differs from the other members"):
        collected(
            [6] * 4,
            change=lambda member: member.assign(t=member.t * (1 + 1e2 * (member.lon == 3))),
        )
    shutil.rmtree("out")
    collected([6] * 4)
    wanted = output("mean.nc").t
    collected([6] * 4, change=lambda member: member.isel(lon=slice(None, None, -1)).transpose())
    assert_array_equal(output("mean.nc").t, wanted)


@pytest.mark.parametrize(
    "keys", [("inflation.adaptive=T",), ("analysis.method=kalman", "analysis.covariance=ensemble")]
)
def test_what_no_file_of_members_holds_is_said_to_start_anew(keys):
    text = LORENZ.replace("network = 'grid'", "files = 'obs.csv'")
    Path("obs.csv").write_text("variable,x,value\n")
    run(text, *keys, "cycle.output=first")
    assert "starts anew" in warned(
        *keys, "ensemble.files=first/analysis/ensemble.nc", "ensemble.variables=x", text=text
    )


def test_a_state_of_any_kind_travels_exactly():
    Path("odd.py").write_text("""
import numpy as np

class Odd:
    coordinates = {"x": np.arange(6.0)}
    def initial_state(self, rng):
        fields = {"a": rng.normal(size=6), "sea": np.arange(6.0), "flag": np.arange(6.0)}
        fields["flag"][0] = -999
        whole = {"count": rng.integers(2**62, size=6), "z": rng.normal(size=6) * 1j}
        return fields | whole | {"time": np.array(0.0)}
    def forecast(self, state, start_s, duration_s):
        more = state["count"] % 7 + state["z"].imag + state["time"] + state["flag"]
        return state | {"a": np.roll(state["a"], 1) + more, "time": state["time"] + 1}
""")
    text = (
        "&model name = 'odd:Odd' /\n&ensemble members = 3, variables = 'a' /\n&grid mask = 'sea' /"
    )
    run(text, "cycle.cycles=2")
    wanted = output("analysis/ensemble.nc")
    run(text, "cycle.output=first", ranks=2)
    run(text, "ensemble.files=first/analysis/ensemble.nc")
    xr.testing.assert_equal(output("analysis/ensemble.nc"), wanted)


@pytest.mark.usefixtures("start")
def test_a_python_model_that_blows_up_has_failed():
    with pytest.raises(letkf.RunError, match="t has blown up"):
        run(REGION, "model.name=heated:Heated", "model.estimate=Gain", "model.estimate_std=1e15")
