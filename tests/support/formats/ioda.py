"""JEDI's IODA files."""

import netCDF4
import numpy as np


def write(path, variables, **attrs):
    """`variables` has values, or (values, units), or (values, units, dimensions)."""
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts(attrs)
        for name, given in variables.items():
            given = given if isinstance(given, tuple) else (given,)
            values, units, dims = (*given, *(None, "", ("Location",))[len(given) :])
            values = np.asarray(values)
            for dim, size in zip(dims, values.shape, strict=True):
                if dim not in file.dimensions:
                    file.createDimension(dim, size)
            is_text = values.dtype.kind == "U"
            variable = file.createVariable(name, str if is_text else values.dtype, dims)
            variable[:] = values.astype(object) if is_text else values
            if units:
                variable.units = units
    return path


def write_many(path, count):
    """Sondes' winds and temperatures, with the names of version 3."""
    random, size = np.random.default_rng(0), max(count // 3, 1)

    def between(low, high):
        return random.uniform(low, high, size).astype("f4")

    variables = {
        "MetaData/longitude": (between(0, 360), "degrees_east"),
        "MetaData/latitude": (np.degrees(np.arcsin(between(-1, 1))), "degrees_north"),
        "MetaData/pressure": (between(20_000, 100_000), "Pa"),
        "MetaData/dateTime": (
            random.integers(-3600, 3600, size),
            "seconds since 2020-01-01T00:00:00Z",
        ),
    }
    for name, units, middle, report in (
        ("airTemperature", "K", 270, 120),
        ("windEastward", "m s-1", 0, 220),
        ("windNorthward", "m s-1", 0, 220),
    ):
        variables[f"ObsValue/{name}"] = (between(middle - 20, middle + 20), units)
        variables[f"ObsError/{name}"] = (between(1, 2), units)
        variables[f"PreQC/{name}"] = np.full(size, 2, "i4")
        variables[f"ObsType/{name}"] = np.full(size, report, "i4")
    write(path, variables)
