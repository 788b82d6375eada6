"""Choosing a convention, and writing one."""

import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from letkf.config.groups.ensemble import CONVENTIONS
from letkf.conventions.loading import load_convention
from letkf.errors import InputError
from tests.support.models import mom6, wrf
from tests.support.models.experiment import prepare
from tests.support.models.nature import member_amplitudes
from tests.support.runs import ROOT, feedback, output, run

WRF = wrf.Wrf()


@pytest.fixture
def observations():
    return prepare(WRF, member_amplitudes()[:4])


def analysed(*keys, name="T"):
    run(WRF.namelist(), *keys)
    return WRF.read("out/analysis", "002")[name]


def test_every_convention_is_in_the_manual():
    page = (ROOT / "docs/model-files.md").read_text()
    for name in CONVENTIONS:
        assert f"| `{name}` |" in page
        assert load_convention(name).analyse


def test_a_copy_of_ours_does_what_ours_does(observations):
    shutil.copy(ROOT / "letkf/conventions/wrf.toml", "copy.toml")
    assert_array_equal(analysed("ensemble.convention=copy.toml", name="THM"), analysed(name="THM"))


def test_ours_can_be_extended(observations):
    Path("mine.toml").write_text('extends = "wrf"\nanalyse = "T"\n[variables.T]\nmaximum = 20\n')
    after, before = analysed("ensemble.convention=mine.toml"), WRF.read(".", "002")["T"]
    assert list(output("mean.nc").data_vars) == ["T"]
    assert after[after != before].max() == 20


@pytest.mark.parametrize(
    "text, message",
    [
        ("analyse = [", "is not TOML"),
        ("analyze = 'T'", "analyze: there is no such key"),
        ("version = 2", "for a newer letkf"),
        ("extends = 'gfs'", "none of wrf"),
        ("[quantities]\nair_temprature = 'T'", "Did you mean 'air_temperature'"),
        ("[terms]\na = '__import__(\"os\")'", "none of the functions"),
        ("[terms]\na = 'T.real'", "has more than numbers"),
        ("[terms]\na = 'middle(T, P)'", "middle takes 1"),
        ("[variables]\nT = { points = 'faces' }", r"no table \[points.faces\]"),
        ("extends = 'wrf'\n[terms]\nmoist = 'moist + 1'", "defines moist by itself"),
    ],
)
def test_a_faulty_convention_is_refused_with_its_fault(observations, text, message):
    Path("mine.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        analysed("ensemble.convention=mine.toml")


@pytest.mark.parametrize(
    "key, message",
    [("ROMS", "is a file of WRF"), ("wfr", "Did you mean 'wrf'"), ("none", "Name the variables")],
)
def test_a_choice_that_does_not_fit_is_refused(observations, key, message):
    with pytest.raises(InputError, match=message):
        analysed(f"ensemble.convention={key}")


def test_members_must_share_what_formulas_take_from_the_first(observations):
    with netCDF4.Dataset("wrfinput_d01.003", "r+") as file:
        file.USE_THETA_M = np.int32(0)
    with pytest.raises(InputError, match="003: USE_THETA_M has other values"):
        analysed()


def test_what_cannot_be_mended_is_warned_of(observations):
    for path in Path().glob("wrfinput*"):
        with netCDF4.Dataset(path, "r+") as file:
            file.delncattr("USE_THETA_M")
    assert "THM cannot follow the analysis" in " ".join(run(WRF.namelist())["warnings"])


def test_temperatures_called_t_are_not_set_against_wrfs_t(observations):
    rows = observations[observations.variable == "air_temperature"]
    rows.to_csv("obs.csv", index=False)
    wanted = analysed("ensemble.variables=T")
    rows.assign(variable="T").to_csv("obs.csv", index=False)
    assert_array_equal(analysed("ensemble.variables=T"), wanted)
    rows[rows.pressure > 0].assign(variable="T", value=10.0).to_csv("obs.csv", index=False)
    analysed("ensemble.variables=T")
    assert set(feedback().variable) == {"T"}


def test_with_named_variables_the_conventions_bounds_need_asking_for(observations):
    rows = observations[observations.variable == "specific_humidity"]
    rows.assign(value=-0.01).to_csv("obs.csv", index=False)
    keys = ("ensemble.variables=QVAPOR", "analysis.gross_error=0")
    assert analysed(*keys, name="QVAPOR").min() < 0
    assert analysed(*keys, "ensemble.convention=wrf", name="QVAPOR").min() == 0


def test_an_idealised_case_lies_on_a_plane(observations):
    data = xr.load_dataset("wrfinput_d01.001", decode_cf=False).drop_vars(["COSALPHA", "SINALPHA"])
    for name in (name for name in data.variables if name.startswith(("XLAT", "XLONG"))):
        data[name].values[...] = 0
    data.to_netcdf("ideal.nc")
    pressure = float((data.P + data.PB)[0, 3, 4, 5])
    Path("obs.csv").write_text(
        f"variable,x,y,pressure,value,error_std\neastward_wind,165e3,135e3,{pressure},0,1\n"
    )
    run(WRF.namelist("monitor", localized=False), "ensemble.files=ideal.nc")
    assert_allclose(-feedback().background_departure, data.U[0, 3, 4, 5:7].mean(), rtol=1e-6)


@pytest.mark.parametrize("where", [".", "mem001"])
def test_a_grid_file_is_found_by_its_usual_name(where):
    prepare(model := mom6.Mom6(), member_amplitudes()[:2])
    run(model.namelist("monitor"), "cycle.output=named")
    for folder in (".",) if where == "." else ("mem001", "mem002"):
        shutil.copy("ocean_static.nc", Path(folder, "19000101.ocean_static.nc"))
    Path("ocean_static.nc").unlink()
    run(
        "&ensemble files = 'mem{member}/*.nc' /\n&observations files = 'obs.csv', use = 'monitor' /"
    )
    assert_array_equal(feedback().background_departure, feedback("named").background_departure)
