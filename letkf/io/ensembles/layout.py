"""How the variables of a dataset map to the fields of a grid, in both directions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from letkf.conventions.schema import Convention
from letkf.derivation.nodes import Node
from letkf.grid.fields import Field, Levels
from letkf.io.dataset import Dataset, Variable, free_sizes, numeric_variable
from letkf.io.ensembles.alignment import Alignment
from letkf.io.ensembles.arrangement import make_grid
from letkf.io.ensembles.axes import choose_state
from letkf.io.ensembles.coordinates import coordinate_marks, copied_coordinates
from letkf.io.ensembles.grid_file import aligned_grid_file
from letkf.io.ensembles.keys import FileKeys
from letkf.io.meaning.annotation import (
    annotated,
    made_variables,
    on_members_dimensions,
    standard_name,
    with_made,
)
from letkf.io.meaning.defaults import candidates, computable, self_described
from letkf.io.meaning.holdings import Holdings
from letkf.io.meaning.increments import Increments
from letkf.io.meaning.levels import VerticalCoordinates
from letkf.io.meaning.masks import fitting_masks, presence
from letkf.io.meaning.mending import Mending
from letkf.io.meaning.planner import Planner
from letkf.io.meaning.quantities import HeldQuantities
from letkf.io.meaning.recognition import convention_of

ENSEMBLE_TITLE = "Analysis ensemble"  # of the file that a run with a Python model leaves


class Layout:
    """Made from the first member, and from `static`, the variables of `grid.file`.

    With no `analysed` names, the convention or the standard names choose them. Both datasets must
    stay readable, since observed quantities may ask for more of their variables.

    `warnings` and `inferences` collect, by subject, what reading through it has to say.
    """

    def __init__(
        self,
        first: Dataset,
        static: Dataset | None,
        analysed: Sequence[str],
        keys: FileKeys,
        convention: Convention | None = None,
    ) -> None:
        self.keys, self.label = keys, first.label
        self.from_earlier_run = first.attrs.get("title") == ENSEMBLE_TITLE
        self.warnings: dict[str, str] = {}
        self.inferences: dict[str, str] = {}
        self.convention = convention or convention_of(first, static, keys.ensemble.convention)
        self.takes_defaults = not analysed or bool(
            keys.ensemble.convention and self.convention.name
        )
        """Whether the convention's bounds hold too. A namelist that only names its variables was
        possible before there were conventions, and keeps its meaning."""
        self._made = made_variables(annotated(first, self.convention, {}), self.convention)
        self._first = first = self.annotated(first)
        names, chosen = (analysed, True) if analysed else candidates(first, self.convention)
        variables = [numeric_variable(first, name) for name in names]
        fixed, self.member_dims, self.time = choose_state(first, names, keys)
        several_times = any(first.sizes[dim] > 1 for dim in fixed)
        self._fixed = fixed = fixed | dict.fromkeys(self.member_dims, 0)
        self._static = self._aligned(static, variables) if static else {}
        dataset = self.merged(first)
        self.from_grid_file = {n for n, v in self._static.items() if dataset.variables[n] is v}
        self._holdings = holdings = Holdings(
            dataset, fixed, self.convention, keys, names, self.from_grid_file
        )
        self.held = HeldQuantities(holdings)
        levels = VerticalCoordinates(self.held, self.takes_defaults, self.warnings)
        holdings.fields = names = (
            names if chosen else self_described(list(names), self.held, levels)
        )
        holdings.fields = names = computable(names, holdings, None if analysed else self.warnings)
        self.shapes = {name: free_sizes(first.variables[name], fixed) for name in names}
        self.arrangements = {
            name: replace(holdings.place(name), coordinate=levels.find(name))
            for name in dict.fromkeys([*names, *keys.auxiliary])
        }
        """Of the grid's fields, and then of every other variable that is read."""
        self.masks = fitting_masks(holdings, self.arrangements, self.warnings)
        self.presence: dict[str, Node] = {}
        """By variable, what is above 0 where a member has it."""
        self.made: dict[str, Node] = {}
        """By variable that is computed and not stored, its formula."""
        self._taken_in: set[str] = set()
        self.described: dict[str, Variable] = {}
        """The attributes of each variable that is read."""
        coordinates = [a.coordinate for a in self.arrangements.values() if a.coordinate]
        self.vertical_sources = {source for c in coordinates for _, source in c.terms if source}
        fields = list(self.arrangements)
        grid = make_grid(
            dataset, self.arrangements, names, keys, holdings.level_finder, self.warnings
        )
        self.labels = copied_coordinates(dataset, fixed, self.arrangements.values(), self.shapes)
        """The coordinates of the grid's fields, for the outputs."""
        self.coordinates = dict(self.labels)
        """Those of all that is read, to compare members with."""
        self._take_in([*fields, *(n for c in coordinates if c.node for n in c.node.variables)])
        self.grid = replace(
            grid,
            fields=grid.fields | {name: self._with_marks(grid.fields[name]) for name in fields},
            surface_placed=self.takes_defaults,
            in_sea=any(standard_name(first.variables[n]).startswith("sea_water") for n in names)
            and not any(standard_name(first.variables[n]).startswith("air_") for n in names),
            quantity_units=self.held.units,
            quantity_of=self.held.quantity_of,
        )
        self.planner = Planner(self.held, levels, self.grid)
        self.mending = Mending(holdings, self.warnings)
        self.increments = Increments(holdings, self.planner) if keys.ensemble.increments else None
        self._take_in(
            [*self.mending.variables, *(self.increments.variables if self.increments else ())]
        )
        self._compare_by_all()
        if holdings.points.nominal & set(names) and self.grid.geometry.sphere:
            self.warnings["nominal axes"] = (
                f"{self.label} is placed by its own axes, which are right only on a grid of"
                " longitudes and latitudes. Give the model's grid as grid.file."
            )
        read = {*self.coordinates, *self.described, *keys.grid.mask, *holdings.constants}
        has_triangles = any(mesh.triangles is not None for mesh in self.grid.meshes)
        may_be_read = static and (self.convention.name or not analysed)  # for some observation
        found = {
            "several_times": several_times,
            "chosen_time": several_times or (self.time and self.time.calendar and not keys.cycling),
            "member_dimension": self.member_dims,
            "grid_file": read & self.from_grid_file or has_triangles or may_be_read,
            "grib": keys.formats.has_read_grib,
        }
        self.features = holdings.level_finder.used | {name for name in found if found[name]}
        """Those of `features.OF_LAYOUTS` that the files bear out."""

    @property
    def constants(self) -> dict[str, np.ndarray]:
        """The first member's values of what formulas take to be the same in all."""
        return self._holdings.constants

    def annotated(self, dataset: Dataset) -> Dataset:
        """With what the convention and the namelist know of its variables."""
        dataset = annotated(dataset, self.convention, self.keys.standard_names)
        return with_made(dataset, self.convention, self._made)

    def _aligned(self, static: Dataset, analysed: list[Variable]) -> dict[str, Variable]:
        first, keys, convention = self._first, self.keys, self.convention
        static = on_members_dimensions(annotated(static, convention, {}), first, convention)
        fields = [*analysed, *filter(None, map(first.variables.get, keys.auxiliary))]
        variables, alignment = aligned_grid_file(
            static, first, fields, self._fixed, self.time, keys.grid, convention
        )
        self.note_alignment(static.label, alignment)
        return variables

    def _take_in(self, names: Sequence[str]) -> None:
        """Get ready to read some variables, and all that they are made from."""
        holdings, variables = self._holdings, self._holdings.dataset.variables
        for name in (name for name in names if name not in self._taken_in):
            self._taken_in.add(name)
            self.described[name] = replace(
                Variable.of(name, (), 0), attrs=dict(variables[name].attrs)
            )
            if name not in self.arrangements:
                self.arrangements[name] = holdings.place(name)
                self.masks |= fitting_masks(holdings, {name: self.arrangements[name]}, None)
            if variables[name].made:
                self.made[name] = holdings.made(name)
            if node := presence(holdings, name):
                self.presence[name] = node
            for formula in filter(None, (self.made.get(name), node)):
                self._take_in(formula.variables)

    def _compare_by_all(self) -> None:
        dataset, fixed = self._holdings.dataset, self._fixed
        for name in self.vertical_sources - self.described.keys():
            attrs = dict(dataset.variables[name].attrs)
            self.described[name] = replace(Variable.of(name, (), 0), attrs=attrs)
        known = {*self.coordinates, *self.arrangements}
        self.coordinates |= copied_coordinates(dataset, fixed, self.arrangements.values(), known)
        self._marks = coordinate_marks(self._first, fixed, self.arrangements, self.coordinates)

    def _with_marks(self, field: Field) -> Field:
        unmasked = not self.masks[field.name] and self.keys.grid.mask_value is None
        is_water = field.standard_name.startswith(("sea_water", "sea_surface"))
        land_value = self.convention.files.land_value if unmasked and is_water else None
        return replace(field, partial=field.name in self.presence, land_value=land_value)

    def support(self, names: Sequence[str]) -> None:
        """Add variables to those that a state holds, for observed quantities to be derived from."""
        if not (names := [name for name in names if name not in self.grid.held]):
            return
        self._take_in(names)
        self._compare_by_all()
        for name in names:
            arrangement, variable = self.arrangements[name], self._holdings.dataset.variables[name]
            field = Field(
                name,
                arrangement.columns.mesh,
                Levels(arrangement.level_count),
                variable.real_dtype,
                self._holdings.units(name),
                False,
                variable.text("standard_name"),
            )
            self.grid.supporting[name] = self._with_marks(field)

    def merged(self, dataset: Dataset) -> Dataset:
        """With `grid.file`. Members win, except where that has what the namelist names."""
        keys = self.keys.grid
        named = {n: self._static[n] for n in (*keys.longitude, *keys.latitude) if n in self._static}
        return replace(dataset, variables=self._static | dataset.variables | named)

    def sizes(self, name: str) -> dict[str, int]:
        """The dimensions of a field, in the order of its array."""
        return self.arrangements[name].sizes

    def stored_alike(self, dataset: Dataset, names: Sequence[str], fixed: dict[str, int]) -> bool:
        """Whether a dataset has the first member's very dimensions and coordinates."""
        return all(
            free_sizes(dataset.variables[name], fixed) == self.shapes.get(name) for name in names
        ) and self._marks == coordinate_marks(dataset, fixed, self.arrangements, self.coordinates)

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

    def in_file_order(self, name: str, values: np.ndarray, dims: Sequence[str]) -> np.ndarray:
        """A field (levels, columns) with the dimensions `dims`; those that it lacks have length
        1."""
        sizes = {d: size for d, size in self.sizes(name).items() if size > 1 or d in dims}
        own = list(sizes)
        array = values.reshape(tuple(sizes.values()))
        array = array.transpose([own.index(dim) for dim in dims if dim in own])
        return np.expand_dims(array, [axis for axis, dim in enumerate(dims) if dim not in own])
