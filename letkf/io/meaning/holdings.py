"""What one state's files hold, as nodes: each variable, and the quantities that need no rule."""

from collections.abc import Callable, Container, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from letkf.conventions.schema import Convention, matches
from letkf.derivation.edges import Edges
from letkf.derivation.formulas import Formulas
from letkf.derivation.nodes import Constant, Layers, MissingError, Node, Stored, applied, number
from letkf.derivation.placing import Mover
from letkf.errors import InputError
from letkf.grid.geometry import Geometry
from letkf.io.dataset import Dataset, Variable, free_sizes, numeric_variable
from letkf.io.ensembles.arrangement import Arrangement, level_dimension
from letkf.io.ensembles.keys import FileKeys
from letkf.io.ensembles.vertical import LevelFinder
from letkf.io.meaning.annotation import variables_of
from letkf.io.meaning.mesh_edges import edges_of
from letkf.io.meaning.points import PointFinder
from letkf.units.conversion import conversion, required_conversion

MODEL_LEVELS = "the model's levels"


class Holdings:
    """`dataset` has the first member's variables and the grid file's; `fixed` picks one state.

    The first of `fields` that has coordinates tells the geometry. `constants` collects the values
    that formulas have taken from this member alone, by their variable's or attribute's name.
    """

    def __init__(
        self,
        dataset: Dataset,
        fixed: dict[str, int],
        convention: Convention,
        keys: FileKeys,
        fields: Sequence[str],
        from_grid_file: Container[str],
    ) -> None:
        self.dataset, self.fixed, self.convention, self.keys = dataset, fixed, convention, keys
        self.fields, self.from_grid_file = fields, from_grid_file
        self.points = PointFinder(dataset, fixed, convention, keys.grid)
        relabelled = {
            name: replace(v, attrs=v.attrs | {"units": keys.units[name]})
            if name in keys.units
            else v
            for name, v in dataset.variables.items()
        }
        self.level_finder = LevelFinder(replace(dataset, variables=relabelled), fixed, keys.grid)
        self.constants: dict[str, np.ndarray] = {}
        self._nodes: dict[str, Node] = {}
        self._named: dict[str, Node] = {}
        self._unfinished: list[str] = []

    @cached_property
    def mover(self) -> Mover:
        """Between the meshes of these files."""
        sphere = self.place(self.fields[0]).columns.sphere
        return Mover(Geometry(sphere, self.keys.grid.periods))

    @cached_property
    def formulas(self) -> Formulas:
        """Whose names are the convention's terms, variables and global attributes."""
        of_edges: dict[str, Callable[..., Node]] = {
            "east_of": lambda normal: self._edges.at_cells(0, normal),
            "north_of": lambda normal: self._edges.at_cells(1, normal),
            "normal_of": lambda east, north: self._edges.normal(east, north),
        }
        return Formulas(self.mover, self.named, of_edges)

    def place(self, name: str) -> Arrangement:
        """A variable's columns and its dimension of levels, without their coordinate."""
        variable = numeric_variable(self.dataset, name)
        columns = self.points.find(variable)
        dim = level_dimension(self.dataset, variable, columns, self.fixed)
        sizes = dict(zip(variable.dims, variable.shape, strict=True))
        return Arrangement(columns, dim, None, sizes.get(dim or "", 1))

    def units(self, name: str) -> str:
        """A variable's, with the namelist's word first."""
        return self.keys.units.get(name) or self.dataset.variables[name].text("units")

    def is_model_level(self, dim: str | None) -> bool:
        """Whether the convention has a dimension count its model's layers or interfaces."""
        vertical, axis = self.convention.vertical, self.dataset.variables.get(dim or "")
        is_screen = (
            axis and axis.shape == (1,) and conversion(axis.text("units") or "1", "m") is not None
        )
        return bool(dim and matches(dim, vertical.layers + vertical.interfaces) and not is_screen)

    def _layers(self, variable: Variable, dim: str | None, count: int) -> Layers:
        if dim and self.is_model_level(dim):
            vertical = self.convention.vertical
            counts = {n for d, n in self.dataset.sizes.items() if matches(d, vertical.layers)}
            between = matches(dim, vertical.interfaces) or (count > 2 and count - 1 in counts)
            return Layers(count, MODEL_LEVELS, between)
        try:
            coordinate = self.level_finder.find(variable, dim)
        except InputError:
            coordinate = None  # which is refused if the variable is analysed
        if coordinate is None or coordinate.varies:
            return Layers(count, dim or "") if count > 1 or coordinate else Layers()
        values = coordinate.evaluate(lambda _: np.ones(1))[:, 0]
        if coordinate.kind == "pressure":
            values = np.log(values.clip(1e-30))
        return Layers(count, dim or "one level", False, tuple(values.tolist()), coordinate.kind)

    def variable(self, name: str) -> Node:
        """One of the files' variables, in its own units. A MissingError if it cannot be used."""
        if name not in self._nodes:
            if name not in self.dataset.variables:
                raise MissingError(name)
            self._nodes[name] = self._node(self.dataset.variables[name])
        return self._nodes[name]

    def _node(self, variable: Variable) -> Node:
        name, sizes = variable.name, free_sizes(variable, self.fixed)
        long = [dim for dim, size in sizes.items() if size > 1]
        along_levels = len(sizes) == 1 and self.is_model_level(next(iter(sizes)))
        try:
            place = None if along_levels or not sizes else self.place(name)
        except InputError as error:
            if len(long) > 1 or variable.dtype.kind not in "fiub":
                raise MissingError(f"{name} in a form that is understood ({error})") from None
            place = None
        if place and place.columns.sphere == self.mover.geometry.sphere:
            layers = self._layers(variable, place.level_dim, place.level_count)
            if variable.made and not any(self.dataset.variables[n].made for n in self.fields):
                return self.made(name)  # so that it follows the analysis of what it is made from
            return Stored(place.columns.mesh, layers, name)
        self.constants[name] = variable.read(self.fixed).astype(np.float64).ravel()
        count, dim = len(self.constants[name]), next(iter(long or sizes), None)
        layers = self._layers(variable, dim, count) if count > 1 or along_levels else Layers()
        return Constant(None, layers, self.constants[name][:, None])

    def made(self, name: str) -> Node:
        """The formula of a variable that the files do not store."""
        entry = self.convention.variables[name]
        like = self.variable(entry.like)
        node = self._guarded(f"{name}'s formula", entry.formula)
        return self.mover.on(node, like)

    def _guarded(self, name: str, formulas: Sequence[str]) -> Node:
        if name in self._unfinished:
            raise InputError(f"The convention {self.convention.name} defines {name} by itself.")
        self._unfinished.append(name)
        try:
            return self.formulas.node(formulas)
        finally:
            self._unfinished.pop()

    def own_name(self, name: str) -> str:
        """The files' name for one of the convention's variables."""
        found = variables_of(self.dataset, self.convention, name)
        if len(found) > 1:
            raise InputError(
                f"{self.dataset.label}: both {found[0]} and {found[1]} could be"
                f" {self.convention.name}'s {name}. Remove one, or give a convention of your own."
            )
        # A grid file may be another day's state.
        if not found or (name in self.convention.analyse and found[0] in self.from_grid_file):
            raise MissingError(name)
        return found[0]

    def named(self, name: str) -> Node:
        """What a name in a formula stands for. A variable is in the convention's units."""
        if name not in self._named:
            self._named[name] = self._look_up(name)
        return self._named[name]

    def _look_up(self, name: str) -> Node:
        if name in self.convention.terms:
            return self._guarded(name, self.convention.terms[name])
        if name not in self.dataset.variables and name in self.dataset.attrs:
            value = np.ravel(self.dataset.attrs[name])
            if value.size == 1 and value.dtype.kind in "fiub":
                self.constants[name] = value.astype(np.float64)
                return number(value[0])
        own = self.own_name(name)
        return self.in_units(own, self.convention.entry_for(name)[1].units)

    def in_units(self, name: str, units: str) -> Node:
        """A variable, converted if both it and `units` state any."""
        node, quantity = self.variable(name), self.dataset.variables[name].text("standard_name")
        subject, remedy = f"{self.dataset.label}: {name}", "Correct that with `units` in &variable."
        convert = required_conversion(self.units(name), units, subject, remedy, quantity)
        return applied(convert, node) if convert else node

    @cached_property
    def _edges(self) -> Edges:
        return edges_of(self.dataset, self.fixed, self.convention, self.points, self.mover.geometry)
