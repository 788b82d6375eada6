"""Small NetCDF files, from a line for each variable."""

import netCDF4
import numpy as np


def chars(texts, width=None):
    """Texts as characters along a last dimension."""
    texts = np.array(texts, f"S{width}" if width else "S")
    return texts.reshape(*texts.shape, 1).view("S1")


def write_netcdf(path, variables, form="NETCDF4", **attributes):
    """Each variable is (dimensions, stored values) or (dimensions, stored values, attributes)."""
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.setncatts(attributes)
        for name, (dims, values, *rest) in variables.items():
            values, attrs = np.asarray(values), dict(*rest)
            for dim, size in zip(dims.split(), values.shape, strict=True):
                if dim not in file.dimensions:
                    file.createDimension(dim, size)
            dtype = str if values.dtype.kind == "U" else values.dtype
            fill = attrs.pop("_FillValue", None)
            stored = file.createVariable(name, dtype, dims.split(), fill_value=fill)
            stored.setncatts(attrs)
            stored.set_auto_maskandscale(False)
            stored[...] = values
    return path


def rows_of(contents, kind):
    """The rows of one kind, and their `qc`."""
    chosen = contents.table.kind == kind.encode()
    return contents.table.take(chosen), None if contents.qc is None else contents.qc[chosen]


def utc(text):
    """Seconds since 1970."""
    return float(np.datetime64(text, "s").astype(int))
