"""What each kind of BUFR message means, on made messages."""

from pathlib import Path

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose

from letkf.observations.platforms import Platform
from tests.support.formats.bufr import CLOCK, message
from tests.support.reading import convert, read

MIDNIGHT_S = 1577836800
WHEN_WHERE = [301011, 301012, 301021]
HEADING = {f"#1#{k}": v for k, v in (CLOCK | {"latitude": 10.0, "longitude": 20.0}).items()}


def made(category, descriptors, values, keys=None, **options):
    alone = options.get("subsets", 1) == 1 or options.get("compressed")
    data = message(category, descriptors, (HEADING if alone else {}) | values, **options)
    Path("made.bufr").write_bytes(data)
    return read("made.bufr", **(keys or {}))


def check(contents, kind, **wanted):
    rows = contents.table.kind == kind.encode()
    columns = vars(contents.table) | {"qc": contents.qc, "platform": contents.platform}
    columns |= contents.extras | {"time": contents.table.time - MIDNIGHT_S}
    for name, values in wanted.items():
        assert columns[name][rows].shape == np.shape(values), name
        assert_allclose(columns[name][rows], values, rtol=1e-5, atol=1e-9, err_msg=name)


def test_compressed_winds_without_a_time():
    values = {"latitude": [1, 2], "longitude": [3, 3], "pressure": [25000, 30000]}
    values |= {"windDirection": [270, 180], "windSpeed": [10, 4]}
    data = message(4, [5001, 6001, 7004, 11001, 11002], values, 2, compressed=True)
    Path("air.bin").write_bytes(b"IUAX01 EGRR\r\n" + data)
    table = convert("air.bin", "variable=u,v", "types=windEastward,windNorthward", "error_std=2.5")
    assert_allclose(
        table[["value", "lat", "pressure", "error_std"]],
        [[10, 1, 25000, 2.5], [0, 1, 25000, 2.5], [0, 2, 30000, 2.5], [4, 2, 30000, 2.5]],
    )


def test_calm_variable_and_north():
    values = {"windDirection": [0, 0, 360, None, None], "windSpeed": [0, 2, 3, 0, 4]}
    found = made(0, [*WHEN_WHERE, 11001, 11002], values, subsets=5, compressed=True)
    check(found, "windSpeed", value=[0, 2, 3, 0, 4])
    check(found, "windNorthward", value=[0, -3, 0])
    check(found, "windDirection", value=[0, 360])


def test_synop():
    values = {
        "heightOfStationGroundAboveMeanSeaLevel": 1500.0,
        "heightOfBarometerAboveMeanSeaLevel": 1507.0,
        "nonCoordinatePressure": 84500,
        "pressure": 85000,
        "nonCoordinateGeopotentialHeight": 1460,
        "airTemperature": 270.0,
        "totalSnowDepth": 0.3,
        "#4#timePeriod": -6,
        "#5#timePeriod": -1,
        "totalPrecipitationOrTotalWaterEquivalent": [2.5, -0.1],
    }
    asked = {"variable": "snow", "types": "totalSnowDepth"}
    found = made(0, [307080], values, asked, delayed=[2, 0])
    check(found, "nonCoordinatePressure", elevation=[1507], pressure=[nan], height=[nan])
    check(found, "airTemperature", elevation=[1500], pressure=[nan], time=[0], x=[20], y=[10])
    check(found, "nonCoordinateGeopotentialHeight", value=[1460], pressure=[85000])
    check(found, "totalSnowDepth", value=[0.3], platform=[Platform.LAND_STATION])
    check(found, "totalPrecipitationPast1Hour", value=[0])
    assert found.meanings[b"totalPrecipitationPast6Hours"].period_s == 21600
    assert found.units[b"totalSnowDepth"] == "m"


