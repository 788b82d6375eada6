"""Times as files spell them, model calendars, and observations without a time."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import letkf
from tests.support import cases, region
from tests.support.region import REGION, warned
from tests.support.runs import feedback, output, run

NOON = pd.Timestamp("2024-03-01T12:00").timestamp()
START = {"units": "days since 2024-03-01", "standard_name": "forecast_reference_time"}
SPELLINGS = {
    "an offset": {"time": ((), 20, {"units": "hours since 2024-03-01 00:00 UTC+8"})},
    "a short offset": {"time": ((), 6, {"units": "hours since 2024-3-1 0:0:0 -6:00"})},
    "an hour alone": {"time": ((), 360, {"units": "minutes since 2024-03-01 06"})},
    "a Julian epoch": {"time": ((), 738947.5, {"units": "days since 1-1-1"})},
    "Julian days": {"time": ((), 2460371.0, {"units": "days since -4713-01-01 12:00:00"})},
    "a model's time step": {
        "time": ((), 12, {"units": "hours since 2024-03-01"}),
        "step": ((), 600, {"units": "s"}),
    },
    "noleap": {"time": ((), 59.5, {"units": "days since 2024-01-01", "calendar_type": "NOLEAP"})},
    "360 days": {"time": ((), 60.5, {"units": "days since 2024-01-01", "calendar": "360_day"})},
    "CDO": {"time": ((), 20240301.5, {"units": "day as %Y%m%d.%f"})},
    "MPAS": {"xtime": ("Time", np.array([b"2024-03-01_12:00:00   "]))},
    "text": {"valid_time": ((), "2024-03-01T13:00+01:00")},
    "ROMS": {"ocean_time": ("one", [43200], {"units": "seconds since 2024-03-01 00:00:00"})},
    "a lead time": {"reftime": ((), 0, START), "step": ((), 12, {"units": "hours"})},
}


@pytest.mark.slow
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_members_time_in_any_spelling(spelling):
    cases.save(region.ensemble().assign(SPELLINGS[spelling]), region.stations())
    assert not warned() and output("mean.nc").time == NOON
    late = region.ensemble().isel(member=5).assign_coords(time=np.datetime64("2024-03-01T18", "ns"))
    late.to_netcdf("member6.nc")
    with pytest.raises(letkf.InputError, match=r"member6\.nc: the time is 2024-03-01T18:00:00"):
        run(REGION, ranks=2)


def test_times_that_cannot_be_compared_are_warned_of():
    monthly = {"time": ((), 2, {"units": "months since 2024-01-01"})}
    cases.save(region.ensemble().assign(monthly), region.stations())
    assert "time is not understood" in warned()
    region.ensemble().isel(member=0).to_netcdf("member1.nc")
    assert "may not be of the same time" in warned()
    cases.save(region.ensemble().assign(SPELLINGS["CDO"]))
    assert "the members are valid at 2024-03-01T12" in warned("cycle.start=2024-03-02")
    assert not warned("cycle.start=2024-03-01 20:00 UTC+8")


def test_the_members_of_one_file_must_share_a_time():
    times = ("member", pd.date_range("2024-01-01", periods=8))
    with pytest.raises(letkf.InputError, match="members are at different times"):
        letkf.analyze(region.ensemble().assign_coords(time=times), region.stations())


@pytest.mark.parametrize(
    "columns",
    [
        {"time": "2024-03-01 20:00 UTC+8"},
        {"time": "2024-03-01 06:00 UTC-6"},
        {"time": "1 March 2024 13:00 GMT+1"},
        {"time": "2024-03-01 17:30 (UTC+05:30)"},
        {"time (UTC+8)": "2024-03-01 20:00"},
        {"time": "2024-03-01 07:00", "timezone": "-5"},
        {"time (hours since 2024-03-01)": 12},
        {"date": "2024-03-01", "hour": 12},
        {"date": "2024-03-01", "hour": "12:00"},
        {"date": "2024-03-01", "hhmm": 1200},
        {"time_utc": "2024-03-01 12:00", "utc_offset": 8},
        {"time": "2024-03-01 17:30", "utc_offset": 5.5},
        {"time": "2024-03-01T13:00+01:00", "timezone": "Europe/Berlin"},
        {"time (UTC, ISO 8601)": "2024-03-01T12:00"},
        {"date": "20240301", "time": "1200"},
        {"date": "2024-03-01", "time": "12"},
        {"year": 2024, "month": 3, "day": 1, "hour": 11, "min": 60},
        {"year": 2024, "doy": 61, "time": "12:00"},
    ],
)
def test_an_observations_time_in_any_spelling(columns):
    found = letkf.analyze(region.ensemble(), region.stations(2).assign(**columns))
    assert found.feedback.time[0].timestamp() == NOON


@pytest.mark.parametrize(
    "columns",
    [
        {"time (local)": "2024-03-01 12:00"},
        {"time (cst)": "2024-03-01 12:00"},
        {"time": "2024-03-01 12:00", "tz": "CST"},
    ],
)
def test_a_zone_that_cannot_be_told_is_refused(columns):
    with pytest.raises(letkf.InputError, match="zone that we cannot tell"):
        letkf.analyze(region.ensemble(), region.stations(2).assign(**columns))


@pytest.mark.parametrize("column", [{"Uhrzeit": "12:00"}, {"HR": 85}])
def test_a_time_of_day_that_is_not_understood_is_warned_of_where_it_matters(column):
    cases.save(region.ensemble(), region.stations().assign(date="2024-03-01", **column))
    assert not warned()
    assert "taken at midnight" in warned("cycle.start=2024-03-01", "cycle.window=6h")


STEP = """import shutil, sys, netCDF4
shutil.copy("input.nc", "output.nc")
with netCDF4.Dataset("output.nc", "a") as file:
    file["time"][...] += float(sys.argv[1]) / 86400
