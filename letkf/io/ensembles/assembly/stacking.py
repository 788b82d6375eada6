"""Stacking the tiles of a cubed sphere along a new dimension."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from letkf.errors import InputError
from letkf.io.dataset import Dataset, Variable
from letkf.io.ensembles.assembly.part import TWO_STATES, Part, check_same_times
from letkf.io.ensembles.assembly.pieces import Piece, Span, joined, same_values
from letkf.io.ensembles.axes import time_dimensions
from letkf.io.ensembles.horizontal import direction_of, is_horizontal

TILE = "tile"
_IN_NAME = re.compile(r"(?<![a-z])(?:tile|face|panel)[_-]?(\d+)")
_ATTRIBUTES = ("grid_tile", "tile")


def by_tile(parts: Sequence[Part]) -> dict[int | None, list[Part]]:
    """By their tile's number, which is None for the files that have none."""
    paths = [part.path.absolute() for part in parts]
    folder = os.path.commonpath([path.parent for path in paths])  # its name tells nothing apart
    found: dict[int | None, list[Part]] = {}
    for part, path in zip(parts, paths, strict=True):
        found.setdefault(_number(path.relative_to(folder), part.dataset), []).append(part)
    return found


def _number(path: Path, dataset: Dataset) -> int | None:
    stated = (str(dataset.attrs.get(key, "")).strip("[] \0") for key in _ATTRIBUTES)
    in_name, in_folders = (_IN_NAME.findall(str(p).lower())[-1:] for p in (path.name, path.parent))
    return next(map(int, [*in_name, *filter(str.isdecimal, stated), *in_folders]), None)


def stack_tiles(tiles: Mapping[int | None, Sequence[Part]]) -> list[Part]:
    """One part in place of the tiles of each kind."""
    numbers = sorted(number for number in tiles if number is not None)
    if len(numbers) < 2:
        return [part for parts in tiles.values() for part in parts]
    kinds: dict[frozenset[str], dict[int, Part]] = {}
    for number in numbers:
        for part in tiles[number]:
            other = kinds.setdefault(part.kind, {}).setdefault(number, part)
            if other is not part:
                raise InputError(
                    f"{other.path} and {part.path} hold the same variables of tile {number}."
                    f" {TWO_STATES}"
                )
    for own in kinds.values():
        if lacking := [number for number in numbers if number not in own]:
            raise InputError(
                f"{own[min(own)].path}: no file has its variables for tile {lacking[0]}, although"
                f" there is {tiles[lacking[0]][0].path}. Give all kinds for the same tiles."
            )
    return [*tiles.get(None, ()), *map(_stack, kinds.values())]


def _stack(tiles: Mapping[int, Part]) -> Part:
    parts = list(tiles.values())
    first = parts[0].dataset
    check_same_times(parts)
    _check_shapes(parts)
    horizontal = _horizontal_dimensions(first)
    variables = {TILE: Variable.of(TILE, (TILE,), np.array(list(tiles), np.int32))}
    for name, variable in first.variables.items():
        pieces = [
            Piece(part.dataset.label, part.dataset.variables[name], {TILE: Span.without_halo(k, 1)})
            for k, part in enumerate(parts)
        ]
        sizes = list(zip(variable.dims, variable.shape, strict=True))
        axes = [axis for axis, dim in enumerate(variable.dims) if dim in horizontal]
        if len(axes) >= 2:
            sizes.insert(axes[-2], (TILE, len(parts)))
            variables[name] = joined(pieces, dict(sizes))
        elif name != TILE:
            variables[name] = _same_in_all(pieces, joined(pieces, dict(sizes)))
    attrs = {key: value for key, value in first.attrs.items() if key not in _ATTRIBUTES}
    return replace(parts[0], dataset=Dataset(first.label, variables, attrs))


def _check_shapes(parts: Sequence[Part]) -> None:
    first = parts[0]
    if TILE in first.dataset.sizes:
        raise InputError(
            f"{first.path} is one tile of several, but has a dimension '{TILE}' of its own. Rename"
            " that dimension, or leave these files out."
        )
    for part in parts[1:]:
        for name, like in first.dataset.variables.items():
            own = part.dataset.variables[name]
            if (own.dims, own.shape) != (like.dims, like.shape):
                raise InputError(
                    f"{part.path}: {name} has the shape {own.shape} on {own.dims}, but {like.shape}"
                    f" on {like.dims} in {first.path}. If it is a nest, analyse it in a run of its"
                    " own, and give only tiles of one shape here."
                )


def _horizontal_dimensions(dataset: Dataset) -> set[str]:
    found = set()
    for dim in dataset.sizes:
        axis = dataset.variables.get(dim)
        stated = axis and (axis.text("cartesian_axis") or axis.text("axis")).upper()
        if stated in ("X", "Y") or (not stated and direction_of(dim)):
            found.add(dim)
    planes = [
        v
        for v in dataset.variables.values()
        if len(v.dims) >= 2 and not {*v.dims[-2:]} & {*time_dimensions(dataset, v)}
    ]
    found.update(dim for v in planes if is_horizontal(v) for dim in v.dims[-2:])
    # Where no name tells: a cube's faces are square, but for a staggered row.
    square = (v for v in planes if abs(v.shape[-1] - v.shape[-2]) <= 1)
    return found if len(found) >= 2 else {dim for v in square for dim in v.dims[-2:]}


def _same_in_all(pieces: Sequence[Piece], variable: Variable) -> Variable:
    """What has no place is read from the first tile, which must then stand for all."""
    first, unchecked = pieces[0], list(pieces[1:])

    def raw(key: tuple) -> np.ndarray:
        while unchecked:
            if not same_values(first.variable, unchecked[-1].variable):
                raise InputError(
                    f"{variable.name} differs between {first.label} and {unchecked[-1].label}, but"
                    " has no two horizontal dimensions on which tiles could be stacked. Join the"
                    " tiles into one file, or give one tile."
                )
            unchecked.pop()
        return variable.raw(key)

    return replace(variable, raw=raw)
