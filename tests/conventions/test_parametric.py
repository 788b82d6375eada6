"""CF's parametric vertical coordinates, against its appendix D written out for one column."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.support.column import monitored

S, C = np.array([-0.1, -0.3, -0.6, -0.9]), np.array([-0.02, -0.15, -0.5, -0.85])
ETA, DEPTH, DEPTH_C = 0.7, 300.0, 20.0
SEA = {"eta": ETA, "depth": DEPTH, "depth_c": DEPTH_C}
STRETCHED = 0.6 * np.sinh(5 * S) / np.sinh(5) + 0.4 * (
    np.tanh(5 * (S + 0.5)) / (2 * np.tanh(2.5)) - 0.5
)
G1 = DEPTH_C * S + (DEPTH - DEPTH_C) * C
DIVIDE = 0.5 * (60 + 30) + 0.5 * (60 - 30) * np.tanh(2 * 0.01 / (60 - 30) * (DEPTH - 100))
UPPER, ZLEV = np.arange(4) < 2, np.array([0, 0, -60.0, -150.0])
DOUBLE, UP = np.array([0.2, 0.8, 1.3, 1.8]), np.array([0.05, 0.2, 0.5, 0.9])
# The terms, and each level's height above the geoid or its pressure.
CASES = {
    "ocean_sigma_coordinate": ({"sigma": S, "eta": ETA, "depth": DEPTH}, ETA + S * (DEPTH + ETA)),
    "ocean_s_coordinate": (
        {"s": S, "a": 5.0, "b": 0.4, **SEA},
        ETA * (1 + S) + DEPTH_C * S + (DEPTH - DEPTH_C) * STRETCHED,
    ),
    "ocean_s_coordinate_g1": ({"s": S, "C": C, **SEA}, G1 + ETA * (1 + G1 / DEPTH)),
    "ocean_s_coordinate_g2": (
        {"s": S, "C": C, **SEA},
        ETA + (ETA + DEPTH) * (DEPTH_C * S + DEPTH * C) / (DEPTH_C + DEPTH),
    ),
    "ocean_sigma_z_coordinate": (
        {"sigma": S, "nsigma": 2, "zlev": ZLEV, **SEA},
        np.where(UPPER, ETA + S * (DEPTH_C + ETA), ZLEV),
    ),
    "ocean_double_sigma_coordinate": (
        {
            "sigma": DOUBLE,
            "depth": DEPTH,
            "z1": 60.0,
            "z2": 30.0,
            "a": 0.01,
            "href": 100.0,
            "k_c": 2,
        },
        -np.where(UPPER, DOUBLE * DIVIDE, DIVIDE + (DOUBLE - 1) * (DEPTH - DIVIDE)),
    ),
    "atmosphere_ln_pressure_coordinate": ({"lev": UP, "p0": 1e5}, 1e5 * np.exp(-UP)),
    "atmosphere_sleve_coordinate": (
        {"a": UP, "b1": 1 - UP, "b2": (1 - UP) ** 3, "ztop": 2e4, "zsurf1": 800.0, "zsurf2": 90.0},
        2e4 * UP + 800 * (1 - UP) + 90 * (1 - UP) ** 3,
    ),
    "atmosphere_hybrid_height_coordinate": (
        {"a": 2e4 * UP, "b": 1 - UP, "orog": 800.0},
        2e4 * UP + 800 * (1 - UP),
    ),
}
OF_COLUMNS = ("eta", "depth", "zsurf1", "zsurf2", "orog")


@pytest.mark.parametrize("name", CASES)
def test_each_level_lies_where_its_formula_says(name):
    terms, positions = CASES[name]
    numbers = np.broadcast_to(np.arange(4.0)[:, None, None], (4, 5, 6))
    data = xr.Dataset(
        {"n": (("k", "lat", "lon"), numbers)}, {"lat": np.arange(40, 45.0), "lon": np.arange(6.0)}
    )
    for key, value in terms.items():
        dims = ("lat", "lon") if key in OF_COLUMNS else ("k",) * np.ndim(value)
        data[f"my_{key}"] = dims, np.broadcast_to(value, [data.sizes[dim] for dim in dims])
    formula = " ".join(f"{key}: my_{key}" for key in terms)
    data["k"] = "k", np.arange(4), {"standard_name": name, "formula_terms": formula}
    data.to_netcdf("state.nc")
    if name.startswith("ocean"):
        rows = [{"depth": terms.get("eta", 0) - z} for z in positions]
    else:
        rows = [{"pressure" if "pressure" in name else "height": z} for z in positions]
    keys = ["ensemble.files=state.nc", "ensemble.variables=n"]
    found = monitored(*({"variable": "n", **row} for row in rows), keys=keys)
    assert_allclose(found.hx, np.arange(4), atol=1e-9)


def test_the_depths_of_roms_are_its_own(shared_data):
    data = xr.load_dataset(shared_data / "models/roms/wc13_depths.nc", decode_cf=False)
    for name, z in (("temp", data.z_rho), ("u", data.z_u)):
        data[name] = z.dims, z.values, {"coordinates": z.attrs["coordinates"]}
    rows = [
        {
            "variable": name,
            "lon": float(data[f"lon_{points}"][20, 10]),
            "lat": float(data[f"lat_{points}"][20, 10]),
            "depth": -float(data[f"z_{points}"][level, 20, 10]),
        }
        for name, points in (("temp", "rho"), ("u", "u"))
        for level in (2, 15, 28)
    ]
    for by_cf in (True, False):
        data.s_rho.attrs = data.s_rho.attrs if by_cf else {}
        data.to_netcdf("state.nc")
        found = monitored(*rows, keys=["ensemble.files=state.nc"])
        assert_allclose(found.hx, [-row["depth"] for row in rows], rtol=1e-6)
