"""Descriptions that a user writes."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from letkf.errors import InputError
from letkf.io.observations.described import keys
from letkf.io.observations.described.loading import load_description
from letkf.observations.platforms import Platform
from tests.support.formats import argo
from tests.support.formats.described import chars, rows_of, utc, write_netcdf
from tests.support.reading import assert_same_in_parts, convert, read

PLACE = 'lon = "LON"\nlat = "LAT"\ntime = "TIME"\n'
KIND = '[kinds.T]\nstandard_name = "sea_water_temperature"\n'
SIMPLEST = PLACE + 'depth = "Z"\n' + KIND


def write_casts(**changes):
    variables = {
        "LON": ("cast", [10.0, 350.0]),
        "LAT": ("cast", [-5.0, 5.0]),
        "TIME": ("cast", [0.0, 6.0], {"units": "hours since 2020-01-01"}),
        "Z": ("level", [0.0, 1.0, 2.0], {"units": "km", "positive": "down"}),
        "T": ("cast level", [[20, 10, -9.0], [21, 11, 5]], {"units": "degC", "_FillValue": -9.0}),
    }
    return write_netcdf("casts.nc", variables | changes)


def described(text, **changes):
    Path("my.toml").write_text(text)
    return read(write_casts(**changes), description="my.toml")


def test_six_lines_convert_a_product():
    Path("my.toml").write_text(SIMPLEST)
    table = convert(write_casts(), "description=my.toml")
    assert table.value.tolist() == approx([293.15, 283.15, 294.15, 284.15, 278.15])
    assert table.height.tolist() == [0, -1000, 0, -1000, -2000]
    assert table.lon.tolist() == [10, 10, -10, -10, -10]
    assert set(table.standard_name) == {"sea_water_temperature"} and set(table.units) == {"K"}
    assert table.time.iloc[-1].startswith("2020-01-01T06:00")


@pytest.mark.parametrize("ranks", [2, 5])
def test_parts_are_the_whole(ranks):
    Path("my.toml").write_text('count = "N"\n' + SIMPLEST + '[kinds.again]\nvalue = "T"')
    path = write_casts(N=("cast", [1, 3]))
    assert sum(assert_same_in_parts(path, ranks, description="my.toml")) == 8
    assert read(path, description="my.toml").left_out == {"values beyond N": 2}


def test_constants_alternatives_and_a_kinds_own_keys():
    contents = described(
        'lon = ["longitude", "LON"]\nlat = 12\ndepth = "Z"\nerror_std = ["E", 0.5]\n'
        f'platform = "buoy"\n{KIND}[kinds.top]\nvalue = "T"\ndepth = []\nerror_std = "F"',
        F=("cast", [0.9, 1.8], {"units": "degF"}),
    )
    (deep, _), (top, _) = rows_of(contents, "T"), rows_of(contents, "top")
    assert set(deep.y) == {12} and set(deep.error_std) == {0.5} and not contents.timed
    assert np.isnan(top.height).all() and top.error_std == approx([0.5, 0.5, 1, 1, 1])
    assert contents.units == {b"T": "K", b"top": "degC"}
    assert set(contents.platform) == {Platform.BUOY}


def test_plus_converts_a_difference():
    contents = described(SIMPLEST + 'plus = "D"', D=("cast", [1.8, np.nan], {"units": "degF"}))
    assert contents.table.value == approx([294.15, 284.15])


def test_times_and_stations_as_text():
    times = ("cast letters", chars(["2020-01-01T00:00:00Z", "2020-01-02 03:04:05"]))
    table = described('station = "S"\n' + SIMPLEST, TIME=times, S=("cast", ["a", "bü"])).table
    assert table.time[-1] == utc("2020-01-02T03:04:05") and table.station[-1] == "bü".encode()


def test_the_worst_flag_counts_and_an_unlisted_one_is_bad():
    flags = '[[flags]]\nvariables = "{variable}_QC"\ngood = [1, 2]\n'
    flags += '[[flags]]\nvariables = "WHOLE"\nqc = { ok = 0, odd = 3 }'
    contents = described(
        SIMPLEST + flags,
        T_QC=("cast level", [[1, 2, 1], [1, 7, 2]]),
        Z_QC=("level", [1, 1, 4]),
        WHOLE=("cast", ["ok", "odd"]),
    )
    assert contents.qc.tolist() == [0, 0, 3, 9, 9] and contents.qc_limit == 0


def test_a_row_without_its_level_is_flagged():
    contents = described(SIMPLEST, Z=("level", [0, np.nan, 2], {"units": "m"}))
    assert (contents.qc > contents.qc_limit).tolist() == [False, True, False, True, False]


@pytest.mark.parametrize("limits", [np.int16([0, 250]), np.float32([0, 25])])
def test_a_value_outside_its_valid_range_is_flagged(limits):
    attrs = {"units": "degC", "scale_factor": 0.1, "valid_range": limits}
    values = ("cast", np.int16([250, 254]), attrs)
    top = PLACE + "depth = 0\n" + KIND
    assert described(top, T=values).qc[1] == 9
    assert np.isnan(described(top, T=values).qc[0])
    mended = top + "[variables.T]\nvalid_range = [0, 30]"
    assert np.isnan(described(mended, T=values).qc).all()


def test_mended_units_and_missing_values():
    contents = described(SIMPLEST + '[variables.T]\nunits = "K"\nmissing = [20, 21]')
    assert contents.table.value.tolist() == [10, 11, 5]
    assert "has T in 'K', though it says 'degC'" in contents.inferences


def test_a_description_goes_before_every_other_reader():
    Path("my.toml").write_text(SIMPLEST)
    path = write_casts(**{"MetaData/latitude": ("cast", [0.0, 0.0])})
    assert len(read(path, description="my.toml").table) == 5


def test_with_signs_it_leaves_other_files_alone():
    Path("my.toml").write_text(SIMPLEST + '[signs]\nvariables = "T"')
    argo.write_many("argo.nc", 200)
    assert set(read("argo.nc", description="my.toml").meanings) == {b"TEMP", b"PSAL"}
    assert set(read(write_casts(), description="my.toml").meanings) == {b"T"}


def test_extending_one_of_ours():
    Path("my.toml").write_text('extends = "argo"\n[kinds.TEMP]\nerror_std = 0.3')
    argo.write_many("argo.nc", 200)
    contents = read("argo.nc", description="my.toml")
    assert set(rows_of(contents, "TEMP")[0].error_std) == {0.3} and contents.units[b"TEMP"] == "K"


def test_ours_are_all_listed_and_can_be_copied():
    paths = [p for p in Path(keys.__file__).parent.glob("products/*") if p.stem != "refused"]
    assert {path.stem for path in paths} == set(keys.PRODUCTS)
    for path in paths:
        assert load_description(path) == load_description(path.stem)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SIMPLEST.replace("depth", "dept"), "there is no key 'dept' here. Did you mean 'depth'"),
        (SIMPLEST + "qc_limit = 1", "kinds.T: there is no key 'qc_limit' here. It belongs above"),
        (SIMPLEST.replace("water_temp", "water_tmp"), "Did you mean 'sea_water_temperature'"),
        (SIMPLEST + "height = 3", "has both `height` and `depth`"),
        (SIMPLEST + 'platform = "raft"', "'raft' is none of land_station"),
        (SIMPLEST + 'direction = "Z"', "needs the standard_name eastward_wind"),
        (SIMPLEST + "period = 6", "a duration needs a unit"),
        (SIMPLEST + '[[flags]]\nvariables = "Q"', "give `good` or `qc`"),
        (SIMPLEST + '[[flags]]\nvariables = "Q"\ngood = 1\nkinds = "t"', "'t' is none of T"),
        (KIND, "`lon` is needed for T"),
        (PLACE, "names no observed variable"),
        ("version = 2", "for a newer letkf"),
        ('extends = "floats"', "is none of argo"),
        ("lon = LON", "is not TOML"),
    ],
)
def test_a_mistaken_description_is_named(text, message):
    with pytest.raises(InputError, match=r"my\.toml: .*" + message):
        described(text)


@pytest.mark.parametrize(
    ("text", "changes", "message"),
    [
        (SIMPLEST.replace('"LON"', '"Lon"'), {}, "has no variable Lon, .* Did you mean 'LON'"),
        (SIMPLEST + "[kinds.S]", {}, "has no variable S,"),
        ('optional = "*"\n' + SIMPLEST.replace('"Z"', '"D"'), {}, "has no variable D,"),
        ('optional = "*"\n' + PLACE + "[kinds.S]", {}, "has none of the variables"),
        (SIMPLEST + '[[flags]]\nvariables = "{variable}Q"\ngood = 1', {}, "has no variable TQ"),
        (SIMPLEST.replace("depth", "height"), {}, "Z is positive down"),
        (SIMPLEST, {"Z": ("level", [1, 2, 3])}, "Z states no units"),
        (SIMPLEST, {"Z": ("level", [1, 2, 3], {"units": "dbar"})}, "Z is in 'dbar'"),
        (SIMPLEST, {"LAT": ("other", [1, 2])}, r"LAT has the dimensions \(other\)"),
        (SIMPLEST, {"TIME": ("cast", [1, 2])}, "TIME cannot be read as times"),
        (SIMPLEST, {"TIME": ("cast", ["noon", ""])}, "TIME cannot be decoded"),
    ],
)
def test_a_file_that_does_not_fit_is_named(text, changes, message):
    with pytest.raises(InputError, match=r"casts\.nc: " + message):
        described(text, **changes)


def test_an_unknown_name_lists_ours():
    with pytest.raises(InputError, match="Did you mean 'ghrsst'"):
        read(write_casts(), description="ghrst")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLACE + KIND, "T needs a level"),
        (PLACE + KIND.replace("sea_water", "air"), "T needs a level"),
        (SIMPLEST + '[variables.t]\nunits = "K"', "has no variable t, which my.toml needs"),
    ],
)
def test_slips_that_would_change_the_values_or_their_places(text, message):
    with pytest.raises(InputError, match=message):
        described(text)


def test_wrong_units_of_time_are_not_called_damage():
    with pytest.raises(InputError, match=r"^casts\.nc: TIME cannot be read as times"):
        described(SIMPLEST, TIME=("cast", [0.0, 6.0], {"units": "hours"}))
