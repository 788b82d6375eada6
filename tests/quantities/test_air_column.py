"""Sums over a column of air, against closed forms and a real model's heights."""

import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.rules import derived

G, R, LAPSE = 9.80665, 287.05, 0.0065
WATER = "atmosphere_mass_content_of_water_vapor"
LEVELS = np.array([1000.0, 925, 850, 775, 700, 600, 500, 400, 300]) * 100


def standard_height(pressure):
    return 288.15 / LAPSE * (1 - (pressure / 101325) ** (R * LAPSE / G))


def standard_temperature(pressure):
    return 288.15 - LAPSE * standard_height(pressure)


def ground(pressure):
    height = standard_height(pressure)
    return {
        "surface_air_pressure": pressure,
        "surface_altitude": height,
        "surface_geopotential": G * height,
    }


@pytest.mark.parametrize("surface", [101325.0, 90000.0, 85000.0])
@pytest.mark.parametrize("masked", [False, True])
def test_the_standard_atmosphere_from_levels_that_may_lie_under_ground(surface, masked):
    mask = np.where(masked & (surface < LEVELS), np.nan, 1)
    given = ground(surface) | {"virtual_temperature": mask * standard_temperature(LEVELS)}
    height = standard_height(LEVELS)
    # A trapezium under exp(x) that is h wide errs by the share h²/12.
    error_m = height[-1] * (R * LAPSE / G * np.diff(np.log(LEVELS)).min()) ** 2 / 12
    assert_allclose(derived("altitude", air_pressure=LEVELS, **given), mask * height, atol=error_m)
    found = derived("air_pressure", altitude=height, **given)
    assert_allclose(standard_height(found), mask * height, atol=error_m)


def test_an_isothermal_column_is_exact():
    given = {"virtual_temperature": np.full(9, 250), "surface_air_pressure": 9e4}
    height = 700 + R * 250 / G * np.log(9e4 / LEVELS)
    found = derived("altitude", air_pressure=LEVELS, surface_geopotential=700 * G, **given)
    assert_allclose(found, height, rtol=1e-12)
    found = derived("air_pressure", altitude=height, surface_altitude=700, **given)
    assert_allclose(found, LEVELS, rtol=1e-12)


def test_a_level_between_interfaces_is_at_the_mean_height_of_its_mass():
    interfaces = np.array([0, 1e4, 4e4, 8e4, 1e5])
    above, below = interfaces[1:-1], interfaces[2:]
    mean_log = (below * np.log(below) - above * np.log(above)) / (below - above) - 1
    expected = 50 + R * 250 / G * (np.log(1e5) - np.append(np.log(5e3), mean_log))
    found = derived(
        "altitude",
        virtual_temperature=[250] * 4,
        air_pressure_at_interfaces=interfaces,
        surface_geopotential=50 * G,
    )
    assert_allclose(found, expected, rtol=1e-12)


def test_heights_of_the_ifs(shared_data):
    eccodes = pytest.importorskip("eccodes")
    fields = {}
    with (shared_data / "models/ifs/forecast_ml.grib").open("rb") as file:
        while (message := eccodes.codes_grib_new_from_file(file)) is not None:
            if not fields:
                lon, lat, coefficients = (
                    eccodes.codes_get_array(message, key)
                    for key in ("longitudes", "latitudes", "pv")
                )
            name, level = (eccodes.codes_get(message, key) for key in ("shortName", "level"))
            fields.setdefault(name, {})[level] = eccodes.codes_get_values(message)
            eccodes.codes_release(message)
    with (shared_data / "models/right_values.csv").open() as file:
        rows = [r for r in csv.DictReader(file) if r["file"].startswith("ifs") and r["height"]]
    assert rows
    for row in rows:
        at = np.hypot((lon - float(row["lon"]) + 180) % 360 - 180, lat - float(row["lat"])).argmin()
        column = {name: [by[k][at] for k in sorted(by)] for name, by in fields.items()}
        surface = np.exp(column["lnsp"][0])
        virtual = derived(
            "virtual_temperature", air_temperature=column["t"], specific_humidity=column["q"]
        )
        heights = derived(
            "altitude",
            virtual_temperature=virtual,
            air_pressure_at_interfaces=[1, surface] @ coefficients.reshape(2, -1),
            surface_geopotential=column["z"],
            surface_air_pressure=surface,
        )
        level = abs(np.array(column["t"]) - float(row["value"])).argmin()
        # The IFS's gas constant is 287.06.
        assert heights[level] == pytest.approx(float(row["height"]), rel=5e-5)


