"""The search over the rules, from what a model has to a quantity on one set of its levels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from letkf.derivation.nodes import Computed, Layers, MissingError, Node, number
from letkf.derivation.placing import Mover, on_layers
from letkf.grid.fields import Mesh
from letkf.quantities.rule import Rule
from letkf.quantities.table import QUANTITIES, RULES

OF_THE_GRID = ("longitude", "latitude", "grid_x_direction", "grid_y_direction")
OF_OBSERVATIONS = ("beam_azimuth", "beam_elevation")
_MOST_STEPS = 5  # from an observed quantity to a stored one


@dataclass(frozen=True)
class Found:
    """A quantity in its canonical units. `origin` is for the user."""

    node: Node
    origin: str
    steps: float = 0


class Source(Protocol):
    """What a model has without any rule."""

    @property
    def mover(self) -> Mover:
        """Between its meshes."""

    @property
    def centres(self) -> Mesh | None:
        """Where quantities from staggered variables are put together."""

    def direct(self, quantity: str) -> Sequence[Found]:
        """Each way in which the files hold it, the best first."""

    def lack(self, quantity: str) -> str:
        """The variables that would have given it, if a convention knows any."""

    def of_the_grid(self, quantity: str, mesh: Mesh) -> Node:
        """One of `OF_THE_GRID`."""


def is_flat(quantity: str) -> bool:
    """Whether it has one value per column by its nature."""
    return quantity in QUANTITIES and QUANTITIES[quantity].flat


def is_column_total(quantity: str) -> bool:
    """Whether it is a sum over the whole column, and so lies at no level."""
    return is_flat(quantity) and quantity.startswith(("atmosphere_", "lwe_"))


class Search:
    """On the levels `layers`, whose own coordinate gives the quantities `stated`.

    With `screen`, it is for the fields near the surface instead, such as the 2 m temperature.
    """

    def __init__(
        self, source: Source, layers: Layers, stated: dict[str, Found], screen: bool = False
    ) -> None:
        self._source, self.layers, self._stated, self._screen = source, layers, stated, screen
        self._aloft = Search(source, layers, stated) if screen else self
        self._known: dict[tuple[str, int, frozenset[str]], Found | None] = {}

    def find(self, quantity: str) -> Found:
        """By the fewest steps, or else a MissingError."""
        if found := self._shortest(quantity, frozenset()):
            return found
        raise MissingError(self.lack(quantity))

    def _shortest(self, quantity: str, above: frozenset[str]) -> Found | None:
        tried = (self._within(quantity, depth, above) for depth in range(_MOST_STEPS + 1))
        return next(filter(None, tried), None)

    def _direct(self, quantity: str) -> Found | None:
        if self._screen and quantity == "air_pressure":
            return self._shortest("surface_air_pressure", frozenset())
        flat = self._screen or is_flat(quantity)
        options = [
            found for found in self._source.direct(quantity) if found.node.layers.flat == flat
        ]
        if flat:
            return next(iter(options), None)
        wanted = self.layers
        if quantity.endswith("_at_interfaces"):
            return next((f for f in options if f.node.layers.count == wanted.count + 1), None)
        moved = []
        for found in options:
            try:
                node = on_layers(found.node, wanted)
            except MissingError:
                continue
            if node is found.node:
                return found
            moved.append(replace(found, node=node, steps=0.5))
        return self._stated.get(quantity) or next(iter(moved), None)

    def _within(self, quantity: str, depth: int, above: frozenset[str]) -> Found | None:
        """With at most `depth` rules in a row, and without the quantities `above`."""
        key = quantity, depth, above
        if key not in self._known:
            found = self._direct(quantity)
            if not found and depth:
                rules = (rule for rule in self._rules(quantity) if above.isdisjoint(rule.inputs))
                options = filter(None, (self._by(r, depth - 1, above | {quantity}) for r in rules))
                found = min(options, key=lambda found: found.steps, default=None)
            self._known[key] = found
        return self._known[key]

    def _rules(self, quantity: str) -> list[Rule]:
        only_screen = self._screen and not is_flat(quantity)
        return [
            rule
            for rule in RULES
            if rule.gives == quantity and not (rule.needs_column and only_screen)
            if not set(OF_OBSERVATIONS) & set(rule.inputs)
        ]

    def _by(self, rule: Rule, depth: int, above: frozenset[str]) -> Found | None:
        search, inputs = self._aloft if rule.needs_column else self, dict[str, Found]()
        for name in (name for name in rule.inputs if name not in OF_THE_GRID):
            if not (found := search._within(name, depth, above)):
                return None
            inputs[name] = found
        for name in rule.optional:
            if found := search._within(name, min(depth, 1), above):
                inputs[name] = replace(found, steps=0)
        meshes = list(dict.fromkeys(f.node.mesh for f in inputs.values() if f.node.mesh))
        mesh = next(iter(meshes), None)
        if len(meshes) > 1 or (not meshes and set(OF_THE_GRID) & set(rule.inputs)):
            mesh = self._source.centres or mesh
        try:
            nodes = [self._input(name, inputs, mesh) for name in (*rule.inputs, *rule.optional)]
        except MissingError:
            return None
        flat = is_flat(rule.gives) or self._screen
        node = Computed(mesh, Layers() if flat else self.layers, rule.function, inputs=tuple(nodes))
        origins = (origin for f in inputs.values() for origin in f.origin.split("; "))
        steps = 1 + sum(found.steps for found in inputs.values())
        return Found(node, "; ".join(dict.fromkeys(origins)), steps)

    def _input(self, name: str, inputs: dict[str, Found], mesh: Mesh | None) -> Node:
        if name in inputs:
            walls = name.startswith("sea_water") and name.endswith("velocity")
            return self._source.mover.on_mesh(inputs[name].node, mesh, walls)
        if name in OF_THE_GRID and mesh is None:
            raise MissingError(name)
        return self._source.of_the_grid(name, mesh) if name in OF_THE_GRID and mesh else number(0)

    def lack(self, quantity: str) -> str:
        """What is missing for a quantity that cannot be had, as deep down as it can be told."""
        search = self._aloft if is_flat(quantity) else self
        held = {name for name in QUANTITIES if search._direct(name)} | set(OF_THE_GRID)
        reached = _closure(held)
        if quantity in reached:
            return (
                f"what gives {quantity} on one set of points, or the direction of the grid's axes"
            )
        return self._lack(quantity, reached, {quantity})

    def _lack(self, quantity: str, reached: set[str], above: set[str]) -> str:
        # Another name for the same total, or for the same ground, says nothing.
        above = above | (_closure({quantity}) if is_flat(quantity) else set())
        others = (name for name in QUANTITIES if name not in reached | above)
        enough = [name for name in others if quantity in _closure(reached | {name})]
        # The variables that the model's files usually have say more than any quantity's name.
        usual = [name for name in enough if self._source.lack(name)]
        usual = [quantity, *usual] if self._source.lack(quantity) else usual
        if enough:
            return " or ".join(
                map(self._named, (usual or [quantity, *sorted(enough, key=_rarity)])[:4])
            )
        absent = [[n for n in rule.inputs if n not in reached] for rule in self._rules(quantity)]
        absent = [names for names in absent if above.isdisjoint(names)]
        if not absent or self._source.lack(quantity):
            return self._named(quantity)
        both = (self._lack(name, reached, above | {name}) for name in min(absent, key=len))
        return ", and ".join(dict.fromkeys(part for text in both for part in text.split(", and ")))

    def _named(self, quantity: str) -> str:
        lack = self._source.lack(quantity)
        return f"{lack} (for {quantity})" if lack else quantity


def _closure(held: set[str]) -> set[str]:
    """All that the rules can make of some quantities."""
    while more := {r.gives for r in RULES if r.gives not in held and held.issuperset(r.inputs)}:
        held = held | more
    return held


def _rarity(quantity: str) -> int:
    """Those that many rules start from are what models store."""
    return -sum(quantity in rule.inputs for rule in RULES)