open("../../../ends", "a").write(sys.argv[2] + " ")
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("calendar", "days", "dates", "assimilated"),
    [
        ("standard", 58.0, ("02-29", "03-01", "03-02"), 9),
        ("noleap", 58.0, ("03-01", "03-02", "03-03"), 9),
        ("360_day", 57.0, ("02-29", "02-30", "03-01"), 6),
    ],
)
def test_a_models_date_meets_the_real_one_that_reads_the_same(calendar, days, dates, assimilated):
    Path("step.py").write_text(STEP)
    time = ((), days, {"units": "days since 2024-01-01", "calendar": calendar})
    cases.save(region.ensemble(2).assign_coords(time=time))
    for day in pd.date_range("2024-02-28", "2024-03-04"):
        region.stations(3).assign(time=day).to_csv(f"obs{day:%m%d}.csv")
    command = f"model.command={sys.executable},{Path.cwd()}/step.py,{{seconds}},{{end:%m-%d}}"
    keys = ("observations.files=obs{time:%m%d}.csv", "cycle.cycles=3", "cycle.window=1d")
    summary = run(REGION, "model.name=external", command, *keys, "analysis.gross_error=0")
    assert tuple(Path("ends").read_text().split()[::2]) == dates
    assert summary["observations"]["assimilated"] == assimilated
    for date in (
        xr.load_dataset(f"out/{n}").time.dt.strftime("%m-%d")
        for n in ("mean.nc", "analysis/member1.nc")
    ):
        assert date == dates[-1] == feedback().time[0][5:10]


STILL = """&cycle cycles = 3 /
&model name = 'lorenz96' /
&ensemble members = 6 /
&observations files = 'obs', gross_error = 0 /
&localization horizontal_sigma = 3 /
"""


def test_a_toy_models_observations_count_from_its_start():
    text = "obs_sequence\nobs_type_definitions\n1\n5 x\nnum_copies: 1 num_qc: 0\n"
    text += "num_obs: 20 max_num_obs: 20\nobservations\nfirst: 1 last: 20\n"
    for k in range(1, 21):
        text += (
            f"OBS {k}\n{k}\n-1 -1 -1\nobdef\nloc1d\n0.3\nkind\n5\n{k % 4 * 21600} {k // 4}\n1.0\n"
        )
    Path("obs").write_text(text)
    assert run(STILL)["observations"]["assimilated"] == 3
    assert feedback().query("fate == 'assimilated'").value.tolist() == [3]


def test_no_observation_is_used_in_every_cycle_unnoticed():
    rows = pd.DataFrame({"variable": "x", "x": [1, 2], "value": 0, "error_std": 1})
    rows.assign(time=["2000-01-01T06:00", ""]).to_csv("obs", index=False)
    assert run(STILL)["observations"]["rejected"] == {"no_time": 1}
    rows.assign(Messung="01.01.2000 06:00").to_csv("obs", index=False)
    with pytest.raises(letkf.InputError, match="no time is understood from 'Messung'"):
        run(STILL)
    rows.to_csv("obs", index=False)
    assert "used again in every cycle" in warned(text=STILL)
    for cycle in (1, 2, 3):
        rows.to_csv(f"obs{cycle}", index=False)
    assert not warned("observations.files=obs{cycle}", text=STILL)


def test_a_networks_valid_range_holds_for_the_values_that_are_drawn():
    keys = ("observations.files=", "observations.network=grid", "observations.error_std=1")
    run(STILL, *keys, "observations.valid_min=1")
    rows = feedback()
    assert 5 < (rows.value < 1).sum() < 35
    assert ((rows.fate == "out_of_range") == (rows.value < 1)).all()
