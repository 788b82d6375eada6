"""Which of a file's dimensions is which of the ensemble's, and in what order it runs."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from letkf.errors import InputError
from letkf.grid.fields import Mesh
from letkf.grid.geometry import Geometry
from letkf.grid.matching import match_meshes, match_values
from letkf.io.dataset import Variable
from letkf.io.ensembles.horizontal import Columns, direction_of, is_level_name
from letkf.units.conversion import Conversion, conversion


@dataclass(frozen=True)
class Axes:
    """What a dataset says about some of its dimensions."""

    label: str
    sizes: Mapping[str, int]  # in the order of storage
    columns: Sequence[Columns]  # each set of horizontal coordinates on them
    variables: Mapping[str, Variable]  # among which are their own coordinates
    levels: Mapping[str, Mapping[str, np.ndarray]]  # by dimension and kind, in Pa or m

    def direction(self, dim: str) -> str:
        """`x`, `y` or `z`, where names tell; else empty."""
        along = (v.name for v in self.variables.values() if v.dims == (dim,))
        told = {direction_of(name) for name in along} - {""}
        if direction := direction_of(dim) or (told.pop() if len(told) == 1 else ""):
            return direction
        return "z" if dim in self.levels or is_level_name(dim) else ""

    def coordinate(self, dim: str) -> Variable | None:
        """The numbers along a dimension."""
        found = self.variables.get(dim)
        return found if found and found.dims == (dim,) and found.dtype.kind in "fiu" else None


@dataclass
class Alignment:
    """By a file's own dimension: the ensemble's name for it, and the index that reorders it."""

    names: dict[str, str] = field(default_factory=dict)
    orders: dict[str, np.ndarray] = field(default_factory=dict)
    proven: set[str] = field(default_factory=set)  # the ensemble's dimensions matched by value
    matched: set[str] = field(default_factory=set)  # the file's coordinates that proved them
    misfits: dict[str, str] = field(default_factory=dict)  # an error, where values do not match
    guessed: list[str] = field(default_factory=list)  # paired by their place alone
    unrelated: list[str] = field(default_factory=list)  # paired although their values differ

    def pair(self, own: str, name: str, size: int, order: np.ndarray | None = None) -> None:
        """`size` is the own dimension's. An `order` comes from the coordinates' values."""
        self.names[own] = name
        if order is not None:
            self.proven.add(name)
            if not np.array_equal(order, np.arange(size)):
                self.orders[own] = order

    def applied(self, variable: Variable) -> Variable:
        """The variable with the ensemble's dimensions. One that does not fit fails when read."""
        orders = [self.orders.get(dim) for dim in variable.dims]
        misfit = next(filter(None, map(self.misfits.get, variable.dims)), None)

        def raw(key: tuple) -> np.ndarray:
            if misfit:
                raise InputError(misfit)
            pairs = list(zip(key, orders, strict=True))
            values = variable.raw(tuple(k if order is None else slice(None) for k, order in pairs))
            axis = 0
            for k, order in pairs:
                values = values if order is None else np.take(values, order[k], axis)
                axis += isinstance(k, slice)
            return values

        taken = set(self.names.values())
        dims = tuple(self.names.get(d, f"{d}'" if d in taken else d) for d in variable.dims)
        sizes = zip(variable.shape, orders, strict=True)
        shape = tuple(size if order is None else len(order) for size, order in sizes)
        return replace(variable, dims=dims, shape=shape, raw=raw)

    def undone(self, values: np.ndarray, dims: Sequence[str]) -> np.ndarray:
        """An array on some of the file's own dimensions, in the file's order again."""
        for axis, dim in enumerate(dims):
            if dim in self.orders:
                values = values.take(np.argsort(self.orders[dim]), axis)
        return values


def align(alignment: Alignment, own: Axes, wanted: Axes, period: tuple[float, float]) -> None:
    """Pair the dimensions that are not yet paired: by coordinates, else names, else lengths."""
    if all(c.length_units for c in wanted.columns):  # beside which x = 0, 1, 2 is no position
        placed = [
            c for c in own.columns if c.sphere or c.length_units or not _counts(np.unique(c.mesh.x))
        ]
        own = replace(own, columns=placed)
    unmatched = [c for c in wanted.columns if not _pair_columns(alignment, own, c, period)]
    for dim in own.sizes:
        if dim in wanted.sizes and dim not in {*alignment.names, *alignment.names.values()}:
            _pair_axis(alignment, own, wanted, dim, dim)
    # Those with a direction choose first, and in the order of storage that CF advises.
    for dim in sorted(own.sizes, key=lambda dim: ("z", "y", "x", "").index(own.direction(dim))):
        if dim not in alignment.names and own.sizes[dim] > 1:
            _pair_by_length(alignment, own, wanted, dim)
    for columns in unmatched:
        for other in own.columns:
            paired = {alignment.names.get(dim) for dim in other.dims if own.sizes[dim] > 1}
            same = paired == {dim for dim in columns.dims if wanted.sizes[dim] > 1}
            if (
                same
                and other.sphere == columns.sphere
                and not _shares_mesh(columns, wanted, unmatched)
            ):
                message = _other_values(own, wanted, _differing(other, columns))
                alignment.misfits |= dict.fromkeys(other.dims or ("",), message)


