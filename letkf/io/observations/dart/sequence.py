"""What the text and the binary form of an obs_seq file have in common."""

import mmap
from dataclasses import dataclass, fields
from enum import Enum
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from letkf.errors import InputError
from letkf.limits import check_memory

MISSING = -888888.0
FIRST_CALENDAR_DAY = 50_000  # toy models count days from zero, with no calendar
_BYTES_PER_ROW = 400


class Location(Enum):
    """DART's location modules, by their labels in text."""

    SPHERE = "loc3d"
    SPHERE_SURFACE = "loc2s"
    LINE = "loc1d"
    PLANE = "loc3Dxyz"

    @property
    def numbers(self) -> int:
        """How many make a position."""
        return {"loc3d": 4, "loc2s": 2, "loc1d": 1, "loc3Dxyz": 3}[self.value]

    @property
    def sphere(self) -> bool:
        """Whether the first two are a longitude and a latitude, in radians."""
        return self in (Location.SPHERE, Location.SPHERE_SURFACE)


@dataclass(frozen=True)
class Header:
    """`labels` are those of the copies and then of the flags, in lower case."""

    types: dict[int, str]
    labels: list[str]
    copies: int
    count: int

    @cached_property
    def priors(self) -> list[int]:
        """The copies that are members' H(x), in the members' order."""
        members = {
            k: label.removeprefix("prior ensemble member").strip()
            for k, label in enumerate(self.labels)
            if label.startswith("prior ensemble member")
        }
        return sorted((k for k in members if members[k].isdecimal()), key=lambda k: int(members[k]))

    @property
    def observed(self) -> int | None:
        """The copy that is the observed value."""
        labels = self.labels[: self.copies]
        return next((k for k, label in enumerate(labels) if "observation" in label), None)

    @property
    def has_own_flag(self) -> bool:
        """Whether DART's filter has judged the observations."""
        return "dart quality control" in self.labels

    @property
    def flag(self) -> int | None:
        """DART's own where the filter has set it, else the first incoming one."""
        if self.has_own_flag:
            return self.labels.index("dart quality control")
        return self.copies if self.copies < len(self.labels) else None


@dataclass
class Rows:
    """Observations in DART's own terms. An absent real is NaN or MISSING."""

    value: np.ndarray
    flag: np.ndarray
    hx: np.ndarray  # (n, members)
    position: np.ndarray  # (n, Location.numbers)
    type_number: np.ndarray
    seconds: np.ndarray
    days: np.ndarray
    variance: np.ndarray
    channel: np.ndarray
    direction: np.ndarray  # (n, 3) of a radar's beam: east, north and up
    is_excess_phase: np.ndarray  # of an occultation, which has the type of a refractivity

    @classmethod
    def blank(cls, count: int, members: int, location: Location) -> Self:
        """Rows of which nothing is known yet."""
        widths = {"hx": (members,), "position": (location.numbers,), "direction": (3,)}
        reals = (field.name for field in fields(cls) if field.name != "is_excess_phase")
        return cls(
            **{name: np.full((count, *widths.get(name, ())), np.nan) for name in reals},
            is_excess_phase=np.zeros(count, bool),
        )

    @classmethod
    def concatenate(cls, parts: list[Self]) -> Self:
        """The rows of all parts, in order."""
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))


@dataclass(frozen=True)
class Sequence:
    """One rank's rows. The rest is of the whole file, and so the same on every rank."""

    header: Header
    location: Location
    has_calendar: bool  # by the first observation; without one, the first rank has all rows
    rows: Rows


def mapped(path: Path) -> mmap.mmap:
    """The file's bytes, of which only those that are looked at are read."""
    with path.open("rb") as stream:
        return mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)


def check_room(path: Path, count: int, members: int) -> None:
    """Refuse more rows on one rank than its machine can hold."""
    check_memory(count * (_BYTES_PER_ROW + 16 * members), f"Reading {path}", "Use more machines.")


def damaged(path: Path, place: str, fault: str) -> InputError:
    """The error for a file that does not follow the format."""
    return InputError(
        f"{path}, {place}: not a whole DART obs_seq file ({fault}). If it is cut short or damaged,"
        " copy it again."
    )


def miscounted(path: Path, place: str, count: int, header: Header) -> InputError:
    """The error for a file that ends between two observations, or has too many."""
    return InputError(
        f"{path}: ends at {place} with {count} observations of the {header.count} in its header."
        " Copy it again."
    )
