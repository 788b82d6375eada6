"""MADIS's surface reports, sondes, aircraft, profilers and satellite winds."""

import numpy as np
import pytest
from pytest import approx

from letkf.errors import InputError
from letkf.observations.platforms import Platform
from tests.support.formats.described import chars, rows_of, utc, write_netcdf
from tests.support.reading import assert_same_in_parts, assert_survives_damage, read

FILL = np.float32(3.4028235e38)
SURFACE = "MADIS - Meteorological Surface - "


def reals(values, units, dims="recNum"):
    return dims, np.float32(values), {"units": units, "_FillValue": FILL}


def letters(text):
    return "recNum", chars(text)


def write_reports(title, count, time="timeObs", lon="longitude", lat="latitude", **variables):
    place = {
        lon: reals(np.arange(count), "degree_E"),
        lat: reals([40] * count, "degree_N"),
        time: ("recNum", [1.5e9] * count, {"units": "seconds since (1970-1-1 00:00:0.0)"}),
    }
    return write_netcdf("madis.nc", place | variables, "NETCDF3_CLASSIC", title=title)


def test_metars(shared_data):
    contents = read(shared_data / "field/madis/2005082600_metar.nc.gz")
    kinds = ("temperature", "dewpoint", "windSpeed", "altimeter", "seaLevelPress")
    assert [len(rows_of(contents, kind)[0]) for kind in kinds] == [3274, 3202, 3282, 3101, 1376]
    t, qc = rows_of(contents, "temperature")
    assert sum(qc > contents.qc_limit) == 66 and t.time[0] == utc("2005-08-25T23:45")
    assert (t.x[0], t.y[0], t.value[0]) == approx((-75.7, 35.92, 297.15))
    assert np.isnan(t.height).all() and np.isnan(t.pressure).all()
    assert contents.meanings[b"altimeter"].standard_name == ""
    assert contents.meanings[b"precip6Hour"].period_s == 21600


def test_sondes(shared_data):
    path = shared_data / "field/madis/2005082600_rawin.nc.gz"
    contents = read(path)
    t, dew = rows_of(contents, "tpMan")[0], rows_of(contents, "tdMan")[0]
    assert (len(t), len(rows_of(contents, "tpSigT")[0])) == (7488, 5646)
    assert len(set(contents.table.station)) <= 557 and contents.left_out["values beyond numMand"]
    found = t.x[0], t.y[0], t.pressure[0], t.value[0], dew.value[0]
    assert found == approx((-68.97, 12.2, 100300, 302.35, 297.95))
    assert set(contents.table.time) == {utc("2005-08-26")}


def test_calm_variable_and_flagged_winds():
    contents = read(
        write_reports(
            SURFACE + "METAR",
            6,
            windSpeed=reals([5, 5, 0, 0, 3, 3], "meter/sec"),
            windDir=reals([360, 90, 0, FILL, 0, FILL], "degree"),
            windSpeedDD=letters("VVVVVV"),
            windDirDD=letters("VXVZVZ"),
        )
    )
    (u, qc), (v, _) = rows_of(contents, "u"), rows_of(contents, "v")
    assert u.value.tolist() == [0, -5, 0, 0] and v.value.tolist() == [-5, 0, 0, 0]
    assert qc.tolist() == [0, 3, 0, 1] and rows_of(contents, "windSpeed")[1].tolist() == [0] * 6


def test_speeds_without_directions():
    contents = read(write_reports(SURFACE + "METAR", 1, windSpeed=reals([5], "meter/sec")))
    assert contents.table.kind.tolist() == [b"windSpeed"]


def test_every_flag():
    variables = {
        "temperature": reals([280] * 11, "kelvin"),
        "temperatureDD": letters("CSVKGZQkXB?"),
    }
    contents = read(write_reports(SURFACE + "Maritime", 11, **variables))
    assert (contents.qc <= contents.qc_limit).tolist() == [True] * 6 + [False] * 5
    assert set(contents.platform) == {Platform.SHIP}


@pytest.mark.slow  # MetPy takes seconds to import
def test_a_mesonets_station_pressure_from_its_altimeter():
    calc, units = pytest.importorskip("metpy.calc"), pytest.importorskip("metpy.units").units
    path = write_reports(
        SURFACE + "Integrated Mesonet",
        4,
        time="observationTime",
        stationId=("recNum maxStaIdLen", chars(["A", "B", "C", "D"], 6)),
        stationName=("recNum maxNameLength", chars(["Long name"] * 4)),
        altimeter=reals([101325, 102000, 100000, -9999], "pascal"),
        elevation=reals([0, 1600, FILL, 0], "meter"),
        relHumidity=reals([50] * 4, "percent"),
    )
    contents = read(path)
    rows, _ = rows_of(contents, "altimeterStationPress")
    expected = calc.altimeter_to_station_pressure([101325, 102000] * units.Pa, [0, 1600] * units.m)
    assert rows.value == approx(expected.m_as("Pa"), abs=3)
    assert rows.station.tolist() == [b"A", b"B"] and rows.elevation.tolist() == [0, 1600]
    assert rows_of(contents, "relHumidity")[0].value == approx([0.5] * 4)


