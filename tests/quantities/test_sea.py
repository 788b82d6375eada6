"""Sea water against the check values of TEOS-10."""

from pathlib import Path

import gsw
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from letkf.quantities import sea
from tests.support.rules import applied, derived


@pytest.fixture(scope="module")
def casts():
    path = Path(gsw.__file__).parent / "tests/gsw_cv_v3_0.npz"
    if not path.exists():
        pytest.skip("this gsw comes without its check values")
    with np.load(path) as check:
        return {
            "sea_water_temperature": check["t_chck_cast"] + 273.15,
            "sea_water_potential_temperature": check["pt0_from_t"] + 273.15,
            "sea_water_conservative_temperature": check["CT_from_t"] + 273.15,
            "sea_water_practical_salinity": check["SP_chck_cast"],
            "sea_water_absolute_salinity": check["SA_from_SP"],
            "sea_water_pressure": check["p_chck_cast"],
            "depth": -check["z_from_p"],
            "longitude": check["long_chck_cast"],
            "latitude": check["lat_chck_cast"],
        }


@pytest.mark.parametrize(
    "rule", [r for r in sea.RULES if not r.needs_column], ids=lambda r: f"{r.gives}-{r.inputs[0]}"
)
def test_a_rule_gives_the_check_values(casts, rule):
    wet = np.isfinite(casts["sea_water_temperature"])
    assert_allclose(applied(rule, casts)[wet], casts[rule.gives][wet], atol=1e-8, rtol=0)


@pytest.mark.parametrize(("longitude", "latitude"), [(0, -89), (90, 45), (np.nan, np.nan)])
def test_beyond_the_atlas_salt_has_the_reference_composition(longitude, latitude):
    place = {"sea_water_pressure": 10, "longitude": longitude, "latitude": latitude}
    found = derived(
        "sea_water_absolute_salinity", sea_water_practical_salinity=[35, np.nan], **place
    )
    assert_allclose(found, [35.16504, np.nan])
    found = derived("sea_water_practical_salinity", sea_water_absolute_salinity=35.16504, **place)
    assert found == pytest.approx(35)


def test_a_plane_has_the_gravity_of_middle_latitudes():
    found = derived("sea_water_pressure", depth=[1000, np.nan], latitude=np.nan)
    assert_array_equal(found, [gsw.p_from_z(-1000, 45), np.nan])


def test_salinity_just_below_zero_is_fresh_water():
    found = derived(
        "sea_water_conservative_temperature",
        sea_water_potential_temperature=283.15,
        sea_water_absolute_salinity=-0.01,
    )
    assert found == pytest.approx(gsw.CT_from_pt(0, 10) + 273.15)


def test_the_surface_is_the_top_wet_level():
    salinity = np.array([[31, 34, np.nan, np.nan], [32, 35, 36, np.nan], [np.nan, 37, 38, np.nan]])
    depth = np.array([[1, 9, 0, 1], [5, 5, 5, 5], [9, 1, 9, 9]])
    found = derived("sea_surface_salinity", sea_water_practical_salinity=salinity, depth=depth)
    assert_array_equal(found, [31, 37, 36, np.nan])