def test_rain_by_its_period_and_by_its_former_name():
    values = {"timePeriod": [-10, None, -1440], "totalPrecipitationPast24Hours": 9.0}
    values["totalPrecipitationOrTotalWaterEquivalent"] = [1, 2, 9]
    found = made(0, [*WHEN_WHERE, 13023, 102000, 31001, 4025, 13011], values, delayed=[3])
    check(found, "totalPrecipitationPast10Minutes", value=[1])
    check(found, "totalPrecipitationPast24Hours", value=[9])
    check(found, "totalPrecipitationOrTotalWaterEquivalent", value=[2])
    assert not found.meanings[b"totalPrecipitationOrTotalWaterEquivalent"].standard_name
    made(0, [*WHEN_WHERE, 13021], {"totalPrecipitationPast6Hours": 4.0})
    table = convert("made.bufr", "variable=rain", "types=totalPrecipitationOrTotalWaterEquivalent")
    assert table.value.tolist() == [4]


@pytest.mark.parametrize("series", [[101000, 31001, 13011], [101003, 13011]])
def test_a_series_of_amounts_has_its_times(series):
    values = {"timeIncrement": [-3, 1], "timePeriod": -1}
    values["totalPrecipitationOrTotalWaterEquivalent"] = [1, 2, 3]
    found = made(0, [*WHEN_WHERE, 4015, 4025, 4065, *series], values, delayed=[3])
    check(found, "totalPrecipitationPast1Minute", value=[1, 2, 3], time=[-120, -60, 0])


@pytest.mark.parametrize("series", [[102000, 31001, 4004, 12101], [4015, 101002, 12101]])
def test_a_series_of_temperatures_is_not_half_read(series):
    found = made(0, [*WHEN_WHERE, *series], {"airTemperature": [280, 281]}, delayed=[2])
    assert not len(found.table) and "does not know" in next(iter(found.left_out))


def test_the_screen_is_chosen_among_sensors_in_subsets_that_differ():
    values = {"heightOfSensorAboveLocalGroundOrDeckOfMarinePlatform": [0.05, 2, 20, 0.05, 1.5]}
    values |= {"airTemperature": [270, 271, 272, 273, 274], "latitude": [1, 2, 3, 4]}
    values["stationOrSiteName"] = ["a", "b", "c", "d"]
    descriptors = [1015, *WHEN_WHERE, 102000, 31001, 7032, 12101]
    found = made(0, descriptors, values, subsets=4, delayed=[3, 0, 1, 1])
    check(found, "airTemperature", value=[271, 274], y=[1, 4])
    assert found.table.station.tolist() == [b"a", b"d"]


def test_a_replication_of_very_many_descriptors():
    values = {"latitude": [1, 2, 3], "airTemperature": [280, 281, 282]}
    descriptors = [301021, 103000, 31001, 101070, 20003, 12101]
    found = made(0, descriptors, values, subsets=3, delayed=[2, 0, 1])
    check(found, "airTemperature", value=[280, 282], y=[1, 3])


def test_statistics_and_impossible_dates():
    found = made(0, [*WHEN_WHERE, 8023, 12101], {"firstOrderStatistics": 10, "airTemperature": 1.0})
    assert not len(found.table)
    found = made(0, [*WHEN_WHERE, 12101], {"month": 2, "day": 30, "airTemperature": 280.0})
    check(found, "airTemperature", time=[nan])


def test_metar_in_celsius_and_knots_without_its_forecast():
    descriptors = [1063, *WHEN_WHERE, 11001, 11083, 11084, 12023, 10052, 8016, 11002]
    values = {"icaoLocationIndicator": "EGLL", "windDirection": 270, "temperature": 5}
    values |= {"#2#windSpeed": 10, "#3#windSpeed": 30.0, "altimeterSettingQnh": 101300}
    found = made(0, descriptors, values)
    check(found, "airTemperature", value=[278.15])
    check(found, "windEastward", value=[5.14444])
    assert not found.meanings[b"altimeterSettingQnh"].standard_name
    assert set(found.table.station) == {b"EGLL"}


def test_a_drifter_has_its_own_time_and_a_profile():
    values = {"#1#timeSignificance": 26, "#2#timeSignificance": 25, "qualityOfBuoyLocation": 2}
    values |= {f"#2#{key}": value for key, value in (CLOCK | {"hour": 3}).items()}
    values |= {"oceanographicWaterTemperature": [290, 289, 288], "depthBelowWaterSurface": [5, 50]}
    values |= {"salinity": [35, None], "marineObservingPlatformIdentifier": 4400777}
    found = made(1, [315009], values, short=[1, 0, 0, 0], delayed=[2])
    check(found, "seaSurfaceTemperature", value=[290], height=[nan], time=[10800], qc=[75])
    check(found, "seaSurfaceTemperature", platform=[Platform.BUOY])
    check(found, "oceanographicWaterTemperature", value=[289, 288], height=[-5, -50], qc=[75, 75])
    check(found, "salinity", value=[35], time=[10800], platform=[Platform.OCEAN_PROFILE])
    assert set(found.table.station) == {b"4400777"}


