"""How the variables of a dataset map to the fields of a grid, in both directions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from letkf.errors import InputError, did_you_mean
from letkf.grid.fields import Field, Grid, Levels, VerticalKind
from letkf.grid.geometry import Geometry
from letkf.io.dataset import Dataset, Variable
from letkf.io.ensembles.axes import choose_time, member_dimension, time_dimensions
from letkf.io.ensembles.horizontal import ColumnFinder, Columns
from letkf.io.ensembles.keys import FileKeys
from letkf.io.ensembles.vertical import Coordinate, LevelFinder


@dataclass(frozen=True)
class Arrangement:
    """Where a field's levels and columns are among a variable's dimensions."""

    columns: Columns
    level_dim: str | None
    coordinate: Coordinate | None

    @property
    def dims(self) -> tuple[str, ...]:
        """The dimensions in the order of a field's array."""
        return (*filter(None, [self.level_dim]), *self.columns.dims)


class Layout:
    """Made from the first member, and from `static`, the variables of `grid.file`."""

    def __init__(
        self, first: Dataset, static: Dataset | None, analysed: Sequence[str], keys: FileKeys
    ) -> None:
        self.keys, self.label = keys, first.label
        self._static = _aligned(static, first, analysed) if static else {}
        self.warnings: list[str] = []
        dataset = self._merged(first)
        self.from_grid_file = {n for n, v in self._static.items() if dataset.variables[n] is v}
        variables = [self._variable(first, name) for name in analysed]
        self.time = self.time_of(first, analysed)
        fixed = self.selection(dataset, analysed, 0)
        self.shapes = {v.name: self._free_sizes(v, fixed) for v in variables}
        finder = ColumnFinder(dataset, fixed, keys.grid)
        levels = LevelFinder(dataset, fixed, keys.grid)
        self.arrangements: dict[str, Arrangement] = {}
        for name in dict.fromkeys([*analysed, *keys.auxiliary]):
            variable = self._variable(dataset, name)
            columns = finder.find(variable)
            level_dim = self._level_dimension(dataset, variable, columns, fixed)
            self.arrangements[name] = Arrangement(
                columns, level_dim, levels.find(variable, level_dim)
            )
        self._masks = [self._variable(dataset, name).name for name in keys.grid.mask]
        self.grid = self._make_grid(dataset, analysed)
        self.coordinates = self._keep_coordinates(dataset, fixed)
        self.attrs = {name: dict(dataset.variables[name].attrs) for name in self.shapes}

    def _merged(self, dataset: Dataset) -> Dataset:
        """Members win, except where `grid.file` has what the namelist names."""
        keys = self.keys.grid
        named = {n: self._static[n] for n in (*keys.longitude, *keys.latitude) if n in self._static}
        return replace(dataset, variables=self._static | dataset.variables | named)

    @staticmethod
    def _variable(dataset: Dataset, name: str) -> Variable:
        if name not in dataset.variables:
            fields = [v.name for v in dataset.variables.values() if v.dims and v.dims != (v.name,)]
            hint = did_you_mean(name, dataset.variables) or f" It has {', '.join(fields[:30])}."
            raise InputError(f"{dataset.label}: no variable '{name}'.{hint}")
        if dataset.variables[name].dtype.kind not in "fiub":
            raise InputError(
                f"{dataset.label}: {name} does not hold numbers. Choose another variable."
            )
        return dataset.variables[name]

    @staticmethod
    def _free_sizes(variable: Variable, fixed: dict[str, int]) -> dict[str, int]:
        return {d: n for d, n in zip(variable.dims, variable.shape, strict=True) if d not in fixed}

    def selection(self, dataset: Dataset, names: Sequence[str], member: int) -> dict[str, int]:
        """The index of one member and of the chosen time, in each such dimension."""
        fixed: dict[str, int] = {}
        for variable in (dataset.variables[name] for name in names):
            fixed |= choose_time(dataset, variable, self.keys)[0]
            dim = member_dimension(dataset, variable, self.keys.ensemble.member_dimension)
            fixed |= {dim: member} if dim else {}
        return fixed

    def time_of(self, dataset: Dataset, names: Sequence[str]) -> float | None:
        """The time at which the variables are valid, if the dataset tells it."""
        times = {choose_time(dataset, dataset.variables[n], self.keys)[1] for n in names} - {None}
        wanted = self.keys.ensemble.time
        if len(times | ({wanted.timestamp()} if wanted and not self.keys.cycling else set())) > 1:
            raise InputError(
                f"{dataset.label}: {', '.join(names)} are not all there at one time, or not at "
                "ensemble.time. Choose a time that all of them have."
            )
        return next(iter(times), None)

    def _level_dimension(
        self, dataset: Dataset, variable: Variable, columns: Columns, fixed: dict[str, int]
    ) -> str | None:
        taken = {*columns.dims, *fixed, *time_dimensions(dataset, variable)}
        rest = [dim for dim in variable.dims if dim not in taken]
        long = [dim for dim in rest if dataset.sizes[dim] > 1]
        if len(long) > 1:
            raise InputError(
                f"{dataset.label}: {variable.name} has {' and '.join(long)} beside its columns, and"
                " only one can count levels. If one counts members, name it in"
                " ensemble.member_dimension."
            )
        return next(iter(long or [dim for dim in rest if dim in dataset.variables]), None)

    def _make_grid(self, dataset: Dataset, analysed: Sequence[str]) -> Grid:
        arrangements = self.arrangements
        if len({arrangement.columns.sphere for arrangement in arrangements.values()}) > 1:
            raise InputError(
                f"{dataset.label}: only some of {', '.join(arrangements)} have longitude and"
                " latitude. Name those of all in grid.longitude and grid.latitude."
            )
        by_depth = sorted(
            arrangements.values(), key=lambda p: -dataset.sizes.get(p.level_dim or "", 1)
        )
        kind: VerticalKind | None = next(
            (p.coordinate.kind for p in by_depth if p.coordinate), None
        )
        fields: dict[str, Field] = {}
        derived: dict[str, Field] = {}
        shared: dict[tuple, Levels] = {}
        for name, arrangement in list(arrangements.items()):
            variable = dataset.variables[name]
            mesh = arrangement.columns.mesh
            coordinate = arrangement.coordinate
            levels = Levels(dataset.sizes.get(arrangement.level_dim or "", 1))
            if coordinate and coordinate.kind != kind:
                self.warnings.append(
                    f"{name} has {coordinate.kind} levels in a grid of {kind}, so it is neither "
                    "interpolated nor localized vertically."
                )
            elif coordinate and any(source for _, source in coordinate.terms):
                label = (
                    f"{kind} on {' '.join((*arrangement.dims, *arrangement.columns.coordinates))}"
                )
                levels = replace(levels, field=label)
                arrangements[label] = arrangement
            elif coordinate:
                levels = replace(levels, values=coordinate.evaluate(lambda _: np.ones(1))[:, 0])
                _check_levels(dataset.label, name, levels, coordinate.kind)
            key = (mesh, arrangement.level_dim, levels.field, str(levels.values))
            levels = shared.setdefault(key, levels)
            units = self.keys.units.get(name) or variable.text("units")
            fields[name] = Field(
                name,
                mesh,
                levels,
                variable.real_dtype,
                units,
                name in analysed,
                variable.text("standard_name"),
            )
            if levels.field:
                derived.setdefault(
                    levels.field, Field(levels.field, mesh, levels, variable.real_dtype, "", False)
                )
        period = (*self.keys.grid.period, 0.0, 0.0)
        geometry = Geometry(by_depth[0].columns.sphere, (period[0], period[1]))
        return Grid(geometry, fields | derived, kind, by_depth[0].columns.length_units)

    def _keep_coordinates(self, dataset: Dataset, fixed: dict[str, int]) -> dict[str, Variable]:
        """Copies, to compare members with and to label outputs."""
        kept = {}
        for arrangement in self.arrangements.values():
            sources = arrangement.coordinate.sources if arrangement.coordinate else ()
            for name in (*arrangement.dims, *arrangement.columns.coordinates, *sources):
                variable = dataset.variables.get(name)
                if variable and "grid_mapping_name" in variable.attrs:
                    # Only its attributes mean anything, and it is often a character.
                    attrs = {k: v for k, v in variable.attrs.items() if k != "_FillValue"}
                    kept[name] = replace(Variable.of(name, (), np.int32(0)), attrs=attrs)
                if (
                    variable
                    and name not in kept
                    and variable.dtype.kind in "fiu"
                    and name not in self.shapes
                ):
                    attrs = {
                        k: v
                        for k, v in variable.attrs.items()
                        if k not in ("bounds", "coordinates", "formula_terms")
                    }
                    dims = tuple(self._free_sizes(variable, fixed))
                    kept[name] = Variable.of(
                        name, dims, np.array(variable.raw(variable.key(fixed)))
                    )
                    kept[name].attrs = attrs
        return kept

    def read_on_field(
        self, dataset: Dataset, source: str, name: str, fixed: dict[str, int]
    ) -> np.ndarray:
        """The variable `source` at the points of the field `name`, as (levels, columns)."""
        dims, field = self.arrangements[name].dims, self.grid.fields[name]
        sizes = dict(zip(dims, (field.levels.count, *field.mesh.shape)[-len(dims) :], strict=True))
        return _arranged(dataset, self._variable(dataset, source), fixed, sizes).reshape(
            -1, field.mesh.size
        )

    def read(self, dataset: Dataset, name: str, fixed: dict[str, int]) -> np.ndarray:
        """A field as (levels, columns), from the member and time that `fixed` selects."""
        dataset = self._merged(dataset)
        arrangement = self.arrangements[name]
        field = self.grid.fields[name]

        def on_field(source: str) -> np.ndarray:
            return self.read_on_field(dataset, source, name, fixed)

        if name == field.levels.field:
            assert arrangement.coordinate is not None
            return arrangement.coordinate.evaluate(on_field).astype(field.dtype)
        values = on_field(name)
        for mask in self._masks:
            own = set(self._free_sizes(dataset.variables[mask], fixed))
            if set(arrangement.columns.dims) <= own and all(
                d in arrangement.dims or dataset.sizes[d] == 1 for d in own
            ):
                values = np.where(on_field(mask) > 0, values, np.nan)
        return values.astype(field.dtype, copy=False)

    def in_file_order(self, name: str, values: np.ndarray, dims: Sequence[str]) -> np.ndarray:
        """A field (levels, columns) with the dimensions `dims`; those that it lacks have length
        1."""
        own, mesh = self.arrangements[name].dims, self.grid.fields[name].mesh
        array = values.reshape((len(values), *mesh.shape)[-len(own) :])
        array = array.transpose([own.index(dim) for dim in dims if dim in own])
        return np.expand_dims(array, [axis for axis, dim in enumerate(dims) if dim not in own])


