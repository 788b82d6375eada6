"""`letkf inspect`: what it says, and that its namelist runs."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from letkf.__main__ import main
from tests.support import cases
from tests.support.runs import feedback, run


@pytest.fixture
def inspect(capsys):
    def call(*words, status=0):
        assert main(["inspect", *map(str, words)]) == status
        namelist, report = capsys.readouterr()
        return namelist, " ".join(report.split())

    return call


def named(members=3):
    """`t` and `ps` with standard names, and observations of the first by its quantity."""
    ensemble, table = cases.globe(members, count=30)
    ensemble.t.attrs["standard_name"] = "air_temperature"
    ensemble.ps.attrs["standard_name"] = "surface_air_pressure"
    return ensemble, table.replace({"variable": {"t": "air_temperature"}})


def test_members_and_observations(inspect):
    ensemble, table = named()
    cases.save(ensemble, table)
    namelist, report = inspect("obs.csv", "member*.nc")
    assert "files = 'member*.nc'" in namelist
    assert not any(key in namelist for key in ("variables", "monitor", "error_std", "time_index"))
    assert "members: 3, of 1 file each" in report
    assert "t yes K air_temperature 10 × 20 4" in report
    assert "air_potential_temperature K by pressure" in report
    assert "eastward_wind cannot be observed: the files lack" in report
    assert f"ps {sum(table.variable == 'ps')} yes" in report
    assert "the quantity air_temperature" in report and "the variable ps" in report
    summary = run(namelist, cases.SURFACE)
    assert summary["observations"]["assimilated"] == 30 and not summary["warnings"]


def test_what_nothing_chooses_is_filled_in(inspect):
    ensemble, table = cases.globe(3, count=30)
    times = pd.date_range("2020-01-01", periods=2)
    ensemble = ensemble.rename(t="heat", ps="load").expand_dims(time=times)
    table = table.replace({"variable": {"t": "heat", "ps": "load"}})
    cases.save(ensemble, table.drop(columns="error_std"))
    namelist, report = inspect("member*.nc", "obs.csv")
    assert "variables = 'heat', 'load'" in namelist and "time_index = 1" in namelist
    assert "placeholder" in namelist
    assert "of 2 from 2020-01-01T00:00:00 to 2020-01-02T00:00:00" in report
    assert run(namelist, "analysis.gross_error=0")["observations"]["assimilated"] == 30
    namelist, _ = inspect("member*.nc", "--set", "ensemble.time_index=2", "ensemble.variables=load")
    assert "time_index = 2, variables = 'load'" in namelist and "vertical_sigma" not in namelist


@pytest.mark.parametrize("copies", [1, 2])
def test_without_spread_it_monitors(inspect, copies):
    ensemble, table = named()
    cases.save(ensemble.isel(member=[0] * copies), table)
    assert run(inspect("member*.nc", "obs.csv")[0])["observations"]["monitored"] == 30


@pytest.mark.parametrize("members", [1, 3])
def test_members_of_several_files_and_their_grid(inspect, members):
    ensemble, table = named()
    table.to_csv("obs.csv", index=False)
    for k in range(members):
        Path(f"it's m{k}").mkdir()
        for name in ("t", "ps"):
            field = ensemble[[name]].isel(member=k).drop_vars(["lon", "lat"])
            field.to_netcdf(f"it's m{k}/{name}.nc")
    ensemble[["land"]].to_netcdf("coordinates.nc")
    namelist, report = inspect("it*/*.nc", "coordinates.nc", "obs.csv")
    assert f"members: {members}, of 2 files" in report
    assert "&grid file = 'coordinates.nc' /" in namelist
    counts = run(namelist)["observations"]
    assert counts["assimilated" if members > 1 else "monitored"] == 30
    if members > 1:
        assert inspect("it's m{member}/*.nc", "coordinates.nc")[1].count("members: 3, of 2") == 1
        Path("it's m1/ps.nc").unlink()
        report = inspect("it*/*.nc", "coordinates.nc", status=2)[1]
        assert "member 1 has no file like" in report and "members: 2, of 2 files" in report
        assert "no pattern matches just the files" in report


def test_what_is_not_understood_is_left_out(inspect):
    ensemble, table = named(4)
    cases.save(ensemble, table)
    ensemble.isel(member=0, lat=slice(5)).to_netcdf("member1.nc")
    Path("member2.nc").write_bytes(Path("member2.nc").read_bytes()[:900])
    xr.Dataset({"count": ("site", [1.0, 2.0])}).to_netcdf("stray.nc")
    namelist, report = inspect("*.nc", "obs.csv", "absent.csv", status=2)
    problems = report.partition("error: 4 problems")[2]
    assert all(name in problems for name in ("member1", "member2", "stray.nc", "absent.csv"))
    assert "files = 'member3.nc', 'member4.nc'" in namelist
    assert run(namelist)["observations"]["read"] == 30


def test_kinds_that_do_not_pair_do_not_stop_the_run(inspect):
    ensemble, table = named()
    table.loc[table.index[:4], "variable"] = "eastward_wind"
    cases.save(ensemble, table)
    table.assign(variable="\x1b[2Jheat").to_csv("odd.csv", index=False)
    namelist, report = inspect("member*.nc", "*.csv")
    assert "no: the members lack" in report and "nothing by this name" in report
    assert "\x1b" not in report + namelist and "'odd.csv' is left out" in namelist
    assert run(namelist)["observations"]["assimilated"] == 26


@pytest.mark.parametrize(
    "patterns, model, key",
    [
        (["fv3/*res*", "fv3/derived/*"], "FV3", "{member}_core.res.tile?.nc"),
        (["nemo/*"], "NEMO", "mesh_mask.nc'"),
        (["cam/*subset.nc"], "CAM", "grid_subset.nc'"),
        (["wrf/ci_test_file.nc"], "WRF", "time_index = 1"),
    ],
)
def test_real_states_give_their_right_values(inspect, shared_data, patterns, model, key):
    folder = shared_data / "models"
    names = {str(path.relative_to(folder)) for own in patterns for path in folder.glob(own)}
    rows = pd.read_csv(folder / "right_values.csv")
    rows = rows[rows.file.isin(names) & (rows.time_index == 0)]
    table = rows.rename(columns={"quantity": "variable"}).dropna(axis=1, how="all")
    table.drop(columns=["file", "time_index", "tolerance"]).to_csv("obs.csv", index=False)
    namelist, report = inspect(*(folder / pattern for pattern in patterns), "obs.csv")
    assert f"model: {model}" in report and key in namelist
    assert run(namelist)["observations"]["monitored"] == len(rows) > 0
    assert np.all(abs(feedback().background_departure) <= rows.tolerance.to_numpy())
