"""The same physical data, written another way. `draw` takes a list, and picks one of its items."""

import numpy as np
import pandas as pd
import xarray as xr

NOON = pd.Timestamp("2021-03-01T12:00")
_TIMES = (
    (12.0, {"units": "hours since 2021-03-01"}),
    (20 * 60.0, {"units": "minutes since 2021-03-01 00:00 +08:00"}),
    (NOON.timestamp(), {"units": "seconds since 1970-01-01T00:00:00Z"}),
    (59.5 + 365 * 21, {"units": "days since 2000-01-01", "calendar": "noleap"}),
    (60.5, {"units": "days since 2021-01-01", "calendar": "360_day"}),
)
# Each with the scale and the offset that lead there from the first.
UNITS = {
    "K": {"K": (1, 0), "degrees Celsius": (1, -273.15), "degF": (1.8, -459.67)},
    "Pa": {"Pa": (1, 0), "hPa": (0.01, 0), "kPa": (0.001, 0)},
    "m": {"m": (1, 0), "km": (0.001, 0), "ft": (1 / 0.3048, 0)},
}
_NAMES = (
    {},
    {"lon": "longitude", "lat": "latitude", "level": "plev", "j": "y", "i": "x", "node": "ncol"},
    {"lon": "nav_lon", "lat": "nav_lat", "level": "lev", "j": "b", "i": "a", "node": "cell"},
)
STEP = 1 / 64  # values are its multiples, so that packing loses nothing


def _in_units(variable, draw, choices=None):
    known = UNITS.get(variable.attrs.get("units"), {})
    if not known:
        return variable, 1, 0
    units = draw([u for u in known if choices is None or u in choices])
    scale, offset = known[units]
    attrs = variable.attrs | {"units": units}
    return xr.Variable(variable.dims, variable.values * scale + offset, attrs), scale, offset


def _encoded(variable, draw, scale, offset):
    """With what is missing marked in one of the ways, and perhaps packed."""
    way = draw(["nan", "fill", "missing_value", "valid_range", "undeclared", "packed"])
    if way == "packed":
        packing = {
            "scale_factor": STEP * scale,
            "add_offset": float(offset),
            "_FillValue": -(2**31) + 1,
        }
        variable.encoding = {"dtype": "i4", **packing}
    elif way in ("fill", "missing_value"):
        variable.encoding = {"_FillValue": None} | {"_FillValue" if way == "fill" else way: -7e3}
    elif way != "nan":
        variable = variable.fillna(-5e3 if way == "valid_range" else 1e30)
        variable.attrs |= {"valid_min": -2e3} if way == "valid_range" else {}
    return variable


def _reordered(dataset, draw):
    for dim in sorted(set(dataset.dims) - {"member"}):
        size = dataset.sizes[dim]
        orders = [np.arange(size), np.arange(size)[::-1]]
        if dim in ("lon", "lat", "node"):
            orders += [np.roll(orders[0], 3), np.random.default_rng(size).permutation(size)]
        dataset = dataset.isel({dim: orders[draw(range(len(orders)))]})
    dims = sorted(dataset.dims)
    return dataset.transpose(*draw([dims, dims[::-1], dims[1:] + dims[:1]]))


def rewritten(dataset, draw, units=None, hours=0, calendars=slice(None)):
    """A gridded file. `units` limits the choice for its fields; its time is `hours` after noon."""
    dataset = _reordered(dataset, draw).copy(deep=True)
    lon = draw([dataset.lon, dataset.lon % 360, dataset.lon - 360])
    dataset = dataset.assign_coords(lon=(lon.dims, lon.values, {"units": "degrees_east"}))
    if "level" in dataset.coords:
        dataset = dataset.assign_coords(
            level=_in_units(dataset.level.variable.to_base_variable(), draw)[0]
        )
    for name in list(dataset.data_vars):
        variable, scale, offset = _in_units(dataset[name].variable, draw, units)
        dataset[name] = _encoded(variable, draw, scale, offset)
    if hours is not None:
        value, attrs = draw(_TIMES[calendars])
        per_hour = {"h": 1, "m": 60, "s": 3600, "d": 1 / 24}[attrs["units"][0]]
        dataset = dataset.assign_coords(time=((), value + hours * per_hour, attrs))
        dataset = dataset.expand_dims("time") if draw([False, True]) else dataset
    return dataset.rename(
        {k: v for k, v in draw(_NAMES).items() if k in {*dataset.dims, *dataset.coords}}
    )


def rewritten_table(table, draw):
    """A table of observations, with the columns `units` and `time`."""
    table = table.sample(frac=1, random_state=draw(range(3)))
    for first in sorted(set(table.units)):
        rows, units = table.units == first, draw(list(UNITS[first]))
        scale, offset = UNITS[first][units]
        table.loc[rows, "value"] = table.value[rows] * scale + offset
        table.loc[rows, "error_std"] *= scale
        table.loc[rows, "units"] = units
    table["lon"] = table.lon + draw([0, 360, -360])
    if draw([False, True]):
        table["Pressure (hPa)"] = table.pop("pressure") / 100
    times = table.pop("time")
    local = (times + pd.Timedelta("8h")).dt.strftime("%Y-%m-%d %H:%M")
    parts = {part: getattr(times.dt, part) for part in ("year", "month", "day", "hour", "minute")}
    return table.assign(
        **draw([{"time": times}, {"time": local + " UTC+8"}, {"Time (UTC+8)": local}, parts])
    )


def by_position(path, name):
    """A variable in the first units, sorted by level, latitude and longitude; NaN where missing."""
    dataset = xr.load_dataset(path, decode_times=False)
    dataset = dataset.rename(
        {v: k for names in _NAMES for k, v in names.items() if v in dataset.variables}
    )

    dataset = dataset.rename(pressure="level") if "pressure" in dataset.dims else dataset

    def in_first_units(variable):
        known = {units: pair for table in UNITS.values() for units, pair in table.items()}
        scale, offset = known.get(variable.attrs.get("units"), (1, 0))
        return (variable - offset) / scale

    values = dataset[name]
    keys = [(dataset.lon + 180) % 360, dataset.lat]
    keys += [in_first_units(dataset.level)] * ("level" in values.coords)
    order = np.lexsort(
        [key.broadcast_like(values).transpose(*values.dims).values.ravel().round(5) for key in keys]
    )
    return in_first_units(values).where((values > -4e3) & (values < 1e20)).values.ravel()[order]
