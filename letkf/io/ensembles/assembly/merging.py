"""Merging files that hold different variables of one state."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from letkf.errors import InputError
from letkf.io.dataset import Dataset, Storage, Variable
from letkf.io.ensembles.assembly.dimensions import free_name, merged_dimensions
from letkf.io.ensembles.assembly.part import TWO_STATES, Part, check_comparable_times
from letkf.io.ensembles.assembly.pieces import same_values, storage_of_copies
from letkf.io.ensembles.axes import time_dimensions
from letkf.io.ensembles.horizontal import is_horizontal
from letkf.io.ensembles.valid_time import LEAD_NAMES, TIME_NAMES, is_dated

_REFERENCES = ("coordinates", "bounds", "formula_terms", "grid_mapping")


class _Source:
    """A file, and the names that its dimensions and variables have in the result."""

    def __init__(self, dataset: Dataset, dims: Mapping[str, str]) -> None:
        self.dataset, self.dims = dataset, dims
        self.names = {n: dims[n] if v.dims == (n,) else n for n, v in dataset.variables.items()}
        self.rivalled: list[str] = []  # its longitudes and latitudes, where other files have others

    @cached_property
    def referenced(self) -> set[str]:
        variables = self.dataset.variables.values()
        return {word for v in variables for key in _REFERENCES for word in v.text(key).split()}

    @cached_property
    def time_dims(self) -> set[str]:
        return {
            d for v in self.dataset.variables.values() for d in time_dimensions(self.dataset, v)
        }

    def renamed(self, name: str) -> Variable:
        variable = self.dataset.variables[name]
        attrs = dict(variable.attrs)
        if not _Copy(self, variable).is_coordinate:
            declared = variable.text("coordinates").split()
            fitting = (
                own
                for own in self.rivalled
                if own not in declared and {*self.dataset.variables[own].dims} <= {*variable.dims}
            )
            if added := list(fitting):
                attrs["coordinates"] = " ".join(declared + added)
        for key in attrs.keys() & _REFERENCES:
            attrs[key] = re.sub(r"\S+", lambda m: self.names.get(m[0], m[0]), str(attrs[key]))
        dims = tuple(self.dims[dim] for dim in variable.dims)
        return replace(variable, name=self.names[name], dims=dims, attrs=attrs)


@dataclass(frozen=True)
class _Copy:
    """A variable as one file has it."""

    source: _Source
    variable: Variable

    @property
    def is_axis(self) -> bool:
        return self.variable.dims == (self.variable.name,)

    @property
    def is_coordinate(self) -> bool:
        variable = self.variable
        return (
            self.is_axis
            or {*variable.dims} <= self.source.time_dims
            or variable.dtype.kind not in "fiub"
            or variable.name in self.source.referenced
            or variable.name.lower() in (*TIME_NAMES, *LEAD_NAMES)
            or is_dated(variable)
            or (is_horizontal(variable) and not self._is_toy_state)
        )

    @property
    def _is_toy_state(self) -> bool:
        """Whether it is called x or y, and yet places nothing."""
        others = self.source.dataset.variables.values()
        return self.variable.name.lower() in ("x", "y") and not any(
            {*self.variable.dims} <= {*v.dims} and v.dims != (v.name,) and not is_horizontal(v)
            for v in others
        )

    @property
    def is_constant(self) -> bool:
        """Whether it has no time where others in its file have, as a mask or the sea's depth."""
        times = self.source.time_dims
        return bool(times) and not times & {*self.variable.dims}

    def equals(self, other: "_Copy") -> bool:
        ours, theirs = ([c.source.dims[dim] for dim in c.variable.dims] for c in (self, other))
        if "grid_mapping_name" in self.variable.attrs:  # only its attributes mean anything
            return repr(self.variable.attrs) == repr(other.variable.attrs)
        return ours == theirs and same_values(self.variable, other.variable)

    def renamed(self) -> Variable:
        return self.source.renamed(self.variable.name)


