"""Small made-up ensembles and observations."""

import numpy as np
import pandas as pd
import xarray as xr

LEVELS_PA = np.array([90000.0, 70000.0, 50000.0, 25000.0])
GLOBE = """
&ensemble files = 'member*.nc', variables = 't', 'ps' /
&observations files = 'obs.csv' /
&localization horizontal_cutoff = 3000.0, vertical_cutoff = 1.0 /
&inflation multiplicative = 1.1 /
"""
SURFACE = "localization.surface_position=1e5"  # without it, `ps` draws a warning


def line(members=8, size=20, count=12, seed=0):
    """An ensemble of `a` and `b` on a line, and observations of `a` between its points."""
    rng = np.random.default_rng(seed)
    fields = {
        name: (("member", "x"), rng.standard_normal((members, size)).cumsum(axis=1) / 2)
        for name in "ab"
    }
    table = {
        "variable": "a",
        "x": rng.uniform(0, size - 1, count),
        "value": rng.standard_normal(count),
    }
    return xr.Dataset(fields, {"x": np.arange(float(size))}), pd.DataFrame(
        table | {"error_std": rng.uniform(0.5, 2, count)}
    )


def globe(members=6, count=150, rows=10, seed=0):
    """`t` on levels and `ps`, with an untouched variable beside them, and their observations."""
    rng = np.random.default_rng(seed)
    lat, lon = np.linspace(-90, 90, rows), np.arange(2 * rows) * 180 / rows
    ensemble = xr.Dataset(
        {
            "t": (
                ("member", "level", "lat", "lon"),
                250 + rng.standard_normal((members, 4, rows, 2 * rows)),
                {"units": "K"},
            ),
            "ps": (
                ("member", "lat", "lon"),
                1e5 + 100 * rng.standard_normal((members, rows, 2 * rows)),
                {"units": "Pa"},
            ),
            "land": (("lat", "lon"), rng.integers(2, size=(rows, 2 * rows))),
        },
        {"level": ("level", LEVELS_PA / 100, {"units": "hPa"}), "lat": lat, "lon": lon},
        {"history": "made up"},
    )
    upper = rng.random(count) < 0.7
    table = {
        "variable": np.where(upper, "t", "ps"),
        "lon": rng.uniform(-180, 180, count),
        "lat": rng.uniform(-90, 90, count),
        "pressure": np.where(upper, rng.uniform(25000, 90000, count), np.nan),
        "value": np.where(upper, 250, 1e5) + np.where(upper, 1, 100) * rng.standard_normal(count),
        "error_std": np.where(upper, 0.7, 80.0),
    }
    return ensemble, pd.DataFrame(table)


def uniform(**values):
    """Two members, one unit either side of constant fields."""
    ensemble = globe(members=2)[0]
    offsets = xr.DataArray([-1.0, 1.0], dims="member")
    return xr.Dataset({name: 0 * ensemble.ps + offsets + value for name, value in values.items()})


def save(ensemble, observations=None, **options):
    """As member1.nc, member2.nc, ... and obs.csv."""
    for k in range(ensemble.sizes["member"]):
        ensemble.isel(member=k).to_netcdf(f"member{k + 1}.nc", **options)
    if observations is not None:
        observations.to_csv("obs.csv", index=False)


def analysis(members, folder="out", **options):
    """The analysis files as one dataset."""
    parts = [
        xr.load_dataset(f"{folder}/analysis/member{k + 1}.nc", **options) for k in range(members)
    ]
    return xr.concat(parts, "member", data_vars="all", coords="minimal", compat="override")
