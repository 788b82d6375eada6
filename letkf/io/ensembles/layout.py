"""How the variables of a dataset map to the fields of a grid, in both directions."""

import zlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from letkf.errors import InputError
from letkf.io.dataset import Dataset, Variable, free_sizes, numeric_variable
from letkf.io.ensembles.alignment import Alignment
from letkf.io.ensembles.arrangement import Arrangement, level_dimension, make_grid
from letkf.io.ensembles.axes import choose_state
from letkf.io.ensembles.grid_file import aligned_grid_file
from letkf.io.ensembles.horizontal import ColumnFinder, is_horizontal
from letkf.io.ensembles.keys import FileKeys
from letkf.io.ensembles.vertical import LevelFinder

ENSEMBLE_TITLE = "Analysis ensemble"  # of the file that a run with a Python model leaves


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
        fixed, self.member_dims, self.time = choose_state(first, analysed, keys)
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
        level_finder = LevelFinder(replace(dataset, variables=relabelled), fixed, keys.grid)
        self.arrangements: dict[str, Arrangement] = {}
        for name in dict.fromkeys([*analysed, *keys.auxiliary]):
            variable = numeric_variable(dataset, name)
            columns = finder.find(variable)
            level_dim = level_dimension(dataset, variable, columns, fixed)
            self.arrangements[name] = Arrangement(
                columns, level_dim, level_finder.find(variable, level_dim)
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
        self.grid = make_grid(
            dataset, self.arrangements, analysed, keys, level_finder, self.warnings
        )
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
        self.features = level_finder.used | {name for name in found if found[name]}
        """Those of `features.OF_LAYOUTS` that the files bear out."""

    def merged(self, dataset: Dataset) -> Dataset:
        """With `grid.file`. Members win, except where that has what the namelist names."""
        keys = self.keys.grid
        named = {n: self._static[n] for n in (*keys.longitude, *keys.latitude) if n in self._static}
        return replace(dataset, variables=self._static | dataset.variables | named)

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
        for dim in alignment.unrelated:
            self.warnings.setdefault(
                f"unrelated {dim}",
                f"{label}: the values of {dim} are not those of {alignment.names[dim]} in"
                f" {self.label}, and are taken in their order. Give both the same units.",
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
