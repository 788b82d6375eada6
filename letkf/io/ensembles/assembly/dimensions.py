"""Which dimensions of different files are one, and the names of those that are not."""

import itertools
import re
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from letkf.io.dataset import Dataset, Variable
from letkf.io.ensembles.assembly.pieces import same_values
from letkf.io.ensembles.axes import time_dimensions

_NO_UNITS = ("", "1", "none", "level", "index")
_VERTICAL_NAMES = ("air_pressure", "altitude", "height", "depth")


def free_name(stem: str, taken: Container[str]) -> str:
    """The stem with the first number from 2 that gives a new name."""
    return next(name for k in itertools.count(2) if (name := f"{stem}_{k}") not in taken)


@dataclass(frozen=True, eq=False)
class _Dimension:
    dataset: Dataset
    name: str
    size: int

    @property
    def stem(self) -> str:
        return re.sub(r"_?\d+$", "", self.name)

    @property
    def axis(self) -> Variable | None:
        found = self.dataset.variables.get(self.name)
        return found if found and found.dims == (self.name,) else None

    @cached_property
    def counts(self) -> bool:
        if (axis := self.axis) is None:
            return True
        if axis.dtype.kind not in "fiu" or axis.text("units").lower() not in _NO_UNITS:
            return False
        return not axis.text("formula_terms") and any(
            np.array_equal(axis.read(), np.arange(self.size) + first) for first in (0, 1)
        )

    @property
    def is_time(self) -> bool:
        return bool(time_dimensions(self.dataset, Variable.of("", (self.name,), ())))

    @property
    def is_vertical(self) -> bool:
        axis = self.axis
        return axis is not None and (
            "positive" in axis.attrs
            or "Z" in (axis.text("axis"), axis.text("cartesian_axis"))
            or axis.text("standard_name") in _VERTICAL_NAMES
            or self.name.lower().startswith("depth")
        )


def _same_axes(one: _Dimension, other: _Dimension) -> bool:
    if one.axis is None or other.axis is None:
        return True
    formulas = {own.axis.text("formula_terms") for own in (one, other) if own.axis} - {""}
    directions = {own.axis.text("positive").lower() for own in (one, other) if own.axis} - {""}
    ours, theirs = one.dataset.variables, other.dataset.variables
    terms = {name for formula in formulas for name in formula.split()} & ours.keys() & theirs.keys()
    return (
        len(formulas) <= 1
        and len(directions) <= 1
        and same_values(one.axis, other.axis)
        and all(same_values(ours[name], theirs[name]) for name in sorted(terms))
    )


def _by_name(one: _Dimension, other: _Dimension) -> bool:
    # Times have been compared as times, which their numbers in two units cannot be.
    return one.name == other.name and ((one.is_time and other.is_time) or _same_axes(one, other))


def _by_count(one: _Dimension, other: _Dimension) -> bool:
    return one.stem == other.stem and one.counts and other.counts


def _by_levels(one: _Dimension, other: _Dimension) -> bool:
    return one.is_vertical and other.is_vertical and not one.counts and _same_axes(one, other)


_RULES: tuple[Callable[[_Dimension, _Dimension], bool], ...] = (_by_name, _by_count, _by_levels)


def merged_dimensions(datasets: Sequence[Dataset]) -> list[dict[str, str]]:
    """For each dataset, the new name of each dimension. Earlier ones keep their names."""
    known: dict[str, list[_Dimension]] = {}
    taken = {name for dataset in datasets for name in (*dataset.sizes, *dataset.variables)}
    renamings = []
    for dataset in datasets:
        own = [_Dimension(dataset, name, size) for name, size in dataset.sizes.items()]
        names: dict[str, str] = {}
        for rule, dim, (name, alike) in itertools.product(_RULES, own, known.items()):
            is_open = dim.name not in names and name not in names.values()
            if is_open and dim.size == alike[0].size and _is_among(dim, alike, rule):
                names[dim.name] = name
        for dim in own:
            if dim.name not in names:
                stem = dim.stem if dim.counts else dim.name
                names[dim.name] = free_name(stem, taken) if dim.name in known else dim.name
                taken.add(names[dim.name])
            known.setdefault(names[dim.name], []).append(dim)
        renamings.append(names)
    return renamings


def _is_among(
    dim: _Dimension, alike: Sequence[_Dimension], rule: Callable[[_Dimension, _Dimension], bool]
) -> bool:
    # One without values agrees with any, and must not link two that disagree.
    return any(rule(dim, other) for other in [d for d in alike if d.axis] or alike)
