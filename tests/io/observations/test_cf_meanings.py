"""The levels, quantities and flags of a CF file."""

import numpy as np
import pytest

from letkf.errors import InputError
from tests.support.formats.cf import SINCE, START_S, variable, write
from tests.support.formats.described import write_netcdf
from tests.support.reading import assert_same_in_parts, read

NAN = np.nan
AIR, SEA = ("air_temperature", "K"), ("sea_water_temperature", "K")
PLACE = {
    "lon": variable("", 5.0, units="degrees_east"),
    "lat": variable("", 50.0, units="degrees_north"),
}


def station(feature="timeSeries", **variables):
    """Two times, with a variable that is always read."""
    time = {"time": variable("time", [3600, 7200], "time", SINCE, bounds="bounds")}
    always = {"sst": series("sea_surface_temperature", "K", values=[NAN, NAN])}
    return read(write("cf.nc", PLACE | time | always | variables, featureType=feature))


def series(standard_name="", units="", values=(1.0, 2.0), **attrs):
    return variable("time", values, standard_name, units, **attrs)


def of(contents, kind):
    return contents.table.take(contents.table.kind == kind.encode())


def named(contents):
    return {k.decode(): m.standard_name for k, m in contents.meanings.items() if k != b"sst"}


GROUND = {"elev": variable("", 400.0, "surface_altitude", "m")}


@pytest.mark.parametrize(
    ("quantity", "z", "more", "expected"),
    [
        (AIR, variable("", 850, units="hPa"), {}, (85000, NAN, NAN)),
        (AIR, variable("", 1.5, "altitude", "km", positive="up"), {}, (NAN, 1500, NAN)),
        (AIR, variable("", 400, "altitude", "m"), {}, (NAN, NAN, 400)),
        (AIR, variable("", 2, "height", "m"), {}, (NAN, NAN, NAN)),
        (AIR, variable("", 10, "height", "m"), GROUND, (NAN, NAN, 400)),
        (AIR, variable("", 80, "height", "m"), GROUND, (NAN, 480, 400)),
        (AIR, variable("", 80, units="m", long_name="Above ground"), GROUND, (NAN, 480, 400)),
        (AIR, variable("", -3, "depth", "m", positive="down"), {}, (NAN, NAN, NAN)),
        (SEA, variable("", 30, units="m", positive="down"), {}, (NAN, -30, NAN)),
        (SEA, variable("", -30, units="m", positive="up"), {}, (NAN, -30, NAN)),
        (SEA, variable("", -30, "altitude", "m"), {}, (NAN, -30, NAN)),
        (SEA, variable("", 100, units="dbar"), {}, (1e6, NAN, NAN)),
        (("sea_surface_temperature", "K"), variable("", 1, "depth", "m"), {}, (NAN, NAN, NAN)),
    ],
)
def test_vertical(quantity, z, more, expected):
    table = station(z=z, a=series(*quantity, coordinates="z"), **more).table
    np.testing.assert_equal((table.pressure[0], table.height[0], table.elevation[0]), expected)


@pytest.mark.parametrize(
    ("quantity", "z", "why"),
    [
        (AIR, variable("", 80, "height", "m"), "whose altitude is not given"),
        (AIR, variable("", 80, units="m", positive="up"), "lies on z"),
        (AIR, variable("", 0.9, "atmosphere_sigma_coordinate", positive="down"), "lies on z"),
        (AIR, variable("", 5, units="m", positive="up", formula_terms="a: z"), "lies on z"),
        (AIR, variable("", 3, "model_level_number"), "lies on z"),
        (AIR, variable("", 5, "depth", "m"), "without a usable vertical"),
        (AIR, variable("", 100, units="dbar"), "lies on z"),
        (SEA, variable("", 30, "depth", "m", positive="up"), "lies on z"),
        (SEA, variable("", 30, "sea_water_pressure", "dbar", long_name="Absolute"), "lies on z"),
        (SEA, variable("", 30, "sea_floor_depth_below_geoid", "m"), "has no depth"),
    ],
)
def test_doubtful_vertical_is_left_out(quantity, z, why):
    contents = station(z=z, a=series(*quantity, coordinates="z"))
    assert not len(contents.table) and why in "".join(contents.left_out)
    assert " a" in "".join(contents.left_out)


