"""The default errors against their sources' numbers, and the manual against the data file."""

import tomllib
from itertools import product

import numpy as np
import pytest

from letkf.observations.default_errors import default_error
from letkf.observations.platforms import Platform
from letkf.quantities.table import QUANTITIES
from tests.support.runs import ROOT

DATA = tomllib.loads((ROOT / "letkf/observations/default_errors.toml").read_text("utf-8"))
PAIRS = [pair for e in DATA["errors"] for pair in product(e["platforms"], e["quantities"])]
LEVEL_UNITS = {"hpa": "hPa", "height_m": "m", "depth_m": "m deep"}
NAN = np.nan


def error(label, quantity, value=1.0, hpa=NAN, height_m=NAN):
    columns = np.broadcast_arrays(np.atleast_1d(value), np.multiply(hpa, 100.0), height_m)
    return default_error(Platform[label.upper()], quantity).error_std(*columns)


# With levels that the data file leaves out.
@pytest.mark.parametrize(
    ("label", "quantity", "by_hpa"),
    [
        ("sonde", "air_temperature", {1100: 1.2, 900: 0.9, 500: 0.8, 250: 1.2, 20: 1.25, 1: 1.5}),
        ("aircraft", "air_temperature", {1000: 1.4706, 950: 1.3529, 850: 1.1176, 200: 1}),
        ("profiler", "virtual_temperature", {950: 2.3022, 700: 2.0092, 550: 1.6511, 300: 1.9016}),
        ("sonde", "eastward_wind", {1000: 1.4, 600: 1.9, 550: 2, 350: 2.8, 300: 3, 10: 2.1}),
        ("satellite_wind", "wind_speed", {900: 3.8, 650: 3.9, 450: 5, 350: 6.3, 300: 6.6, 100: 7}),
        ("sonde", "geopotential_height", {1000: 7, 500: 12.1, 100: 39.4, 10: 59.3}),
    ],
)
def test_profiles_in_pressure_follow_their_sources(label, quantity, by_hpa):
    assert error(label, quantity, hpa=list(by_hpa)) == pytest.approx(list(by_hpa.values()), 0.02)


def test_refractivity_is_a_share_by_height():
    percent = {0: 2.43, 3340: 2.08, 4830: 1.53, 6150: 1.18, 7820: 0.9, 9950: 0.57, 12390: 0.33}
    found = error("radio_occultation", "refractivity", 200.0, height_m=list(percent))
    assert found / 2 == pytest.approx(list(percent.values()), 0.06)
    assert error("radio_occultation", "refractivity", 4.0, height_m=3e4) == pytest.approx(0.0192)


@pytest.mark.parametrize(
    ("quantity", "expected"),
    [
        ("sea_water_potential_temperature", [0.439, 0.4151, 0.3196, 0.1598, 0.1022]),
        ("sea_water_salinity", [0.1455, 0.136, 0.0981, 0.0424, 0.0306]),
    ],
)
def test_the_sea_by_depth_or_by_the_waters_pressure(quantity, expected):
    depth_m = np.array([0, 100, 200, 500, 1500])
    assert error("ocean_profile", quantity, height_m=-depth_m) == pytest.approx(expected, 0.005)
    assert error("ocean_profile", quantity, hpa=100.7 * depth_m) == pytest.approx(expected, 0.005)


@pytest.mark.parametrize(
    ("label", "quantity", "expected"),
    [
        ("land_station", "air_temperature", 2.5),
        ("land_station", "northward_wind", 3.5),
        ("land_station", "relative_humidity", 0.2),
        ("land_station", "surface_air_pressure", 110),
        ("land_station", "atmosphere_water_vapor_content", 2),
        ("ship", "air_pressure_at_sea_level", 130),
        ("ship", "sea_surface_temperature", 1),
        ("buoy", "sea_surface_temperature", 0.5),
        ("buoy", "sea_water_temperature", 0.439),
        ("satellite_sst", "sea_surface_temperature", 0.3),
        ("scatterometer", "wind_speed", 2.5),
        ("sonde", "air_temperature", 1.2),
        ("radar", "equivalent_reflectivity_factor", 5),
        ("radar", "radial_velocity_of_scatterers_away_from_instrument", 3),
    ],
)
def test_rows_without_a_level(label, quantity, expected):
    assert error(label, quantity) == pytest.approx(expected)


def test_interpolation_is_in_the_logarithm_of_pressure():
    assert error("sonde", "air_temperature", hpa=np.sqrt(20 * 10)) == pytest.approx(1.375)


def test_the_standard_atmosphere_stands_in_for_a_missing_coordinate_only():
    # It has 500 hPa at 5574 m.
    heights = error("sonde", "geopotential_height", hpa=[NAN, 0, 100], height_m=5574)
    assert heights == pytest.approx([12.1, 12.1, 39.4], 1e-3)
    shares = error("radio_occultation", "refractivity", hpa=[500, NAN, 9], height_m=[NAN, 5574, 0])
    assert shares == pytest.approx([shares[1], shares[1], 0.0243], 1e-3)