def write_sondes():
    def levels(values, units):
        return reals([values] * 2, units, "recNum level")

    return write_reports(
        "",
        2,
        time="synTime",
        lon="staLon",
        lat="staLat",
        wmoStaNum=("recNum", np.int32([72208, 72764])),
        staElev=reals([5, 500], "meter"),
        numMand=("recNum", np.int32([2, 99999])),
        prMan=levels([850, 700, 500], "hectopascal"),
        prManDD=("recNum level", chars(["CXC"] * 2)),
        tpMan=levels([280, 270, 260], "kelvin"),
        tdMan=levels([4, 99999, 5], "kelvin"),
        numSigW=("recNum", np.int32([1, 0])),
        htSigW=levels([900, 1200, 1500], "meter"),
        wsSigW=levels([10, 11, 12], "meter/sec"),
        wdSigW=levels([270, 270, 270], "degree_true"),
        numSigPresW=("recNum", np.int32([0, 1])),
        prSigW=levels([925, 800, 600], "hectopascal"),
        wsSigPrW=levels([7, 8, 9], "meter/sec"),
        wdSigPrW=levels([180, 180, 180], "degree_true"),
    )


def test_levels_within_their_counts():
    contents = read(path := write_sondes())
    t, qc = rows_of(contents, "tpMan")
    assert t.pressure.tolist() == [85000, 70000] and qc[1] == 3
    assert rows_of(contents, "tdMan")[0].value.tolist() == [276]
    u, v = rows_of(contents, "uSigW")[0], rows_of(contents, "vSigPrW")[0]
    assert (u.value.tolist(), u.height.tolist()) == ([10], [900])
    assert (v.value.tolist(), v.pressure.tolist(), v.station[0]) == ([7], [92500], b"72764")
    assert_same_in_parts(path)


def test_aircraft():
    path = write_reports(
        "MADIS ACARS data",
        4,
        altitude=reals([5574, 11784, 13608, FILL], "meter (pressure altitude, msl)"),
        temperature=reals([250] * 4, "Kelvin"),
        windSpeed=reals([20] * 4, "meter/sec"),
        windDir=reals([0] * 4, "degree_true"),
        errorType=("recNum", np.frombuffer(b"-TW-", np.int8)),
        rollFlag=("recNum", np.frombuffer(b"BGNG", np.int8)),
    )
    contents = read(path)
    (t, t_qc), (v, v_qc) = rows_of(contents, "temperature"), rows_of(contents, "v")
    assert t.pressure[:3] == approx([50000, 20000, 15000], abs=5)  # ICAO's table
    assert t_qc.tolist() == [0, 3, 0, 9] and v_qc.tolist() == [2, 0, 3, 9]
    assert v.value.tolist() == [-20] * 4 and np.isnan(t.height).all()


def test_a_profilers_levels_are_above_its_station():
    variables = {
        "staName": ("recNum staNamLen", chars(["BLRW3"])),
        "staElev": reals([226], "meter"),
        "levels": reals([[500, 750]], "meter", "recNum level"),
        "levelMode": ("recNum level", np.int32([[1, 1]])),
    }
    for name in ("uComponent", "vComponent"):
        variables[name] = ("recNum level", np.float32([[4, 5]]))
        variables[name + "DD"] = ("recNum level", chars(["SQ"]))
    contents = read(write_reports("", 1, lon="staLon", lat="staLat", **variables))
    assert contents.table.height.tolist() == [726, 976] * 2 and contents.qc.tolist() == [0, 2] * 2


def test_satellite_winds():
    variables = {
        "satelliteWindMethod": ("recNum", np.int32([1])),
        "pressure": reals([30000], "pascal"),
        "windSpd": reals([30], "meter/sec"),
        "windDir": reals([270], "degrees"),
        "windSpdDD": letters("C"),
    }
    contents = read(write_reports("", 1, "validTime", "obLon", "obLat", **variables))
    assert contents.table.value.tolist() == [30, 30, 0] and set(contents.table.pressure) == {30000}


@pytest.mark.parametrize(
    ("more", "platform"),
    [
        ({}, Platform.LAND_STATION),
        ({"dataPlatformType": ("recNum", np.int16([1, 1]))}, Platform.SHIP),
        ({"altitude": reals([5000, 6000], "meter")}, Platform.AIRCRAFT),
    ],
)
def test_reports_without_a_title_keep_their_flags(more, platform):
    variables = {"temperature": reals([280, 330], "kelvin"), "temperatureDD": letters("VX")}
    contents = read(write_reports("", 2, **variables, **more))
    assert contents.qc.tolist() == [0, 3] and set(contents.platform) == {platform}


def test_flagged_levels_are_not_taken_for_the_surface():
    variables = {"temperature": reals([280], "kelvin"), "temperatureDD": letters("V")}
    with pytest.raises(InputError, match="this is a MADIS file, but not of"):
        read(write_reports("", 1, levels=reals([500], "meter"), **variables))


def test_another_of_its_files_is_refused():
    variables = {"nStaticIds": ("", np.int32(1)), "staticIds": ("maxStaticIds", chars("A"))}
    with pytest.raises(InputError, match="this is a MADIS file, but not of"):
        read(write_reports("MADIS - Snow", 1, **variables))


@pytest.mark.slow
def test_damage():
    assert_survives_damage(write_sondes())
