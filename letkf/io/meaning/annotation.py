"""A model's file with what its convention knows added: units, standard names, made variables."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from letkf.conventions.schema import Convention, Entry, matches
from letkf.derivation.formulas import names_in
from letkf.errors import InputError
from letkf.io.dataset import Dataset, Variable, free_sizes
from letkf.io.meaning.recognition import has_attributes
from letkf.quantities.table import ALIASES, QUANTITIES

_NO_UNITS = ("", "none", "unknown", "1", "-")  # what writers put where they were told nothing


class _OneTimeLevel:
    """A variable at one of its time levels. A change to that one is added to the others."""

    def __init__(self, variable: Variable, dim: str, counter: Variable | None) -> None:
        self._variable, self._dim, self._counter = variable, dim, counter
        self.sizes = free_sizes(variable, [dim])

    def _key(self, key: tuple, index: int) -> tuple:
        return self._variable.key(dict(zip(self.sizes, key, strict=True)) | {self._dim: index})

    def _present(self, key: tuple) -> int:
        """The counter counts from 1, and may differ between records."""
        selection = dict(zip(self.sizes, key, strict=True))
        index = (
            int(np.nan_to_num(np.ravel(self._counter.read(selection))[-1])) if self._counter else 1
        )
        return index - 1 if 1 <= index <= self._count else 0

    @property
    def _count(self) -> int:
        return self._variable.shape[self._variable.dims.index(self._dim)]

    def raw(self, key: tuple) -> np.ndarray:
        return self._variable.raw(self._key(key, self._present(key)))

    def write(self, key: tuple, values: np.ndarray) -> None:
        variable, old, present = self._variable, np.array(self.raw(key)), self._present(key)
        assert variable.storage is not None
        for index in range(self._count):
            own = variable.raw(self._key(key, index))
            moved = (
                values if index == present else np.where(values != old, own + (values - old), own)
            )
            variable.storage.write(self._key(key, index), moved)

    def set_attributes(self, attrs: Mapping[str, Any]) -> None:
        assert self._variable.storage is not None
        self._variable.storage.set_attributes(attrs)


def _at_one_time_level(dataset: Dataset, variable: Variable, dim: str, counter: str) -> Variable:
    """`counter` names the variable that says which is the present one; without it, the first."""
    level = _OneTimeLevel(variable, dim, dataset.variables.get(counter))
    sizes = level.sizes
    return replace(
        variable,
        dims=tuple(sizes),
        shape=tuple(sizes.values()),
        raw=level.raw,
        storage=level if variable.storage else None,
    )


def _described(variable: Variable, convention: Convention) -> Variable:
    entry, attrs = convention.entry_for(variable.name)[1], dict(variable.attrs)
    if entry.units and variable.text("units").lower() in _NO_UNITS:
        attrs["units"] = entry.units
    own = variable.text("standard_name")
    if entry.quantity and own not in QUANTITIES and own not in ALIASES:
        attrs["standard_name"] = entry.quantity
    return replace(variable, attrs=attrs)


def annotated(
    dataset: Dataset, convention: Convention, standard_names: Mapping[str, str]
) -> Dataset:
    """What the file itself states stays, unless the namelist gives `standard_names`."""
    if not convention.name and not standard_names:
        return dataset
    variables = {}
    for name, variable in dataset.variables.items():
        for dim, counter in convention.files.time_levels.items():
            if dim in variable.dims:
                variable = _at_one_time_level(dataset, variable, dim, counter)
        variables[name] = _described(variable, convention)
        if name in standard_names:
            variables[name].attrs["standard_name"] = standard_names[name]
    restart = convention.files.latest_record
    recycled = restart is not None and has_attributes(dataset.attrs, restart)
    return replace(dataset, variables=variables, latest_record=recycled)


def variables_of(dataset: Dataset, convention: Convention, name: str) -> list[str]:
    """The file's names for one of the convention's: the same, another, or of the same quantity."""
    if name in dataset.variables or (entry := convention.variables.get(name)) is None:
        return [name] * (name in dataset.variables)
    named = [own for own in dataset.variables if matches(own, entry.also)]
    return named or [
        own
        for own, variable in dataset.variables.items()
        if entry.quantity and convention.entry_for(own, standard_name(variable))[0] == name
    ]


def standard_name(variable: Variable) -> str:
    """Under the name that the rules use. Empty for text that only looks like one."""
    name = variable.text("standard_name")
    name = ALIASES.get(name, name) if re.fullmatch(r"[a-z]\w+", name) else ""
    if variable.text("GRIB_uvRelativeToGrid") == "1":  # which cfgrib does not heed
        return {"eastward_wind": "x_wind", "northward_wind": "y_wind"}.get(name, name)
    return name


def _is_unset(dataset: Dataset, name: str, entry: Entry) -> bool:
    """Whether the model has not yet diagnosed it. Some thousands of its values tell that."""
    if not entry.unset_if_zero or (variable := dataset.variables.get(name)) is None:
        return False
    return not variable.made and not np.any(variable.raw((slice(100),) * len(variable.dims)))


def made_variables(dataset: Dataset, convention: Convention) -> list[str]:
    """Those that the files lack, and that the convention has a formula for."""

    def is_there(name: str, above: tuple[str, ...]) -> bool:
        entry = convention.variables.get(name)
        formulas = convention.terms.get(name) or (entry.formula if entry else ())
        if name not in convention.terms and (
            variables_of(dataset, convention, name) or name in dataset.attrs
        ):
            return True
        return name not in above and any(
            all(is_there(other, (*above, name)) for other in names_in(formula))
            for formula in formulas
        )

    return [
        name
        for name, entry in convention.variables.items()
        if entry.like in dataset.variables
        if not variables_of(dataset, convention, name) or _is_unset(dataset, name, entry)
        if any(all(is_there(other, (name,)) for other in names_in(one)) for one in entry.formula)
    ]


def with_made(dataset: Dataset, convention: Convention, names: list[str]) -> Dataset:
    """With a variable for each of those, which has dimensions and attributes but cannot be read."""

    def unreadable(_: tuple) -> np.ndarray:
        raise InputError(f"{dataset.label}: {', '.join(names)} are computed, and not stored.")

    made = {}
    for name in names:
        entry = convention.variables[name]
        is_stored = name in dataset.variables and not _is_unset(dataset, name, entry)
        if not is_stored and (like := dataset.variables.get(entry.like)):
            attrs = {
                key: like.attrs[key] for key in like.attrs.keys() & {"coordinates", "grid_mapping"}
            }
            attrs |= {"units": entry.units, "standard_name": entry.quantity}
            made[name] = Variable(
                name, like.dims, like.shape, like.real_dtype, attrs, unreadable, made=True
            )
    return replace(dataset, variables=dataset.variables | made) if made else dataset


def on_members_dimensions(static: Dataset, first: Dataset, convention: Convention) -> Dataset:
    """A grid file with the members' names for the dimensions that the convention says are one."""
    for key in convention.files.same_attributes:
        own, theirs = (str(d.attrs.get(key, "")).lower().replace("-", "") for d in (static, first))
        if own.strip("0") and theirs.strip("0") and own != theirs:
            raise InputError(
                f"{static.label}: its {key} is not that of {first.label}. Give the members' grid."
            )
    sizes, names = first.sizes, {}
    for dim, size in static.sizes.items():
        for group in (g for g in convention.files.same_dimensions if matches(dim, g)):
            alike = [d for d in sizes if sizes[d] == size and matches(d, group)]
            if alike and dim not in alike:
                names[dim] = alike[0]
    variables = {}
    for name, variable in static.variables.items():
        name = names.get(name, name) if variable.dims == (name,) else name
        dims = tuple(names.get(dim, dim) for dim in variable.dims)
        variables[name] = replace(variable, name=name, dims=dims)
    return replace(static, variables=variables)