def merge(parts: Sequence[Part], label: str) -> Dataset:
    """All variables of the parts. Where names clash, those with the most data keep theirs."""
    check_comparable_times(parts)
    datasets = [part.dataset for part in sorted(parts, key=_precedence)]
    sources = list(map(_Source, datasets, merged_dimensions(datasets)))
    by_name: dict[str, list[_Copy]] = {}
    for source in sources:
        for name, variable in source.dataset.variables.items():
            by_name.setdefault(source.names[name], []).append(_Copy(source, variable))
    taken = {*by_name, *(dim for source in sources for dim in source.dims.values())}
    fields = {n: c for n, c in by_name.items() if not any(copy.is_coordinate for copy in c)}
    coordinates: dict[str, list[_Copy]] = {}
    for name in (name for name in by_name if name not in fields):
        coordinates |= _told_apart(name, by_name[name], taken)
    variables = {name: _kept_once(copies) for name, copies in coordinates.items()}
    variables |= {name: _field(copies) for name, copies in fields.items()}
    attrs: dict[str, Any] = {}
    for dataset in datasets:
        attrs |= {key: value for key, value in dataset.attrs.items() if key not in attrs}
    return Dataset(label, {name: variables[name] for name in by_name | variables}, attrs)


def _precedence(part: Part) -> tuple[int, int, str]:
    """The largest variable counts first, so that one more tracer does not change the names."""
    sizes = [math.prod(variable.shape) for variable in part.dataset.variables.values()]
    return -max(sizes, default=0), -sum(sizes), part.path.name


def _told_apart(name: str, copies: Sequence[_Copy], taken: set[str]) -> dict[str, list[_Copy]]:
    """The copies of a coordinate by their new names, of which the first is the one to read."""
    # The axes of one dimension are one, and a date says more than a record's number.
    axes = sorted((c for c in copies if c.is_axis), key=lambda c: not is_dated(c.variable))
    versions = {name: [axes[0], *filter(axes[0].equals, axes[1:])]} if axes else {}
    for copy in (copy for copy in copies if not copy.is_axis):
        own = next((n for n, (first, *_) in versions.items() if first.equals(copy)), None)
        own = own or (free_name(name, taken) if versions else name)
        taken.add(own)
        versions.setdefault(own, []).append(copy)
        copy.source.names[copy.variable.name] = own
    for copy in copies if len(versions) > 1 else ():
        if is_horizontal(copy.variable) and not copy.is_axis:
            copy.source.rivalled.append(copy.variable.name)
    return versions


def _kept_once(copies: Sequence[_Copy]) -> Variable:
    variables = [copy.renamed() for copy in copies]
    attrs = dict(variables[0].attrs)
    for other in variables[1:]:  # one file may have the formula or the bounds that another lacks
        attrs |= {k: v for k, v in other.attrs.items() if k in _REFERENCES and k not in attrs}
    return replace(variables[0], attrs=attrs, storage=storage_of_copies(variables))


def _field(copies: Sequence[_Copy]) -> Variable:
    variable = _kept_once(copies)
    if len(copies) == 1:
        return variable
    doubled = _Doubled(copies, variable.storage)
    return replace(variable, raw=doubled.raw, storage=doubled if variable.storage else None)


@dataclass
class _Doubled:
    """A field in several files. It can be used only if it is a constant on which they agree."""

    copies: Sequence[_Copy]
    storage: Storage | None

    @cached_property
    def _rival(self) -> _Copy | None:
        first, *rest = self.copies
        constant = any(copy.is_constant for copy in self.copies)
        return next((copy for copy in rest if not (constant and first.equals(copy))), None)

    def _check(self) -> None:
        if self._rival:
            first = self.copies[0]
            raise InputError(
                f"Both {first.source.dataset.label} and {self._rival.source.dataset.label} hold"
                f" {first.variable.name}. {TWO_STATES}"
            )

    def raw(self, key: tuple) -> np.ndarray:
        self._check()
        return self.copies[0].variable.raw(key)

    def write(self, key: tuple, values: np.ndarray) -> None:
        self._check()
        assert self.storage is not None
        self.storage.write(key, values)

    def set_attributes(self, attrs: Mapping[str, Any]) -> None:
        self._check()
        assert self.storage is not None
        self.storage.set_attributes(attrs)
