"""A part of a state, and whether several parts are valid at one time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from letkf.errors import InputError
from letkf.io.dataset import Dataset
from letkf.io.ensembles.axes import member_dimension, time_dimensions
from letkf.io.ensembles.valid_time import ValidTime, valid_times

TWO_STATES = (
    "They may be two times or two members: give the files of one time, and mark the members with"
    " {member}."
)


@dataclass(frozen=True)
class Part:
    """One file, or several that have been joined. `path` is the first of them."""

    path: Path
    dataset: Dataset
    times: Sequence[ValidTime]

    @classmethod
    def of(cls, path: Path, dataset: Dataset) -> "Part":
        """A file, at the times of its largest variable."""
        largest = max(
            (v for v in dataset.variables.values() if v.dtype.kind in "fiub"),
            key=lambda v: (len(v.dims), math.prod(v.shape)),
            default=None,
        )
        if largest is None:
            return cls(path, dataset, [])
        members = member_dimension(dataset, largest, None)
        along = [*time_dimensions(dataset, largest), *filter(None, [members])]
        times = valid_times(dataset, largest, along)
        return cls(path, dataset, times.at({}) if times else [])

    @property
    def kind(self) -> frozenset[str]:
        """What the patches or the tiles of one file have in common."""
        return frozenset(self.dataset.variables)


def check_same_times(parts: Sequence[Part]) -> None:
    """Stop unless all have the times of the first."""
    first = parts[0]
    for part in parts[1:]:
        if len(part.times) != len(first.times) or not all(
            map(ValidTime.same_as, part.times, first.times)
        ):
            raise InputError(
                f"{first.path} is valid at {_listed(first.times)}, but {part.path} at"
                f" {_listed(part.times)}. Give the files of one time."
            )


def check_comparable_times(parts: Sequence[Part]) -> None:
    """The same for files of different kinds, where a bare number may only count records."""
    by_clock: dict[str, list[Part]] = {}
    for part in (part for part in parts if part.times):
        time = part.times[0]
        if time.calendar:
            by_clock.setdefault("", []).append(part)
        elif time.units in ("s", "s at the start"):
            by_clock.setdefault(f"{time.source} in {time.units}", []).append(part)
    for comparable in by_clock.values():
        check_same_times(comparable)


def _listed(times: Sequence[ValidTime]) -> str:
    if len(times) > 3:
        return f"{len(times)} times from {times[0]} to {times[-1]}"
    return ", ".join(map(str, times)) or "no stated time"
