"""GHRSST swaths."""

import numpy as np

from tests.support.formats.described import write_netcdf

TIME = ("time", np.int32([1230681600]), {"units": "seconds since 1981-01-01 00:00:00"})  # 2020
_ACROSS = 250


def packed(dims, values, dtype, scale, offset=0.0, **attrs):
    """A variable of one time. NaN is missing."""
    fill = np.iinfo(dtype).min
    stored = np.nan_to_num(np.round((np.asarray(values) - offset) / scale), nan=fill).astype(dtype)
    attrs |= {"_FillValue": fill, "scale_factor": scale, "add_offset": offset}
    return f"time {dims}", stored[None], attrs


def pixel_variables(dims, sst_k, dtime_s, level, bias_k, std_k):
    """Those that L2P and L3 have in common."""
    skin = {"units": "kelvin", "standard_name": "sea_surface_skin_temperature"}
    return {
        "time": TIME,
        "sea_surface_temperature": packed(dims, sst_k, np.int16, 0.01, 273.15, **skin),
        "sst_dtime": packed(dims, dtime_s, np.int16, 1.0, units="second"),
        "quality_level": (f"time {dims}", np.int8(level)[None], {"_FillValue": -128}),
        "sses_bias": packed(dims, bias_k, np.int8, 0.01, units="kelvin"),
        "sses_standard_deviation": packed(dims, std_k, np.int8, 0.01, 1.0, units="kelvin"),
    }


def write_many(path, count):
    """An L2P file in which a fifth of the pixels are under cloud."""
    random, shape = np.random.default_rng(0), (max(1, round(count / 0.8 / _ACROSS)), _ACROSS)
    lat = np.degrees(np.arcsin(random.uniform(-0.98, 0.98, shape)))
    sst_k = 281 + 13 * np.cos(np.radians(lat)) ** 2 + random.uniform(-0.5, 0.5, shape)
    variables = pixel_variables(
        "nj ni",
        np.where(random.random(shape) < 0.2, np.nan, sst_k),
        random.uniform(-3500, 3500, shape),
        random.integers(4, 6, shape),
        random.uniform(-0.2, 0.2, shape),
        random.uniform(0.3, 0.6, shape),
    )
    variables["lon"] = ("nj ni", np.float32(random.uniform(-180, 180, shape)))
    variables["lat"] = ("nj ni", np.float32(lat))
    write_netcdf(path, variables, gds_version_id="2.0", processing_level="L2P")
