"""Sorting files of fields into members and their grid.

Files with the same variables of the same tile or patch are different members. Files that differ in
either belong to one member, and their names say to which.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from letkf.commands.discovery.patterns import member_pattern
from letkf.commands.discovery.survey import FieldFile
from letkf.conventions.schema import matches
from letkf.errors import InputError
from letkf.io.ensembles.assembly.members import StateFiles
from letkf.io.ensembles.beside import usual_grid_names

Kind = list[FieldFile]
"""The files that have the same variables."""


@dataclass(frozen=True)
class Sorted:
    """The files of what may be one ensemble, and those that are left for others."""

    kinds: list[Kind]
    grid: list[Path]
    companions: list[Path]  # which the convention finds beside a member by itself
    spare_grids: list[Path]
    others: list[FieldFile]


def _alike(one: FieldFile, other: FieldFile) -> bool:
    shared = one.contents & other.contents
    if one.convention.name != other.convention.name:
        return False
    if one.state_variables and other.state_variables:
        return bool(shared)
    return 2 * len(shared) > len(one.contents | other.contents)


def _kinds(files: Sequence[FieldFile]) -> list[Kind]:
    kinds: list[Kind] = []
    for file in files:
        if own := next((kind for kind in kinds if _alike(kind[0], file)), None):
            own.append(file)
        else:
            kinds.append([file])
    return kinds


def _by_part(kind: Kind) -> list[list[Path]]:
    """For each tile or patch, its files."""
    parts: dict[frozenset, list[Path]] = {}
    for file in kind:
        parts.setdefault(file.part, []).append(file.path)
    return list(parts.values())


def _copies(kind: Kind) -> int:
    return max(map(len, _by_part(kind)))


def _is_named_as_a_grid(kind: Kind) -> bool:
    """Another model's pattern with a star may fit the names of members by chance."""
    usual, is_single = usual_grid_names(), _copies(kind) == 1
    patterns = (*kind[0].convention.files.grid, *(p for p in usual if is_single or "*" not in p))
    return not kind[0].state_variables and all(matches(f.path.name, patterns) for f in kind)


def _evidence(kind: Kind) -> tuple[int, int, bool, bool]:
    """How surely it holds a state. The first number is 0 if it surely does not."""
    first = kind[0]
    rank = 3 if first.state_variables else 2 if first.has_quantities else 1
    if _is_named_as_a_grid(kind) or (rank == 1 and first.is_only_a_grid):
        rank = 0
    return rank, _copies(kind), first.timed, not first.has_positions


def _grid_files(kinds: list[Kind], state: FieldFile) -> list[Path]:
    """grid.file takes one grid: that which the convention prefers, or else that which fits best."""

    def paths(files: Kind) -> list[Path]:
        copies = {file.path.name: file.path for file in reversed(files)}  # a member's own, perhaps
        return list(StateFiles.of(copies.values()).paths)

    for pattern in state.convention.files.grid:
        if named := [f for kind in kinds for f in kind if matches(f.path.name, (pattern,))]:
            return paths(named)
    sizes = state.dataset.sizes.items()
    return paths(
        max(kinds, key=lambda kind: len(kind[0].dataset.sizes.items() & sizes), default=[])
    )


def sort_files(files: Sequence[FieldFile]) -> Sorted:
    """Around the kind that is most surely a state, and has the most members."""
    kinds = _kinds(files)
    main = max(kinds, key=_evidence)
    convention, count, best = main[0].convention, _copies(main), _evidence(main)[0]
    if not best:
        return Sorted([], [], [], [file.path for file in files], [])
    has_named_grid = any(not _evidence(kind)[0] and kind[0].has_positions for kind in kinds)
    own, grids, companions, others = [], [], list[Path](), list[FieldFile]()
    for kind in kinds:
        first, rank, fits = kind[0], _evidence(kind)[0], _copies(kind) == count
        if all(matches(file.path.name, convention.files.beside) for file in kind):
            companions += [file.path for file in kind]
        elif first.convention.name != convention.name and rank == 3:
            others += kind
        elif kind is main or rank == 3 or (rank and _copies(kind) > 1 and (fits or rank == best)):
            own.append(kind)
        elif rank == 2 and (first.timed or not main[0].timed) and (fits or first.timed):
            (own.append if fits and (best == 2 or first.convention.name) else others.extend)(kind)
        elif rank == 1 and fits and first.timed and (has_named_grid or not first.has_positions):
            own.append(kind)
        elif rank and _copies(kind) > 1:
            others += kind
        else:
            grids.append(kind)
    grid = _grid_files(grids, main[0])
    spare = [file.path for kind in grids for file in kind if file.path not in grid]
    return Sorted(own, grid, companions, spare, others)


def states_of(kinds: Sequence[Kind]) -> tuple[list[StateFiles], list[str]]:
    """The members that have all their files, and what is wrong with the others."""
    parts = [paths for kind in kinds for paths in _by_part(kind)]
    fullest = max(parts, key=len)
    if len(parts) == 1:
        return [StateFiles((path,)) for path in fullest], []
    if len(fullest) == 1:
        return [StateFiles.of(paths[0] for paths in parts)], []
    labels = [member_pattern(paths)[1] for paths in parts]
    known = labels[parts.index(fullest)]
    by_member = []
    for paths, own in zip(parts, labels, strict=True):
        if not set(own) & set(known):
            raise InputError(
                f"{paths[0]}: its name does not tell to which of {len(fullest)} members it belongs."
                " Give every member the same files, and quote a pattern with {member}."
            )
        by_member.append(dict(zip(own, paths, strict=True)))
    states, problems = [], []
    for label in dict.fromkeys([*known, *(label for own in labels for label in own)]):
        paths = [files[label] for files in by_member if label in files]
        if lacking := [files for files in by_member if label not in files]:
            problems.append(
                f"{StateFiles.of(paths)}: member {label} has no file like"
                f" {next(iter(lacking[0].values()))}. Make that one, or leave the member out."
            )
        else:
            states.append(StateFiles.of(paths))
    return states, problems
