"""Named arrays with dimensions and attributes, wherever they are stored."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

_DEFAULT_FILL = 9.969209968386869e36  # what NetCDF leaves where nothing was written


@dataclass
class Variable:
    """`raw` takes a tuple with an index or slice per dimension, and returns values as stored."""

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    attrs: dict[str, Any]
    raw: Callable[[tuple], np.ndarray]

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
        fills = [fill for value in given for fill in np.ravel(value) if not isinstance(fill, str)]
        if self.dtype.kind == "f" and self.dtype.itemsize >= 4 and "_FillValue" not in self.attrs:
            fills.append(_DEFAULT_FILL)
        return [np.asarray(fill).astype(self.stored_dtype) for fill in fills if fill == fill]

    def key(self, selection: Mapping[str, Any]) -> tuple:
        """The index that takes `selection` in the dimensions that it names, and all of the rest."""
        return tuple(selection.get(dim, slice(None)) for dim in self.dims)

    def read(self, selection: Mapping[str, Any] | None = None) -> np.ndarray:
        """Unpacked values, NaN where there is none."""
        stored = np.asarray(self.raw(self.key(selection or {})))
        stored = stored.astype(self.stored_dtype, copy=False)
        values = stored.astype(self.real_dtype, copy=False)
        if self.packed:
            scale = self.attrs.get("scale_factor", 1)
            offset = self.attrs.get("add_offset", 0)
            values = values * float(scale) + float(offset)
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

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each dimension."""
        variables = self.variables.values()
        return {dim: size for v in variables for dim, size in zip(v.dims, v.shape, strict=True)}