def test_a_ship_has_a_sea_temperature():
    values = {"oceanographicWaterTemperature": 290.0, "#1#depthBelowWaterSurface": 3.0}
    found = made(1, [308009], values, delayed=[0])
    check(found, "seaSurfaceTemperature", value=[290], height=[nan], platform=[Platform.SHIP])


def test_a_float_has_flags_for_its_pressures_and_values():
    values = {"waterPressure": [1e5, 2e6], "oceanographicWaterTemperature": [290, 280]}
    values |= {"salinity": [35, 36], "globalGtsppQualityFlag": [1, 1, 2, 4, 3, 1, 1]}
    found = made(31, [315003], values, extended=[2])
    check(found, "oceanographicWaterTemperature", pressure=[1e5, 2e6], qc=[25, 75])
    check(found, "salinity", value=[35, 36], qc=[100, 75])


@pytest.mark.parametrize("sequence", [309052, 309053, 309056, 309057])
def test_sondes_and_dropsondes_across_the_date_line(sequence):
    values = {"#1#longitude": 179.9, "timePeriod": [0, 60, 90], "pressure": [90000, None, None]}
    values |= {"longitudeDisplacement": [None, 0.3, 0], "airTemperature": [280, 270, 260]}
    values |= {"nonCoordinateGeopotentialHeight": [1000, 2000, None], "#1#height": 7}
    found = made(2, [sequence], values, extended=[3], delayed=[0])
    check(found, "airTemperature", x=[179.9, -179.8], time=[0, 60], height=[1000, 2000])
    check(found, "nonCoordinateGeopotentialHeight", value=[1000], platform=[Platform.SONDE])
    assert found.left_out == {"values of levels that have no vertical position": 1}


def test_compressed_pilots_by_height():
    values = {"#1#geopotentialHeight": [500, 600], "#2#geopotentialHeight": [900, 950]}
    values |= {"#1#windSpeed": [1, 2], "#2#windSpeed": [3, 4], "#1#latitude": [5, 6]}
    found = made(2, [309051], values, subsets=2, compressed=True, extended=[2], delayed=[0])
    check(found, "windSpeed", value=[1, 3, 2, 4], height=[500, 900, 600, 950], y=[5, 5, 6, 6])


def test_a_profiler_is_dated_by_the_end_of_its_period():
    values = {f"#2#{key}": value for key, value in (CLOCK | {"minute": 30}).items()}
    values |= {"height": [500, 800], "u": [1, 2], "v": [3, 4], "qualityInformation": [0, 1, 1, 0]}
    found = made(2, [309021], values, delayed=[2])
    check(found, "windNorthward", value=[3, 4], time=[1800] * 2, y=[10, 10], qc=[0, 75])


def test_flight_levels_are_pressures_and_turns_spoil_winds():
    values = {"flightLevel": [0, 11000, 15000], "aircraftRollAngleQuality": [0, 1, 0]}
    values |= {"windSpeed": [5, 6, 7], "airTemperature": [288, 217, 217], "latitude": [1, 2, 3, 4]}
    found = made(4, [311009], values | {"longitude": [0] * 4}, delayed=[3])
    # The pressures are from ICAO's table.
    check(found, "windSpeed", pressure=[101325, 22632.1, 12044.6], qc=[0, 100, 0], y=[2, 3, 4])
    check(found, "airTemperature", height=[nan] * 3, qc=[nan] * 3)


