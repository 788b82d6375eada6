"""A small atmosphere with CF's standard names, isothermal so that heights have a closed form."""

import numpy as np
import pandas as pd
import xarray as xr

from tests.support.runs import feedback, run

LON, LAT, SIGMA = np.arange(6.0), np.arange(40, 45.0), np.array([0.99, 0.9, 0.7, 0.5, 0.3])
KELVINS = np.array([270.0, 275.0, 280.0, 285.0])  # of the members
TERRAIN_M, SURFACE_PA = 200.0, 98000.0
SCALE_HEIGHT_M_PER_K = 287.05 / 9.80665
NAMELIST = """&ensemble files = 'air*.nc' /
&observations files = 'obs.csv' /
"""


def state(kelvin):
    def field(value, name, units, deep=True):
        dims = ("sigma", "lat", "lon")[1 - deep :]
        values = np.broadcast_to(value, (len(SIGMA), len(LAT), len(LON))[1 - deep :])
        return dims, np.array(values, float), {"standard_name": name, "units": units}

    height = TERRAIN_M - SCALE_HEIGHT_M_PER_K * kelvin * np.log(SIGMA)[:, None, None]
    formula = {
        "standard_name": "atmosphere_sigma_coordinate",
        "formula_terms": "sigma: sigma ps: ps",
    }
    return xr.Dataset(
        {
            "ta": field(kelvin - 273.15, "air_temperature", "degC"),
            "zg": field(height, "geopotential_height", "m"),
            "ua": field(kelvin / 25 + LON, "eastward_wind", "m s-1"),
            "va": field(4.0, "northward_wind", "m s-1"),
            "tas": field(kelvin + 1, "air_temperature", "K", deep=False),
            "ps": field(SURFACE_PA, "surface_air_pressure", "Pa", deep=False),
            "orog": field(TERRAIN_M, "surface_altitude", "m", deep=False),
        },
        {"sigma": ("sigma", SIGMA, formula), "lat": LAT, "lon": LON},
    )


def write(change=lambda data: data):
    for k, kelvin in enumerate(KELVINS):
        change(state(kelvin)).to_netcdf(f"air{k}.nc")


def observe(*rows):
    common = {"lon": 2.0, "lat": 42.0, "value": 0.0, "error_std": 1.0}
    pd.DataFrame([common | row for row in rows]).to_csv("obs.csv", index=False)


def monitored(*rows, keys=(), text=NAMELIST, **options):
    """The feedback on some rows, with the mean H(x) as `hx`."""
    observe(*rows)
    run(text, "observations.use=monitor", *keys, **options)
    found = feedback()
    return found.assign(hx=found.value - found.background_departure)
