"""The analysis as an xarray Dataset that is laid out like the background."""

import numpy as np
import xarray as xr

from letkf.context.domain import Domain
from letkf.errors import InputError
from letkf.io.ensembles.gate import GriddedInput
from letkf.io.ensembles.replace import describes_values
from letkf.parallel.slabs import State


def like_background(
    background: xr.Dataset, given: GriddedInput, name: str, values: np.ndarray, member: int
) -> xr.DataArray:
    """One member's field (levels, columns), with the background's dimensions and coordinates."""
    layout = given.layout
    like = layout.convention.variables[name].like if name in layout.made else name
    template = background[like].isel(given.selection(member), missing_dims="ignore")
    if layout.convention.files.time_levels.keys() & set(template.dims):
        raise InputError(f"background: {like} has several time levels. Select one of them.")
    data = layout.in_file_order(name, values, list(map(str, template.dims)))
    return xr.DataArray(data, template.coords, template.dims)


def analysed_dataset(
    background: xr.Dataset, given: GriddedInput, domain: Domain, state: State
) -> xr.Dataset:
    """With the analysed fields, and those that the convention changes with them."""
    layout, arrays = given.layout, dict[str, np.ndarray]()
    for k in range(domain.members):
        fields = {name: state[name][k][:, domain.slab(name).place] for name in layout.shapes}
        before = {name: given.read(name, k) for name in layout.mending.variables}
        after = {
            n: np.where(np.isnan(fields.get(n, v)), v, fields.get(n, v)) for n, v in before.items()
        }
        for name, values in (fields | layout.mending.changes(before, after)).items():
            if name in layout.made:
                continue
            if name not in arrays:
                arrays[name] = background[name].to_numpy().astype(values.dtype)
            new = like_background(background, given, name, values, k).to_numpy()
            key = given.dataset.variables[name].key(given.selection(k))
            np.copyto(arrays[name][key], new, where=~np.isnan(new))
    result = background.copy()
    for name, values in arrays.items():
        own = background[name]
        result[name] = own.copy(data=values)
        result[name].attrs = {k: v for k, v in own.attrs.items() if not describes_values(str(k))}
        if own.dtype.kind != "f" or "scale_factor" in own.encoding:
            result[name].encoding = {}  # the analysis may not fit the background's packing
            for attribute in ("valid_range", "valid_min", "valid_max"):
                result[name].attrs.pop(attribute, None)
    return result
