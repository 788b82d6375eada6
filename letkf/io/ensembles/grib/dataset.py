"""A GRIB file as a dataset, with cfgrib's variable names. Messages are decoded when read."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import count, product
from pathlib import Path
from typing import Any

import numpy as np

from letkf.errors import InputError
from letkf.io.dataset import Dataset, Storage, Variable
from letkf.io.ensembles.grib.grids import Grid
from letkf.io.ensembles.grib.index import Address, Index, Stack
from letkf.io.ensembles.grib.levels import NUMBERED, PLACED, Level
from letkf.io.ensembles.grib.messages import MessageFile, Place
from letkf.io.ensembles.grib.standard_names import (
    is_screen_level,
    name_on_levels,
    name_without_levels,
)
from letkf.times import EPOCH_UNITS


@dataclass(frozen=True)
class Fields:
    """A variable's fields. `places` has its dimensions but the grid's, and None where one lacks."""

    name: str
    places: np.ndarray
    grid: Grid
    stored_values: Callable[[Place], np.ndarray]

    def field(self, place: Place | None) -> np.ndarray:
        """A message that is absent reads as no values, which the check of the members reports."""
        shape = tuple(self.grid.sizes.values())
        if place is None:
            return np.full(shape, np.nan, np.float32)
        return self.grid.turned(self.stored_values(place)).reshape(shape)

    def select(self, key: tuple) -> tuple[np.ndarray, tuple, tuple[int, ...]]:
        """The places that a key takes, its key within each field, and the shape of the result."""
        places, within = self.places[*key[: self.places.ndim], ...], key[self.places.ndim :]
        shape = np.broadcast_to(0, tuple(self.grid.sizes.values()))[within].shape
        return places, within, places.shape + shape

    def raw(self, key: tuple) -> np.ndarray:
        """As `Variable.raw`."""
        places, within, shape = self.select(key)
        values = np.empty(shape, np.float32)
        for index, place in np.ndenumerate(places):
            values[index] = self.field(place)[within]
        return values


def _refuse(message: str, key: tuple) -> np.ndarray:
    raise InputError(message)


class _Assembly:
    def __init__(
        self,
        file: MessageFile,
        stored_values: Callable[[Place], np.ndarray],
        storage: Callable[[Fields], Storage] | None,
    ) -> None:
        self._path, self._stored_values, self._storage = file.path, stored_values, storage
        self._index = index = Index(file)
        self._axes: dict[str, Sequence[Any]] = {}
        self._variables = {v.name: v for grid in index.grids for v in grid.variables}

    def dataset(self) -> Dataset:
        index, stacks = self._index, list(self._index.stacks.values())
        if not index.grids:
            why = f"{stacks[0].name} {stacks[0].grid}" if stacks else "it holds no GRIB message"
            raise InputError(f"{self._path}: {why}.")
        stacks.sort(key=lambda stack: not isinstance(stack.grid, Grid))
        for stack in stacks:  # they have the first claim to a dimension's plain name
            if len(stack.levels) > 1 or stack.parameter.level_type in PLACED:
                self._level_axis(stack)
        screens = [screen for stack in stacks for screen in _screen_levels(stack)]
        for stack in (*stacks, *screens):
            self._add(stack)
        attrs = {"Conventions": "CF-1.8"} | index.attrs
        if index.half_levels:
            attrs["hybrid_half_levels"] = len(index.half_levels.b)
        if uuids := list(dict.fromkeys(grid.uuid for grid in index.grids if grid.uuid)):
            attrs["uuidOfHGrid"] = " ".join(uuids)
        return Dataset(str(self._path), self._variables, attrs)

    def _axis(self, base: str, items: Sequence[Any], values: Any, **attrs: str) -> str:
        """The name of a dimension with these items, shared among the variables that have it."""
        names = (f"{base}_{number}" if number > 1 else base for number in count(1))
        name = next(name for name in names if self._axes.setdefault(name, items) == items)
        self._variables[name] = Variable.of(name, (name,), values, **attrs)
        return name

    def _has_coefficients(self, stack: Stack) -> bool:
        half_levels, levels = self._index.half_levels, list(stack.levels.values())
        is_hybrid = stack.parameter.level_type == "hybrid"
        return is_hybrid and half_levels is not None and half_levels.surround(levels)

    def _has_levels(self, stack: Stack) -> bool:
        if len(stack.levels) > 1 or stack.parameter.level_type in PLACED:
            return True
        at_ground = stack.parameter.name in ("lnsp", "z") and list(stack.levels) == [1]
        return self._has_coefficients(stack) and not at_ground

    def _level_axis(self, stack: Stack) -> str:
        level_type, levels = stack.parameter.level_type, sorted(stack.levels.values())
        attrs = {"long_name": "model level number"} if level_type in NUMBERED else {}
        values = [level.value for level in levels]
        dim = self._axis(level_type, levels, values, **PLACED.get(level_type, attrs))
        beside = []
        if self._index.half_levels and self._has_coefficients(stack):
            beside = self._index.half_levels.variables(dim, levels)
        elif levels[0].bottom is not None and level_type not in NUMBERED:
            bottoms = [level.bottom for level in levels]
            beside = [
                Variable.of(f"{dim}_bottom", (dim,), bottoms, long_name="bottom of the layer")
            ]
        self._variables |= {variable.name: variable for variable in beside}
        return dim

    def _add(self, stack: Stack) -> None:
        parameter, has_levels = stack.parameter, self._has_levels(stack)
        members = sorted({address.member for address in stack.places})
        times = sorted({address.time_s for address in stack.places})
        sizes = {}
        if len(members) > 1:
            dim = self._axis("number", members, members, standard_name="realization")
            sizes[dim] = len(members)
        dim = self._axis("time", times, times, units=EPOCH_UNITS, standard_name="time")
        sizes[dim] = len(times)
        if has_levels:
            sizes[self._level_axis(stack)] = len(stack.levels)
        addresses = product(members, times, sorted(stack.levels))
        places = np.array([stack.places.get(Address(*address)) for address in addresses], object)

        name = stack.name
        while name in self._variables:
            name += f"_{parameter.level_type}"
        # Without a grid of its own it takes the first, so that reading is what fails, and says why.
        grid = stack.grid if isinstance(stack.grid, Grid) else self._index.grids[0]
        fields = Fields(name, places.reshape(*sizes.values()), grid, self._stored_values)
        attrs = {
            "units": parameter.units,
            "long_name": parameter.long_name,
            "standard_name": _standard_name(stack, has_levels),
            "coordinates": grid.coordinates,
            "GRIB_typeOfLevel": parameter.level_type,
        }
        sizes |= grid.sizes
        self._variables[name] = variable = Variable(
            name,
            tuple(sizes),
            tuple(sizes.values()),
            np.dtype("f4"),
            {key: text for key, text in attrs.items() if text} | {"_FillValue": np.float32("nan")},
            fields.raw,
        )
        if not isinstance(stack.grid, Grid):
            variable.attrs["unreadable"] = f"{name} {stack.grid}."
            variable.raw = partial(_refuse, f"{self._path}: {name} {stack.grid}.")
        elif self._storage:
            variable.storage = self._storage(fields)


def _standard_name(stack: Stack, has_levels: bool) -> str:
    parameter = stack.parameter
    if not isinstance(stack.grid, Grid):
        return ""
    if has_levels:
        return name_on_levels(parameter.quantity, parameter.level_type)
    if parameter.implies_screen:
        return parameter.quantity
    (level,) = stack.levels.values()
    return name_without_levels(parameter.quantity, parameter.level_type, level)


def _screen_levels(stack: Stack) -> Iterator[Stack]:
    """The field at 2 m or 10 m once more, by itself, where it is stacked with other heights."""
    parameter = stack.parameter
    levels: Sequence[Level] = list(stack.levels.values()) if len(stack.levels) > 1 else []
    for level in levels:
        if is_screen_level(parameter.quantity, parameter.level_type, level):
            yield replace(
                stack,
                name=f"{stack.name}_{level.value:g}m".replace(".", "p"),
                places={at: place for at, place in stack.places.items() if at.level == level.value},
                levels={level.value: level},
            )


def view(
    file: MessageFile,
    stored_values: Callable[[Place], np.ndarray],
    storage: Callable[[Fields], Storage] | None = None,
) -> Dataset:
    """The variables of an open file, whose fields come from `stored_values`."""
    return _Assembly(file, stored_values, storage).dataset()


@contextmanager
def open_grib(path: Path) -> Iterator[Dataset]:
    """Open a file to read."""
    with path.open("rb", buffering=0) as stream:
        file = MessageFile(path, stream)
        yield view(file, file.values)
