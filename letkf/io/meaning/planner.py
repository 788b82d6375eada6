"""The recipe for each observed quantity, from what a model's files hold."""

import itertools
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from letkf.derivation.nodes import Computed, Layers, MissingError, Node, applied
from letkf.derivation.recipes import AtPoint, Interpolated, Recipe, Way
from letkf.derivation.search import OF_OBSERVATIONS, Found, Search, is_column_total
from letkf.grid.fields import Grid
from letkf.io.meaning.levels import VerticalCoordinates
from letkf.io.meaning.quantities import HeldQuantities
from letkf.observations.vertical import is_ocean
from letkf.quantities.table import ALIASES, QUANTITIES, RULES
from letkf.units.conversion import Conversion, conversion

_PA_PER_DBAR = 1e4
OF_STATIONS = ("air_temperature", "air_pressure", "surface_air_pressure")


@dataclass(frozen=True)
class _Frame:
    """One set of levels. `own` has their coordinate, in Pa or metres upwards, by its kind."""

    aloft: Search
    screen: Search
    own: dict[str, Node]
    in_sea: bool


@dataclass(frozen=True)
class _Step:
    step: Interpolated | AtPoint
    origin: str
    steps: float


def _outermost(deepest: bool, values: np.ndarray) -> np.ndarray:
    return (np.fmax if deepest else np.fmin).reduce(values, axis=-2, keepdims=True)


