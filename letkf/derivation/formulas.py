"""Formulas such as `(PH + PHB) / 9.81`, turned into nodes. Nothing in them is executed."""

import ast
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from letkf.derivation.nodes import Computed, Layers, MissingError, Node, constant_values, number
from letkf.derivation.placing import Mover, at_interfaces, middle

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_OF_ONE = ("exp", "log", "sqrt", "abs", "sin", "cos", "tan", "sinh", "cosh", "tanh", "radians")
_OF_POINTS: dict[str, tuple[int, Callable[..., Any]]] = {
    **{name: (1, getattr(np, name)) for name in _OF_ONE},
    **{name: (2, getattr(np, name)) for name in ("arctan2", "minimum", "maximum")},
    "where": (3, lambda test, yes, no: np.where(test > 0, yes, no)),
}


def _sum_before(values: np.ndarray) -> np.ndarray:
    sums = np.cumsum(values, axis=-2)
    return np.concatenate([np.zeros_like(sums[..., :1, :]), sums], axis=-2)


# Each with the levels that it adds; None for a result without levels.
_OF_COLUMNS: dict[str, tuple[int | None, Callable[[np.ndarray], np.ndarray]]] = {
    "middle": (-1, middle),
    "difference": (-1, lambda values: np.diff(values, axis=-2)),
    "interfaces": (1, at_interfaces),
    "sum_before": (1, _sum_before),
    "sum_after": (1, lambda values: _sum_before(values[..., ::-1, :])[..., ::-1, :]),
    "level_number": (0, lambda values: np.arange(1.0, values.shape[-2] + 1)[:, None]),
    "total": (None, lambda values: np.cumsum(values, axis=-2)[..., -1:, :]),
    "first": (None, lambda values: values[..., :1, :]),
    "last": (None, lambda values: values[..., -1:, :]),
}
_ARGUMENTS = {
    **{name: count for name, (count, _) in _OF_POINTS.items()},
    **dict.fromkeys((*_OF_COLUMNS, "optional", "east_of", "north_of"), 1),
    **dict.fromkeys(("on", "normal_of", "provided"), 2),
}


@cache
def parsed(formula: str) -> ast.expr:
    """Its syntax, or a ValueError that says what is wrong."""
    try:
        tree = ast.parse(" ".join(formula.split()), mode="eval").body
    except (SyntaxError, RecursionError):
        raise ValueError(f"'{formula}' is no formula") from None
    for part in ast.walk(tree):
        match part:
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                if name not in _ARGUMENTS:
                    raise ValueError(f"'{name}' is none of the functions {', '.join(_ARGUMENTS)}")
                if len(part.args) != _ARGUMENTS[name]:
                    raise ValueError(f"in '{formula}', {name} takes {_ARGUMENTS[name]} arguments")
            case ast.Constant(value=int() | float()) | ast.Compare(ops=[_]):
                pass
            case ast.Name() | ast.Load() | ast.BinOp() | ast.UnaryOp():
                pass
            case _ if type(part) not in _OPERATORS:
                raise ValueError(
                    f"'{formula}' has more than numbers, names, functions, comparisons and"
                    " + - * / **"
                )
    return tree


def names_in(formula: str) -> set[str]:
    """Those that it cannot do without."""

    def of(part: ast.AST) -> set[str]:
        match part:
            case ast.Name():
                return {part.id}
            case ast.Call(func=ast.Name(id=name)):
                return set() if name == "optional" else set().union(*map(of, part.args))
        return set().union(*map(of, ast.iter_child_nodes(part)))

    return of(parsed(formula))


def combined(mover: Mover, function: Callable[..., Any], nodes: Sequence[Node]) -> Node:
    """A function of values at one point. It lies on the columns of the first node that has any."""
    mesh = next((node.mesh for node in nodes if node.mesh is not None), None)
    deep = [node.layers for node in nodes if not node.layers.flat]
    if len({layers.count for layers in deep}) > 1:
        counts = " and ".join(str(layers.count) for layers in deep)
        raise MissingError(f"variables on the same levels (they have {counts})")
    layers = max(deep, key=lambda layers: bool(layers.dim), default=Layers())
    return Computed(mesh, layers, function, inputs=tuple(mover.on_mesh(n, mesh) for n in nodes))


class Formulas:
    """`named` finds what a name stands for, and `of_edges` has the functions of an edge's wind."""

    def __init__(
        self,
        mover: Mover,
        named: Callable[[str], Node],
        of_edges: Mapping[str, Callable[..., Node]],
    ) -> None:
        self._mover, self._named, self._of_edges = mover, named, of_edges

    def node(self, alternatives: Sequence[str]) -> Node:
        """Of the first formula whose names are all there."""
        lacking = []
        for formula in alternatives:
            try:
                return self._node(parsed(formula))
            except MissingError as error:
                lacking.append(str(error))
        raise MissingError(" or ".join(dict.fromkeys(lacking)))

    def _node(self, part: ast.expr) -> Node:
        operator: ast.AST
        match part:
            case ast.Constant(value=int() | float() as value):
                return number(value)
            case ast.Name():
                return self._named(part.id)
            case ast.Call(func=ast.Name(id=name)):
                return self._call(name, part.args)
            case ast.BinOp():
                operator, operands = part.op, [part.left, part.right]
            case ast.UnaryOp():
                operator, operands = part.op, [part.operand]
            case ast.Compare():
                operator, operands = part.ops[0], [part.left, *part.comparators]
        return combined(self._mover, _OPERATORS[type(operator)], [*map(self._node, operands)])

    def _call(self, name: str, arguments: Sequence[ast.expr]) -> Node:
        try:
            nodes = [self._node(argument) for argument in arguments]
        except MissingError:
            if name == "optional":
                return number(0)
            raise
        if name in _OF_POINTS:
            return combined(self._mover, _OF_POINTS[name][1], nodes)
        if name in _OF_COLUMNS:
            (more, function), own = _OF_COLUMNS[name], nodes[0].layers
            layers = Layers() if more is None else Layers(own.count + more, interfaces=more > 0)
            if own.count < 2 and name in ("middle", "difference", "interfaces"):
                raise MissingError(f"several levels for {name}()")
            layers = own if more == 0 else layers
            return Computed(nodes[0].mesh, layers, function, inputs=tuple(nodes))
        if name in self._of_edges:
            return self._of_edges[name](*nodes)
        if name == "provided" and (nodes[1].variables or not constant_values(nodes[1]).all()):
            raise MissingError(f"constants with {ast.unparse(arguments[1])}")
        return nodes[0] if name != "on" else self._mover.on(*nodes)