@pytest.mark.parametrize(
    "quantity",
    ["relative_humidity", "specific_humidity", "humidity_mixing_ratio", "dew_point_temperature"],
)
def test_humidity_has_no_error_above_300_hpa(quantity):
    found = error("sonde", quantity, hpa=[300, 299, NAN, NAN], height_m=[NAN, NAN, 9000, 9300])
    assert np.isnan(found).tolist() == [False, True, False, True]


def test_dry_air_keeps_a_fifth_of_standard_saturation():
    saturated = 0.622 * 113.1 / 50_000  # at 500 hPa and -21.2 °C
    found = error("sonde", "specific_humidity", [0, 1e-4, 4e-3], hpa=500)
    assert found == pytest.approx([saturated / 5, saturated / 5, 8e-4], 0.01)


def test_a_dew_points_error_is_that_of_the_relative_humidity():
    kelvin_per_ln_e = 461.5 * 273.15**2 / 2.501e6  # Clausius and Clapeyron
    assert error("ship", "dew_point_temperature") == pytest.approx(
        kelvin_per_ln_e * 0.2 / 0.7, 0.02
    )


@pytest.mark.parametrize("label", ["sonde", "land_station"])
def test_geopotential_is_height_times_gravity(label):
    hpa = np.geomspace(1100, 5, 60)
    height = error(label, "geopotential_height", hpa=hpa)
    assert error(label, "geopotential", hpa=hpa) == pytest.approx(9.80665 * height, 0.003)


def test_no_default_is_guessed():
    assert default_error(Platform.UNKNOWN, "air_temperature") is None
    assert default_error(Platform.AIRCRAFT, "geopotential_height") is None
    assert default_error(Platform.SONDE, "") is None


def test_rows_are_independent_and_errors_positive():
    hpa, height_m = np.array(list(product([NAN, -1, 0, 5, 640, 1e5], [NAN, -300, 0, 4e3, 1e6]))).T
    for pair in PAIRS:
        together = error(*pair, hpa=hpa, height_m=height_m)
        alone = [error(*pair, hpa=p, height_m=z)[0] for p, z in zip(hpa, height_m, strict=True)]
        np.testing.assert_array_equal(together, alone)
        assert together[0] > 0 and not (together <= 0).any()
        assert error(*pair, value=[]).shape == (0,)


def test_every_entry_is_whole_and_has_a_source():
    assert len(set(PAIRS)) == len(PAIRS)
    assert {label for label, _ in PAIRS} == {platform.label for platform in Platform if platform}
    assert {quantity for _, quantity in PAIRS} <= set(QUANTITIES)
    assert {entry["source"] for entry in DATA["errors"]} == set(DATA["sources"])
    assert all(source["short"] and source["full"] for source in DATA["sources"].values())
    keys = {"platforms", "quantities", "std", "share", "top_hpa", "source", "note", *LEVEL_UNITS}
    for entry in DATA["errors"]:
        assert set(entry) <= keys
        for key in set(entry) & set(LEVEL_UNITS):
            assert entry[key] == sorted(set(entry[key]), reverse=key == "hpa")


def manual_numbers(entry, key):
    scale, unit = (100, " %") if key == "share" else (1, "")
    texts = [
        np.format_float_positional(scale * number, 6, trim="-") + unit
        for number in np.atleast_1d(entry[key]).astype(float)
    ]
    if len(texts) == 1:
        return texts[0]
    (coordinate,) = set(entry) & set(LEVEL_UNITS)
    levels = [f"{entry[coordinate][0]} {LEVEL_UNITS[coordinate]}", *entry[coordinate][1:]]
    return ", ".join(f"{text} at {level}" for text, level in zip(texts, levels, strict=True))


def manual_rows():
    for entry in DATA["errors"]:
        (units,) = {QUANTITIES[name].units for name in entry["quantities"]}
        numbers = [manual_numbers(entry, key) for key in ("std", "share") if key in entry]
        top = f"; none above {entry['top_hpa']} hPa" if "top_hpa" in entry else ""
        cells = [
            *(", ".join(f"`{name}`" for name in entry[key]) for key in ("quantities", "platforms")),
            units,
            "; at least ".join(numbers) + " of the value" * ("share" in entry) + top,
            f"`{entry['source']}`. {entry.get('note', '')}".strip(),
        ]
        yield f"| {' | '.join(cells)} |"
    for key, source in DATA["sources"].items():
        yield f"| `{key}` | {source['short']} | {source['full']} |"


def test_the_manual_has_the_data_files_numbers_and_sources():
    lines = (ROOT / "docs/observation-errors.md").read_text("utf-8").splitlines()
    assert [line for line in lines if line.startswith("| `")] == list(manual_rows())