class Planner:
    """It goes by the first member's variables, and reads none of their values."""

    def __init__(self, held: HeldQuantities, levels: VerticalCoordinates, grid: Grid) -> None:
        self._held, self._holdings, self._levels, self._grid = held, held.holdings, levels, grid
        self._recipes: dict[tuple[str, Way, bool], Recipe] = {}

    @property
    def has_station_quantities(self) -> bool:
        """Whether something can be observed that is corrected for a station's height."""
        for quantity in OF_STATIONS:
            with suppress(MissingError):
                return bool(self._of_quantity(quantity, "surface", False))
        return False

    def mistaken_for(self, name: str) -> str | None:
        """The quantity that a variable's name suggests, and that it is not."""
        return self._holdings.convention.entry_for(name)[1].mistaken_for

    def same_variable(self, quantity: str, flat: Sequence[bool]) -> tuple[str, Conversion]:
        """The analysed variable that is this very quantity, and the way into its units.

        `flat` says whether it is to be one without levels, or else one with, in the order wanted.
        """
        holdings, units = self._holdings, self._held.units(quantity) or ""
        names = self._held.variables.get(ALIASES.get(quantity, quantity), ())
        for wanted, name in itertools.product(flat, names):
            convert = conversion(units, holdings.units(name) or units, quantity)
            fits = name in holdings.fields and holdings.variable(name).layers.flat == wanted
            if fits and convert is not None:
                return name, convert
        where = "at the surface" if flat[-1] else "on levels"
        raise MissingError(
            f"an analysed variable that is this very quantity {where}, as this method needs"
        )

    def _frame(self, name: str | None) -> _Frame:
        layers = self._holdings.variable(name).layers if name else Layers()
        coordinate = self._levels.find(name) if name else None
        quantity = self._held.quantity_of(name) if name else ""
        in_sea = "sea_" in quantity or (quantity not in QUANTITIES and is_ocean(self._grid))
        in_sea = in_sea or self._holdings.convention.vertical.quantities == ("depth",)
        own, stated = {}, {}
        if name and coordinate:
            own[str(coordinate.kind)] = node = self._levels.as_node(name, coordinate)
            is_pressure = coordinate.kind == "pressure"
            if in_sea:
                node = applied(partial(np.multiply, 1 / _PA_PER_DBAR if is_pressure else -1), node)
            gives = (("altitude", "air_pressure"), ("depth", "sea_water_pressure"))[in_sea][
                is_pressure
            ]
            if gives != "altitude" or not self._grid.above_ground:
                stated[gives] = Found(node, f"{gives} by {coordinate.origin}")
        searches = (Search(self._held, layers, stated, screen) for screen in (False, True))
        return _Frame(next(searches), next(searches), own, in_sea)

    @cached_property
    def _frames(self) -> list[_Frame]:
        """Those of the analysed variables first, and the deepest first."""
        holdings, nodes = self._holdings, dict[str, Node]()
        known = (name for names in self._held.variables.values() for name in names)
        for name in dict.fromkeys([*holdings.fields, *known]):
            try:
                node = holdings.variable(name)
            except MissingError:
                continue
            if node.mesh is not None and not node.layers.flat:
                nodes[name] = node

        def rank(name: str) -> tuple:
            layers, mesh = nodes[name].layers, nodes[name].mesh
            analysed = name in holdings.fields
            return layers.interfaces, not analysed, -layers.count, mesh is not self._held.centres

        first = {nodes[name].layers: name for name in sorted(nodes, key=rank, reverse=True)}
        return [self._frame(name) for name in sorted(first.values(), key=rank)]

    def _coordinate(self, frame: _Frame, kind: str) -> Found:
        if kind in frame.own:
            return Found(frame.own[kind], "")
        if not frame.in_sea:
            return frame.aloft.find("air_pressure" if kind == "pressure" else "altitude")
        found = frame.aloft.find("sea_water_pressure" if kind == "pressure" else "depth")
        factor = _PA_PER_DBAR if kind == "pressure" else -1
        return replace(found, node=applied(partial(np.multiply, factor), found.node))

    def _step(self, search: Search, quantity: str, coordinate: Node | None) -> _Step:
        """Rules that hold only at the observation itself come after the interpolation."""
        lacking = []
        direct = self._held.direct(quantity)
        for rule in (rule for rule in RULES if rule.gives == quantity and rule.at_point):
            try:
                parts = {
                    name: self._step(search, name, coordinate)
                    for name in rule.inputs
                    if name not in OF_OBSERVATIONS
                }
            except MissingError as error:
                lacking.append(str(error))
                continue
            for name in rule.optional:
                with suppress(MissingError):
                    parts[name] = self._step(search, name, coordinate)
            inputs = tuple(
                parts[name].step if name in parts else name if name in OF_OBSERVATIONS else 0.0
                for name in (*rule.inputs, *rule.optional)
            )
            origin = "; ".join(o for part in parts.values() for o in part.origin.split("; "))
            steps = 1 + sum(part.steps for part in parts.values())
            return _Step(AtPoint(rule, inputs), origin, steps)
        if lacking and not direct:
            raise MissingError(lacking[-1])
        found = search.find(quantity)
        coordinate = None if found.node.layers.flat else coordinate
        step = Interpolated(found.node, coordinate, logarithmic=quantity == "air_pressure")
        return _Step(step, found.origin, found.steps)

    def _position(self, frame: _Frame, way: Way, coordinate: Node | None) -> Interpolated | None:
        kind = self._grid.vertical
        if kind is None or kind == way:
            return None
        try:
            node = self._coordinate(frame, kind).node
        except MissingError:
            return None
        if way != "surface":
            return Interpolated(node, coordinate, logarithmic=kind == "pressure")
        lowest = partial(_outermost, (kind == "pressure") != frame.in_sea)
        return Interpolated(Computed(node.mesh, Layers(), lowest, inputs=(node,)))

    def recipe(self, variable: str, way: Way, station: bool = False) -> Recipe:
        """For a field or a quantity. With `station`, its observations have an elevation."""
        key = variable, way, station
        if key not in self._recipes:
            make = self._of_field if variable in self._grid.fields else self._of_quantity
            self._recipes[key] = make(variable, way, station)
        return self._recipes[key]

    def placed_otherwise(self, quantity: str, tried: list[Way]) -> Way | None:
        """A way that works where those `tried` have not, because they looked in another place."""
        ways: list[Way] = ["pressure", "height"] if tried in ([], ["surface"]) else []
        if not (ways or self._frames):  # the model has no levels at all
            ways = ["surface"]
        for way in ways:
            with suppress(MissingError):
                return self.recipe(quantity, way).way
        return None

    def _of_field(self, name: str, way: Way, _: bool) -> Recipe:
        frame = self._frame(name)
        found = self._coordinate(frame, way)
        step = Interpolated(self._holdings.variable(name), found.node)
        position = self._position(frame, way, found.node)
        return Recipe(step, way, found.origin, frame.in_sea, position=position)

    def _of_quantity(self, variable: str, way: Way, station: bool) -> Recipe:
        quantity, lacking = ALIASES.get(variable, variable), list[str]()
        options: list[tuple[bool, float, int, _Frame, _Step, Found | None]] = []
        frames = self._frames or [self._frame(None)] * (way == "surface")
        for frame in frames:
            try:
                step = self._step(frame.screen if way == "surface" else frame.aloft, quantity, None)
            except MissingError as error:
                lacking.append(str(error))
                continue
            try:
                coordinate = None if way == "surface" else self._coordinate(frame, way)
            except MissingError as error:
                lacking.insert(0, f"what places its levels by {way}: {error}")
                continue
            if coordinate:
                step = self._step(frame.aloft, quantity, coordinate.node)
                step = replace(step, origin=f"{step.origin}; {coordinate.origin}")
            # A stored diagnostic on a few levels must not win against the analysed ones.
            few = frame.aloft.layers.count < frames[0].aloft.layers.count
            options.append((few, step.steps, len(options), frame, step, coordinate))
        if not options:
            raise MissingError(lacking[0] if lacking else f"{quantity} on levels")
        *_, frame, step, coordinate = min(options)
        origin = "; ".join(dict.fromkeys(filter(None, step.origin.split("; "))))
        recipe = Recipe(step.step, way, origin, frame.in_sea)
        if not recipe.meshes:
            raise MissingError(f"{quantity} as a field")
        if not is_column_total(quantity):
            position = self._position(frame, way, coordinate.node if coordinate else None)
            recipe = replace(recipe, position=position, at_surface=way == "surface")
        if station and way == "surface" and quantity in OF_STATIONS:
            return self._at_station(recipe, frame, quantity)
        return recipe

    def _at_station(self, recipe: Recipe, frame: _Frame, quantity: str) -> Recipe:
        recipe = replace(
            recipe, of_station="temperature" if "temperature" in quantity else "pressure"
        )
        with suppress(MissingError):
            recipe = replace(
                recipe, terrain=Interpolated(frame.screen.find("surface_altitude").node)
            )
            if recipe.of_station == "pressure":
                recipe = replace(recipe, temperature=Interpolated(self._near_surface(frame)))
        return recipe

    def _near_surface(self, frame: _Frame) -> Node:
        """The air's temperature: at 2 m, or else on the level with the highest pressure."""
        with suppress(MissingError):
            return frame.screen.find("air_temperature").node
        temperature = frame.aloft.find("air_temperature").node
        pressure = self._held.mover.on_mesh(
            self._coordinate(frame, "pressure").node, temperature.mesh
        )
        return Computed(temperature.mesh, Layers(), _at_highest, inputs=(temperature, pressure))

    def field(self, quantity: str) -> Node:
        """A quantity on the model's levels, or as it is if it has none."""
        return (self._frames or [self._frame(None)])[0].aloft.find(quantity).node


def _at_highest(values: np.ndarray, key: np.ndarray) -> np.ndarray:
    values, key = np.broadcast_arrays(values, key)
    level = np.where(np.isnan(values + key), -np.inf, key).argmax(axis=-2, keepdims=True)
    return np.take_along_axis(values, level, -2)
