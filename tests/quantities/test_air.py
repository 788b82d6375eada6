"""The air's rules on one level, against MetPy."""

import metpy.calc as peer
import numpy as np
import pytest
from metpy.units import units
from numpy.testing import assert_allclose

from tests.support.rules import derived

VAPOUR = "water_vapor_partial_pressure_in_air"


@pytest.fixture(scope="module")
def air():
    pressure = np.array([101000.0, 85000, 70000, 50000]) * units.Pa
    temperature = np.array([303.0, 288, 275, 258]) * units.K
    ratio = np.array([0.02, 0.008, 0.004, 0.001]) * units("")
    vapour = peer.vapor_pressure(pressure, ratio).to("Pa")
    known = {
        "air_pressure": pressure,
        "air_temperature": temperature,
        "humidity_mixing_ratio": ratio,
        VAPOUR: vapour,
        "specific_humidity": peer.specific_humidity_from_mixing_ratio(ratio),
        "air_potential_temperature": peer.potential_temperature(pressure, temperature),
        "virtual_temperature": peer.virtual_temperature(temperature, ratio),
        "air_density": peer.density(pressure, temperature, ratio),
        "dew_point_temperature": peer.dewpoint(vapour).to("K"),
        "relative_humidity": peer.relative_humidity_from_mixing_ratio(pressure, temperature, ratio),
    }
    return {name: values.magnitude for name, values in known.items()}


# MetPy's ε differs by 6e-5, and its saturation is Ambaum's, within 0.3 % of Bolton's here.
@pytest.mark.parametrize(
    ("gives", "inputs", "tolerance"),
    [
        ("air_temperature", "air_potential_temperature air_pressure", 1e-12),
        ("air_temperature", "virtual_temperature specific_humidity", 1e-5),
        ("air_potential_temperature", "air_temperature air_pressure", 1e-12),
        ("virtual_temperature", "air_temperature specific_humidity", 1e-5),
        ("air_density", "virtual_temperature air_pressure", 1e-5),
        ("specific_humidity", "humidity_mixing_ratio", 1e-12),
        ("specific_humidity", f"{VAPOUR} air_pressure", 1e-4),
        ("humidity_mixing_ratio", "specific_humidity", 1e-12),
        (VAPOUR, "specific_humidity air_pressure", 1e-4),
        (VAPOUR, "humidity_mixing_ratio air_pressure", 1e-4),
        (VAPOUR, "dew_point_temperature", 1e-12),
        (VAPOUR, "relative_humidity air_temperature", 3e-3),
        ("relative_humidity", f"{VAPOUR} air_temperature", 3e-3),
        ("dew_point_temperature", VAPOUR, 1e-12),
    ],
)
def test_a_rule_agrees_with_metpy(air, gives, inputs, tolerance):
    found = derived(gives, **{name: air[name] for name in inputs.split()})
    assert_allclose(found, air[gives], rtol=tolerance)


def test_air_without_vapour_has_the_lowest_dew_point_and_a_mask_has_none():
    found = derived("dew_point_temperature", **{VAPOUR: [1e-3, 0, -1, np.nan]})
    lowest = peer.dewpoint(1e-3 * units.Pa).m_as("K")
    assert_allclose(found, [lowest, lowest, lowest, np.nan])


def test_refractivity():
    found = derived("refractivity", air_temperature=288, air_pressure=101300, **{VAPOUR: 1020})
    assert found == pytest.approx(77.6 / 288 * (1013 + 3.73e5 / 77.6 * 10.2 / 288))
