"""Named arrays with dimensions and attributes, wherever they are stored."""

import contextlib
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from letkf.errors import InputError, did_you_mean

_DEFAULT_FILL = 9.969209968386869e36  # what NetCDF leaves where nothing was written


class Storage(Protocol):
    """Where a variable of a dataset that is open for editing is changed."""

    def write(self, key: tuple, values: np.ndarray) -> None:
        """The reverse of `Variable.raw`, which then returns these values."""

    def set_attributes(self, attrs: Mapping[str, Any]) -> None:
        """Add or replace some attributes. None removes one."""


@dataclass
class Variable:
    """`raw` takes a tuple with an index or slice per dimension, and returns values as stored."""

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    attrs: dict[str, Any]
    raw: Callable[[tuple], np.ndarray]
    storage: Storage | None = None  # None unless it is open for editing
    made: bool = False  # whether a convention computes it, so that it cannot be read itself

    @classmethod
    def of(cls, name: str, dims: tuple[str, ...], values: Any, **attrs: Any) -> "Variable":
        """A variable in memory."""
        array = np.asarray(values)
        return cls(name, dims, array.shape, array.dtype, attrs, array.__getitem__)

    def text(self, attribute: str) -> str:
        """An attribute as text; empty if it is absent."""
        return str(self.attrs.get(attribute, "")).strip()

    @property
    def packed(self) -> bool:
        """Whether stored numbers must be scaled."""
        return "scale_factor" in self.attrs or "add_offset" in self.attrs

    @property
    def scale(self) -> float:
        """The value of one step in the stored numbers."""
        return float(np.ravel(self.attrs.get("scale_factor", 1))[0])

    def unpacked(self, stored: Any) -> Any:
        """Stored numbers as values."""
        return stored * self.scale + self._offset if self.packed else stored

    def stored(self, values: Any) -> Any:
        """The reverse, before any rounding."""
        return (values - self._offset) / self.scale if self.packed else values

    @property
    def _offset(self) -> float:
        return float(np.ravel(self.attrs.get("add_offset", 0))[0])

    @property
    def real_dtype(self) -> np.dtype:
        """The type in which the values are held without loss."""
        single = self.dtype.kind == "f" and self.dtype.itemsize <= 4 and not self.packed
        return np.dtype(np.float32 if single else np.float64)

    @property
    def stored_dtype(self) -> np.dtype:
        """`dtype`, or its unsigned twin where an attribute says so."""
        unsigned = self.dtype.kind == "i" and self.text("_Unsigned").lower() == "true"
        return np.dtype(f"u{self.dtype.itemsize}") if unsigned else self.dtype

    def fill_values(self) -> list[Any]:
        """The stored numbers that mean no value."""
        given = (self.attrs[key] for key in ("_FillValue", "missing_value") if key in self.attrs)
        fills = []
        for fill in (fill for value in given for fill in np.ravel(value)):
            with contextlib.suppress(ValueError):  # some writers give it as text
                fills.append(float(fill) if isinstance(fill, str | bytes) else fill)
        if self.dtype.kind == "f" and self.dtype.itemsize >= 4 and "_FillValue" not in self.attrs:
            fills.append(_DEFAULT_FILL)
        largest = np.finfo(self.dtype).max if self.dtype.kind == "f" else 256.0**self.dtype.itemsize
        fills = [fill for fill in fills if abs(float(fill)) <= float(largest)]
        # A double that was once a single matches too.
        fills += [np.float32(fill) for fill in fills if self.dtype == "f8" and abs(fill) < 1e38]
        return list(
            {
                f.item(): f for f in (np.asarray(fill).astype(self.stored_dtype) for fill in fills)
            }.values()
        )

    def key(self, selection: Mapping[str, Any]) -> tuple:
        """The index that takes `selection` in the dimensions that it names, and all of the rest."""
        return tuple(selection.get(dim, slice(None)) for dim in self.dims)

    def read(self, selection: Mapping[str, Any] | None = None) -> np.ndarray:
        """Unpacked values, NaN where there is none."""
        stored = np.asarray(self.raw(self.key(selection or {})))
        stored = stored.astype(self.stored_dtype, copy=False)
        values = self.unpacked(stored.astype(self.real_dtype, copy=False))
        for fill in self.fill_values():
            absent = stored == fill
            if absent.any():
                values = np.where(absent, np.nan, values)
        return values


@dataclass
class Dataset:
    """`label` names it in messages."""

    label: str
    variables: dict[str, Variable]
    attrs: dict[str, Any] = field(default_factory=dict)
    latest_record: bool = False  # whether, of several times, the latest is the state

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each dimension."""
        variables = self.variables.values()
        return {dim: size for v in variables for dim, size in zip(v.dims, v.shape, strict=True)}


def numeric_variable(dataset: Dataset, name: str) -> Variable:
    """A variable that must be there, and hold numbers."""
    if name not in dataset.variables:
        fields = [v.name for v in dataset.variables.values() if v.dims and v.dims != (v.name,)]
        hint = did_you_mean(name, dataset.variables) or f" It has {', '.join(fields[:30])}."
        raise InputError(f"{dataset.label}: no variable '{name}'.{hint}")
    if dataset.variables[name].dtype.kind not in "fiub":
        raise InputError(f"{dataset.label}: {name} does not hold numbers. Choose another variable.")
    return dataset.variables[name]


def free_sizes(variable: Variable, fixed: Container[str]) -> dict[str, int]:
    """A variable's dimensions, without those that count members and times."""
    return {d: n for d, n in zip(variable.dims, variable.shape, strict=True) if d not in fixed}
