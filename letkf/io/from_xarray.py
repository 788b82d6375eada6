"""An xarray Dataset, seen as the dataset of a file."""

from functools import partial

import numpy as np
import xarray as xr

from letkf.io.dataset import Dataset, Variable


def _values(variable: xr.Variable, key: tuple) -> np.ndarray:
    return variable[key].to_numpy()


def as_dataset(data: xr.Dataset, label: str) -> Dataset:
    """Values are taken only when they are read. `label` names it in messages."""
    variables = {}
    for name, variable in data.variables.items():
        # xarray moves these out of the attributes when it opens a file.
        attrs = {
            k: v
            for k, v in variable.encoding.items()
            if k in ("coordinates", "grid_mapping", "formula_terms")
        }
        attrs.setdefault("coordinates", " ".join(map(str, data[name].coords)))
        dims = tuple(map(str, variable.dims))
        variables[str(name)] = Variable(
            str(name),
            dims,
            variable.shape,
            variable.dtype,
            attrs | variable.attrs,
            partial(_values, variable),
        )
    return Dataset(label, variables)


def storable(data: xr.Dataset) -> xr.Dataset:
    """With dates, durations and logical values as the numbers that NetCDF can hold."""
    data = data.copy()
    for name, variable in list(data.variables.items()):
        if variable.dtype.kind in "MmbO":
            data[name] = xr.conventions.encode_cf_variable(variable.to_base_variable(), name=name)
    return data