def test_undeclared_pressure_is_a_barometer_or_a_level():
    contents = station(a=series(*AIR), p=series("air_pressure", "hPa", [800, 801]), **GROUND)
    assert named(contents) == {"a": "air_temperature", "p": "surface_air_pressure"}
    assert np.isnan(contents.table.pressure).all()
    contents = station("", a=series(*AIR), p=series("air_pressure", "hPa", [800, 300]))
    assert contents.table.pressure.tolist() == [80000, 30000]
    track = {"lon": series("longitude", "degrees_east"), "lat": series("latitude", "degrees_north")}
    contents = station(
        "trajectory", a=series(*AIR), p=series("air_pressure", "hPa", [800, 700]), **track
    )
    assert not len(of(contents, "a")) and "at the surface or at p" in "".join(contents.left_out)


def test_launch_altitude_is_not_that_of_the_levels():
    table = station(
        "timeSeriesProfile",
        plev=variable("plev", [850, 500], units="hPa"),
        alt=variable("", 400, "altitude", "m", positive="up"),
        a=variable("time plev", np.ones((2, 2)), *AIR, coordinates="alt"),
    ).table
    assert np.isnan(table.height).all() and (table.elevation == 400).all()


def test_units_aliases_and_ranges():
    packing = {"scale_factor": 0.5, "valid_range": np.int16([0, 200])}
    contents = station(
        rh=series("relative_humidity", "percent", np.int16([100, 201]), **packing),
        slp=series("air_pressure_at_sea_level", "mbar", [1000.0, 800], valid_min=850.0),
        unwritten=series("dew_point_temperature", "degC", np.int16([5, -32767])),
        ozone=series("mole_fraction_of_ozone_in_air", "ppb", [30, NAN]),
        wrong=series("air_temperature", "m"),
        x_wind=series("x_wind", "m s-1", [NAN, NAN]),
    )
    assert contents.table.value.tolist() == [0.5, 100000, 278.15, 30]
    assert named(contents)["slp"] == "air_pressure_at_mean_sea_level"
    assert named(contents)["x_wind_of_file"] == "" and contents.units[b"ozone"] == "ppb"
    assert contents.left_out["values of rh outside its valid range"] == 1
    assert "variable, wrong, which is air_temperature in units" in "".join(contents.left_out)


def test_standard_error():
    contents = station(
        a=series("air_temperature", "degF", ancillary_variables="e n"),
        e=series("air_temperature standard_error", "degC", [0.5, NAN]),
        n=series("air_temperature number_of_observations", "1"),
    )
    np.testing.assert_equal(contents.table.error_std, [0.5, NAN])


def test_cell_methods():
    contents = station(
        bounds=variable("time two", [[0, 3600], [-12600, 9000]]),
        air_temperature=series(*AIR, cell_methods="time: maximum"),
        spread=series(*AIR, cell_methods="area: mean time: standard_deviation (interval: 1 s)"),
        mean=series(*AIR, cell_methods="time: mean"),
        now=series(*AIR, cell_methods="lat: lon: mean time: point"),
        rain=series("precipitation_amount", "kg m-2", cell_methods="time: sum"),
    )
    assert named(contents) == {
        **dict.fromkeys(("air_temperature_maximum", "spread", "mean"), ""),
        **dict.fromkeys(("rain_1h", "rain_6h"), "precipitation_amount"),
        "now": "air_temperature",
    }
    assert contents.meanings[b"rain_6h"].period_s == 21600
    assert of(contents, "rain_6h").time.tolist() == [START_S + 9000]
    assert_same_in_parts("cf.nc")


def test_accumulation_without_a_period_has_no_standard_name():
    assert named(station(rain=series("precipitation_amount", "mm"))) == {"rain": ""}


OCEANSITES = (
    "no_qc_performed good_data probably_good_data bad_data_that_are_potentially_correctable"
)


