"""Argo's profiles, and EN4's in the same layout."""

import numpy as np
import pytest
import xarray as xr
from pytest import approx

from letkf.errors import InputError
from letkf.observations.platforms import Platform
from tests.support.formats.argo import FILL, argo_variables, write_many
from tests.support.formats.described import chars, rows_of, utc, write_netcdf
from tests.support.reading import assert_same_in_parts, assert_survives_damage, convert, read


def three_profiles(modes="RAD", **rest):
    raw = {"PRES": [[10, 20]] * 3, "TEMP": [[1, 2]] * 3, "DOXY": [[200, 210]] * 3}
    adjusted = {"PRES": [[30, 10000]] * 3, "TEMP": [[3, 4], [3, 4], [3, FILL]]}
    return argo_variables(raw, adjusted | {"DOXY": [[220, 230]] * 3}, modes, **rest)


def test_a_floats_profiles(shared_data):
    path = shared_data / "field/argo/4901079_prof.nc"
    contents = read(path)
    (t, t_qc), (s, s_qc) = rows_of(contents, "TEMP"), rows_of(contents, "PSAL")
    assert (len(t), sum(t_qc <= contents.qc_limit)) == (12782, 12735)
    assert (len(s), sum(s_qc <= contents.qc_limit)) == (12745, 12738)
    assert (t.x[0], t.y[0], t.value[0]) == approx((-60.787, 41.898, 286.922), abs=1e-3)
    assert (t.height[0], s.value[0]) == approx((-9.13, 34.625), abs=5e-3)
    assert t.time[0] == approx(utc("2007-05-26T10:13"), abs=30)
    times = np.unique(t.time)
    assert len(times) <= 181
    corrected = t.take((t.time == times[20]) & (abs(t.value - 277.61) < 0.005))
    assert corrected.height == approx([-1383.5], abs=0.1)
    assert np.isnan(t.error_std).all() and np.isnan(t.pressure).all()
    assert set(contents.platform) == {Platform.OCEAN_PROFILE}
    assert min(assert_same_in_parts(path)) > 8000


def test_one_real_time_profile(shared_data):
    table = convert(shared_data / "field/argo/R13857_001.nc")
    first = table.iloc[0]
    assert table.standard_name.tolist() == ["sea_water_temperature"] * 112
    assert (first.lon, first.lat, first.value) == approx((-16.032, 0.267, 295.385), abs=1e-3)
    assert first.height == approx(-11.83, abs=0.005) and first.station == "13857"
    assert first.time.startswith(("1997-07-29T20:03", "1997-07-29T20:02:59"))


def test_the_mode_chooses_and_a_missing_adjusted_value_stays_missing():
    contents = read(write_netcdf("a.nc", three_profiles()))
    t, _ = rows_of(contents, "TEMP")
    assert t.value - 273.15 == approx([1, 2, 3, 4, 3])
    assert t.height[3] == approx(-9712.653, abs=1.5)  # UNESCO's check value, before TEOS-10
    assert rows_of(contents, "DOXY")[0].value[0] == approx(200e-6)


def test_a_profile_without_a_mode_is_counted():
    path = write_netcdf("a.nc", three_profiles("R D"))
    assert read(path).left_out == {"values whose mode is not known": 4}
    assert_same_in_parts(path)


@pytest.mark.parametrize(
    ("name", "flagged"),
    [
        ("TEMP_QC", [0, 1]),
        ("PRES_QC", [0, 1]),
        ("TEMP_ADJUSTED_QC", [2, 3, 4]),
        ("PRES_ADJUSTED_QC", [2, 3, 4]),
        ("POSITION_QC", [0, 1, 2, 3, 4]),
        ("JULD_QC", [0, 1, 2, 3, 4]),
    ],
)
def test_the_flags_of_the_chosen_versions(name, flagged):
    variables = three_profiles()
    variables[name][1][...] = b"4"
    _, qc = rows_of(read(write_netcdf("a.nc", variables)), "TEMP")
    assert np.flatnonzero(qc == 4).tolist() == flagged and set(qc) <= {1, 4}


@pytest.mark.parametrize(("name", "qc"), [("JULD_QC", 2), ("POSITION_QC", 3), ("TEMP_QC", 3)])
def test_only_a_time_may_be_estimated(name, qc):
    variables = three_profiles()
    variables[name][1][...] = b"8"
    assert read(write_netcdf("a.nc", variables)).qc[0] == qc


