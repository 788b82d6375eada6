"""NEMO's feedback files."""

import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from pytest import approx

from letkf.errors import InputError
from tests.support.formats.described import chars, rows_of, utc, write_netcdf
from tests.support.reading import assert_same_in_parts, assert_survives_damage, read


def write_feedback(kinds, flags=(0, 1, 4)):
    """Three reports at the surface. `kinds` has the values and their units."""
    variables = {
        "VARIABLES": ("N_VARS STRINGNAM", chars([kind.ljust(8) for kind in kinds])),
        "JULD_REFERENCE": ("STRINGJULD", chars("20200101060000")),
        "JULD": ("N_OBS", [0, 0.5, 1], {"units": "days since JULD_REFERENCE"}),
        "LONGITUDE": ("N_OBS", [1.0, 2, 3]),
        "LATITUDE": ("N_OBS", [4.0, 5, 6]),
        "DEPTH": ("N_OBS N_LEVELS", np.zeros((3, 1)), {"units": "metre"}),
        "OBSERVATION_QC": ("N_OBS", np.int32([0, 0, 0])),
    }
    for kind, (values, units) in kinds.items():
        attrs = {"units": units, "_Fillvalue": 99999.0}  # as NEMO spells it
        variables[f"{kind}_OBS"] = ("N_OBS N_LEVELS", np.float32(values)[:, None], attrs)
        variables[f"{kind}_QC"] = ("N_OBS", np.int32([0, 0, 0]))
        variables[f"{kind}_LEVEL_QC"] = ("N_OBS N_LEVELS", np.int32(flags)[:, None])
    return write_netcdf("feedback.nc", variables, "NETCDF3_CLASSIC")


@pytest.mark.skipif(
    not shutil.which("ncgen"), reason="ncgen (Debian's netcdf-bin) is not installed"
)
def test_profiles(shared_data):
    netCDF4.Dataset.fromcdl(shared_data / "field/nemo/profiles_2vars.cdl", "profiles.nc").close()
    contents = read("profiles.nc")
    (t, qc), (s, _) = rows_of(contents, "POTM"), rows_of(contents, "PSAL")
    assert len(t) == len(s) == 10 and t.time[0] == utc("2021-06-30T12:00")
    found = t.x[0], t.y[0], t.height[0], t.value[0], t.hx[0, 0]
    assert found == approx((-40, 35, 0, 285.45, 291.344), abs=1e-3)
    assert (s.value[0], s.hx[0, 0]) == approx((35.3, 35.194443)) and contents.hx_of_one_run
    assert "has PSAL_OBS in 'psu', though it says 'degrees Celsius'" in contents.inferences
    # The first profile's time is flagged, and so are the two deepest levels.
    assert qc.tolist() == [4] * 5 + [1, 1, 1, 4, 4]
    assert contents.evaluate_only[:10].tolist() == [False] * 5 + [True] * 5
    assert_same_in_parts("profiles.nc")


def test_cdl_is_refused_with_the_remedy():
    Path("profiles.cdl").write_text("netcdf profiles {\ndimensions:\n")
    with pytest.raises(InputError, match=r"ncgen -o FILE\.nc profiles\.cdl"):
        read("profiles.cdl")


def test_surface_kinds_and_one_that_we_do_not_know():
    kinds = {
        "SST": ([10, 99999, 12], "Degree centigrade"),
        "SLA": ([0.1, 0.2, 0.3], "Metres"),
        "CHL": ([1, 2, 3], "mg m-3"),
    }
    contents = read(write_feedback(kinds))
    sst, qc = rows_of(contents, "SST")
    assert sst.value == approx([283.15, 285.15]) and qc.tolist() == [0, 4]
    assert np.isnan(sst.height).all() and sst.time[1] == utc("2020-01-02T06:00")
    names = [meaning.standard_name for meaning in contents.meanings.values()]
    assert names == ["sea_surface_temperature", "", ""]
    assert list(contents.units.values()) == ["K", "m", "mg m-3"]


def test_nemos_own_rejections():
    contents = read(write_feedback({"SSS": ([35] * 3, "psu")}, flags=(2, 5, 8196)))
    assert contents.qc.tolist() == [2, 4, 4] and contents.table.value.tolist() == [35] * 3


def test_units_that_fit_are_believed():
    assert read(write_feedback({"SST": ([280] * 3, "K")})).table.value[0] == 280
    with pytest.raises(InputError, match="practical and absolute salinity differ"):
        read(write_feedback({"PSAL": ([35] * 3, "g/kg")}))


@pytest.mark.slow
def test_damage():
    assert_survives_damage(write_feedback({"POTM": ([1, 2, 3], "Degrees centigrade")}))
