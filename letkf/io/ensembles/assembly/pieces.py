"""One variable whose pieces lie in several files."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from letkf.errors import InputError
from letkf.io.dataset import Storage, Variable

_MEANING = ("units", "scale_factor", "add_offset", "_Unsigned", "_FillValue", "missing_value")


@dataclass(frozen=True)
class Span:
    """Indices along a dimension of the whole. What is `held` but not `owned` is a halo."""

    held: range
    owned: range

    @classmethod
    def without_halo(cls, start: int, size: int) -> "Span":
        """`start` counts from 0."""
        return cls(range(start, start + size), range(start, start + size))


@dataclass(frozen=True)
class Piece:
    """`spans` has the dimensions along which it is not whole. It may lack one that is 1 long."""

    label: str
    variable: Variable
    spans: Mapping[str, Span]


def joined(pieces: Sequence[Piece], sizes: Mapping[str, int], gaps: bool = False) -> Variable:
    """The whole, with these dimensions. With `gaps`, the pieces need not cover it."""
    first = pieces[0].variable
    for piece in pieces[1:]:
        if difference := _difference(first, piece.variable):
            raise InputError(
                f"{pieces[0].label} and {piece.label} hold pieces of {first.name} that differ in"
                f" their {difference}. Give files that one run has written, and store them alike."
            )
    attrs = _attributes([piece.variable.attrs for piece in pieces])
    if gaps and first.packed and first.dtype.kind in "iu" and not first.fill_values():
        limits = np.iinfo(first.dtype)  # a packed 0 would be a value, so take NetCDF's default
        attrs["_FillValue"] = first.dtype.type(limits.min + 1 if limits.min else limits.max)
    whole = replace(first, dims=tuple(sizes), shape=tuple(sizes.values()), attrs=attrs)
    if not any(dim in pieces[0].spans for dim in sizes):
        copies = [piece.variable for piece in pieces]
        return replace(first, attrs=attrs, storage=storage_of_copies(copies))
    mosaic = _Mosaic(whole, pieces)
    return replace(whole, raw=mosaic.raw, storage=mosaic if first.storage else None)


def storage_of_copies(copies: Sequence[Variable]) -> Storage | None:
    """Where the same values are changed in all files that have them."""
    storages = [copy.storage for copy in copies if copy.storage]
    return _Copies(storages) if len(storages) > 1 else next(iter(storages), None)


def same_values(one: Variable, other: Variable) -> bool:
    """Whether two variables hold the same, as far as the less precise of them tells."""
    if one.shape != other.shape or one.text("units") != other.text("units"):
        return False
    if one.packed or other.packed or not {one.dtype.kind, other.dtype.kind} <= set("fiu"):
        return not _difference(one, other) and np.array_equal(
            one.raw(one.key({})), other.raw(other.key({})), equal_nan=one.dtype.kind in "fMm"
        )
    dtype = min(one.real_dtype, other.real_dtype, key=lambda dtype: dtype.itemsize)
    return np.array_equal(one.read().astype(dtype), other.read().astype(dtype), equal_nan=True)


def _difference(one: Variable, other: Variable) -> str:
    """What would give one stored number two meanings."""
    if one.dtype != other.dtype:
        return "type"
    for key in (key for key in _MEANING if key in one.attrs or key in other.attrs):
        if (
            np.ravel(one.attrs.get(key, "")).tobytes()
            != np.ravel(other.attrs.get(key, "")).tobytes()
        ):
            return key
    return ""


def _attributes(of_pieces: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    attrs = dict(of_pieces[0])
    for own in of_pieces[1:]:
        attrs |= {key: value for key, value in own.items() if key not in attrs}
    # Some writers give each piece's own extremes, which would mask the values of the others.
    for key in attrs.keys() & {"valid_min", "valid_max", "valid_range"}:
        limits = np.concatenate([np.ravel(own[key]) for own in of_pieces if key in own])
        if limits.dtype.kind in "fiu" and any(np.any(o.get(key) != attrs[key]) for o in of_pieces):
            widest = {"valid_min": limits.min(), "valid_max": limits.max()}
            attrs[key] = widest.get(key, np.array([limits.min(), limits.max()]))
    return attrs


@dataclass(frozen=True)
class _Copies:
    storages: Sequence[Storage]

    def write(self, key: tuple, values: np.ndarray) -> None:
        for storage in self.storages:
            storage.write(key, values)

    def set_attributes(self, attrs: Mapping[str, Any]) -> None:
        for storage in self.storages:
            storage.set_attributes(attrs)


@dataclass(frozen=True)
class _Selection:
    """A key as rising indices in every dimension, which select a block."""

    indices: dict[str, range]
    shape: tuple[int, ...]  # of what the key itself selects
    falling: tuple[int, ...]  # the axes along which the key runs backwards

    @classmethod
    def of(cls, variable: Variable, key: tuple) -> "_Selection":
        taken = [range(size)[index] for size, index in zip(variable.shape, key, strict=True)]
        ranges = [t if isinstance(t, range) else range(t, t + 1) for t in taken]
        return cls(
            {d: r[::-1] if r.step < 0 else r for d, r in zip(variable.dims, ranges, strict=True)},
            tuple(len(t) for t in taken if isinstance(t, range)),
            tuple(axis for axis, r in enumerate(ranges) if r.step < 0),
        )

    @property
    def block_shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.indices.values()))


@dataclass(frozen=True)
class _Overlap:
    variable: Variable
    in_block: tuple[slice, ...]
    in_piece: tuple[slice, ...]
    shape: tuple[int, ...]  # in the piece


class _Mosaic:
    def __init__(self, whole: Variable, pieces: Sequence[Piece]) -> None:
        self._whole, self._pieces = whole, pieces

    def raw(self, key: tuple) -> np.ndarray:
        whole, selection = self._whole, _Selection.of(self._whole, key)
        block = np.zeros(selection.block_shape, whole.dtype)
        if whole.attrs.keys() & {"_FillValue", "missing_value"} and whole.dtype.kind in "fiu":
            block[...] = np.asarray(next(iter(whole.fill_values()), 0)).astype(whole.dtype)
        elif whole.dtype.kind == "f":
            block[...] = np.nan
        done = set()  # every patch of a row has the same piece of the axis y
        for overlap in self._overlaps(selection, halos=False):
            if (place := tuple((s.start, s.stop) for s in overlap.in_block)) not in done:
                done.add(place)
                target = block[overlap.in_block]
                target[...] = np.reshape(overlap.variable.raw(overlap.in_piece), target.shape)
        return np.flip(block, selection.falling).reshape(selection.shape)

    def write(self, key: tuple, values: np.ndarray) -> None:
        selection = _Selection.of(self._whole, key)
        block = np.broadcast_to(values, selection.shape).reshape(selection.block_shape)
        block = np.flip(block, selection.falling)
        for overlap in self._overlaps(selection, halos=True):
            assert overlap.variable.storage is not None
            part = block[overlap.in_block].reshape(overlap.shape)
            overlap.variable.storage.write(overlap.in_piece, part)

    def set_attributes(self, attrs: Mapping[str, Any]) -> None:
        for piece in self._pieces:
            assert piece.variable.storage is not None
            piece.variable.storage.set_attributes(attrs)

    def _overlaps(self, selection: _Selection, halos: bool) -> Iterator[_Overlap]:
        for piece in self._pieces:
            in_block, local = [], {}
            for dim, indices in selection.indices.items():
                start, positions = 0, slice(0, len(indices))
                if span := piece.spans.get(dim):
                    start, part = span.held.start, span.held if halos else span.owned
                    positions = slice(_below(indices, part.start), _below(indices, part.stop))
                if not (found := indices[positions]):
                    break
                in_block.append(positions)
                local[dim] = range(found[0] - start, found[-1] - start + 1, found.step)
            else:
                ranges = [local[dim] for dim in piece.variable.dims]
                in_piece = tuple(slice(r.start, r.stop, r.step) for r in ranges)
                yield _Overlap(piece.variable, tuple(in_block), in_piece, tuple(map(len, ranges)))


def _below(indices: range, limit: int) -> int:
    """How many of some rising indices are below a limit."""
    return len(range(indices.start, min(indices.stop, limit), indices.step))
