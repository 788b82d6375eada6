"""An ensemble on disk: which member is where, and whether the members agree."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from letkf.errors import InputError
from letkf.io.dataset import Dataset
from letkf.io.ensembles.axes import member_dimension
from letkf.io.ensembles.keys import FileKeys
from letkf.io.ensembles.layout import Layout
from letkf.io.patterns import natural_paths
from letkf.parallel.communicator import Communicator
from letkf.times import iso_time


def existing_paths(patterns: Sequence[Path], key: str) -> list[Path]:
    """The files of patterns that must each match something."""
    for pattern in patterns:
        if not natural_paths([pattern]):
            raise InputError(
                f"{key}: no file matches {pattern}. Paths are relative to the namelist's folder."
            )
    return natural_paths(patterns)


@dataclass(frozen=True)
class Member:
    """A file, and the index in its member dimension if it has one."""

    path: Path
    index: int = 0
    alone: bool = True

    def __str__(self) -> str:
        return str(self.path) if self.alone else f"{self.path}, member {self.index + 1}"


class EnsembleFiles:
    """Reads members through one layout, keeping the last file open. Close it after use."""

    def __init__(
        self, keys: FileKeys, paths: list[Path] | None = None, layout: Layout | None = None
    ) -> None:
        self._keys = keys
        self._held, self._recent = ExitStack(), ExitStack()
        self._open: tuple[Path, Dataset] | None = None
        self.paths = paths or existing_paths(keys.ensemble.files, "ensemble.files")
        static = (
            None
            if layout or not keys.grid.file
            else self._held.enter_context(keys.formats.open(keys.grid.file))
        )
        self.layout = layout or Layout(
            self.dataset(self.paths[0]), static, keys.ensemble.variables, keys
        )

    def close(self) -> None:
        """Close all files."""
        self._open = None
        self._recent.close()
        self._held.close()

    def dataset(self, path: Path) -> Dataset:
        """Valid until another file is asked for."""
        if self._open is None or self._open[0] != path:
            self._open = None
            self._recent.close()
            self._open = path, self._recent.enter_context(self._keys.formats.open(path))
        return self._open[1]

    def members(
        self, comm: Communicator, paths: Sequence[Path], same_time: bool = True
    ) -> list[Member]:
        """The members in these files, each of which one rank checks against the first."""
        with comm.together():
            mine = [self._count(path, same_time) for path in paths[comm.share(len(paths))]]
        counts = [count for part in comm.allgather(mine) for count in part]
        return [
            Member(path, index, count == 1)
            for path, count in zip(paths, counts, strict=True)
            for index in range(count)
        ]

    def _count(self, path: Path, same_time: bool) -> int:
        dataset = self.dataset(path)
        named = self._keys.ensemble.member_dimension
        check_agreement(self.layout, dataset, same_time)
        dims = {
            member_dimension(dataset, dataset.variables[name], named) for name in self.layout.shapes
        }
        counts = {dataset.sizes[dim] if dim else 1 for dim in dims}
        if len(counts) > 1:
            raise InputError(
                f"{path}: the variables of ensemble.variables have {sorted(counts)} members. "
                "Analyse only those that every member has."
            )
        return counts.pop()

    def read(self, member: Member, name: str) -> np.ndarray:
        """A field of a member, as (levels, columns)."""
        dataset = self.dataset(member.path)
        return self.layout.read(
            dataset, name, self.layout.selection(dataset, list(self.layout.shapes), member.index)
        )


def check_agreement(layout: Layout, dataset: Dataset, same_time: bool) -> None:
    """Refuse a dataset that differs from the layout's in variables, grid or time."""

    def refuse(difference: str) -> InputError:
        return InputError(
            f"{dataset.label}: {difference} in {layout.label}. All members must have the same"
            " variables, grid and time: remove or remake this one."
        )

    for name in layout.shapes:
        if name not in dataset.variables:
            raise refuse(f"there is no variable {name}, as there is")
    fixed = layout.selection(dataset, list(layout.shapes), 0)
    for name, expected in layout.shapes.items():
        variable = dataset.variables[name]
        units = str(layout.attrs[name].get("units", "")).strip()
        sizes = {d: n for d, n in zip(variable.dims, variable.shape, strict=True) if d not in fixed}
        if sizes != expected:
            raise refuse(f"{name} has the dimensions {sizes}, but {expected}")
        if same_time and variable.text("units") != units:
            raise refuse(f"{name} is in '{variable.text('units')}', but in '{units}'")
        if same_time and variable.real_dtype != layout.grid.fields[name].dtype:
            raise refuse(f"{name} is stored as {variable.dtype}, another precision than")
    for name, coordinate in layout.coordinates.items():
        if name in dataset.variables and name not in layout.from_grid_file:
            other = dataset.variables[name]
            if "grid_mapping_name" in coordinate.attrs:
                if any(np.any(other.attrs.get(k) != v) for k, v in coordinate.attrs.items()):
                    raise refuse(f"the projection {name} has other attributes than")
                continue
            here, there = other.read(fixed), coordinate.read()
            if here.ndim == 2 and tuple(d for d in other.dims if d not in fixed) != coordinate.dims:
                here = here.T
            if here.shape != there.shape or not np.allclose(
                here, there, 3e-7, 1e-9, equal_nan=True
            ):
                raise refuse(f"the coordinate {name} has other values than")
    time = layout.time_of(dataset, list(layout.shapes))
    if same_time and time is not None and layout.time is not None and time != layout.time:
        raise refuse(f"the time is {iso_time(time)}, but {iso_time(layout.time)}")
