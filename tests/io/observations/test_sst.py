"""GHRSST and OISST."""

import numpy as np
import pytest
from pytest import approx

from letkf.config.loading import settings_from
from letkf.errors import InputError
from letkf.io.observations.keys import source_readers
from letkf.io.reader import input_file
from letkf.observations.platforms import Platform
from tests.support.formats.described import rows_of, utc, write_netcdf
from tests.support.formats.ghrsst import TIME, packed, pixel_variables, write_many
from tests.support.reading import assert_same_in_parts, assert_survives_damage, convert, read

GRID = {"lat": ("lat", [-10.0, 10.0]), "lon": ("lon", [100.0, 200.0]), "time": TIME}
NCEI = "NOAA/NCEI 1/4 Degree Daily Optimum Interpolation Sea Surface Temperature (OISST) Analysis"


def level_3():
    return GRID | pixel_variables(
        "lat lon",
        sst_k=[[290, np.nan], [291, 292]],
        dtime_s=[[-60, 0], [0, 600]],
        level=[[5, 0], [3, -128]],
        bias_k=[[0.25, 0], [np.nan, -0.5]],
        std_k=[[0.4, 0], [np.nan, 0.6]],
    )


def test_a_swath(shared_data):
    contents = read(shared_data / "field/sst/SS_AMSR2-L2B_v08_r38622-v02.0-fv01.0.nc")
    table, qc = contents.table, contents.qc
    assert (len(table), sum(qc == 0), sum(qc == 1), contents.qc_limit) == (105536, 28739, 3870, 1)
    k = np.argmax(qc == 0)
    assert (table.x[k], table.y[k]) == approx((-53.18, -58.71), abs=1e-4)
    assert table.time[k] == utc("2019-08-21T17:54:29")
    found = table.value[k], contents.extras["bias"][k], table.error_std[k]
    assert found == approx((273.92 - 0.23, 0.23, 0.56), abs=1e-4)
    assert "sea_surface_subskin_temperature" in contents.inferences[-1]


def test_level_3():
    table = convert(path := write_netcdf("l3.nc", level_3()))
    assert table.value.tolist() == approx([289.75, 291, 292.5])
    assert table.error_std.tolist() == approx([0.4, np.nan, 0.6], nan_ok=True)
    assert table.qc.tolist() == [0, 2, 9] and table.lon.tolist() == [100, 100, -160]
    assert set(table.standard_name) == {"sea_surface_temperature"}
    contents = read(path)
    assert (contents.table.time - utc("2020-01-01")).tolist() == [-60, 0, 600]
    assert np.isnan(contents.table.height).all()
    assert "sea_surface_skin_temperature" in contents.inferences[-1]
    assert "no skin or diurnal correction" in contents.inferences[-1]
    assert_same_in_parts(path)


def test_a_subset_may_lack_the_statistics_but_not_the_quality():
    variables = {name: v for name, v in level_3().items() if not name.startswith("sses")}
    assert read(write_netcdf("a.nc", variables)).table.value == approx([290, 291, 292])
    del variables["quality_level"]
    with pytest.raises(InputError, match=r"b\.nc: has no variable quality_level"):
        read(write_netcdf("b.nc", variables))


def test_a_grid_without_its_pixels_times_keeps_its_flags_and_bias():
    variables = {name: v for name, v in level_3().items() if name != "sst_dtime"}
    contents = read(write_netcdf("a.nc", variables))
    assert contents.table.value == approx([289.75, 291, 292.5])
    assert contents.qc.tolist() == [0, 2, 9] and set(contents.table.time) == {utc("2020-01-01")}


def test_level_4_passes_only_open_sea():
    variables = GRID | {
        "analysed_sst": packed(
            "lat lon", [[290, 271.35], [285, 280]], np.int16, 0.01, 273.15, units="kelvin"
        ),
        "analysis_error": packed("lat lon", [[0.3] * 2] * 2, np.int16, 0.01, units="kelvin"),
        "sea_ice_fraction": packed("lat lon", [[0, 1], [np.nan] * 2], np.int8, 0.01),
        "mask": ("time lat lon", np.int8([[[1, 9], [5, 2]]])),
    }
    contents = read(path := write_netcdf("l4.nc", variables))
    assert contents.table.value == approx([290, 271.35, 285, 280])
    assert contents.table.error_std == approx([0.3] * 4)
    assert contents.qc.tolist() == [0, 1, 2, 3] and contents.qc_limit == 0
    assert contents.left_out == {"values of sea_ice_fraction": 2}
    assert_same_in_parts(path)


def test_oisst_from_psl(shared_data):
    contents = read(shared_data / "field/sst/sst.jan1.2004.nc")
    table = contents.table
    assert len(table) == 691150 and table.time[0] == utc("2004-01-01")
    assert (table.x[0], table.y[0], table.value[0]) == approx((165.875, -78.375, 271.36))
    assert table.x.min() == -179.875 and contents.platform[0] == Platform.SATELLITE_SST


def daily_oisst():
    def field(values, units):
        return packed("zlev lat lon", [values], np.int16, 0.01, units=units)

    return GRID | {
        "zlev": ("zlev", [0.0], {"units": "meters", "positive": "down"}),
        "sst": field([[20, np.nan], [-1.8, 5]], "Celsius"),
        "err": field([[0.2, np.nan], [0.3, 0.4]], "Celsius"),
        "ice": field([[np.nan, np.nan], [0.85, np.nan]], "%"),
    }


@pytest.mark.parametrize("title", [NCEI, ""])
def test_oisst_from_ncei(title):
    contents = read(write_netcdf("oisst.nc", daily_oisst(), title=title))
    sst, _ = rows_of(contents, "sst")
    assert sst.value == approx([293.15, 271.35, 278.15]) and np.isnan(sst.height).all()
    assert sst.error_std == approx([0.2, 0.3, 0.4])
    assert rows_of(contents, "ice")[0].value == approx([0.85])


@pytest.mark.parametrize("title", ["Member 3", "NOAA Optimum Interpolation (OI) SST V2"])
def test_a_variable_sst_makes_no_oisst(title, tmp_path):
    readers = source_readers(settings_from({"observations": {}}), 0)
    (reader,) = (reader for reader in readers if reader.name == "described")
    variables = {name: v for name, v in daily_oisst().items() if name != "err"}
    with input_file(write_netcdf(tmp_path / "member.nc", variables, title=title)) as file:
        assert not reader.recognises(file)


def test_many():
    write_many("many.nc", 2000)
    contents = read("many.nc")
    assert len(contents.table) == approx(2000, rel=0.05) and contents.qc.max() == 1
    assert abs(contents.table.time - utc("2020-01-01")).max() < 3600


@pytest.mark.slow
def test_damage():
    assert_survives_damage(write_netcdf("l3.nc", level_3(), "NETCDF3_CLASSIC"))