def _check_levels(label: str, name: str, levels: Levels, kind: VerticalKind) -> None:
    assert levels.values is not None
    steps = np.diff(levels.values)
    ordered = (steps > 0).all() or (steps < 0).all()
    if (
        len(levels.values) != levels.count
        or not ordered
        or (kind == "pressure" and levels.values.min() <= 0)
    ):
        raise InputError(
            f"{label}: the {levels.count} levels of {name} need a {kind} each, rising or falling "
            f"throughout, but have {levels.values.tolist()[:8]}. Check grid.vertical."
        )


def _aligned(static: Dataset, first: Dataset, analysed: Sequence[str]) -> dict[str, Variable]:
    """The variables of `grid.file`, with its dimensions renamed to the members' of equal length."""
    sizes = first.sizes
    wanted = [d for n in analysed if n in first.variables for d in first.variables[n].dims]
    unmatched = [dim for dim in dict.fromkeys(wanted) if dim not in static.sizes]
    renamed = {}
    for dim, size in static.sizes.items():
        if size > 1 and sizes.get(dim, size) != size and dim in wanted:
            raise InputError(
                f"{static.label}: {dim} has length {size}, but {sizes[dim]} in {first.label}. "
                "Give the grid.file that belongs to the members."
            )
        twin = next((other for other in unmatched if sizes[other] == size), None)
        if dim not in sizes and size > 1 and twin:
            renamed[dim] = twin
            unmatched.remove(twin)
    variables = {}
    for name, variable in static.variables.items():
        kept = [axis for axis, size in enumerate(variable.shape) if size != 1]
        dims = tuple(renamed.get(variable.dims[axis], variable.dims[axis]) for axis in kept)

        def raw(key: tuple, variable: Variable = variable) -> np.ndarray:
            parts = iter(key)
            return variable.raw(tuple(0 if size == 1 else next(parts) for size in variable.shape))

        shape = tuple(variable.shape[axis] for axis in kept)
        variables[name] = replace(variable, dims=dims, shape=shape, raw=raw)
    return variables


