"""A small regional ensemble of one variable, and observations on its grid points."""

import numpy as np
import pandas as pd
import xarray as xr

from tests.support import cases
from tests.support.runs import feedback, run

LAT, LON = np.arange(40, 48.0), np.arange(10.0)
OFFSETS = np.linspace(-1, 1, 8)[:, None, None]
REGION = """&ensemble files = 'member*.nc', variables = 't' /
&observations files = 'obs.csv' /
&localization horizontal_sigma = 150 /
"""


def ensemble(members=8, seed=0, mean=280.0, spread=1.0, units="K"):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(members, 1, 1)) + 0.5 * rng.normal(size=(members, 8, 10))
    return of(mean + spread * values, units=units)


def of(values, **attrs):
    return xr.Dataset({"t": (("member", "lat", "lon"), values, attrs)}, {"lat": LAT, "lon": LON})


def stations(count=12, seed=1, mean=280.0, spread=1.0):
    rng = np.random.default_rng(seed)
    row, column = np.divmod(rng.choice(80, count, replace=False), 10)
    value, error_std = mean + spread * rng.normal(size=count), spread * rng.uniform(0.4, 1.5, count)
    return pd.DataFrame(
        {
            "variable": "t",
            "lon": LON[column],
            "lat": LAT[row],
            "value": value,
            "error_std": error_std,
        }
    )


def analysed(*keys, text=REGION, members=8, **options):
    """Run, and return the members' analysis of t."""
    run(text, *keys, **options)
    return cases.analysis(members).t.values


def warned(*keys, text=REGION, **options):
    return " ".join(run(text, *keys, **options)["warnings"])


def hx_at(lon, lat, *keys, **columns):
    """The mean H(x) of one observation."""
    row = {"variable": "t", "lon": lon, "lat": lat, "value": 0, "error_std": 1e3} | columns
    pd.DataFrame([row]).to_csv("obs.csv")
    run(REGION, *keys)
    return -feedback().background_departure[0]
