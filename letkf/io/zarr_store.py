"""Zarr stores of versions 2 and 3 as datasets, by the conventions that xarray writes."""

import base64
import json
import os
import stat
import struct
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from letkf.errors import InputError, RunError
from letkf.io.dataset import Dataset, Variable
from letkf.plugins import import_zarr

_MARKS = ("zarr.json", ".zgroup", ".zarray")
_DIMENSIONS = "_ARRAY_DIMENSIONS"  # where version 2 has their names


def is_zarr_store(path: Path) -> bool:
    """Whether a path is a folder that says so."""
    return path.is_dir() and any((path / name).is_file() for name in _MARKS)


def store_files(store: Path) -> list[Path]:
    """All its files, in the order of their names."""
    walk = os.walk(store, followlinks=True)
    return sorted(Path(folder, name) for folder, _, names in walk for name in names)


@contextmanager
def _explaining(store: Path) -> Iterator[None]:
    """Each codec has errors of its own, so no narrower class would do."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{store}: cannot be read as Zarr ({error}). If it is incomplete or damaged, copy or"
            " make it again."
        ) from None


@contextmanager
def _quietly() -> Iterator[None]:
    """The library warns of stray files, and of what version 3 has not yet specified."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        yield


def _ascending(key: tuple, shape: tuple[int, ...]) -> tuple[tuple, tuple]:
    """A key that Zarr takes, whose slices go forwards, and the one that turns the result back."""
    forwards, turn = [], []
    for index, size in zip(key, shape, strict=False):
        if isinstance(index, slice):
            taken = range(size)[index]
            turn.append(slice(None, None, np.sign(taken.step)))
            taken = taken if taken.step > 0 else taken[::-1]
            index = slice(taken.start, taken.stop, taken.step) if taken else slice(0, 0)
        forwards.append(index)
    return tuple(forwards), (*turn, ...)


def _read(store: Path, array: Any, dtype: np.dtype, key: tuple) -> np.ndarray:
    forwards, turn = _ascending(key, array.shape)
    with _explaining(store):
        return np.asarray(array[forwards]).astype(dtype, copy=False)[turn]


def _attribute(value: Any) -> Any:
    """A value from JSON as NetCDF would give it, and can store it."""
    if isinstance(value, list) and value and all(type(item) in (int, float) for item in value):
        return np.array(value)
    return value if type(value) in (str, int, float) else json.dumps(value)


def _attributes(node: Any) -> dict[str, Any]:
    return {
        name: _attribute(value)
        for name, value in node.attrs.items()
        if value is not None and name != _DIMENSIONS and not name.lower().startswith("_nczarr")
    }


def _fill_value(array: Any, dtype: np.dtype) -> Any:
    """The number that means no value. Version 3's own `fill_value` only fills absent chunks."""
    fill = array.fill_value if array.metadata.zarr_format == 2 else None
    fill = array.attrs.get("_FillValue") if fill is None else fill
    if fill is None or dtype.kind not in "fiu":
        return None
    if isinstance(fill, str) and fill.endswith("="):
        (fill,) = struct.unpack("<d", base64.standard_b64decode(fill))
    return np.ravel(fill).astype(dtype)[0]


def _variable(store: Path, name: str, array: Any) -> Variable:
    dims = getattr(array.metadata, "dimension_names", None) or array.attrs.get(_DIMENSIONS, ())
    if len(dims) != array.ndim or not all(dims):
        raise InputError(
            f"{store}: {name} does not name its dimensions. Write the store with xarray, or give"
            f" the array dimension_names (in version 2, the attribute {_DIMENSIONS})."
        )
    dtype = np.dtype(object) if array.dtype.kind == "T" else array.dtype.newbyteorder("=")
    attrs = _attributes(array)
    attrs.pop("_FillValue", None)
    if (fill := _fill_value(array, dtype)) is not None:
        attrs["_FillValue"] = fill
    return Variable(
        name, tuple(dims), array.shape, dtype, attrs, partial(_read, store, array, dtype)
    )


