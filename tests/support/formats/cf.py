"""Made files of CF's discrete sampling geometries."""

import netCDF4
import numpy as np

SINCE = "seconds since 2020-01-01 00:00:00"
START_S = 1577836800.0


def variable(dims, values, standard_name="", units="", **attrs):
    """An entry for `write`. `dims` is a text with a word for each dimension."""
    named = {"standard_name": standard_name, "units": units}
    return dims.split(), np.asarray(values), {k: v for k, v in named.items() if v} | attrs


def write(path, variables, format="NETCDF4", **attrs):
    """Values are stored as they are given. A name with a slash makes a group."""
    with netCDF4.Dataset(path, "w", format=format) as root:
        root.setncatts(attrs)
        for name, (dims, values, own) in variables.items():
            folder, _, name = name.rpartition("/")
            group = root.createGroup(folder) if folder else root
            if values.dtype.kind == "S":
                dims = [*dims, f"string{values.itemsize}"]
                values = values[..., None].view("S1")
            for dim, size in zip(dims, values.shape, strict=True):
                if dim not in group.dimensions:
                    group.createDimension(dim, size)
            if values.dtype == np.int64 and format != "NETCDF4":
                values = values.astype(np.int32)
            dtype = str if values.dtype.kind == "U" else values.dtype
            stored = group.createVariable(name, dtype, dims, fill_value=own.get("_FillValue"))
            stored.set_auto_maskandscale(False)
            stored.setncatts({key: value for key, value in own.items() if key != "_FillValue"})
            stored[...] = values.astype(object) if dtype is str else values
    return path


def write_many(path, count, format="NETCDF4"):
    """Soundings as a contiguous ragged array, with temperature, wind and QARTOD's flags."""
    random, levels = np.random.default_rng(0), 25
    profiles = max(count // (3 * levels), 1)
    size = profiles * levels
    flags = {
        "flag_values": np.int8([1, 2, 3, 4]),
        "flag_meanings": "pass not_evaluated suspect fail",
    }

    def measured(name, units, lowest, highest, **attrs):
        values = random.uniform(lowest, highest, size).astype(np.float32)
        return variable("obs", values, name, units, coordinates="time lat lon pressure", **attrs)

    lat = np.degrees(np.arcsin(random.uniform(-1, 1, profiles)))
    variables = {
        "profile": variable("profile", np.arange(profiles).astype("S7"), cf_role="profile_id"),
        "lon": variable("profile", random.uniform(-180, 180, profiles), units="degrees_east"),
        "lat": variable("profile", lat, units="degrees_north"),
        "time": variable("profile", random.uniform(-3600, 3600, profiles), "time", SINCE),
        "row_size": variable("profile", np.full(profiles, levels), sample_dimension="obs"),
        "pressure": variable(
            "obs", np.tile(np.linspace(1000, 200, levels), profiles), "air_pressure", "hPa"
        ),
        "ta": measured("air_temperature", "K", 250, 290, ancillary_variables="ta_qc"),
        "ta_qc": variable("obs", np.ones(size, np.int8), "aggregate_quality_flag", **flags),
        "ua": measured("eastward_wind", "m s-1", -14, 14),
        "va": measured("northward_wind", "m s-1", -14, 14),
    }
    return write(path, variables, format, Conventions="CF-1.8", featureType="profile")