def test_each_parameter_of_a_synthetic_profile_has_its_mode():
    variables = three_profiles(data_type="Argo synthetic profile")
    del variables["DATA_MODE"]
    labels = [["PRES", "TEMP", "DOXY"], ["DOXY", "PRES", "TEMP"], ["PRES", "DOXY", ""]]
    variables["STATION_PARAMETERS"] = ("N_PROF N_PARAM STRING4", chars(labels, 4))
    variables["PARAMETER_DATA_MODE"] = ("N_PROF N_PARAM", chars(["DDR", "ARR", "RR "]))
    contents = read(path := write_netcdf("s.nc", variables))
    assert rows_of(contents, "TEMP")[0].value - 273.15 == approx([3, 4, 1, 2])
    oxygen, _ = rows_of(contents, "DOXY")
    assert oxygen.value * 1e6 == approx([200, 210, 220, 230, 200, 210])
    assert oxygen.height[::2] == approx([-29.8, -9.9, -9.9], abs=0.05)
    assert_same_in_parts(path)


@pytest.mark.parametrize(
    ("data_type", "message"),
    [
        ("Argo trajectory", "trajectory file"),
        ("B-Argo trajectory", "trajectory file"),
        ("Argo meta-data", "meta-data file"),
        ("Argo technical data", "technical file"),
        ("B-Argo profile", "Give the synthetic file"),
        ("Glider casts", "has Argo's layout"),
    ],
)
def test_relatives_are_refused_by_name(data_type, message):
    with pytest.raises(InputError, match=r"a\.nc: .*" + message):
        read(write_netcdf("a.nc", three_profiles(data_type=data_type)))


def test_without_its_data_type_the_modes_still_choose():
    variables = three_profiles()
    del variables["DATA_TYPE"]
    t, _ = rows_of(read(write_netcdf("a.nc", variables)), "TEMP")
    assert t.value - 273.15 == approx([1, 2, 3, 4, 3])
    del variables["DATA_MODE"]
    with pytest.raises(InputError, match=r"b\.nc: .*adjusted values"):
        read(write_netcdf("b.nc", variables))


def test_a_subset_needs_only_what_its_modes_use():
    raw = {"PRES": [[10, 20]] * 3, "TEMP": [[1, FILL]] * 3}
    variables = argo_variables(raw, {}, "RRR") | {"TEMP": ("N_PROF N_LEVELS", raw["TEMP"])}
    for name in ("PLATFORM_NUMBER", "POSITION_QC", "JULD_QC"):
        del variables[name]
    path = write_netcdf("a.nc", variables)
    assert read(path).table.value == approx([274.15] * 3)
    assert_same_in_parts(path)
    with pytest.raises(InputError, match=r"b\.nc: has no variable TEMP_ADJUSTED"):
        read(write_netcdf("b.nc", argo_variables(raw, {}, "RRD")))


def test_a_file_that_xarray_wrote_again():
    xr.load_dataset(write_netcdf("a.nc", three_profiles())).to_netcdf("b.nc")
    assert read("b.nc").table.value.tolist() == read("a.nc").table.value.tolist()


def test_the_key_reads_a_file_without_the_signs():
    path = write_netcdf("a.nc", three_profiles(data_type="Glider casts"))
    assert len(read(path, description="Argo").table) == 11


def test_en4():
    variables = argo_variables({}, {}, "DD", data_type="EN4")
    variables |= {
        "DEPH_CORRECTED": ("N_PROF N_LEVELS", [[5.0, 50.0]] * 2, {"units": "metre"}),
        "POTM_CORRECTED": ("N_PROF N_LEVELS", [[9, 8], [7, FILL]], {"units": "degree_celsius"}),
        "POTM_CORRECTED_QC": ("N_PROF N_LEVELS", chars(["14", "10"])),
        "PROFILE_POTM_QC": ("N_PROF", chars("14")),
    }
    contents = read(write_netcdf("en4.nc", variables))
    assert contents.meanings[b"POTM"].standard_name == "sea_water_potential_temperature"
    assert contents.table.value == approx([282.15, 281.15, 280.15])
    assert contents.table.height.tolist() == [-5, -50, -5] and contents.qc.tolist() == [1, 4, 4]


def test_many():
    write_many("many.nc", 2000)
    contents = read("many.nc")
    assert len(contents.table) == 2000 and set(contents.qc) == {1}
    assert abs(contents.table.time - utc("2020-01-01")).max() < 3600


@pytest.mark.slow
def test_damage(shared_data):
    assert_survives_damage(shared_data / "field/argo/R13857_001.nc")
