"""JEDI's IODA files."""

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from letkf import InputError
from letkf.observations.platforms import Platform
from tests.support import cases
from tests.support.cases import GLOBE
from tests.support.formats.ioda import write, write_many
from tests.support.reading import assert_same_in_parts, assert_survives_damage, convert, read
from tests.support.runs import feedback, run

FILL = -3.3687953e38
PROFILES = ("Location", "Level")


def made(variables, count=2):
    place = {f"MetaData/{name}": np.arange(count) * 10.0 for name in ("longitude", "latitude")}
    return write("ioda.nc", place | variables)


def levels(table):
    return np.column_stack([table.pressure, table.height, table.elevation])


def test_version_1(shared_data):
    path = shared_data / "field/ioda/aeronet_aaod.nc-old"
    table = convert(path)
    assert sorted(table.variable.value_counts()) == [13] * 8 + [73] * 4
    first = table.iloc[0]
    assert (first.variable, first.channel) == ("aerosol_optical_depth_3", 3)
    assert first.time == "2018-04-14T23:08:41"
    assert (first.lon, first.lat, first.value) == pytest.approx((-110.953, 32.233, 0.064275))
    assert_same_in_parts(path)


def test_effective_flags_go_before_incoming_ones(shared_data):
    contents = read(shared_data / "observations/ioda/sondes_q_hofx_2020121500_m.nc4")
    assert list(contents.qc) == [0] * 102
    assert set(contents.platform) == {Platform.SONDE}


def test_version_1_has_characters_and_a_variable_for_each_channel():
    def characters(*texts):
        return np.array(texts, "S20").view("S1").reshape(2, 20), "", ("Location", "ndatetime")

    variables = {
        "latitude@MetaData": [1.0, 2.0],
        "longitude@MetaData": [3.0, 4.0],
        "station_id@MetaData": characters("ab  ", "*** MISSING ***"),
        "brightness_temperature_7@ObsValue": [FILL, 230.0],
        "brightness_temperature_7@ObsError": [1.0, 2.0],
        "brightness_temperature_12@ObsValue": [240.0, 250.0],
    }
    stamps = characters("2020-01-01T00:00:00Z", "2020-01-01T00:30:00Z")
    for times in ({"datetime@MetaData": stamps}, {"time@MetaData": [-6.0, -5.5]}):
        contents = read(write("v1.nc", variables | times, date_time=np.int32(2020010106)))
        table = contents.table
        assert (list(table.row), list(table.channel)) == ([1, 2, 3], [7, 12, 12])
        assert list(table.time - 1577836800) == [1800, 0, 1800]
        assert (list(table.station), table.error_std[0]) == ([b"", b"ab", b""], 2)
        assert contents.meanings[table.kind[0]].standard_name == "brightness_temperature"
        assert_same_in_parts("v1.nc")


def test_later_versions_keep_a_row_for_a_missing_value():
    path = made({"ObsValue/airTemperature": [FILL, 250.0], "ObsValue/windSpeed": [3.0, 4.0]})
    table = read(path).table
    assert_array_equal([table.row, table.value], [range(4), [nan, 250, 3, 4]])


def test_effective_flags():
    contents = read(
        made(
            {
                "ObsValue/airTemperature": np.full(6, 250.0),
                "PreQC/airTemperature": np.int32([9, 9, 0, 0, 0, 9]),
                "EffectiveQC/airTemperature": np.int32([0, 1, 2, 10, 19, -2147483643]),
            },
            count=6,
        )
    )
    assert list(contents.evaluate_only) == [0, 1, 0, 0, 0, 0]
    assert list((contents.qc > contents.qc_limit) | contents.flagged) == [0, 0, 1, 1, 1, 1]


@pytest.mark.parametrize(
    "pressure", [([850.0, 500, 200], "hPa", ("Level",)), ([[850.0, 500, 200]] * 2, "hPa", PROFILES)]
)
def test_profiles_by_level(pressure):
    path = made(
        {
            "MetaData/pressure": pressure,
            "ObsValue/airTemperature": (np.arange(6.0).reshape(2, 3), "K", PROFILES),
            "ObsValue/precipitableWater": [20.0, 30.0],
        }
    )
    table = read(path).table
    assert_array_equal(table.pressure, [85000, 50000, 20000] * 2 + [nan] * 2)
    assert list(table.x) == [0, 0, 0, 10, 10, 10, 0, 10]
    assert_same_in_parts(path)


@pytest.mark.parametrize("depth", ["depthBelowSoilSurface", "depth"])
def test_a_depth_in_the_soil_counts_from_the_ground(depth):
    path = made({f"MetaData/{depth}": [0.025, 0.1], "ObsValue/soilMoistureVolumetric": [0.2, 0.3]})
    assert_allclose(read(path).table.height, [-0.025, -0.1], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "more", "expected"),
    [
        ("stationPressure", {}, [1e5, 40, 40]),
        ("airTemperatureAt2M", {"MetaData/stationElevation": [38.0]}, [1e5, 40, 38]),
        ("windEastwardAt10M", {"hofx0_1/windEastwardAt10M": [1.0]}, [1e5, 40, 40]),
        ("airTemperature", {}, [1e5, 40, nan]),
        ("seaSurfaceTemperature", {"MetaData/depth": [1.0]}, [1e5, -1, nan]),
        ("waterTemperature", {"MetaData/depthBelowWaterSurface": [5.0]}, [1e5, -5, nan]),
        ("waterTemperature", {"ObsValue/airTemperature": [280.0]}, [nan, nan, nan]),
    ],
)
def test_levels(name, more, expected):
    given = {"MetaData/pressure": [1e5], "MetaData/height": [40.0], f"ObsValue/{name}": [1.0]}
    contents = read(made(given | more, count=1))
    assert_array_equal(levels(contents.table)[0], expected)
    assert contents.at_surface[0] == (name not in ("airTemperature", "waterTemperature"))


