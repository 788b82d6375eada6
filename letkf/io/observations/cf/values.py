"""A variable's numbers as CF wants them read."""

from dataclasses import replace

import numpy as np

from letkf.errors import InputError
from letkf.io.dataset import Dataset, Variable
from letkf.io.ensembles.missing import within_valid_range
from letkf.io.observations.collected import Collected
from letkf.io.observations.flattening import Flattening

_UNWRITTEN = {"i2": -32767, "u2": 65535, "i4": -2147483647, "i8": -9223372036854775806}


class NotUnderstoodError(Exception):
    """Why a variable is left out, in words that follow "which"."""


def is_numeric(variable: Variable) -> bool:
    """False for text and for compound types."""
    return variable.dtype.kind in "fiu"


def units_of(variable: Variable) -> str:
    """With `meters_per_second` and `m above sea level` spelled as UDUNITS reads them."""
    return variable.text("units").replace("_per_", " per ").partition(" above ")[0]


def check_packing(dataset: Dataset) -> None:
    """Refuse a scale or an offset that is no number."""
    for variable in dataset.variables.values():
        try:
            variable.unpacked(1.0)
        except (ValueError, IndexError):
            raise InputError(
                f"{dataset.label}: the scale_factor or add_offset of {variable.name} is no number."
                " Correct it."
            ) from None


def _with_fill(variable: Variable) -> Variable:
    fill = _UNWRITTEN.get(variable.dtype.str[1:])
    if fill is None or variable.stored_dtype != variable.dtype:
        return variable
    return replace(variable, attrs={"_FillValue": fill} | variable.attrs)


def valid_numbers(
    flat: Flattening, variable: Variable, found: Collected | None = None
) -> np.ndarray:
    """In the file's units, and NaN where missing. `found` counts those outside the valid range."""
    stored = flat.numbers(_with_fill(variable))
    valid = within_valid_range(variable, stored)
    if found is not None and valid is not stored:
        outside = flat.rows(True, np.isnan(valid) & ~np.isnan(stored))
        found.leave_out(f"values of {variable.name} outside its valid range", outside)
    return np.where(np.isfinite(valid), valid, np.nan)


def whole_of(label: str, variable: Variable) -> Flattening:
    """All of a variable, for what every rank must decide alike."""
    sizes = dict(zip(variable.dims, variable.shape, strict=True))
    return Flattening(label, sizes, lambda count: slice(0, count))


def all_numbers(label: str, variable: Variable) -> np.ndarray:
    """`valid_numbers` of all of it."""
    return valid_numbers(whole_of(label, variable), variable)
