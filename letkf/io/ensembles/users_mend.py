"""A user's function that corrects a member as it is written."""

import traceback
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from letkf.errors import InputError, RunError
from letkf.io.ensembles.layout import Layout
from letkf.io.ensembles.replace import Replacer, value_range
from letkf.io.ensembles.staggering import on_dimensions
from letkf.plugins import load_object


class _State(Mapping[str, np.ndarray]):
    """Each variable is read when it is first asked for. An assignment writes into its array."""

    def __init__(self, names: list[str], read: Callable[[str], np.ndarray]) -> None:
        self._names, self._read = names, read
        self.arrays: dict[str, np.ndarray] = {}

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._names:
            raise KeyError(name)
        if name not in self.arrays:
            self.arrays[name] = np.array(self._read(name))
        return self.arrays[name]

    def __setitem__(self, name: str, values: Any) -> None:
        self[name][...] = values

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def users_function(layout: Layout) -> Callable[..., Any]:
    """That of `ensemble.mend`."""
    return load_object(str(layout.keys.ensemble.mend), layout.keys.folder, "ensemble.mend")


def mended_by_user(
    replacer: Replacer,
    layout: Layout,
    member: int,
    background: Mapping[str, np.ndarray],
    analysis: Mapping[str, np.ndarray],
) -> dict[str, np.ndarray]:
    """The fields (levels, columns) among `analysis` that it has changed. Others are stored here."""
    given, key = replacer.input, layout.keys.ensemble.mend
    assert given.own is not None
    variables, selection = given.own.variables, given.selection(member)
    names = [name for name, variable in variables.items() if variable.dtype.kind in "fiu"]

    def free_dims(name: str) -> list[str]:
        return [dim for dim in given.dataset.variables[name].dims if dim not in selection]

    def reader(fields: Mapping[str, np.ndarray]) -> Callable[[str], np.ndarray]:
        return lambda name: (
            layout.in_file_order(name, fields[name], free_dims(name))
            if name in fields
            else given.dataset.variables[name].read(selection)
        )

    state = _State(names, reader(analysis))
    try:
        returned = users_function(layout)(state, _State(names, reader(background)))
        for name, values in () if returned is None or returned is state else returned.items():
            state[name] = values
    except InputError:
        raise
    except Exception as error:  # whatever a user's function raises
        place = traceback.extract_tb(error.__traceback__)[-1]
        raise RunError(
            f"ensemble.mend = '{key}' failed: {type(error).__name__}: {error} ({place.filename},"
            f" line {place.lineno})."
        ) from None
    changes = {}
    for name, values in state.arrays.items():
        before = reader(analysis)(name)
        if np.array_equal(values, before, equal_nan=True):
            continue
        if (np.isfinite(before) & ~np.isfinite(values)).any():
            raise RunError(f"ensemble.mend = '{key}' has made {name} not finite. Correct it.")
        if name in analysis:
            sizes = layout.sizes(name)
            dims = [dim for dim in free_dims(name) if dim in sizes]
            field = on_dimensions(values.reshape([sizes[dim] for dim in dims]), dims, sizes)
            changes[name] = np.reshape(np.asarray(field), analysis[name].shape)
        else:
            own = [dim for dim in variables[name].dims if dim not in selection]
            replacer.make_room({name: value_range(values)})
            replacer.store(
                variables[name], variables[name].key(selection), given.alignment.undone(values, own)
            )
    return changes
