"""A derived field as a graph, and its values in chosen columns.

Values are float64, and broadcast to (states, levels, columns).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from letkf.grid.fields import Mesh
from letkf.grid.staggering import Move


class MissingError(Exception):
    """Something cannot be had from a model's files. The message says what they lack."""


@dataclass(frozen=True)
class Layers:
    """The levels on which a node lies. `dim` is empty where no file has a name for them."""

    count: int = 1
    dim: str = ""
    interfaces: bool = False  # whether they are known to lie between the model's layers
    positions: tuple[float, ...] = ()  # ln Pa or m, where they are the same in all columns
    kind: str = ""  # of the positions

    @property
    def flat(self) -> bool:
        """Whether there is one value per column, with no place in the vertical."""
        return self.count == 1 and not self.positions and not self.dim


@dataclass(frozen=True, eq=False)
class Node:
    """One without a mesh is the same in all columns."""

    mesh: Mesh | None
    layers: Layers
    inputs: tuple["Node", ...] = field(default=(), kw_only=True)

    def walk(self) -> Iterator["Node"]:
        """Each node of the graph once."""
        seen, waiting = {self}, [self]
        while waiting:
            yield (node := waiting.pop())
            waiting += [other for other in dict.fromkeys(node.inputs) if other not in seen]
            seen.update(node.inputs)

    @property
    def variables(self) -> list[str]:
        """The stored variables that it is made from."""
        return sorted({node.name for node in self.walk() if isinstance(node, Stored)})


@dataclass(frozen=True, eq=False)
class Stored(Node):
    """A variable of each state."""

    name: str


@dataclass(frozen=True, eq=False)
class Constant(Node):
    """The same in all states: (levels, 1), or with a mesh (1, all its columns)."""

    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Computed(Node):
    """A function of its inputs in the same column."""

    function: Callable[..., np.ndarray]


@dataclass(frozen=True, eq=False)
class Moved(Node):
    """Its input, on another mesh. A masked neighbour is left out, or with `walls` counts as 0."""

    move: Move
    walls: bool = False


def number(value: float) -> Constant:
    """The same everywhere."""
    return Constant(None, Layers(), np.full((1, 1), value, np.float64))


def applied(function: Callable[[np.ndarray], np.ndarray], node: Node) -> Computed:
    """A function that keeps the points."""
    return Computed(node.mesh, node.layers, function, inputs=(node,))


class Evaluation:
    """`read` gives a stored variable in some columns of its mesh, or with None in all."""

    def __init__(self, read: Callable[[str, np.ndarray | None], np.ndarray]) -> None:
        self._read = read
        self._known: dict[tuple[Node, int], tuple[object, np.ndarray]] = {}

    def values(self, node: Node, columns: np.ndarray | None = None) -> np.ndarray:
        """What several nodes share is computed once."""
        key = node, id(columns)
        if key not in self._known:
            with np.errstate(all="ignore"):  # land and vanished layers give NaN, which is a mask
                self._known[key] = columns, self._computed(node, columns)
        return self._known[key][1]

    def _computed(self, node: Node, columns: np.ndarray | None) -> np.ndarray:
        match node:
            case Stored():
                return np.ascontiguousarray(self._read(node.name, columns), np.float64)
            case Constant():
                everywhere = node.mesh is None or columns is None
                return node.values if everywhere else node.values.take(columns, -1)  # type: ignore[arg-type]
            case Computed():
                inputs = (self.values(other, columns) for other in node.inputs)
                return np.asarray(node.function(*inputs), np.float64)
        assert isinstance(node, Moved)
        return self._moved(node, columns)

    def _moved(self, node: Moved, columns: np.ndarray | None) -> np.ndarray:
        around, weights, needed = node.move.columns, node.move.weights, None
        if columns is not None:
            needed, around = np.unique(around[columns], return_inverse=True)
            around, weights = around.reshape(len(columns), -1), weights[columns]
        source = self.values(node.inputs[0], needed)
        total = share = np.zeros(1)
        for index, weight in zip(around.T, weights.T, strict=True):
            values = source.take(index, -1)
            present = ~np.isnan(values)
            total = total + weight * np.where(present, values, 0)
            share = share + abs(weight) * present
        return np.where(share > 0, total if node.walls else total / share, np.nan)


def touched(node: Node, columns: np.ndarray) -> Iterator[tuple[Mesh, np.ndarray]]:
    """The columns of each mesh that are read for a node's values in some columns."""
    seen, waiting = {node}, [node]
    if node.mesh is not None:
        yield node.mesh, columns
    while waiting:
        other = waiting.pop()
        if isinstance(other, Moved):
            yield from touched(other.inputs[0], np.unique(other.move.columns[columns]))
        else:
            waiting += [inner for inner in dict.fromkeys(other.inputs) if inner not in seen]
            seen.update(other.inputs)


def constant_values(node: Node) -> np.ndarray:
    """Of a node that reads no variable of a state."""
    assert not node.variables
    return Evaluation(lambda *_: np.empty(0)).values(node)