def _arranged(
    dataset: Dataset, variable: Variable, fixed: dict[str, int], sizes: dict[str, int]
) -> np.ndarray:
    """A variable on the dimensions `sizes`, moved half a cell where it is staggered against
    them."""
    own = dict(zip(variable.dims, variable.shape, strict=True))
    selection = {
        d: fixed.get(d, 0) for d, n in own.items() if d not in sizes and (d in fixed or n == 1)
    }
    values = variable.read(selection)
    dims = [dim for dim in own if dim not in selection]
    for axis, dim in enumerate(dims):
        lacking = [d for d in sizes if d not in dims and abs(sizes[d] - own[dim]) == 1]
        lacking.sort(key=lambda d: d.removesuffix("_stag") != dim.removesuffix("_stag"))
        if dim not in sizes and lacking:
            values, dims[axis] = np.moveaxis(values, axis, 0), lacking[0]
            if sizes[lacking[0]] > own[dim]:
                values = np.concatenate(
                    [2 * values[:1] - values[1:2], values, 2 * values[-1:] - values[-2:-1]]
                )
            values = np.moveaxis((values[1:] + values[:-1]) / 2, 0, axis)
    if any(sizes.get(dim) != size for dim, size in zip(dims, values.shape, strict=True)):
        raise InputError(
            f"{dataset.label}: {variable.name} has the dimensions {own}, which do not fit {sizes}. "
            "Give files on the ensemble's grid."
        )
    values = values.transpose([dims.index(dim) for dim in sizes if dim in dims])
    values = values.reshape([size if dim in dims else 1 for dim, size in sizes.items()])
    return np.broadcast_to(values, tuple(sizes.values()))
