"""The arrays of a Python model's state that are not on the grid, as NetCDF can hold them."""

import numpy as np

from letkf.io.dataset import Variable

_DTYPE = "letkf_dtype"  # also marks a variable as part of a state


def as_stored(values: np.ndarray) -> tuple[np.ndarray, dict[str, str]] | None:
    """Numbers, and the attributes by which `restored` undoes this; None for other things."""
    attrs = {_DTYPE: values.dtype.name}
    if values.dtype.kind == "c":
        return np.stack([values.real, values.imag], axis=-1), attrs
    if values.dtype.kind not in "biuf":
        return None
    return values.astype({"b1": "i1", "f2": "f4"}.get(values.dtype.str[1:], values.dtype)), attrs


def is_state_array(variable: Variable) -> bool:
    """Whether `as_stored` made it."""
    return _DTYPE in variable.attrs


def restored(variable: Variable, selection: dict[str, int]) -> np.ndarray:
    """One member's array."""
    if not is_state_array(variable):
        return variable.read(selection)
    values, dtype = np.array(variable.raw(variable.key(selection))), np.dtype(variable.text(_DTYPE))
    return values.view(dtype)[..., 0] if dtype.kind == "c" else values.astype(dtype)
