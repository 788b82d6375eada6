"""The arrays of a Python model's state that the analysis does not see, as NetCDF can hold them."""

import numpy as np

from letkf.io.dataset import Variable

_NAME, _DTYPE = "letkf_state_array", "letkf_dtype"


def as_stored(name: str, values: np.ndarray) -> tuple[np.ndarray, dict[str, str]] | None:
    """Numbers, and the attributes by which `restored` undoes this; None for other things."""
    attrs = {_NAME: name, _DTYPE: values.dtype.name}
    if values.dtype.kind == "c":
        return np.stack([values.real, values.imag], axis=-1), attrs
    if values.dtype.kind not in "biuf":
        return None
    return values.astype({"b1": "i1", "f2": "f4"}.get(values.dtype.str[1:], values.dtype)), attrs


def state_name(variable: Variable) -> str:
    """Its name in the model's state if `as_stored` made it; else empty."""
    return variable.text(_NAME)


def restored(variable: Variable, selection: dict[str, int]) -> np.ndarray:
    """One member's array."""
    if not state_name(variable):
        return variable.read(selection)
    values, dtype = np.array(variable.raw(variable.key(selection))), np.dtype(variable.text(_DTYPE))
    return values.view(dtype)[..., 0] if dtype.kind == "c" else values.astype(dtype)