@pytest.mark.parametrize("surface", [103000.0, 101325.0, 95000.0, 80000.0])
def test_the_standard_atmosphere_is_reduced_to_its_sea_level_pressure(surface):
    pressure = surface * np.array([1.05, 0.995, 0.9, 0.5])
    temperature = standard_temperature(pressure) + np.array([40, 0, 9, 9])
    found = derived(
        "air_pressure_at_mean_sea_level",
        air_temperature=temperature,
        air_pressure=pressure,
        **ground(surface),
    )
    assert found == pytest.approx(101325, abs=1)


@pytest.mark.parametrize(
    ("measured", "at_ground", "at_sea_level"),
    [(300.5, 295.5, 295.5), (288, 288, 290.5), (235, 245, 251.5)],
)
def test_the_reduction_tempers_warm_and_cold_ground(measured, at_ground, at_sea_level):
    found = derived(
        "air_pressure_at_mean_sea_level",
        air_temperature=measured,
        air_pressure=9e4,
        surface_air_pressure=9e4,
        surface_altitude=1000,
    )
    profile = np.linspace(at_ground, at_sea_level, 1001)
    assert found == pytest.approx(9e4 * np.exp(G / R * np.trapezoid(1 / profile)), abs=0.1)


def test_water_in_a_column():
    interfaces = [0, 3e4, 8e4, 1e5]
    found = derived(
        WATER, specific_humidity=[0, 0.002, 0.01], air_pressure_at_interfaces=interfaces
    )
    assert found == pytest.approx(300 / G)
    linear = 1e-7 * (LEVELS - 3e4)
    found = derived(WATER, specific_humidity=linear, air_pressure=LEVELS, surface_air_pressure=9e4)
    assert found == pytest.approx(1e-7 * 6e4**2 / 2 / G)
    linear[:2] = np.nan
    found = derived(WATER, specific_humidity=linear, air_pressure=LEVELS, surface_air_pressure=9e4)
    assert found == pytest.approx((1e-7 * 5.5e4**2 / 2 + 0.0055 * 5e3) / G)
    assert derived(f"lwe_thickness_of_{WATER}", **{WATER: 25}) == 0.025
    assert derived(WATER, **{f"lwe_thickness_of_{WATER}": 0.025}) == 25
    assert derived("surface_air_pressure", air_pressure_at_interfaces=interfaces) == 1e5


@pytest.mark.parametrize(
    ("gives", "pressure", "between"),
    [
        *((name, [2e4, 5e4], {}) for name in ("altitude", "air_pressure", WATER)),
        ("air_pressure_at_mean_sea_level", [2e4, 5e4], {}),
        (WATER, [5e4, 9.9e4], {}),
        ("altitude", [2e4, 9e4], {"air_pressure_at_interfaces": [0, 4e4, 9.9e4]}),
        (WATER, [2e4, 9e4], {"air_pressure_at_interfaces": [0, 4e4, 9.9e4]}),
        (WATER, [5e4, 9e4], {"air_pressure_at_interfaces": [4e4, 6e4, 1e5]}),
    ],
)
def test_part_of_a_column_gives_nothing(gives, pressure, between):
    given = dict.fromkeys(("virtual_temperature", "air_temperature"), (250, 260)) | between
    given |= {"air_pressure": pressure, "altitude": standard_height(np.array(pressure))}
    assert np.isnan(derived(gives, specific_humidity=[1e-3] * 2, **given, **ground(1e5))).all()


def test_heights_and_geopotentials_differ_by_standard_gravity():
    for height, geopotential in (
        ("altitude", "geopotential"),
        ("surface_altitude", "surface_geopotential"),
    ):
        assert derived(geopotential, **{height: 2}) == 2 * G
        assert derived(height, **{geopotential: 2 * G}) == 2
    assert derived("geopotential_height", altitude=2) == 2
    assert derived("altitude", geopotential_height=2) == 2


@pytest.mark.parametrize("surface, is_near", [(101325.0, True), (88000.0, True), (108000.0, False)])
def test_surface_pressure_from_the_lowest_level_in_the_air(surface, is_near):
    found = derived(
        "surface_air_pressure",
        air_pressure=LEVELS,
        virtual_temperature=standard_temperature(LEVELS),
        altitude=standard_height(LEVELS),
        surface_altitude=standard_height(surface),
    )
    assert_allclose(found, surface if is_near else np.nan, rtol=1e-12)
