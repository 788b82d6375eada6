"""How the variables of a dataset map to the fields of a grid, in both directions."""

import zlib
from collections.abc import Container, Sequence
from dataclasses import dataclass, replace

import numpy as np

from letkf.errors import InputError, did_you_mean
from letkf.grid.fields import Field, Grid, Levels, VerticalKind
from letkf.grid.geometry import Geometry
from letkf.io.dataset import Dataset, Variable
from letkf.io.ensembles.alignment import Alignment
from letkf.io.ensembles.axes import choose_time, member_dimension, time_dimensions
from letkf.io.ensembles.grid_file import aligned_grid_file
from letkf.io.ensembles.horizontal import ColumnFinder, Columns, is_horizontal
from letkf.io.ensembles.keys import FileKeys
from letkf.io.ensembles.valid_time import ValidTime
from letkf.io.ensembles.vertical import Coordinate, LevelFinder
from letkf.times import iso_time

ENSEMBLE_TITLE = "Analysis ensemble"  # of the file that a run with a Python model leaves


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


def numeric_variable(dataset: Dataset, name: str) -> Variable:
    """A variable that must be there, and hold numbers."""
    if name not in dataset.variables:
        fields = [v.name for v in dataset.variables.values() if v.dims and v.dims != (v.name,)]
        hint = did_you_mean(name, dataset.variables) or f" It has {', '.join(fields[:30])}."
        raise InputError(f"{dataset.label}: no variable '{name}'.{hint}")
    if dataset.variables[name].dtype.kind not in "fiub":
        raise InputError(f"{dataset.label}: {name} does not hold numbers. Choose another variable.")
    return dataset.variables[name]


def free_sizes(variable: Variable, fixed: Container[str]) -> dict[str, int]:
    """A variable's dimensions, without those that count members and times."""
    return {d: n for d, n in zip(variable.dims, variable.shape, strict=True) if d not in fixed}