class _Stored:
    def __init__(self, store: Path, array: Any, variable: Variable) -> None:
        zarr = import_zarr(store)
        # Otherwise a chunk of zeros is left out, and without a fill value it is then undefined.
        config = {"write_empty_chunks": True}
        self._array = zarr.Array(zarr.AsyncArray(array.metadata, array.store_path, config))
        self._variable, self._subject = variable, f"{store}: {variable.name}"

    def write(self, key: tuple, values: np.ndarray) -> None:
        forwards, turn = _ascending(key, self._array.shape)
        shape = np.broadcast_to(0, self._array.shape)[key].shape
        self._array[forwards] = np.broadcast_to(values, shape)[turn]
        if self._array.filters and self._array.dtype.kind == "f":
            self._check_filtered(np.asarray(values), self._variable.raw(key))

    def _check_filtered(self, wanted: np.ndarray, stored: np.ndarray) -> None:
        """A filter may round, but one that packs into integers wraps what lies outside them."""
        finite = wanted[np.isfinite(wanted)].astype(np.float64)
        slack = np.ptp(finite) / 2 if finite.size else 0.0
        if not np.allclose(stored, wanted, rtol=0.01, atol=slack, equal_nan=True):
            raise RunError(
                f"{self._subject} has filters that cannot hold its new values. Store it without."
            )

    def set_attributes(self, attrs: Mapping[str, Any]) -> None:
        if "_FillValue" in attrs:
            raise InputError(f"{self._subject} cannot be given another _FillValue in Zarr.")
        if attrs:
            kept = {name: value for name, value in self._array.attrs.items() if name not in attrs}
            new = {k: np.asarray(value).tolist() for k, value in attrs.items() if value is not None}
            self._array.attrs.put(kept | new)


def _groups(store: Path, mode: str) -> dict[str, Any]:
    """The root and the groups in it, by the prefix of their variables' names."""
    zarr = import_zarr(store)
    if not _is_group(store):
        raise InputError(f"{store}: this is one array. Give the Zarr store that holds it.")
    # Consolidated metadata is only a copy, which may be stale.
    opened = partial(zarr.open_group, mode=mode, use_consolidated=False)
    root = opened(store)
    return {"": root} | {f"{name}/": opened(store / name) for name in sorted(root.group_keys())}


def _description(folder: Path) -> dict[str, Any]:
    """Empty in version 2."""
    path = folder / "zarr.json"
    return json.loads(path.read_bytes()) if path.exists() else {}


def _is_group(folder: Path) -> bool:
    return (folder / ".zgroup").exists() or _description(folder).get("node_type") == "group"


def _is_consolidated(folder: Path) -> bool:
    in_version_3 = _description(folder).get("consolidated_metadata")
    return (folder / ".zmetadata").exists() or bool(in_version_3)


def _view(store: Path, editing: bool) -> Dataset:
    variables, sizes = {}, dict[str, int]()
    with _explaining(store), _quietly():
        groups = _groups(store, "r+" if editing else "r")
        for prefix, group in groups.items():
            for name, array in sorted(group.arrays()):
                variables[prefix + name] = variable = _variable(store, prefix + name, array)
                variable.storage = _Stored(store, array, variable) if editing else None
                for dim, size in zip(variable.dims, variable.shape, strict=True):
                    if sizes.setdefault(prefix + dim, size) != size:
                        raise InputError(
                            f"{store}: {dim} has length {size} in {name}, and {sizes[prefix + dim]}"
                            " in another array. If writing was interrupted, make the store again."
                        )
    return Dataset(str(store), variables, _attributes(groups[""]))


def open_zarr(store: Path) -> Dataset:
    """Its variables, read by slices; those in a group are named `group/variable`."""
    return _view(store, editing=False)


@contextmanager
def edit_zarr(store: Path) -> Iterator[Dataset]:
    """Open a copy of a store to change its variables."""
    for path in (store, *store.rglob("*")):  # a copied folder keeps its source's permissions
        path.chmod(path.stat().st_mode | stat.S_IWUSR)
    dataset = _view(store, editing=True)
    folders = {store / Path(name).parent for name in dataset.variables} | {store}
    consolidated = sorted(filter(_is_consolidated, folders), reverse=True)
    try:
        yield dataset
    finally:
        with _quietly():
            for folder in consolidated:
                import_zarr(store).consolidate_metadata(folder)
