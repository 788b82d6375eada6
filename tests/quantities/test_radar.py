"""Radar echoes against integrals over the particles' sizes, and against wrf-python."""

import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.rules import derived

RAIN, SNOW, GRAUPEL = (f"mass_fraction_of_{kind}_in_air" for kind in ("rain", "snow", "graupel"))
REFLECTIVITY = "equivalent_reflectivity_factor"
RADIAL = "radial_velocity_of_scatterers_away_from_instrument"
# Density, intercept, dielectric ratio, and the factor and exponent of the fall speed.
KINDS = {
    RAIN: (1000, 8e6, 1, 842, 0.8),
    SNOW: (100, 2e7, 0.224, 11.72, 0.41),
    GRAUPEL: (400, 4e6, 0.224, 19.3, 0.37),
}


@pytest.mark.parametrize(
    "fractions", [(1e-3, 0, 0), (0, 2e-3, 0), (0, 0, 3e-3), (1e-4, 1e-3, 5e-4)]
)
def test_echo_and_fall_speed_are_moments_of_the_sizes(fractions):
    diameter, air = np.linspace(0, 0.05, 20_001), 0.8
    echo = flux = 0
    for fraction, kind in zip(fractions, KINDS.values(), strict=True):
        density, intercept, dielectric, factor, exponent = kind
        if fraction:
            slope = (np.pi * density * intercept / (air * fraction)) ** 0.25
            number = intercept * np.exp(-slope * diameter)
            melted_mm = 1000 * diameter * (density / 1000) ** (1 / 3)
            each = dielectric * number * melted_mm**6
            echo += np.trapezoid(each, diameter)
            flux += np.trapezoid(each * factor * diameter**exponent, diameter)
    given = dict(zip(KINDS, fractions, strict=True)) | {"air_density": air}
    assert derived(REFLECTIVITY, **given) == pytest.approx(10 * np.log10(echo))
    fall = derived("fall_speed_of_scatterers", **given)
    assert fall == pytest.approx(flux / echo * np.sqrt(1.2 / air))


def test_clear_air_has_the_least_echo_and_nothing_falls():
    given = {RAIN: [0, -1e-6, np.nan], SNOW: 0, "air_density": 1}
    assert_allclose(derived(REFLECTIVITY, **given), [-30, -30, np.nan])
    assert_allclose(derived("fall_speed_of_scatterers", **given), [0, 0, np.nan])


def test_without_a_variable_for_snow_freezing_rain_is_snow():
    found = derived(REFLECTIVITY, air_density=1, air_temperature=[280, 270], **{RAIN: 1e-3})
    apart = derived(REFLECTIVITY, air_density=1, **{RAIN: [1e-3, 0], SNOW: [0, 1e-3]})
    assert_allclose(found, apart)


def test_reflectivity_of_a_hurricane_is_wrf_pythons(shared_data):
    with netCDF4.Dataset(shared_data / "models/wrf/ci_test_file.nc") as file:
        state = {name: file[name][0].astype(float) for name in ("T", "P", "PB", "QVAPOR", "QRAIN")}
    with netCDF4.Dataset(shared_data / "models/wrf/ci_result_file.nc") as file:
        expected = file["dbz"][:]
    known = {
        "air_potential_temperature": state["T"] + 300,
        "air_pressure": state["P"] + state["PB"],
        "humidity_mixing_ratio": state["QVAPOR"],
        RAIN: state["QRAIN"],
    }
    for name in ("air_temperature", "specific_humidity", "virtual_temperature", "air_density"):
        known[name] = derived(name, **known)
    assert_allclose(derived(REFLECTIVITY, **known), expected, atol=0.01)


def test_radial_velocity_is_the_scatterers_along_the_beam():
    beams = {"beam_azimuth": [0, 90, 180, 45, 270], "beam_elevation": [0, 0, 0, 90, 30]}
    wind = {"eastward_wind": 3, "northward_wind": 4} | beams
    slanting = -3 * np.sqrt(3) / 2
    assert_allclose(derived(RADIAL, **wind), [4, 3, -4, 0, slanting], atol=1e-14)
    found = derived(RADIAL, upward_air_velocity=1, fall_speed_of_scatterers=7, **wind)
    assert_allclose(found, [4, 3, -4, -6, slanting - 3])
