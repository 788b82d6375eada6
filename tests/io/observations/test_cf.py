"""Chapter 9's geometries, and grids."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from letkf.__main__ import main
from letkf.errors import InputError
from letkf.observations.platforms import Platform
from tests.support.formats.cf import SINCE, START_S, variable, write, write_many
from tests.support.reading import assert_same_in_parts, assert_survives_damage, convert, read

NAN = np.nan
# Station, longitude, time and hPa of the values 1 to 4.
TWO = [(b"A", 10, 0, 900), (b"A", 10, 0, 800), (b"B", 20, 60, 900), (b"B", 20, 60, 800)]


def profiles(place, time, level, value, role="profile_id", **more):
    """Each argument has dimensions and values; `place` has the longitudes."""
    dims, lon = place
    names = np.where(np.equal(lon, 10), b"A", b"B")
    instance = dims.split()[0] if dims else ""
    return more | {
        "id": variable(instance, names[:, 0] if names.ndim > 1 else names, cf_role=role),
        "x": variable(dims, lon, units="degrees_east"),
        "y": variable(dims, np.add(lon, 30.0), units="degrees_north"),
        "t": variable(*time, units=SINCE),
        "p": variable(*level, units="hPa"),
        "ta": variable(*value, "air_temperature", "K", coordinates="t y x p"),
    }


PLACE, TIME = ("i", [10, 20]), ("i", [0, 60])
LEVELS, VALUES = ("o", [900, 800, 900, 800]), ("o", [1.0, 2, 3, 4])
LAYOUTS = {
    "orthogonal": profiles(PLACE, TIME, ("p", [900, 800]), ("i p", [[1.0, 2], [3, 4]])),
    "transposed": profiles(PLACE, TIME, ("p", [900, 800]), ("p i", [[1.0, 3], [2, 4]])),
    "incomplete": profiles(
        PLACE, TIME, ("i o", [[900, 800, NAN]] * 2), ("i o", [[1, 2, NAN], [3, 4, NAN]])
    ),
    "contiguous": profiles(
        PLACE, TIME, LEVELS, VALUES, n=variable("i", [2, 2], sample_dimension="o")
    ),
    "indexed": profiles(
        PLACE,
        TIME,
        ("o", [900, 900, 800, 800]),
        ("o", [3.0, 1, 2, 4]),
        k=variable("o", [1, 0, 0, 1], instance_dimension="i"),
    ),
    "profiles of stations, ragged": profiles(
        ("s", [20, 10]),
        TIME,
        LEVELS,
        VALUES,
        "timeseries_id",
        n=variable("i", [2, 2], sample_dimension="o"),
        k=variable("i", [1, 0], instance_dimension="s"),
    ),
    "profiles along tracks": profiles(
        ("s i", [[10], [20]]),
        ("s i", [[0], [60]]),
        ("s i o", [[[900, 800]]] * 2),
        ("s i o", [[[1.0, 2]], [[3, 4]]]),
        "trajectory_id",
    ),
    "points": profiles(("o", [10, 10, 20, 20]), ("o", [0, 0, 60, 60]), LEVELS, VALUES, "none")
    | {"station": variable("o", ["A", "A", "B", "B"])},
    "a dimension for each variable": profiles(
        PLACE,
        TIME,
        ("z_obs", LEVELS[1]),
        VALUES,
        n=variable("i", [2, 2], sample_dimension="o"),
        m=variable("i", [2, 2], sample_dimension="z_obs"),
    ),
}


def places(table):
    table = table.take(np.argsort(table.value))
    assert (table.y == table.x + 30).all()
    return list(
        zip(table.station, table.x, table.time - START_S, table.pressure / 100, strict=True)
    )


@pytest.mark.parametrize("layout", LAYOUTS)
def test_representations(layout):
    contents = read(write("cf.nc", LAYOUTS[layout]))
    assert places(contents.table) == TWO and contents.timed and not contents.left_out
    assert_same_in_parts("cf.nc")


def test_single_profile():
    single = profiles(("", 10), ("", 0), ("p", [900, 800]), ("p", [1.0, 2]))
    contents = read(write("cf.nc", single, featureType="profile"))
    assert places(contents.table) == TWO[:2] and (contents.platform == Platform.SONDE).all()


def test_single_point_in_parts():
    write("cf.nc", profiles(("", 10), ("", 0), ("", 900), ("", 1.0)))
    assert sum(assert_same_in_parts("cf.nc")) == 1


def test_samples_without_a_feature_a_place_or_a_time_are_counted():
    for change, lack in [
        ({"n": variable("i", [2, 0], sample_dimension="o")}, "that belong to no feature"),
        ({"x": variable("i", [10, NAN], units="degrees_east")}, "without a position"),
        ({"t": variable("i", [0, NAN], units=SINCE)}, "without a time"),
        (
            {"p": variable("o", [900, 800, NAN, NAN], units="hPa")},
            "without a usable vertical position",
        ),
    ]:
        contents = read(write("cf.nc", LAYOUTS["contiguous"] | change))
        assert places(contents.table) == TWO[:2]
        assert contents.left_out == {f"values of ta {lack}": 2}
        assert_same_in_parts("cf.nc")


def test_precise_position_comes_before_the_nominal_one():
    series = profiles(("", 10), ("t", [0, 60]), ("", 900), ("t", [1.0, 2]))
    series["precise"] = variable("t", [350.5, 351], "longitude", "degrees_east")
    series["ta"][2]["coordinates"] += " precise"
    assert read(write("cf.nc", series)).table.x.tolist() == [-9.5, -9]


def test_oceansites_positions_along_time():
    variables = {
        "TIME": variable("TIME", [0, 60], "time", SINCE),
        "LONGITUDE": variable("LONGITUDE", [1.0, 2], "longitude", "degree_east"),
        "LATITUDE": variable("LATITUDE", [3.0, 4], "latitude", "degree_north"),
        "POSITION_QC": variable("POSITION", [8, 4], conventions="OceanSITES reference table 2"),
        "DEPH": variable("TIME DEPTH", [[5.0], [6]], "depth", "m", positive="down"),
        "TEMP": variable("TIME DEPTH", [[10.0], [11]], "sea_water_temperature", "degrees_C"),
    }
    contents = read(write("cf.nc", variables, Conventions="OceanSITES-1.2", platform_code="62001"))
    table = contents.table
    assert [*table.x, *table.height, *contents.qc] == [1, 2, -5, -6, 1, 4]
    assert table.station[0] == b"62001"


def test_stations_from_xarray():
    temperature = {"standard_name": "air_temperature", "units": "degC"}
    xr.Dataset(
        {
            "t2": (("time", "station"), [[1.0, 2]], temperature),
            "snow": (("time", "station"), [[5, NAN]]),
        },
        {
            "time": pd.to_datetime(["2020-01-01T06:00"]),
            "station": ["Bern", "Zürich"],
            "lon": ("station", [7.4, 8.5]),
            "lat": ("station", [46.9, 47.4]),
            "altitude": ("station", [553, 408], {"units": "m"}),
        },
    ).to_netcdf("cf.nc")
    table = convert("cf.nc")
    assert table.value.tolist() == [274.15, 275.15, 5] and "height" not in table
    assert table.standard_name.fillna("").tolist() == ["air_temperature"] * 2 + [""]
    assert (table.station[1], table.elevation[1], table.platform[1]) == (
        "Zürich",
        408,
        "land_station",
    )
    assert convert("cf.nc", "variable=depth_of_snow", "types=snow").value.tolist() == [5]


def grid(**more):
    return {
        "lon": variable("lon", [0.0, 270], units="degrees_east"),
        "lat": variable("lat", [-5.0, 5], units="degrees_north"),
        "sst": variable("lat lon", [[280, NAN], [281, 282]], "sea_surface_temperature", "K"),
    } | more


def test_grid():
    contents = read(write("cf.nc", grid()))
    assert [*contents.table.x, *contents.table.y] == [0, 0, -90, -5, 5, 5] and not contents.timed
    assert (contents.platform == Platform.SATELLITE_SST).all()


@pytest.mark.slow
def test_inspect_takes_a_grid_for_a_member(capsys):
    main(["inspect", str(write("cf.nc", grid()))])
    assert capsys.readouterr().out.startswith("&ensemble")


def test_swath_with_times_as_text():
    swath = {
        "lon": variable("scan cell", [[1.0, 2], [3, 4]], units="degrees_east"),
        "lat": variable("scan cell", [[5.0, 6], [7, 8]], units="degrees_north"),
        "time": variable("scan", [b"2020-01-01T00:00:00Z", b"2020-01-01T00:00:09Z"]),
        "speed": variable("scan cell", np.ones((2, 2)), "wind_speed", "knots"),
    }
    table = read(write("cf.nc", swath)).table
    assert [*table.x, *(table.time - START_S)] == [1, 2, 3, 4, 0, 0, 9, 9]


def projected(**attrs):
    mapping = {"grid_mapping_name": "mercator", "earth_radius": 6371e3, "standard_parallel": 0.0}
    return {
        "x": variable("x", [0, 6371 * np.pi / 18], "projection_x_coordinate", "km"),
        "y": variable("y", [0.0], "projection_y_coordinate", "km"),
        "crs": variable("", 0, longitude_of_projection_origin=20.0, **mapping | attrs),
        "sst": variable("y x", [[280.0, 281]], "sea_surface_temperature", "K", grid_mapping="crs"),
    }


@pytest.mark.slow
def test_grid_mapping():
    assert read(write("cf.nc", projected())).table.x == pytest.approx([20, 30])


def test_julian_calendar_is_the_usual_one_where_the_coverage_says_so():
    variables = LAYOUTS["contiguous"] | {"t": variable(*TIME, units=SINCE, calendar="julian")}
    assert places(read(write("cf.nc", variables, time_coverage_start="2020-01-01")).table) == TWO
    with pytest.raises(InputError, match="calendar julian"):
        read(write("cf.nc", variables, time_coverage_start="2020-01-14"))


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        (projected(grid_mapping_name="other"), "grid_mapping crs is not understood"),
        (projected() | {"sst": variable("y x", [[1.0, 2]])}, "sst has x and y, but no longitude"),
        (grid(sst=variable("member lat lon", np.ones((3, 2, 2)))), "sst varies along member"),
        (grid(sst=variable("lat lon", np.ones((2, 2)), scale_factor="1f")), "scale_factor"),
        (LAYOUTS["contiguous"] | {"n": variable("i", [2, 3], sample_dimension="o")}, "5 samples"),
        (LAYOUTS["indexed"] | {"k": variable("o", [1, 1, 2, 2], instance_dimension="i")}, "0 to 1"),
        (LAYOUTS["indexed"] | {"t": variable(*TIME, units="months since 2000-1-1")}, "as times"),
    ],
)
def test_refusals(variables, message):
    with pytest.raises(InputError, match=f"cf.nc: .*{message}"):
        read(write("cf.nc", variables))


def test_many():
    assert sum(assert_same_in_parts(write_many("cf.nc", 750))) == 750


@pytest.mark.slow
def test_damage():
    assert_survives_damage(write_many("cf.nc", 150, "NETCDF3_CLASSIC"))
