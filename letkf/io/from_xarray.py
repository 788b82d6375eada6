"""An xarray Dataset, seen as the dataset of a file."""

from functools import partial

import numpy as np
import xarray as xr

from letkf.io.dataset import Dataset, Variable
from letkf.io.ensembles.missing import valid_range


def _values(variable: xr.Variable, key: tuple) -> np.ndarray:
    return variable[key].to_numpy()


def _unpacked_limits(variable: xr.Variable) -> dict[str, np.ndarray]:
    """xarray unpacks the values, and leaves their valid range packed."""
    packing = {k: v for k, v in variable.encoding.items() if k in ("scale_factor", "add_offset")}
    if not packing:
        return {}
    dtype = np.dtype(variable.encoding.get("dtype", "f8"))
    stored = Variable.of(
        "",
        (),
        np.zeros((), dtype),
    )
    stored.attrs = {str(k): v for k, v in (variable.attrs | variable.encoding).items()}
    return {"valid_range": np.add(valid_range(stored), np.array([-0.5, 0.5]) * abs(stored.scale))}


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
            attrs | variable.attrs | _unpacked_limits(variable),
            partial(_values, variable),
        )
    return Dataset(label, variables, {str(key): value for key, value in data.attrs.items()})


def storable(data: xr.Dataset) -> xr.Dataset:
    """With dates, durations and logical values as the numbers that NetCDF can hold."""
    data = data.copy()
    for name, variable in list(data.variables.items()):
        if variable.dtype.kind in "MmbO":
            data[name] = xr.conventions.encode_cf_variable(variable.to_base_variable(), name=name)
    return data
