"""Units as people spell them, with factors from their definitions."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import letkf
from letkf.units.conversion import conversion
from tests.support import cases

OZONE = "mass_fraction_of_ozone_in_air"
SALINITY = "sea_water_salinity"


@pytest.mark.parametrize(
    ("value", "source", "wanted", "target", "quantity"),
    [
        *(
            (12, celsius, 285.15, "K", "")
            for celsius in ("degrees Celsius", "deg. C", "° C", "ºC", "℃", "degree_C", "Celsius")
        ),
        (285, "degrees Kelvin", 285, "K", ""),
        (212, "Degrees Fahrenheit", 100, "degrees Celsius", ""),
        *(
            (3, speed, 3, "m s**-1", "")
            for speed in ("m/s", "ms-1", "M/S", "m s⁻¹", "m/sec", "mps")
        ),
        (36, "km/hr", 10, "m s-1", ""),
        (3600, "kts", 1852, "m s-1", ""),
        (5, "gkg-1", 0.005, "kg/kg", ""),
        (5, "G/KG", 0.005, "1", "specific_humidity"),
        (30, "%", 0.3, "m3 m-3", ""),
        (850, "MB", 85000, "PA", ""),
        (20, "dBZ", 20, "dbz", ""),
        (2, "mm", 2, "kg m-2", "precipitation_amount"),
        (86400, "mm/day", 1, "kg m-2 s-1", ""),
        (80, "µg/m³", 80e-9, "kg m-3", ""),
        (40, "ppbv", 0.04, "ppmv", ""),
        (40, "ppbv", 40e-9 * 47.9982 / 28.9647, "kg kg-1", OZONE),
        (40, "ppb", 40e-9, "1", "mole_fraction_of_ozone_in_air"),
        *(
            (35, source, 35, target, SALINITY)
            for source, target in (("1", "1e-3"), ("g/kg", "ppt"), ("PSU", "0.001"))
        ),
        (400, "ppm", 400, "1e-6", ""),
        (2, "mm", 2, "kg m**-2", "unknown"),
        (5000, "gpm", 49033.25, "m**2 s**-2", ""),
        (20, "UG/M3", 20, "ug m-3", ""),
        (35, "psu", 0.035, "kg kg-1", ""),
    ],
)
def test_a_conversion(value, source, wanted, target, quantity):
    assert conversion(source, target, quantity)(value) == pytest.approx(wanted, rel=1e-12)


@pytest.mark.parametrize(
    ("source", "target", "quantity", "cause"),
    [
        ("ppbv", "kg kg-1", "", "molar mass"),
        ("ppbv", "1", "", "by volume or by mass"),
        ("ug/m3", "ppmv", "", "density of the air"),
        ("ug/m3", "kg kg-1", OZONE, "density of the air"),
        ("%", "kg/kg", "", "ratios of different things"),
        ("kg kg-1", "m3 m-3", "", "ratios of different things"),
        ("degrees", "1", "", "ratios of different things"),
        ("mm6 m-3", "dBZ", "", "logarithm"),
        ("Hz", "s", "", "reciprocal"),
        ("kg m-2", "m", "surface_snow_thickness", "density of water"),
        ("psu", "g/kg", "sea_water_absolute_salinity", "practical and absolute"),
        ("furlongs per blip", "K", "", "spelling"),
    ],
)
def test_what_needs_physics_that_we_lack_is_refused(source, target, quantity, cause):
    ensemble, table = cases.line()
    ensemble.a.attrs = {"units": target, "standard_name": quantity}
    with pytest.raises(letkf.InputError, match=f"a is in '{source}'.*{cause}"):
        letkf.analyze(ensemble, table.assign(units=source))


@pytest.mark.parametrize(
    "columns",
    [
        {"value": 1, "units": "m", "error (cm)": 50, "hx_1 (cm)": 10, "hx_2 (cm)": 30},
        {"value (cm)": 100, "error_variance (m2)": 0.25, "hx_1": 10, "hx_2": 30},
        {"value": 1, "error_std (1 sigma)": 0.5, "hx_1 (mm)": 100, "hx_2 (mm)": 300},
    ],
)
def test_errors_and_hx_in_units_of_their_own(columns):
    ensemble = cases.line(members=2)[0]
    ensemble.a.attrs["units"] = "m"
    (row,) = letkf.analyze(
        ensemble, pd.DataFrame([{"variable": "a", "x": 3} | columns])
    ).feedback.itertuples()
    assert_allclose([row.value, row.error_std, row.background_departure], [1, 0.5, 0.8])


def test_each_column_of_a_table_has_its_own_units():
    ensemble, table = cases.line()
    ensemble.a.attrs, ensemble.x.attrs = {"units": "degC"}, {"units": "km"}
    other = {
        "variable": "a",
        "x (m)": 1000 * table.x,
        "value (degF)": 32 + 1.8 * table.value,
        "error_std (K)": table.error_std,
    }
    keys = {"localization": {"horizontal_sigma": 2}}
    assert_allclose(
        letkf.analyze(ensemble, pd.DataFrame(other), **keys).ensemble.a,
        letkf.analyze(ensemble, table, **keys).ensemble.a,
        atol=1e-9,
    )


@pytest.mark.parametrize("units", ["kelvin", "degrees_K", ""])
def test_undeclared_celsius_is_noticed_however_the_model_spells_kelvin(units):
    ensemble, table = cases.line()
    ensemble["a"] = (ensemble.a + 273.15).assign_attrs(units=units)
    with pytest.raises(letkf.InputError, match="look like degC"):
        letkf.analyze(ensemble, table)


@pytest.mark.parametrize(("height", "units"), [(40, "m"), (0.04, "km"), (392.266, "m**2 s**-2")])
def test_terrain_in_any_units(height, units):
    ensemble = cases.uniform(t=280.0)
    ensemble["z"] = xr.full_like(ensemble.t[0], height).assign_attrs(units=units)
    row = {"variable": "t", "lon": 5, "lat": 5, "elevation": 140, "value": 280, "error_std": 1}
    source = {"operator": "surface_temperature", "inputs": "t"}
    found = letkf.analyze(ensemble, pd.DataFrame([row]), sources=source, grid={"terrain": "z"})
    assert found.feedback.background_departure[0] == pytest.approx(0.65)


@pytest.mark.parametrize(("units", "per_km"), [("km", 1), ("m", 1000), ("ft", 1000 / 0.3048)])
def test_false_easting_has_the_units_of_x(units, per_km):
    x_km = np.arange(0, 1000, 100.0)
    crs = {
        "grid_mapping_name": "lambert_conformal_conic",
        "standard_parallel": [45.0, 45.0],
        "longitude_of_central_meridian": 10.0,
        "latitude_of_projection_origin": 45.0,
        "false_easting": 400.0 * per_km,
        "false_northing": 400.0 * per_km,
    }
    values = np.array([-1, 1])[:, None, None] + x_km + 10 * x_km[:, None]
    ensemble = xr.Dataset(
        {"t": (("member", "y", "x"), values, {"grid_mapping": "crs"}), "crs": ((), 0, crs)},
        {name: (name, x_km * per_km, {"units": units}) for name in "xy"},
    )
    origin = {"variable": "t", "lon": 10, "lat": 45, "value": 4400, "error_std": 99}
    found = letkf.analyze(ensemble, pd.DataFrame([origin]))
    assert found.feedback.background_departure[0] == pytest.approx(0, abs=0.01)