def _shares_mesh(columns: Columns, wanted: Axes, unmatched: Sequence[Columns]) -> bool:
    """Staggered points may have the dimensions of others, which have matched."""
    missed = {id(other) for other in unmatched}
    return any(other.dims == columns.dims and id(other) not in missed for other in wanted.columns)


def _differing(own: Columns, wanted: Columns) -> str:
    same_x = own.mesh.size == wanted.mesh.size and np.allclose(own.mesh.x, wanted.mesh.x)
    return own.coordinates[min(int(same_x), len(own.coordinates) - 1)]


def _other_values(own: Axes, wanted: Axes, name: str) -> str:
    return (
        f"{own.label}: the coordinate {name} has other values than in {wanted.label}, in any order."
        " Give a file on the same grid."
    )


def _pair_columns(
    alignment: Alignment, own: Axes, wanted: Columns, period: tuple[float, float]
) -> bool:
    for columns in (c for c in own.columns if c.sphere == wanted.sphere):
        convert = conversion(columns.length_units, wanted.length_units) or Conversion()
        mesh = Mesh(convert(columns.mesh.x), convert(columns.mesh.y), columns.mesh.shape)
        match = match_meshes(Geometry(wanted.sphere, period), mesh, wanted.mesh)
        if match and (columns.mesh.tiles or wanted.mesh.tiles):
            in_order = np.array_equal(match.columns, np.arange(mesh.size))
            if not in_order or columns.mesh.tiles != wanted.mesh.tiles:
                continue
            for dim, name, size in zip(columns.dims, wanted.dims, wanted.mesh.tiles, strict=True):
                alignment.pair(dim, name, size, np.arange(size))
        elif match:
            dims = ("", "", *columns.dims)[-2:][:: -1 if match.transposed else 1]
            names = ("", "", *wanted.dims)[-2:]
            for dim, name, order in zip(dims, names, (match.rows, match.columns), strict=True):
                if dim and dim not in alignment.names:
                    alignment.pair(dim, name or dim, own.sizes[dim], order)
        if match:
            alignment.proven.update(wanted.coordinates)
            alignment.matched.update(columns.coordinates[:2])
            return True
    return False


def _pair_by_length(alignment: Alignment, own: Axes, wanted: Axes, dim: str) -> None:
    direction = own.direction(dim)
    options = [
        name
        for name, size in wanted.sizes.items()
        if size == own.sizes[dim] or (dim in own.levels and name in wanted.levels)
        if name not in alignment.names.values()
        if not direction or wanted.direction(name) in ("", direction)
    ]
    options = [name for name in options if direction == wanted.direction(name)] or options
    if options:
        alignment.guessed += [dim] * (len(options) > 1)
        _pair_axis(alignment, own, wanted, dim, options[0])


def _counts(values: np.ndarray) -> bool:
    """Whether a coordinate only numbers its points."""
    return any(np.array_equal(values, np.arange(len(values)) + first) for first in (0, 1))


def _pair_axis(alignment: Alignment, own: Axes, wanted: Axes, dim: str, name: str) -> None:
    theirs, ours, order = own.coordinate(dim), wanted.coordinate(name), None
    own_levels, levels = own.levels.get(dim, {}), wanted.levels.get(name, {})
    values = next(((own_levels[kind], levels[kind]) for kind in levels if kind in own_levels), None)
    if values is None and theirs and ours:
        units = theirs.text("units"), ours.text("units")
        convert = conversion(*units) if all(units) else None
        numbers = (convert or Conversion())(theirs.read().astype(float)), ours.read().astype(float)
        if convert is not None or (dim == name and not any(units)):
            values = numbers
    if values is None and own.sizes[dim] == wanted.sizes[name]:
        # They may measure different things, such as a level's number and its depth.
        options = [
            [*by_kind.values(), *([axis.read().astype(float)] if axis else [])]
            for by_kind, axis in ((own_levels, theirs), (levels, ours))
        ]
        pairs = list(itertools.product(*options))
        matches = (match_values(a * factor, b) for a, b in pairs for factor in (1, -1, 100, 0.01))
        order = next((match for match in matches if match is not None), None)
        if order is None and any(not _counts(a) and not _counts(b) for a, b in pairs):
            alignment.unrelated.append(dim)
    if values:
        order = match_values(*values)
        if order is None:
            alignment.misfits[dim] = _other_values(own, wanted, dim)
    elif own.sizes[dim] not in (1, wanted.sizes[name]):
        alignment.misfits[dim] = (
            f"{own.label}: {dim} has length {own.sizes[dim]}, but {wanted.sizes[name]} in"
            f" {wanted.label}. Give a file on the same grid."
        )
    alignment.pair(dim, name, own.sizes[dim], order)