class Layout:
    """Made from the first member, and from `static`, the variables of `grid.file`.

    `warnings` and `inferences` collect, by subject, what reading through it has to say.
    """

    def __init__(
        self, first: Dataset, static: Dataset | None, analysed: Sequence[str], keys: FileKeys
    ) -> None:
        self.keys, self.label = keys, first.label
        self.from_earlier_run = first.attrs.get("title") == ENSEMBLE_TITLE
        self.warnings: dict[str, str] = {}
        self.inferences: dict[str, str] = {}
        variables = [numeric_variable(first, name) for name in analysed]
        fixed, self.member_dims, self.time = self.choose(first, analysed)
        several_times = any(first.sizes[dim] > 1 for dim in fixed)
        fixed |= dict.fromkeys(self.member_dims, 0)
        self._static: dict[str, Variable] = {}
        if static:
            fields = [*variables, *filter(None, map(first.variables.get, keys.auxiliary))]
            self._static, alignment = aligned_grid_file(
                static, first, fields, fixed, self.time, keys.grid
            )
            self.note_alignment(static.label, alignment)
        dataset = self.merged(first)
        self.from_grid_file = {n for n, v in self._static.items() if dataset.variables[n] is v}
        self.shapes = {v.name: free_sizes(v, fixed) for v in variables}
        relabelled = {
            name: replace(v, attrs=v.attrs | {"units": keys.units[name]})
            if name in keys.units
            else v
            for name, v in dataset.variables.items()
        }
        finder = ColumnFinder(dataset, fixed, keys.grid)
        self.level_finder = LevelFinder(replace(dataset, variables=relabelled), fixed, keys.grid)
        self.arrangements: dict[str, Arrangement] = {}
        for name in dict.fromkeys([*analysed, *keys.auxiliary]):
            variable = numeric_variable(dataset, name)
            columns = finder.find(variable)
            level_dim = self._level_dimension(dataset, variable, columns, fixed)
            self.arrangements[name] = Arrangement(
                columns, level_dim, self.level_finder.find(variable, level_dim)
            )
        self.masks = self._fitting_masks(dataset, fixed)
        self.vertical_sources = {
            source
            for arrangement in self.arrangements.values()
            for _, source in (arrangement.coordinate.terms if arrangement.coordinate else ())
            if source
        }
        self.described = {
            name: replace(Variable.of(name, (), 0), attrs=dict(dataset.variables[name].attrs))
            for name in (*self.arrangements, *self.vertical_sources)
        }
        """The attributes of each variable that is read."""
        self.grid = self._make_grid(dataset, analysed)
        self.coordinates = self._keep_coordinates(dataset, fixed)
        self._marks = self._coordinate_marks(first, fixed)
        read = {*self.coordinates, *self.described, *keys.grid.mask}
        has_triangles = any(mesh.triangles is not None for mesh in self.grid.meshes)
        found = {
            "several_times": several_times,
            "chosen_time": several_times or (self.time and self.time.calendar and not keys.cycling),
            "member_dimension": self.member_dims,
            "grid_file": read & self.from_grid_file or has_triangles,
        }
        self.features = self.level_finder.used | {name for name in found if found[name]}
        """Those of `features.OF_LAYOUTS` that the files bear out."""

    def merged(self, dataset: Dataset) -> Dataset:
        """With `grid.file`. Members win, except where that has what the namelist names."""
        keys = self.keys.grid
        named = {n: self._static[n] for n in (*keys.longitude, *keys.latitude) if n in self._static}
        return replace(dataset, variables=self._static | dataset.variables | named)

    def choose(
        self, dataset: Dataset, names: Sequence[str], any_time: bool = False
    ) -> tuple[dict[str, int], list[str], ValidTime | None]:
        """For some variables: the index in each time dimension, the dimensions that count members,
        and the time. With `any_time`, they need not share one."""
        keys = self.keys
        fixed: dict[str, int] = {}
        member_dims, times = set(), list[ValidTime]()
        for variable in (dataset.variables[name] for name in names):
            index, time = choose_time(dataset, variable, keys, any_time)
            fixed |= index
            times += [time] if time else []
            member_dims.add(member_dimension(dataset, variable, keys.ensemble.member_dimension))
        dates = {str(time) for time in times if time.calendar}
        if keys.ensemble.time and not keys.cycling:
            dates.add(iso_time(keys.ensemble.time.timestamp()))
        if len(dates) > 1 and not any_time:
            raise InputError(
                f"{dataset.label}: {', '.join(names)} are not all there at one time, or not at "
                "ensemble.time. Choose a time that all of them have."
            )
        time = min(times, key=lambda time: time.calendar is None, default=None)
        return fixed, sorted(filter(None, member_dims)), time

    def sizes(self, name: str) -> dict[str, int]:
        """The dimensions of a field, in the order of its array."""
        arrangement, field = self.arrangements[name], self.grid.fields[name]
        levels = {arrangement.level_dim: field.levels.count} if arrangement.level_dim else {}
        return levels | dict(zip(arrangement.columns.dims, field.mesh.shape, strict=False))

    def _coordinate_marks(self, dataset: Dataset, fixed: dict[str, int]) -> dict[str, object]:
        """A checksum of all in a dataset that could say where the fields' points lie."""
        dims = {dim for arrangement in self.arrangements.values() for dim in arrangement.dims}
        marks: dict[str, object] = {}
        for name, variable in dataset.variables.items():
            own = free_sizes(variable, fixed)
            if "grid_mapping_name" in variable.attrs:
                marks[name] = repr(variable.attrs)
                continue
            placing = name in self.coordinates or name in dims or is_horizontal(variable)
            is_field = name in self.shapes or name in self.arrangements
            if placing and variable.dtype.kind in "fiu" and own.keys() <= dims and not is_field:
                checksum = zlib.crc32(variable.read(fixed).tobytes())
                marks[name] = (list(own.items()), variable.text("units"), checksum)
        return marks

    def stored_alike(self, dataset: Dataset, names: Sequence[str], fixed: dict[str, int]) -> bool:
        """Whether a dataset has the first member's very dimensions and coordinates."""
        return all(
            free_sizes(dataset.variables[name], fixed) == self.shapes.get(name) for name in names
        ) and self._marks == self._coordinate_marks(dataset, fixed)

    def note_alignment(self, label: str, alignment: Alignment) -> None:
        """Say how another file was matched, where that is not plain."""
        if turned := ", ".join(alignment.orders):
            self.inferences.setdefault(
                f"order {turned}", f"{label}: {turned} reordered by value to match {self.label}."
            )
        if guessed := ", ".join(f"{d} for {alignment.names[d]}" for d in alignment.guessed):
            self.warnings.setdefault(
                f"guessed {guessed}",
                f"{label}: nothing tells its dimensions of equal length apart, so their order"
                f" decides, and takes {guessed}. Give both files coordinates, or the same names.",
            )

    def _fitting_masks(self, dataset: Dataset, fixed: dict[str, int]) -> dict[str, list[str]]:
        """By field, those of `grid.mask` that apply to it."""
        masks: dict[str, list[str]] = {name: [] for name in self.arrangements}
        for mask in self.keys.grid.mask:
            own = free_sizes(numeric_variable(dataset, mask), fixed)
            long = {dim for dim, size in own.items() if size > 1}
            for name, arrangement in self.arrangements.items():
                columns = {dim for dim in arrangement.columns.dims if dataset.sizes[dim] > 1}
                masks[name] += [mask] * (columns <= long <= set(arrangement.dims))
        for mask in self.keys.grid.mask:
            if not any(mask in fitting for fitting in masks.values()):
                dims = ", ".join(dataset.variables[mask].dims)
                text = f"grid.mask: {mask}({dims}) lies on the dimensions of no field"
                if not any(masks.values()):
                    raise InputError(f"{text}. Give a mask on the grid of {self.label}.")
                self.warnings[text] = f"{text}, so it has no effect."
        return masks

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
        # What one source's operator reads must not decide how the others are localized.
        ranked = sorted(by_depth, key=lambda p: all(p is not arrangements[n] for n in analysed))
        kind: VerticalKind | None = next((p.coordinate.kind for p in ranked if p.coordinate), None)
        fields: dict[str, Field] = {}
        derived: dict[str, Field] = {}
        shared: dict[tuple, Levels] = {}
        for name, arrangement in list(arrangements.items()):
            variable = dataset.variables[name]
            mesh = arrangement.columns.mesh
            coordinate = arrangement.coordinate
            levels = Levels(dataset.sizes.get(arrangement.level_dim or "", 1))
            if coordinate and coordinate.kind != kind:
                self.warnings[f"levels {name}"] = (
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
                if levels.values is not None and levels.count == 1:
                    layer = self.level_finder.layer(variable, coordinate, float(levels.values[0]))
                    levels = replace(levels, layer=layer)
            key = (mesh, arrangement.level_dim, levels.field, str(levels.values), levels.layer)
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
        geometry = Geometry(by_depth[0].columns.sphere, self.keys.grid.periods)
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
                    dims = tuple(free_sizes(variable, fixed))
                    kept[name] = Variable.of(
                        name, dims, np.array(variable.raw(variable.key(fixed)))
                    )
                    kept[name].attrs = attrs
        return kept

    def in_file_order(self, name: str, values: np.ndarray, dims: Sequence[str]) -> np.ndarray:
        """A field (levels, columns) with the dimensions `dims`; those that it lacks have length
        1."""
        sizes = {d: size for d, size in self.sizes(name).items() if size > 1 or d in dims}
        own = list(sizes)
        array = values.reshape(tuple(sizes.values()))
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
