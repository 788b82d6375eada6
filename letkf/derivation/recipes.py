"""How an observed quantity is had from a state: derived in columns, and then interpolated."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from letkf.derivation.nodes import Node
from letkf.grid.fields import Mesh
from letkf.quantities.rule import Rule

Way = Literal["pressure", "height", "surface"]
"""By what an observation is placed in the column."""


@dataclass(frozen=True)
class Interpolated:
    """`coordinate` is in Pa or metres upwards, on the same levels; None where there are none."""

    values: Node
    coordinate: Node | None = None
    logarithmic: bool = False  # whether the values are interpolated as logarithms, as pressure is


@dataclass(frozen=True)
class AtPoint:
    """A rule that is applied to interpolated values. A text names a column of the observations."""

    rule: Rule
    inputs: tuple["Interpolated | AtPoint | str | float", ...]


def interpolations(step: object) -> Iterator[Interpolated]:
    """All that a step interpolates."""
    if isinstance(step, Interpolated):
        yield step
    for other in step.inputs if isinstance(step, AtPoint) else ():
        yield from interpolations(other)


@dataclass(frozen=True)
class Recipe:
    """All that is computed for the observations of one quantity that are placed in one way."""

    value: Interpolated | AtPoint
    way: Way
    description: str
    in_sea: bool = False
    at_surface: bool = False
    position: Interpolated | None = None  # in the grid's vertical coordinate, for localization
    of_station: Literal["temperature", "pressure", None] = None  # what changes with its height
    terrain: Interpolated | None = None  # the model's, for that
    temperature: Interpolated | None = None  # near the surface, to correct a pressure for that

    @property
    def nodes(self) -> list[Node]:
        """Those that are evaluated."""
        steps = (self.value, self.position, self.terrain, self.temperature)
        parts = (part for step in steps for part in interpolations(step))
        return [node for part in parts for node in (part.values, part.coordinate) if node]

    @property
    def meshes(self) -> list[Mesh]:
        """Those in which the observations must be found, the main one first."""
        return list(dict.fromkeys(node.mesh for node in self.nodes if node.mesh is not None))

    @property
    def variables(self) -> list[str]:
        """The model's variables that are read."""
        return sorted({name for node in self.nodes for name in node.variables})
