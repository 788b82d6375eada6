"""An ensemble on disk: which member is where, and whether the members agree."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from letkf.errors import InputError
from letkf.io.dataset import Dataset
from letkf.io.ensembles.axes import member_dimension
from letkf.io.ensembles.gate import GriddedInput, Role, admit
from letkf.io.ensembles.keys import FileKeys
from letkf.io.ensembles.layout import Layout
from letkf.io.ensembles.tiles import refuse_tiles, tile_marks
from letkf.io.ensembles.valid_time import ValidTime
from letkf.io.ensembles.vertical import screen_heights
from letkf.io.patterns import natural_paths
from letkf.parallel.communicator import Communicator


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


@dataclass(frozen=True)
class _Survey:
    """What one rank has found in a file, for all to compare."""

    members: int
    time: ValidTime | None
    tile: dict[str, str]
    heights: dict[str, float]  # of the variables at a screen height, such as 2 m


class EnsembleFiles:
    """Reads members through the gate, keeping the last file open. Close it after use.

    Given `paths` and a `layout`, it reads a library of samples instead of the ensemble.
    """

    def __init__(
        self, keys: FileKeys, paths: list[Path] | None = None, layout: Layout | None = None
    ) -> None:
        self._keys, self._role = keys, Role.SAMPLE if layout else Role.STATE
        self._held, self._recent = ExitStack(), ExitStack()
        self._open: tuple[Path, Dataset] | None = None
        self._admitted: GriddedInput | None = None
        self.paths = paths or existing_paths(keys.ensemble.files, "ensemble.files")
        refuse_tiles(self.paths, [tile_marks(path) for path in self.paths])
        static = (
            None
            if layout or not keys.grid.file
            else self._held.enter_context(keys.formats.open(keys.grid.file))
        )
        self.layout = layout or Layout(
            self._dataset(self.paths[0]), static, keys.ensemble.variables, keys
        )
        self._heights: dict[str, float] = {}
        self.time, self._time_from = self.layout.time, self.layout.label
        """The members' time, if any of those surveyed so far tells it."""

    def close(self) -> None:
        """Close all files."""
        self._open = self._admitted = None
        self._recent.close()
        self._held.close()

    def _dataset(self, path: Path) -> Dataset:
        if self._open is None or self._open[0] != path:
            self._open = self._admitted = None
            self._recent.close()
            self._open = path, self._recent.enter_context(self._keys.formats.open(path))
        return self._open[1]

    def admitted(self, path: Path) -> GriddedInput:
        """Valid until another file is asked for."""
        dataset = self._dataset(path)
        self._admitted = self._admitted or admit(self.layout, dataset, self._role)
        return self._admitted

    def members(self, comm: Communicator, paths: Sequence[Path]) -> list[Member]:
        """The members in these files, each of which one rank takes through the gate."""
        with comm.together():
            mine = [self._survey(path) for path in paths[comm.share(len(paths))]]
        surveys = [survey for part in comm.allgather(mine) for survey in part]
        refuse_tiles(paths, [survey.tile for survey in surveys])
        for path, survey in zip(paths, surveys, strict=True) if self._role is Role.STATE else ():
            self._check_time(path, survey.time)
            for name, height in survey.heights.items():
                if (first := self._heights.setdefault(name, height)) != height:
                    raise self._refusal(path, f"{name} is at {height:g} m, but at {first:g} m")
        return [
            Member(path, index, survey.members == 1)
            for path, survey in zip(paths, surveys, strict=True)
            for index in range(survey.members)
        ]

    def _survey(self, path: Path) -> _Survey:
        time, dataset = self.admitted(path).time, self._dataset(path)
        variables = [dataset.variables[name] for name in self.layout.shapes]
        dims = {
            member_dimension(dataset, v, self._keys.ensemble.member_dimension) for v in variables
        }
        counts = {dataset.sizes[dim] if dim else 1 for dim in dims}
        if len(counts) > 1:
            raise InputError(
                f"{path}: the variables of ensemble.variables have {sorted(counts)} members. "
                "Analyse only those that every member has."
            )
        for variable in variables if self._role is Role.STATE else ():
            units, first = (
                variable.text("units"),
                self.layout.described[variable.name].text("units"),
            )
            if bool(units) != bool(first) and variable.name not in self._keys.units:
                raise self._refusal(path, f"{variable.name} is in '{units}', but in '{first}'")
            if variable.real_dtype.itemsize > self.layout.grid.fields[variable.name].dtype.itemsize:
                raise self._refusal(
                    path, f"{variable.name} is stored as {variable.dtype}, but as float32"
                )
        return _Survey(
            counts.pop(), time, tile_marks(path, dataset), screen_heights(dataset, variables)
        )

    def _refusal(self, path: Path, difference: str, other: str = "") -> InputError:
        return InputError(
            f"{path}: {difference} in {other or self.layout.label}. All members must agree in that:"
            " remove or remake this one."
        )

    def _check_time(self, path: Path, time: ValidTime | None) -> None:
        known = self.time
        if known and time and known.calendar and time.calendar:
            if not time.same_as(known):
                raise self._refusal(path, f"the time is {time}, but {known}", self._time_from)
            if None not in (time.lead_s, known.lead_s) and time.lead_s != known.lead_s:
                self.layout.warnings.setdefault(
                    "members' leads",
                    f"{path} has another lead time than {self._time_from}. If its `time` is the"
                    " forecast's start, the two are not valid together.",
                )
            if self._keys.cycling and time.calendar != known.calendar:
                difference = f"the calendar is {time.calendar.name}, but {known.calendar.name}"
                raise self._refusal(path, difference, self._time_from)
        elif (known or time) and not (known and time and time.same_as(known)):
            self.layout.warnings.setdefault(
                "members' times",
                f"{path} may not be of the same time as {self._time_from}: the one says"
                f" {time or 'none'}, and the other {known or 'none'}.",
            )
            if time and time.calendar:
                self.time, self._time_from = time, str(path)

    def read(self, member: Member, name: str) -> np.ndarray:
        """A field of a member, as (levels, columns)."""
        return self.admitted(member.path).read(name, member.index)