def test_a_level_that_lacks_its_pressure_is_not_the_surface():
    variables = {
        "MetaData/pressure": [5e4, FILL, FILL, 1e5],
        "MetaData/stationElevation": [40.0] * 4,
        "ObsValue/airTemperature": [250.0] * 4,
        "ObsType/airTemperature": np.int32([120, 131, 181, 180]),
    }
    contents = read(made(variables, count=4))
    assert list(contents.level_unknown) == [0, 1, 0, 0]
    assert_array_equal(contents.table.height, [nan, nan, nan, 40])
    labels = [Platform(number).label for number in contents.platform]
    assert labels == ["sonde", "aircraft", "land_station", "ship"]


@pytest.mark.parametrize(
    ("name", "value", "stated", "standard_name", "units"),
    [
        ("air_temperature", 250, "", "air_temperature", "K"),
        ("windNorthward", 5, "m/s", "northward_wind", "m/s"),
        ("surface_pressure", 1e5, "", "surface_air_pressure", "Pa"),
        ("relativeHumidity", 50, "percent", "relative_humidity", "percent"),
        ("relativeHumidity", 0.5, "", "", None),
        ("airTemperature", 250, "m", "", "m"),
        ("atmosphericRefractivity", 300, "N units", "refractivity", "1"),
        ("sea_water_temperature", 15, "", "sea_water_temperature", "degC"),
        ("waterTemperature", 288, "", "sea_water_temperature", "K"),
        ("waterTemperature", 15, "C", "sea_water_temperature", "C"),
        ("seaSurfaceTemperature", 15, "K", "sea_surface_temperature", "degC"),
        ("salinity", 35, "PSU", "sea_water_practical_salinity", "PSU"),
        ("seaSurfaceSalinity", 35, "1", "sea_surface_salinity", "1"),
        ("seaSurfaceHeightAnomaly", 0.1, "m", "", "m"),
    ],
)
def test_names_and_units(name, value, stated, standard_name, units):
    contents = read(made({f"ObsValue/{name}": ([FILL, value], stated)}))
    meaning = contents.meanings[name.encode()]
    assert (meaning.standard_name, meaning.may_name_variable) == (standard_name, True)
    assert (contents.units.get(name.encode()), contents.table.value[1]) == (units, value)
    assert_same_in_parts("ioda.nc", ranks=2)


def test_what_is_left_out_is_counted():
    path = made(
        {
            "ObsValue/windSpeed": [1.0, 2.0],
            "ObsValue/remark": ["a", "b"],
            "ObsValue/offset": ([1.0, 2.0, 3.0], "", ("Level",)),
        }
    )
    assert read(path).left_out == {
        "values of remark, which are no numbers": 2,
        "values of offset, which have no positions": 3,
    }
    assert_same_in_parts(path)


@pytest.mark.slow
def test_channels_members_and_parallel_reading():
    values = {"ObsValue": 200 + np.arange(10.0).reshape(5, 2), "ObsError": 3.0, "PreQC": [0, 9]}
    variables = {
        f"{group}/brightnessTemperature": (np.zeros((5, 2)) + value, "", ("Location", "Channel"))
        for group, value in (values | {f"hofx0_{k}": 200.0 + k for k in range(1, 7)}).items()
    }
    variables["Channel"] = ([7, 9], "", ("Channel",))
    variables["MetaData/dateTime"] = (np.arange(5) * 10, "seconds since 2019-03-01T06:00:00Z")
    made(variables, count=5)
    cases.save(cases.globe()[0])
    summary = run(GLOBE, "observations.files=ioda.nc", ranks=3)
    assert summary["observations"]["rejected"] == {"incoming_qc": 5}
    rows = feedback()
    assert_allclose(rows.background_departure, np.arange(10) - 3.5)
    assert (list(rows.channel[:2]), rows.error_std[0]) == ([7, 9], 3)
    assert rows.time[2] == "2019-03-01T06:00:10"


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"MetaData/datetime": ["noon", "night"]}, "times cannot be read .MetaData/datetime"),
        ({"ObsError/windSpeed": ([1.0] * 3, "", ("Level",))}, "ObsError/windSpeed has the dim"),
        ({"MetaData/pressure": ([1.0, 2.0], "K")}, "MetaData/pressure is in 'K'"),
    ],
)
def test_refusals(variables, message):
    with pytest.raises(InputError, match=f"ioda.nc: .*{message}"):
        read(made({"ObsValue/windSpeed": [1.0, 2.0]} | variables))


def test_many():
    write_many("ioda.nc", 300)
    assert assert_same_in_parts("ioda.nc", ranks=2) == [150, 150]


@pytest.mark.slow
def test_damage():
    write_many("ioda.nc", 300)
    assert_survives_damage("ioda.nc")