def test_amdar_has_associated_fields_and_a_moisture_quality():
    values = {"#1#flightLevel": 1000, "#1#airTemperature": 280.0, "#1#windSpeed": 3.0}
    values |= {"#1#airTemperature->associatedField": 1, "#1#windSpeed->associatedField": 0}
    values |= {"#1#year->associatedField->associatedFieldSignificance": 8}
    values |= {"mixingRatio": 0.004, "moistureQuality": 3, "#2#airTemperature": 250.0}
    found = made(4, [311010], values, short=[1, 0, 0, 0, 0, 0], delayed=[0, 1])
    check(found, "airTemperature", value=[280], qc=[75])
    check(found, "windSpeed", qc=[0])
    check(found, "mixingRatio", qc=[75])


def test_a_bitmap_gives_confidence_to_the_values_that_it_marks():
    descriptors = [*WHEN_WHERE, 12101, 12103, 10004, 222000, 101003, 31031, 101002, 33007]
    values = {"airTemperature": 280.0, "dewpointTemperature": 270.0, "nonCoordinatePressure": 1e5}
    values |= {"airTemperature->percentConfidence": 70}
    values |= {"nonCoordinatePressure->percentConfidence": 10}
    assert_allclose(made(0, descriptors, values, bitmap=[0, 1, 0]).qc, [30, nan, 90])


@pytest.mark.parametrize(("value", "qc"), [(380.0, 100), (280.0, nan)])
def test_a_value_with_another_as_its_substitute_is_bad(value, qc):
    descriptors = [*WHEN_WHERE, 12101, 12103, 223000, 101002, 31031, 223255]
    values = {"#1#airTemperature": value, "dewpointTemperature": 270.0}
    values["#1#airTemperature->substitutedValue"] = 280.0
    assert_allclose(made(0, descriptors, values, bitmap=[0, 1]).qc, [qc, nan])


def test_a_satellite_wind_shares_a_doubt_about_its_position():
    descriptors = [*WHEN_WHERE, 7004, 11001, 11002, 222000, 101005, 31031, 101002, 33007]
    values = {"pressure": 30000, "windDirection": 90, "windSpeed": 8.0}
    values |= {"latitude->percentConfidence": 10, "windSpeed->percentConfidence": 90}
    check(made(5, descriptors, values, bitmap=[0, 1, 1, 1, 0]), "windEastward", qc=[90])


def test_the_newer_satellite_winds_prefer_a_confidence_without_forecast():
    values = {"#1#pressure": 30000, "#1#windDirection": 90, "#1#windSpeed": 8.0}
    values |= {"standardGeneratingApplication": [6, 5, 7, None], "#1#airTemperature": 230.0}
    values["percentConfidence"] = [90, 40, 99, None]
    found = made(5, [310077], values, delayed=[0, 0, 0, 0])
    check(found, "windEastward", value=[-8], qc=[60], pressure=[30000])
    check(found, "airTemperature", value=[])


@pytest.mark.parametrize(("bits", "qc"), [(0, [0, 0]), (1024, [0, 100]), (32768, [100, 100])])
def test_occultation(bits, qc):
    values = {"earthLocalRadiusOfCurvature": 6370000.0, "geoidUndulation": 30.0}
    values |= {"meanFrequency": [1.5e9, 1.2e9, 0, 0], "radioOccultationDataQualityFlags": bits}
    values |= {"impactParameter": [6375000] * 3 + [6378000], "#3#latitude": 11.0}
    values |= {
        "bendingAngle": [0.03, None, 0.04, None, 0.02, 0.001, 0.01, None],
        "#3#longitude": 21.0,
    }
    values |= {"height": 4000, "atmosphericRefractivity": [190, 2], "#1#airTemperature": 250.0}
    found = made(3, [310026], values, extended=[2, 1, 1], delayed=[3, 1])
    check(found, "bendingAngle", value=[0.02, 0.01], height=[4970, 7970], y=[10, 11])
    check(found, "bendingAngle", impact_parameter=[6375000, 6378000], qc=[qc[0]] * 2)
    check(found, "atmosphericRefractivity", value=[190], height=[4000], qc=qc[1:])
    assert len(found.table) == 3


@pytest.mark.parametrize(("category", "sequence"), [(0, 307073), (0, 307056), (2, 309070)])
def test_means_and_forecasts_are_not_observations(category, sequence):
    found = made(category, [sequence], {})
    assert not len(found.table) and "does not know" in next(iter(found.left_out))