@pytest.mark.parametrize(
    ("attrs", "flags", "qc"),
    [
        (
            {"flag_values": [1, 2, 3, 4], "flag_meanings": "PASS NOT_EVALUATED SUSPECT FAIL"},
            [2, 4],
            [1, 4],
        ),
        ({"standard_name": "aggregate_quality_flag"}, [1, 3], [0, 3]),
        ({"flag_values": [0, 1, 2, 3], "flag_meanings": OCEANSITES}, [2, 3], [0, 3]),
        ({"flag_values": [0, 1, 2, 3], "flag_meanings": OCEANSITES}, [0, 7], [1, 2]),
        ({"flag_values": "0, 1", "flag_meanings": "not_good good"}, [0, 1], [4, 0]),
        ({"flag_values": [0, 1], "flag_meanings": "good iced"}, [0, 1], [0, 2]),
        ({"flag_values": [1, 4], "flag_meanings": "good bad"}, [b"4", b" "], [4, 1]),
        ({"flag_masks": [1, 2], "flag_meanings": "night memory_fault"}, [1, 3], [0, 4]),
        (
            {"flag_masks": [6, 6], "flag_values": [2, 4], "flag_meanings": "ok failed"},
            [3, 5],
            [0, 4],
        ),
        ({"standard_name": "quality_flag", "bit_2_assessment": "Bad"}, [0, 2], [0, 4]),
        ({"standard_name": "air_temperature status_flag"}, [0, 1], [2, 2]),
    ],
)
def test_flags(attrs, flags, qc):
    contents = station(a=series(*AIR, ancillary_variables="f"), f=series(values=flags, **attrs))
    assert contents.qc.tolist() == qc and contents.qc_limit == 1


def test_flag_that_says_nothing_of_quality_is_ignored():
    flag = series(values=[0, 1], flag_values=[0, 1], flag_meanings="day night")
    contents = station(a=series(*AIR, ancillary_variables="f"), f=flag)
    assert contents.qc is None and "ignored" in contents.inferences[0]


@pytest.mark.parametrize(("name", "sign"), [("wind_from_direction", -1), ("wind_to_direction", 1)])
def test_components(name, sign):
    contents = station(
        wspd=series("wind_speed", "km/h", [36, 0]),
        wdir=series(name, "degrees_true", [30, NAN]),
        wdir_qc=series("aggregate_quality_flag", values=[4, 1]),
    )
    assert of(contents, "eastward_wind").value == pytest.approx([sign * 5, 0])
    assert of(contents, "northward_wind").value == pytest.approx([sign * 75**0.5, 0])
    assert contents.qc[contents.table.kind == b"eastward_wind"].tolist() == [4, 0]


def test_each_speed_takes_its_own_direction():
    speed = series("wind_speed", "m/s")
    contents = station(
        wspd1=speed,
        wspd2=speed,
        other=speed,
        wdir2=series("wind_from_direction", "degree", [90, 90]),
        wdir1=series("wind_from_direction", "degree", [270, 270]),
    )
    assert of(contents, "eastward_wind_of_wspd1").value.tolist() == [1, 2]
    assert of(contents, "eastward_wind_of_wspd2").value.tolist() == [-1, -2]
    assert "no components for other" in "".join(contents.inferences)


def write_points(**variables):
    place = {"lon": ("obs", [1.0, 2.0]), "lat": ("obs", [3.0, 4.0])}
    return write_netcdf("points.nc", place | variables)


@pytest.mark.parametrize("name", ["qc", "quality_flag", "t_flag"])
def test_a_flag_that_nothing_names_is_heeded(name):
    t = ("obs", [280.0, 330.0], {"standard_name": "air_temperature", "units": "K"})
    flag = ("obs", [0, 1], {"flag_values": [0, 1], "flag_meanings": "good bad"})
    contents = read(write_points(t=t, other_flag=flag, **{name: flag}))
    assert contents.qc.tolist() == [0, 4]
    assert ["other_flag" in what for what in contents.left_out] == [True]


def test_a_models_state_is_refused():
    field = ("south_north west_east", [[1.0, 2.0]])
    variables = {"lon": field, "lat": field, "T2": field}
    with pytest.raises(InputError, match=r"mem\.nc: this is a file of WRF.*&ensemble"):
        read(write_netcdf("mem.nc", variables, TITLE=" OUTPUT FROM WRF V4.5 MODEL"))


@pytest.mark.parametrize(("more", "value"), [("", 274.15), (" Anomalies", 1.0)])
def test_sst_by_its_long_name(more, value):
    attrs = {"long_name": "Daily Sea Surface Temperature" + more, "units": "degC"}
    contents = read(write_points(sst=("obs", [1.0, 1.0], attrs)))
    assert contents.table.value.tolist() == [value] * 2
    assert bool(contents.meanings[b"sst"].standard_name) == (not more)
